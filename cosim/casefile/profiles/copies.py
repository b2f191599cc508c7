"""The copy of a profile that a saved case keeps beside it."""

import hashlib
import os
import re
from pathlib import Path

import numpy as np

from cosim.casefile.schedule import Profile

EXCERPT = "# These are only the rows that one run needed, of a longer table."  # a copy's first line


def saved_name(profile: Profile) -> str:
    """Name a profile's copy by a hash of its contents, so that it overwrites no other file."""
    values = np.array([profile.times, *profile.columns.values()], "<f8") + 0.0
    content = ",".join(profile.columns).encode() + values.tobytes()
    return f"profile-{hashlib.sha256(content).hexdigest()[:12]}.csv"


def is_copy(path: Path) -> bool:
    """Tell whether a file has a name that `saved_name` gives."""
    return bool(re.fullmatch(r"profile-[0-9a-f]{12}\.csv", path.name))


def to_csv(profile: Profile) -> bytes:
    """Write a file that reads back as the same profile."""
    rows = zip(profile.times, *profile.columns.values(), strict=True)
    lines = [",".join(["time", *profile.columns]), *(",".join(map(repr, row)) for row in rows)]
    return "\n".join([*([EXCERPT] if profile.is_excerpt else []), *lines, ""]).encode()


def profile_path(folder: Path, file: str) -> Path:
    """Find a profile from its case's folder. A case may have been written on Windows."""
    return folder / (file if os.path.exists(folder / file) else file.replace("\\", "/"))

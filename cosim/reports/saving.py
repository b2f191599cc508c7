"""Saving what a study returns."""

import dataclasses
import importlib
import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.document import CASE_FILE, profile_files, to_toml
from cosim.casefile.profiles.copies import profile_path, saved_name
from cosim.results.summary import Summary
from cosim.support.storage import SUMMARY, Content, write_files
from pycontrol import InputError

# The module with each command's `files`. Some are slow to import.
_REPORTS = {
    "run": "run_files",
    "analyze": "analysis",
    "crosscheck": "crosscheck",
    "identify": "identification",
    "reproduce": "reproduction",
    "sweep": "sweep",
    "screen": "screening",
}


class Outcome(Protocol):
    """What any study returns."""

    @property
    def case(self) -> Case: ...
    @property
    def summary(self) -> Summary: ...


def save(outcome: Outcome | Case, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the files of a run, another study or a case: all of them, or none if one fails.

    Parameters
    ----------
    outcome
        A `Case`, or the result of `run` or of another study such as `sweep` or `screen`.
    folder
        The folder to write to. It is created if necessary. For a case, it may be the name of a
        .toml file, beside which its profiles are written.

    Returns
    -------
    list of pathlib.Path
        The paths of the files.

    Raises
    ------
    InputError
        If a file would overwrite the case file or a profile that was read.

    Examples
    --------
    >>> import tempfile
    >>> import cosim
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = cosim.save(cosim.run("three-inverter"), folder)
    >>> sorted(path.name for path in paths)
    ['case.toml', 'report.html', 'results.csv', 'summary.json', 'voltages.png']
    """
    if isinstance(outcome, Case):
        return _save_case(outcome, Path(folder))
    if not hasattr(outcome, "summary"):
        raise InputError(f"save takes a case or a study's result, not a {type(outcome).__name__}.")
    folder, command = Path(folder), outcome.summary["command"]
    files = _files(outcome, command)
    if command != "export":
        text = json.dumps(_plain(outcome.summary), indent=2, allow_nan=False)
        files[SUMMARY] = f"{text}\n".encode()
    paths = [folder / name for name in files]
    is_repeated = is_saved_in(outcome.case, folder)
    if is_repeated and (folder / CASE_FILE).read_bytes().endswith(to_toml(outcome.case).encode()):
        files.pop(CASE_FILE, None)  # it keeps the comments above it
    protect(outcome.case.path, [folder / k for k in files if not (is_repeated and k == CASE_FILE)])
    home = outcome.case.path.parent if outcome.case.path else Path()
    for profile in outcome.case.profiles:
        others = [folder / name for name in files if name != saved_name(profile)]
        protect(profile_path(home, profile.file), others)
    write_files(folder, files)
    return paths


def _save_case(case: Case, path: Path) -> list[Path]:
    path = path if path.suffix.lower() == ".toml" else path / CASE_FILE
    protect(case.path, [path])
    if case.actors:
        raise InputError("a case file cannot hold actors. Save the case without them.")
    files: dict[str, Content] = {path.name: to_toml(case).encode(), **profile_files(case)}
    write_files(path.parent, files)
    return [path.parent / name for name in files]


def _files(outcome: Any, command: str) -> dict[str, Content]:
    if command == "export":
        return dict(outcome.files)
    return dict(importlib.import_module(f"cosim.reports.{_REPORTS[command]}").files(outcome))


def is_saved_in(case: Case, folder: Path) -> bool:
    """Tell whether the case was read from this folder's `case.toml`, and is unchanged.

    The table [saved_run] is ignored.
    """
    saved = folder / CASE_FILE
    if not _is_same(case.path, saved):
        return False
    text = to_toml(dataclasses.replace(case, saved_run={})).encode()
    return saved.read_bytes().partition(b"\n[saved_run]\n")[0].endswith(text)


def protect(source: Path | None, targets: Iterable[Path]) -> None:
    """Refuse to write over the file that was read."""
    for target in targets:
        if _is_same(source, target):
            raise InputError(
                f"{target} is the file that was read, and would be overwritten. "
                "Choose another place for the output."
            )


def _is_same(source: Path | None, target: Path) -> bool:
    return source is not None and source.exists() and target.exists() and source.samefile(target)


def _plain(value: Any) -> Any:
    """Convert NumPy types to Python's, and NaN and infinity to None, as JSON requires."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

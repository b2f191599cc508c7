"""Saving what a study returns, and loading a saved run."""

import importlib
import json
import math
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cosim.casefile.case import Case
from cosim.casefile.document import CASE_FILE, to_toml
from cosim.casefile.profiles import profile_path, saved_name
from cosim.casefile.reader import load_case
from cosim.reports.run_files import ROWS_FILE
from cosim.studies.running import Result
from cosim.results.summary import FORMAT_VERSION, Summary
from cosim.support.storage import SUMMARY, Content, recover, write_files
from pycontrol import InputError

# The module with each command's `files`. Some are slow to import.
_REPORTS = {
    "run": "run_files",
    "analyze": "analysis",
    "crosscheck": "crosscheck",
    "identify": "identification",
    "reproduce": "reproduction",
    "sweep": "sweep",
}


class Outcome(Protocol):
    """What any study returns."""

    @property
    def case(self) -> Case: ...
    @property
    def summary(self) -> Summary: ...


def save(outcome: Outcome, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the files of a run or another study, all or none of them. Returns their paths."""
    folder, command = Path(folder), outcome.summary["command"]
    files = _files(outcome, command)
    if command != "export":
        text = json.dumps(_plain(outcome.summary), indent=2, allow_nan=False)
        files[SUMMARY] = f"{text}\n".encode()
    paths = [folder / name for name in files]
    if is_saved_in(outcome.case, folder):
        files.pop(CASE_FILE, None)
    protect(outcome.case.path, [folder / name for name in files])
    home = outcome.case.path.parent if outcome.case.path else Path()
    for profile in outcome.case.profiles:
        others = [folder / name for name in files if name != saved_name(profile)]
        protect(profile_path(home, profile.file), others)
    write_files(folder, files)
    return paths


def _files(outcome: Any, command: str) -> dict[str, Content]:
    if command == "export":
        return dict(outcome.files)
    return dict(importlib.import_module(f"cosim.reports.{_REPORTS[command]}").files(outcome))


def is_saved_in(case: Case, folder: Path) -> bool:
    """Whether the case was read from this folder's `case.toml`, and would be written the same."""
    saved = folder / CASE_FILE
    return _is_same(case.path, saved) and saved.read_bytes().endswith(to_toml(case).encode())


def protect(source: Path | None, targets: Iterable[Path]) -> None:
    """Refuse to write over the file that was read."""
    for target in targets:
        if _is_same(source, target):
            raise InputError(
                f"{target} is the file that was read, and would be overwritten. "
                "Choose another place for the output."
            )


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Load the run that `save` or `cosim run` wrote to `folder`."""
    folder = Path(folder)
    recover(folder)
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["format_version"] != FORMAT_VERSION:
            raise ValueError(
                f"it has format version {summary['format_version']}, but this release reads "
                f"{FORMAT_VERSION}. Upgrade microgrid-cosim"
            )
        if summary["command"] != "run":
            raise ValueError(f"it holds the output of `cosim {summary['command']}`")
        frame = _read_rows(folder / ROWS_FILE)
        if len(frame) != summary["rows"]:
            raise ValueError(f"results.csv does not have the {summary['rows']} rows of the run")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder}: cannot be loaded as a run: {error}.") from None
    return Result(frame, load_case(folder / CASE_FILE), summary)


def _read_rows(file: Path) -> pd.DataFrame:
    """NumPy reads each number back exactly, which not every version of pandas does."""
    with file.open(encoding="utf-8-sig") as lines, warnings.catch_warnings(action="ignore"):
        columns = lines.readline().strip().split(",")
        rows = np.loadtxt(lines, delimiter=",", ndmin=2)  # warns if there are none
    return pd.DataFrame(rows if rows.size else None, columns=columns, dtype=float)


def _is_same(source: Path | None, target: Path) -> bool:
    return source is not None and source.exists() and target.exists() and source.samefile(target)


def _plain(value: Any) -> Any:
    """JSON has no NumPy types, and no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""The result of a run, and loading one that was saved."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.casefile.case import Case
from cosim.casefile.document import CASE_FILE
from cosim.casefile.reader import load_case
from cosim.results.rows import ROWS_FILE, read_csv
from cosim.results.summary import FORMAT_VERSION, Summary
from cosim.support.storage import SUMMARY, recover
from pycontrol import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """The result of a run.

    Attributes
    ----------
    frame
        A row for each output time: the time in s, and each state, setpoint and output in SI units.
    case
        The case, with every default and every chosen value written out.
    summary
        The contents of summary.json: the verdict, the diagnostics, the metrics and more.
    """

    frame: pd.DataFrame = dataclasses.field(repr=False)
    case: Case = dataclasses.field(repr=False)
    summary: Summary

    @property
    def metrics(self) -> dict[str, Any]:
        """The figures of merit, such as "settling_time" and "final_error"."""
        return dict(self.summary["metrics"])


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Load a run that `save` or `cosim run` wrote.

    Parameters
    ----------
    folder
        The folder with the run's results.csv, case.toml and summary.json.

    Returns
    -------
    Result
        The run, with exactly the numbers that were saved.

    Raises
    ------
    InputError
        If the folder holds no complete run, or one in another version of the format.
    """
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
        frame = read_csv(folder / ROWS_FILE)
        if len(frame) != summary["rows"]:
            raise ValueError(f"results.csv does not have the {summary['rows']} rows of the run")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder}: cannot be loaded as a run: {error}.") from None
    return Result(frame, load_case(folder / CASE_FILE), summary)

"""The table of runs that a sweep or a screening saves."""

import re

import pandas as pd

RUNS_FILE = "runs.csv"


def runs_csv(frame: pd.DataFrame) -> bytes:
    """Write the table so that a spreadsheet can open it safely."""
    return frame.map(_escape_formula).to_csv(index=False, lineterminator="\n").encode()


def _escape_formula(value: object) -> object:
    """Escape a text that a spreadsheet would run as a formula.

    Carriage returns are replaced too, since an unquoted one would start a new cell.
    """
    value = re.sub(r"\r\n?", "\n", value) if isinstance(value, str) else value
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value

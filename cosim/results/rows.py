"""A run's rows as CSV."""

import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

ROWS_FILE = "results.csv"

_VALUES = 100_000  # that are held as text at once


def write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    """Write the same bytes as `frame.to_csv`, but faster, by using Python's `repr`."""
    if not all(frame.dtypes == np.float64) or frame.shape[1] < 2:
        frame.to_csv(file, index=False, lineterminator="\n")
        return
    frame.head(0).to_csv(file, index=False, lineterminator="\n")
    count = 1 + _VALUES // frame.shape[1]
    for first in range(0, len(frame), count):
        rows = frame.iloc[first : first + count].to_numpy().tolist()
        text = "".join([",".join(map(repr, row)) + "\n" for row in rows])
        file.write(text.replace("nan", "").encode())


def read_csv(file: Path) -> pd.DataFrame:
    """Read the rows with NumPy, since some versions of pandas do not parse floats exactly."""
    with file.open(encoding="utf-8-sig") as lines, warnings.catch_warnings(action="ignore"):
        columns = lines.readline().strip().split(",")
        rows = np.loadtxt(lines, delimiter=",", ndmin=2)  # warns if there are none
    return pd.DataFrame(rows if rows.size else None, columns=columns, dtype=float)

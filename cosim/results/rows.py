"""A run's rows as CSV."""

from typing import BinaryIO

import numpy as np
import pandas as pd

_VALUES = 100_000  # that are held as text at once


def write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    """Write the bytes of `frame.to_csv`. Python's own `repr` makes them sooner."""
    if not all(frame.dtypes == np.float64) or frame.shape[1] < 2:
        frame.to_csv(file, index=False, lineterminator="\n")
        return
    frame.head(0).to_csv(file, index=False, lineterminator="\n")
    count = 1 + _VALUES // frame.shape[1]
    for first in range(0, len(frame), count):
        rows = frame.iloc[first : first + count].to_numpy().tolist()
        text = "".join([",".join(map(repr, row)) + "\n" for row in rows])
        file.write(text.replace("nan", "").encode())

"""The time at which a run comes to rest, whatever its controller's objectives are."""

import numpy as np
import pandas as pd

from cosim.casefile.case import Case

_STILL = {"voltage": 1e-4, "frequency": 1e-5, "P": 1e-3, "Q": 1e-3}  # per unit
_JITTER = 3.0  # times the spread that noise causes at the end


def rest_time(case: Case, frame: pd.DataFrame) -> float:
    """Return the time from which the sources' voltages, frequencies and powers stay as they end."""
    grid, time = case.microgrid, frame["time"].to_numpy()
    still = {name: band for key, band in _STILL.items() for name in grid.source_signals(key)}
    names = [name for name in still if name in frame]
    values = frame[names].to_numpy() / grid.bases(names)
    bands = np.array([still[name] for name in names])
    if case.channel.noise:
        bands = np.maximum(bands, _JITTER * np.ptp(values[time >= 0.9 * time[-1]], axis=0))
    moving = np.flatnonzero((abs(values - values[-1]) > bands).any(axis=1))
    return float(time[moving[-1] + 1]) if len(moving) else 0.0

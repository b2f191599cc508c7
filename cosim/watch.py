"""Noticing that a run has diverged."""

import numpy as np

from cosim.errors import SimulationError
from pycontrol import Microgrid
from pycontrol.network import Array

_VOLTAGE_LIMIT = 10.0  # per unit
_OTHER_LIMIT = 1000.0


class Watch:
    """Compares the states with bounds far beyond any that a real network reaches.

    Angles are free: they grow without end when a line trip leaves two healthy islands.
    """

    def __init__(self, grid: Microgrid) -> None:
        self._grid = grid
        limits = _OTHER_LIMIT * grid.state_bases
        limits[grid.indices("vod", "voq")] *= _VOLTAGE_LIMIT / _OTHER_LIMIT
        limits[grid.indices("delta")] = 1e100
        self._inverse = 1 / limits

    def check(self, time: float, x: Array) -> None:
        """Raise `SimulationError`, with the time and the variable, if a state is out of bounds."""
        share = x * self._inverse
        if share.dot(share) < 1 or abs(share).max() < 1:  # the first test is the cheap one
            return
        worst = int(np.argmax(np.nan_to_num(abs(share), nan=np.inf)))
        name, unit = list(self._grid.state_units.items())[worst]
        raise SimulationError(f"at t = {time:.6g} s, {name} has reached {x[worst]:.4g} {unit}.")

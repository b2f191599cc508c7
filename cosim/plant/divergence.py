"""Noticing that a run has diverged, or has lost synchronism."""

import math
from collections.abc import Sequence

import numpy as np

from cosim.errors import SimulationError
from cosim.plant.network_summary import leaders
from pycontrol import Component, ControlledSource, Microgrid
from pycontrol.model.network import Array

_VOLTAGE_LIMIT = 10.0  # per unit
_OTHER_LIMIT = 1000.0
_LASTING = 0.5  # s; slip after a fault or a reclosure that ends sooner is a resynchronisation
_SWING = 0.002  # of the rating


class DivergenceMonitor:
    """Compares the states with bounds far beyond any that a working network reaches.

    An angle has no bound: islands drift apart, and may join again any number of turns later.
    """

    def __init__(self, grid: Microgrid, unexposed: Sequence[str] = ()) -> None:
        self._grid, self._unexposed = grid, [grid.places[name] for name in unexposed]
        self._angles = [k for k, state in enumerate(grid.states.values()) if state.frame == "angle"]
        sources = _sources(grid) if grid.has_network else []
        self._sources = [grid.places[source.angle_state] for source in sources]
        self._powers = grid.source_places("P") if sources else []
        # A fault on a strong grid draws many times the network's own current.
        strongest = sum(p.capacity(grid.site(p)) for p in grid.sources if p.role == "stiff source")
        limits = max(_OTHER_LIMIT, 10 * strongest / grid.power) * grid.state_bases
        voltages = [
            grid.places[f"{source.name}.{key}"]
            for source in grid.controlled
            for key, unit in source.states.items()
            if unit == "V"
        ]
        limits[voltages] = _VOLTAGE_LIMIT * grid.state_bases[voltages]
        limits[self._angles] = 1.0  # the slip is looked at whenever an angle has moved so far
        limits[self._unexposed] = np.inf
        self.inverse = 1 / limits
        self.centre = np.zeros(len(limits))
        self._slip = _Slip(grid)
        self.change = self._slip.change

    def passed(self, time: float) -> None:
        """Stand in for a `check` of states for which ‖(x − centre) inverse‖ was below 1."""
        self._slip.now = time

    def check(self, time: float, x: Array) -> None:
        """Raise `SimulationError`, with the time and the variable, if the run cannot go on."""
        self._slip.now = time
        if self._unexposed:
            x = x.copy()
            x[self._unexposed] = 0.0
        share = x - self.centre
        share *= self.inverse
        if share.dot(share) < 1:  # the cheap test
            return
        angles = x[self._angles]
        share[self._angles] = np.where(np.isfinite(angles), 0.0, np.inf)
        share = np.nan_to_num(abs(share), nan=np.inf)
        if share[worst := int(share.argmax())] >= 1:
            name, unit = list(self._grid.state_units.items())[worst]
            raise SimulationError(f"at t = {time:.6g} s, {name} has reached {x[worst]:.4g} {unit}.")
        self.centre[self._angles] = angles
        if self._sources and {*self._sources, *self._powers}.isdisjoint(self._unexposed):
            self._slip.check(x[self._sources], x[self._powers])


def _sources(grid: Microgrid) -> list[Component]:
    """The sources, with the controlled ones first."""
    return [*grid.controlled, *(s for s in grid.sources if not isinstance(s, ControlledSource))]


class _Slip:
    """Counts the turns that each inverter slips against the first source that it is joined to.

    A turn counts only if the inverter's power swung with it. That tells it from the drift behind
    a breaker inside a user's plant, of which the case knows nothing.
    """

    def __init__(self, grid: Microgrid) -> None:
        m = len(grid.controlled)
        self.now = 0.0
        self._grid = grid
        self._changes: dict[str, float] = {}
        self._leaders: list[int] = []
        self._least_swing = _SWING * min((i.rating for i in grid.controlled), default=0.0)
        self._names = [source.name for source in _sources(grid)]
        self._origin = np.zeros(m)  # the angle at which the present turn began
        self._low, self._high = np.full(m, np.inf), np.full(m, -np.inf)  # the power within it
        self._turns: dict[int, tuple[int, float, float]] = {}  # count, first time, last time

    def change(self, name: str, value: float) -> None:
        """Take note of an event. A slip that had ended by then is forgotten."""
        self._changes[name] = value
        self._turns = {k: t for k, t in self._turns.items() if self.now - t[2] < _LASTING}

    def check(self, angles: Array, powers: Array) -> None:
        if self._changes or not self._leaders:
            self._regroup(angles)
        apart = angles[: len(powers)] - angles[self._leaders]
        np.minimum(self._low, powers, out=self._low)
        np.maximum(self._high, powers, out=self._high)
        for k in np.flatnonzero(abs(apart - self._origin) >= 2 * math.pi).tolist():
            count, first, _ = self._turns.pop(k, (0, self.now, 0.0))
            count += int(abs(apart[k] - self._origin[k]) / (2 * math.pi))
            has_swung = self._high[k] - self._low[k] > self._least_swing
            self._origin[k], self._low[k], self._high[k] = apart[k], powers[k], powers[k]
            if has_swung:
                self._turns[k] = count, first, self.now
            if has_swung and self.now - first >= _LASTING:
                angle = self._grid.parts[self._names[k]].angle_state
                leader = self._names[self._leaders[k]]
                raise SimulationError(
                    f"at t = {self.now:.6g} s, {angle} has slipped {count} turns against "
                    f"{leader}, the first by {first:.4g} s: the inverters have lost synchronism."
                )

    def _regroup(self, angles: Array) -> None:
        self._grid, self._changes = self._grid.replace(self._changes), {}
        before, self._leaders = self._leaders, list(map(self._names.index, leaders(self._grid)))
        for k, leader in enumerate(self._leaders):
            if not before or before[k] != leader:
                self._origin[k] = angles[k] - angles[leader]
                self._turns.pop(k, None)

"""Detecting that a run has diverged, or that a source has lost synchronism."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.errors import SimulationError
from cosim.plant.network_summary import reference_sources
from pycontrol import Component, ControlledSource, Microgrid
from pycontrol.model.network import Array

_VOLTAGE_LIMIT = 10.0  # per unit
_OTHER_LIMIT = 1000.0
_MIN_SLIP_DURATION = 0.5  # s; a shorter slip after a fault or a reclosure is a resynchronisation
_MIN_POWER_SWING = 0.002  # of the rating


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
        limits[self._angles] = 1.0  # rad; pole slip is checked whenever an angle has moved this far
        limits[self._unexposed] = np.inf
        self.inverse = 1 / limits
        self.centre = np.zeros(len(limits))
        self._slip = _PoleSlipMonitor(grid)
        self.change = self._slip.change

    def passed(self, time: float) -> None:
        """Record a check that the caller has made itself: ‖(x − centre) · inverse‖ was below 1."""
        self._slip.now = time

    def check(self, time: float, x: Array) -> None:
        """Raise `SimulationError`, with the time and the variable, if the run cannot go on."""
        self._slip.now = time
        if self._unexposed:
            x = x.copy()
            x[self._unexposed] = 0.0
        scaled = x - self.centre
        scaled *= self.inverse
        if scaled.dot(scaled) < 1:  # the cheap test
            return
        angles = x[self._angles]
        scaled[self._angles] = np.where(np.isfinite(angles), 0.0, np.inf)
        scaled = np.nan_to_num(abs(scaled), nan=np.inf)
        if scaled[worst := int(scaled.argmax())] >= 1:
            name, unit = list(self._grid.state_units.items())[worst]
            raise SimulationError(f"at t = {time:.6g} s, {name} has reached {x[worst]:.4g} {unit}.")
        self.centre[self._angles] = angles
        if self._sources and {*self._sources, *self._powers}.isdisjoint(self._unexposed):
            self._slip.check(x[self._sources], x[self._powers])


def _sources(grid: Microgrid) -> list[Component]:
    """List the sources, with the controlled ones first."""
    return [*grid.controlled, *(s for s in grid.sources if not isinstance(s, ControlledSource))]


class _Slip(NamedTuple):
    """The turns that one source has slipped, and the times of the first and the last, in s."""

    turns: int
    first: float
    last: float


class _PoleSlipMonitor:
    """Counts the full turns that each source slips against the reference source of its island.

    A turn counts only if the source's power swung during it. That distinguishes pole slip from the
    drift behind an open breaker that is inside the user's FMU and not in the case.
    """

    def __init__(self, grid: Microgrid) -> None:
        m = len(grid.controlled)
        self.now = 0.0
        self._grid = grid
        self._changes: dict[str, float] = {}
        self._reference_sources: list[int] = []
        self._min_swing = _MIN_POWER_SWING * min((i.rating for i in grid.controlled), default=0.0)
        self._names = [source.name for source in _sources(grid)]
        self._origin = np.zeros(m)  # the angle at which the present turn began
        self._low, self._high = np.full(m, np.inf), np.full(m, -np.inf)  # the power within it
        self._slips: dict[int, _Slip] = {}

    def change(self, name: str, value: float) -> None:
        """Record a change of an input, and forget each slip that had ended by then."""
        self._changes[name] = value
        self._slips = {
            k: slip for k, slip in self._slips.items() if self.now - slip.last < _MIN_SLIP_DURATION
        }

    def check(self, angles: Array, powers: Array) -> None:
        if self._changes or not self._reference_sources:
            self._update_references(angles)
        relative = angles[: len(powers)] - angles[self._reference_sources]
        np.minimum(self._low, powers, out=self._low)
        np.maximum(self._high, powers, out=self._high)
        for k in np.flatnonzero(abs(relative - self._origin) >= 2 * math.pi).tolist():
            count, first, _ = self._slips.pop(k, _Slip(0, self.now, 0.0))
            count += int(abs(relative[k] - self._origin[k]) / (2 * math.pi))
            has_swung = self._high[k] - self._low[k] > self._min_swing
            self._origin[k], self._low[k], self._high[k] = relative[k], powers[k], powers[k]
            if has_swung:
                self._slips[k] = _Slip(count, first, self.now)
            if has_swung and self.now - first >= _MIN_SLIP_DURATION:
                angle = self._grid.parts[self._names[k]].angle_state
                reference = self._names[self._reference_sources[k]]
                raise SimulationError(
                    f"at t = {self.now:.6g} s, {angle} has slipped {count} turns against "
                    f"{reference}, the first by {first:.4g} s: the sources have lost synchronism."
                )

    def _update_references(self, angles: Array) -> None:
        self._grid, self._changes = self._grid.replace(self._changes), {}
        before = self._reference_sources
        self._reference_sources = [
            self._names.index(name) for name in reference_sources(self._grid)
        ]
        for k, reference in enumerate(self._reference_sources):
            if not before or before[k] != reference:
                self._origin[k] = angles[k] - angles[reference]
                self._slips.pop(k, None)

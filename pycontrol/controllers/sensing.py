"""Adapting a design to the signals that are measured."""

import dataclasses
import functools
from collections.abc import Collection, Iterator

from pycontrol.analysis.steady_state import restored_point
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives
from pycontrol.synthesis.kalman import KalmanFilter, kalman_filter
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.partial_measurement import (
    droop_frequency_law,
    observed_law,
    used_measurements,
)


def missing_measurements(
    grid: Microgrid, objectives: Objectives, measured: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each objective whose error cannot be computed, and the signals that it lacks."""
    required = {"restoring the voltage": ["voltage"]}
    if objectives.shares_voltage:
        required['voltage = "shared"'] = ["Q"]
    if objectives.restores_frequency:
        required['frequency = "restored"'] = ["frequency", "P"]
    for purpose, keys in required.items():
        options = [[source.signal(key) for key in keys] for source in grid.controlled]
        if missing := [names[0] for names in options if not any(k in measured for k in names)]:
            yield purpose, missing


def in_own_frame(island: Microgrid, measured: Collection[str]) -> frozenset[str]:
    """Drop the measured angles and vectors that cannot be rotated into the island's frame."""
    has_origin, unusable = island.sources[0].angle_state in measured, set()
    for k, state in enumerate(island.states.values()):
        axes = island.state_names[k : k + {"angle": 1, "D": 2}.get(state.frame or "", 0)]
        if not (has_origin and all(name in measured for name in axes)):
            unusable |= set(axes)
    return frozenset(measured) - unusable


@dataclasses.dataclass(frozen=True, eq=False)
class Sensing:
    """What is `measured` on one island, how late, and with how much noise in per unit."""

    grid: Microgrid
    objectives: Objectives
    reference: Array
    measured: frozenset[str]
    step: float
    delay: float
    noise: float

    def fit(self, law: Law) -> Law:
        """Return a law that reads only what is measured."""
        return self._fitted(law, self.step, self.delay)

    def _fitted(self, law: Law, step: float, delay: float) -> Law:
        unmeasured, found = set(used_measurements(law)) - self.measured, law
        if unmeasured & self.grid.states.keys():
            found = observed_law(law, _filter(self, step, delay))
            found = dataclasses.replace(found, retimed=functools.partial(self._fitted, law))
        frequencies = self.grid.source_signals("frequency")
        numbers = [k for k, name in enumerate(frequencies) if name in unmeasured]
        return droop_frequency_law(found, numbers) if numbers else found


@functools.lru_cache(maxsize=4)
def _filter(sensing: Sensing, step: float, delay: float) -> KalmanFilter:
    grid = sensing.grid
    point = restored_point(grid, sensing.reference, sensing.objectives)
    timing = {"step": step, "delay": delay, "samples": step / sensing.step}
    return kalman_filter(grid, point, sensing.measured, noise=sensing.noise, **timing)

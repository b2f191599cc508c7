"""Fitting a design to what is measured."""

import dataclasses
import functools
from collections.abc import Collection, Iterator

from pycontrol.analysis.steady_state import restored_point
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives
from pycontrol.synthesis.kalman import KalmanFilter, kalman_filter
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.partial_measurement import droop_frequency_law, observed_law, read_names


def unmet_needs(
    grid: Microgrid, objectives: Objectives, measured: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each objective whose error cannot be told, and the names that it lacks."""
    needs = {"restoring the voltage": ["voltage"]}
    if objectives.shares_voltage:
        needs['voltage = "shared"'] = ["Q"]
    if objectives.restores_frequency:
        needs['frequency = "restored"'] = ["frequency", "P"]
    for purpose, keys in needs.items():
        options = [[source.signal(key) for key in keys] for source in grid.controlled]
        if lacking := [names[0] for names in options if not any(k in measured for k in names)]:
            yield purpose, lacking


def in_own_frame(island: Microgrid, measured: Collection[str]) -> frozenset[str]:
    """Leave out the angles and vectors that a supervisor cannot turn into an island's frame."""
    has_origin, lost = island.sources[0].angle_state in measured, set()
    for k, state in enumerate(island.states.values()):
        together = island.state_names[k : k + {"angle": 1, "D": 2}.get(state.frame or "", 0)]
        if not (has_origin and all(name in measured for name in together)):
            lost |= set(together)
    return frozenset(measured) - lost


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
        hidden, found = set(read_names(law)) - self.measured, law
        if hidden & self.grid.states.keys():
            found = observed_law(law, _filter(self, step, delay))
            found = dataclasses.replace(found, retimed=functools.partial(self._fitted, law))
        frequencies = self.grid.source_signals("frequency")
        numbers = [k for k, name in enumerate(frequencies) if name in hidden]
        return droop_frequency_law(found, numbers) if numbers else found


@functools.lru_cache(maxsize=4)
def _filter(sensing: Sensing, step: float, delay: float) -> KalmanFilter:
    grid = sensing.grid
    point = restored_point(grid, sensing.reference, sensing.objectives)
    timing = {"step": step, "delay": delay, "samples": step / sensing.step}
    return kalman_filter(grid, point, sensing.measured, noise=sensing.noise, **timing)

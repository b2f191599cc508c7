"""The default reward of an environment."""

from collections.abc import Callable, Mapping

import numpy as np

from cosim.casefile.case import Case
from cosim.results.metrics import FREQUENCY_BAND, regulated_islands
from pycontrol.components import breaker
from pycontrol.model.network import Array
from pycontrol.model.objectives import SHARING, ratings, voltage_levels

Reward = Callable[[Mapping[str, float], Array], float | None]

_HALF_REWARD_ERROR = 100  # the error, in tolerance bands, at which the reward is one half


class Restoration:
    """The mean of 1 / (1 + |error| / (100 bands)) over the errors of the case's objectives.

    They are the errors that the built-in controllers integrate, for the sources that are closed
    and off the main grid. The reward is positive, so an agent gains nothing by an early end.
    """

    def __init__(self, case: Case) -> None:
        self._grid = grid = case.microgrid
        self._shares = case.controller.shares_voltage
        self._voltages = np.array(grid.source_places("voltage"))
        self._Q = np.array(grid.source_places("Q") if self._shares else [])
        self._levels, self._ratings = voltage_levels(grid), ratings(grid)
        self._scale = _HALF_REWARD_ERROR * case.band
        switched = grid.topology_breakers.values()
        self._contacts = np.array([grid.places[part.breaker_contact] for part in switched], int)
        self._cache: dict[bytes, tuple[Array, Array]] = {}

    def __call__(self, x: Array, frequency: Array, reference: Array, correction: Array) -> float:
        """Return the reward. `reference` and `correction` have an entry for each setpoint."""
        weights, mean = self._islands(x)
        m = len(weights)
        error = reference[:m] - x[self._voltages]
        if self._shares:
            loading = x[self._Q] / self._ratings
            share = mean @ (error / self._levels) - SHARING * (loading - mean @ loading)
            error = self._levels * share
        lost = float(weights @ (1 - self._scale / (self._scale + abs(error))))
        if len(frequency):
            error = mean @ (reference[m : 2 * m] - frequency + correction[m:]) - correction[m:]
            shares = 1 - 1 / (1 + abs(error) / (_HALF_REWARD_ERROR * FREQUENCY_BAND))
            lost = (lost + float(weights @ shares)) / 2
        return 1 - lost

    def _islands(self, x: Array) -> tuple[Array, Array]:
        """Return each source's weight, and the matrix that takes the mean in each island."""
        key = b""
        if len(self._contacts):
            contacts = x[self._contacts]
            key = (contacts > breaker.CLOSED).tobytes() + (contacts > breaker.OPEN).tobytes()
        if key not in self._cache:
            m = len(self._voltages)
            weights, mean = np.zeros(m), np.zeros((m, m))
            for _, own in regulated_islands(self._grid, x[None]):
                weights[own], mean[np.ix_(own, own)] = 1.0, 1 / len(own)
            self._cache[key] = weights / max(weights.sum(), 1), mean
        return self._cache[key]

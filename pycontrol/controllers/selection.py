"""The rules by which every kind of controller chooses its gains."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import scipy  # loads scipy.optimize at its first use
from numpy.typing import NDArray

from pycontrol.analysis.small_signal import droop_poles
from pycontrol.controllers.sensing import Sensing
from pycontrol.controllers.tuning import Design, Tuning
from pycontrol.errors import DesignError, InputError
from pycontrol.identification.loop import FittedLoop
from pycontrol.identification.model import FittedModel
from pycontrol.model.network import Array, Microgrid
from pycontrol.synthesis.closed_loop import LinearLoop

RiccatiSolver = Callable[[Array, Array, Array, Array], Array]
Fitter = Callable[[Microgrid], FittedModel]
Gains = dict[str, float]

_NOISE_GAIN = 0.25  # the largest share of the sensor noise that may reach a voltage
_DELAY_MARGIN = 1.25  # a loop must stay stable with its step and delay longer by this factor
_MAX_BACKOFFS = 8  # starting points that a search tries, each with a third of the last one's gains
_EVALUATIONS = 25  # evaluations for each free gain
_MAX_WORK = 1e10  # the limit on evaluations × states³, which shortens the search in a large loop
_MAX_LOG_FACTOR = 5.0  # the logarithm of the largest factor by which a search changes a gain
_REGULARISATION = 0.003  # the weight on the squared logarithms of those factors
_SLOW_POLE = 2.0  # 1/s
_UNMOVED = 0.3  # the share of its size by which a slow pole may move, and count as left alone
_PENALTY = 100.0  # the cost of a loop that is not robust


@dataclasses.dataclass
class Task:
    """The design problem of one island, with the methods that test and select candidates.

    The fields are as the arguments of `design`. `sensing` is set if only some signals are measured.
    """

    grid: Microgrid
    tuning: Tuning
    reference: Array
    step: float
    delay: float
    noisy: bool
    solver: RiccatiSolver
    sensing: Sensing | None = None
    loss: float = 0.0
    fit: Fitter | None = None
    _loop: LinearLoop | None = dataclasses.field(default=None, init=False)
    _robustness: dict[Design, bool] = dataclasses.field(default_factory=dict, init=False)

    def model(self) -> FittedModel:
        """Return the model that is fitted to the island's plant."""
        if not self.fit:
            raise InputError(
                f"{self.tuning.kind} needs an experiment on the plant here. Use cosim.run, or give "
                "design a `fit`."
            )
        return self.fit(self.grid)

    def loop(self, candidate: Design) -> LinearLoop:
        """Return the linearised loop of a candidate. The plant is linearised only once."""
        if self._loop is None and not self.grid.has_network:
            self._loop = FittedLoop(candidate.law, self.reference, self.model())
        if self._loop is None:
            self._loop = LinearLoop(candidate.law, self.reference)
        return self._loop.with_law(candidate.law)

    def checked(self, candidate: Design) -> Design:
        """Adapt a candidate to the available measurements, and attach the check of its loop."""
        if self.sensing:
            candidate = dataclasses.replace(candidate, law=self.sensing.fit(candidate.law))
        check = self.loop(candidate).check(self.step, self.delay)
        return dataclasses.replace(candidate, check=check)

    def is_robust(self, checked: Design, noise_gain: float = _NOISE_GAIN) -> bool:
        """Tell whether the loop is stable with a delay margin, and within the noise limit."""
        if checked not in self._robustness:
            loop = self.loop(checked)
            self._robustness[checked] = (
                growth(checked) < 0
                and loop.check(self.step * _DELAY_MARGIN, self.delay * _DELAY_MARGIN).stable
                and not (self.noisy and loop.noise_gain(self.step, self.delay) > noise_gain)
            )
        return self._robustness[checked]

    @functools.cached_property
    def slow_poles(self) -> NDArray[np.complex128]:
        """The poles of slow parts under droop, such as a governor's, which no gain speeds up."""
        if not any(part.is_slow for part in self.grid.components):
            return np.zeros(0, complex)
        with contextlib.suppress(DesignError):
            poles = droop_poles(self.grid)
            return poles[(poles.real < 0) & (abs(poles) < _SLOW_POLE)]
        return np.zeros(0, complex)

    def time_constant(self, checked: Design) -> float:
        """Return the 4-norm of the loop's time constants in s: a smooth measure of the longest.

        A slow pole that the loop leaves alone does not count. It would hide all the others.
        """
        if not (checked.check and checked.check.stable):
            return math.inf
        poles = checked.check.poles
        for slow in self.slow_poles:
            nearest = abs(poles - slow).argmin()
            if abs(poles[nearest] - slow) < _UNMOVED * abs(slow):
                poles = np.delete(poles, nearest)
        return float(np.linalg.norm(1 / poles.real, 4))

    def first_robust(self, candidates: Iterable[Design], noise_gain: float = _NOISE_GAIN) -> Design:
        """Take the first candidate that is robust, or else the one that is nearest to stable."""
        tried = []
        for found in map(self.checked, candidates):
            if self.is_robust(found, noise_gain):
                return found
            tried.append(found)
        return min(tried, key=growth)

    def least_error(self, candidates: Iterator[Design], noise_gain: float) -> Design:
        """Take the first robust candidate, and then later ones while the error integral falls."""

        def error(found: Design) -> float:
            return self.loop(found).error_integral(self.step, self.delay)

        best = self.first_robust(candidates, noise_gain)
        for found in map(self.checked, candidates):
            if not (self.is_robust(found, noise_gain) and error(found) < error(best)):
                break
            best = found
        return best

    def search(self, make: Callable[[Gains], Design], start: Mapping[str, float]) -> Design:
        """Search by Nelder-Mead for the fastest robust loop, over the gains that are not given.

        The gains in `start` are first reduced until their loop is robust.
        """
        given = {k: value for k in start if (value := self.tuning.value(k)) is not None}
        free = [key for key in start if key not in given]
        tried: dict[tuple[float, ...], Design] = {}

        def evaluate(gains: Mapping[str, float]) -> Design:
            gains = {key: given.get(key, float(f"{gains[key]:.3g}")) for key in start}
            if (key := tuple(gains.values())) not in tried:
                tried[key] = self.checked(make(gains))
            return tried[key]

        for backoff in range(_MAX_BACKOFFS):
            best = evaluate(gains := {key: value / 3**backoff for key, value in start.items()})
            if self.is_robust(best):
                break
        else:
            return min(tried.values(), key=growth)
        origin, budget = (
            gains,
            min(_EVALUATIONS * len(free), int(_MAX_WORK / self.loop(best).size ** 3)),
        )

        def cost(logs: Array) -> float:
            nonlocal best
            moved = {key: origin[key] * math.exp(log) for key, log in zip(free, logs, strict=True)}
            found = evaluate(origin | moved)
            if self.time_constant(found) < self.time_constant(best):
                if not self.is_robust(found):
                    return _PENALTY
                best = found
            # Of loops that are about as quick, the one with the less extreme gains wins.
            return min(
                math.log(self.time_constant(found)) + _REGULARISATION * float(logs @ logs), _PENALTY
            )

        if budget > len(free) > 0:
            simplex = np.vstack([np.zeros(len(free)), np.eye(len(free))])
            options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.1, "fatol": 0.01}
            bounds = [(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)] * len(free)
            scipy.optimize.minimize(
                cost, simplex[0], method="Nelder-Mead", bounds=bounds, options=options
            )
        return best


def growth(found: Design) -> float:
    """Return the largest real part of a design's poles in 1/s, or infinity if it has no check."""
    return found.check.growth if found.check else math.inf

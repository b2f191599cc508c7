"""The rules by which every kind of controller chooses its gains."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import scipy  # loads scipy.optimize at its first use

from pycontrol.controllers.sensing import Sensing
from pycontrol.controllers.tuning import Design, Tuning
from pycontrol.errors import InputError
from pycontrol.identification.loop import FittedLoop
from pycontrol.identification.model import FittedModel
from pycontrol.model.network import Array, Microgrid
from pycontrol.synthesis.closed_loop import LinearLoop

RiccatiSolver = Callable[[Array, Array, Array, Array], Array]
Fitter = Callable[[Microgrid], FittedModel]
Gains = dict[str, float]

_NOISE_GAIN = 0.25  # a chosen loop passes at most this share of the sensors' noise on to a voltage
_MARGIN = 1.25  # and stays stable with its lag longer by this factor
_RETREATS = 8  # times that a search may cut its start to a third
_TRIALS = 25  # for each gain that it moves
_WORK = 1e10  # states³ over all trials, which bounds their number in a large loop
_REACH = 5.0  # the natural logarithm of the factor by which it may move a gain
_CAUTION, _HOPELESS = 0.003, 100.0


@dataclasses.dataclass
class Task:
    """One island to design for, and the test that each candidate must pass."""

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
    _verdicts: dict[Design, bool] = dataclasses.field(default_factory=dict, init=False)

    def model(self) -> FittedModel:
        """The model that is fitted to the island's plant."""
        if not self.fit:
            raise InputError(
                f"{self.tuning.kind} needs an experiment on the plant here. Use cosim.run, or give "
                "design a `fit`."
            )
        return self.fit(self.grid)

    def loop(self, candidate: Design) -> LinearLoop:
        if self._loop is None and not self.grid.has_network:
            self._loop = FittedLoop(candidate.law, self.reference, self.model())
        if self._loop is None:
            self._loop = LinearLoop(candidate.law, self.reference)
        return self._loop.with_law(candidate.law)

    def checked(self, candidate: Design) -> Design:
        """Return the candidate, on what is measured, with the check of its loop."""
        if self.sensing:
            candidate = dataclasses.replace(candidate, law=self.sensing.fit(candidate.law))
        check = self.loop(candidate).check(self.step, self.delay)
        return dataclasses.replace(candidate, check=check)

    def is_robust(self, checked: Design, noise_gain: float = _NOISE_GAIN) -> bool:
        """Whether its loop is stable with a margin, and quiet enough if there is noise."""
        if checked not in self._verdicts:
            loop = self.loop(checked)
            self._verdicts[checked] = (
                growth(checked) < 0
                and loop.check(self.step * _MARGIN, self.delay * _MARGIN).stable
                and not (self.noisy and loop.noise_gain(self.step, self.delay) > noise_gain)
            )
        return self._verdicts[checked]

    def first_robust(self, candidates: Iterable[Design], noise_gain: float = _NOISE_GAIN) -> Design:
        """Take the first candidate that is robust, or else the one that is nearest to stable."""
        tried = []
        for found in map(self.checked, candidates):
            if self.is_robust(found, noise_gain):
                return found
            tried.append(found)
        return min(tried, key=growth)

    def least_error(self, candidates: Iterator[Design], noise_gain: float) -> Design:
        """From the first robust candidate, go on while a takeover's error integral falls."""

        def error(found: Design) -> float:
            return self.loop(found).error_integral(self.step, self.delay)

        best = self.first_robust(candidates, noise_gain)
        for found in map(self.checked, candidates):
            if not (self.is_robust(found, noise_gain) and error(found) < error(best)):
                break
            best = found
        return best

    def search(self, make: Callable[[Gains], Design], start: Mapping[str, float]) -> Design:
        """Move the gains that the tuning leaves open, by the simplex method, for the quickest loop.

        Only robust loops count. `start` is cut down until it is one.
        """
        given = {k: value for k in start if (value := self.tuning.value(k)) is not None}
        free = [key for key in start if key not in given]
        tried: dict[tuple[float, ...], Design] = {}

        def trial(gains: Mapping[str, float]) -> Design:
            gains = {key: given.get(key, float(f"{gains[key]:.3g}")) for key in start}
            if (key := tuple(gains.values())) not in tried:
                tried[key] = self.checked(make(gains))
            return tried[key]

        for retreat in range(_RETREATS):
            best = trial(gains := {key: value / 3**retreat for key, value in start.items()})
            if self.is_robust(best):
                break
        else:
            return min(tried.values(), key=growth)
        origin, budget = gains, min(_TRIALS * len(free), int(_WORK / self.loop(best).size ** 3))

        def cost(logs: Array) -> float:
            nonlocal best
            moved = {key: origin[key] * math.exp(log) for key, log in zip(free, logs, strict=True)}
            found = trial(origin | moved)
            if slowness(found) < slowness(best):
                if not self.is_robust(found):
                    return _HOPELESS
                best = found
            # Of loops that are about as quick, the one with the less extreme gains wins.
            return min(math.log(slowness(found)) + _CAUTION * float(logs @ logs), _HOPELESS)

        if budget > len(free) > 0:
            simplex = np.vstack([np.zeros(len(free)), np.eye(len(free))])
            options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.1, "fatol": 0.01}
            bounds = [(-_REACH, _REACH)] * len(free)
            scipy.optimize.minimize(
                cost, simplex[0], method="Nelder-Mead", bounds=bounds, options=options
            )
        return best


def growth(found: Design) -> float:
    return found.check.growth if found.check else math.inf


def slowness(found: Design) -> float:
    """About the longest time constant in s. All slow poles count, so that any gain can lower it."""
    if not (found.check and found.check.stable):
        return math.inf
    return float(np.linalg.norm(1 / found.check.poles.real, 4))

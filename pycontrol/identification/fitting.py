"""The excitation signal of an experiment, and the selection of a model for the response."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import threadpoolctl
from scipy import linalg

from pycontrol.identification.model import FittedModel, delayed, simulate
from pycontrol.model.network import Array

MAX_PREDICTION_ERROR = 0.2  # a prediction error above this share of the response rules a model out
VALIDATION_SHARE = 0.3  # the share of the samples, at the end, that no fit sees

_HOLDS = 4  # binary signals that add up, from one that may flip at each sample to a slow one
_SLOWEST = 40  # flips of the slow one in an experiment, at most
_ORDERS = (2, 3, 4, 6, 8, 12, 16, 24)
_MOST_OBSERVABLES = 300
_NOISES = (1e-1, 1e-2, 1e-3)  # that a fit allows for, as shares of each output's response
_ROWS, _CHECKS = 12_000, 1024  # samples that a fit uses at most, and that a simulation visits
# A simpler model is preferred if its error is at most factor × the best one + margin.
_ERROR_FACTOR, _ERROR_MARGIN = 1.25, 0.005


def excitation(samples: int, inputs: int, seed: int = 0) -> Array:
    """Return a row for each sample, within ±1: the mean of random binary signals of four speeds."""
    random = np.random.default_rng(seed)
    holds = np.geomspace(1, max(samples / _SLOWEST, 1), _HOLDS).round().astype(int)
    flips = (random.choice([-1.0, 1.0], (samples // hold + 1, inputs)) for hold in holds)
    levels = [each.repeat(hold, axis=0)[:samples] for each, hold in zip(flips, holds, strict=True)]
    return np.asarray(np.mean(levels, axis=0))


@dataclasses.dataclass(frozen=True, eq=False)
class Data:
    """The record of an experiment that starts in steady state.

    Row k of `u` acts between rows k and k + 1 of `y`. Both are deviations, in SI units, from the
    operating point `rest`. `rest` and `bases` have the outputs first, and then the inputs.
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    step: float
    y: Array
    u: Array
    rest: Array
    bases: Array

    def only(self, outputs: Sequence[str]) -> "Data":
        """Return the same data for some of the outputs."""
        kept = [self.outputs.index(name) for name in outputs]
        both = [*kept, *range(len(self.outputs), len(self.rest))]
        scales = self.rest[both], self.bases[both]
        return Data(tuple(outputs), self.inputs, self.step, self.y[:, kept], self.u, *scales)

    @property
    def stride(self) -> int:
        """The samples between two at which a prediction is compared."""
        return 1 << max(len(self.u) // _CHECKS, 1).bit_length() - 1

    @property
    def checked(self) -> slice:
        """The held-out ones among each `stride`-th sample."""
        count = len(self.u) // self.stride
        return slice(count - int(VALIDATION_SHARE * count), count)


def prediction_errors(predicted: Array, measured: Array) -> Array:
    """Return each column's RMS prediction error, relative to the RMS of the response."""
    with np.errstate(all="ignore"):
        shares = np.sqrt(((predicted - measured) ** 2).sum(axis=0) / (measured**2).sum(axis=0))
    return np.asarray(np.nan_to_num(shares, nan=np.inf, posinf=np.inf))


class Candidate(NamedTuple):
    """A candidate model, and its mean prediction errors on the outputs and their increments.

    `error` mostly reflects the slow response. `increments` reflects the fast response, on which a
    fast loop depends.
    """

    order: int
    pole: float
    noise: float
    error: float
    increments: float


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """The chosen model, what it predicts for the held-out samples, and the other candidates."""

    model: FittedModel
    predicted: Array
    errors: Array
    trials: tuple[Candidate, ...]


def predict(model: FittedModel, data: Data) -> tuple[Array, Array]:
    """Simulate from the inputs alone. Returns the outputs and their increments at `checked`."""
    p, width = len(model.outputs), len(model.bases)
    z = simulate(*model.matrices, data.u / model.bases[p:], data.stride)[data.checked]
    with np.errstate(all="ignore"):
        return z[:, :p] * model.bases[:p], (z[:, :p] - z[:, width : width + p]) * model.bases[:p]


def fit(data: Data) -> Fit:
    """Fit each candidate to the first samples, and select by the prediction of the held-out ones.

    Among the nearly best, take the one that allows for the most noise, and then the lowest order.
    """
    with threadpoolctl.threadpool_limits(1):
        models, trials = [], []
        both = data.y, np.diff(data.y, axis=0, prepend=0.0)
        measured = [values[:: data.stride][data.checked] for values in both]
        for model, noise in _candidates(data):
            errors = map(prediction_errors, predict(model, data), measured)
            models.append(model)
            error, increments = (float(np.minimum(each, 1e9).mean()) for each in errors)
            trials.append(Candidate(model.order, model.pole, noise, error, increments))
            vars(model).pop("matrices")  # cached for all candidates, they would fill the memory
        remaining = list(range(len(trials)))
        while True:
            good = _near_best({k: trials[k].error for k in remaining})
            good = _near_best({k: trials[k].increments for k in good})
            best = min(good, key=lambda k: (-trials[k].noise, trials[k].order, trials[k].error))
            remaining.remove(best)
            # Reject an unstable model, whose growth may be too slow to show in the prediction.
            if not remaining or trials[best].error > 1 or (models[best].poles().real < 0).all():
                break
        predicted, _ = predict(models[best], data)
    return Fit(models[best], predicted, prediction_errors(predicted, measured[0]), tuple(trials))


def _near_best(errors: dict[int, float]) -> list[int]:
    limit = _ERROR_FACTOR * min(errors.values()) + _ERROR_MARGIN
    return [k for k, error in errors.items() if error <= limit]


def _candidates(data: Data) -> Iterator[tuple[FittedModel, float]]:
    p, m = len(data.outputs), len(data.inputs)
    count = data.checked.start * data.stride
    spread = np.append(data.y[:count].std(axis=0), data.u[:count].std(axis=0))
    y, u = (data.y[:count] / spread[:p]).T, (data.u[:count] / spread[p:]).T
    w = np.vstack([y, np.pad(u, [(0, 0), (1, 0)])[:, :-1]])
    rows = np.unique(np.linspace(0, count - 2, _ROWS).astype(int))
    most = min(_MOST_OBSERVABLES, len(rows) // 8)
    orders = [order for order in _ORDERS if order * (p + m) <= most or order <= _ORDERS[1]]
    units = spread / data.bases
    for pole in _poles(count):
        # The order of the regressors lets each lower order take a corner of the same products.
        stages = [stage[:, rows] for stage in delayed(w, pole, orders[-1])]
        X = np.vstack([np.ones(len(rows)), u[:, rows], *stages])
        products, targets = X @ X.T / len(rows), X @ y[:, rows + 1].T / len(rows)
        is_output = np.pad(np.tile([1.0] * p + [0.0] * m, orders[-1]), (1 + m, 0))
        for noise in _NOISES:
            # The stages are orthonormal, so white noise on the outputs would add just this.
            factor = linalg.cholesky(products + np.diag(noise**2 * is_output + 1e-11))
            for order in orders if pole == 0 else orders[1:]:
                n = 1 + m + order * (p + m)
                found = linalg.cho_solve((factor[:n, :n], False), targets[:n]).T
                theta = np.hstack([found[:, 1 + m :], found[:, 1 : 1 + m]]) * units[:p, None]
                theta /= np.append(np.tile(units, order), units[p:])
                names = data.outputs, data.inputs
                yield FittedModel(*names, data.step, pole, theta, data.rest, data.bases), noise


def _poles(samples: int) -> Iterator[float]:
    """Yield the Laguerre poles to try: 0, and then time constants that grow by a factor of 3."""
    yield 0.0
    lag = 1.5
    while lag < samples / 100:
        yield float(np.exp(-1 / lag))
        lag *= 3

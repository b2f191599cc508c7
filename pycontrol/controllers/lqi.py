"""LQI on the plant's Jacobian: alone, or with the remainder of the local lift fed forward."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pycontrol.analysis.small_signal import linearize
from pycontrol.analysis.steady_state import restored_point
from pycontrol.controllers.kind import ControllerKind
from pycontrol.controllers.selection import Task
from pycontrol.controllers.tuning import Design, Tuning, Weights
from pycontrol.errors import DesignError, InputError
from pycontrol.koopman.local_lift import LocalLift, feedforward_law, remainder_gain
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives, error_jacobian
from pycontrol.synthesis.law import Law, linear_law
from pycontrol.synthesis.reduction import LARGE, pruned, residualized, without_unused_features
from pycontrol.synthesis.riccati import riccati_residual


class WeightPair(NamedTuple):
    """The LQI's weights on the states and on the integrators, in per unit."""

    q: float
    q_integral: float


# In the order of preference. The later ones give slower loops, for long steps and delays.
CANDIDATE_WEIGHTS = [
    WeightPair(q=1e-3, q_integral=1e5),
    WeightPair(q=3e-4, q_integral=3e4),
    WeightPair(q=1e-4, q_integral=1e4),
    WeightPair(q=1e-5, q_integral=1e3),
    WeightPair(q=1e-6, q_integral=1e2),
    WeightPair(q=1e-7, q_integral=10.0),
    WeightPair(q=1e-8, q_integral=1.0),
]
# The feedforward design also tries a faster integrator, and two intermediate pairs. The small q of
# the first pair makes it less sensitive to an error in the model's operating point.
_FEEDFORWARD_WEIGHTS = [
    WeightPair(q=1e-5, q_integral=3e5),
    *CANDIDATE_WEIGHTS[:3],
    WeightPair(q=3e-5, q_integral=3e3),
    CANDIDATE_WEIGHTS[3],
    WeightPair(q=3e-6, q_integral=300.0),
    *CANDIDATE_WEIGHTS[4:],
]
_MAX_CORRECTION = 0.6  # the share of an error that its integrator may correct within the loop's lag
_FEEDFORWARD_NOISE_GAIN = 0.1  # the share of the sensor noise that it may pass on to a voltage

# Factors on a weight that is given as one number
_FREQUENCY_SETPOINT = 14.0  # on r, for a frequency setpoint
_FREQUENCY_INTEGRAL = 50.0  # on q_integral, for a frequency integrator
_UNSHARED = 500.0  # on q, for a power-sharing error
_LEAST_DROOP = 1e-4  # per unit; stands for that of an isochronous source
_SHARING, _TYPICAL_DROOP = 0.15, 0.01  # per unit


@dataclasses.dataclass(frozen=True)
class Solution:
    """A solved Riccati equation, and the weights that were chosen for it."""

    chosen: dict[str, Weights]
    P: Array
    K: Array
    residual: float


def solutions(
    task: Task,
    A: Array,
    B: Array,
    r: Array,
    integrators: int,
    pairs: Iterable[WeightPair],
    reweigh: Callable[[Array, Weights], dict[str, Weights]] = lambda *_: {},
) -> Iterator[Solution]:
    """Solve the Riccati equation for each pair of weights, with the tuning's own taking priority.

    `reweigh(weights, q)` may change the diagonal in place, and returns the values that it chose.
    """
    tuning = task.tuning
    distinct = dict.fromkeys(
        (q if tuning.q is None else tuning.q, tuning.q_integral or q_integral)
        for q, q_integral in pairs
    )
    for attempt, (q, q_integral) in enumerate(distinct):
        weights = np.append(
            diagonal("q", q, len(A) - integrators), diagonal("q_integral", q_integral, integrators)
        )
        chosen = reweigh(weights, q) | {"q": q, "q_integral": q_integral}
        try:
            P = task.solver(A, B, weights, r)
        except DesignError:
            if attempt == 0:
                raise
            continue
        yield Solution(chosen, P, B.T @ P / r[:, None], riccati_residual(A, B, weights, r, P))


def diagonal(name: str, weights: Weights, size: int) -> Array:
    """Expand one weight, or one for each entry, to a diagonal of length `size`."""
    if np.size(weights) not in {1, size}:
        raise InputError(f"controller: {name} needs 1 or {size} numbers, not {np.size(weights)}.")
    return np.broadcast_to(np.asarray(weights, dtype=float), size).copy()


def design_small_signal(task: Task) -> Design:
    """Design the LQI of one island on its small-signal model."""
    return _select_design(task, task.first_robust, CANDIDATE_WEIGHTS, feeds_forward=False)


def design_feedforward(task: Task) -> Design:
    """Design the small-signal LQI of one island, with its nonlinear remainder fed forward."""
    if task.tuning.objectives != Objectives():
        return _select_design(task, task.first_robust, CANDIDATE_WEIGHTS, feeds_forward=True)
    lag = task.step / (1 - task.loss) + task.delay
    max_q_integral = max((_MAX_CORRECTION / lag) ** 2, CANDIDATE_WEIGHTS[0].q_integral)
    pairs = [pair for pair in _FEEDFORWARD_WEIGHTS if pair.q_integral <= max_q_integral]
    choose = task.least_error if len(task.grid.states) <= LARGE else task.first_robust
    choose = functools.partial(choose, noise_gain=_FEEDFORWARD_NOISE_GAIN)
    return _select_design(task, choose, pairs, feeds_forward=True)


def _select_design(
    task: Task,
    choose: Callable[[Iterator[Design]], Design],
    pairs: list[WeightPair],
    *,
    feeds_forward: bool,
) -> Design:
    """Choose among the candidates. For a large island, try designs on the slow states first."""
    candidates = functools.partial(_candidates, task, pairs, feeds_forward=feeds_forward)
    if len(task.grid.states) > LARGE and not np.ndim(task.tuning.q or 0):
        with contextlib.suppress(DesignError, np.linalg.LinAlgError):
            if task.is_robust(found := choose(candidates(is_reduced=True))):
                return found
    return choose(candidates(is_reduced=False))


def _candidates(
    task: Task, pairs: Iterable[WeightPair], *, feeds_forward: bool, is_reduced: bool
) -> Iterator[Design]:
    grid, tuning, objectives = task.grid, task.tuning, task.tuning.objectives
    point = restored_point(grid, task.reference, objectives)
    sharing, bases = tuning.k_sharing or _SHARING, grid.setpoints
    n, m, count, free = len(point.x), len(grid.controlled), len(point.u), len(grid.free)
    scale = np.append(grid.state_bases, bases)  # of [x; u], and of [x; integrals]
    kept = [*grid.free, *range(n, n + count)]
    errors = (error_jacobian(grid, objectives, sharing) * scale / bases[:, None])[:, kept]
    J, B = linearize(grid, point)
    A = np.pad(np.vstack([J, errors[:, :free]]), [(0, 0), (0, count)])
    B = np.vstack([B, errors[:, free:]])
    r = diagonal("r", tuning.r, count)
    if np.ndim(tuning.r) == 0:
        r[m:] *= _FREQUENCY_SETPOINT
    # The solver takes diagonal weights, so the design is made on the states T [x; integrals].
    T = _weighting_transform(grid, tuning, len(A))
    if objectives != Objectives():
        A, B = (T @ A) @ sparse.linalg.inv(T), T @ B

    if is_reduced:
        is_slow = [state.slow for state in grid.states.values()] + [True] * count
        slow = [j for j, k in enumerate(kept) if is_slow[k]]
        (A, B), T = residualized(A, B, slow), T[slow]

    def prune(gain: Array, names: Sequence[str]) -> Array:
        return pruned(gain, [grid.signals[name].key for name in names]) if is_reduced else gain

    def law_of(found: Solution) -> Law:
        gain = np.zeros((count, n + count))
        gain[:, kept] = found.K @ T
        gain = prune(gain, [*grid.states, *grid.setpoint_names]) * bases[:, None] / scale
        if not feeds_forward:
            return linear_law(grid, gain, point.x, point.u, objectives, sharing)
        forward = np.zeros((count, n))
        forward[:, grid.free] = (remainder_gain(A, B, found.K, found.P, r) @ T)[:, :free]
        forward = prune(forward, grid.state_names)
        gain = np.hstack([gain, forward * bases[:, None] / grid.state_bases])
        return feedforward_law(LocalLift(grid, point), gain, objectives, sharing)

    extra = {"k_sharing": sharing} if objectives.shares_voltage else {}
    for found in solutions(task, A, B, r, count, pairs):
        law = without_unused_features(law_of(found)) if is_reduced else law_of(found)
        yield Design(law, found.chosen | extra, None, found.K @ T, found.residual)


def _weighting_transform(grid: Microgrid, tuning: Tuning, size: int) -> sparse.csc_array:
    """Return the state transformation T that adds weight to some directions.

    These are the power-sharing errors and the frequency integrators. The power that all sources
    take up together is set by the load, so its weight is unchanged.
    """
    m, T = len(grid.controlled), np.eye(size)
    powers = {"Q": (np.ones(m), _UNSHARED)} if tuning.shares_voltage else {}
    if tuning.restores_frequency:
        droops = np.array([i.mp * i.rating for i in grid.controlled]) / (2 * np.pi * grid.frequency)
        droops = np.maximum(droops, _LEAST_DROOP)
        # The integrators see P through the droop. With a weak one, they must not be outweighed.
        powers["P"] = 1 / droops, _UNSHARED * min(droops.mean() / _TYPICAL_DROOP, 1) ** 2
        if not np.ndim(tuning.q_integral or 0):
            T[-m:] *= np.sqrt(_FREQUENCY_INTEGRAL)
    if np.ndim(tuning.q or 0):  # a weight for each state is used as it is given
        return sparse.csc_array(T)
    for key, (share, weight) in powers.items():
        own = np.searchsorted(grid.free, grid.source_places(key))
        common_mode = np.outer(share, share) / (share @ share)
        T[np.ix_(own, own)] = common_mode + np.sqrt(max(weight, 1)) * (np.eye(m) - common_mode)
    return sparse.csc_array(T)


SMALL_SIGNAL_LQI = ControllerKind("small-signal-lqi", design_small_signal)
KOOPMAN_FEEDFORWARD = ControllerKind("koopman-feedforward", design_feedforward, fallback_rank=1)

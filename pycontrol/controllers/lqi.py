"""LQI on the plant's Jacobian: alone, or with the remainder of the local lift fed forward."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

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
from pycontrol.model.objectives import Objectives, error_slopes
from pycontrol.synthesis.law import Law, linear_law
from pycontrol.synthesis.reduction import LARGE, pruned, residualized, thinned
from pycontrol.synthesis.riccati import riccati_residual

Rung = tuple[float, float]  # q and q_integral

# From the first choice to ever gentler loops, for long steps and delays
LADDER = [
    (1e-3, 1e5),
    (3e-4, 3e4),
    (1e-4, 1e4),
    (1e-5, 1e3),
    (1e-6, 1e2),
    (1e-7, 10.0),
    (1e-8, 1.0),
]
# Where a weight is one number: what the frequency's setpoints and integrators weigh against the
# voltage's, and unshared power against the other states.
_FREQUENCY_SETPOINT, _FREQUENCY_INTEGRAL, _UNSHARED = 14.0, 50.0, 500.0
_SHARING, _USUAL_DROOP = 0.15, 0.01  # per unit
# The feedforward design also tries a quicker integrator, and the rungs between. Little weight on
# the states keeps that one from trusting the model's operating point. It may correct at most so
# much of an error within the loop's lag, and all must pass on less of any noise.
_FINE_LADDER = [(1e-5, 3e5), *LADDER[:3], (3e-5, 3e3), LADDER[3], (3e-6, 300.0), *LADDER[4:]]
_MOST_PER_STEP, _QUIET = 0.6, 0.1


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
    ladder: Iterable[Rung],
    reweigh: Callable[[Array, Weights], dict[str, Weights]] = lambda *_: {},
) -> Iterator[Solution]:
    """Solve for each rung. `reweigh(weights, q)` may change the weights, and says how."""
    tuning = task.tuning
    rungs = dict.fromkeys(
        (q if tuning.q is None else tuning.q, tuning.q_integral or q_integral)
        for q, q_integral in ladder
    )
    for rung, (q, q_integral) in enumerate(rungs):
        weights = np.append(
            diagonal("q", q, len(A) - integrators), diagonal("q_integral", q_integral, integrators)
        )
        chosen = reweigh(weights, q) | {"q": q, "q_integral": q_integral}
        try:
            P = task.solver(A, B, weights, r)
        except DesignError:
            if rung == 0:
                raise
            continue
        yield Solution(chosen, P, B.T @ P / r[:, None], riccati_residual(A, B, weights, r, P))


def diagonal(name: str, weights: Weights, size: int) -> Array:
    if np.size(weights) not in {1, size}:
        raise InputError(f"controller: {name} needs 1 or {size} numbers, not {np.size(weights)}.")
    return np.broadcast_to(np.asarray(weights, dtype=float), size).copy()


def design_small_signal(task: Task) -> Design:
    return _designed(task, task.first_robust, LADDER, feeds_forward=False)


def design_feedforward(task: Task) -> Design:
    if task.tuning.objectives != Objectives():
        return _designed(task, task.first_robust, LADDER, feeds_forward=True)
    lag = task.step / (1 - task.loss) + task.delay
    quickest = max((_MOST_PER_STEP / lag) ** 2, LADDER[0][1])
    ladder = [rung for rung in _FINE_LADDER if rung[1] <= quickest]
    choose = task.least_error if len(task.grid.states) <= LARGE else task.first_robust
    choose = functools.partial(choose, noise_gain=_QUIET)
    return _designed(task, choose, ladder, feeds_forward=True)


def _designed(
    task: Task,
    choose: Callable[[Iterator[Design]], Design],
    ladder: list[Rung],
    *,
    feeds_forward: bool,
) -> Design:
    """A large island gets a gain on its slow states alone, if the loop of one is robust."""
    candidates = functools.partial(_candidates, task, ladder, feeds_forward=feeds_forward)
    if len(task.grid.states) > LARGE and not np.ndim(task.tuning.q or 0):
        with contextlib.suppress(DesignError, np.linalg.LinAlgError):
            if task.is_robust(found := choose(candidates(is_reduced=True))):
                return found
    return choose(candidates(is_reduced=False))


def _candidates(
    task: Task, ladder: Iterable[Rung], *, feeds_forward: bool, is_reduced: bool
) -> Iterator[Design]:
    grid, tuning, objectives = task.grid, task.tuning, task.tuning.objectives
    rest = restored_point(grid, task.reference, objectives)
    sharing, bases = tuning.k_sharing or _SHARING, grid.setpoints
    n, m, count, free = len(rest.x), len(grid.controlled), len(rest.u), len(grid.free)
    scale = np.append(grid.state_bases, bases)  # of [x; u], and of [x; integrals]
    kept = [*grid.free, *range(n, n + count)]
    errors = (error_slopes(grid, objectives, sharing) * scale / bases[:, None])[:, kept]
    J, B = linearize(grid, rest)
    A = np.pad(np.vstack([J, errors[:, :free]]), [(0, 0), (0, count)])
    B = np.vstack([B, errors[:, free:]])
    r = diagonal("r", tuning.r, count)
    r[m:] *= 1.0 if np.ndim(tuning.r) else _FREQUENCY_SETPOINT
    # The solver takes diagonal weights, so the design is made on the states T [x; integrals].
    T = _emphasis(grid, tuning, len(A))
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
            return linear_law(grid, gain, rest.x, rest.u, objectives, sharing)
        forward = np.zeros((count, n))
        forward[:, grid.free] = (remainder_gain(A, B, found.K, found.P, r) @ T)[:, :free]
        forward = prune(forward, grid.state_names)
        gain = np.hstack([gain, forward * bases[:, None] / grid.state_bases])
        return feedforward_law(LocalLift(grid, rest), gain, objectives, sharing)

    extra = {"k_sharing": sharing} if objectives.shares_voltage else {}
    for found in solutions(task, A, B, r, count, ladder):
        law = thinned(law_of(found)) if is_reduced else law_of(found)
        yield Design(law, found.chosen | extra, None, found.K @ T, found.residual)


def _emphasis(grid: Microgrid, tuning: Tuning, size: int) -> sparse.csc_array:
    """Stretch the directions that weigh more: unshared power, and the frequency's integrators.

    The power that all inverters take up together is the load's, and keeps its weight.
    """
    m, T = len(grid.controlled), np.eye(size)
    powers = {"Q": (np.ones(m), _UNSHARED)} if tuning.shares_voltage else {}
    if tuning.restores_frequency:
        droops = np.array([i.mp * i.rating for i in grid.controlled]) / (2 * np.pi * grid.frequency)
        # The integrators see P through the droop. With a weak one, they must not be outweighed.
        powers["P"] = 1 / droops, _UNSHARED * min(droops.mean() / _USUAL_DROOP, 1) ** 2
        if not np.ndim(tuning.q_integral or 0):
            T[-m:] *= np.sqrt(_FREQUENCY_INTEGRAL)
    for key, (share, weight) in {} if np.ndim(tuning.q or 0) else powers.items():
        own = np.searchsorted(grid.free, grid.source_places(key))
        together = np.outer(share, share) / (share @ share)
        T[np.ix_(own, own)] = together + np.sqrt(max(weight, 1)) * (np.eye(m) - together)
    return sparse.csc_array(T)


SMALL_SIGNAL_LQI = ControllerKind("small-signal-lqi", design_small_signal)
KOOPMAN_FEEDFORWARD = ControllerKind("koopman-feedforward", design_feedforward, fallback_rank=1)

"""PI control of each objective's error, which needs no model but to choose its gains."""

import functools
import itertools

import casadi as ca
import numpy as np

from pycontrol.controllers.kind import ControllerKind
from pycontrol.controllers.selection import Gains, Task, growth
from pycontrol.controllers.tuning import Design
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import SHARING, Objectives
from pycontrol.synthesis.law import Law, LawSymbols, column, common_constants
from pycontrol.synthesis.reduction import LARGE

_KI_CANDIDATES = [300.0, 100.0, 30.0, 10.0, 3.0, 1.0]
_KP_CANDIDATES = [0.0, 0.1, 0.3]
_CAUTIOUS_KI = 1.0  # 1/s, the integral gain where there is no model to choose it by


def design_pi(task: Task) -> Design:
    """Choose the PI gains of one island, for a fast and robust loop."""
    grid, tuning = task.grid, task.tuning

    def make(gains: Gains) -> Design:
        return Design(pi_law(grid, tuning.objectives, gains), dict(gains), None)

    if tuning.objectives != Objectives() or any(part.is_slow for part in grid.components):
        return task.search(make, first_gains(tuning))
    is_large = len(grid.states) > LARGE
    integral = [ki for ki in _KI_CANDIDATES if not is_large or ki * task.step < 2 or ki == 1]
    proportional = _KP_CANDIDATES[1:2] if is_large else _KP_CANDIDATES
    tried: list[Design] = []
    for ki, kp in itertools.product(
        integral if tuning.ki is None else [tuning.ki],
        proportional if tuning.kp is None else [tuning.kp],
    ):
        tried.append(task.checked(make({"kp": kp, "ki": ki})))
        # Each check of a large loop takes seconds, so stop once a lower ki gains little.
        has_peaked = len(tried) > 1 and growth(tried[-2]) <= 0.8 * growth(tried[-1]) < 0
        if is_large and has_peaked and task.is_robust(tried[-2]):
            break
    # Take the highest ki whose slowest pole is within 20 % of the best robust candidate's.
    if best := next(filter(task.is_robust, sorted(tried, key=growth)), None):
        good = [found for found in tried if growth(found) <= 0.8 * growth(best)]
        good.sort(key=lambda found: (-np.max(found.chosen["ki"]), growth(found)))
        return next(filter(task.is_robust, good))
    return min(tried, key=growth)


def cautious_pi(task: Task) -> Design:
    """Return a slow integrator on each error, which needs no model."""
    gains = cautious_gains(task)
    return Design(pi_law(task.grid, task.tuning.objectives, gains), dict(gains), None)


def cautious_gains(task: Task, *other_rates: str) -> Gains:
    """Return the tuning's gains, with kp = 0 and low integral gains where it gives none."""
    slow = min(_CAUTIOUS_KI, 0.1 / (task.step + task.delay))
    gains = first_gains(task.tuning) | {"kp": 0.0}
    integral_keys = [key for key in ("ki", "ki_frequency") if key in gains]
    gains |= dict.fromkeys([*integral_keys, *other_rates], slow)
    return gains | {key: value for key in gains if (value := task.tuning.value(key)) is not None}


def first_gains(objectives: Objectives) -> Gains:
    """Return the starting point of the search, for the gains that these objectives need."""
    gains = {"ki": 30.0, "kp": 0.1}
    if objectives.shares_voltage:
        gains["k_sharing"] = SHARING
    if objectives.restores_frequency:
        gains |= {"ki_frequency": 50.0, "k_damping": 0.3}
    return gains


def integral_gains(grid: Microgrid, gains: Gains) -> Array:
    """Return the gain on the integrator of each setpoint."""
    each = [gains["ki"], gains.get("ki_frequency", 0.0)][: len(grid.setpoint_keys)]
    return np.repeat(each, len(grid.controlled))


def pi_demand(s: LawSymbols, voltage_error: ca.SX) -> ca.SX:
    """Return the setpoints before their limits: base value + ki ∫e, plus kp e for a voltage.

    A frequency follows its setpoint at once, so it gets no proportional term.
    """
    c = s.constants
    proportional = column(c["kp"] * voltage_error, ca.SX(s.frequency_deviation.numel(), 1))
    return c["rest"] + (c["ki"] * s.integral + proportional)


def pi_law(grid: Microgrid, objectives: Objectives, gains: Gains) -> Law:
    """Return the law for `gains`, which have the names that they have in a `Tuning`."""
    features, update = _functions(grid.topology, objectives)
    ki = integral_gains(grid, gains)
    common = common_constants(grid, gains.get("k_sharing", SHARING), gains.get("k_damping", 0.0))
    constants = np.concatenate([common, ki, [gains["kp"]]])
    gain = np.zeros((0, 0))
    return Law(grid, features, gain, update, constants, objectives=objectives, handover=1 / ki)


@functools.lru_cache(maxsize=16)
def _functions(topology: Microgrid, objectives: Objectives) -> tuple[ca.Function, ca.Function]:
    s = LawSymbols(topology, objectives, ki=len(topology.setpoint_names), kp=1)
    return s.functions(column(), 0, lambda *_: pi_demand(s, s.error))


PI = ControllerKind(
    "pi", design_pi, needs_network=False, cautious_design=cautious_pi, fallback_rank=2
)

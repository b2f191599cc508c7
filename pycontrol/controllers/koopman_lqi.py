"""The LQI of Ma and Wang, on their lifted model.

That model gives the powers inputs of their own, so it does not know that a setpoint moves them.
The gain is therefore always the paper's, for the voltages. Further objectives come through the
integrators, whose gains are chosen on the real loop.
"""

import functools

import numpy as np

from pycontrol.controllers.kind import ControllerKind
from pycontrol.controllers.lqi import CANDIDATE_WEIGHTS, Solution, diagonal, solutions
from pycontrol.controllers.pi import first_gains
from pycontrol.controllers.selection import Gains, Task, growth
from pycontrol.controllers.tuning import PAPERS_KIND, Design, Weights
from pycontrol.errors import DesignError
from pycontrol.koopman.model import KoopmanModel, lift
from pycontrol.koopman.recovery import lifted_law
from pycontrol.model.network import Array
from pycontrol.model.objectives import SHARING, Objectives

# The plant has no virtual inputs. If their states had little weight, the design would rely on
# those inputs, and the real loop would be slow. So their states weigh this many times q.
_CHAINED_WEIGHT = 1e3
# A very short line gives a default scale at which the Riccati equation is lost in round-off.
_SAFE_OMEGA_B = 1e10  # rad/s


def design_koopman_lqi(task: Task) -> Design:
    """Design the Koopman LQI of one island, with the first weights that give a robust loop."""
    grid, tuning = Objectives().with_setpoints(task.grid), task.tuning
    model = lift(grid, assumptions=tuning.assumptions, omega_b=tuning.omega_b)
    try:
        return _design_on(model, task)
    except DesignError:
        if tuning.omega_b or model.omega_b <= _SAFE_OMEGA_B:
            raise
    return _design_on(lift(grid, assumptions=tuning.assumptions, omega_b=_SAFE_OMEGA_B), task)


def _design_on(model: KoopmanModel, task: Task) -> Design:
    tuning = task.tuning
    A, B, _ = model.augmented_matrices()

    def reweigh(weights: Array, q: Weights) -> dict[str, Weights]:
        chosen: dict[str, Weights] = {"omega_b": model.omega_b}
        q_chained = tuning.q_chained
        if not q_chained and np.ndim(q) == 0:
            q_chained = _CHAINED_WEIGHT * weights[0]
        if model.chained and q_chained:
            weights[model.chained] = chosen["q_chained"] = float(f"{q_chained:.12g}")
        return chosen

    def with_gains(solved: Solution, gains: Gains) -> Design:
        law = lifted_law(
            model,
            solved.K,
            reference=task.reference,
            recovery=tuning.recovery,
            r=tuning.r,
            objectives=tuning.objectives,
            k_sharing=gains.get("k_sharing", SHARING),
            ki_frequency=gains.get("ki_frequency", 0.0),
            k_damping=gains.get("k_damping", 0.0),
        )
        return Design(law, solved.chosen | gains, None, solved.K, solved.residual)

    r, m = diagonal("r", tuning.r, B.shape[1]), len(task.grid.controlled)
    start = {key: value for key, value in first_gains(tuning).items() if key not in {"kp", "ki"}}
    # High voltage gains reduce the damping of the power-sharing modes.
    candidates = CANDIDATE_WEIGHTS[3:] if tuning.shares_voltage else CANDIDATE_WEIGHTS
    tried = []
    for solved in solutions(task, A, B, r, m, candidates, reweigh):
        tried.append(task.search(functools.partial(with_gains, solved), start))
        if task.is_robust(tried[-1]):
            return tried[-1]
    return min(tried, key=growth)


KOOPMAN_LQI = ControllerKind(
    PAPERS_KIND,
    design_koopman_lqi,
    advice_on_size='"koopman-feedforward" needs a much smaller one.',
)

"""The LQI of Ma and Wang, on their lifted model.

That model gives the powers inputs of their own, so it does not know that a setpoint moves them.
The gain is therefore always the paper's, for the voltages. Further objectives come through the
integrators, whose gains are chosen on the real loop.
"""

import functools

import numpy as np

from pycontrol.controllers.kind import ControllerKind
from pycontrol.controllers.lqi import LADDER, Solution, diagonal, solutions
from pycontrol.controllers.pi import first_gains
from pycontrol.controllers.selection import Gains, Task, growth
from pycontrol.controllers.tuning import PAPERS_KIND, Design, Weights
from pycontrol.koopman.model import lift
from pycontrol.koopman.recovery import lifted_law
from pycontrol.model.network import Array
from pycontrol.model.objectives import SHARING, Objectives

# Virtual inputs do not exist. A design that may move their states cheaply leaves the setpoints'
# work to them, and the real loop is slow. So those states weigh this many times q.
_CHAINED = 1e3


def design_koopman_lqi(task: Task) -> Design:
    tuning = task.tuning
    model = lift(
        Objectives().with_setpoints(task.grid),
        assumptions=tuning.assumptions,
        omega_b=tuning.omega_b,
    )
    A, B, _ = model.augmented_matrices()

    def reweigh(weights: Array, q: Weights) -> dict[str, Weights]:
        chosen: dict[str, Weights] = {"omega_b": model.omega_b}
        heavy = tuning.q_chained or (np.ndim(q) == 0 and _CHAINED * weights[0])
        if model.chained and heavy:
            weights[model.chained] = chosen["q_chained"] = float(f"{heavy:.12g}")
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
    # A stiff hold on the voltages takes the damping from the swings of shared power.
    tried, ladder = [], LADDER[3:] if tuning.shares_voltage else LADDER
    for solved in solutions(task, A, B, r, m, ladder, reweigh):
        tried.append(task.search(functools.partial(with_gains, solved), start))
        if task.is_robust(tried[-1]):
            return tried[-1]
    return min(tried, key=growth)


KOOPMAN_LQI = ControllerKind(
    PAPERS_KIND,
    design_koopman_lqi,
    advice_on_size='"koopman-feedforward" needs a much smaller one.',
)

"""From a gain on the lifted model to setpoints: the least-squares recovery."""

import functools

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pycontrol.analysis.steady_state import restored_point
from pycontrol.errors import InputError
from pycontrol.koopman.lifting import lifting
from pycontrol.koopman.model import KoopmanModel
from pycontrol.model.network import Microgrid
from pycontrol.model.objectives import SHARING, Objectives, objectives_of
from pycontrol.rules import show, suggest
from pycontrol.synthesis.law import Law, LawSymbols, column, common_constants, split

RECOVERIES = ("weighted", "unweighted", "first")


def lifted_law(
    model: KoopmanModel,
    gain: ArrayLike,
    *,
    reference: ArrayLike | None = None,
    recovery: str = "weighted",
    r: ArrayLike = 1.0,
    per_unit: bool = True,
    objectives: Objectives | None = None,
    k_sharing: float = SHARING,
    ki_frequency: float = 10.0,
    k_damping: float = 0.0,
) -> Law:
    """Turn a linear gain K on the lifted model into a law for the real plant.

        U = U∞ − K [g(x) − z∞; ∫(reference − voltage)],    u = (GᵀWG)⁻¹ GᵀW (U − F)

    Parameters
    ----------
    model
        The lifted model, from `lift`.
    gain
        K, with a row for each lifted input. It has a column for each state of `model.augmented`, or
        of `model.per_unit` for a law without integrators.
    reference
        The voltages in V at which z∞ and U∞ are taken. The default is each source's `vset`.
    recovery
        Chooses W. "weighted" is diag(`r`) in per unit, "unweighted" is BᵀB in SI units, as in the
        paper, and "first" takes the entries of U that are setpoints.
    r
        The weights of the "weighted" recovery: one number, or one for each lifted input.
    per_unit
        Whether K is in per unit. Otherwise it is in SI units, as for `model.system`.
    objectives
        The objectives whose errors are integrated.
    k_sharing, k_damping
        Weights in those errors, as in `Tuning`.
    ki_frequency
        The integral gain from the frequency error to `fset` in 1/s, if the frequency is restored.

    Returns
    -------
    Law
        The law, for `check_loop` or a run.

    Raises
    ------
    InputError
        If K has the wrong shape or is not finite, or `recovery` is unknown.
    DesignError
        If there is no operating point at the reference.
    """
    grid = model.microgrid
    (size, inputs), m = model.B.shape, len(grid.controlled)
    K = np.array(gain, dtype=float)
    if K.shape not in {(inputs, size), (inputs, size + m)} or not np.isfinite(K).all():
        raise InputError(
            f"the gain must be finite, with the shape {(inputs, size + m)}, or {(inputs, size)} "
            f"without integrators. Its shape is {K.shape}."
        )
    if recovery not in RECOVERIES:
        raise InputError(f"recovery cannot be {show(recovery)}.{suggest(recovery, RECOVERIES)}")
    K = np.pad(K, [(0, 0), (0, size + m - K.shape[1])])
    if per_unit:
        K *= model.gain_scale
    weights = {
        "weighted": np.asarray(r) / model.input_scale**2,
        "unweighted": (model.B**2).sum(axis=0),
        "first": np.arange(inputs) < m,
    }[recovery]

    whole = objectives.with_setpoints(grid) if objectives else grid
    objectives = objectives_of(whole, objectives)
    point = restored_point(whole, reference, objectives)
    count = len(grid.setpoint_names)
    U = model.F(point.x) + model.G(point.x) @ point.u[:count]
    rows, features, update = _functions(
        whole.topology, grid.topology, model.assumptions, objectives
    )
    constants = [
        common_constants(whole, k_sharing, k_damping),
        grid.numbers(),
        model.g(point.x),
        U[rows],
        weights[rows],
        point.u[count:],
        [ki_frequency],
    ]
    return Law(whole, features, K[rows], update, np.concatenate(constants), objectives=objectives)


@functools.lru_cache(maxsize=16)
def _functions(
    topology: Microgrid, lifted: Microgrid, assumptions: bool, objectives: Objectives
) -> tuple[list[int], ca.Function, ca.Function]:
    """Build the law on those rows of U that a setpoint reaches; the others drop out of GᵀW."""
    maps, m = lifting(lifted, assumptions).maps, len(topology.controlled)
    rows = sorted(set(maps.sparsity_out(2).row()))
    sizes = {"p": maps.numel_in(1), "z": maps.numel_out(0), "U": len(rows), "W": len(rows)}
    sizes |= {"unlifted": len(topology.setpoint_names) - len(lifted.setpoint_names), "ki": 1}
    s = LawSymbols(topology, objectives, **sizes)
    c, (g, F, G) = s.constants, maps(s.x, s.constants["p"])
    G = G[rows, :]
    voltage, frequency = split(s.integral, [m, s.integral.numel() - m])
    features = [g - c["z"], voltage, c["U"] - F[rows], ca.vec(G.nz[:])]

    def recover(z: ca.SX, y: ca.SX) -> ca.SX:
        target, G_entries = split(z, [feature.numel() for feature in features])[2:]
        G_now = ca.SX(G.sparsity(), G_entries)
        weighted = G_now.T @ ca.diag(c["W"])
        u = column(ca.solve(weighted @ G_now, weighted @ (target - y)), c["unlifted"])
        return u + column(ca.SX.zeros(m), c["ki"] * frequency)

    return rows, *s.functions(ca.vertcat(*features), len(rows), recover)

"""Operating points: under droop alone, and with every voltage at its reference."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import linalg

from pycontrol.dynamics import Dynamics
from pycontrol.errors import DesignError
from pycontrol.network import Array, Microgrid

_ITERATIONS = 60
_LARGEST_TURN = 0.3  # rad per iteration


@dataclasses.dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The states `x` and the setpoints `u` at which a network rests."""

    x: Array
    u: Array


def droop_point(microgrid: Microgrid) -> OperatingPoint:
    """Find the rest state with each setpoint at its inverter's `vset`."""
    return _solve(microgrid, microgrid.vset, restored=False)


def restored_point(microgrid: Microgrid, reference: ArrayLike | None = None) -> OperatingPoint:
    """Find the rest state, and the setpoints, with each `vod` at `reference` (default: `vset`)."""
    return _solve(microgrid, microgrid.per_inverter(reference), restored=True)


def _solve(grid: Microgrid, target: Array, *, restored: bool) -> OperatingPoint:
    """Newton's method on y = [x; u], with the circuit solved exactly before each step.

    Given the angles and the powers, all other equations are linear. Solving those first makes
    this a power flow from a flat start. Plain Newton steps would upset each bus's current
    balance, which the virtual resistor turns into kilovolts, and can end at a wrong equilibrium.
    """
    dynamics = Dynamics(grid)
    n, m = len(grid.state_names), len(grid.inverters)
    held = grid.indices("vod") if restored else list(range(n, n + m))
    holding = sparse.csr_array((np.ones(m), (np.arange(m), held)), (m, n + m))
    base = np.concatenate([grid.state_bases, grid.vset])
    angles = grid.indices("delta")
    circuit = np.setdiff1d(np.arange(n + m), grid.indices("delta", "P", "Q"))
    free = np.arange(1, n + m)  # the first inverter's angle is zero by definition

    def newton_step(y: Array, active: ArrayLike) -> Array:
        residual = np.concatenate([dynamics.derivative(y[:n], y[n:]), y[held] - target])
        jacobian = sparse.vstack([sparse.hstack(dynamics.jacobians(y[:n], y[n:])), holding])
        scaled = (jacobian @ sparse.diags_array(base)).tocsr()[active][:, active]
        rows = 1 / abs(scaled).sum(axis=1)
        step = np.zeros(n + m)
        factors = linalg.splu((sparse.diags_array(rows) @ scaled).tocsc())
        step[active] = -factors.solve(rows * residual[active])  # type: ignore[index]
        return step * base

    y = np.zeros(n + m)
    for _ in range(_ITERATIONS):
        try:
            with np.errstate(all="raise", under="ignore"):
                y += newton_step(y, circuit)
                step = newton_step(y, free)
                y += step * _LARGEST_TURN / max(_LARGEST_TURN, abs(step[angles]).max())
        except (RuntimeError, FloatingPointError):  # a singular or overflowing Jacobian
            break
        if (abs(step) < 1e-9 * (base + abs(y))).all():
            if (y[grid.indices("vod")] > 0).all() and (dynamics.outputs(y[:n])[0] > 0).all():
                y[held] = target
                return OperatingPoint(y[:n], y[n:])
            break
    raise DesignError(
        f"the network has no operating point {'at the reference' if restored else 'under droop'}: "
        "the inverters cannot share the load at one positive frequency. Look for a line that is "
        "too weak for its flow, a load far above the ratings, or a droop gain in the wrong unit."
    )

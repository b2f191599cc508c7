"""The lift around an operating point, which needs no input that does not exist.

    z = [x̃; r],    r = f(x, u∞) − J x̃,    dx̃/dt = J x̃ + B ũ + r,    dr/dt = −λ r + w

x̃ and ũ are the deviations from the point, J and B the Jacobians there, and r is the nonlinear
remainder. w collects the other terms of dr/dt: it is a known disturbance, not a control input. The
first equation is exact for `vset`. A frequency setpoint also rotates the frames, which adds a term
in x̃ ũ.
"""

import dataclasses
import functools

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from pycontrol.analysis.small_signal import linearize
from pycontrol.analysis.steady_state import OperatingPoint
from pycontrol.model.dynamics import Dynamics
from pycontrol.model.equations import expressions, symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives
from pycontrol.synthesis.law import Law, LawSymbols, common_constants

DECAY = 3e3  # λ in 1/s


@dataclasses.dataclass(frozen=True, eq=False)
class LocalLift:
    """dz/dt = A z + B ũ + W(x, u), in per unit and on the states `microgrid.free`."""

    microgrid: Microgrid
    point: OperatingPoint

    def matrices(self) -> tuple[Array, Array]:
        """Return A and B."""
        J, B = linearize(self.microgrid, self.point)
        identity = np.eye(len(J))
        return np.block([[J, identity], [0 * J, -DECAY * identity]]), np.vstack([B, 0 * B])

    def g(self, x: ArrayLike) -> Array:
        """Return the observables z at the state `x`."""
        grid, x = self.microgrid, np.asarray(x, dtype=float)
        (r,) = Evaluator(_remainder(grid.topology))(x, self.point.x, self.point.u, grid.numbers())
        return self._per_unit(x - self.point.x, r)

    def W(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return the known input: the term in x̃ ũ, and then w."""
        dynamics, point, n = Dynamics(self.microgrid), self.point, len(self.microgrid.free)
        (J, B), (J_now, B_now) = (dynamics.jacobians(at, point.u) for at in (point.x, x))
        known = self._per_unit(
            (B_now - B) @ (np.asarray(u) - point.u), (J_now - J) @ dynamics.derivative(x, u)
        )
        known[n:] += DECAY * self.g(x)[n:]
        return known

    def _per_unit(self, *parts: Array) -> Array:
        grid = self.microgrid
        return np.concatenate([(part / grid.state_bases)[grid.free] for part in parts])


def remainder_gain(A: Array, B: Array, K: Array, P: Array, r: Array) -> Array:
    """Return R⁻¹ Bᵀ (λ I − (A − B K)ᵀ)⁻¹ P: the LQ gain on r, from the small-signal one."""
    closed = DECAY * np.eye(len(A)) - (A - B @ K)
    return np.asarray(linalg.solve(closed, B / r, check_finite=False).T @ P)


def feedforward_law(lift: LocalLift, gain: Array, objectives: Objectives, sharing: float) -> Law:
    """Return the law u∞ − gain @ [x̃; integrals; r], for a gain in SI units on all states."""
    grid, point = lift.microgrid, lift.point
    nonlinear, features, update = _functions(grid.topology, objectives)
    linear = gain.shape[1] - len(point.x)
    gain = gain[:, [*range(linear), *(linear + k for k in nonlinear)]]
    constants = np.concatenate([common_constants(grid, sharing), point.x, point.u, grid.numbers()])
    return Law(grid, features, gain, update, constants, objectives=objectives)


@functools.lru_cache(maxsize=16)
def _remainder(topology: Microgrid) -> ca.Function:
    """Build the function (x, x∞, u∞, p) -> r."""
    x0, u, p = symbols(topology)
    x = ca.SX.sym("x", x0.numel())
    f = expressions(topology, x0, u, p, assumptions=False).derivative
    r = ca.substitute(f, x0, x) - f - ca.jtimes(f, x0, x - x0)
    is_nonlinear = ca.DM(list(map(float, ca.which_depends(f, x0, 2, True))))
    return ca.Function("remainder", [x, x0, u, p], [ca.densify(r * is_nonlinear)])


@functools.lru_cache(maxsize=16)
def _functions(
    topology: Microgrid, objectives: Objectives
) -> tuple[list[int], ca.Function, ca.Function]:
    """Build the law on the entries of r that are not zero everywhere."""
    remainder = _remainder(topology)
    n, count, p = (remainder.numel_in(k) for k in (1, 2, 3))
    s = LawSymbols(topology, objectives, x=n, u=count, p=p)
    c = s.constants
    r = remainder(s.x, c["x"], c["u"], c["p"])
    nonlinear = [k for k in topology.free if not r[k].is_zero()]
    features = ca.vertcat(s.x - c["x"], s.integral, r[nonlinear])
    return nonlinear, *s.functions(features, count, lambda _, y: c["u"] - y)

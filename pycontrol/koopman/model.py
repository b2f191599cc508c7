"""The analytical Koopman model of Ma and Wang, derived for any network.

    z = g(x),    dz/dt = A z + B U,    y = C z,    U = F(x) + G(x) u

States with linear equations enter z as they are. Each other state h enters as a chain
[h, Lh, L²h] of Lie derivatives. The setpoints first appear in L³h. Its linear part stays in A,
and the rest is a virtual input. U is the setpoints, followed by the virtual inputs.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pycontrol.analysis.steady_state import flat_start
from pycontrol.errors import DesignError, InputError
from pycontrol.koopman.lifting import lift_obstacle, lifting
from pycontrol.model.dynamics import Dynamics
from pycontrol.model.equations import symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.islands import only_island
from pycontrol.model.network import Array, Microgrid
from pycontrol.rules import LARGEST, POSITIVE

if TYPE_CHECKING:
    import control


@dataclasses.dataclass(frozen=True, eq=False)
class KoopmanModel:
    """The lifted model dz/dt = A z + B U + c, y = C z, in SI units.

    Attributes
    ----------
    microgrid
        The island that was lifted.
    assumptions
        Whether the observables follow the paper's approximate equations.
    omega_b
        In rad/s. The per-unit base of a state's k-th derivative is the state's base times
        `omega_b`ᵏ.
    A, B, C
        Of shapes (N, N), (N, M) and (m, N), for N observables, M lifted inputs and the voltages of
        m controlled sources.
    observable_names, input_names
        The names of the entries of z and of U.
    state_scale, input_scale
        The per-unit bases of z and of U.
    c
        The constant term, which a setpoint such as `pset` causes.
    """

    microgrid: Microgrid
    assumptions: bool
    omega_b: float
    A: Array
    B: Array
    C: Array
    observable_names: tuple[str, ...]
    input_names: tuple[str, ...]
    state_scale: Array
    input_scale: Array
    c: Array | float = 0.0

    @property
    def chained(self) -> list[int]:
        """The index in z of the state that each virtual input controls."""
        lifted = lifting(self.microgrid.topology, self.assumptions)
        return [lifted.observables.index((k, 0)) for k in lifted.chained]

    @property
    def gain_scale(self) -> Array:
        """The factors that turn each entry of a gain on `augmented` into SI units."""
        columns: Array = np.concatenate([self.state_scale, self.microgrid.vset])
        return self.input_scale[:, None] / columns

    def _maps(self, x: ArrayLike) -> list[Any]:
        maps = Evaluator(lifting(self.microgrid.topology, self.assumptions).maps)
        return [m.toarray() for m in maps.matrices(x, self.microgrid.numbers())]

    def g(self, x: ArrayLike) -> Array:
        """Return the observables z at the state `x`."""
        return np.ravel(self._maps(x)[0])

    def F(self, x: ArrayLike) -> Array:
        """Return the lifted input U at the state `x` and zero setpoints."""
        return np.ravel(self._maps(x)[1])

    def G(self, x: ArrayLike) -> Array:
        """Return ∂U/∂u at the state `x`."""
        return np.asarray(self._maps(x)[2])

    def identity_error(self, x: ArrayLike, u: ArrayLike) -> float:
        """Return the largest entry of dg/dt − (A g + B U), relative to the size of its terms."""
        grid = self.microgrid
        dynamics = Dynamics(grid, assumptions=self.assumptions)
        dx = dynamics.derivative(x, u)
        dx_terms = abs(dynamics.jacobians(x, u)[0]) @ np.abs(x)  # they cancel in steady state
        jacobian = Evaluator(_observable_jacobian(grid.topology, self.assumptions))
        (dg,) = jacobian.matrices(x, grid.numbers())
        g, F, G = self._maps(x)
        z, U = g.ravel(), F.ravel() + G @ u
        terms = abs(self.A) @ abs(z) + abs(self.B) @ abs(U) + abs(dg) @ dx_terms + abs(self.c)
        return float((abs(dg @ dx - self.A @ z - self.B @ U - self.c) / (terms + 1e-300)).max())

    @property
    def system(self) -> "control.StateSpace":
        """The model in SI units, with named signals."""
        return self._state_space(self.A, self.B, self.C)

    @property
    def per_unit(self) -> "control.StateSpace":
        """The model in per unit."""
        A, B, C = self.augmented_matrices()
        n = len(self.A)
        return self._state_space(A[:n, :n], B[:n], C[:, :n])

    @property
    def augmented(self) -> "control.StateSpace":
        """The per-unit model, followed by the integrals of the voltage errors: the paper's Ã, B̃."""
        return self._state_space(*self.augmented_matrices())

    def augmented_matrices(self) -> tuple[Array, Array, Array]:
        """Return the matrices of `augmented`."""
        z = self.state_scale
        return with_integrators(
            self.A * z / z[:, None],
            self.B * self.input_scale / z[:, None],
            self.C * z / self.microgrid.vset[:, None],
        )

    def _state_space(self, A: Array, B: Array, C: Array) -> "control.StateSpace":
        import control  # slow to import, and a run does not need it

        integrals = self.microgrid.source_signals("integral")
        states = [*self.observable_names, *integrals][: len(A)]
        # python-control reserves the dot in the names of inputs and outputs.
        inputs = [name.replace(".", "_") for name in self.input_names]
        outputs = [name.replace(".", "_") for name in self.microgrid.source_signals("voltage")]
        return control.ss(A, B, C, 0, states=states, inputs=inputs, outputs=outputs)


def with_integrators(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Append a state for each output, with the derivative −C z."""
    n, m = len(A), len(C)
    return (
        np.block([[A, np.zeros((n, m))], [-C, np.zeros((m, m))]]),
        np.vstack([B, np.zeros((m, B.shape[1]))]),
        np.hstack([C, np.zeros((m, m))]),
    )


def lift(
    microgrid: Microgrid, *, assumptions: bool = False, omega_b: float | None = None
) -> KoopmanModel:
    """Derive the Koopman model of Ma and Wang for a network.

    Parameters
    ----------
    microgrid
        A network that forms one island.
    assumptions
        If true, the observables follow the paper's approximate equations, for which dg/dt = A g + B
        U is exact. By default they follow the exact equations. The identity then holds for the
        chains, and up to terms in ω − ωn for the linear states.
    omega_b
        The per-unit base of the derivatives, in rad/s. The default suits the network's fastest
        mode.

    Returns
    -------
    KoopmanModel
        The matrices in SI units. Its `system` is the model for python-control.

    Raises
    ------
    InputError
        If the network is not one island, or `omega_b` is not positive.
    DesignError
        If it has a generator.

    Examples
    --------
    >>> import pycontrol as pc
    >>> load = pc.Load("load1", "bus1", r=25.0)
    >>> grid = pc.Microgrid(inverters=[pc.Inverter("der1", "bus1")], loads=[load])
    >>> model = pc.lift(grid)
    >>> model.input_names[0], len(model.C)
    ('der1.vset', 1)
    """
    microgrid = only_island(microgrid)
    if obstacle := lift_obstacle(microgrid):
        raise DesignError(f"{obstacle}.")
    omega_b = _default_omega_b(microgrid) if omega_b is None else omega_b
    if problem := POSITIVE.problem(omega_b):
        raise InputError(f"omega_b {problem}")
    lifted = lifting(microgrid.topology, assumptions)
    names, bases = microgrid.state_names, microgrid.state_bases
    A, B, c = Evaluator(lifted.matrices).matrices(microgrid.numbers())
    outputs = [lifted.observables.index((k, 0)) for k in microgrid.source_places("voltage")]
    return KoopmanModel(
        microgrid=microgrid,
        assumptions=assumptions,
        omega_b=omega_b,
        A=A.toarray(),
        B=B.toarray(),
        c=c.toarray().ravel(),
        C=np.eye(len(lifted.observables))[outputs],
        observable_names=tuple(names[k] + ("", "_d1", "_d2")[n] for k, n in lifted.observables),
        input_names=(
            *microgrid.setpoint_names,
            *(f"{names[k]}_virtual" for k in lifted.chained),
        ),
        state_scale=np.array([bases[k] * float(omega_b) ** n for k, n in lifted.observables]),
        input_scale=np.concatenate(
            [
                microgrid.setpoints,
                bases[lifted.chained] * float(omega_b) ** np.array(lifted.lengths),
            ]
        ),
    )


def _default_omega_b(grid: Microgrid) -> float:
    """Return a tenth of the fastest decay rate, and at least 1e6.

    The chains differentiate the measured currents through that fastest mode. With a lower
    scale the law amplifies noise by the cube of the ratio.
    """
    jacobian, _ = Dynamics(grid).jacobians(flat_start(grid), grid.setpoints)
    return min(max(1e6, float(f"{abs(jacobian.diagonal()).max() / 10:.0e}")), LARGEST)


@functools.lru_cache(maxsize=2)
def _observable_jacobian(topology: Microgrid, assumptions: bool) -> ca.Function:
    """Build the function (x, p) -> ∂g/∂x."""
    x, _, p = symbols(topology)
    g, _, _ = lifting(topology, assumptions).maps(x, p)
    return ca.Function("slopes", [x, p], [ca.jacobian(g, x)])

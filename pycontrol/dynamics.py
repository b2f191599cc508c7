"""The nonlinear model in numbers: derivatives, Jacobians and trajectories."""

import functools
import warnings

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, sparse

from pycontrol.equations import expressions, symbols
from pycontrol.errors import DesignError
from pycontrol.evaluator import Evaluator
from pycontrol.network import Array, Microgrid


@functools.lru_cache(maxsize=16)
def _functions(topology: Microgrid, assumptions: bool) -> tuple[ca.Function, ...]:
    x, u, p = symbols(topology)
    model = expressions(topology, x, u, p, assumptions=assumptions)
    f = ca.densify(model.derivative)
    return (
        ca.Function("derivative", [x, u, p], [f]),
        ca.Function("jacobians", [x, u, p], [ca.jacobian(f, x), ca.jacobian(f, u)]),
        ca.Function("outputs", [x, p], [model.frequency, model.bus_voltage]),
    )


class Dynamics:
    """dx/dt = f(x, u), with `x` in the order of `microgrid.state_names` and setpoints `u`.

    With `assumptions`, f is the paper's approximation: small angles, and ω ≈ ωn in the circuit.
    """

    def __init__(self, microgrid: Microgrid, *, assumptions: bool = False) -> None:
        self.microgrid = microgrid
        self._p = np.array(list(microgrid.parameters().values()))
        functions = _functions(microgrid.topology, assumptions)
        self._derivative, self._jacobians, self._outputs = map(Evaluator, functions)

    def derivative(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return f(x, u)."""
        return self._derivative(x, u, self._p)[0]

    def jacobians(self, x: ArrayLike, u: ArrayLike) -> tuple[sparse.csc_array, sparse.csc_array]:
        """Return ∂f/∂x and ∂f/∂u as sparse matrices."""
        by_state, by_setpoint = self._jacobians.matrices(x, u, self._p)
        return by_state, by_setpoint

    def outputs(self, x: ArrayLike) -> tuple[Array, Array]:
        """Return each inverter's frequency in Hz, and each bus's voltage magnitude."""
        frequency, bus_voltage = self._outputs(x, self._p)
        return frequency, bus_voltage

    def simulate(
        self, x0: ArrayLike, u: ArrayLike, times: ArrayLike, *, tolerance: float = 1e-9
    ) -> Array:
        """Integrate with SciPy's LSODA from `x0` at `times[0]`. Returns a row for each time."""
        with warnings.catch_warnings():
            warnings.simplefilter("error", integrate.ODEintWarning)
            try:
                return np.asarray(
                    integrate.odeint(
                        lambda x, _: self.derivative(x, u),
                        x0,
                        times,
                        Dfun=lambda x, _: self.jacobians(x, u)[0].toarray(),
                        rtol=tolerance,
                        atol=tolerance * self.microgrid.state_bases,
                        mxstep=100_000,
                    )
                )
            except integrate.ODEintWarning as failure:
                raise DesignError(
                    f"the Python model could not be integrated; is the network unstable? {failure}"
                ) from None

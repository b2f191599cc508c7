"""The nonlinear model in numbers: derivatives, Jacobians and trajectories."""

import functools
import warnings
from collections.abc import Mapping

import casadi as ca
import numpy as np
import scipy  # loads scipy.integrate at its first use
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pycontrol.errors import DesignError
from pycontrol.model.equations import expressions, symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array, Microgrid


@functools.lru_cache(maxsize=16)
def _functions(topology: Microgrid, assumptions: bool) -> tuple[ca.Function, ...]:
    x, u, p = symbols(topology)
    model = expressions(topology, x, u, p, assumptions=assumptions)
    f = ca.densify(model.derivative)
    return (
        ca.Function("derivative", [x, u, p], [f]),
        ca.Function("jacobians", [x, u, p], [ca.jacobian(f, x), ca.jacobian(f, u)]),
        ca.Function("outputs", [x, u, p], [model.outputs]),
        ca.Function("phasors", [x, p], [model.bus_voltages, model.sides]),
    )


@functools.lru_cache(maxsize=16)
def _output_jacobian(topology: Microgrid, assumptions: bool) -> ca.Function:
    x, u, p = symbols(topology)
    outputs = expressions(topology, x, u, p, assumptions=assumptions).outputs
    return ca.Function("output_jacobian", [x, u, p], [ca.jacobian(outputs, ca.vertcat(x, u))])


class Dynamics:
    """The nonlinear model dx/dt = f(x, u) of a network, in SI units.

    In all methods, `x` has the n states in the order of `microgrid.state_names`, and `u` has the m
    setpoints in the order of `microgrid.setpoint_names`.

    Parameters
    ----------
    microgrid
        The network.
    assumptions
        Whether to use the paper's approximation: small angles, and ω ≈ ωn in the circuit.
    """

    def __init__(self, microgrid: Microgrid, *, assumptions: bool = False) -> None:
        self.microgrid, self._assumptions = microgrid, assumptions
        self._p = microgrid.numbers()
        self._setpoints = microgrid.setpoints
        functions = _functions(microgrid.topology, assumptions)
        self._derivative, self._jacobians, self._outputs, self._phasors = map(Evaluator, functions)

    def update(self, values: Mapping[str, float]) -> None:
        """Change some of `microgrid.parameters()` for this model, as a run changes its inputs."""
        for name, value in values.items():
            self._p[self._places[name]] = value
            if name in self.microgrid.setpoint_names:
                self._setpoints[self.microgrid.setpoint_names.index(name)] = value

    @functools.cached_property
    def _places(self) -> Mapping[str, int]:
        return {name: k for k, name in enumerate(self.microgrid.parameters())}

    def derivative(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return f(x, u), of shape (n,)."""
        return self._derivative(x, u, self._p)[0]

    def jacobians(self, x: ArrayLike, u: ArrayLike) -> tuple[sparse.csc_array, sparse.csc_array]:
        """Return ∂f/∂x and ∂f/∂u, as sparse matrices of shapes (n, n) and (n, m)."""
        by_state, by_setpoint = self._jacobians.matrices(x, u, self._p)
        return by_state, by_setpoint

    def observe(self, x: ArrayLike, u: ArrayLike | None = None) -> Array:
        """Return the outputs, in the order of `microgrid.output_units`."""
        return self._outputs(x, self._setpoints if u is None else u, self._p)[0]

    def output_jacobian(self, x: ArrayLike, u: ArrayLike) -> sparse.csc_array:
        """Return the derivative of the outputs by [x; u], as a sparse matrix."""
        function = _output_jacobian(self.microgrid.topology, self._assumptions)
        return Evaluator(function).matrices(x, u, self._p)[0]

    def outputs(self, x: ArrayLike, u: ArrayLike | None = None) -> tuple[Array, Array]:
        """Return each controlled source's frequency in Hz, and each bus's voltage magnitude."""
        values, grid = self.observe(x, u), self.microgrid
        named = dict(zip(grid.output_units, values, strict=True))
        frequencies = [named[name] for name in grid.source_signals("frequency")]
        return np.array(frequencies), values[-len(grid.buses) :]

    def phasors(self, x: ArrayLike) -> NDArray[np.complex128]:
        """Return each bus's voltage in the common frame, as vD + j vQ."""
        vD, vQ = self._phasors(x, self._p)[0].reshape(2, -1)
        return np.asarray(vD + 1j * vQ)

    def sides(self, x: ArrayLike, part: str) -> tuple[complex, complex]:
        """Return the voltages on both sides of a part's breaker, referred to one level."""
        table = self._phasors(x, self._p)[1].reshape(4, -1)
        aD, aQ, bD, bQ = table[:, list(self.microgrid.parts).index(part)]
        return complex(aD, aQ), complex(bD, bQ)

    def simulate(
        self, x0: ArrayLike, u: ArrayLike, times: ArrayLike, *, tolerance: float = 1e-9
    ) -> Array:
        """Integrate the model with SciPy's LSODA.

        Parameters
        ----------
        x0
            The state at `times[0]`, of shape (n,).
        u
            The constant setpoints, of shape (m,).
        times
            The times of the result, in s.
        tolerance
            The relative tolerance, and the absolute one in per unit.

        Returns
        -------
        numpy.ndarray
            The states, of shape (len(times), n).

        Raises
        ------
        DesignError
            If the integration fails, as it can for an unstable network.
        """
        with warnings.catch_warnings():
            warnings.simplefilter("error", scipy.integrate.ODEintWarning)
            try:
                return np.asarray(
                    scipy.integrate.odeint(
                        lambda x, _: self.derivative(x, u),
                        x0,
                        times,
                        Dfun=lambda x, _: self.jacobians(x, u)[0].toarray(),
                        rtol=tolerance,
                        atol=tolerance * self.microgrid.state_bases,
                        mxstep=100_000,
                    )
                )
            except scipy.integrate.ODEintWarning as failure:
                raise DesignError(
                    f"the Python model could not be integrated; is the network unstable? {failure}"
                ) from None

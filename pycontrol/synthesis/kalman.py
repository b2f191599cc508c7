"""The steady-state Kalman filter of an island, at the operating point where a law holds it.

    x̂ ← (I − M C) (Φ x̂ + Γ ũ) + M ỹ

Φ and Γ step the small-signal model, in per unit. Model errors enter as process noise on the
setpoints, the loads and the angles. A delay of the measurements is modelled as a delay of the
setpoints, so x̂ estimates the state at the time of the measurements.
"""

import dataclasses
import functools
from collections.abc import Collection

import casadi as ca
import numpy as np
from scipy import linalg

from pycontrol.analysis.small_signal import linearize
from pycontrol.analysis.steady_state import OperatingPoint
from pycontrol.errors import DesignError
from pycontrol.model.equations import expressions, symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array, Microgrid
from pycontrol.synthesis.riccati import solve_discrete_riccati

_NOISE_FLOOR = 1e-4  # per unit: the smallest standard deviation that is assumed of a sensor
# Process noise: standard deviations in per unit, over the time `_SPAN`
_SETPOINT_NOISE, _LOAD_NOISE, _ANGLE_NOISE = 1e-3, 2e-3, 1e-4
_SPAN = 1e-3  # s
_CORRECTION = 0.01  # per unit: the typical size of a secondary controller's correction
# The (2, 3) Padé approximation of a unit delay, in state space. Its steady state is (u, 0, 0).
_PADE_A = np.array([[0.0, 1, 0], [0, 0, 1], [-60, -36, -9]])
_PADE_B = np.array([0, 0, 60])
_PADE_C = np.array([1, -0.4, 0.05])


@dataclasses.dataclass(frozen=True, eq=False)
class KalmanFilter:
    """The next estimate is `matrix` @ [x̂; ũ; ỹ], and the first is `start` @ ỹ.

    x̂ is the states `microgrid.free`, and then those of the delay. ũ is the last setpoints, and ỹ
    the states at the indices `measured_states`. All are deviations from `point`, in per unit.
    """

    microgrid: Microgrid
    point: OperatingPoint
    measured_states: tuple[int, ...]
    matrix: Array
    start: Array


def kalman_filter(
    grid: Microgrid,
    point: OperatingPoint,
    measured: Collection[str],
    *,
    step: float,
    delay: float = 0.0,
    noise: float = 0.0,
    samples: float = 1.0,
) -> KalmanFilter:
    """Design the filter for sensors with the standard deviation `noise`, in per unit.

    Each step takes the mean of so many `samples`.
    """
    A, B = _delayed(*linearize(grid, point), delay if delay > 0.01 * step else 0.0)
    (n, count), states = B.shape, list(grid.states.values())
    loads = _load_jacobian(grid, point)
    inputs = np.hstack([B, np.pad(loads, [(0, n - len(loads)), (0, 0)])])
    deviations = np.append(np.full(count, _SETPOINT_NOISE), np.full(loads.shape[1], _LOAD_NOISE))
    measured_states = tuple(k for k in grid.free if grid.state_names[k] in measured)
    C = np.eye(n)[np.searchsorted(grid.free, measured_states)]
    R = (
        np.diag(
            np.where(np.isin(measured_states, grid.sensed), max(noise, _NOISE_FLOOR), _NOISE_FLOOR)
            ** 2
        )
        / samples
    )

    def gain(covariance: Array) -> Array:
        return np.asarray(linalg.solve(C @ covariance @ C.T + R, C @ covariance).T)

    Phi, dc_gain = linalg.expm(A * step), -np.linalg.solve(A, inputs)
    Gamma = dc_gain - Phi @ dc_gain
    # An angle drifts when a droop is not what the case says.
    drift = (
        Phi[:, [j for j, k in enumerate(grid.free) if states[k].frame == "angle"]] * _ANGLE_NOISE
    )
    Q = (Gamma * deviations**2) @ Gamma.T * _SPAN / step + drift @ drift.T * step / _SPAN
    with np.errstate(all="ignore"):
        P = solve_discrete_riccati(Phi.T, C.T @ np.linalg.solve(R, C), Q)
    if np.isfinite(P).all():
        M = gain(P)
        I_MC = np.eye(n) - M @ C
        matrix = np.hstack([I_MC @ Phi, I_MC @ Gamma[:, :count], M])
        if abs(linalg.eigvals(matrix[:, :n])).max() < 1:
            # The first estimate is the most likely steady state, for unknown setpoints and loads.
            deviations[:count] = _CORRECTION
            return KalmanFilter(
                grid, point, measured_states, matrix, gain((dc_gain * deviations**2) @ dc_gain.T)
            )
    raise DesignError(
        "no Kalman filter can follow this network from what is measured: it has an unstable mode "
        'that they do not show. Add "*.P" and "*.Q" to controller.measure.'
    )


def _delayed(A: Array, B: Array, delay: float) -> tuple[Array, Array]:
    if not delay:
        return A, B
    a, b, c = (np.kron(np.eye(B.shape[1]), part) for part in (_PADE_A, _PADE_B, _PADE_C))
    joined = linalg.block_diag(A, a / delay)
    joined[: len(A), len(A) :] = B @ c
    return joined, np.vstack([0 * B, b.T / delay])


def _load_jacobian(grid: Microgrid, point: OperatingPoint) -> Array:
    """Return the per-unit Jacobian of dx/dt by relative changes of the shunt parts' inputs."""
    names = [f"{p.name}.{k}" for p in grid.components if p.role == "shunt" for k in p.changeable()]
    columns = [k for k, name in enumerate(grid.parameters()) if name in names]
    numbers = grid.numbers()
    (jacobian,) = Evaluator(_parameter_jacobian(grid.topology)).matrices(point.x, point.u, numbers)
    jacobian = jacobian[:, columns].toarray() * numbers[columns] / grid.state_bases[:, None]
    return np.asarray(jacobian[grid.free])


@functools.lru_cache(maxsize=16)
def _parameter_jacobian(topology: Microgrid) -> ca.Function:
    x, u, p = symbols(topology)
    f = expressions(topology, x, u, p, assumptions=False).derivative
    return ca.Function("slopes", [x, u, p], [ca.jacobian(f, p)])

"""The steady-state Kalman filter of an island, at the operating point where a law holds it.

    x̂ ← (I − M C) (Φ x̂ + Γ ũ) + M ỹ

Φ and Γ step the small-signal model, in per unit. What it does not know enters as noise on the
setpoints, the loads and the angles. Late measurements are those of a plant whose setpoints are
late, so the model has that delay, and x̂ is as old as they are.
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
from pycontrol.synthesis.riccati import doubled

# Standard deviations in per unit: of the best sensor, and over `_SPAN` of the others
_FLOOR, _SETPOINT, _LOAD, _ANGLE = 1e-4, 1e-3, 2e-3, 1e-4
_SPAN = 1e-3  # s
_CORRECTION = 0.01  # per unit: about how far droop leaves a setpoint from where a law takes it
# Padé's approximation of a unit delay, of the degrees 2 and 3. At rest its state is (u, 0, 0).
_PADE = np.array([[0.0, 1, 0], [0, 0, 1], [-60, -36, -9]]), [0, 0, 60], [1, -0.4, 0.05]


@dataclasses.dataclass(frozen=True, eq=False)
class KalmanFilter:
    """The next estimate is `matrix` @ [x̂; ũ; ỹ], and the first is `start` @ ỹ.

    x̂ is the states `microgrid.free`, and then those of the delay. ũ is the last setpoints, and ỹ
    the states at the places `seen`. All are per-unit distances from `point`.
    """

    microgrid: Microgrid
    point: OperatingPoint
    seen: tuple[int, ...]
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
    loads = _load_slopes(grid, point)
    inputs = np.hstack([B, np.pad(loads, [(0, n - len(loads)), (0, 0)])])
    sizes = np.append(np.full(count, _SETPOINT), np.full(loads.shape[1], _LOAD))
    seen = tuple(k for k in grid.free if grid.state_names[k] in measured)
    C = np.eye(n)[np.searchsorted(grid.free, seen)]
    R = np.diag(np.where(np.isin(seen, grid.sensed), max(noise, _FLOOR), _FLOOR) ** 2) / samples

    def gain(covariance: Array) -> Array:
        return np.asarray(linalg.solve(C @ covariance @ C.T + R, C @ covariance).T)

    Phi, at_rest = linalg.expm(A * step), -np.linalg.solve(A, inputs)
    Gamma = at_rest - Phi @ at_rest
    # An angle drifts when a droop is not what the case says.
    drift = Phi[:, [j for j, k in enumerate(grid.free) if states[k].frame == "angle"]] * _ANGLE
    Q = (Gamma * sizes**2) @ Gamma.T * _SPAN / step + drift @ drift.T * step / _SPAN
    with np.errstate(all="ignore"):
        P = doubled(Phi.T, C.T @ np.linalg.solve(R, C), Q)
    if np.isfinite(P).all():
        M = gain(P)
        forgetting = np.eye(n) - M @ C
        matrix = np.hstack([forgetting @ Phi, forgetting @ Gamma[:, :count], M])
        if abs(linalg.eigvals(matrix[:, :n])).max() < 1:
            # The first estimate is the likeliest rest, under other setpoints and loads.
            sizes[:count] = _CORRECTION
            return KalmanFilter(grid, point, seen, matrix, gain((at_rest * sizes**2) @ at_rest.T))
    raise DesignError(
        "no Kalman filter can follow this network from what is measured: it has an unstable mode "
        'that they do not show. Add "*.P" and "*.Q" to controller.measure.'
    )


def _delayed(A: Array, B: Array, delay: float) -> tuple[Array, Array]:
    if not delay:
        return A, B
    a, b, c = (np.kron(np.eye(B.shape[1]), part) for part in _PADE)
    joined = linalg.block_diag(A, a / delay)
    joined[: len(A), len(A) :] = B @ c
    return joined, np.vstack([0 * B, b.T / delay])


def _load_slopes(grid: Microgrid, point: OperatingPoint) -> Array:
    """The slopes of the derivatives by each share of a value that a shunt part can change."""
    names = [f"{p.name}.{k}" for p in grid.components if p.role == "shunt" for k in p.changeable()]
    columns = [k for k, name in enumerate(grid.parameters()) if name in names]
    numbers = grid.numbers()
    (slopes,) = Evaluator(_by_numbers(grid.topology)).matrices(point.x, point.u, numbers)
    slopes = slopes[:, columns].toarray() * numbers[columns] / grid.state_bases[:, None]
    return np.asarray(slopes[grid.free])


@functools.lru_cache(maxsize=16)
def _by_numbers(topology: Microgrid) -> ca.Function:
    x, u, p = symbols(topology)
    f = expressions(topology, x, u, p, assumptions=False).derivative
    return ca.Function("slopes", [x, u, p], [ca.jacobian(f, p)])

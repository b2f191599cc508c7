"""LQI on a model that was fitted to data.

It works on increments, Δz[k] = z[k] − z[k−1], so that it needs no operating point:

    Δu[k] = −K [Δz[k]; e[k]]       minimises  Σ q_integral e² + q (Δy / step)² + r (Δu / step)²

Summed up, that is u = −K [z; Σ e]: the LQI, with the meaning that its weights have for the other
kinds. The observables are delays of what is measured, so it needs no observer. Where the channel
is late, the model predicts the present from the increments that are still under way.

A model that was fitted to noise-free data has high gains on the measurements, which can cost the
loop its margins. The law then `predicts` the outputs in z from the setpoints, and measures only e.
"""

import functools
import math
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from pycontrol.controllers.kind import ControllerKind
from pycontrol.controllers.lqi import diagonal
from pycontrol.controllers.selection import Task
from pycontrol.controllers.tuning import Design, Weights
from pycontrol.errors import DesignError
from pycontrol.identification.model import Complex, FittedModel, delay_line
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import SHARING, Objectives, measured_names
from pycontrol.synthesis.law import Law, LawSymbols, column, common_constants, limited, split
from pycontrol.synthesis.sensors import noise_bases

_MAX_SENSITIVITY = 2.0  # peak, with the loop opened at the setpoints
_MAX_COMPLEMENTARY_SENSITIVITY = 1.4
_NOISE_GAIN = 0.25  # the share of the sensors' noise that may reach a voltage
_FREQUENCY_COST = 10.0  # times the weight on a voltage setpoint
_MAX_DELAY_LOOP_GAIN = 0.6  # the loop gain around one more step of delay, which is stable below 1
_LOSS_MARGIN = 3.0  # times the mean age of a sample
_MAX_PENDING = 300  # increments under way
_STEPS_PER_DECADE = 3  # values of q_integral in a decade
_MIN_Q_INTEGRAL = 1e-3
_MAX_Q_INTEGRAL = 10.0  # is divided by the step squared
_FREQUENCIES = 200
_RESIDUAL = 1e-6


def design_identified(task: Task) -> Design:
    """Take the largest `q_integral` whose loop on the model keeps its margins."""
    problem, given = _Problem(task), task.tuning.q_integral
    if given is None:
        ends = _MIN_Q_INTEGRAL, _MAX_Q_INTEGRAL / task.step**2
        exponents = range(*(round(_STEPS_PER_DECADE * math.log10(end)) for end in ends))
        weights = [float(f"{10 ** (exponent / _STEPS_PER_DECADE):.1g}") for exponent in exponents]
        low, high = 0, len(weights)
        while high - low > 1:
            middle = (low + high) // 2
            if problem.is_feasible(weights[middle]):
                low = middle
            else:
                high = middle
        given = weights[low]
    gain, residual = problem.solve(given)
    chosen: dict[str, Weights] = {"q_integral": given}
    if task.tuning.shares_voltage:
        chosen["k_sharing"] = problem.sharing
    law = problem.law(gain, predicts=not problem.is_robust(gain, predicts=False))
    return task.checked(Design(law, chosen, None, gain, residual))


class _Problem:
    """The model with its errors, [Δz; e], and the loops that a gain closes around it."""

    def __init__(self, task: Task) -> None:
        tuning, count = task.tuning, len(task.grid.setpoint_names)
        self._task, self._lags = task, round(task.delay / task.step)
        if task.delay / task.step > (most := max(_MAX_PENDING // count, 10)) + 1e-6:
            raise DesignError(
                f"identified-lqi predicts over a delay of up to {most} steps. Lengthen "
                f"simulation.step to {task.delay / most:.2g} s or more."
            )
        self._model = model = task.model()
        self.sharing = tuning.k_sharing or SHARING
        (A, B), p = model.matrices, len(model.outputs)
        self._by_y, self._by_u = _error_jacobians(task.grid, tuning.objectives, model, self.sharing)
        self._A = np.block([[A, np.zeros((len(A), count))], [self._by_y @ A[:p], np.eye(count)]])
        self._B = np.vstack([B, self._by_y @ B[:p] + self._by_u])
        self._r = diagonal("r", tuning.r, count)
        if np.ndim(tuning.r) == 0:
            self._r[len(task.grid.controlled) :] *= _FREQUENCY_COST
        self._q = np.pad(diagonal("q", tuning.q or 0.0, p), (0, len(A) - p))
        self._angles = np.geomspace(
            1e-2 * math.sqrt(_MIN_Q_INTEGRAL) * task.step, np.pi, _FREQUENCIES
        )
        self._z: Complex = np.exp(1j * self._angles)
        self._response = model.response(self._z)
        self._require_controllability()

    def _require_controllability(self) -> None:
        dc_gain = self._by_y @ self._response[0].real + self._by_u
        sizes = np.linalg.svd(dc_gain / abs(dc_gain).max(axis=1, keepdims=True), compute_uv=False)
        if not sizes[-1] > 1e-6 * sizes[0]:
            raise DesignError(
                "by the fitted model, the setpoints cannot move the voltages apart from each "
                'other. Check that each source has its own, or use voltage = "shared".'
            )

    def solve(self, q_integral: Weights) -> tuple[Array, float]:
        """Return the gain on [Δz; e; the increments under way, newest first], and its residual."""
        A, B, r = self._A, self._B, np.diag(self._r)
        weights = diagonal("q_integral", q_integral, len(r)) * self._task.step**2
        Q = np.diag(np.append(self._q, weights))
        P = _riccati(A, B, Q, r)
        K = np.linalg.solve(r + B.T @ P @ B, B.T @ P @ A)
        residual = float(np.linalg.norm(A.T @ P @ (A - B @ K) + Q - P) / np.linalg.norm(P))
        if not residual < _RESIDUAL:
            raise DesignError(
                "the Riccati equation of the fitted model has no solution with these weights."
            )
        pending = []
        for _ in range(self._lags):
            pending.append(K @ B)
            K = K @ A
        # The law's errors already include the setpoints that are still delayed.
        known = K[:, -len(r) :] @ self._by_u
        return np.hstack([K, *(each - known for each in pending)]), residual

    def is_feasible(self, q_integral: float) -> bool:
        """Tell whether this weight gives a robust loop, with measured or predicted outputs."""
        try:
            gain, _ = self.solve(q_integral)
        except (DesignError, np.linalg.LinAlgError):
            return False
        return self.is_robust(gain, predicts=False) or self.is_robust(gain, predicts=True)

    def is_robust(self, gain: Array, *, predicts: bool) -> bool:
        """Check the sensitivity peaks, the delay margin and the noise gain of the loop."""
        model, count, z, task = self._model, len(gain), self._z[:, None, None], self._task
        edges = model.size + count * np.arange(self._lags + 1)
        on_z, on_e, *pending = np.split(gain, edges, axis=1)
        by_y, by_u = model.by_signal(on_z, self._z)
        if predicts:
            by_y, by_u = 0 * by_y, by_u + by_y @ self._response
        late, change, unit = z**-self._lags, 1 - 1 / z, np.eye(count)
        own = sum((each * z ** -(k + 1) for k, each in enumerate(pending)), unit + by_u * late)
        control = np.linalg.solve(
            own * change + on_e @ self._by_u / z, by_y * change + on_e @ self._by_y
        )
        sensitivity = np.linalg.inv(unit + control @ self._response * late)
        m = len(task.grid.controlled)
        # Volts and hertz have no common scale, so each kind of setpoint is judged by itself.
        peaks = [
            max(_peak(each[:, k : k + m, k : k + m]) for k in range(0, count, m))
            for each in (sensitivity, unit - sensitivity)
        ]
        voltages = list(map(model.outputs.index, task.grid.source_signals("voltage")))
        scales = noise_bases(task.grid, model.outputs) / model.bases[: len(model.outputs)]
        noise = (self._response @ sensitivity @ control)[:, voltages] * scales
        variance = np.trapezoid((abs(noise) ** 2).sum(axis=2), self._angles, axis=0).max() / np.pi
        # A lost sample leaves the last one in its place, which is a delay too.
        older = 1 + _LOSS_MARGIN * task.loss / (1 - task.loss)
        delay_loop_gain = np.abs(np.linalg.eigvals((unit - sensitivity) * (1 - z**-older))).max()
        return (
            all(np.less_equal(peaks, (_MAX_SENSITIVITY, _MAX_COMPLEMENTARY_SENSITIVITY)))
            and delay_loop_gain < _MAX_DELAY_LOOP_GAIN
            and not (task.noisy and variance > _NOISE_GAIN**2)
        )

    def law(self, gain: Array, *, predicts: bool) -> Law:
        grid, model, objectives = self._task.grid, self._model, self._task.tuning.objectives
        shape = model.outputs, model.order, self._lags, predicts
        features, update = _functions(grid.topology, objectives, *shape)
        on_z, on_u = np.split(model.theta, [model.size], axis=1)
        matrices = (delay_line(model.pole, model.order).T.ravel(), on_u.T.ravel())
        constants = np.concatenate([common_constants(grid, self.sharing), model.bases, *matrices])
        handover = np.ones(len(gain))
        if predicts:
            gain = np.vstack([gain, np.pad(on_z, [(0, 0), (0, gain.shape[1] - model.size)])])
        return Law(
            grid, features, gain, update, constants, objectives=objectives, handover=handover
        )


def _peak(response: NDArray[Any]) -> float:
    return float(np.linalg.norm(response, 2, axis=(1, 2)).max())


def _riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Solve the discrete-time Riccati equation by doubling, which is far faster than SciPy here."""
    G, H = B @ np.linalg.solve(R, B.T), Q
    with np.errstate(all="ignore"):
        for _ in range(40):
            both = np.linalg.solve(np.eye(len(A)) + G @ H, np.hstack([A, G]))
            change = A.T @ H @ both[:, : len(A)]
            A, G, H = A @ both[:, : len(A)], G + A @ both[:, len(A) :] @ A.T, H + change
            if not np.linalg.norm(change) > 1e-12 * np.linalg.norm(H):
                break
            A[abs(A) < 1e-100] = 0.0  # subnormal numbers are very slow
    return np.asarray((H + H.T) / 2)


def _error_jacobians(
    grid: Microgrid, objectives: Objectives, model: FittedModel, sharing: float
) -> tuple[Array, Array]:
    """Return the Jacobians of the errors by the model's outputs and inputs, in its units."""
    s, p = LawSymbols(grid, objectives), len(model.outputs)
    u = ca.SX.sym("u", len(model.inputs))
    both = column(_outputs(s, grid, model.outputs), u)
    jacobian = ca.substitute(
        ca.jacobian(s.errors(u), both),
        column(*s.constants.values()),
        ca.DM(common_constants(grid, sharing)),
    )
    scaled = np.array(ca.evalf(jacobian)) * model.bases / model.bases[p:, None]
    return scaled[:, :p], scaled[:, p:]


def _outputs(s: LawSymbols, grid: Microgrid, outputs: tuple[str, ...]) -> ca.SX:
    return s.inputs[[measured_names(grid).index(name) for name in outputs]]


@functools.lru_cache(maxsize=16)
def _functions(
    topology: Microgrid,
    objectives: Objectives,
    outputs: tuple[str, ...],
    order: int,
    lags: int,
    predicts: bool,
) -> tuple[ca.Function, ca.Function]:
    """Build the law's two stages.

    The memory starts with the setpoint corrections, which act as the integrators. It also holds the
    last outputs, or if the law `predicts`, their next increments without the direct term in u.
    """
    p, count = len(outputs), len(topology.setpoint_names)
    sizes = [1, p, count * (lags + 1), (p + count) * (order - 1)]
    constants = {"bases": p + count, "line": order**2, "direct": p * count}
    s = LawSymbols(topology, objectives, extra=sum(sizes), **constants)
    c, (has_begun, kept, increments, older) = s.constants, split(s.own, sizes)
    y_bases, u_bases = split(c["bases"], [p, count])
    y, u = _outputs(s, topology, outputs) / y_bases, c["rest"] + s.integral
    pending, arrived = split(increments, [count * lags, count])
    predicted = kept + ca.reshape(c["direct"], p, count) @ arrived
    observables = column(predicted if predicts else has_begun * (y - kept), arrived, older)
    features = column(observables, s.errors(u) / u_bases, pending)

    z, step = ca.SX.sym("z", features.numel()), ca.SX.sym("step")
    product, expected = ca.SX.sym("y", count), ca.SX.sym("expected", p if predicts else 0)
    following = limited(u - product * u_bases, c["rest"], s.limits)
    line = ca.tril(ca.reshape(c["line"], order, order))[1:, :]
    stages = ca.reshape(z[: observables.numel()], p + count, order) @ line.T
    later = [expected if predicts else y, (following - u) / u_bases, pending, ca.vec(stages)]
    shared = [s.inputs, column(s.integral, s.own), column(*c.values())]
    results = [column(following), column(following - c["rest"], 1, *later)]
    return (
        ca.Function("features", shared, [features]),
        ca.Function("update", [*shared, z, column(product, expected), step], results),
    )


IDENTIFIED_LQI = ControllerKind("identified-lqi", design_identified, needs_network=False)

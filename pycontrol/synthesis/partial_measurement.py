"""Laws that use only some of the measurements, and estimate the others."""

import dataclasses
import functools

import casadi as ca
import numpy as np

from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import measured_names
from pycontrol.synthesis.kalman import KalmanFilter
from pycontrol.synthesis.law import Law, arguments, column, split

_UNIT = 0.01  # per unit; this scale of the memory keeps the loop check's perturbations small


def observed_law(law: Law, kalman: KalmanFilter) -> Law:
    """Run a full-state law on a Kalman filter's estimate. It still integrates measured errors.

    The filter and the gain share one matrix product, so the features are those of the previous
    estimate. Their Jacobian extrapolates them to the new one, which is exact for the linear part.
    """
    grid, point = kalman.microgrid, kalman.point
    size, free, bases = len(kalman.matrix), grid.free, grid.state_bases * _UNIT
    filtering = np.hstack([kalman.matrix, kalman.start])
    estimate_change = (filtering - np.eye(*filtering.shape))[: len(free)] * bases[free, None]
    gain = np.block(
        [
            [law.gain, _equivalent_gain(law, point.x)[:, free] @ estimate_change],
            [np.zeros((size, law.gain.shape[1])), filtering],
        ]
    )
    features, update = _observed(
        law.features, law.update, law.gain.shape[1], grid.topology, kalman.measured_states, size
    )
    constants = [law.constants, point.x, bases, point.u, grid.setpoints * _UNIT]
    return dataclasses.replace(
        law, features=features, gain=gain, update=update, constants=np.concatenate(constants)
    )


def _equivalent_gain(law: Law, x: Array) -> Array:
    """Return the change of y that has the same effect on the setpoints as each state."""
    inputs = np.ones(law.features.numel_in(0))
    inputs[: len(x)] = x
    shared = inputs, np.zeros(law.memory_size), law.constants
    by_x, by_product = map(Evaluator, _jacobians(law.features, law.update))
    (z,) = Evaluator(law.features)(*shared)
    z_x = by_x.matrices(*shared)[0][:, : len(x)]
    u_z, u_y = by_product.matrices(*shared, z, np.zeros(len(law.gain)), 1.0)
    direct = np.linalg.pinv(u_y.toarray()) @ (u_z @ z_x)
    return np.asarray(law.gain @ z_x[: law.gain.shape[1]] + direct)


@functools.lru_cache(maxsize=16)
def _jacobians(features: ca.Function, update: ca.Function) -> tuple[ca.Function, ca.Function]:
    given = arguments(update)
    z, u = features(*given[:3]), update(*given)[0]
    return (
        ca.Function("by_inputs", given[:3], [ca.jacobian(z, given[0])]),
        ca.Function("by_product", given, [ca.jacobian(u, given[3]), ca.jacobian(u, given[4])]),
    )


@functools.lru_cache(maxsize=16)
def _observed(
    features: ca.Function,
    update: ca.Function,
    columns: int,
    topology: Microgrid,
    measured_states: tuple[int, ...],
    size: int,
) -> tuple[ca.Function, ca.Function]:
    n, count, free = len(topology.states), len(topology.setpoint_names), topology.free
    inputs, memory, constants, z, y, step = arguments(update)
    estimate, last, has_begun = ca.SX.sym("x", size), ca.SX.sym("u", count), ca.SX.sym("begun")
    x0, bases = ca.SX.sym("rest", n), ca.SX.sym("bases", n)
    u0, bases_u = ca.SX.sym("rest", count), ca.SX.sym("bases", count)
    shared = [
        inputs,
        column(memory, estimate, last, has_begun),
        column(constants, x0, bases, u0, bases_u),
    ]
    x = ca.SX(x0)
    x[free] += bases[free] * estimate[: len(free)]
    tail_size = z.numel() - columns
    head, tail = split(features(column(x, inputs[n:]), memory, constants), [columns, tail_size])
    deviation = ((inputs[:n] - x0) / bases)[list(measured_states)]
    filtered = column(estimate, last, has_begun * deviation, (1 - has_begun) * deviation)

    unused, next_estimate = ca.SX.sym("z", filtered.numel()), ca.SX.sym("y", size)
    z_head, z_tail = split(z, [columns, tail_size])
    u, kept = update(inputs, memory, constants, z, y, step)
    return (
        ca.Function("features", shared, [column(head, filtered, tail)]),
        ca.Function(
            "update",
            [*shared, column(z_head, unused, z_tail), column(y, next_estimate), step],
            [u, column(kept, next_estimate, (u - u0) / bases_u, 1)],
        ),
    )


def droop_frequency_law(law: Law, numbers: list[int]) -> Law:
    """Take the frequencies of these sources from their droops: fset − mp (P − pset) / 2π."""
    grid = law.microgrid
    features, update = _by_droop(law.features, law.update, grid.topology, tuple(numbers))
    own = [(i.fset, i.mp / (2 * np.pi), i.pset or 0.0) for i in grid.controlled]
    constants = np.append(law.constants, np.array(own).T)
    return dataclasses.replace(law, features=features, update=update, constants=constants)


@functools.lru_cache(maxsize=16)
def _by_droop(
    features: ca.Function, update: ca.Function, topology: Microgrid, numbers: tuple[int, ...]
) -> tuple[ca.Function, ca.Function]:
    n, m = len(topology.states), len(topology.controlled)
    inputs, memory, constants, *others = arguments(update)
    correction, fset, droop, pset = (ca.SX.sym(k, m) for k in ("last", "fset", "droop", "pset"))
    frequency = fset + correction - droop * (inputs[topology.source_places("P")] - pset)
    completed = ca.SX(inputs)
    completed[[n + k for k in numbers]] = frequency[list(numbers)]
    u, kept = update(completed, memory, constants, *others)
    shared = [inputs, column(memory, correction), column(constants, fset, droop, pset)]
    return (
        ca.Function("features", shared, [features(completed, memory, constants)]),
        ca.Function("update", [*shared, *others], [u, column(kept, u[m:] - fset)]),
    )


def used_measurements(law: Law) -> list[str]:
    """Return the measurements on which a law's setpoints or its memory can depend."""
    columns = law.gain.shape[1]
    used = {k for out in (0, 1) for k in law.update.jac_sparsity(out, 3).get_col()}
    read = {k for out in (0, 1) for k in law.update.jac_sparsity(out, 0).get_col()}
    pairs = zip(*law.features.jac_sparsity(0, 0).get_triplet(), strict=True)
    read |= {k for feature, k in pairs if feature < columns or feature in used}
    return [name for k, name in enumerate(measured_names(law.microgrid)) if k in read]

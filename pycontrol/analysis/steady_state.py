"""Operating points: under droop alone, and with the objectives of secondary control met."""

import cmath
import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping

import casadi as ca
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import linalg

from pycontrol.components import Component
from pycontrol.errors import DesignError
from pycontrol.model.dynamics import Dynamics
from pycontrol.model.equations import part_functions
from pycontrol.model.islands import islands, islands_of, paralleled_machines, sharing_problems
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives, error_jacobian, objectives_of

_ITERATIONS = 60
_MAX_ANGLE_STEP = 0.3  # rad per iteration


@dataclasses.dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A steady state of a network, in SI units.

    Attributes
    ----------
    x
        The states, in the order of `Microgrid.state_names`.
    u
        The setpoints, in the order of `Microgrid.setpoint_names`.
    """

    x: Array
    u: Array


def droop_point(microgrid: Microgrid) -> OperatingPoint:
    """Find the operating point of a network under droop control alone.

    Parameters
    ----------
    microgrid
        The network. Each island is solved in the reference frame of its own first source. A source
        rests at its power limit if the others can take the rest. If they cannot, the limits are
        ignored, as current limits always are.

    Returns
    -------
    OperatingPoint
        The states `x`, and the network's own setpoints `u`, in SI units.

    Raises
    ------
    DesignError
        If the sources cannot carry the load at one common frequency.

    Examples
    --------
    >>> import pycontrol as pc
    >>> load = pc.Load("load1", "bus1", r=25.0)
    >>> grid = pc.Microgrid(inverters=[pc.Inverter("der1", "bus1")], loads=[load])
    >>> point = pc.droop_point(grid)
    >>> round(float(point.x[grid.places["der1.vod"]]))
    380
    """
    return _assemble(microgrid, None, Objectives())


def restored_point(
    microgrid: Microgrid, reference: ArrayLike | None = None, objectives: Objectives | None = None
) -> OperatingPoint:
    """Find the operating point at which secondary control has met its objectives.

    Sources that are disconnected, or connected to a main grid, stay under droop.

    Parameters
    ----------
    microgrid
        The network.
    reference
        The voltage reference in V: one value, or one for each controlled source. The default is
        each source's `vset`.
    objectives
        What is restored. The default is each source's voltage, and also the frequency if `fset` is
        among the network's setpoints.

    Returns
    -------
    OperatingPoint
        The states `x`, and the setpoints `u` that hold them, in SI units.

    Raises
    ------
    DesignError
        If no operating point meets the objectives.
    """
    grid = objectives.with_setpoints(microgrid) if objectives else microgrid
    names = [source.name for source in grid.controlled]
    references = dict(zip(names, grid.per_source(reference), strict=True))
    return _assemble(grid, references, objectives_of(grid, objectives))


def _assemble(
    grid: Microgrid, reference: Mapping[str, float] | None, objectives: Objectives
) -> OperatingPoint:
    """Solve each island, and combine the results with the states of the disconnected parts."""
    x = np.zeros(len(grid.states))
    u = dict(zip(grid.setpoint_names, grid.setpoints, strict=True))
    voltages, slips = dict.fromkeys(grid.buses, 0j), dict.fromkeys(grid.buses, 0.0)
    solved: set[str] = set()
    for island, point in _island_points(grid, reference, objectives):
        if island is grid:
            return point
        for part in map(grid.parts.__getitem__, island.parts):  # for states that the island lacks
            guess = part.guess(grid.site(part))
            x[[grid.places[f"{part.name}.{key}"] for key in guess]] = list(guess.values())
        x[[grid.places[name] for name in island.states]] = point.x
        u.update(zip(island.setpoint_names, point.u, strict=True))
        voltages.update(zip(island.buses, Dynamics(island).phasors(point.x), strict=True))
        slips.update(dict.fromkeys(island.buses, _slip(island.sources[0], island, point)))
        solved |= island.parts.keys()
    for part in grid.components:
        places = [grid.places[f"{part.name}.{key}"] for key in part.states]
        if part.needs_source and part.closed and not voltages[part.buses[0]]:
            part = dataclasses.replace(part, closed=False)
        if part.name not in solved:
            x[places] = _disconnected_state(
                grid, part, [voltages[b] for b in part.buses], slips[part.buses[0]]
            )
        if part.closed is not None:
            x[grid.places[part.breaker_contact]] = part.closed
    return OperatingPoint(x, np.array(list(u.values())))


def _island_points(
    grid: Microgrid, reference: Mapping[str, float] | None, objectives: Objectives
) -> Iterator[tuple[Microgrid, OperatingPoint]]:
    """Solve each island. Under droop, a source rests at its power limit if the others can help."""
    for k, island in enumerate(islands(grid)):
        target = None
        if reference and not island.is_on_grid:
            target = tuple(reference[source.name] for source in island.controlled)
        point = _solve_cached(island, island.whole, target, objectives)
        if target is None and any(beyond_limits(grid, island, point.x)):
            with_limits = islands_of(grid, lambda part: part.with_resting_limits())[k]
            with contextlib.suppress(DesignError):
                point = _solve_cached(with_limits, with_limits.whole, None, objectives)
                island = with_limits
        yield island, copy.deepcopy(point)


def beyond_limits(
    grid: Microgrid, solved: Microgrid, x: Array
) -> Iterator[tuple[str, float, float]]:
    """Yield the name, value and limit of each state in `x` that a limit in `grid` does not allow.

    `x` is a state of `solved`, which is `grid` or one of its islands.
    """
    for part in map(grid.parts.__getitem__, solved.parts):
        for key, (low, high) in part.ranges().items() if part.closed is not False else ():
            name = f"{part.name}.{key}"
            value, margin = float(x[solved.places[name]]), 1e-6 * solved.signals[name].base
            if not low - margin <= value <= high + margin:
                yield name, value, low if value < low else high


def _slip(source: Component, island: Microgrid, point: OperatingPoint) -> float:
    values = island.parameters() | dict(zip(island.setpoint_names, point.u, strict=True))
    values |= dict(zip(island.states, point.x, strict=True))
    own = [values[f"{source.name}.{key}"] for key in [*source.states, *source.parameters()]]
    return float(part_functions(source, False).terminals(own, 2 * math.pi * island.frequency)[0])


def _disconnected_state(grid: Microgrid, part: Component, v: list[complex], slip: float) -> Array:
    """Find the steady state of an open or de-energised part, at fixed terminal voltages.

    A state that has no steady value, such as the angle of an open grid, is left to drift.
    """
    site, states = grid.site(part), part.all_states()
    own, bases = part.idle_guess(site), part.bases(site)
    angle = cmath.phase(v[0]) if part.role != "stiff source" else 0.0
    x = np.array([angle if s.frame == "angle" else own.get(k, 0.0) for k, s in states.items()])
    scale = np.array([bases.get(key, 1.0) for key in states])
    if not len(x):
        return x
    symbol = ca.SX.sym("x", len(x))
    derivatives, _, _ = part_functions(part, False).derivatives(
        ca.vertcat(symbol, *part.parameters().values()),
        2 * math.pi * grid.frequency,
        slip,
        [axis for voltage in v for axis in (voltage.real, voltage.imag)],
    )
    newton = ca.Function("newton", [symbol], [derivatives, ca.jacobian(derivatives, symbol)])
    for _ in range(_ITERATIONS):
        residual, jacobian = (np.array(matrix) / scale[:, None] for matrix in newton(x))
        step = np.linalg.lstsq(jacobian * scale, -residual.ravel(), rcond=1e-12)[0]
        x += step * scale
        if abs(step).max() < 1e-12:
            break
    return x


def flat_start(grid: Microgrid) -> Array:
    """Return the initial guess: nominal slow states, and angles that follow the phase shifts."""
    root = grid.sources[0]
    lags = {part.buses: part.phase_shift() for part in grid.components if len(part.buses) == 2}
    angles = {root.buses[0]: root.phase_shift()}
    for near, far in nx.bfs_edges(grid.graph(), root.buses[0]):
        angles[far] = angles[near] - (lags[near, far] if (near, far) in lags else -lags[far, near])
    x = np.zeros(len(grid.states))
    for part in grid.components:
        own = dict(part.guess(grid.site(part)))
        if part.role != "stiff source":
            own |= {
                k: angles[part.buses[0]] for k, s in part.own_states().items() if s.frame == "angle"
            }
        x[[grid.places[f"{part.name}.{key}"] for key in own]] = list(own.values())
    return x


@functools.lru_cache(maxsize=8)
def _solve_cached(
    island: Microgrid, _whole: object, reference: tuple[float, ...] | None, objectives: Objectives
) -> OperatingPoint:
    """Cache `_solve`. `_whole` is in the key because equal islands can be of different networks."""
    if problem := next(sharing_problems(island), None):
        raise DesignError(f"the network has no operating point: {problem}")
    if reference and not objectives.shares_voltage and (names := paralleled_machines(island)):
        raise DesignError(
            f"{' and '.join(names)} are on one bus, so restoring each one's voltage does not "
            'decide how they share the reactive power. Use controller.voltage = "shared".'
        )
    stand_ins = [part.stand_in() for part in island.components]
    if stand_ins == list(island.components):
        return _solve(island, reference, objectives)
    point = _solve(island.holding(stand_ins), reference, objectives)
    for part in island.components:
        places = [island.places[f"{part.name}.{key}"] for key in part.states]
        state = part.from_stand_in(dict(zip(part.states, point.x[places].tolist(), strict=True)))
        point.x[places] = [state[key] for key in part.states]
    return OperatingPoint(_in_own_frame(island, point.x), point.u)


def _in_own_frame(island: Microgrid, x: Array) -> Array:
    """Turn the common frame so that the first source's angle is zero."""
    angle, x = x[island.places[island.sources[0].angle_state]], x.copy()
    for k, state in enumerate(island.states.values()):
        if state.frame == "angle":
            x[k] -= angle
        elif state.frame == "D":
            vector = complex(x[k], x[k + 1]) * cmath.rect(1.0, -angle)
            x[k : k + 2] = vector.real, vector.imag
    return x


def _solve(grid: Microgrid, reference: ArrayLike | None, objectives: Objectives) -> OperatingPoint:
    """Solve one island for y = [x; u] by Newton's method, solving the circuit before each step.

    Given the slow states, all other equations are linear. Solving those first makes this a power
    flow from a flat start. Plain Newton steps would upset each bus's current balance, which the
    virtual resistor turns into kilovolts, and can end at a wrong equilibrium.
    """
    dynamics, voltages = Dynamics(grid), grid.source_places("voltage")
    n, m = len(grid.states), len(grid.setpoint_names)
    target = np.concatenate([flat_start(grid), grid.setpoints])
    offset = np.zeros(m)  # of the residual of `constraints` at `target`
    restores_each = reference is not None and not objectives.shares_voltage
    constraints, exact = sparse.eye_array(n + m, format="csr")[n:], list(range(n, n + m))
    if reference is not None:
        constraints, exact = sparse.csr_array(-error_jacobian(grid, objectives)), []
        target[voltages], target[grid.source_places("Q")] = reference, 0.0
        if restores_each:
            exact = voltages
        if objectives.restores_frequency:
            deviation = dynamics.outputs(target[:n], target[n:])[0] - grid.frequency
            offset[len(voltages) :] = 2 * deviation.mean() - deviation
    base = np.concatenate([grid.state_bases, grid.setpoints])
    states = list(grid.states.values())
    angles = [k for k, state in enumerate(states) if state.frame == "angle"]
    circuit = [k for k, state in enumerate(states) if not state.slow]
    if restores_each:  # a setpoint belongs to the circuit if the voltage that it holds does
        circuit += [n + j for j, k in enumerate(voltages) if not states[k].slow]
    free = grid.free + list(range(n, n + m))

    def newton_step(y: Array, active: list[int]) -> Array:
        errors = constraints @ (y - target) + offset
        residual = np.concatenate([dynamics.derivative(y[:n], y[n:]), errors])
        jacobian = sparse.vstack([sparse.hstack(dynamics.jacobians(y[:n], y[n:])), constraints])
        scaled = (jacobian @ sparse.diags_array(base)).tocsr()[active][:, active]
        row_scale = 1 / abs(scaled).sum(axis=1)
        step = np.zeros(n + m)
        factors = linalg.splu((sparse.diags_array(row_scale) @ scaled).tocsc())
        step[active] = -factors.solve(row_scale * residual[active])
        return step * base

    y = np.concatenate([flat_start(grid), grid.setpoints])
    for _ in range(_ITERATIONS):
        try:
            with np.errstate(all="raise", under="ignore"):
                y += newton_step(y, circuit)
                step = newton_step(y, free)
                y += step * _MAX_ANGLE_STEP / max(_MAX_ANGLE_STEP, abs(step[angles]).max())
        except (RuntimeError, FloatingPointError):  # a singular or overflowing Jacobian
            break
        if (abs(step) < 1e-9 * (base + abs(y))).all():
            if (y[voltages] > 0).all() and (dynamics.outputs(y[:n], y[n:])[0] > 0).all():
                y[exact] = target[exact]
                _require_one_frequency(grid, dynamics.derivative(y[:n], y[n:]))
                return OperatingPoint(y[:n], y[n:])
            break
    where = "under droop" if reference is None else "at the reference"
    raise DesignError(
        f"the network has no operating point {where}: "
        "the sources cannot share the load at one positive frequency. Look for a line that is "
        "too weak for its flow, a load far above the ratings, or a droop gain in the wrong unit."
    )


def _require_one_frequency(grid: Microgrid, derivatives: Array) -> None:
    first, *others = (
        part for part in grid.sources if part.role == "stiff source" or part is grid.sources[0]
    )
    for other in others:
        if abs(derivatives[grid.places[other.angle_state]]) > 1e-9:
            raise DesignError(
                f"the network has no operating point: {first.name} and {other.name} are joined, "
                "but differ in frequency."
            )

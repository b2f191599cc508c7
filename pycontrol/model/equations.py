"""The nonlinear equations of a network in CasADi: its components', joined at the buses.

They are written apart from the Modelica library on purpose, so that comparing the two is a test.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from types import SimpleNamespace

import casadi as ca

from pycontrol.components import Component, breaker
from pycontrol.components.signals import Surroundings, Vector
from pycontrol.errors import InputError
from pycontrol.model.network import Microgrid


@dataclasses.dataclass(frozen=True)
class Expressions:
    """dx/dt, the outputs in the order of `output_units`, and a row [vD, vQ] for each bus."""

    derivative: ca.SX
    outputs: ca.SX
    bus_voltages: ca.SX
    sides: ca.SX  # a row [aD, aQ, bD, bQ] for each component: the voltages around its breaker


def symbols(grid: Microgrid) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Return symbols for the states, the setpoints and `grid.numbers()`."""
    sizes = {"x": len(grid.states), "u": len(grid.setpoint_names), "p": len(grid.numbers())}
    x, u, p = (ca.SX.sym(name, size) for name, size in sizes.items())
    return x, u, p


def expressions(grid: Microgrid, x: ca.SX, u: ca.SX, p: ca.SX, *, assumptions: bool) -> Expressions:
    """State the equations of `grid`'s topology. Every number comes from `p`.

    With `assumptions`, they are the paper's: sin δ ≈ δ, cos δ ≈ 1, and ω ≈ ωn in every
    inductor and capacitor.
    """
    named = dict(zip([*grid.parameters(), *grid.levels()], ca.vertsplit(p), strict=True))
    named |= dict(zip(grid.state_names, ca.vertsplit(x), strict=True))
    named |= {name: u[k] for k, name in enumerate(grid.setpoint_names)}
    solution = solve_buses(grid, named, assumptions=assumptions)
    wn, v, slips = solution.wn, solution.voltages, solution.slips

    *first, last = grid.frame
    slip = slips[last.name]
    for source in reversed(first):
        gate = breaker.gate(named[source.breaker_contact])
        slip = gate * slips[source.name] + (1 - gate) * slip

    results = [
        part_functions(part, assumptions).derivatives(
            _own_symbols(part, named), wn, slip, _column([v[b] for b in part.buses])
        )
        for part in grid.components
    ]
    derivative = _column([derivatives for derivatives, _, _ in results])
    if not first:
        derivative[grid.places[last.angle_state]] = 0
    outputs = [outputs for _, outputs, _ in results] + [ca.norm_2(v[bus]) for bus in grid.buses]
    tables = [ca.horzcat(*rows).T for rows in (v.values(), [sides for _, _, sides in results])]
    return Expressions(*ca.cse([derivative, _column(outputs), *tables]))


@dataclasses.dataclass(frozen=True)
class BusSolution:
    """The bus voltages of a network, and what each part contributes to them."""

    wn: ca.SX  # the nominal angular frequency
    voltages: dict[str, ca.SX]  # [vD, vQ] of each bus
    terminals: dict[str, list[ca.SX]]  # [I, Y] at each terminal of each part
    slips: dict[str, ca.SX]  # of each part

    def current(self, part: Component, terminal: int) -> ca.SX:
        """Return the current [iD, iQ] into one of a part's terminals."""
        norton = self.terminals[part.name][terminal]
        return ca.densify(norton[:, 0] + norton[:, 1:] @ self.voltages[part.buses[terminal]])


def solve_buses(grid: Microgrid, named: Mapping[str, ca.SX], *, assumptions: bool) -> BusSolution:
    """Solve for the bus voltages. `named` has a symbol for each state and each number.

    A bus has no state. By Kirchhoff's law, its parts' I + Y v and its virtual resistor's current
    sum to zero.
    """
    solution = BusSolution(2 * math.pi * named["frequency"], {}, {}, {})
    drawn = {bus: ca.SX(2, 3) for bus in grid.buses}
    for part in grid.components:
        function = part_functions(part, assumptions).terminals
        slip, *terminals = function.call([_own_symbols(part, named), solution.wn])
        solution.slips[part.name], solution.terminals[part.name] = slip, terminals
        for bus, terminal in zip(part.buses, terminals, strict=True):
            drawn[bus] += terminal
    for bus, total in drawn.items():
        resistance = named["virtual_resistance"] * named.get(f"{bus}.level", 1.0) ** 2
        solution.voltages[bus] = -_solve(total[:, 1:] + ca.SX.eye(2) / resistance, total[:, 0])
    return solution


@dataclasses.dataclass(frozen=True)
class PartFunctions:
    """A component's equations. `own` is its states, and then its parameters."""

    terminals: ca.Function  # own, wn -> slip, and [I, Y] at each terminal
    # own, wn, the frame's slip, the terminal voltages -> derivatives, outputs, sides
    derivatives: ca.Function


def part_functions(part: Component, assumptions: bool) -> PartFunctions:
    """State a component's equations, once for all parts of its topology."""
    keys = [field.name for field in dataclasses.fields(part) if field.name.endswith("bus")]
    buses = {key: f"bus{k}" for k, key in enumerate(keys)}
    return _part_functions(dataclasses.replace(part.topology, name="part", **buses), assumptions)  # type: ignore[arg-type]


@functools.lru_cache(maxsize=256)
def _part_functions(part: Component, assumptions: bool) -> PartFunctions:
    s = SimpleNamespace(**{key: ca.SX.sym(key) for key in _keys(part)})
    own, wn, slip = _column(list(vars(s).values())), ca.SX.sym("wn"), ca.SX.sym("slip")
    v = [ca.SX.sym("v", 2) for _ in part.buses]
    gate = 1.0 if part.closed is None else breaker.gate(s.contact)
    net = Surroundings([Vector(each[0], each[1]) for each in v], wn, slip, gate, assumptions)
    behaviour = part.equations(s, net)
    derivatives = dict(behaviour.rates)
    if part.closed is not None:
        derivatives["contact"] = breaker.contact_derivative(s.contact, s.closed)

    terminals = []
    for voltage, current in zip(v, behaviour.currents, strict=True):
        drawn = _column([current.D, current.Q])
        at_zero = ca.substitute(drawn, voltage, ca.SX.zeros(2))
        terminals.append(ca.sparsify(ca.horzcat(at_zero, ca.jacobian(drawn, voltage))))
        if ca.depends_on(terminals[-1], _column([*v, slip])):
            raise TypeError(
                f"{type(part).__name__}: a current may depend on its own terminal's voltage, "
                "linearly, and on no other voltage or speed. Give it a state."
            )
    if part.closed is not None and not ca.depends_on(
        _column([*map(ca.vec, terminals), *behaviour.rates.values()]), s.contact
    ):
        raise InputError(f"a {part.kind} cannot have a breaker: its equations do not use the gate.")
    columns = [
        [derivatives[key] for key in part.states],
        [behaviour.outputs[k] for k in part.outputs()],
    ]
    a, b = behaviour.sides or (net.v[0], net.v[-1])
    columns.append([a.D, a.Q, b.D, b.Q])
    return PartFunctions(
        ca.Function("terminals", [own, wn], [ca.SX(behaviour.slip), *terminals]),
        ca.Function("rates", [own, wn, slip, _column(v)], list(map(_column, columns))),
    )


def _keys(part: Component) -> list[str]:
    return [*part.states, *part.parameters()]


def _own_symbols(part: Component, named: Mapping[str, ca.SX]) -> ca.SX:
    return _column([named[f"{part.name}.{key}"] for key in _keys(part)])


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


def _solve(Y: ca.SX, i: ca.SX) -> ca.SX:
    if Y.sparsity().is_diag():
        return ca.densify(i) / ca.diag(Y)
    adjugate = ca.blockcat([[Y[1, 1], -Y[0, 1]], [-Y[1, 0], Y[0, 0]]])
    return ca.densify(adjugate @ i) / (Y[0, 0] * Y[1, 1] - Y[0, 1] * Y[1, 0])

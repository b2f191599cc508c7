"""A flat model as explicit equations over one vector of slots, with its FMI variables."""

import dataclasses
import graphlib
import math
from collections.abc import Mapping, Sequence

import casadi as ca

from fmu_build.embedded import causalize, relations, starts
from fmu_build.embedded.expressions import Check
from fmu_build.embedded.flatten import FlatModel, Scalar
from fmu_build.embedded.graph import column
from fmu_build.embedded.refusals import mistake, placed, unsupported
from fmu_build.embedded.switching import Switching, prepare_switches
from fmu_build.packaging.description import Variable


@dataclasses.dataclass(frozen=True)
class Checks:
    """Checks, and the first of the slots in which the runtime remembers their state."""

    items: list[Check]
    slot: int


@dataclasses.dataclass(frozen=True)
class Ode:
    """Explicit equations over `v`, laid out as model.h says.

    `initial`, `observed` and `schedule` map a slot to its expression: at initialisation, in terms
    of what the importer sets; at any time; and at a time event.
    """

    v: ca.SX
    start: list[float]
    states: list[str]
    nominals: list[float]
    initial: dict[int, ca.SX]
    observed: dict[int, ca.SX]
    variables: list[Variable]
    switching: Switching
    schedule: dict[int, ca.SX]  # the held switches, then as many instants
    relation_slot: int
    at_start: Checks
    always: Checks
    warnings: list[str]

    def value(self, slots: Sequence[int]) -> ca.SX:
        """The expressions of slots at any time, as a column."""
        return column([self.observed[s] if s in self.observed else self.v[s] for s in slots])


def explicit(flat: FlatModel) -> Ode:
    """Solve a flat model for its derivatives and its algebraic variables."""
    states = [s for s in flat.scalars if s.name in flat.derivatives]
    given = [s for s in flat.scalars if s.role in {"input", "parameter"}]
    algebraic = [
        s for s in flat.scalars if s.role in {"local", "output"} and s.name not in flat.derivatives
    ]
    for scalar in states:
        if scalar.role == "input" or scalar.type != "Real":
            reason = f"der() of an input or of a discrete variable ({scalar.name})"
            raise unsupported(reason, scalar.where)
    derivatives = [flat.derivatives[s.name] for s in states]
    solution = causalize.solve(flat.equations, derivatives, [s.symbol for s in algebraic])
    states = starts.with_starts(flat, states, algebraic, solution.values)

    symbols = [flat.time, *(s.symbol for s in states), *derivatives, *(s.symbol for s in given)]
    slot = {symbol.name(): k for k, symbol in enumerate(symbols)}
    observed = {slot[symbol.name()]: solution.values[symbol.name()] for symbol in derivatives}
    for scalar in algebraic:
        value = solution.values[scalar.name]
        if value.is_symbolic() and value.name() in flat.derivatives:
            slot[scalar.name] = slot[value.name()]  # an alias of a state costs nothing to read
        elif not scalar.hidden:
            slot[scalar.name] = len(symbols)
            observed[len(symbols)] = value
            symbols.append(scalar.symbol)

    parameters = [s for s in given if s.role == "parameter"]
    start = {slot[s.name]: _number(flat, s, s.value) for s in states + given}
    calculated = [
        s for s in parameters + states if not s.value.is_constant() and s.name not in flat.frozen
    ]
    expansions = _expanded([s.value for s in calculated], parameters)
    initial = {slot[s.name]: value for s, value in zip(calculated, expansions, strict=True)}

    at_start, always = _checks(flat, solution, parameters)
    inputs = [s for s in given if s.role == "input"]
    switching = prepare_switches(
        _solved_relations(flat.relations, solution.values),
        list(observed.values()),
        [check.holds for check in always],
        flat.time,
        [s.symbol for s in states],
        [s.symbol for s in inputs if s.type == "Real"],
        [s.symbol for s in inputs if s.type != "Real"],
    )
    observed = dict(zip(observed, switching.observed, strict=True))
    schedule = dict(enumerate(switching.schedule, len(symbols)))
    symbols += [*switching.held, *(ca.SX.sym("instant") for _ in switching.held)]
    relation_slot = len(symbols)
    start |= dict(enumerate([-math.inf, math.inf] * len(switching.relations), relation_slot))
    symbols += switching.bounds
    checks = Checks(at_start, len(symbols)), Checks(always, len(symbols) + len(at_start))
    symbols += [ca.SX.sym("failed") for _ in at_start + always]

    asserted = _solved(
        [check.holds for check in flat.checks + flat.initial_checks], solution.values
    )
    everything = column([*observed.values(), *(s.value for s in calculated), *asserted])
    settable = {symbol.name() for symbol in ca.symvar(everything)} - flat.frozen
    variables = [Variable("time", 0, "independent", unit="s", description="Simulation time")]
    for scalar in states + given + [s for s in algebraic if s.name in slot]:
        at = slot[scalar.name]
        is_set = (
            scalar.role in {"input", "parameter"} or scalar.name in flat.derivatives
        ) and at not in initial
        variables.append(
            Variable(
                scalar.name,
                at,
                *_classify(scalar, is_set, scalar.name in settable),
                start=start[at] if is_set else None,
                unit=scalar.unit,
                description=scalar.description,
                bounds={key: _number(flat, scalar, b) for key, b in scalar.bounds.items()},
                computed=at in observed,
                type=scalar.type,
            )
        )
    variables += [
        Variable(
            f"der({s.name})",
            1 + len(states) + k,
            unit=_per_second(s.unit),
            description=f"Derivative of {s.name}",
            derivative_of=1 + k,
            computed=True,
        )
        for k, s in enumerate(states)
    ]
    return Ode(
        column(symbols),
        [start.get(k, 0.0) for k in range(len(symbols))],
        [s.name for s in states],
        [abs(x.bounds.get("nominal", 1.0)) or 1.0 for x in variables[1 : 1 + len(states)]],
        initial,
        observed,
        variables,
        switching,
        schedule,
        relation_slot,
        *checks,
        [*flat.warnings, *starts.unused_starts(flat, states, algebraic, solution.values)],
    )


def _checks(
    flat: FlatModel, solution: causalize.Solution, parameters: list[Scalar]
) -> tuple[list[Check], list[Check]]:
    """Return the checks for the start, and those for all times."""
    checks = [
        Check(
            ca.fabs(solution.values[name]) < math.inf,
            "domain",
            f"{name} is not finite: a function has left its domain ({where}).",
        )
        for name, where in solution.unguarded.items()
    ]
    checks += [*flat.checks, *starts.limits(flat.scalars, flat)]
    n = len(checks)
    checks += flat.initial_checks
    values = _solved([check.holds for check in checks], solution.values)
    values = relations.free(values, flat.relations)
    static = {s.name for s in parameters}
    at_start: list[Check] = []
    always: list[Check] = []
    for k, check in enumerate(checks):
        is_static = k >= n or all(symbol.name() in static for symbol in ca.symvar(values[k]))
        if not values[k].is_one():
            (at_start if is_static else always).append(dataclasses.replace(check, holds=values[k]))
    return at_start, always


def _solved_relations(
    found: Sequence[relations.Relation], solution: Mapping[str, ca.SX]
) -> list[relations.Relation]:
    parts = _solved([part for x in found for part in (x.value, x.argument)], solution)
    return [
        dataclasses.replace(x, value=parts[2 * k], argument=parts[2 * k + 1])
        for k, x in enumerate(found)
    ]


def _solved(expressions: list[ca.SX], solution: Mapping[str, ca.SX]) -> list[ca.SX]:
    """Replace the unknowns in expressions."""
    stacked = column(expressions)
    unknowns = [symbol for symbol in ca.symvar(stacked) if symbol.name() in solution]
    if not unknowns:
        return expressions
    values = column([solution[unknown.name()] for unknown in unknowns])
    return list(ca.vertsplit(ca.densify(ca.substitute(stacked, column(unknowns), values))))


def _expanded(expressions: list[ca.SX], parameters: Sequence[Scalar]) -> list[ca.SX]:
    """Replace each calculated parameter by its definition."""
    bound = {p.name: p for p in parameters if not p.value.is_constant()}
    needs = {name: [s.name() for s in ca.symvar(p.value)] for name, p in bound.items()}
    order = [bound[n] for n in graphlib.TopologicalSorter(needs).static_order() if n in bound]
    definitions = causalize.resolve([p.symbol for p in order], [p.value for p in order])
    return _solved(expressions, definitions)


def _number(flat: FlatModel, owner: Scalar, expression: ca.SX) -> float:
    with placed(owner.where):
        if not math.isfinite(value := flat.evaluate(expression)):
            raise mistake(f"the value or an attribute of {owner.name} evaluates to {value}.")
    return value


def _classify(scalar: Scalar, is_set: bool, is_settable: bool) -> tuple[str, str]:
    """Return the causality and the variability."""
    if scalar.role != "parameter":
        return scalar.role, "continuous" if scalar.type == "Real" else "discrete"
    if not is_set:
        return "calculatedParameter", "fixed"
    # A parameter that no equation holds can only have shaped the structure, at build time.
    if scalar.final or scalar.hidden or not is_settable:
        return "local", "constant"
    return "parameter", "fixed"


def _per_second(unit: str) -> str:
    numerator, _, denominator = unit.partition("/")
    if not unit:
        return ""
    if denominator:
        return f"{numerator}/({denominator.strip('()')}.s)"
    return unit.removesuffix(".s") if unit.endswith(".s") else f"{unit}/s"

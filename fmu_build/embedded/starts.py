"""Where each state starts, and the limits that variables must keep."""

import dataclasses
import math
from collections.abc import Container, Iterator, Mapping, Sequence

import casadi as ca

from fmu_build.embedded import relations
from fmu_build.embedded.expressions import Check
from fmu_build.embedded.flatten import Equation, FlatModel, Scalar
from fmu_build.embedded.graph import column
from fmu_build.embedded.refusals import mistake, placed, unsupported

_SLACK = 1e-6  # the share of its nominal value by which a variable may pass a limit unreported


def with_starts(
    flat: FlatModel, states: list[Scalar], algebraic: list[Scalar], solution: Mapping[str, ca.SX]
) -> list[Scalar]:
    """Give each state its start: its own, that of a variable equal to it, or an equation's."""
    claims: dict[str, list[tuple[Scalar, ca.SX]]] = {s.name: [(s, s.value)] for s in states}
    for scalar in algebraic:
        value = solution[scalar.name]
        sign, alias = (-1, value.dep(0)) if value.is_op(ca.OP_NEG) else (1, value)
        if alias.is_symbolic() and alias.name() in claims:
            claims[alias.name()].append((scalar, sign * scalar.value))
        elif scalar.fixed:
            reason = f"fixed=true on a variable that is not a state ({scalar.name})"
            raise unsupported(reason, scalar.where)
        elif scalar.state_select == "always" or (
            scalar.state_select == "prefer" and scalar.has_start
        ):
            raise unsupported(f"stateSelect on what is not a state ({scalar.name})", scalar.where)
    parameters = {scalar.name for scalar in flat.scalars if scalar.role == "parameter"}
    for equation in flat.initial_equations:
        name, value = _initial_value(equation, claims, parameters)
        owner = dataclasses.replace(claims[name][0][0], fixed=True, where=equation.where)
        claims[name].append((owner, value))
    return [
        dataclasses.replace(
            state,
            value=_agreed(claims[state.name], flat),
            has_start=any(scalar.has_start or scalar.fixed for scalar, _ in claims[state.name]),
        )
        for state in states
    ]


def unused_starts(
    flat: FlatModel, states: list[Scalar], algebraic: list[Scalar], solution: Mapping[str, ca.SX]
) -> Iterator[str]:
    """Warn where a state has no start, and misses the start of a variable that depends on it.

    Another compiler may choose that variable as the state, and so start somewhere else.
    """
    without_start = {state.name for state in states if not state.has_start}
    known = [*states, *(scalar for scalar in flat.scalars if scalar.role == "input")]
    symbols = column([flat.time, *(scalar.symbol for scalar in known)])
    values = column([ca.SX(0), *(scalar.value for scalar in known)])
    for scalar in algebraic:
        if not (scalar.has_start and without_start):
            continue
        (value,) = relations.free([solution[scalar.name]], flat.relations)
        if names := [x.name() for x in ca.symvar(value) if x.name() in without_start]:
            with placed(scalar.where):
                actual = flat.evaluate(ca.substitute(value, symbols, values))
                wanted = flat.evaluate(scalar.value)
            if not math.isclose(actual, wanted):
                yield (
                    f"{scalar.where}: {scalar.name} starts at {actual:g}, not at its start value "
                    f"of {wanted:g}. It follows from {', '.join(names)}, and a state without a "
                    "start value starts at 0. Give the state one, or build with OpenModelica."
                )


def _agreed(claims: list[tuple[Scalar, ca.SX]], flat: FlatModel) -> ca.SX:
    state = claims[0][0]
    if all(scalar.state_select == "never" for scalar, _ in claims):
        raise unsupported(f"stateSelect=never on a state ({state.name})", state.where)
    fixed = [claim for claim in claims if claim[0].fixed]
    (first, value), *others = fixed or [c for c in claims if c[0].has_start] or claims[:1]
    for scalar, other in others:
        with placed(scalar.where):
            if flat.evaluate(other) != flat.evaluate(value):
                names = " and ".join(dict.fromkeys([first.name, scalar.name]))
                raise mistake(
                    f"{names} would start one state at two values. Give fixed=true to one only."
                )
    return value


def _initial_value(
    equation: Equation, states: Container[str], parameters: set[str]
) -> tuple[str, ca.SX]:
    """Solve an initial equation that gives one state in terms of parameters."""
    residual = equation.residual
    varying = [symbol for symbol in ca.symvar(residual) if symbol.name() not in parameters]
    if len(varying) == 1 and varying[0].name() in states and equation.switches <= parameters:
        coefficient = ca.jacobian(residual, varying[0])
        if coefficient.is_constant() and not coefficient.is_zero():
            return varying[0].name(), -ca.substitute(residual, varying[0], ca.SX(0)) / coefficient
    raise unsupported("initial equations, other than a state equal to parameters", equation.where)


def limits(scalars: Sequence[Scalar], flat: FlatModel) -> Iterator[Check]:
    """Check min and max: a parameter must keep them, and a variable that does not is reported."""
    for scalar in scalars:
        for key, side in (("min", "below"), ("max", "above")):
            if (bound := scalar.bounds.get(key)) is None:
                continue
            margin = scalar.symbol - bound if key == "min" else bound - scalar.symbol
            with placed(scalar.where):
                if not math.isfinite(limit := flat.evaluate(bound)):
                    continue
                shown = f" of {limit:g}" if bound.is_constant() else ""
                text = f"{scalar.name} is {side} its {key}{shown}"
                if scalar.role == "parameter" and flat.evaluate(margin) < 0:
                    raise mistake(f"{text}: it is {flat.evaluate(scalar.symbol):g}.")
            if scalar.role == "parameter":
                yield Check(margin >= 0, "error", f"{text} ({scalar.where}).")
            else:
                slack = _SLACK * ca.fabs(scalar.bounds.get("nominal", ca.SX(1)))
                yield Check(ca.logic_not(margin < -slack), "warning", f"{text} ({scalar.where}).")

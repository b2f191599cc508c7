"""Time events: the jumps and kinks whose instants are known in advance.

Error control cannot find a pulse that lies within one step. So each switch whose argument is
linear in time is replaced by a value that is held from one such instant to the next, and the
solver stops at each. A switch on the result, as in `mod(time, 0.1) < 0.02`, is then linear too.
"""

import dataclasses
import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from fmu_build.embedded.causalize import resolve
from fmu_build.embedded.graph import apply, column, graph_of

_COMPARING = {ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX}
_ROUNDING = {ca.OP_FLOOR, ca.OP_CEIL}
_SWITCHES = {*_COMPARING, *_ROUNDING, ca.OP_FABS, ca.OP_SIGN}

# Smooth steps and spikes are made of these. A stop at their centre lets error control see them.
_STEEP_AT_ZERO = {ca.OP_TANH, ca.OP_ATAN, ca.OP_EXP, ca.OP_SQ, ca.OP_COSH}


class _Kind(enum.IntEnum):
    """How an expression varies between time events."""

    STATIC = 0
    LINEAR = 1  # in time
    DRIVEN = 2  # otherwise with time or inputs, but not with states
    FREE = 3


class _Node(NamedTuple):
    value: ca.SX
    kind: _Kind
    uses_time: bool


@dataclasses.dataclass
class Timing:
    """`values` are the given expressions, with each such switch replaced by one of `held`."""

    values: list[ca.SX]
    held: list[ca.SX] = dataclasses.field(default_factory=list)
    updates: list[ca.SX] = dataclasses.field(default_factory=list)  # their values after `time`
    instants: list[ca.SX] = dataclasses.field(default_factory=list)  # and when they next change
    indicators: list[ca.SX] = dataclasses.field(default_factory=list)  # for other switches on time


def hold_switches(
    values: Sequence[ca.SX],
    time: ca.SX,
    states: Sequence[ca.SX],
    inputs: Sequence[ca.SX],
    n_relations: int,
) -> Timing:
    """Find the switches on time in `values`. Any symbol that is not named is a parameter.

    The first `n_relations` values get their event indicators elsewhere.
    """
    stacked = column(values)
    timing = Timing(list(values))
    if not ca.depends_on(stacked, time):
        return timing
    kinds = {x.name(): _Kind.FREE for x in states} | {u.name(): _Kind.DRIVEN for u in inputs}
    kinds[time.name()] = _Kind.LINEAR
    symbols = ca.symvar(stacked)
    graph = graph_of(stacked, column(symbols))
    relations = set(graph.results[:n_relations])
    nodes: dict[int, _Node] = {}
    for operation, node, operands, slot, constant in graph.instructions:
        if operation == ca.OP_CONST:
            nodes[node] = _Node(ca.SX(constant), _Kind.STATIC, uses_time=False)
        elif operation == ca.OP_INPUT:
            kind = kinds.get(symbols[slot].name(), _Kind.STATIC)
            nodes[node] = _Node(symbols[slot], kind, uses_time=kind == _Kind.LINEAR)
        else:
            given = [nodes[k] for k in operands]
            nodes[node] = _rebuild(timing, time, operation, given, node not in relations)
    timing.values = [nodes[node].value for node in graph.results]
    # A switch on a switch needs the inner one's new value.
    updates = resolve(timing.held, timing.updates)
    timing.updates = list(updates.values())
    if timing.held:
        timing.instants = ca.substitute(timing.instants, timing.held, timing.updates)
    return timing


def _rebuild(
    timing: Timing, time: ca.SX, operation: int, operands: list[_Node], needs_indicator: bool
) -> _Node:
    values, kinds, timed = zip(*operands, strict=True)
    kind = max(kinds)
    if operation in _SWITCHES and any(timed) and kind != _Kind.FREE:
        argument = values[1] - values[0] if operation in _COMPARING else values[0]
        if kind == _Kind.LINEAR:
            value = _hold(timing, time, operation, argument, values)
            is_kink = operation in {ca.OP_FMIN, ca.OP_FMAX, ca.OP_FABS}
            return _Node(value, _Kind.LINEAR if is_kink else _Kind.STATIC, uses_time=is_kink)
        if needs_indicator:
            is_rounding = operation in _ROUNDING
            timing.indicators.append(ca.sin(math.pi * argument) if is_rounding else argument)
    if kind == _Kind.LINEAR and operation in _STEEP_AT_ZERO:
        _hold(timing, time, ca.OP_SIGN, values[0], values)
    if kind == _Kind.LINEAR and not _stays_linear(operation, kinds):
        kind = _Kind.DRIVEN
    return _Node(apply(operation, list(values)), kind, any(timed))


def _stays_linear(operation: int, kinds: tuple[_Kind, ...]) -> bool:
    if operation == ca.OP_MUL:
        return _Kind.STATIC in kinds
    if operation == ca.OP_DIV:
        return kinds[1] == _Kind.STATIC
    if operation == ca.OP_IF_ELSE_ZERO:
        return kinds[0] == _Kind.STATIC
    return operation in {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN}


def _hold(
    timing: Timing, time: ca.SX, operation: int, argument: ca.SX, operands: tuple[ca.SX, ...]
) -> ca.SX:
    """Add a held value for one switch, and return the switch in terms of it.

    The value is found by comparing the time with the very instant that is scheduled, so that
    round-off cannot make the two disagree.
    """
    held = ca.SX.sym(f"held({len(timing.held)})")
    slope = ca.densify(ca.jacobian(argument, time))
    offset = ca.substitute(argument, time, ca.SX(0))
    if operation in _ROUNDING:
        # Count whole numbers in the direction in which the argument moves.
        rate, lead = ca.fabs(slope), ca.sign(slope) * offset
        count = ca.floor(rate * time + lead)
        count += (time >= (count + 1 - lead) / rate) - (time < (count - lead) / rate)
        instant = (count + 1 - lead) / rate
        moving = ca.if_else(slope > 0, count, -count - 1) + int(operation == ca.OP_CEIL)
        update = ca.if_else(slope == 0, ca.SX.unary(operation, offset), moving)
    else:
        root = -offset / slope
        instant = ca.if_else(time < root, root, math.inf)
        update = ca.if_else(slope == 0, ca.sign(offset), ca.sign(slope) * (2 * (time >= root) - 1))
    timing.held.append(held)
    timing.updates.append(update)
    timing.instants.append(ca.if_else(slope == 0, math.inf, instant))
    if operation in {ca.OP_LT, ca.OP_LE}:
        return ca.SX.binary(operation, ca.SX(0), held)
    if operation in {ca.OP_FMIN, ca.OP_FMAX}:
        return ca.if_else(held > 0, *(operands if operation == ca.OP_FMIN else operands[::-1]))
    return held * argument if operation == ca.OP_FABS else held

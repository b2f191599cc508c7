"""Taking what only parameters decide out of the equations that run at every step."""

import enum
from collections.abc import Collection
from typing import NamedTuple

import casadi as ca

from fmu_build.embedded.graph import apply, column, graph_of

# Round-off in an operand changes these by round-off only.
_SMOOTH = {
    getattr(ca, f"OP_{name}")
    for name in "ASSIGN ADD SUB MUL DIV NEG SQ TWICE INV SIN COS EXP TANH ATAN".split()
}
_SUMS = {ca.OP_ASSIGN, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}


class _Dependence(enum.IntEnum):
    """What an expression depends on."""

    PARAMETERS = 0
    INPUTS = 1
    STATES_LINEARLY = 2
    STATES = 3


class Hoisted(NamedTuple):
    expressions: ca.SX  # in terms of the new symbols
    symbols: ca.SX
    values: ca.SX  # of those symbols


def hoist(expressions: ca.SX, v: ca.SX, fixed: Collection[int]) -> Hoisted:
    """Replace each subexpression that only parameters decide by a new symbol.

    The values hold only the slots `fixed` of `v`. A division by one becomes a product with its
    inverse, unless the last digit could then tip a switch or leave a function's domain.
    """
    graph = graph_of(expressions, v)
    exact: set[int] = set()
    for instruction in reversed(graph.instructions):
        if instruction.operation not in _SMOOTH or instruction.node in exact:
            exact.update(instruction.operands)

    slots = ca.vertsplit(v)
    nodes: dict[int, ca.SX] = {}
    static: set[int] = set()
    hoisted: dict[tuple[int, bool], tuple[ca.SX, ca.SX]] = {}

    def operand(node: int, inverse: bool = False) -> ca.SX:
        if not inverse and (node not in static or nodes[node].is_leaf()):
            return nodes[node]
        if (node, inverse) not in hoisted:
            value = 1 / nodes[node] if inverse else nodes[node]
            hoisted[node, inverse] = ca.SX.sym("hoisted"), value
        return hoisted[node, inverse][0]

    for operation, node, inputs, slot, constant in graph.instructions:
        if operation == ca.OP_INPUT:
            is_static, value = slot in fixed, slots[slot]
        elif operation == ca.OP_CONST:
            is_static, value = True, ca.SX(constant)
        elif is_static := static.issuperset(inputs):
            value = apply(operation, [nodes[k] for k in inputs])
        elif operation == ca.OP_DIV and inputs[1] in static and node not in exact:
            value = operand(inputs[0]) * operand(inputs[1], inverse=True)
        else:
            value = apply(operation, [operand(k) for k in inputs])
        nodes[node] = value
        if is_static:
            static.add(node)
    results = column(operand(node) for node in graph.results)
    symbols = column(symbol for symbol, _ in hoisted.values())
    return Hoisted(results, symbols, column(value for _, value in hoisted.values()))


def nonlinear_rows(
    expressions: ca.SX, v: ca.SX, fixed: Collection[int], states: Collection[int]
) -> list[int]:
    """Find the expressions that are not linear in `states` with factors that `fixed` decides.

    The Jacobian cannot tell: that of a step function is 0.
    """
    graph = graph_of(expressions, v)
    kinds: dict[int, _Dependence] = {}
    for operation, node, inputs, slot, _ in graph.instructions:
        given = [kinds[k] for k in inputs]
        kind = max(given, default=_Dependence.PARAMETERS)
        if operation == ca.OP_INPUT and slot not in fixed:
            kind = _Dependence.STATES_LINEARLY if slot in states else _Dependence.INPUTS
        elif kind == _Dependence.STATES_LINEARLY and operation not in _SUMS:
            factors = {ca.OP_MUL: given, ca.OP_DIV: given[1:]}.get(operation, [])
            if _Dependence.PARAMETERS not in factors:
                kind = _Dependence.STATES
        kinds[node] = kind
    return [k for k, node in enumerate(graph.results) if kinds[node] == _Dependence.STATES]

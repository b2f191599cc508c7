"""CasADi expressions as a list of operations, each of which follows its operands."""

from collections.abc import Iterable
from typing import NamedTuple

import casadi as ca


class Instruction(NamedTuple):
    """One node of the graph. Equal subexpressions share a node."""

    operation: int  # one of CasADi's OP_ constants
    node: int
    operands: tuple[int, ...] = ()
    slot: int = -1  # the element of the input vector that OP_INPUT reads
    constant: float = 0.0  # the value of OP_CONST


class Graph(NamedTuple):
    instructions: list[Instruction]
    results: list[int]  # the node of each expression


def graph_of(expressions: ca.SX, v: ca.SX) -> Graph:
    """List the operations that compute a column of expressions from the symbols in `v`."""
    options = {"live_variables": False, "cse": True}
    function = ca.Function("f", [v], [ca.densify(expressions)], options)
    graph = Graph([], [0] * expressions.numel())
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        inputs, outputs = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            graph.results[outputs[1]] = inputs[0]
        elif operation == ca.OP_INPUT:
            graph.instructions.append(Instruction(operation, outputs[0], slot=inputs[1]))
        elif operation == ca.OP_CONST:
            constant = function.instruction_constant(k)
            graph.instructions.append(Instruction(operation, outputs[0], constant=constant))
        else:
            graph.instructions.append(Instruction(operation, outputs[0], tuple(inputs)))
    return graph


def apply(operation: int, operands: list[ca.SX]) -> ca.SX:
    """Build the expression of one operation."""
    if len(operands) == 1:
        return ca.SX.unary(operation, *operands)
    return ca.SX.binary(operation, *operands)


def column(items: Iterable[ca.SX]) -> ca.SX:
    """Stack scalars, of which there may be none."""
    return ca.vertcat(ca.SX(0, 1), *items)

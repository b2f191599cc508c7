"""The value of plain arithmetic in a MATLAB file, found without running it."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

_LONGEST = 200
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def evaluate(text: str) -> float:
    """Return the value of numbers joined by + − * / ^ and brackets, with `pi` and `sqrt`.

    Raises
    ------
    ValueError
        If the text is anything else, or has no finite real value.
    """
    try:
        return float(text)
    except ValueError:
        # MATLAB takes a^b^c from the left, and Python from the right.
        if len(text) > _LONGEST or text.count("^") > 1 or "**" in text:
            raise
    try:
        return _value(ast.parse(text.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, ArithmeticError) as error:
        raise ValueError(text) from error


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id="pi"):
            return math.pi
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument], keywords=[]):
            return math.sqrt(_value(argument))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return float(_OPERATORS[type(op)](_value(operand)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return float(_OPERATORS[type(op)](_value(left), _value(right)))
    raise ValueError(ast.unparse(node))

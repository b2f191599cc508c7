"""Modelica's operators and built-in functions, on the values of arrays.py."""

import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from fmu_build.embedded import arrays
from fmu_build.embedded.arrays import Value, each, elements, shape
from fmu_build.embedded.refusals import mistake, unsupported
from fmu_build.embedded.relations import Kind, Relation

# Notes a relation, and returns what stands for its value in the equations.
Record = Callable[[Relation], ca.SX]


class Operator(NamedTuple):
    apply: Callable[..., Value]
    switches: bool = False  # whether it has a jump or a kink
    integers: slice = slice(0)  # the arguments that must be known when the model is built
    # For one that generates events: `apply` on scalars, with a `Record` before the operands.
    with_events: Callable[..., ca.SX] | None = None


def _elementwise(function: Callable[..., ca.SX], spread: bool = True) -> Callable[..., Value]:
    return functools.partial(each, function, spread=spread)


def _add(a: Value, b: Value) -> Value:
    is_text = isinstance(a, str) and isinstance(b, str)
    return a + b if is_text else each(operator.add, a, b, spread=False)


def _divide(a: Value, b: Value) -> Value:
    if isinstance(b, list):
        raise mistake("`/` divides by a scalar.")
    return each(_quotient, a, b)


def _quotient(a: ca.SX, b: ca.SX) -> ca.SX:
    return ca.SX(math.nan) if b.is_zero() else a / b


def _power(a: Value, b: Value) -> Value:
    if isinstance(a, list) or isinstance(b, list):
        raise unsupported("the power of a matrix")
    return each(operator.pow, a, b)


def _truncated(x: ca.SX) -> ca.SX:
    return ca.if_else(x < 0, ca.ceil(x), ca.floor(x))


def _extreme(pick: Callable[..., ca.SX], empty: float) -> Callable[..., Value]:
    def apply(a: Value, b: Value = None) -> Value:
        if b is not None:
            return each(pick, a, b)
        return functools.reduce(pick, list(elements(a)) or [ca.SX(empty)])

    return apply


def _size(array: Value, dimension: int | None = None) -> Value:
    sizes = [ca.SX(size) for size in shape(array)]
    return sizes if dimension is None else sizes[arrays.checked_index(dimension, sizes)]


def _linspace(first: ca.SX, last: ca.SX, count: int) -> Value:
    if count < 2:
        raise mistake("linspace() needs two points or more.")
    return [first + (last - first) * k / (count - 1) for k in range(count)]


def _cross(a: Value, b: Value) -> Value:
    if not shape(a) == shape(b) == [3]:
        raise mistake("cross() takes two vectors of three elements.")
    return [a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)]


def _generating_events(function: Callable[..., ca.SX]) -> Operator:
    without_events = functools.partial(function, lambda relation: relation.value)
    return Operator(_elementwise(without_events), switches=True, with_events=function)


def _inequality(name: str) -> Operator:
    def compare(record: Record, a: ca.SX, b: ca.SX) -> ca.SX:
        argument = a - b if name in {"Gt", "Ge"} else b - a
        return record(Relation("comparison", getattr(operator, name.lower())(a, b), argument))

    return _generating_events(compare)


def _rounding(kind: Kind, gives_remainder: bool = False) -> Operator:
    """A function that jumps where its argument, or the ratio of its two, is a whole number."""
    to_whole = {"floor": ca.floor, "ceil": ca.ceil, "truncation": _truncated}[kind]

    def round_one(record: Record, a: ca.SX) -> ca.SX:
        return record(Relation(kind, to_whole(a), a))

    def round_ratio(record: Record, a: ca.SX, b: ca.SX) -> ca.SX:
        whole = round_one(record, a / b)
        return a - whole * b if gives_remainder else whole

    takes_two = gives_remainder or kind == "truncation"
    return _generating_events(round_ratio if takes_two else round_one)


def _comparison(function: Callable[..., ca.SX]) -> Operator:
    def apply(a: Value, b: Value) -> Value:
        if isinstance(a, str) and isinstance(b, str):
            return ca.SX(float(function(a, b)))
        return each(function, a, b)

    return Operator(apply, True)


_ELEMENTARY = "sqrt sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10".split()

# These give a NaN outside their domain.
PARTIAL = frozenset({"Sqrt", "Asin", "Acos", "Log", "Log10", "Exp", "ExpElem"})
UNDEFINED = PARTIAL | {"Div", "DivElem", "Mod", "Rem"}

UNARY = {
    **dict.fromkeys(("Minus", "DotMinus"), Operator(_elementwise(operator.neg))),
    **dict.fromkeys(("Plus", "DotPlus"), Operator(lambda a: a)),
    "Not": Operator(_elementwise(ca.logic_not), True),
}
BINARY = {
    "Add": Operator(_add),
    "Sub": Operator(_elementwise(operator.sub, spread=False)),
    "Mul": Operator(arrays.multiply),
    "Div": Operator(_divide),
    "Exp": Operator(_power),
    "AddElem": Operator(_elementwise(operator.add)),
    "SubElem": Operator(_elementwise(operator.sub)),
    "MulElem": Operator(_elementwise(operator.mul)),
    "DivElem": Operator(_elementwise(_quotient)),
    "ExpElem": Operator(_elementwise(operator.pow)),
    **{name: _inequality(name) for name in ("Lt", "Le", "Gt", "Ge")},
    "Eq": _comparison(operator.eq),
    "Neq": _comparison(operator.ne),
    "And": Operator(_elementwise(ca.logic_and), True),
    "Or": Operator(_elementwise(ca.logic_or), True),
}
FUNCTIONS = {
    **{name.capitalize(): Operator(_elementwise(getattr(ca, name))) for name in _ELEMENTARY},
    "Abs": Operator(_elementwise(ca.fabs), True),
    "Sign": Operator(_elementwise(ca.sign), True),
    "Min": Operator(_extreme(ca.fmin, math.inf), True),
    "Max": Operator(_extreme(ca.fmax, -math.inf), True),
    "SemiLinear": Operator(_elementwise(lambda x, a, b: x * ca.if_else(x >= 0, a, b)), True),
    "Floor": _rounding("floor"),
    "Ceil": _rounding("ceil"),
    "Integer": _rounding("floor"),
    "Div": _rounding("truncation"),
    "Mod": _rounding("floor", gives_remainder=True),
    "Rem": _rounding("truncation", gives_remainder=True),
    "NoEvent": Operator(lambda a: a),
    "Smooth": Operator(lambda _order, a: a),
    "Homotopy": Operator(lambda actual, _simplified: actual),
    "Sum": Operator(arrays.total),
    "Product": Operator(lambda a: functools.reduce(operator.mul, elements(a), ca.SX(1))),
    "Size": Operator(_size, integers=slice(1, 2)),
    "Zeros": Operator(lambda *sizes: arrays.fill(ca.SX(0), *sizes), integers=slice(None)),
    "Ones": Operator(lambda *sizes: arrays.fill(ca.SX(1), *sizes), integers=slice(None)),
    "Fill": Operator(arrays.fill, integers=slice(1, None)),
    "Identity": Operator(lambda n: arrays.diagonal(arrays.fill(ca.SX(1), n)), integers=slice(1)),
    "Diagonal": Operator(arrays.diagonal),
    "Linspace": Operator(_linspace, integers=slice(2, 3)),
    "Transpose": Operator(arrays.transpose),
    "Cross": Operator(_cross),
    "OuterProduct": Operator(lambda a, b: [arrays.multiply(x, b) for x in a]),
    "Vector": Operator(lambda a: list(elements(a))),
    "Cat": Operator(lambda k, *parts: arrays.concatenate(k, list(parts)), integers=slice(1)),
}

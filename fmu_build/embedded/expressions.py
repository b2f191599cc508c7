"""Translating rumoca's expression trees to CasADi."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Literal, Protocol

import casadi as ca

from fmu_build.embedded import arrays, operators
from fmu_build.embedded.arrays import Value, each, elements
from fmu_build.embedded.refusals import UnplacedError, mistake, unsupported
from fmu_build.embedded.relations import Relation
from fmu_build.embedded.source.rewriting import MARK
from fmu_build.embedded.vocabulary import Tree, require_known
from fmu_build.errors import BuildError

CheckKind = Literal["domain", "error", "warning", "terminate", "when"]


@dataclasses.dataclass(frozen=True)
class Check:
    """A condition that the runtime monitors. The kinds are those of `CheckKind` in model.h."""

    holds: ca.SX
    kind: CheckKind
    message: str


class Names(Protocol):
    """What the expressions of a model refer to."""

    def value(self, name: str) -> Value: ...
    def derivative(self, symbol: ca.SX) -> ca.SX: ...
    def where(self, span: Tree | None) -> str: ...
    def is_static(self, expression: ca.SX) -> bool: ...

    def fixed(self, expression: ca.SX) -> float | None:
        """Evaluate an expression of parameters, which then can no longer be set. Else None."""


class Translator:
    """Translates trees, and collects what a value alone does not show.

    `switches` are the arguments of relations and kinks: a derivative does not show that an
    equation depends on them. `relations` are those that generate events. `is_partial`
    notes a function that may be called outside its domain.
    """

    def __init__(self, names: Names, call: Callable[["Translator", Tree], list[Value]]) -> None:
        self.names = names
        self.locals: dict[str, Value] = {}
        self.switches: list[ca.SX] = []
        self.relations: list[Relation] = []
        self.checks: list[Check] = []
        self.is_partial = False
        self.has_events = True
        self.depth = 0  # of function calls
        self._call = call
        self._conditions: list[ca.SX] = []  # under which the present expression is evaluated

    def __call__(self, tree: Tree) -> Value:
        ((kind, node),) = tree.items()
        try:
            require_known(kind, node)
            return self._translate(kind, node)
        except UnplacedError as error:
            raise mistake(str(error), self.names.where(node.get("span"))) from None

    def _translate(self, kind: str, node: Tree) -> Value:
        match kind:
            case "Literal":
                (value,) = node["value"].values()
                return value if isinstance(value, str) else ca.SX(float(value))
            case "VarRef":
                return self._subscript(self._variable(node["name"]["name"]), node["subscripts"])
            case "Binary":
                return self._apply(operators.BINARY, node["op"], [node["lhs"], node["rhs"]])
            case "Unary":
                return self._apply(operators.UNARY, node["op"], [node["rhs"]])
            case "BuiltinCall":
                return self._built_in(node["function"], node["args"])
            case "Index":
                return self._subscript(self(node["base"]), node["subscripts"])
            case "FieldAccess":
                return field(self(node["base"]), node["field"])
            case "If":
                return self._choose(node["branches"], node["else_branch"])
            case "Array" if node["kind"] == "Array":
                return arrays.stack([self(element) for element in node["elements"]])
            case "Array" if node["kind"] in {"Vertical", "Horizontal"}:
                items = [self(element) for element in node["elements"]]
                return arrays.join_matrix(1 if node["kind"] == "Vertical" else 2, items)
            case "Range":
                return self._range(node)
            case "ArrayComprehension":
                return self._comprehension(node["expr"], node["indices"])
            case "FunctionCall" if results := self.results(node):
                return results[0]
        raise unsupported(f"rumoca's {kind} in an expression")

    def results(self, call: Tree) -> list[Value]:
        """Return all outputs of a function call."""
        require_known("FunctionCall", call)
        return self._call(self, call)

    def _variable(self, name: str) -> Value:
        first, *fields = name.split(".")
        if first not in self.locals:
            return self.names.value(name)
        value = self.locals[first]
        for part in fields:
            value = field(value, part)
        return value

    def _built_in(self, name: str, arguments: list[Tree]) -> Value:
        if name == "Der":
            return each(self.names.derivative, self(arguments[0]))
        if name != "NoEvent":
            return self._apply(operators.FUNCTIONS, name, arguments)
        had_events, self.has_events = self.has_events, False
        try:
            return self(arguments[0])
        finally:
            self.has_events = had_events

    def _apply(self, table: dict[str, operators.Operator], name: str, trees: list[Tree]) -> Value:
        if not (operator := table.get(name)):
            raise unsupported(f"the operator {name[0].lower()}{name[1:]}()")
        values = [self(tree) for tree in trees]
        if name != "Size" and self.depth and any(x is None for x in elements(values)):
            raise mistake("a variable is used before it has a value.")
        values[operator.integers] = map(self.integer, values[operator.integers])
        if operator.switches:
            self.switches += (x for x in elements(values) if isinstance(x, ca.SX))
        if name in operators.PARTIAL:
            self.is_partial |= _may_leave_domain(name, values, table is operators.BINARY)
        try:
            if operator.with_events and self.has_events:
                result = each(functools.partial(operator.with_events, self._record), *values)
            else:
                result = operator.apply(*values)
        except TypeError:
            raise mistake(f"{name[0].lower()}{name[1:]}() does not take these arguments.") from None
        # CasADi folds constants, and would let min, max or a relation hide this NaN.
        if name in operators.UNDEFINED and any(
            x.is_constant() and not math.isfinite(float(x)) for x in elements(result)
        ):
            reason = "a division by zero, or a function outside its domain"
            if not self._conditions:
                raise mistake(f"this is {reason}.")
            where = self.names.where(next(iter(trees[0].values())).get("span"))
            self.check(ca.SX(0), "domain", f"the model met {reason} ({where}).")
        return result

    def _record(self, relation: Relation) -> ca.SX:
        if self.names.is_static(relation.value):
            return relation.value
        self.relations.append(relation)
        return relation.value + relation.offset

    def number(self, value: Value) -> float:
        """The value of a size or a range, which must be known when the model is built."""
        if not isinstance(value, ca.SX) or (found := self.names.fixed(value)) is None:
            raise unsupported("sizes, ranges and slices that vary in time")
        return found

    def integer(self, value: Value) -> int:
        if not (found := self.number(value)).is_integer():
            raise mistake(f"a size or an index is {found:g}, which is no whole number.")
        return int(found)

    def _range(self, node: Tree) -> list[ca.SX]:
        first, last = self.number(self(node["start"])), self.number(self(node["end"]))
        step = self.number(self(node["step"])) if node["step"] else 1.0
        if not step or not math.isfinite(count := (last - first) / step):
            raise mistake("a range has no end.")
        return [ca.SX(first + k * step) for k in range(math.floor(count + 1e-10) + 1)]

    def iterate(self, name: str, values: Value) -> Iterator[None]:
        """Give a loop's variable each of its values in turn."""
        if not isinstance(values, list):
            raise mistake("the range of a loop is a vector.")
        hidden = {name: self.locals[name]} if name in self.locals else {}
        try:
            for value in values:
                self.locals[name] = value
                yield
        finally:
            self.locals.pop(name, None)
            self.locals |= hidden

    def _comprehension(self, body: Tree, indices: list[Tree]) -> Value:
        """The last iterator runs along the first dimension."""
        if not indices:
            return self(body)
        *inner, outer = indices
        iterations = self.iterate(outer["name"], self(outer["range"]))
        return arrays.stack([self._comprehension(body, inner) for _ in iterations])

    @contextlib.contextmanager
    def under(self, condition: ca.SX) -> Iterator[None]:
        """Mark what is evaluated only if `condition` holds."""
        self._conditions.append(condition)
        try:
            yield
        finally:
            self._conditions.pop()

    def condition(self, tree: Tree) -> ca.SX:
        if not isinstance(value := self(tree), ca.SX):
            raise mistake("a condition must be one Boolean.")
        self.switches.append(value)
        return value

    def _choose(self, branches: list[list[Tree]], otherwise: Tree) -> Value:
        if not branches:
            return self(otherwise)
        (test, branch), *rest = branches
        condition = self.condition(test)
        if condition.is_one() or condition.is_zero():
            return self(branch) if condition.is_one() else self._choose(rest, otherwise)
        try:
            with self.under(condition):
                first = self(branch)
            with self.under(ca.logic_not(condition)):
                second = self._choose(rest, otherwise)
            return each(lambda a, b: ca.if_else(condition, a, b), first, second, spread=False)
        except BuildError:
            # A branch that parameters rule out need not make sense.
            if (chosen := self.names.fixed(condition)) is None:
                raise
            return self(branch) if chosen else self._choose(rest, otherwise)

    def indices(self, subscript: Tree, array: Value) -> Value:
        """Evaluate a subscript to one index, or to a list of them."""
        ((kind, node),) = subscript.items()
        if kind == "Colon":
            return [ca.SX(k + 1) for k in range(len(array) if isinstance(array, list) else 1)]
        return ca.SX(node["value"]) if kind == "Index" else self(node["expr"])

    def _subscript(self, array: Value, subscripts: list[Tree]) -> Value:
        if not subscripts:
            return array
        index = self.indices(subscripts[0], array)

        def at(k: int) -> Value:
            return self._subscript(array[arrays.checked_index(k, array)], subscripts[1:])

        if isinstance(index, list):
            return [at(self.integer(k)) for k in index]
        if not isinstance(index, ca.SX) or self.names.fixed(index) is not None or not array:
            return at(self.integer(index))
        self.switches.append(index)
        size = arrays.checked_index(1, array) + len(array)
        where = self.names.where(next(iter(subscripts[0].values())).get("span"))
        inside = ca.logic_and(index >= 1, index <= size)
        self.check(inside, "error", f"an index left the range 1:{size} ({where}).")
        options = [
            each(lambda x, k=k: ca.if_else(index == k, x, 0), at(k)) for k in range(1, size + 1)
        ]
        return each(lambda *terms: arrays.total(list(terms)), *options)

    def check(self, holds: ca.SX, kind: CheckKind, message: str) -> None:
        for condition in reversed(self._conditions):
            holds = ca.if_else(condition, holds, 1)
        if not holds.is_one():
            self.checks.append(Check(holds, kind, message))

    def assertion(self, node: Tree, owner: str = "") -> None:
        """Translate an assert, which may be a rewritten terminate."""
        text, where = self.text(node["message"]), self.names.where(node.get("span"))
        is_end = False
        if mark := MARK.match(text):
            text, is_end = text[mark.end() :], mark[1] == "terminate"
            where = f"{where.rpartition(' ')[0]} {mark[2]}"
        place = f"{owner}, {where}" if owner else where
        test = node["condition"]
        if test.get("BuiltinCall", {}).get("function") == "NoEvent":
            test = test["BuiltinCall"]["args"][0]  # rumoca's own, which would blur the instant
        if is_end:
            self.check(self.condition(test), "terminate", f"the model ended: {text} ({place}).")
            return
        level = self.number(self(node["level"])) if node["level"] else 2
        kind: CheckKind = "warning" if level == 1 else "error"
        self.check(self.condition(test), kind, f"an assertion failed: {text} ({place}).")

    def text(self, tree: Tree) -> str:
        """Write a message. It is fixed at build time, so a value that may change reads `…`."""
        ((kind, node),) = tree.items()
        if kind == "Binary":
            return self.text(node["lhs"]) + self.text(node["rhs"])
        try:
            aside = Translator(self.names, self._call)  # a message's own checks do not count
            aside.locals, aside.depth = self.locals, self.depth
            value = aside(node["value"] if kind == "StringConversion" else tree)
        except BuildError:
            return "…"
        if isinstance(value, ca.SX) and value.is_constant():
            return f"{float(value):g}"
        return value if isinstance(value, str) else "…"


def field(value: Value, name: str) -> Value:
    """Take a member of a record, or of each record in an array."""
    if isinstance(value, list):
        return [field(item, name) for item in value]
    if not isinstance(value, dict) or name not in value:
        raise unsupported(f"this reference to {name}")
    return value[name]


def _may_leave_domain(name: str, values: list[Value], is_power: bool) -> bool:
    if is_power:
        return not all(x.is_constant() and float(x).is_integer() for x in elements(values[1]))
    return name != "Exp" and not (name == "Sqrt" and all(map(_is_square, elements(values[0]))))


def _is_square(x: ca.SX) -> bool:
    """Whether this is plainly not negative, as a sum of squares is."""
    if x.is_op(ca.OP_ADD):
        return _is_square(x.dep(0)) and _is_square(x.dep(1))
    return bool(x.is_op(ca.OP_SQ) or x.is_op(ca.OP_FABS) or (x.is_constant() and float(x) >= 0))

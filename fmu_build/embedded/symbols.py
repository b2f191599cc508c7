"""The variables of a flat model as CasADi symbols, and the values of its parameters."""

import functools
import math
import re
from collections.abc import Iterator

import casadi as ca

from fmu_build.embedded import arrays, functions
from fmu_build.embedded.arrays import Value, elements
from fmu_build.embedded.expressions import Translator, field
from fmu_build.embedded.refusals import mistake, placed, unsupported
from fmu_build.embedded.source.loading import Loaded
from fmu_build.embedded.source.structure import Shaping, Use
from fmu_build.embedded.vocabulary import Tree, tag

_STEP = re.compile(r"\[([\d, ]+)\]|\.?('(?:[^'\\]|\\.)*'|[^.\[]+)")


class Symbols:
    """Gives each name its value. `frozen` collects the parameters whose values have been used."""

    def __init__(self, loaded: Loaded, freeze_discrete: bool) -> None:
        self._flat = loaded.flat
        self.where = loaded.lines
        self.variables: dict[str, Tree] = self._flat["variables"]
        self.time = ca.SX.sym("time")
        self.derivatives: dict[str, ca.SX] = {}  # by the name of the state
        self.frozen: set[str] = set()
        self.translate = self._translator()
        self._structural = set(self._find_structural(loaded, freeze_discrete))
        self._values: dict[str, Value] = {}
        self._symbols: dict[str, Value] = {}
        self._bindings: dict[str, Value] = {}
        self._parameters: dict[str, tuple[str, int]] = {}  # each scalar's variable and place in it
        self._numbers: dict[str, float] = {}
        self._pending: list[str] = []

    def _translator(self) -> Translator:
        return Translator(self, functools.partial(functions.call, self._flat["functions"]))

    def type_of(self, variable: Tree) -> str:
        """Real, Integer, Boolean or String. An enumeration counts as an Integer."""
        number = self._flat["effective_types"][str(variable["type_id"])]["canonical_type"]
        names = [name for name, n in self._flat["predefined_types"].items() if n == number]
        return str(names[0].capitalize()) if names else "Integer"

    def _find_structural(self, loaded: Loaded, freeze_discrete: bool) -> Iterator[str]:
        listed = {
            name
            for selection in self._flat.get("parameter_branch_selections", [])
            for candidates in selection["references"]
            for name in candidates
        }
        listed = {re.sub(r"\[.*?\]", "", name) for name in listed}
        uses: dict[str, list[Shaping]] = {}
        for use in loaded.shaping:
            uses.setdefault(use.ending.rpartition(".")[2], []).append(use)
        for name, variable in self.variables.items():
            if tag(variable["variability"]) == "Parameter":
                plain, is_discrete = re.sub(r"\[.*?\]", "", name), variable["is_discrete_type"]
                found = {
                    use
                    for ending, declared, use in uses.get(plain.rpartition(".")[2], [])
                    if f".{plain}".endswith(ending)
                    and declared in {"", self.where(variable["source_span"])}
                }
                if (
                    plain in listed
                    or Use.ALL in found
                    or (is_discrete and (found or freeze_discrete))
                    or (variable["evaluate"] and Use.CONDITION in found)
                ):
                    yield name

    def is_folded(self, variable: Tree) -> bool:
        """Whether the variable is replaced by its definition, and does not show in the FMU."""
        variability = tag(variable["variability"])
        if variability == "Parameter":
            return bool(variable["evaluate"]) or self.type_of(variable) == "String"
        return variability == "Constant"

    def symbols(self, name: str) -> Value:
        """The symbols of a variable's elements."""
        if name not in self._symbols:
            variable = self.variables[name]

            def make(at: list[int]) -> Value:
                if len(at) < len(variable["dims"]):
                    return [make([*at, k + 1]) for k in range(variable["dims"][len(at)])]
                return ca.SX.sym(f"{name}[{','.join(map(str, at))}]" if at else name)

            self._symbols[name] = make([])
            if tag(variable["variability"]) == "Parameter":
                for k, symbol in enumerate(elements(self._symbols[name])):
                    self._parameters[symbol.name()] = name, k
        return self._symbols[name]

    def attribute(self, name: str, key: str) -> Value:
        """Translate a variable's binding or attribute, in the variable's shape."""
        variable = self.variables[name]
        # This may be reached in the middle of an equation, whose translator must not see it.
        translate = self._translator()
        translate.has_events = False
        with placed(self.where(variable["source_span"])):
            value = translate(variable[key])
            if key != "binding" and not isinstance(value, list):
                value = arrays.fill(value, *variable["dims"])
            if not arrays.has_shape(value, variable["dims"]):
                sizes = f"{arrays.shape(value)}, not {variable['dims']}"
                raise mistake(f"the {key} of {name} has the size {sizes}.")
        self.translate.checks += translate.checks
        return value

    def binding(self, name: str) -> Value:
        """The definition of a parameter or a constant."""
        if name not in self._bindings:
            self._enter(name)
            try:
                key = "binding" if self.variables[name]["binding"] else "start"
                self._bindings[name] = self.attribute(name, key)
            finally:
                self._pending.pop()
        return self._bindings[name]

    def _enter(self, name: str) -> None:
        if name in self._pending:
            circle = ", ".join(self._pending[self._pending.index(name) :])
            raise mistake(f"parameters define each other: {circle}.")
        self._pending.append(name)

    def value(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = self._define(name)
        return self._values[name]

    def _define(self, name: str) -> Value:
        if not (variable := self.variables.get(name)):
            if name == "time":
                return self.time
            if name in self._flat["enum_literal_ordinals"]:
                return ca.SX(self._flat["enum_literal_ordinals"][name])
            return self._compound(name)
        is_folded = self.is_folded(variable)
        value = self.binding(name) if is_folded else self.symbols(name)
        is_fixed = name in self._structural or (is_folded and variable["is_discrete_type"])
        if is_fixed and self.type_of(variable) != "String":
            return arrays.each(functools.partial(self._constant, name), value)
        return value

    def _constant(self, name: str, expression: ca.SX) -> ca.SX:
        if (number := self.fixed(expression)) is None:
            raise mistake(f"the parameter {name} depends on a variable.")
        return ca.SX(number)

    def _compound(self, name: str) -> Value:
        """Evaluate a record, an array of parts, or a path through them such as `part.x[2]`."""
        (_, first), *steps = _STEP.findall(name)
        if first not in self._members:
            raise unsupported(f'the reference "{name}"')
        value = self._assemble(self._members[first])
        for indices, member in steps:
            value = field(value, member) if member else value
            for index in indices.split(",") if indices else []:
                value = value[arrays.checked_index(int(index), value)]
        return value

    @functools.cached_property
    def _members(self) -> Tree:
        """The tree of parts, by name and by index, whose leaves are the names of variables."""
        root: dict[str | int, Value] = {}
        for name in self.variables:
            keys: list[str | int] = []
            for indices, member in _STEP.findall(name):
                keys += [member] if member else map(int, indices.split(","))
            branch = root
            for key in keys[:-1]:
                branch = branch.setdefault(key, {})
            branch[keys[-1]] = name
        return {str(key): value for key, value in root.items()}

    def _assemble(self, branch: Value) -> Value:
        if isinstance(branch, str):
            return self.value(branch)
        if 1 in branch:
            return [self._assemble(branch.get(k + 1, {})) for k in range(max(branch))]
        return {key: self._assemble(inner) for key, inner in branch.items()}

    def derivative(self, symbol: ca.SX) -> ca.SX:
        if symbol.is_constant() or (symbol.is_symbolic() and symbol.name() in self._parameters):
            return ca.SX(0)
        if not symbol.is_symbolic() or symbol.name().startswith("der("):
            raise unsupported("der() of an expression")
        if symbol is self.time:
            return ca.SX(1)
        if (name := symbol.name()) not in self.derivatives:
            self.derivatives[name] = ca.SX.sym(f"der({name})")
        return self.derivatives[name]

    def is_static(self, expression: ca.SX) -> bool:
        return all(symbol.name() in self._parameters for symbol in ca.symvar(expression))

    def fixed(self, expression: ca.SX) -> float | None:
        """Evaluate an expression of parameters, which then can no longer be set. Else None."""
        if expression.is_constant():
            return float(expression)
        if not self.is_static(expression):
            return None
        number = self.evaluate(expression)
        waiting = ca.symvar(expression)
        while waiting:
            if (name := waiting.pop().name()) not in self.frozen:
                self.frozen.add(name)
                waiting += ca.symvar(self._definition(name))
        return number

    def freeze_structural(self) -> None:
        """rumoca has used these, even where no equation shows it."""
        for name in self._structural:
            self.value(name)

    def _definition(self, scalar: str) -> ca.SX:
        name, place = self._parameters[scalar]
        return list(elements(self.binding(name)))[place]

    def evaluate(self, expression: ca.SX) -> float:
        """Evaluate an expression of parameters, at the values that the model binds them to."""
        if expression.is_constant():
            return float(expression)
        symbols = ca.symvar(expression)
        values = [self._number(symbol.name()) for symbol in symbols]
        if expression.is_symbolic():
            return values[0]
        return float(ca.Function("value", [ca.vertcat(*symbols)], [expression])(values))

    def _number(self, scalar: str) -> float:
        if scalar not in self._numbers:
            if scalar not in self._parameters:
                raise unsupported(f"a parameter or a start value that depends on {scalar}")
            definition = self._definition(scalar)
            with placed(self.where(self.variables[self._parameters[scalar][0]]["source_span"])):
                self._enter(scalar)
                try:
                    number = self.evaluate(definition)
                finally:
                    self._pending.pop()
                if not math.isfinite(number):
                    raise mistake(f"{scalar} evaluates to {number}.")
            self._numbers[scalar] = number
        return self._numbers[scalar]

"""Reading rumoca's flat model into scalar variables, residual equations and checks."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Literal

import casadi as ca

from fmu_build.embedded import arrays
from fmu_build.embedded.arrays import Value, elements
from fmu_build.embedded.expressions import Check
from fmu_build.embedded.joints import Probes, check_sizes
from fmu_build.embedded.refusals import mistake, placed, unsupported
from fmu_build.embedded.relations import Relation
from fmu_build.embedded.source.loading import Loaded
from fmu_build.embedded.symbols import Symbols
from fmu_build.embedded.vocabulary import Tree, require_known, tag

Role = Literal["parameter", "input", "output", "local"]


@dataclasses.dataclass(frozen=True)
class Scalar:
    """One variable. `value` is a parameter's binding, or else the start value."""

    name: str
    symbol: ca.SX
    type: str
    role: Role
    value: ca.SX
    has_start: bool  # whether the model gives that value
    fixed: bool
    final: bool
    hidden: bool
    state_select: str
    unit: str
    description: str
    bounds: dict[str, ca.SX]  # nominal, min and max, where they are given
    where: str


@dataclasses.dataclass(frozen=True)
class Equation:
    """`residual = 0`. `switches` names the symbols that it holds under a relation or a kink."""

    residual: ca.SX
    switches: frozenset[str]
    is_partial: bool  # whether it may leave the domain of a function
    where: str


@dataclasses.dataclass(frozen=True)
class FlatModel:
    time: ca.SX
    scalars: list[Scalar]
    derivatives: dict[str, ca.SX]  # by the name of the state
    equations: list[Equation]
    initial_equations: list[Equation]
    checks: list[Check]
    initial_checks: list[Check]
    relations: list[Relation]
    frozen: set[str]  # the parameters that have shaped the model
    evaluate: Callable[[ca.SX], float]  # an expression of parameters, at their bound values
    warnings: list[str]


def flatten(loaded: Loaded, freeze_discrete: bool) -> FlatModel:
    """Translate the flat model. With `freeze_discrete`, only Real parameters stay settable."""
    with placed(loaded.where):
        return _Reader(loaded, freeze_discrete).read()


class _Reader:
    def __init__(self, loaded: Loaded, freeze_discrete: bool) -> None:
        self._flat, self._connections = loaded.flat, loaded.connections
        self._symbols = Symbols(loaded, freeze_discrete)
        self._translate = self._symbols.translate
        self._warnings: list[str] = []
        self._probes = Probes(self._flat, self._translate)

    def read(self) -> FlatModel:
        symbols, translate = self._symbols, self._translate
        for name, variable in symbols.variables.items():
            with placed(symbols.where(variable["source_span"])):
                self._check(name, variable)
        require_known("model", self._flat)
        check_sizes(self._connections, symbols.variables)
        symbols.freeze_structural()
        scalars: list[Scalar] = []
        equations: list[Equation] = []
        for name, variable in symbols.variables.items():
            if not symbols.is_folded(variable):
                scalars += self._scalars(name, variable)
                if variable["binding"] and self._role(name, variable) in {"local", "output"}:
                    where = symbols.where(variable["source_span"])
                    equations += self._equations(variable["binding"], where, symbols.value(name))
        equations += self._section("")
        self._when_chains()
        checks = list(translate.checks)
        translate.has_events = False
        initial_equations = self._section("initial_")
        return FlatModel(
            symbols.time,
            scalars,
            symbols.derivatives,
            equations,
            initial_equations,
            checks,
            translate.checks[len(checks) :],
            translate.relations,
            symbols.frozen,
            symbols.evaluate,
            self._warnings,
        )

    def _check(self, name: str, variable: Tree) -> None:
        require_known("variable", variable)
        variability, type_ = tag(variable["variability"]), self._symbols.type_of(variable)
        is_varying = variability not in {"Parameter", "Constant"}
        if is_varying and (type_ in {"String", "Clock"} or not variable["is_primitive"]):
            raise unsupported(f"variables of this type ({name})")
        if variability == "Discrete" and type_ == "Real":
            raise unsupported(f"discrete Real variables ({name})")
        if variability == "Parameter" and not all(variable["fixed"] or [True]):
            raise unsupported(f"parameters with fixed=false ({name})")
        if variability == "Constant":
            if not variable["binding"]:
                raise mistake(f"the constant {name} has no value.")
            values = [x for x in elements(self._symbols.binding(name)) if isinstance(x, ca.SX)]
            if not all(x.is_constant() and math.isfinite(float(x)) for x in values):
                raise mistake(f"the constant {name} is not a fixed, finite number.")

    def _role(self, name: str, variable: Tree) -> Role:
        if tag(variable["variability"]) == "Parameter":
            return "parameter"
        owner = name.partition(".")[0]
        on_top = owner == name or owner.partition("[")[0] in self._flat["top_level_connectors"]
        causality = tag(variable["causality"])
        if causality == "Input" and (on_top or owner in self._flat["top_level_input_components"]):
            return "input"
        return "output" if causality == "Output" and on_top else "local"

    def _scalars(self, name: str, variable: Tree) -> list[Scalar]:
        symbols, role = self._symbols, self._role(name, variable)
        where = symbols.where(variable["source_span"])
        # rumoca places the start value that it fills in at the declaration itself.
        start = next(iter(variable["start"].values())) if variable["start"] else {}
        has_start = bool(start) and start.get("span") != variable["source_span"]
        if role == "parameter":
            value = symbols.binding(name)
            if not variable["binding"] and not has_start:
                self._warnings.append(f"{where}: the parameter {name} has no value, so it is 0.")
        elif role == "input" and variable["binding"]:
            value = symbols.attribute(name, "binding")
        elif has_start:
            value = symbols.attribute(name, "start")
        else:
            value = arrays.fill(ca.SX(0), *variable["dims"])
        values = list(elements(value))
        bounds = {
            key: list(elements(symbols.attribute(name, key)))
            for key in ("nominal", "min", "max")
            if variable[key]
        }
        fixed = variable["fixed"] or [False]
        found = [
            Scalar(
                name=symbol.name(),
                symbol=symbol,
                type=symbols.type_of(variable),
                role=role,
                value=values[k],
                has_start=has_start,
                fixed=fixed[k] if len(fixed) == len(values) else any(fixed),
                final=bool(self._flat["variable_final_flags"].get(name)),
                hidden=variable["is_protected"],
                state_select=variable["state_select"].lower(),
                unit=variable["unit"] or "",
                description=variable["description"] or "",
                bounds={key: bound[k] for key, bound in bounds.items()},
                where=where,
            )
            for k, symbol in enumerate(elements(symbols.symbols(name)))
        ]
        # The FMU lists the elements of a matrix column by column.
        places = list(itertools.product(*map(range, variable["dims"])))
        return [found[k] for k in sorted(range(len(found)), key=lambda k: places[k][::-1])]

    def _section(self, prefix: str) -> list[Equation]:
        listed = self._flat[f"{prefix}equations"]
        replaced: set[int] = set()
        equations: list[Equation] = []
        for loop in self._flat[f"{prefix}structured_equations"]:
            with placed(where := self._symbols.where(loop.get("span"))):
                require_known("loop", loop)
                if not loop["interiors_materialized"]:
                    equations += self._loop(loop, where, replaced)
        for k, equation in enumerate(listed):
            if k not in replaced:
                where = self._symbols.where(equation.get("span"))
                require_known("equation", equation, where)
                equations += self._equations(equation["residual"], where)
        for assertion in self._flat[f"{prefix}assert_equations"]:
            with placed(self._symbols.where(assertion.get("span"))):
                require_known("assert", assertion)
                owner = assertion["origin"].get("ComponentEquation", {}).get("component", "")
                if not self._probes.check(assertion, owner):
                    self._translate.assertion(assertion, owner)
        return equations

    def _loop(self, loop: Tree, where: str, replaced: set[int]) -> list[Equation]:
        """Expand a loop for which rumoca lists placeholders, and note which they are."""
        if not loop["template"] or len(loop["template"]["body"]) != loop["equations_per_point"]:
            raise unsupported("a for-loop of this form")
        require_known("template", loop["template"])
        binders = loop["domain"]["binders"]
        ranges = [
            range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders
        ]
        first = loop["first_equation_index"]
        places = range(first, first + math.prod(map(len, ranges)) * loop["equations_per_point"])
        if replaced.intersection(places):
            raise unsupported("for-loops nested in this way")
        replaced.update(places)
        equations = []
        for point in itertools.product(*ranges):
            self._translate.locals = {
                b["display_name"]: ca.SX(k) for b, k in zip(binders, point, strict=True)
            }
            for residual in loop["template"]["body"]:
                equations += self._equations(residual, where)
        self._translate.locals = {}
        return equations

    def _equations(self, tree: Tree, where: str, variable: Value = None) -> list[Equation]:
        """Translate a residual, or the binding of `variable`."""
        translate = self._translate
        translate.switches.clear()
        translate.is_partial = False
        with placed(where):
            if variable is not None:
                residual = arrays.each(lambda a, b: a - b, translate(tree), variable, spread=False)
            elif "Tuple" in tree.get("Binary", {}).get("lhs", {}):
                residual = list(self._results(tree["Binary"]))
            else:
                residual = translate(tree)
        switches = frozenset(s.name() for switch in translate.switches for s in ca.symvar(switch))
        return [Equation(row, switches, translate.is_partial, where) for row in elements(residual)]

    def _results(self, equation: Tree) -> Iterator[Value]:
        """The residuals of `(a, b) = f(x)`."""
        targets = equation["lhs"]["Tuple"]["elements"]
        call = equation["rhs"].get("FunctionCall")
        if not call or len(results := self._translate.results(call)) < len(targets):
            raise mistake("a list of variables needs a function with as many outputs.")
        for target, result in zip(targets, results, strict=False):
            if "Empty" not in target:
                yield arrays.each(lambda a, b: a - b, self._translate(target), result, spread=False)

    def _when_chains(self) -> None:
        translate = self._translate
        for chain in self._flat["when_chains"]:
            with placed(where := self._symbols.where(chain["first"].get("span"))):
                require_known("when", chain)
                require_known("when branch", chain["first"])
                for equation in chain["first"]["equations"]:
                    require_known(tag(equation), equation[tag(equation)])
                    message = f"the model ended: {translate.text(equation['Terminate']['message'])}"
                    for condition in elements(translate(chain["first"]["condition"])):
                        translate.check(ca.logic_not(condition), "when", f"{message} ({where}).")

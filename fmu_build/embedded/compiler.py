"""The embedded compiler: rumoca flattens, CasADi solves and differentiates, and C runs."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import casadi as ca

from fmu_build.embedded.flatten import flatten
from fmu_build.embedded.graph import column
from fmu_build.embedded.hoisting import hoist, nonlinear_rows
from fmu_build.embedded.lu_pattern import LuPattern, lu_pattern
from fmu_build.embedded.ode import Checks, Ode, explicit
from fmu_build.embedded.refusals import placed, unsupported
from fmu_build.embedded.source.loading import Loaded, load
from fmu_build.embedded.tape import JacobianEntry, Tape, write_tape
from fmu_build.errors import BuildError
from fmu_build.packaging import csource
from fmu_build.packaging.description import Description
from fmu_build.packaging.package import Source, pack_fmu
from fmu_build.packaging.target import DEFAULT_TARGET, Target

_MOST_DENSE = 128  # states; with more, dense matrices take too long to form and to read

_EXPERIMENT = {
    "StartTime": "startTime",
    "StopTime": "stopTime",
    "Tolerance": "tolerance",
    "Interval": "stepSize",
}


def export(model: str, files: Sequence[Path], target: Target = DEFAULT_TARGET) -> bytes:
    """Build `model` from `files` into an FMU."""
    try:
        loaded = load(model, files)
        with placed(loaded.where):
            ode = _solve(loaded)
    except RecursionError:
        raise unsupported("expressions or classes nested this deeply", files[-1].name) from None
    n, indicators = len(ode.states), ode.switching.indicators
    states, derivative_slots = list(range(1, 1 + n)), list(range(1 + n, 1 + 2 * n))
    rows = list(
        dict.fromkeys(derivative_slots + [x.slot for x in ode.variables if x.causality == "output"])
    )
    inputs = [x.slot for x in ode.variables if x.causality == "input" and x.type == "Real"]
    columns, derivatives = [*states, *inputs, 0], column(ode.switching.derivatives)
    partials = ca.jacobian(ca.vertcat(derivatives, ode.value(rows[n:])), ode.value(columns))
    places = list(zip(*partials.sparsity().get_triplet(), strict=True))
    state_places = [(i, j) for i, j in places if i < n and j < n]
    pattern = lu_pattern(n, state_places)

    in_jacobian = {symbol.name() for symbol in ca.symvar(partials[:n, :n])}
    variables = [dataclasses.replace(x, in_jacobian=x.name in in_jacobian) for x in ode.variables]
    experiment = {"startTime": 0.0, "stopTime": 1.0, "tolerance": 1e-6}
    experiment |= {_EXPERIMENT[k]: x for k, x in loaded.experiment.items() if k in _EXPERIMENT}
    text, structure = loaded.flat["model_description"] or "", _structure(ode, target.fmi)
    description = Description(model, text, variables, structure, experiment, True, len(indicators))

    def into_slots(name: str, values: dict[int, ca.SX]) -> csource.CFunction:
        return csource.function(name, ode.v, column(list(values.values())), list(values))

    parameters = {x.slot for x in ode.variables if x.variability in {"fixed", "constant"}}
    uses_time = ca.depends_on(derivatives, ode.v[0])
    # The edge of a function's domain is no switch, so only the points of a Radau step find it.
    has_domain_check = any(check.kind == "domain" for check in ode.always.items)
    is_exponential = 0 < n <= _MOST_DENSE and not (uses_time or has_domain_check)
    diagonal = [partials[k, k] for k in range(n if is_exponential else 0)]
    per_step, hoisted, constants = hoist(ca.vertcat(derivatives, *diagonal), ode.v, parameters)
    slots = ca.vertcat(ode.v, hoisted)
    constants = _at_start(ode, constants)
    initial = ode.initial | dict(enumerate(constants.nonzeros(), len(ode.start)))
    functions = {
        "initialize": into_slots("model_initialize", initial),
        "observe": into_slots("model_observe", ode.observed),
        "derivatives": csource.function(
            "model_derivatives", slots, column(per_step.nonzeros()[:n])
        ),
        "partials": csource.function("model_partials", ode.v, ca.vec(partials.nz[:])),
    }
    checks = {name: c for name in ("at_start", "always") if (c := getattr(ode, name)).items}
    for name, group in checks.items():
        conditions = column([check.holds for check in group.items])
        functions[name] = csource.function(f"model_{name}", ode.v, conditions)
    if ode.schedule:
        functions["schedule"] = into_slots("model_schedule", ode.schedule)
    for name, values in (("relations", ode.switching.relations), ("indicators", indicators)):
        if values:
            functions[name] = csource.function(f"model_{name}", ode.v, column(values))
    nonlinear = nonlinear_rows(derivatives, ode.v, parameters, states) if is_exponential else []
    if is_exponential:
        functions["jacobian_diagonal"] = csource.function(
            "model_jacobian_diagonal", slots, per_step[n:]
        )
        functions["jacobian_product"] = _jacobian_product(pattern, state_places, nonlinear)
    lu_arrays = ("row_start", "diagonal", "column", "rank")
    preamble = [
        *(f"Equations model_{name};\n" for name in functions),
        *(csource.array(f"int {name}", getattr(pattern, name)) for name in lu_arrays),
        csource.array("int nonlinear_rows", nonlinear),
        csource.array("double nominals", map(csource.number, ode.nominals)),
        csource.array("char *const state_names", map(csource.string, ode.states)),
        csource.array(
            "Partial places",
            (f"{{{rows[i]}, {columns[j]}, {pattern.entry.get((i, j), -1)}}}" for i, j in places),
            filler="{0, 0, 0}",
        ),
        *(_check_table(name, group) for name, group in checks.items()),
    ]
    n_events = len(ode.schedule) // 2
    fields = {
        "n_work": max(function.work for function in functions.values()),
        "n_states": n,
        "uses_time": int(uses_time),
        "tolerance": csource.number(experiment["tolerance"]),
        "nominals": "nominals",
        "state_names": "state_names",
        **{name: f"model_{name}" for name in functions},
        **{k: f"{{{len(c.items)}, {k}, model_{k}, {c.slot}}}" for k, c in checks.items()},
        "n_events": n_events,
        "event_slot": min(ode.schedule, default=0) + n_events,
        "n_indicators": len(indicators),
        "n_relations": len(ode.switching.relations),
        "relation_slot": ode.relation_slot,
        "n_nonlinear": len(nonlinear),
        "nonlinear_rows": "nonlinear_rows",
        "n_partials": len(places),
        "partial_places": "places",
        "pattern": f"{{{n}, {', '.join(lu_arrays)}}}",
    }
    if tape := _tape(ode, pattern, parameters, with_jacobian=is_exponential):
        preamble.append(tape.arrays)
        fields["tape"] = tape.initializer
    at_every_step = {"derivatives", "jacobian_product", "jacobian_diagonal"}
    at_every_step |= {"always", "relations", "indicators"}
    if is_exponential:  # a row's outputs would otherwise cost more than a step
        at_every_step.add("observe")
    sources = {
        f"{name}.c": Source(function.text, "-O1" if name in at_every_step else "-O0")
        for name, function in functions.items()
    }
    start = ode.start + [0.0] * hoisted.numel()
    return pack_fmu(description, start, sources, "\n".join(preamble), fields, target, ode.warnings)


def _solve(loaded: Loaded) -> Ode:
    try:
        return explicit(flatten(loaded, freeze_discrete=False))
    except BuildError:
        # The equations may be solvable only for the given Boolean and Integer parameters.
        return explicit(flatten(loaded, freeze_discrete=True))


def _at_start(ode: Ode, expressions: ca.SX) -> ca.SX:
    """Replace calculated parameters and starts by what the importer sets."""
    calculated, values = ode.value(list(ode.initial)), column(list(ode.initial.values()))
    return ca.densify(ca.substitute(expressions, calculated, values))


def _tape(ode: Ode, pattern: LuPattern, parameters: set[int], with_jacobian: bool) -> Tape | None:
    n, derivatives = len(ode.states), column(ode.switching.free_derivatives)
    entries = []
    if with_jacobian:
        jacobian = ca.jacobian(derivatives, ode.v[1 : 1 + n])
        for i, j, value in zip(
            *jacobian.sparsity().get_triplet(), jacobian.nonzeros(), strict=True
        ):
            entries.append(JacobianEntry(value, i, j, pattern.entry[i, j]))
    expressions = ca.vertcat(derivatives, *ode.switching.free_conditions)
    return write_tape(expressions, entries, ode.v, n, parameters)


def _jacobian_product(
    pattern: LuPattern, nonzeros: list[tuple[int, int]], wanted_rows: list[int]
) -> csource.CFunction:
    """Write the product of the Jacobian with a vector, as model.h lays it out."""
    n = len(pattern.rank)
    d, jacobian = ca.SX.sym("d", -(-n // 4) * 4), ca.SX.sym("J", len(pattern.entry))
    rows = [ca.SX(0)] * n
    for i, j in nonzeros:
        rows[i] = rows[i] + jacobian[pattern.entry[i, j]] * d[j]
    return csource.function(
        "model_jacobian_product", ca.vertcat(d, jacobian), column([rows[i] for i in wanted_rows])
    )


def _check_table(name: str, checks: Checks) -> str:
    rows = (f"{{CHECK_{c.kind.upper()}, {csource.string(c.message[:900])}}}" for c in checks.items)
    return csource.array(f"Check {name}", rows)


def _structure(ode: Ode, fmi: int) -> dict[str, dict[int, list[int]]]:
    """Find what each output, derivative and initial unknown depends on."""
    n = len(ode.states)
    numbered = list(enumerate(ode.variables))
    outputs = [k for k, x in numbered if x.causality == "output"]
    derivatives = [k for k, x in numbered if x.derivative_of is not None]
    running = [k for k, x in numbered if 1 <= k <= n or x.causality == "input"]
    settable = [k for k, x in numbered if x.start is not None and x.variability != "constant"]
    calculated = [
        k
        for k, x in numbered
        if x.start is None
        and (1 <= k <= n or x.derivative_of or x.causality in {"output", "calculatedParameter"})
    ]

    def value(references: list[int]) -> ca.SX:
        return ode.value([ode.variables[k].slot for k in references])

    def dependencies(unknowns: list[int], values: ca.SX, knowns: list[int]) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {k: [] for k in unknowns}
        if unknowns and knowns:
            for i, j in zip(
                *ca.jacobian_sparsity(values, value(knowns)).get_triplet(), strict=True
            ):
                found[unknowns[i]].append(knowns[j])
        return found

    def expanded(references: list[int], slots: list[int]) -> ca.SX:
        definitions = column([ode.initial[slot] for slot in slots])
        return ca.substitute(value(references), ode.value(slots), definitions)

    parameters = []
    if fmi == 3:  # which also counts the time and the parameters among the knowns
        running += [0, *(k for k, x in numbered if x.causality == "parameter")]
        settable.append(0)
        parameters = [slot for slot in ode.initial if slot > n]
    return {
        "Outputs": dependencies(outputs, expanded(outputs, parameters), running),
        "Derivatives": dependencies(derivatives, expanded(derivatives, parameters), running),
        "InitialUnknowns": dependencies(
            calculated, expanded(calculated, list(ode.initial)), settable
        ),
    }

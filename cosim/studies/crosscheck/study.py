"""The FMU against the Python model, state by state."""

import contextlib
import dataclasses
from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.requirements import require_network
from cosim.checks.explanations import explaining_errors
from cosim.errors import FmuError
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import FmuLike, plant_source
from cosim.plant.view import signal_listing
from cosim.results.summary import Summary, describe_plant, start_summary
from cosim.studies.crosscheck.equations import Bench, open_bench
from cosim.studies.crosscheck.localisation import (
    attribute_to_solver,
    locate_by_equations,
    locate_by_steps,
)
from cosim.studies.crosscheck.open_loop import drive_model
from cosim.studies.crosscheck.scenarios import Scenario, event_scenario, moved_inputs, step_scenario
from cosim.support.diagnostics import Diagnostic, log_warnings
from cosim.support.text import listing
from pycontrol import DesignError, InputError, Microgrid, islands, lift
from pycontrol.koopman.lifting import lift_obstacle
from pycontrol.model.network import Array
from pycontrol.rules import POSITIVE

_KINDS = ("trajectory", "output", "derivative", "jacobian")

_Errors = dict[str, dict[str, float]]  # by kind, and then by state or output


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """The result of `crosscheck`.

    Attributes
    ----------
    case
        The case that was checked.
    summary
        The contents of summary.json: the verdict, the largest differences and the likely fault.
    times
        The times of the scenario that steps each input, in s.
    fmu, python, koopman
        Each model's states in SI units, with a row for each time. `koopman` is None if the lifted
        model does not apply, and NaN once a breaker has switched.
    events
        The same comparison under the case's own events, or None if it was not made.
    """

    case: Case
    summary: Summary
    times: Array
    fmu: Array
    python: Array
    koopman: Array | None
    events: Scenario | None = None


def crosscheck(
    case: CaseLike = DEFAULT_CASE,
    *,
    tolerance: float = 2e-3,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
) -> Crosscheck:
    """Compare the FMU with the Python model, under a step of each input and the case's events.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    tolerance
        The largest difference that passes. It is in per unit for the states and outputs, and
        relative for the derivatives and the Jacobian, where the FMU offers those.
    fmu, compiler, importer, interface
        As for `run`.

    Returns
    -------
    Crosscheck
        If the models differ, `summary["passed"]` is false and `summary["fault"]` names the likely
        components and parameters.

    Raises
    ------
    InputError
        If the case has no network, the FMU does not expose every state, or an argument is invalid.

    Examples
    --------
    >>> import cosim
    >>> check = cosim.crosscheck("three-inverter")
    >>> check.summary["passed"], check.summary["fault"]
    (True, None)
    """
    if problem := POSITIVE.problem(tolerance):
        raise InputError(f"tolerance {problem}")
    case = load_case(case)
    require_network(case, "a crosscheck")
    without_events = dataclasses.replace(case, events=(), profiles=(), actors=())
    source, grid = (
        plant_source(without_events, fmu, compiler, importer, interface),
        case.plant_microgrid(),
    )
    tight, events, omissions = min(case.simulation.tolerance, 1e-9), None, []
    with explaining_errors(case):
        with open_plant(without_events, source, tolerance=tight) as plant:
            if unexposed := plant.binding.unexposed:
                names = signal_listing(grid, unexposed)
                lead = f"a crosscheck compares every state, and it hides {names}."
                raise plant.binding.refusal([f"{lead} Show them, or map them in [plant]."])
            steps = step_scenario(grid, plant)
        if absent := [name for name in moved_inputs(case) if name not in plant.binding.inputs]:
            omissions.append(
                f"the events were left out: the FMU has no input for {listing(absent)}."
            )
        elif moved_inputs(case):
            with open_plant(case, source, quiet=True, tolerance=tight) as event_plant:
                events = event_scenario(case, event_plant)
    scenarios = [steps, events] if events else [steps]
    omissions += [warning for scenario in scenarios for warning in scenario.warnings]
    errors = {
        "trajectory": _largest(scenario.state_errors for scenario in scenarios),
        "output": _largest(scenario.output_errors for scenario in scenarios),
    }
    has_equations = plant.archive.description.modelExchange is not None
    opened = open_bench(without_events, source, steps.fmu, omissions) if has_equations else None
    with opened or contextlib.nullcontext() as bench:
        if bench:
            errors |= _equation_errors(bench, errors["output"], omissions)
        errors = {kind: values for kind, values in errors.items() if values}
        beyond = {kind: _beyond(values, tolerance) for kind, values in errors.items()}
        # An unstable network ends a test early, and that alone is no disagreement.
        failed = any(isinstance(scenario.failure, FmuError) for scenario in scenarios)
        passed = not failed and not any(beyond.values())
        fault = None if passed else _fault(grid, bench, scenarios, beyond, plant.archive.interface)

    largest = {kind: max(values.values()) for kind, values in errors.items()}
    koopman, koopman_figures = _koopman_error(grid, steps)
    left_out = [Diagnostic("not-compared", omission) for omission in omissions]
    log_warnings(left_out)
    verdict = _verdict(largest, beyond, tolerance, scenarios, fault, is_complete=not omissions)
    diagnostics = [*plant.diagnostics, *left_out]
    event_summary = None
    if events:
        event_summary = {
            "end": events.times[-1],
            "switchings": _list_changes(events, grid.breakers),
        }
    summary = start_summary("crosscheck", case.name, passed, verdict, diagnostics) | {
        "complete": not omissions,
        "tolerance": tolerance,
        **{f"{kind}_error": largest.get(kind) for kind in _KINDS},
        "beyond_tolerance": beyond,
        "fault": fault,
        "koopman": koopman_figures,
        "steps": _list_changes(steps),
        "events": event_summary,
        "states": {
            name: {kind: values[name] for kind, values in errors.items() if kind != "output"}
            for name in grid.state_names
        },
        "outputs": errors.get("output", {}),
        **describe_plant(source, plant),
    }
    return Crosscheck(case, summary, steps.times, steps.fmu, steps.python, koopman, events)


def _largest(tables: Iterable[Mapping[str, float]]) -> dict[str, float]:
    first, *others = tables
    return {name: max([value, *(table[name] for table in others)]) for name, value in first.items()}


def _beyond(errors: Mapping[str, float], tolerance: float) -> list[str]:
    names = (name for name, error in errors.items() if not error <= tolerance)
    return sorted(names, key=lambda name: -errors[name])


def _list_changes(scenario: Scenario, names: Container[str] | None = None) -> list[Summary]:
    """List a scenario's changes of the inputs `names`, or by default of all inputs."""
    changes = []
    for row, values in scenario.changes.items():
        chosen = {name: value for name, value in values.items() if names is None or name in names}
        if chosen:
            changes.append({"time": scenario.times[row], "set": chosen})
    return changes


def _equation_errors(bench: Bench, outputs: Mapping[str, float], omissions: list[str]) -> _Errors:
    found = bench.errors
    errors = {
        "output": _largest([outputs, found]),
        "derivative": {name: found[name] for name in bench.grid.state_names},
    }
    try:
        errors["jacobian"] = bench.jacobian_errors() or {}
    except FmuError as error:
        omissions.append(f"the Jacobians were not compared: {error}")
    return errors


def _fault(
    grid: Microgrid,
    bench: Bench | None,
    scenarios: Sequence[Scenario],
    beyond: dict[str, list[str]],
    interface: str,
) -> Summary:
    if bench and (found := locate_by_equations(bench)):
        return found
    worst = max(scenarios, key=lambda scenario: max(scenario.state_errors.values()))
    outputs = [] if beyond["trajectory"] else beyond.get("output", [])
    found = locate_by_steps(grid, worst.times, worst.fmu, worst.changes, outputs)
    return attribute_to_solver(found, interface) if bench else found


def _koopman_error(grid: Microgrid, steps: Scenario) -> tuple[Array | None, Summary]:
    """Return the lifted model's trajectory, and its errors against the exact model.

    On the manifold z = g(x), the lifted model equals the paper's approximate equations. They
    describe one island, so the comparison ends at the first breaker operation.
    """
    figures: Summary = dict.fromkeys(["identity_error", "trajectory_error", "worst_state"])
    found = islands(grid)
    if not (found and found[0].controlled) or lift_obstacle(found[0]):
        return None, figures
    switched = [row for row, values in steps.changes.items() if values.keys() & grid.breakers]
    exact = steps.python[: min(switched, default=len(steps.times)) + 1]
    model = lift(found[0], assumptions=True)
    own = [grid.places[name] for name in found[0].states]
    figures["identity_error"] = max(
        model.identity_error(x[own], found[0].setpoints) for x in exact[:: len(exact) // 10 + 1]
    )
    if len(found) > 1 or len(exact) < 2:
        return None, figures
    times = steps.times[: len(exact)]
    rows = np.full_like(steps.python, np.nan)
    try:
        rows[: len(exact)] = drive_model(
            grid, exact[0], times, steps.changes, assumptions=True, tolerance=1e-8
        )
    except DesignError:
        return None, figures
    errors = (abs(rows[: len(exact)] - exact).max(axis=0) / grid.state_bases)[own]
    worst = found[0].state_names[int(errors.argmax())]
    return rows, figures | {"trajectory_error": float(errors.max()), "worst_state": worst}


def _verdict(
    largest: dict[str, float],
    beyond: dict[str, list[str]],
    tolerance: float,
    scenarios: Sequence[Scenario],
    fault: Summary | None,
    *,
    is_complete: bool,
) -> str:
    figures = ", ".join(f"{kind} {value:.2g}" for kind, value in largest.items())
    figures = f"Largest differences: {figures} (tolerance {tolerance:g})."
    if fault is None:
        caveat = "" if is_complete else " as far as they could be compared; see the warnings"
        parts = [f"The FMU agrees with the Python model{caveat}.", figures]
    else:
        parts = ["The FMU differs from the Python model.", fault["text"], figures]
    if states := beyond["trajectory"]:
        parts.append(f"Trajectories beyond it: {listing(states, 6)}.")
    if failure := next((scenario.failure for scenario in scenarios if scenario.failure), None):
        parts.append(f"The test stopped early: {failure}")
    return " ".join(parts)

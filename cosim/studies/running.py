"""One closed-loop run of a case."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable

import pandas as pd

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.schedule import Event
from cosim.checks.settings import differences_from_saved_run
from cosim.checks.stability import droop_instabilities, loop_instabilities
from cosim.controllers.law_controller import LawController
from cosim.controllers.loading import ControllerLike
from cosim.controllers.preparation import Prepared, prepare
from cosim.controllers.running import RunningController
from cosim.errors import ControllerError, FmuCrash, FmuError, Interrupted, SimulationError
from cosim.master.actors import EVENT
from cosim.master.loop import Master
from cosim.master.timeline import Switching
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import FmuLike, PlantSource, plant_source
from cosim.plant.view import fitted_to_fmu
from cosim.results.excursions import LimitMonitor
from cosim.results.extremes import Extremes
from cosim.results.metrics import metrics
from cosim.results.oscillation import lasting_swing
from cosim.results.pole_slips import pole_slips
from cosim.results.result import Result
from cosim.results.run_diagnostics import (
    instability_errors,
    missed_peak,
    overloads,
    setpoints_at_limits,
    stop_error,
    voltage_spikes,
    wrong_scales,
)
from cosim.results.summary import Summary, describe_controller, describe_plant, start_summary
from cosim.results.supply import SupplyMonitor
from cosim.results.verdict import objectives_text, status_of, verdict_of
from cosim.results.violations import Violations
from cosim.support.diagnostics import Diagnostic, log_warnings
from cosim.support.progress import progress_bar


def run(
    case: CaseLike = DEFAULT_CASE,
    *,
    controller: ControllerLike | None = None,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
    progress: bool = False,
) -> Result:
    """Co-simulate a case.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    controller
        Replaces the case's: the name of a kind, a `Controller`, a `pycontrol.Law`, a class or a
        function that makes one from the case, "FILE.py:NAME", or an FMU.
    fmu
        Replaces the plant that `compiler` would build.
    compiler
        "openmodelica", "embedded", or "auto" for OpenModelica where it is installed.
    importer
        "fmpy", "fmpy-cvode" or "pyfmi".
    interface
        "cs" or "me". The default is "cs" where the FMU offers it, but "me" for OpenModelica's.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Result
        Also of a run that is unstable or violates its `limits`; `summary["passed"]` is then false.

    Raises
    ------
    InputError
        If the case, the FMU or the controller cannot be used.
    SimulationError
        If the run diverges, or its FMU or controller fails. The error's `result` has the rows so
        far, as has that of the `KeyboardInterrupt` after a Ctrl-C.

    Examples
    --------
    >>> import cosim
    >>> result = cosim.run("three-inverter")
    >>> round(float(result.frame["der2.vod"].iloc[-1]), 2)
    380.0
    """
    case = fitted_to_fmu(load_case(case), fmu)
    source = functools.cache(lambda: plant_source(case, fmu, compiler, importer, interface))
    try:
        prepared = prepare(case, controller, source)
    except FmuCrash as crash:
        raise _crash_before_the_run(case, source, crash) from None
    log_warnings(prepared.diagnostics, case.name)
    result, cause = simulate(prepared, source, progress=progress)
    if cause is None:
        return result
    error_type = Interrupted if isinstance(cause, KeyboardInterrupt) else SimulationError
    error = error_type(result.summary["verdict"])
    error.result = result
    raise error from cause.__cause__


def _crash_before_the_run(
    case: Case, source: Callable[[], PlantSource], crash: FmuCrash
) -> SimulationError:
    """Return the error for a plant that crashed while it was identified.

    The experiment keeps no rows. If the plant crashes under droop alone too, that run's are given.
    """
    error = SimulationError(f"Crashed in the experiment that identifies the plant: {crash}")
    result, cause = simulate(prepare(case, "droop"), source)
    if isinstance(cause, FmuCrash):
        error.result = result
    return error


def simulate(
    prepared: Prepared, get_source: Callable[[], PlantSource], *, progress: bool = False
) -> tuple[Result, BaseException | None]:
    """Run a prepared case, and return the result and the exception that ended it, if any."""
    case, takeover = prepared.case, prepared.takeover
    cause: BaseException | None = None
    with (
        contextlib.closing(prepared.start()) as controller,
        open_plant(case, source := get_source()) as plant,
        progress_bar(case.simulation.stop, "s", progress) as bar,
    ):
        master = Master(case, plant, controller)
        timeline = master.timeline
        extremes = Extremes(case, takeover, timeline.synchronisations)
        limits, supply = LimitMonitor(case), SupplyMonitor(case, timeline.switchings)
        master.samples.observers += [extremes.observe, limits.observe, supply.observe]
        began = time.perf_counter()
        try:
            master.run(None if bar.disable else lambda now: bar.update(now - bar.n))
        except (SimulationError, FmuError, ControllerError, KeyboardInterrupt) as error:
            cause = error
        seconds = time.perf_counter() - began

    frame, switchings = master.frame(), timeline.switchings
    figures = metrics(case, frame, takeover, timeline.last_switching, timeline.synchronisations)
    figures["unserved_energy"] = supply.unserved_energy
    violations = Violations(case, limits, supply)
    known = [*prepared.diagnostics, *plant.diagnostics]
    prepared = _as_it_ran(prepared, controller, switchings)
    own_parts = _users_parts(prepared, source)
    found = [each for each in prepared.diagnostics if each not in known]
    found += [*differences_from_saved_run(case, own_parts), *controller.diagnostics]
    found += plant.flows.diagnostics()
    found += [*wrong_scales(case, plant.binding, frame, takeover), *voltage_spikes(case, extremes)]
    if cause:
        figures["settling_time"] = None
        found += [stop_error(case, cause, frame, extremes.end), *violations.violated()]
    else:
        unstable = _instabilities(prepared, source, frame, figures, known)
        is_stable = not any(each.severity == "error" for each in unstable)
        found += [
            *violations.violated(),
            *unstable,
            *overloads(case, extremes, is_stable=is_stable),
        ]
        found += [
            *timeline.diagnostics(),
            *pole_slips(case, frame, switchings),
            *setpoints_at_limits(case, frame),
            *violations.qualifications(),
        ]
        found += missed_peak(case, extremes, figures["peak_error"])
    log_warnings(found, case.name)

    diagnostics = known + found
    status = status_of(diagnostics)
    objectives = "" if cause else objectives_text(prepared, frame, figures, timeline.last_switching)
    verdict = verdict_of(diagnostics, objectives)
    summary = start_summary("run", case.name, status == "completed", verdict, diagnostics) | {
        "status": status,
        "metrics": figures,
        "violations": violations.entries(),
        "unserved": {outage.load: outage.energy for outage in supply.outages()},
        "extremes": extremes.summary(),
        "switchings": list(map(dataclasses.asdict, switchings)),
        "controller": describe_controller(prepared),
        **describe_plant(source, plant),
        "plant_is_yours": source.is_users,
        "rows": len(frame),
        "loop_seconds": seconds,
    }
    if own_parts or case.saved_run:
        case = dataclasses.replace(case, saved_run=own_parts)
    return Result(frame, case, summary), cause


def _instabilities(
    prepared: Prepared,
    source: PlantSource,
    frame: pd.DataFrame,
    figures: Summary,
    known: list[Diagnostic],
) -> list[Diagnostic]:
    """Return the instabilities that the model predicts, or else those that the rows show."""
    swing = lasting_swing(prepared.case, frame)
    seen = [swing.warning()] if swing else []
    if predicted := list(instability_errors(prepared, frame, figures, [*known, *seen])):
        return predicted
    if swing and swing.is_unstable(prepared, plant_is_users=source.is_users):
        return [*seen, swing.error()]
    return seen


def _users_parts(prepared: Prepared, source: PlantSource) -> dict[str, str]:
    """Name the user's controller, FMU and actors, which a case file cannot hold."""
    parts = {
        "controller": prepared.name if prepared.is_users else "",
        "fmu": source.fmu.compiler if source.is_users else "",
        "actors": ", ".join(type(actor).__name__ for actor in prepared.case.actors),
    }
    return {key: name for key, name in parts.items() if name}


def _as_it_ran(
    prepared: Prepared, controller: RunningController, switchings: list[Switching]
) -> Prepared:
    """Check the stability again, if actors switched breakers or the law was extended."""
    case = prepared.case
    design = controller.design if isinstance(controller, LawController) else None
    is_foreseen = not case.actor_inputs or all(each.cause == EVENT for each in switchings)
    if (is_foreseen and design is prepared.design) or not case.microgrid.has_network:
        return prepared
    events = [event for event in case.changes if not event.is_switching]
    events += [Event(each.time, f"{each.part}.closed", each.closed) for each in switchings]
    grid = case.microgrid.holding(part.unscheduled() for part in case.microgrid.components)
    actual = dataclasses.replace(case, microgrid=grid, events=events, actors=(), relays=())
    found = (*droop_instabilities(actual), *loop_instabilities(actual, design))
    diagnostics = [each.diagnostic for each in found]
    return dataclasses.replace(
        prepared, design=design, instabilities=found, diagnostics=diagnostics
    )

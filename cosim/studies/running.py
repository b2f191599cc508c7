"""One closed-loop run of a case."""

import dataclasses
import functools
import logging
import time
from typing import Any

import pandas as pd

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.reader import CaseLike, load_case
from cosim.errors import ControllerError, FmuCrash, FmuError, Interrupted, SimulationError
from cosim.controllers.preparation import Prepared, prepare
from cosim.controllers.fmu_controller import FmuController
from cosim.master.loop import Master
from cosim.controllers.python_controller import ControllerLike
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import FmuLike, PlantSource, plant_source
from cosim.plant.view import as_shown
from cosim.results.run_diagnostics import exhausted, missed_peak, overloads, spikes, swings, wrong_scales
from cosim.results.metrics import metrics
from cosim.results.extremes import Record
from cosim.results.summary import (
    Summary,
    announce,
    describe_controller,
    describe_plant,
    start_summary,
)
from cosim.results.verdict import judge
from cosim.support.progress import progress_bar

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """A run: its rows, its case with every value resolved, and its summary."""

    frame: pd.DataFrame = dataclasses.field(repr=False)
    case: Case = dataclasses.field(repr=False)
    summary: Summary

    @property
    def metrics(self) -> dict[str, Any]:
        """The figures of merit, such as "settling_time" and "final_error"."""
        return dict(self.summary["metrics"])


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

    `controller` replaces the case's: a `Controller`, a `pycontrol.Law`, a class or function that
    makes one from the case, "FILE.py:NAME", or an FMU. `fmu` replaces the plant that `compiler`
    would build. `interface` is "cs" or "me"; the default is "cs" where the FMU offers it,
    but "me" for one by OpenModelica.

    A run that diverges, or whose controller fails, raises `SimulationError`. Its `result` has
    the rows so far, as has that of the `KeyboardInterrupt` after a Ctrl-C. An unstable run that
    gets to its end is returned, with `summary["passed"]` false.
    """
    case = as_shown(load_case(case), fmu)
    source = functools.cache(lambda: plant_source(case, fmu, compiler, importer, interface))
    try:
        prepared = prepare(case, controller, source)
    except FmuCrash as crash:
        raise _crash_before_the_run(case, source(), crash) from None
    announce(prepared)
    result, cause = simulate(prepared, source(), progress=progress)
    if cause is None:
        return result
    is_interrupt = isinstance(cause, KeyboardInterrupt)
    error = (Interrupted if is_interrupt else SimulationError)(result.summary["verdict"])
    error.result = result
    raise error from cause.__cause__


def _crash_before_the_run(case: Case, source: PlantSource, crash: FmuCrash) -> SimulationError:
    """Return the error for a plant that crashed while it was identified.

    The experiment keeps no rows. If the plant crashes under droop alone too, that run's are given.
    """
    error = SimulationError(f"Crashed in the experiment that identifies the plant: {crash}")
    result, cause = simulate(prepare(load_case(case, {"controller.kind": "droop"})), source)
    if isinstance(cause, FmuCrash):
        error.result = result
    return error


def simulate(
    prepared: Prepared, source: PlantSource, *, progress: bool = False
) -> tuple[Result, BaseException | None]:
    """Run, and return the result with whatever stopped it early."""
    case = prepared.case
    is_controlled = not prepared.is_droop and case.controller.start < case.simulation.stop
    takeover = case.controller.start if is_controlled else 0.0
    record = Record(case, takeover)
    cause: BaseException | None = None
    with (
        prepared.running() as controller,
        open_plant(case, source) as plant,
        progress_bar(case.simulation.stop, "s", progress) as bar,
    ):
        master = Master(case, plant, controller)
        began = time.perf_counter()
        try:
            master.run(None if bar.disable else lambda now: bar.update(now - bar.n), record)
        except (SimulationError, FmuError, ControllerError, KeyboardInterrupt) as error:
            cause = error
        seconds = time.perf_counter() - began

    frame = master.frame()
    record.flush()
    switchings = master.operator.switchings
    figures = metrics(case, frame, takeover, max((t for t, _, _ in switchings), default=0.0))
    if cause:
        figures["settling_time"] = None
    restless = [] if cause else [*swings(case, frame)]
    if source.imposed is not None and plant.warnings and not restless:
        # The poles are those of the case, and the user's FMU is known to differ from it.
        prepared = dataclasses.replace(prepared, instabilities=())
    status, verdict = judge(prepared, frame, figures, cause, record.end + case.simulation.step)
    found = [*(controller.warnings if isinstance(controller, FmuController) else [])]
    found += wrong_scales(case, plant.binding, frame, takeover)
    found += spikes(case, record)
    if cause is None:
        found += overloads(case, record, is_stable=status == "completed")
        found += restless if status == "completed" else []
        found += [*master.operator.warnings(), *exhausted(case, frame)]
        found += missed_peak(case, record, figures["peak_error"])
    summary = start_summary("run", case.name, status == "completed", verdict) | {
        "warnings": prepared.warnings + plant.warnings + found,
        "status": status,
        "metrics": figures,
        "extremes": record.extremes(),
        "switchings": [{"time": t, "part": name, "closed": state} for t, name, state in switchings],
        "controller": describe_controller(prepared),
        **describe_plant(source, plant),
        "plant_is_yours": source.imposed is not None,
        "rows": len(frame),
        "loop_seconds": seconds,
    }
    for warning in found:
        _log.warning("%s: %s", case.name, warning)
    return Result(frame, case, summary), cause

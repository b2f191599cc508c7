"""Screening: each single contingency of a case, run from the settled state and judged by limits."""

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.duration import has_slow_parts, settling_time
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.requirements import require_network
from cosim.casefile.units import read_number
from cosim.errors import Interrupted
from cosim.plant.building import PlantSource
from cosim.results.summary import Summary
from cosim.studies.screening.contingencies import (
    Contingency,
    contingencies_of,
    fits,
    ready_for,
    require_matches,
    undisturbed,
    with_contingency,
)
from cosim.studies.screening.tally import Run, runs_frame, screening_summary
from cosim.studies.sweep.job import Job
from cosim.studies.sweep.runner import Runner, job_key, plant_sources
from cosim.studies.sweep.variants import Controllers, Variant, axes_of, variants_of
from cosim.support.diagnostics import Diagnostic, log_warnings
from pycontrol import InputError
from pycontrol.rules import POSITIVE

if TYPE_CHECKING:
    import distributed

_LEAST_TIME = 2.0  # s that a run lasts beyond its takeover, or beyond a contingency's grace
_LEAST_SAMPLES = 50  # or this many steps and delays, for a slow loop
_STRETCHES = (1, 4, 16)  # of that time, until the intact case comes to rest
_AT_REST = 0.5  # of a run after its takeover; the signals must be still by then


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Screening:
    """The result of `screen`.

    Attributes
    ----------
    case
        The case as it was given.
    summary
        The contents of summary.json: the verdict, the failed contingencies and the intact runs.
    frame
        A row for each run: its contingency, status, worst violation of each limit, and metrics.
    cases
        The case of each run, by the frame's "run". `run` gives the same figures for it.
    """

    case: Case
    summary: Summary
    frame: pd.DataFrame
    cases: Mapping[int, Case]


def screen(
    case: CaseLike = DEFAULT_CASE,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    only: str | Sequence[str] = (),
    skip: str | Sequence[str] = (),
    fault_resistance: float | str | None = None,
    clearing_time: float | str = 0.1,
    duration: float | str | None = None,
    controller: Controllers = None,
    workers: int | None = None,
    scheduler: "str | distributed.Client | None" = None,
    journal: str | os.PathLike[str] | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
    progress: bool = False,
) -> Screening:
    """Run each single contingency of a case, and judge it by the case's limits or the defaults.

    The contingencies are the loss of each source and of the largest load, the trip of each branch,
    a cleared fault at each bus, and islanding. The case's own events and profiles are left out.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    vary
        The values of each key, as for `sweep`. Each combination is screened.
    only, skip
        Contingencies to run, or to leave out: names such as "trip cable", patterns such as
        "fault b1*", or one of the words "lose", "trip", "fault" and "island".
    fault_resistance
        In Ω. The default is 0.05 per unit of each bus's voltage and the network's base power.
    clearing_time
        The time after which a fault is cleared, in s.
    duration
        The time for which a contingency is followed, in s. By default that is 2 s more than the
        limits' grace and the clearing time, or longer for a slow communication step.
    controller, workers, scheduler, journal
        As for `sweep`.
    compiler, importer, interface, progress
        As for `run`.

    Returns
    -------
    Screening
        Its `frame` has a row for each run, also for one that diverged.

    Raises
    ------
    InputError
        If the case has no network, or an argument is invalid. Nothing has run by then.

    Examples
    --------
    >>> import cosim
    >>> runs = cosim.screen("three-inverter", only="trip", workers=1).frame
    >>> list(runs["contingency"]), list(runs["passed"])
    (['trip line1', 'trip line2'], [True, True])
    """
    case = load_case(case)
    require_network(case, "screening", "Describe the network in the case.")
    runner = Runner(workers, scheduler, journal, progress=progress)
    clearing = _positive("clearing_time", clearing_time, "s")
    resistance = followed = None
    if fault_resistance is not None:
        resistance = _positive("fault_resistance", fault_resistance, "Ohm")
    if duration is not None:
        followed = _positive("duration", duration, "s")
    calm = undisturbed(case)
    axes = axes_of(calm, vary)
    variants = variants_of(calm, axes, controller, len(contingencies_of(calm.microgrid)))
    chosen = _chosen(variants, _as_list(only), _as_list(skip))
    for variant in variants:
        _require_duration(variant.case, followed, clearing)
    variants = [
        dataclasses.replace(variant, case=ready_for(variant.case, own, resistance))
        for variant, own in zip(variants, chosen, strict=True)
    ]
    sources = plant_sources([each.case for each in variants], None, compiler, importer, interface)
    diagnostics = _left_out(case)
    log_warnings(diagnostics, case.name)

    intact: list[Run] = []
    runs: list[Run] = []

    def outcome() -> Screening:
        planned = sum(map(len, chosen))
        summary = screening_summary(case, intact, runs, planned, runner, diagnostics) | {
            "vary": axes,
            "fault_resistance": resistance,
            "clearing_time": clearing,
            "compiler": sources[0].fmu.compiler,
            "importer": importer,
        }
        cases = {number: run.saved_case() for number, run in enumerate(runs)}
        return Screening(case, summary, runs_frame(runs, runner.rows, axes), cases)

    try:
        intact += _settle(variants, sources, runner)
        for start, own in zip(intact, chosen, strict=True):
            ready, time = start.job.case, _settled_time(start, runner)
            if not _is_at_rest(start, runner) and runner.rows[start.key]["rest_time"] is not None:
                diagnostics.append(_not_at_rest(start))
                log_warnings(diagnostics[-1:], case.name)
            span = followed or _grace(ready) + clearing + _least_time(ready)
            for each in own:
                disturbed = with_contingency(ready, each, time, span, clearing)
                runs.append(_run(each.name, start.variant, disturbed, start.job.source))
        runner.run({run.key: run.job for run in runs})
    except KeyboardInterrupt:
        interrupted = Interrupted("the screening was interrupted")
        interrupted.result = outcome()
        raise interrupted from None
    return outcome()


def _as_list(patterns: str | Sequence[str]) -> list[str]:
    return [patterns] if isinstance(patterns, str) else list(map(str, patterns))


def _positive(name: str, given: float | str, unit: str) -> float:
    """Check an argument that is a number, or a text with a unit."""
    value = read_number(given, unit, name) if isinstance(given, str) else given
    if problem := POSITIVE.problem(value):
        raise InputError(f"{name} {problem}")
    return value


def _chosen(
    variants: Sequence[Variant], only: list[str], skip: list[str]
) -> list[list[Contingency]]:
    """Select the contingencies of each variant."""
    possible = [contingencies_of(variant.case.microgrid) for variant in variants]
    require_matches([*only, *skip], list(dict.fromkeys(c.name for own in possible for c in own)))
    chosen = [
        [c for c in own if fits(c.name, only or ["*"]) and not fits(c.name, skip)]
        for own in possible
    ]
    if not any(chosen):
        raise InputError("no contingency is left to run.")
    return chosen


def _grace(case: Case) -> float:
    assert case.limits
    return case.limits.grace


def _require_duration(case: Case, duration: float | None, clearing: float) -> None:
    if duration is not None and duration <= max(_grace(case), clearing):
        raise InputError(
            f"duration ({duration:g} s) must be longer than limits.grace ({_grace(case):g} s) and "
            f"than the clearing time ({clearing:g} s), or no limit could be violated."
        )


def _left_out(case: Case) -> list[Diagnostic]:
    if not (case.changes or case.profiles):
        return []
    message = "the screening starts from the case's first state, without its events and profiles."
    return [Diagnostic("events-left-out", message, "To screen another state, set its values.")]


def _least_time(case: Case) -> float:
    least = settling_time([case.microgrid]) if has_slow_parts(case.microgrid) else _LEAST_TIME
    return max(least, _LEAST_SAMPLES * (case.simulation.step + case.channel.delay))


def _run(name: str, variant: Variant, case: Case, source: PlantSource) -> Run:
    job = Job(case, 0, source, variant.controller)
    return Run(name, variant, job, job_key(job))


def _settle(
    variants: Sequence[Variant], sources: Sequence[PlantSource], runner: Runner
) -> list[Run]:
    """Run each variant intact, and again for longer while it has not come to rest."""
    runs: dict[int, Run] = {}
    waiting = list(range(len(variants)))
    for stretch in _STRETCHES:
        for k in waiting:
            case = variants[k].case
            stop = case.controller.start + stretch * (_grace(case) + _least_time(case))
            case = dataclasses.replace(
                case, simulation=dataclasses.replace(case.simulation, stop=stop)
            )
            runs[k] = _run("intact", variants[k], case, sources[k])
        runner.run({runs[k].key: runs[k].job for k in waiting})
        waiting = [
            k
            for k in waiting
            if runner.rows[runs[k].key]["rest_time"] is not None
            and not _is_at_rest(runs[k], runner)
        ]
    return list(runs.values())


def _is_at_rest(intact: Run, runner: Runner) -> bool:
    case, rest_time = intact.job.case, runner.rows[intact.key]["rest_time"]
    start, stop = case.controller.start, case.simulation.stop
    return rest_time is not None and rest_time <= start + _AT_REST * (stop - start)


def _settled_time(intact: Run, runner: Runner) -> float:
    """Return a round time by which the intact case is at rest, and its controller has settled."""
    case, row = intact.job.case, runner.rows[intact.key]
    start = case.controller.start
    time = max(start + (row["settling_time"] or 0.0), row["rest_time"] or 0.0)
    step = case.simulation.step
    unit = step * math.ceil(0.1 / step - 1e-9)  # whole steps, of about 0.1 s in all
    return round(unit * (math.floor(time / unit + 1e-9) + 1), 12)


def _not_at_rest(intact: Run) -> Diagnostic:
    message = (
        f"{intact.title} does not come to rest in {intact.job.case.simulation.stop:g} s, so its "
        "contingencies do not start from a settled state."
    )
    return Diagnostic("not-settled", message)

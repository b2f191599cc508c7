"""Many runs: a grid over keys of a case, with a number of seeds at each point."""

import dataclasses
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.document import to_toml
from cosim.casefile.overrides import in_si
from cosim.casefile.reader import CaseLike, load_case
from cosim.controllers.loading import ControllerLike, named_kind
from cosim.errors import Interrupted
from cosim.plant.building import FmuLike, PlantSource, plant_source
from cosim.plant.view import fitted_to_fmu
from cosim.results.extremes import EXTREMES
from cosim.results.metrics import METRICS
from cosim.results.summary import Summary, start_summary
from cosim.studies.sweep.job import Job, Row, ShippedController, identity, run_isolated
from cosim.support.executors import run_jobs
from cosim.support.journal import Journal
from cosim.support.progress import progress_bar
from fmu_build.cache import digest
from pycontrol import InputError
from pycontrol.rules import Rule, show

if TYPE_CHECKING:
    import distributed

MAX_RUNS = 100_000

_COUNT = Rule("a whole number, at least 1", lambda value: value >= 1, whole=True)
_KIND = "controller.kind"
_UNFINISHED = {"error", "crashed"}  # these are tried again when a sweep resumes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`.

    Attributes
    ----------
    case
        The case before any key is varied.
    summary
        The contents of summary.json: the verdict, and the number of runs with each status.
    frame
        A row for each run: the varied keys, the sample, the status and the metrics.
    """

    case: Case
    summary: Summary
    frame: pd.DataFrame


def sweep(
    case: CaseLike = DEFAULT_CASE,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    samples: int = 1,
    controller: ControllerLike | Sequence[ControllerLike] | None = None,
    workers: int | None = None,
    scheduler: "str | distributed.Client | None" = None,
    journal: str | os.PathLike[str] | None = None,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Run every combination of some values of a case, with each of some controllers.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    vary
        The values of each key, with the keys of `load_case`'s overrides.
    samples
        The runs at each point. Sample k adds k to `uncertainty.seed` and to `channel.seed`.
    controller
        One controller as for `run`, or a list of them. Kinds in `vary` are run beside these.
    workers
        The number of local processes; by default one for each core.
    scheduler
        The address of a Dask scheduler, or a Dask `Client`, in place of local processes.
    journal
        A file to which each finished run is added. A run that is found there is not repeated.
    fmu, compiler, importer, interface, progress
        As for `run`.

    Returns
    -------
    Sweep
        Its `frame` has a row for each run, also for one that failed.

    Raises
    ------
    InputError
        If any point of the grid is no valid case. Nothing has run by then.

    Examples
    --------
    >>> import cosim
    >>> runs = cosim.sweep("three-inverter", controller=["pi", "droop"], workers=1).frame
    >>> list(runs["controller"]), list(runs["final_error"] < 0.01)
    (['pi', 'droop'], [True, False])
    """
    case = load_case(case)
    axes = {k: [in_si(case, k, v) for v in _values(k, own)] for k, own in (vary or {}).items()}
    for name, count in {"samples": samples, "workers": 1 if workers is None else workers}.items():
        if problem := _COUNT.problem(count):
            raise InputError(f"{name} {problem}")
    controllers: Sequence[ShippedController | str | None] = _controllers(controller, axes)
    others = {key: values for key, values in axes.items() if not (controllers and key == _KIND)}
    total = math.prod(map(len, others.values())) * max(len(controllers), 1) * int(samples)
    if total > MAX_RUNS:
        raise InputError(f"the sweep has {total} runs; the limit is {MAX_RUNS}.")
    grid = [
        dict(zip(others, values, strict=True)) for values in itertools.product(*others.values())
    ]
    entries = [(choice, point) for choice in controllers or [None] for point in grid]
    points = [
        point | ({_KIND: choice} if isinstance(choice, str) else {}) for choice, point in entries
    ]
    shipped = [choice if isinstance(choice, ShippedController) else None for choice, _ in entries]
    cases = [fitted_to_fmu(varied, fmu) for varied in _cases(case, points, samples)]
    sources = _sources(case, cases, fmu, compiler, importer, interface)

    version = metadata.version("microgrid-cosim")
    jobs: dict[str, Job] = {}
    labels: list[tuple[str, Row]] = []
    actors = [identity(actor, "an actor") for actor in case.actors]
    for point, varied, source, own in zip(points, cases, sources, shipped, strict=True):
        settings = repr(
            [version, list(EXTREMES), importer, interface, sorted(source.imposed or [])]
        )
        code = "".join([own.identity if own else "", *actors])
        name = own.name if own else varied.controller.kind
        # The case's text names each profile by its contents.
        stem = digest([settings, to_toml(varied), source.fmu.content, code])[:32]
        for sample in range(int(samples)):
            jobs[f"{stem}-{sample}"] = Job(varied, sample, source, own)
            label = {"run": len(labels), **point, "sample": sample, "controller": name}
            labels.append((f"{stem}-{sample}", label))

    record = Journal(Path(journal) if journal else None)
    rows = {key: row for key, row in record.read().items() if key in jobs}
    resumed = len(rows)

    def outcome() -> Sweep:
        table = [label | rows[key] for key, label in labels if key in rows]
        return _outcome(case, axes, samples, table, total, resumed, sources[0])

    with progress_bar(len(jobs), "runs", progress, done=resumed) as bar:

        def keep(key: str, row: Row) -> None:
            if row["status"] not in _UNFINISHED:
                record.add(key, row)
            rows[key] = row
            bar.update()

        waiting = {key: job for key, job in jobs.items() if key not in rows}
        try:
            run_jobs(run_isolated, waiting, keep, workers=workers, scheduler=scheduler)
        except KeyboardInterrupt:
            interrupted = Interrupted("the sweep was interrupted")
            interrupted.result = outcome()
            raise interrupted from None
    return outcome()


def _controllers(
    controller: ControllerLike | Sequence[ControllerLike] | None, axes: Mapping[str, list[Any]]
) -> list[ShippedController | str]:
    """List the given controllers, and then the kinds that `vary` names. A kind is a string."""
    if controller is None:
        return []
    given: list[Any] = list(controller) if isinstance(controller, list | tuple) else [controller]
    if not given:
        raise InputError("controller is an empty list. Name at least one, or leave it out.")
    found = [named_kind(each) or ShippedController.of(each) for each in given]
    return found + [kind for kind in axes.get(_KIND, []) if kind not in found]


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"{key} needs a list of values to vary over, not {show(values)}.")
    return [value.tolist() if hasattr(value, "tolist") else value for value in values]


def _cases(case: Case, points: list[dict[str, Any]], samples: int) -> list[Case]:
    """Check every point of the grid before anything runs."""
    cases: list[Case] = []
    problems: list[str] = []
    for point in points:
        try:
            cases.append(load_case(case, point))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*list(dict.fromkeys(problems))[:50])
    shares = [(c.uncertainty.start, c.uncertainty.parameters) for c in cases]
    shares += [(c.channel.loss, c.channel.noise) for c in cases]
    if samples > 1 and not any(map(any, shares)):
        raise InputError(
            "every sample would be the same run. Set uncertainty.start, uncertainty.parameters, "
            "channel.loss or channel.noise."
        )
    return cases


def _sources(
    case: Case,
    cases: list[Case],
    fmu: FmuLike | None,
    compiler: str,
    importer: str,
    interface: str | None,
) -> list[PlantSource]:
    """Build one FMU for each topology. A user's FMU must take the parameters that vary."""
    keys = [(varied.microgrid.topology, varied.simulation.tolerance) for varied in cases]
    kinds = dict(zip(keys, cases, strict=True))
    built = {k: plant_source(c, fmu, compiler, importer, interface) for k, c in kinds.items()}
    if fmu is not None:
        base = case.microgrid.parameters()
        varying = frozenset(
            name
            for varied in cases
            for name, value in varied.microgrid.parameters().items()
            if value != base.get(name)
        )
        built = {k: dataclasses.replace(source, imposed=varying) for k, source in built.items()}
    return [built[key] for key in keys]


def _outcome(
    case: Case,
    axes: dict[str, list[Any]],
    samples: int,
    table: list[Row],
    total: int,
    resumed: int,
    source: PlantSource,
) -> Sweep:
    columns = ["run", *axes, "sample", "status", *METRICS, "loop_growth", "message"]
    frame = pd.DataFrame(
        [row | {"warnings": " | ".join(row["warnings"])} for row in table],
        columns=[*columns, *EXTREMES, "warnings", "controller"],
    ).astype(dict.fromkeys([*METRICS, "loop_growth", *EXTREMES], float))
    counts = Counter(row["status"] for row in table)
    restored = int((frame["settling_time"].notna() & (frame["status"] == "completed")).sum())
    tally = ", ".join(f"{count} {status}" for status, count in counts.items()) or "none"
    verdict = f"{len(table)} of {total} runs: {tally}. The voltages were restored in {restored}."
    if warned := sum(bool(row["warnings"]) for row in table):
        verdict += f" There are warnings in {warned}."
    if resumed:
        verdict += f" The journal had {resumed} already."
    if len(table) < total:
        verdict = f"Interrupted after {verdict} Start the sweep again to resume it."
    passed = len(table) == total and not counts.keys() <= _UNFINISHED
    if table and counts.keys() <= _UNFINISHED:
        verdict += f" The first says: {table[0]['message']}"
    summary = start_summary("sweep", case.name, passed, verdict) | {
        "warnings": list(dict.fromkeys(w for row in table for w in row["warnings"]))[:20],
        "vary": axes,
        "samples": samples,
        "runs": total,
        "finished": len(table),
        "resumed": resumed,
        "restored": restored,
        "statuses": dict(counts),
        "compiler": source.fmu.compiler,
        "importer": source.importer,
    }
    return Sweep(case, summary, frame)

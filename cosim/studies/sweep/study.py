"""Many runs: a grid over keys of a case, with a number of seeds at each point."""

import dataclasses
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.document import to_toml
from cosim.casefile.overrides import in_si
from cosim.casefile.reader import CaseLike, load_case
from cosim.errors import Interrupted
from cosim.controllers.python_controller import ControllerLike
from cosim.support.executors import finish_all
from cosim.support.journal import Journal
from cosim.plant.building import FmuLike, PlantSource, plant_source
from cosim.plant.view import as_shown
from cosim.results.metrics import METRICS
from cosim.results.extremes import EXTREMES
from cosim.results.summary import Summary, start_summary
from cosim.studies.sweep.job import Job, Row, ShippedController, run_isolated
from cosim.support.progress import progress_bar
from fmu_build.cache import digest
from pycontrol import InputError
from pycontrol.rules import Rule, show

if TYPE_CHECKING:
    import distributed

MAX_RUNS = 100_000

_COUNT = Rule("a whole number, at least 1", lambda value: value >= 1, whole=True)
_UNFINISHED = {"error", "crashed"}  # these are tried again when a sweep resumes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`frame` has a row for each run: the varied keys, the sample, the status and the metrics."""

    case: Case
    summary: Summary
    frame: pd.DataFrame


def sweep(
    case: CaseLike = DEFAULT_CASE,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    samples: int = 1,
    controller: ControllerLike | None = None,
    workers: int | None = None,
    scheduler: "str | distributed.Client | None" = None,
    journal: str | os.PathLike[str] | None = None,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Run every combination of the values in `vary`, `samples` times each.

    Sample k adds k to `uncertainty.seed` and to `channel.seed`. The runs go to `workers` local
    processes (default: one a core), or to Dask: `scheduler` is an address or a `Client`. Each
    finished run is added to the file `journal`, and a run that is found there is not repeated.
    """
    case = load_case(case)
    axes = {k: [in_si(case, k, v) for v in _values(k, own)] for k, own in (vary or {}).items()}
    for name, count in {"samples": samples, "workers": 1 if workers is None else workers}.items():
        if problem := _COUNT.problem(count):
            raise InputError(f"{name} {problem}")
    if (total := math.prod(map(len, axes.values())) * int(samples)) > MAX_RUNS:
        raise InputError(f"the sweep has {total} runs; the limit is {MAX_RUNS}.")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    cases = [as_shown(varied, fmu) for varied in _cases(case, points, samples)]
    shipped = None if controller is None else ShippedController.of(controller)
    sources = _sources(case, cases, fmu, compiler, importer, interface)

    version = metadata.version("microgrid-cosim")
    jobs: dict[str, Job] = {}
    labels: list[tuple[str, Row]] = []
    for point, varied, source in zip(points, cases, sources, strict=True):
        how = repr([version, list(EXTREMES), importer, interface, sorted(source.imposed or [])])
        code = shipped.identity if shipped else ""
        # The case's text names each profile by its contents.
        stem = digest([how, to_toml(varied), source.fmu.content, code])[:32]
        for sample in range(int(samples)):
            jobs[f"{stem}-{sample}"] = Job(varied, sample, source, shipped)
            labels.append((f"{stem}-{sample}", {"run": len(labels), **point, "sample": sample}))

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
            finish_all(run_isolated, waiting, keep, workers=workers, scheduler=scheduler)
        except KeyboardInterrupt:
            interrupted = Interrupted("the sweep was interrupted")
            interrupted.result = outcome()
            raise interrupted from None
    return outcome()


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
        columns=[*columns, *EXTREMES, "warnings"],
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

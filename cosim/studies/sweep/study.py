"""Many runs: a grid over keys of a case, with a number of seeds at each point."""

import dataclasses
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.reader import CaseLike, load_case
from cosim.errors import Interrupted
from cosim.plant.building import FmuLike, PlantSource
from cosim.plant.view import fitted_to_fmu
from cosim.results.extremes import EXTREMES
from cosim.results.metrics import METRICS
from cosim.results.summary import Summary, start_summary
from cosim.studies.sweep.job import FIGURES, Job, Row
from cosim.studies.sweep.runner import UNFINISHED, Runner, job_key, plant_sources, require_count
from cosim.studies.sweep.variants import Axes, Controllers, axes_of, variants_of
from pycontrol import InputError

if TYPE_CHECKING:
    import distributed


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
    controller: Controllers = None,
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
    require_count("samples", samples)
    runner = Runner(workers, scheduler, journal, progress=progress)
    axes = axes_of(case, vary)
    variants = variants_of(case, axes, controller, int(samples))
    cases = [fitted_to_fmu(variant.case, fmu) for variant in variants]
    if samples > 1:
        _require_randomness(cases)
    sources = plant_sources(cases, fmu, compiler, importer, interface)
    if fmu is not None:
        varying = _varying_parameters(case, cases)
        sources = [dataclasses.replace(source, imposed=varying) for source in sources]

    jobs: dict[str, Job] = {}
    labels: list[tuple[str, Row]] = []
    for variant, varied, source in zip(variants, cases, sources, strict=True):
        first = Job(varied, 0, source, variant.controller)
        stem = job_key(first)
        for sample in range(int(samples)):
            jobs[f"{stem}-{sample}"] = dataclasses.replace(first, sample=sample)
            label = {"run": len(labels), **variant.values, "sample": sample}
            labels.append((f"{stem}-{sample}", label | {"controller": variant.controller_name}))

    def outcome() -> Sweep:
        table = [label | runner.rows[key] for key, label in labels if key in runner.rows]
        return _outcome(case, axes, samples, table, len(labels), runner.resumed, sources[0])

    try:
        runner.run(jobs)
    except KeyboardInterrupt:
        interrupted = Interrupted("the sweep was interrupted")
        interrupted.result = outcome()
        raise interrupted from None
    return outcome()


def _require_randomness(cases: list[Case]) -> None:
    shares = [(c.uncertainty.start, c.uncertainty.parameters) for c in cases]
    shares += [(c.channel.loss, c.channel.noise) for c in cases]
    if not any(map(any, shares)):
        raise InputError(
            "every sample would be the same run. Set uncertainty.start, uncertainty.parameters, "
            "channel.loss or channel.noise."
        )


def _varying_parameters(case: Case, cases: list[Case]) -> frozenset[str]:
    """Name the parameters that the sweep changes, which a user's FMU must therefore take."""
    base = case.microgrid.parameters()
    return frozenset(
        name
        for varied in cases
        for name, value in varied.microgrid.parameters().items()
        if value != base.get(name)
    )


def _outcome(
    case: Case,
    axes: Axes,
    samples: int,
    table: list[Row],
    total: int,
    resumed: int,
    source: PlantSource,
) -> Sweep:
    # Columns that a release adds go to the end, so that the others keep their places.
    added = ["controller", "unserved_energy"]
    columns = ["run", *axes, "sample", "status", *METRICS, "loop_growth", "message", *EXTREMES]
    frame = pd.DataFrame(
        [row | {"warnings": " | ".join(row["warnings"])} for row in table],
        columns=[*(key for key in columns if key not in added), "warnings", *added],
    ).astype(dict.fromkeys(FIGURES, float))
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
    passed = len(table) == total and not counts.keys() <= UNFINISHED
    if table and counts.keys() <= UNFINISHED:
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

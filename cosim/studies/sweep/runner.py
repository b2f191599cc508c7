"""Running many jobs on the local cores or a cluster, with a journal from which they resume."""

import os
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.casefile.case import Case
from cosim.casefile.document import to_toml
from cosim.plant.building import FmuLike, PlantSource, plant_source
from cosim.studies.sweep.job import FIGURES, Job, Row, identity, run_isolated
from cosim.support.executors import run_jobs
from cosim.support.journal import Journal
from cosim.support.progress import progress_bar
from fmu_build.cache import digest
from pycontrol import InputError
from pycontrol.rules import Rule

if TYPE_CHECKING:
    import distributed

UNFINISHED = {"error", "crashed"}  # runs with these statuses are tried again on resuming

_COUNT = Rule("a whole number, at least 1", lambda value: value >= 1, whole=True)


def require_count(name: str, count: object) -> None:
    """Raise `InputError` unless an argument is a whole number, at least 1."""
    if problem := _COUNT.problem(count):
        raise InputError(f"{name} {problem}")


def plant_sources(
    cases: Sequence[Case], fmu: FmuLike | None, compiler: str, importer: str, interface: str | None
) -> list[PlantSource]:
    """Return the plant of each case. One FMU is built for each topology."""
    keys = [(case.microgrid.topology, case.simulation.tolerance) for case in cases]
    kinds = dict(zip(keys, cases, strict=True))
    built = {k: plant_source(case, fmu, compiler, importer, interface) for k, case in kinds.items()}
    return [built[key] for key in keys]


def job_key(job: Job) -> str:
    """Return a digest of all that a job's row depends on, except for its sample's number."""
    source = job.source
    version, imposed = metadata.version("microgrid-cosim"), sorted(source.imposed or [])
    settings = [version, FIGURES, source.importer, source.interface, imposed]
    code = [identity(actor, "an actor") for actor in job.case.actors]
    code.append(job.controller.identity if job.controller else "")
    # The case's text names each profile by its contents.
    return digest([repr(settings), to_toml(job.case), source.fmu.content, *code])[:32]


class Runner:
    """Runs jobs, and keeps their `rows` by key, also if it is interrupted.

    `resumed` counts the rows that came from the journal.
    """

    def __init__(
        self,
        workers: int | None,
        scheduler: "str | distributed.Client | None",
        journal: str | os.PathLike[str] | None,
        *,
        progress: bool,
    ) -> None:
        require_count("workers", 1 if workers is None else workers)
        self._workers, self._scheduler, self._progress = workers, scheduler, progress
        self._journal = Journal(Path(journal) if journal else None)
        self.rows: dict[str, Row] = {}
        self.resumed = 0

    def run(self, jobs: Mapping[str, Job]) -> None:
        """Run each job that the journal does not have."""
        known = {key: row for key, row in self._journal.read().items() if key in jobs}
        self.rows |= known
        self.resumed = len(known)
        waiting = {key: job for key, job in jobs.items() if key not in known}
        with progress_bar(len(jobs), "runs", self._progress, done=len(known)) as bar:

            def keep(key: str, row: Row) -> None:
                if row["status"] not in UNFINISHED:
                    self._journal.add(key, row)
                self.rows[key] = row
                bar.update()

            run_jobs(run_isolated, waiting, keep, workers=self._workers, scheduler=self._scheduler)

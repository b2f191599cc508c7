"""The table of a screening's runs, their order from worst to best, and its verdict."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from cosim.casefile.case import Case
from cosim.results.summary import Summary, start_summary
from cosim.results.violations import ENDS_BEYOND, UNSERVED, VIOLATED
from cosim.studies.sweep.job import FIGURES, Job, Row
from cosim.studies.sweep.runner import Runner
from cosim.studies.sweep.variants import Axes, Variant
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing

GENERAL_LIMITS = (UNSERVED, "voltage", "frequency", "loading")


@dataclasses.dataclass(frozen=True)
class Run:
    """One run of a screening: a variant with one contingency, its job, and that job's key."""

    contingency: str
    variant: Variant
    job: Job
    key: str

    @property
    def title(self) -> str:
        """The contingency, with the values and the controller that set this variant apart."""
        values = [f"{key} = {value}" for key, value in self.variant.values.items()]
        values += [self.variant.controller.name] if self.variant.controller else []
        name = "the intact case" if self.contingency == "intact" else self.contingency
        return f"{name} ({', '.join(values)})" if values else name

    def saved_case(self) -> Case:
        """Return the case, with a note of the user's controller and actors, which no file holds."""
        case, controller = self.job.case, self.variant.controller
        own = {"controller": controller.name} if controller else {}
        if case.actors:
            own["actors"] = ", ".join(type(actor).__name__ for actor in case.actors)
        return dataclasses.replace(case, saved_run=own) if own else case


def has_passed(row: Row) -> bool:
    return bool(row["status"] == "completed")


def badness(row: Row) -> tuple[bool, float, float]:
    """Rank a run: by whether it failed outright, then its unserved energy, then its excess."""
    unserved = [each["excess"] for each in row["violations"] if each["key"] == UNSERVED]
    others = [each["excess"] for each in row["violations"] if each["key"] != UNSERVED]
    is_broken = row["status"] not in {"completed", VIOLATED}
    return is_broken, max(unserved, default=0.0), max(others, default=0.0)


def worst_violations(row: Row) -> dict[str, Summary]:
    """Return a run's worst violation of each limit that it violates, by the limit's key."""
    return {each["key"]: each for each in reversed(row["violations"])}


def runs_frame(runs: Sequence[Run], rows: Mapping[str, Row], axes: Axes) -> pd.DataFrame:
    """Tabulate the finished runs. A limit's column has its worst value, if it was violated."""
    finished = {number: run for number, run in enumerate(runs) if run.key in rows}
    ranked = sorted(finished, key=lambda number: badness(rows[runs[number].key]), reverse=True)
    ranks = {number: rank for rank, number in enumerate(ranked, 1)}
    own_keys = (key for run in runs if run.job.case.limits for key in run.job.case.limits.signals)
    limits = [f"worst_{key}" for key in dict.fromkeys([*GENERAL_LIMITS, *own_keys])]
    table = []
    for number, run in finished.items():
        row = rows[run.key]
        table.append(
            {
                **row,
                **run.variant.values,
                **{f"worst_{key}": each["worst"] for key, each in worst_violations(row).items()},
                "run": number,
                "contingency": run.contingency,
                "controller": run.variant.controller_name,
                "passed": has_passed(row),
                "rank": ranks[number],
                "time": run.job.case.events[0].time,
                "warnings": " | ".join(row["warnings"]),
            }
        )
    columns = ["run", "contingency", "controller", *axes, "status", "passed", "rank", "time"]
    frame = pd.DataFrame(table, columns=[*columns, *limits, *FIGURES, "message", "warnings"])
    return frame.astype(dict.fromkeys([*limits, *FIGURES], float))


def screening_summary(
    case: Case,
    intact: Sequence[Run],
    runs: Sequence[Run],
    planned: int,
    runner: Runner,
    diagnostics: Sequence[Diagnostic],
) -> Summary:
    """Sum a screening up. It passes if each variant does so intact and in every contingency."""
    rows = runner.rows
    finished = {number: run for number, run in enumerate(runs) if run.key in rows}
    failed = [number for number, run in finished.items() if not has_passed(rows[run.key])]
    failed.sort(key=lambda number: badness(rows[runs[number].key]), reverse=True)
    unsound = [run for run in intact if not has_passed(rows[run.key])]
    undecided = {n: run.title for n, run in finished.items() if _is_undecided(rows[run.key])}

    sentences = [f"Even {run.title} fails: {rows[run.key]['message']}" for run in unsound[:1]]
    if len(finished) < planned:
        sentences.append(
            f"Interrupted after {len(finished)} of {planned} runs. Start the screening again to "
            "resume it."
        )
    if failed:
        worst = runs[failed[0]]
        sentences.append(
            f"{len(failed)} of {len(finished)} contingencies fail: "
            f"{listing([runs[number].title for number in failed], 5)}. The worst is {worst.title}. "
            f"{rows[worst.key]['message']}"
        )
    elif finished:
        sentences.append(f"{len(finished)} of {planned} contingencies pass, with no violation.")
    if undecided:
        sentences.append(
            f"Undecided: {listing(list(undecided.values()), 5)} passed, but ended beyond a limit. "
            "Lengthen the duration."
        )
    if runner.resumed and finished:
        sentences.append(f"The journal had {runner.resumed} already.")

    passed = len(finished) == planned and not failed and not unsound
    return start_summary("screen", case.name, passed, " ".join(sentences), diagnostics) | {
        "runs": planned,
        "finished": len(finished),
        "resumed": runner.resumed,
        "statuses": dict(Counter(rows[run.key]["status"] for run in finished.values())),
        "intact": [_entry(run, rows[run.key]) for run in intact],
        "undecided": list(undecided),
        "failed": [{"run": n, **_entry(runs[n], rows[runs[n].key])} for n in failed],
    }


def _is_undecided(row: Row) -> bool:
    return has_passed(row) and ENDS_BEYOND in row["codes"]


def _entry(run: Run, row: Row) -> Summary:
    return {
        "contingency": run.contingency,
        "controller": run.variant.controller_name,
        "values": dict(run.variant.values),
        "status": row["status"],
        "verdict": row["message"],
        "violations": row["violations"],
    }

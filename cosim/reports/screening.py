"""The files of a screening."""

import pandas as pd

from cosim.casefile.document import to_toml
from cosim.casefile.limits import Limits
from cosim.reports.page import REPORT, Alert, Section, Table, render
from cosim.reports.runs_file import RUNS_FILE, runs_csv
from cosim.results.summary import Summary
from cosim.results.violations import UNSERVED, amount
from cosim.studies.screening.study import Screening
from cosim.studies.screening.tally import worst_violations
from cosim.support.storage import Content

_LEGEND = (
    "The worst contingency comes first. A cell has the worst value, where it was, and for how long "
    "the limit was passed. A question mark is a limit that a run did not get far enough to judge."
)
_JUDGED = {"completed", "violated", "unstable"}  # the statuses of runs that got to their end


def files(screening: Screening) -> dict[str, Content]:
    """Return the table of runs, the report, and the case of each run."""
    frame = screening.frame
    names = [
        f"cases/{number}-{name.replace(' ', '-')}.toml"
        for number, name in zip(frame["run"], frame["contingency"], strict=True)
    ]
    frame = frame.assign(case=names)
    cases = {
        name: to_toml(screening.cases[number]).encode()
        for name, number in zip(names, frame["run"], strict=True)
    }
    ranked = frame.sort_values("rank")
    failed = ranked.loc[~ranked["passed"].astype(bool), ["contingency", "message", "case"]]
    warned = ranked.loc[ranked["warnings"] != "", ["run", "contingency", "warnings"]]
    tables = {
        "What happened": Table(["Contingency", "Verdict", "Case"], failed.to_numpy().tolist()),
        "Warnings": Table(["Run", "Contingency", "Warnings"], warned.to_numpy().tolist()),
    }
    sections = [
        Section(
            "Contingencies against limits",
            [_limits_text(screening), _matrix(screening, ranked), _LEGEND],
        ),
        *(Section(title, [table]) for title, table in tables.items() if table.rows),
    ]
    page = render("Screening", screening.case, screening.summary, sections)
    return {RUNS_FILE: runs_csv(frame), REPORT: page, **cases}


def _limits_text(screening: Screening) -> str:
    case = screening.case
    limits = case.limits or Limits()
    (low, high), (slow, fast) = limits.voltage, limits.frequency_range(case.microgrid)
    text = (
        f"The limits are {low:g} to {high:g} per unit, {slow:g} to {fast:g} Hz, a loading of "
        f"{100 * limits.loading:g} % and {100 * limits.unserved:g} % of unserved energy, with a "
        f"grace of {limits.grace:g} s."
    )
    is_varied = any(key.lower().startswith("limits.") for key in screening.summary["vary"])
    return f"{text} A varied limit replaces its value here." if is_varied else text


def _matrix(screening: Screening, ranked: pd.DataFrame) -> Table:
    keys = [name.removeprefix("worst_") for name in ranked.columns if name.startswith("worst_")]
    labels = ["run", "contingency", *screening.summary["vary"]]
    if ranked["controller"].nunique() > 1:
        labels = [*(key for key in labels if key != "controller.kind"), "controller"]
    failures = {entry["run"]: worst_violations(entry) for entry in screening.summary["failed"]}
    rows = []
    for run in ranked.to_dict("records"):
        violated, otherwise = (
            failures.get(run["run"], {}),
            "ok" if run["status"] in _JUDGED else "?",
        )
        cells = [_cell(violated[key]) if key in violated else otherwise for key in keys]
        status = "passed" if run["passed"] else Alert(run["status"])
        if run["run"] in screening.summary["undecided"]:
            status, cells = Alert("undecided"), ["?"] * len(keys)
        rows.append([*(run[key] for key in labels), status, *cells])
    return Table([*labels, "status", *keys], rows)


def _cell(violation: Summary) -> Alert:
    owner = violation["signal"].partition(".")[0]
    where = owner if violation["key"] == UNSERVED else f"at {owner}"
    worst = amount(violation["worst"], violation["signal"], violation["unit"])
    return Alert(f"{worst}, {where}, {violation['duration']:.3g} s")

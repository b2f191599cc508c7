"""The files of a sweep."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cosim.reports.page import REPORT, Plot, Section, Table, render
from cosim.reports.plots import GREY, png
from cosim.reports.runs_file import RUNS_FILE, runs_csv
from cosim.reports.wording import literal, one_line
from cosim.results.extremes import EXTREMES
from cosim.results.metrics import METRICS
from cosim.studies.sweep.study import Sweep
from cosim.support.storage import Content

_PLOTTED = ("settling_time", "peak_error", "integral_error", "control_effort")
_MOST_TICKS = 12
_MOST_GROUPS = 10


def files(sweep: Sweep) -> dict[str, Content]:
    """Return the table of runs, and the report."""
    frame, keys = sweep.frame, list(sweep.summary["vary"])
    if frame["controller"].nunique() > 1:
        keys = ["controller", *(key for key in keys if key != "controller.kind")]
    texts = frame.assign(**{key: frame[key].map(_text) for key in keys})
    columns = ["run", *keys, "sample", "status", *_PLOTTED]
    columns += [key for key in EXTREMES if key in frame]
    table = Table(list(map(_heading, columns)), texts[columns].astype(object).to_numpy().tolist())
    stopped = frame.loc[frame["status"] != "completed", ["run", "message"]]
    sections = [Section("Runs", ["runs.csv has every metric of every run.", table])]
    if len(stopped):
        messages = Table(["Run", "What happened"], stopped.to_numpy().tolist())
        sections.append(
            Section("Runs that violated a limit, were unstable or stopped early", [messages])
        )
    if "warnings" in frame:
        warned = frame.loc[frame["warnings"] != "", ["run", "warnings"]].to_numpy().tolist()
        if warned:
            sections.append(Section("Warnings", [Table(["Run", "Warnings"], warned)]))
    if frame["peak_error"].notna().any():
        plots = [
            Plot(
                f"Each run, over {key}. A run that did not settle has no settling time. A cross "
                "above a panel is a run that failed.",
                _metrics_plot(texts, key, next((k for k in keys if k != key), None)),
            )
            for key in keys or ["sample"]
        ]
        sections.insert(0, Section("Metrics", plots))
    # The top of the page shows only the warnings that every run has.
    of_runs = frame["warnings"].tolist() if "warnings" in frame else []
    shared = [text for text in sweep.summary["warnings"] if all(text in own for own in of_runs)]
    page = render("Sweep", sweep.case, sweep.summary | {"warnings": shared}, sections)
    return {RUNS_FILE: runs_csv(frame), REPORT: page}


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _heading(column: str) -> str:
    figures = METRICS | EXTREMES
    return f"{column.replace('_', ' ')} ({figures[column][0]})" if column in figures else column


def _metrics_plot(frame: pd.DataFrame, key: str, colored_by: str | None) -> bytes:
    """Plot metrics over the values of one key, in their given order, coloured by another."""
    places, values = pd.factorize(frame[key])
    if colored_by and frame[colored_by].nunique() > _MOST_GROUPS:
        colored_by = None
    groups, names = pd.factorize(frame[colored_by] if colored_by else np.zeros(len(frame)))
    ticks = range(0, len(values), len(values) // _MOST_TICKS + 1)
    labels = [literal(one_line(str(values[k]), 24)) for k in ticks]
    is_failed = (frame["status"] != "completed").to_numpy()

    def draw(*panels: Axes) -> None:
        for axes, metric in zip(panels, _PLOTTED, strict=True):
            figures = frame[metric].where(frame["status"] == "completed")
            for k, name in enumerate(names):
                shift = 0.5 * ((k + 0.5) / len(names) - 0.5)
                label = literal(one_line(str(name), 40)) if axes is panels[0] else None
                axes.plot(
                    places[groups == k] + shift,
                    figures[groups == k],
                    "o",
                    ms=4,
                    label=label,
                    color=f"C{k}",
                    clip_on=False,
                )
                if len(failed := places[(groups == k) & is_failed] + shift):
                    above = np.full(len(failed), 1.04), "x"
                    where = axes.get_xaxis_transform()
                    axes.plot(failed, *above, color=f"C{k}", mew=2, transform=where, clip_on=False)
            if figures.max() > 100 * figures.min() > 0:
                axes.set_yscale("log")
            elif figures.max() > 0:
                axes.set_ylim(0, 1.08 * figures.max())
            axes.set(ylabel=_heading(metric), xlim=(-0.5, len(values) - 0.5))
            axes.set_xticks(ticks, labels, rotation=20 if len("".join(labels)) > 36 else 0)
        for axes in panels[2:]:
            axes.set_xlabel(key)
        if is_failed.any():
            statuses = ", ".join(frame.loc[is_failed, "status"].unique())
            cross = Line2D([], [], color=GREY, marker="x", mew=2, linestyle="")
            panels[0].figure.legend([cross], [statuses], loc="outside upper center")
        if colored_by:
            panels[0].figure.legend(title=colored_by, loc="outside right upper")

    return png(draw, 2, 2, sharex=True)

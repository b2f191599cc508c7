"""The event log of a run: its table in the report, and its markers on the plots."""

from typing import NamedTuple

from matplotlib.axes import Axes

from cosim.casefile.schedule import Event, target_unit
from cosim.casefile.units import unit_symbol
from cosim.master.actors import EVENT
from cosim.reports.page import Section, Table
from cosim.reports.plots import GREY
from cosim.reports.wording import full_title, literal, plot_titles
from cosim.results.result import Result
from pycontrol import Component, Microgrid
from pycontrol.components.base import si
from pycontrol.controllers import DROOP
from pycontrol.model.signals import split_name

_TIERS = 3  # rows of words above a plot
_LETTERS = 92  # that fit along a plot
_PREFIXED = {"W", "var", "VA"}


class LogEntry(NamedTuple):
    """One entry of the event log. `word` labels it on a plot, and `text` in the table."""

    time: float
    part: str
    word: str
    text: str
    ramp: float = 0.0


def log_entries(result: Result) -> list[LogEntry]:
    """List the events, with each breaker operation at the time when it actually took place."""
    case, grid = result.case, result.case.microgrid
    end = result.frame["time"].max() if len(result.frame) else 0.0
    switchings = result.summary.get("switchings", [])
    causes = {(s["time"], s["part"]): s.get("cause") for s in switchings}
    operations = [(s["time"], s["part"], s["closed"]) for s in switchings]
    found = []
    for event in case.changes:
        owner, word = event.owner, event.key
        if not event.is_binary or event.set in grid.extra_inputs:
            text = _change(grid, event)
        elif not event.is_switching:
            word = text = f"link {'works' if event.value else 'fails'}"
        else:
            part = grid.parts[owner]
            same = (m for m in operations if m[1:] == (part.name, bool(event.value)))
            if operation := next((m for m in same if abs(m[0] - event.time) < 1e-9), None):
                operations.remove(operation)
                word = text = _operation(part, operation[2])
            else:
                word = text = f"is told to {'close' if event.value else 'open'}"
        if event.time > end + case.simulation.row_interval:
            text += " (the run did not get here)"
        found.append(LogEntry(event.time, owner, word, text, event.ramp))
    for time, name, is_closed in operations:
        word = text = _operation(grid.parts[name], is_closed)
        if (cause := causes[time, name]) and cause != EVENT:
            text += f", as {cause}" if cause.startswith("its ") else f": {cause}"
        found.append(LogEntry(time, name, word, text))
    return sorted(found, key=lambda entry: entry.time)


def _operation(part: Component, is_closed: bool) -> str:
    if part.is_disturbance:
        return "begins" if is_closed else "is cleared"
    return "closes" if is_closed else "opens"


def _amount(grid: Microgrid, name: str, value: float) -> str:
    unit = unit_symbol(target_unit(grid, name))
    return si(value, unit) if unit in _PREFIXED else f"{value:g} {unit}".strip()


def _change(grid: Microgrid, event: Event) -> str:
    key, amount = event.key, _amount(grid, event.set, event.value)
    return f"{key} ramps to {amount} in {event.ramp:g} s" if event.ramp else f"{key} = {amount}"


def events_section(result: Result) -> list[Section]:
    """Tabulate the event log and the profiles, if there are any."""
    grid = result.case.microgrid
    rows = [(entry.time, full_title(grid, entry.part), entry.text) for entry in log_entries(result)]
    columns = [
        (
            full_title(grid, split_name(name)[0]),
            split_name(name)[1],
            profile.file,
            f"{profile.times[0]:g} s to {profile.times[-1]:g} s",
            f"{_amount(grid, name, min(values))} to {_amount(grid, name, max(values))}",
        )
        for profile in result.case.profiles
        for name, values in profile.columns.items()
    ]
    tables = [
        Table(["Time (s)", "Part", "What happens"], rows, 6),
        Table(["Part", "Key", "Follows", "Its times", "Its values"], columns),
    ]
    return [Section("Events", [t for t in tables if t.rows])] if rows or columns else []


def mark_times(axes: Axes, result: Result) -> None:
    """Mark the takeover and the events on a plot. A label that does not fit is left out."""
    case, end = result.case, result.frame["time"].max()
    found = [entry for entry in log_entries(result) if entry.time < end]
    parts = list(dict.fromkeys(entry.part for entry in found))
    titles = dict(zip(parts, plot_titles(case.microgrid, parts, 20), strict=True))
    marks: dict[float, list[str]] = {}
    if result.summary["controller"]["kind"] != DROOP.name and case.controller.start < end:
        marks[case.controller.start] = ["takeover"]
    for time, part, word, _, ramp in found:
        marks.setdefault(time, []).append(f"{titles[part]} {word}")
        if ramp:
            axes.axvspan(time, min(time + ramp, end), color=GREY, alpha=0.08, linewidth=0)
    marks.pop(0.0, None)
    where = axes.get_xaxis_transform()
    for time in marks:
        axes.axvline(time, color=GREY, linewidth=0.7, linestyle="--")
    if not ((place := axes.get_subplotspec()) and place.is_first_row()):
        return
    reached = [-1.0] * _TIERS
    for time, (text, *more) in sorted(marks.items()):
        if more:
            text += f" +{len(more)}"
        width = (len(text) + 3) / _LETTERS
        is_late = time / end + width > 1
        start = time / end - width if is_late else time / end
        if (tier := next((k for k in range(_TIERS) if reached[k] <= start), None)) is not None:
            reached[tier] = start + width
            axes.annotate(
                literal(f"{text} ▾" if is_late else f"▾ {text}"),
                (time, 1),
                (2 if is_late else -2, 3 + 10 * tier),
                xycoords=where,
                textcoords="offset points",
                ha="right" if is_late else "left",
                color=GREY,
                fontsize=8,
            )

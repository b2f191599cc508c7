"""The voltage profile along the feeders, at a few instants of a run."""

import itertools

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cosim.reports.page import Plot, Section
from cosim.reports.plots import GREY, stacked_png
from cosim.reports.wording import literal, plot_titles
from cosim.results.result import Result
from pycontrol import Component, Microgrid
from pycontrol.components import breaker
from pycontrol.components.base import si

_MOST_BETWEEN = 2  # panels between the first row's and the last's
_MOST_NAMED = 8  # buses; of more, only the lowest and the highest are named


def feeder_section(result: Result) -> list[Section]:
    """Plot the voltage profile at the start, at the end, and for topologies in between."""
    grid, frame = result.case.microgrid, result.frame
    if len(grid.buses) < 2 or frame.empty or any(f"{bus}.v" not in frame for bus in grid.buses):
        return []
    switched = [p.name for p in grid.components if p.closed is not None and p.role != "shunt"]
    contacts = frame.reindex(columns=[f"{name}.contact" for name in switched]).to_numpy()
    closed = contacts > breaker.CLOSED
    # Take each topology's last row in which every breaker is fully open or fully closed.
    is_still = (closed | (contacts < breaker.OPEN)).all(axis=1)
    last_of = {closed[k].tobytes(): int(k) for k in np.flatnonzero(is_still)}
    ends = {closed[0].tobytes(), closed[-1].tobytes()}
    between = sorted(k for key, k in last_of.items() if key not in ends)[-_MOST_BETWEEN:]
    rows = sorted({0, *between, len(frame) - 1})

    def draw(*panels: Axes) -> None:
        for axes, k in zip(panels, rows, strict=True):
            states = zip(switched, closed[k], strict=True)
            now = grid.replace({f"{name}.closed": float(state) for name, state in states})
            row = frame.iloc[k]
            levels = {bus: row[f"{bus}.v"] / v for bus, v in grid.nominal_voltages.items()}
            _draw_profile(axes, now, levels, row["time"])
        panels[-1].set_xlabel(f"Impedance from the source (per unit of {si(grid.power, 'VA')})")

    caption = (
        "Each live bus's voltage over the impedance of its shortest path from the main grid, or "
        "from its island's largest source. A square is a bus with a source."
    )
    return [Section("Voltage profile", [Plot(caption, stacked_png(draw, len(rows)))])]


def distances(grid: Microgrid) -> dict[str, float]:
    """Return the per-unit impedance from each live bus to the main source of its island."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(grid.buses)
    for part, pair in _closed_branches(grid):
        base = grid.nominal_voltages[part.buses[0]] ** 2 / grid.power
        graph.add_edge(*pair, weight=part.impedance() / base)
    sources = [source for source in grid.sources if source.closed is not False]
    sources.sort(key=lambda s: (s.role != "stiff source", -s.parameters().get("rating", 0.0)))
    found: dict[str, float] = {}
    for source in sources:
        if source.buses[0] not in found:
            found |= nx.single_source_dijkstra_path_length(graph, source.buses[0])
    return found


def _closed_branches(grid: Microgrid) -> list[tuple[Component, tuple[str, str]]]:
    closed = (part for part in grid.components if part.closed is not False)
    return [(part, pair) for part in closed for pair in itertools.pairwise(part.buses)]


def _draw_profile(axes: Axes, grid: Microgrid, levels: dict[str, float], time: float) -> None:
    points = {bus: (far, levels[bus]) for bus, far in distances(grid).items()}
    dead = len(grid.buses) - len(points)
    left_out = f", without {dead} dead {'bus' if dead == 1 else 'buses'}" if dead else ""
    axes.set_title(f"At {time:g} s{left_out}", loc="left")
    axes.set_ylabel("Voltage (per unit)")
    if not (points := {bus: point for bus, point in points.items() if np.isfinite(point[1])}):
        return
    pairs = [pair for _, pair in _closed_branches(grid) if points.keys() >= set(pair)]
    axes.add_collection(
        LineCollection([[points[a], points[b]] for a, b in pairs], color=GREY, lw=0.8)
    )
    axes.plot(*zip(*points.values(), strict=True), "o", ms=3, color="C0")
    for source in grid.sources:
        if source.closed is not False and source.buses[0] in points:
            axes.plot(*points[source.buses[0]], "s", ms=7, mfc="none", color=source.color)
    axes.margins(0.04, 0.2)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (low + high) / 2 - 0.002), max(high, (low + high) / 2 + 0.002))
    _name_points(axes, grid, points)


def _name_points(axes: Axes, grid: Microgrid, points: dict[str, tuple[float, float]]) -> None:
    order = sorted(points, key=lambda bus: points[bus][1])
    named = [order[0], order[-1]]
    if len(order) <= _MOST_NAMED:
        named += order
    buses = list(dict.fromkeys(named))
    span, height = np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())
    taken: list[tuple[float, float, float]] = []
    for bus, title in zip(buses, plot_titles(grid, buses), strict=True):
        x, y = (points[bus][0] - axes.get_xlim()[0]) / span, points[bus][1] / height
        width, is_right = (len(title) + 2) / 110, x > 0.7
        first = x - width if is_right else x
        near = [at for a, b, at in taken if first <= b and first + width >= a]
        free = (s for s in (1, -1) if all(abs(y + 0.06 * s - at) > 0.08 for at in near))
        if side := next(free, 0):
            taken.append((first, first + width, y + 0.06 * side))
            axes.annotate(
                literal(title),
                points[bus],
                (-5 if is_right else 5, 8 * side),
                textcoords="offset points",
                ha="right" if is_right else "left",
                va="center",
                fontsize=8,
            )

"""A one-line diagram as SVG, and for a large network a map of it that fits one screen.

Each bus, branch and device has a row of its own, so that no label can cover another in any network.
"""

import unicodedata
import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.reports.tree import Link, Node, tree_of
from cosim.reports.wording import full_title, one_line
from pycontrol import Component, Microgrid
from pycontrol.components.base import si
from pycontrol.model.islands import dead_buses

_ROW, _INDENT, _LANE, _LETTER, _SYMBOL, _BREAKER = 23, 36, 9, 7.6, 22, 14  # px
_INK, _GREY, _FAINT = "#1c2127", "#56606b", "#b4bbc3"
_LONGEST = 40  # letters of a label
_MAP_FROM, _MAP_WIDTH, _MAP_HEIGHT = 25, 900, 560  # buses, and px


class _Canvas:
    """An SVG that grows to hold what is drawn."""

    def __init__(self, title: str) -> None:
        self.svg = ET.Element("svg", {"font-size": "13", "fill": "none", "aria-label": title})
        self.width = 0.0

    def add(self, tag: str, into: ET.Element | None = None, **values: object) -> ET.Element:
        texts = {
            k.replace("_", "-"): f"{v:.1f}" if isinstance(v, float) else str(v)
            for k, v in values.items()
        }
        return ET.SubElement(self.svg if into is None else into, tag, texts)

    def path(self, steps: str, color: str = _INK, width: float = 1.3, **style: Any) -> None:
        self.add("path", d=steps, stroke=color, stroke_width=width, **style)

    def text(self, x: int, y: int, words: str, color: str, **style: Any) -> None:
        self.add("text", x=x, y=y + 4, fill=color, **style).text = words
        self.width = max(self.width, x + _width(words))

    def breaker(self, part: Component, x: int, y: int) -> None:
        """Draw a breaker as a square, which is filled if it is closed."""
        if part.closed is not None and not part.is_disturbance:
            fill = part.color if part.closed else "#fff"
            self.path(f"M{x - 4} {y - 4}h8v8h-8z", part.color, fill=fill)

    def written(self, height: float) -> str:
        self.svg.attrib |= {"width": f"{self.width + 8:.0f}", "height": f"{height:.0f}"}
        return ET.tostring(self.svg, encoding="unicode")


def one_line_diagram(grid: Microgrid) -> str:
    """Draw the network. The result can stand inside an HTML page."""
    (nodes, ties), dead = tree_of(grid), dead_buses(grid)
    lanes = _lanes(ties, {node.bus: k for k, node in enumerate(nodes)})
    names = {bus: full_title(grid, bus, _LONGEST) for bus in grid.buses}
    margin = round(1.1 * max(map(_width, names.values()))) + 4
    left = margin + 28 + _LANE * max(lanes, default=0)
    canvas, y = _Canvas("One-line diagram"), 0
    bars: dict[str, tuple[int, int]] = {}
    for node in nodes:
        bus, x = node.bus, left + _INDENT * node.indent
        y = _draw_feed(canvas, grid, node.feed, bars[node.feed.start], x, y) if node.feed else 16
        bars[bus], ink = (x, y), _FAINT if bus in dead else _INK
        style = {"text_anchor": "end", "font_weight": "bold", "id": f"bus-{bus}"}
        canvas.text(margin, y, names[bus], _GREY if bus in dead else _INK, **style)
        canvas.path(f"M{margin + 4} {y}H{x - 10}", _FAINT, 1.0, stroke_dasharray="1 3")
        canvas.path(f"M{x - 10} {y}h40", ink, 4.5)
        rows = [(part, "") for part in grid.components if part.buses == (bus,)]
        rows += [
            (part, f"to {names[end if bus == start else start]} by ")
            for part, start, end in ties
            if bus in (start, end)
        ]
        for k, (part, lead) in enumerate(rows):
            row = y + k * _ROW
            canvas.path(f"M{x + 28} {max(y, row - _ROW)}V{row}h12", ink)
            symbol = part.symbol or "h20m-6-4l6 4-6 4"
            canvas.path(f"M{x + 40} {row}h20", part.color, **_dashes(part))
            canvas.path(f"M{x + 60} {row}{symbol}", part.color)
            canvas.breaker(part, x + 48, row)
            canvas.text(x + 90, row, lead + _label(grid, part), part.color)
        y += _ROW * (len(rows) - 1) + 10 if rows else 7
    for (part, start, end), lane in zip(ties, lanes, strict=True):
        (x1, y1), (x2, y2) = bars[start], bars[end]
        steps = f"M{x1 - 10} {y1}H{left - 20 - _LANE * lane}V{y2}H{x2 - 10}"
        canvas.path(steps, _GREY, 1.0, **_dashes(part))
    return canvas.written(y + 8)


def _draw_feed(
    canvas: _Canvas, grid: Microgrid, feed: Link, parent: tuple[int, int], x: int, top: int
) -> int:
    """Draw a branch from its first bus down to a new bar below `top`, and return that bar's y."""
    part, top = feed.part, top + 4
    corner = (
        f"M{x} {parent[1]}V{top}" if x == parent[0] else f"M{parent[0] + 16} {parent[1]}V{top}H{x}"
    )
    canvas.path(corner)
    start = top + 4 if part.closed is None else top + 4 + _BREAKER
    end = start + _SYMBOL if part.symbol else start
    bar = max(end + 8, top + _ROW + 2)
    canvas.path(f"M{x} {top}V{start}M{x} {end}V{bar}", part.color, **_dashes(part))
    if part.symbol:
        canvas.path(f"M0 0{part.symbol}", part.color, transform=f"translate({x} {start})rotate(90)")
    canvas.breaker(part, x, top + 9)
    color = part.color if part.symbol else _GREY
    canvas.text(x + 14, (top + bar) // 2 - 6, _label(grid, part), color, font_size=12)
    return bar


def network_map(grid: Microgrid) -> str:
    """Draw each feeder as a row of dots that link to the diagram. A small network needs none."""
    if len(grid.buses) < _MAP_FROM:
        return ""
    (nodes, ties), dead = tree_of(grid), dead_buses(grid)
    rows = _map_rows(nodes)
    pitch = min(48.0, _MAP_WIDTH / max(node.depth for node in nodes))
    rise = max(7.0, min(22.0, _MAP_HEIGHT / (max(rows.values()) + 1)))
    places = {n.bus: (12 + pitch * n.depth, 12 + rise * rows[n.bus]) for n in nodes}
    canvas = _Canvas("Map of the network")
    for link in [*(node.feed for node in nodes if node.feed), *ties]:
        (x1, y1), (x2, y2) = places[link.start], places[link.end]
        if link in ties:
            bend = f"{(x1 + x2) / 2:.1f} {(y1 + y2) / 2 + rise:.1f}"
            steps = f"M{x1:.1f} {y1:.1f}Q{bend} {x2:.1f} {y2:.1f}"
        else:
            bend = f"{(x1 + x2) / 2:.1f} {min(y1 + rise / 2, y2):.1f}"
            steps = f"M{x1:.1f} {y1:.1f}L{bend}V{y2:.1f}H{x2:.1f}"
        canvas.path(steps, _GREY, 3.0 if link.part.windings() else 1.0, **_dashes(link.part))
    for bus, (x, y) in places.items():
        here = [part for part in grid.components if part.buses == (bus,)]
        main_part = max(here, key=lambda p: (p.is_source, p.needs_source), default=None)
        color = main_part.color if main_part else _GREY
        if bus in dead:
            color = _FAINT
        size = (
            6.5 if main_part and main_part.is_source else min(3.5 if main_part else 2.2, pitch / 2)
        )
        dot = canvas.add(
            "circle", canvas.add("a", href=f"#bus-{bus}"), cx=x, cy=y, r=size, fill=color
        )
        lines = [f"{full_title(grid, bus)}: {si(grid.nominal_voltages[bus], 'V')}"]
        canvas.add("title", dot).text = "\n".join([*lines, *(_label(grid, part) for part in here)])
    canvas.width = max(x for x, _ in places.values())
    return canvas.written(max(y for _, y in places.values()) + rise + 8)


def _map_rows(nodes: Sequence[Node]) -> dict[str, int]:
    """Give each feeder a row, with its laterals below it, the farthest first so that none cross."""
    feeders: dict[str, list[Node]] = {}
    for node in nodes:
        above = feeders[node.feed.start] if node.feed else []
        feeders[node.bus] = above if above and above[0].indent == node.indent else []
        feeders[node.bus].append(node)
    laterals: dict[str, list[list[Node]]] = {node.bus: [] for node in nodes}
    for node in nodes:
        if node.feed and feeders[node.bus][0] is node:
            laterals[node.feed.start].append(feeders[node.bus])
    rows: dict[str, int] = {}
    lowest: dict[int, int] = {}  # the last row that is taken at each depth

    def place(feeder: list[Node], first_row: int) -> None:
        depths = range(feeder[0].depth, feeder[-1].depth + 1)
        row = max(first_row, *(lowest.get(depth, -1) + 1 for depth in depths))
        lowest.update(dict.fromkeys(depths, row))
        rows.update({node.bus: row for node in feeder})
        for node in feeder[::-1]:
            for lateral in laterals[node.bus]:
                place(lateral, row + 1)

    place(feeders[nodes[0].bus], 0)
    return rows


def _lanes(ties: Sequence[Link], order: Mapping[str, int]) -> list[int]:
    """Give each tie the innermost lane that is free, the shortest ties first."""
    spans = [sorted([order[tie.start], order[tie.end]]) for tie in ties]
    lanes: dict[int, int] = {}
    for k, (first, last) in sorted(enumerate(spans), key=lambda item: item[1][1] - item[1][0]):
        taken = {lane for o, lane in lanes.items() if spans[o][0] <= last and first <= spans[o][1]}
        lanes[k] = min(set(range(len(taken) + 1)) - taken)
    return [lanes[k] for k in range(len(ties))]


def _is_open(part: Component) -> bool:
    return part.closed is False and not part.is_disturbance


def _dashes(part: Component) -> dict[str, Any]:
    return {"stroke_dasharray": "4 3"} if _is_open(part) else {}


def _label(grid: Microgrid, part: Component) -> str:
    words = filter(None, [one_line(part.description()), "open" if _is_open(part) else ""])
    return f"{full_title(grid, part.name, _LONGEST)}: {', '.join(words) or part.kind}"


def _width(text: str) -> float:
    wide = sum(unicodedata.east_asian_width(c) in "WF" or c in "MWmw@%" for c in text)
    return _LETTER * (len(text) + 0.8 * wide + 0.2 * sum(map(str.isupper, text)))

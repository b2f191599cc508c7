"""A report as one HTML file that needs no network: the verdict, sections, and the versions."""

import base64
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import jinja2

from cosim.casefile.case import Case
from cosim.reports.diagram import network_map, one_line_diagram
from cosim.results.summary import Summary

REPORT = "report.html"

_MOST_ROWS = 500
_TOOLS = {
    "compiler": "Plant FMU",
    "fmi_version": "FMI",
    "importer": "Importer",
    "interface": "Interface",
}


@dataclasses.dataclass(frozen=True)
class Plot:
    """A PNG image, and what it shows."""

    caption: str
    png: bytes

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


class Alert(str):
    """The text of a table's cell that is highlighted as a failure."""

    is_alert = True


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of texts and numbers, which are shown to `digits` significant digits."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    digits: int = 4


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading over paragraphs, plots and tables."""

    title: str
    blocks: Sequence[str | Plot | Table]


def render(title: str, case: Case, summary: Summary, sections: Sequence[Section]) -> bytes:
    """Write the page. Every text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    tools = {label: summary[key] for key, label in _TOOLS.items() if summary.get(key)}
    page = environment.get_template("page.html").render(
        title=f"{title}: {case.name}",
        summary=summary,
        sections=sections,
        diagram=one_line_diagram(case.microgrid) if case.microgrid.has_network else "",
        network_map=network_map(case.microgrid) if case.microgrid.has_network else "",
        tools=tools | summary["versions"],
        most_rows=_MOST_ROWS,
    )
    return page.encode(errors="replace")


def _cell(value: object, digits: int) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        is_whole = 10 ** (digits - 1) <= abs(value) < 1e7
        return f"{value + 0.0:{'.0f' if is_whole else f'.{digits}g'}}".replace("-", "−")
    return str(value)

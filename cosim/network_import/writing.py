"""Writing the commented case file of an imported network."""

import math
import textwrap
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import tomli_w

from cosim.casefile.case import Case
from cosim.casefile.document import NUMBERS, component_kinds, to_document
from cosim.casefile.settings import SimulationSettings
from cosim.network_import.draft import Draft, rounded
from pycontrol import Grid, Microgrid
from pycontrol.controllers.tuning import why_not_papers_kind
from pycontrol.rules import show

_WIDTH = 100
_CHECKSUM_PREFIX = "# Once you edit this file, no import replaces it unless forced. Checksum: "
_FIRST_TABLES = ("inverter", "generator", "grid")  # the tables that people edit most
_HINTS = {
    "voltage": "V, line to line; a bus that a transformer reaches takes that side's",
    "inverter.rating": "VA; the filter, the loops and the droops scale with it",
    "inverter.pset": "W at the nominal frequency, chosen so that the network rests there",
    "inverter.vset": "V behind the coupling, chosen so that the bus rests at vm_pu",
    "inverter.qset": "var at vset",
    "inverter.energy": "J",
    "generator.pset": "W of the engine at the nominal frequency",
    "grid.short_circuit_power": "VA",
    "grid.voltage": "V behind its impedance, chosen so that the bus rests at vm_pu",
    "grid.angle": "rad, against the first grid",
    "line.r": "Ω, as is x",
    "line.c": "F, in all",
    "load.p": "W drawn; q is in var",
    "follower.p": "W delivered",
    "capacitor.q": "var",
    "transformer.uk": "per unit, as is ur",
    "transformer.tap": "multiplies voltage_from",
    "transformer.shift": "rad",
    "transformer.pfe": "W in the core",
    "transformer.qm": "var in the core",
}


def case_text(
    case: Case, draft: Draft, source: str, profile: dict[str, Any] | None, *, is_followed: bool
) -> str:
    """Write a case file that holds only the values that differ from the defaults.

    Parameters
    ----------
    case
        The imported case.
    draft
        Its draft, whose remarks become the comments at the top.
    source
        The name of the network or its file.
    profile, is_followed
        The table of the network's profiles, if it has any, and whether it is more than a comment.

    Returns
    -------
    str
        The TOML text, with commented examples, and a checksum as its last line.
    """
    document, hinted = to_document(case, resolved=False), set[str]()

    def keys(kind: str, table: dict[str, Any]) -> Iterator[str]:
        for key, value in table.items():
            line, name = f"{key} = {_value(value)}", f"{kind}.{key}".lstrip(".")
            is_new = name in _HINTS and name not in hinted
            hinted.add(name)
            yield f"{line:28} # {_HINTS[name]}" if is_new else line

    lead = f"Imported from {show(source)}. Each bus and part is named by its index there."
    joined = [
        f"{bus} is also {', '.join(map(str, others))}"
        for bus, others in draft.merged_buses().items()
        if bus in case.microgrid.buses
    ]
    notes = draft.remarks.sentences()
    if joined:
        notes.append(f"Joined buses: {'; '.join(joined)}.")
    blocks = [
        "\n#\n".join(map(_comment, [lead, *notes])),
        "\n".join(keys("", {key: document[key] for key in NUMBERS if key in document})),
        "\n".join(["[simulation]", *keys("", _timing(case))]),
        *_controller(case),
        *_examples(case),
    ]
    for kind in dict.fromkeys([*_FIRST_TABLES, *component_kinds()]):
        for table in document.get(kind, []):
            limit = ["# current_limit = 1.5        # per unit"] if kind == "inverter" else []
            blocks.append("\n".join([f"[[{kind}]]", *keys(kind, table), *limit]))
    if profile:
        lines = list(_profile_lines(profile))
        title = "The network's profiles. Their rows are 15 minutes apart, so lengthen the run too:"
        blocks.append("\n".join(lines if is_followed else (f"# {k}" for k in [title, *lines])))
    if labels := document.get("labels"):
        blocks.append("\n".join(["[labels]", *keys("labels", labels)]))
    text = "\n\n".join(blocks) + "\n\n"
    return text + _checksum_line(text)


def _checksum_line(text: str) -> str:
    return f"{_CHECKSUM_PREFIX}{zlib.crc32(text.encode()):08x}\n"


def is_unedited(path: Path) -> bool:
    """Tell whether the file at `path` is empty or as an import wrote it, and so safe to replace."""
    text = path.read_text(encoding="utf-8", errors="replace")
    body = text.rpartition(_CHECKSUM_PREFIX)[0]
    return not text or text == body + _checksum_line(body)


def _timing(case: Case) -> dict[str, float]:
    timing = case.simulation
    usual, values = vars(SimulationSettings()), vars(timing)
    further = {
        key: values[key] for key in ("output_step", "tolerance") if values[key] != usual[key]
    }
    return {"stop": float(timing.stop), "step": timing.step, **further}


def _profile_lines(table: dict[str, Any]) -> Iterator[str]:
    yield "[[profile]]"
    yield from (f"{key} = {_value(value)}" for key, value in table.items() if key != "columns")
    yield "[profile.columns]"
    for name, source in table["columns"].items():
        yield f'"{name}" = {{ {", ".join(f"{k} = {_value(v)}" for k, v in source.items())} }}'


def _controller(case: Case) -> Iterator[str]:
    """Name the kind of controller, if the paper's does not suit the network."""
    if case.microgrid.controlled and (why := why_not_papers_kind(case.microgrid)):
        yield "\n".join(
            [
                _comment(f"Not the paper's: {why}."),
                "[controller]",
                f'kind = "{case.controller.kind}"',
            ]
        )


def _comment(text: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.fill(printable, _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _value(value: Any) -> str:
    """Write a number with an exponent that is a multiple of three, as 25e6 or 1.2e-6."""
    if not isinstance(value, float) or not value or 0.01 <= abs(value) < 1000:
        return tomli_w.dumps({"a": value}).removeprefix("a = ").rstrip("\n")
    exponent = 3 * math.floor(math.log10(abs(value)) / 3)
    return f"{value / 10.0**exponent:.12g}e{exponent}"


def _examples(case: Case) -> Iterator[str]:
    grid = case.microgrid
    bus = max(grid.loads, key=lambda load: load.p or 0.0).bus if grid.loads else grid.buses[-1]
    r = rounded(grid.nominal_voltages[bus] ** 2 / (10 * grid.power), 2)
    fault = {"name": "short", "bus": bus, "r": r, "time": 0.2, "duration": 0.1}
    yield _example(
        'To try an example, remove each "# " below its title. A fault (set current_limit too):',
        "fault",
        [fault],
    )
    if (grids := grid.of(Grid)) and grid.controlled and _is_joined(grid, grids[0]):
        if grids[0].closed is None:
            title, closed_at = "Islanding, and reconnection", {0.5: False, 1.3: True}
        else:
            title, closed_at = "Reconnection", {1.3: True}
        events = [
            {"time": time, "set": f"{part.name}.closed", "value": closed}
            for time, closed in closed_at.items()
            for part in grids
        ]
        yield _example(f"{title} as soon as the two sides are in step:", "event", events)


def _is_joined(grid: Microgrid, main: Grid) -> bool:
    """Tell whether only its own breaker can part a main grid from the controlled sources."""
    reached = nx.node_connected_component(grid.graph(closed_only=True), main.bus)
    return any(source.bus in reached for source in grid.controlled)


def _example(title: str, kind: str, tables: Sequence[dict[str, Any]]) -> str:
    lines = [title]
    for table in tables:
        lines += [f"[[{kind}]]", *(f"{key} = {_value(value)}" for key, value in table.items())]
    return "\n".join(f"# {line}" for line in lines)

import dataclasses
import itertools
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from networks import chain

import cosim
from cosim.reports.diagram import network_map, one_line_diagram
from cosim.reports.event_log import log_entries, mark_times
from cosim.reports.feeder import distances
from cosim.reports.plots import png
from pycontrol import Capacitor, Follower, Grid, Inverter, Line, Load, Microgrid, Transformer


@pytest.fixture(scope="module")
def result():
    """A feeder with no inverter, whose far end is tripped."""
    parts = [Grid("utility", "a"), Line("cable", "a", "b", 0.1, 0.1), Load("town", "b", p=1e4)]
    grid = Microgrid(voltage=400.0, others=[*parts, Follower("pv", "b", 3e3)])
    events = [cosim.Event(0.02 + k / 1000, "town.q", 100.0 * k) for k in range(6)]
    events += [cosim.Event(0.03, "town.p", 2e4, 0.02), cosim.Event(0.09, "cable.closed", False)]
    return cosim.run(cosim.load_case(cosim.Case(grid, events=events), {"simulation.stop": 0.1}))


def test_the_table_of_events_has_ramps_and_trips(result):
    assert [(h.time, h.part, h.text) for h in log_entries(result)][-3:] == [
        (0.03, "town", "p ramps to 20 kW in 0.02 s"),
        (0.09, "cable", "opens"),
        (pytest.approx(0.09), "pv", "opens, as its bus is dead"),
    ]


def test_the_table_of_events_has_links(result):
    events = [{"time": 0.05, "set": "der1-der2.link", "value": False}]
    case = cosim.load_case("three-inverter", {"controller.kind": "consensus", "event": events})
    [found] = log_entries(cosim.Result(result.frame, case, {}))
    assert (found.part, found.text) == ("der1-der2", "link fails")


def test_marks_do_not_overprint(result):
    boxes = []

    def draw(axes):
        axes.set_xlim(0, 0.1)
        mark_times(axes, result)
        axes.figure.draw_without_rendering()
        boxes.extend(text.get_window_extent() for text in axes.texts)

    png(draw)
    assert len(boxes) >= 4
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_a_network_with_no_inverter_has_a_report(result):
    cosim.save(result, "out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert re.findall(">The power of each (.*?)\\.<", page) == [
        "load, as drawn",
        "follower, as delivered",
        "grid, as delivered",
    ]
    assert "Voltage profile" in page
    assert "settling_time" not in page


def test_distances_cross_transformers_and_leave_dead_buses_out():
    parts = [
        Grid("utility", "a"),
        Line("overhead", "a", "b", 3, 4),
        Transformer("t", "b", "c", 5e5, 10e3, 400, 0.04),
        Line("open", "c", "d", 1, 1, closed=False),
        Load("town", "c", p=1e6),
    ]
    found = distances(Microgrid(voltage=10e3, others=parts))
    assert found == pytest.approx({"a": 0, "b": 5 / 100, "c": 5 / 100 + 0.08})


@dataclasses.dataclass(frozen=True)
class Filter(Capacitor):
    kind = "filter"
    symbol = "l5 5l5-5"
    color = "#123456"


def test_a_diagram_shows_ties_open_breakers_and_a_kind_of_the_users():
    lines = [Line("tie", "a", "c", 1, 2, closed=False), Line("ab", "a", "b", 1, 1)]
    lines += [Line("bc", "b", "c", 1, 1), Line("twin", "b", "c", 3, 1)]
    svg = one_line_diagram(Microgrid([Inverter("i", "a")], lines, others=[Filter("f", "c", 2e3)]))
    texts = [text.text for text in ET.fromstring(svg).iter("text")]
    assert {"to c by tie: 1 + j2 Ω, open", "to b by twin: 3 + j1 Ω", "f: 2 kvar"} < set(texts)
    assert 'l5 5l5-5" stroke="#123456"' in svg


def test_each_label_of_a_large_diagram_has_its_own_row_and_the_map_links_to_it():
    grid = chain(100, ring=True)
    texts = list(ET.fromstring(one_line_diagram(grid)).iter("text"))
    rows = sorted(int(text.get("y")) for text in texts if not text.get("id"))
    assert len(rows) == len(grid.components) + 1  # the tie stands at both of its ends
    assert min(later - earlier for earlier, later in itertools.pairwise(rows)) >= 14
    links = {link.get("href") for link in ET.fromstring(network_map(grid)).iter("a")}
    assert links == {f"#{text.get('id')}" for text in texts if text.get("id")}
    assert len(links) == 100

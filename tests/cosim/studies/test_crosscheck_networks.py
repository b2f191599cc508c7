"""The crosscheck on a network with every kind of part and event."""

import dataclasses
import re
import shutil
from pathlib import Path

import pytest
from every_kind import every_kind
from helpers import with_description

import cosim
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import library_path, plant_source
from fmu_build import Fmu
from pycontrol import (
    Capacitor,
    Component,
    Fault,
    Follower,
    Grid,
    Inverter,
    Line,
    Load,
    Microgrid,
    Transformer,
)
from pycontrol.components.signals import Behaviour, Input, State
from pycontrol.rules import POSITIVE, number

KINDS = ("trajectory", "output", "derivative", "jacobian")


@pytest.fixture(scope="module")
def fmu():
    return cosim.build_plant(every_kind())


def plant_errors(monkeypatch, *edits):
    library = Path(shutil.copytree(library_path(), "Microgrid")).resolve()
    for file, old, new in edits:
        text = (library / f"{file}.mo").read_text()
        assert text.count(old) == 1
        (library / f"{file}.mo").write_text(text.replace(old, new))
    monkeypatch.setattr("cosim.plant.building.library_path", lambda: library)


def test_every_kind_of_part_and_event_agrees(fmu):
    case = every_kind()
    summary = cosim.crosscheck(case, fmu=fmu, tolerance=1e-6).summary
    assert max(summary[f"{kind}_error"] for kind in KINDS) < 1e-6
    assert summary["warnings"] == []
    assert summary["outputs"].keys() == case.microgrid.output_units.keys()
    assert {name for s in summary["steps"] for name in s["set"]} == set(case.microgrid.input_names)
    switchings = {round(each["time"], 3): each["set"] for each in summary["events"]["switchings"]}
    assert switchings[0.26] == {"spur.closed": 0, "pv.closed": 0}
    assert max(switchings) > 0.41, "the breaker waits for synchronism"
    assert switchings[max(switchings)] == {"feeder.closed": 1}


def test_a_real_difference_shows_before_a_run(fmu):
    def differences(fmu, settings):
        case = every_kind(settings)
        with open_plant(case, plant_source(case, fmu)) as plant:
            return "\n".join(map(str, plant.diagnostics))

    assert differences(fmu, {"simulation.start": "zero"}) == ""
    assert "t1.tap is 1.02 in the FMU and 1 in the case" in differences(fmu, {"t1.tap": 1.0})
    for name, value, state in [("t1.ur", 0.0102, "t1.iD"), ("cable.x", 0.36, "cable.iD")]:
        hidden = hiding(fmu, re.escape(name))
        assert differences(hidden, {}) == ""
        assert f"der({state})" in differences(hidden, {name: value})


def hiding(fmu, pattern):
    def change(text):
        return re.sub(f'name="({pattern})"', r'name="hidden_\1"', text)

    return Fmu(with_description(fmu.content, change), "hidden.fmu")


# Each part has a bus of its own, on a line from the main grid's.
STAR = [
    Inverter("bess", "a", 1e5, current_limit=1.5),
    Transformer("t1", "hub", "b", 1e5, 400.0, 400.0, pfe=200.0, qm=300.0),
    Line("cable", "hub", "c", 0.05, 0.04, 20e-6),
    Capacitor("bank", "d", 5e3),
    Load("power", "e", p=1e4, q=2e3),
    Load("current", "f", p=1e4, q=2e3, model="current"),
    Load("impedance", "g", p=1e4, q=2e3, model="impedance"),
    Follower("pv", "h", 1e4),
    Fault("short", "i", 4.0),
    Grid("utility", "hub", 2e6),
    Load("lamp", "b", r=50.0),
    Load("stove", "c", r=40.0, closed=True),
    Load("pump", "i", r=20.0, x=10.0),
    *(Line(f"to_{bus}", "hub", bus, 0.05, 0.04) for bus in "adefghi"),
]


def star(settings=None):
    return cosim.load_case(cosim.Case(Microgrid(voltage=400.0, others=STAR)), settings or {})


def test_a_wrong_term_is_located_in_each_kind(monkeypatch):
    plant_errors(
        monkeypatch,
        ("GridFormingInverter", "granted)*ilqDemand/Kiv", "granted)*ildDemand/Kiv"),
        ("Transformer", "- R*iQ", "- 0.9*R*iQ"),
        ("Cable", "- commonFrame.omega*vbD", "+ commonFrame.omega*vbD"),
        ("Capacitor", "+ commonFrame.omega*C*vQ", "+ commonFrame.wn*C*vQ"),
        ("PowerLoad", "sag^2", "sag"),
        ("CurrentLoad", "1 - y*sqrt", "1.01 - y*sqrt"),
        ("ImpedanceLoad", "y = 1;", "y = 1.01;"),
        ("Follower", "(current_limit*rating)", "(1.1*current_limit*rating)"),
        ("Fault", "gate*pin.vQ/r", "gate^2*pin.vQ/r"),
        ("Grid", "rx*X*iQ", "rx*X*iD"),
        ("Breaker", "= 185", "= 180"),
    )
    fault = cosim.crosscheck(star()).summary["fault"]
    assert set(fault["components"]) == {part.name for part in STAR[:10]} | {"stove"}
    assert {"bess.phiq", "t1.iQ", "cable.vbQ", "bank.vD", "stove.contact"} <= set(fault["states"])
    assert not {"bess.phid", "t1.iD", "cable.vbD", "bank.vQ"} & set(fault["states"])


def test_a_wrong_current_speed_or_output_is_not_blamed_on_the_neighbours(monkeypatch):
    plant_errors(
        monkeypatch,
        ("Follower", "iQ = -(sin(delta)*id + cos", "iQ = -(sin(delta)*id + 1.0001*cos"),
        ("Fault", "gate*pin.vD/r", "gate*pin.vD/(2*r)"),
        ("Transformer", "G*b.vD + B*b.vQ", "G*b.vD - B*b.vQ"),
        ("Grid", "2*commonFrame.pi*frequency", "2*3.14*frequency"),
        ("Interfaces/InverterCircuit", "omega/(2*commonFrame.pi)", "omega/6.28"),
    )
    fault = cosim.crosscheck(star(), tolerance=1e-6).summary["fault"]
    # Bus b has no voltage without t1, so the two cannot be told apart.
    assert set(fault["components"]) == {"pv", "short", "t1", "b", "utility", "bess"}
    assert "bess.frequency" in fault["outputs"]


WRONG = {
    "bess.current_limit": 1.6,
    "t1.uk": 0.063,
    "cable.c": 21e-6,
    "bank.q": 5.2e3,
    "power.voltage": 404.0,
    "current.voltage": 396.0,
    "impedance.voltage": 390.0,
    "pv.current_limit": 1.1,
    "short.r": 4.2,
    "utility.rx": 0.11,
}


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_wrong_parameter_is_named_in_each_kind(is_hidden):
    fmu = cosim.build_plant(star(WRONG))
    fmu = hiding(fmu, "|".join(map(re.escape, WRONG))) if is_hidden else fmu
    fault = cosim.crosscheck(star(), fmu=fmu).summary["fault"]
    assert {each["name"]: each["value"] for each in fault["parameters"]} == pytest.approx(WRONG)
    assert set(fault["components"]) == {name.partition(".")[0] for name in WRONG}


HEATER = """model Heater "A conductance that falls as it warms up"
  extends Microgrid.Interfaces.OnePin;
  extends Microgrid.Interfaces.Switched;
  parameter Real tau = 1;
  Microgrid.Interfaces.RealInput r;
  Real heat(start=0, fixed=true);
equation
  tau*der(heat) = (pin.vD^2 + pin.vQ^2)/400^2 - heat;
  iD = gate*pin.vD/(r*(1 + heat^2));
  iQ = gate*pin.vQ/(r*(1 + heat^2));
end Heater;"""


@dataclasses.dataclass(frozen=True)
class Heater(Component):
    kind = "heater"
    modelica_class = "Heater"
    modelica_file = Path("Heater.mo")

    bus: str
    r: float = number(POSITIVE, unit="Ohm")
    tau: float = number(POSITIVE, 0.05, unit="s")

    def own_states(self):
        return {"heat": State("1", slow=True)}

    def own_inputs(self):
        return {"r": Input("Cold resistance")}

    def equations(self, s, net):
        rate = (net.v[0].squared() / 400**2 - s.heat) / s.tau
        return Behaviour({"heat": rate}, [net.v[0] * (net.gate / (s.r * (1 + s.heat**2)))])


def test_a_users_kind_is_checked_on_a_network_with_no_inverter():
    parts = [Grid("utility", "a"), Line("tie", "a", "b", 0.1, 0.1), Heater("oven", "b", 10.0)]
    case = cosim.Case(Microgrid(voltage=400.0, others=[*parts, Load("lamp", "b", p=5e3)]))
    Path("Heater.mo").write_text(HEATER)
    check = cosim.crosscheck(case, tolerance=1e-6)
    assert check.summary["passed"]
    assert "oven.heat" in cosim.save(check, "out")[0].read_text()
    Path("Heater.mo").write_text(HEATER.replace("vQ/(r*(1 + heat^2", "vQ/(r*(1 + heat"))
    assert cosim.crosscheck(case).summary["fault"]["components"] == ["oven"]


def test_an_event_on_a_link_leaves_the_other_events_in():
    events = [
        {"time": 0.1, "set": "load1.r", "value": 15.0},
        {"time": 0.2, "set": "der1-der2.link", "value": False},
    ]
    settings = {"controller.kind": "consensus", "controller.voltage": "shared", "event": events}
    checked = cosim.crosscheck(cosim.load_case("three-inverter", settings))
    assert (checked.summary["passed"], checked.summary["warnings"]) == (True, [])
    assert list(checked.events.changes.values()) == [{"load1.r": 15.0}]

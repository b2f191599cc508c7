"""Cases as people type them: power factors, lengths, switches, and tables by other names."""

import dataclasses
import math

import pytest
from sites import entry, event, inverter, line, opening, written

import cosim
from cosim.casefile.document import to_toml
from cosim.controllers import designing
from cosim.controllers.preparation import prepare
from pycontrol import DesignError, Inverter, Line, Load, Microgrid

TOP = "voltage = 400\nsimulation = { stop = 2, step = 1e-3 }\n" + inverter("bess", "a", rating=2e5)
CABLE = {"name": "cable", "from": "a", "to": "b", "r": "0.206 ohm/km", "x": "80 mΩ/km"}
HOMES = entry("load", name="homes", bus="b", p="70 kW", pf=0.95)
RATIO = math.tan(math.acos(0.95))


def load(text, **overrides):
    return cosim.load_case(written(TOP + text), overrides)


def cable(**keys):
    return entry("line", **CABLE | keys)


def test_values_per_length_follow_the_length_also_in_an_override():
    case = load(cable(length="0.3 km", c="250 nF/km") + HOMES)
    part = case.microgrid.parts["cable"]
    assert (part.r, part.x, part.c) == pytest.approx((0.0618, 0.024, 75e-9))
    longer = cosim.load_case(case, {"cable.length": 600, "cable.x": 0.01}).microgrid.parts["cable"]
    assert (longer.r, longer.x, longer.c) == pytest.approx((0.1236, 0.01, 150e-9))
    saved = cosim.load_case(written(to_toml(case)))
    assert saved.microgrid == case.microgrid
    assert prepare(saved).diagnostics == []


def test_a_length_that_does_nothing_is_warned_of():
    (warning,) = prepare(load(cable(length="0.3 km", r=0.02, x=0.008) + HOMES)).diagnostics
    assert "cable has a length, which has no effect" in str(warning)


def test_a_power_factor_holds_through_events_profiles_and_a_saved_run():
    case = load(cable(length=100) + HOMES + event(0.5, "homes.p", 40e3))
    by_profile = dataclasses.replace(
        case, events=[], profiles=[cosim.Profile([0, 1], {"homes.p": [20e3, 40e3]})]
    )
    for each, first in ((case, 70e3), (by_profile, 20e3)):
        cosim.save(cosim.run(each), "saved")
        reactive = cosim.run("saved/case.toml").frame["homes.Q"]
        assert list(reactive.iloc[[0, -1]]) == pytest.approx(
            [RATIO * first, RATIO * 40e3], rel=1e-4
        )
    assert cosim.load_case(case, {"homes.p": 1e4}).microgrid.parts["homes"].q == 1e4 * RATIO
    fixed = cosim.load_case(case, {"homes.q": 5e3})
    assert fixed.network_at(1).parts["homes"].q == 5e3


def test_a_switch_drops_next_to_nothing_and_parts_its_buses():
    switch = entry("switch", name="pcc", to="a", **{"from": "street"})
    site = entry("grid", name="mains", bus="street") + entry("load", name="l", bus="a", p=1e5)
    closing = entry("event", time=1.0, set="pcc.closed", value=1)
    case = load(switch + site + opening(0.3, "pcc") + closing, **{"simulation.stop": 4})
    result = cosim.run(case)
    frame = result.frame.set_index("time")
    assert frame["street.v"][0] - frame["a.v"][0] == pytest.approx(0, abs=400 * 2e-5)
    assert abs(frame["pcc.P"][0.9]) < 1
    assert frame["pcc.P"][4] == pytest.approx(1e5, rel=0.02)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (entry("battery", name="b", bus="a"), r"Write it as \[\[inverter\]\] with energy"),
        (entry("PV", name="b", bus="a"), r"Write it as \[\[follower\]\]"),
        (entry("breakers", name="b"), r"Write it as \[\[switch\]\]"),
        (entry("bus", name="b"), "A bus needs no table"),
        (inverter("cells", "a", capacity="1 kWh"), 'Did you mean "energy"'),
        (cable(), "needs the line's length"),
        (cable(length="3 kW"), "a unit of active power, but the unit here is m"),
        (cable(length=-1), "length must be positive"),
        (cable(length=1, r="2 ohm/s"), "r: .* unknown unit"),
        (entry("load", name="l", bus="a", p=1e3, q=1e2, pf=0.9), "pf and q say the same"),
        (entry("load", name="l", bus="a", p=1e3, pf=-0.9), "for a leading load, give q"),
        (entry("load", name="l", bus="a", r=10, pf=0.9), "pf does not go with r"),
    ],
)
def test_a_mistake_is_told_what_is_right(text, cause):
    with pytest.raises(cosim.InputError, match=cause):
        load(text)


def test_jumpers_of_half_a_metre_trouble_no_design():
    text = "voltage = 20e3\nsimulation = { stop = 1.6, step = 1e-3 }\n"
    text += inverter("der1", "a", rating=5e5) + inverter("der2", "c", rating=3e5)
    text += line("l1", "a", "b", 0.9, 0.7) + line("l2", "b", "c", 0.8, 0.6)
    text += "".join(line(f"j{a}", a, b, 6.25e-5, 5.5e-5) for a, b in ("bs", "st", "tu"))
    text += entry("load", name="big", bus="c", p=4e5) + entry("load", name="small", bus="u", p=3e4)
    result = cosim.run(cosim.load_case(written(text), {"controller.kind": "koopman-lqi"}))
    assert result.summary["verdict"].startswith("Restored")


def test_where_the_papers_design_fails_the_default_falls_back_and_says_why(monkeypatch):
    def design_for(case, fit=None, real=designing.design_for):
        if case.controller.kind == "koopman-lqi":
            raise DesignError("the Riccati equation has no stabilising solution.")
        return real(case, fit)

    monkeypatch.setattr(designing, "design_for", design_for)
    case = load(cable(length=100) + HOMES)
    result = cosim.run(case)
    assert result.case.controller.kind == "koopman-feedforward"
    assert "not koopman-lqi: its design failed, as the Riccati" in result.summary["verdict"]
    with pytest.raises(DesignError):
        cosim.run(cosim.load_case(case, {"controller.kind": "koopman-lqi"}))


def test_a_network_of_a_thousand_buses_is_taken_and_gets_a_kind_that_suits_it():
    parts = [Line(f"l{k}", f"b{(k - 1) // 3}", f"b{k}", 1e-3, 1e-3) for k in range(1, 1000)]
    parts += [Inverter("bess", "b0", 1e6), Load("homes", "b999", p=1e4)]
    assert cosim.Case(Microgrid(voltage=400, others=parts)).controller.kind == "pi"

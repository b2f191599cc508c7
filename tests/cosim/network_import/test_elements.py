"""Each kind of element is right, or is named with its power."""

import copy
import math

import pytest

import cosim

pp = pytest.importorskip("pandapower")

from power_flows import assert_same_flow, feeder  # noqa: E402

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
FEEDER = feeder()


@pytest.fixture
def net():
    return copy.deepcopy(FEEDER)


def setting(table, **values):
    def change(net):
        for key, value in values.items():
            net[table].loc[0, key] = value

    return change


def branch_to_a_load(net, length=1.0, r=0.3, x=0.2, level=20):
    bus = pp.create_bus(net, level)
    pp.create_load(net, bus, 1.0, 0.4)
    return pp.create_line_from_parameters(net, 3, bus, length, r, x, 0, 1)


def second_transformer(net, **values):
    return pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV", **values)


def phase_shifter(net):
    second_transformer(net)
    net.trafo.loc[1, "shift_degree"] += 3


def second_grid(net):
    bus = pp.create_bus(net, 110)
    pp.create_ext_grid(net, bus, vm_pu=1.0, va_degree=-148)
    pp.create_transformer(net, bus, 3, "25 MVA 110/20 kV")
    net.trafo.loc[1, "shift_degree"] = 0


def three_windings(net, **values):
    mv, lv = pp.create_buses(net, 2, [20, 10])
    index = pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV", **values)
    net.trafo3w["tap_step_degree"] = 0.0
    pp.create_loads(net, [mv, lv], [9, 14], [3, 5])
    return index, lv


def bus_switch(net, **values):
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 2.0, 0.5)
    pp.create_switch(net, bus, 3, "b", **values)


def small_feeder_beside_a_large_load(net):
    pp.create_load(net, 0, 500.0)
    near, far = pp.create_buses(net, 2, 0.4)
    pp.create_transformer(net, 3, near, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, near, far, 0.5, "NAYY 4x50 SE")


EXACT = {
    "small feeder beside a large load": small_feeder_beside_a_large_load,
    "60 Hz": lambda net: net.update(f_hz=60.0),
    "tap on hv": setting("trafo", tap_pos=-4),
    "tap on lv": setting("trafo", tap_pos=3, tap_side="lv"),
    "tap with no changer": setting("trafo", tap_pos=3, tap_changer_type=None),
    "tap at an angle": setting("trafo", tap_pos=5, tap_step_degree=60.0),
    "other rated voltages": setting("trafo", vn_hv_kv=115.0, vn_lv_kv=21.0),
    "large core": setting("trafo", i0_percent=8.0, pfe_kw=200.0),
    "parallel transformers": setting("trafo", parallel=2),
    "parallel lines": setting("line", parallel=3, g_us_per_km=40.0),
    "scaling": setting("load", scaling=0.4),
    "ZIP": setting("load", const_z_p_percent=30.0, const_i_p_percent=50.0, const_z_q_percent=90.0),
    "negative load": lambda net: pp.create_load(net, 2, -1.0, 0.3),
    "sgen": lambda net: pp.create_sgen(net, 2, 3.0, -1.0, sn_mva=1.0, scaling=0.5),
    "storage": lambda net: pp.create_storage(net, 2, 1.5, 4.0, q_mvar=0.4),
    "motor": lambda net: pp.create_motor(net, 2, 1.0, 0.8, efficiency_percent=90),
    "asymmetric": lambda net: pp.create_asymmetric_load(net, 2, 0.5, 0.2, q_c_mvar=0.3),
    "capacitor": lambda net: pp.create_shunt(net, 3, -0.8, 0.05, vn_kv=22, step=2, max_step=3),
    "reactor": lambda net: pp.create_shunt(net, 3, 1.5),
    "ward": lambda net: pp.create_ward(net, 2, 1.0, 0.2, 0.5, -0.7),
    "xward": lambda net: pp.create_xward(net, 2, 1.0, 0.2, 0.5, 0.7, 1.0, 9.0, 1.03),
    "gen": lambda net: pp.create_gen(net, 3, 2.0, 1.01),
    "impedance": lambda net: pp.create_impedance(net, 1, 3, 0.01, 0.03, 10, bf_pu=0.05),
    "line across levels": lambda net: branch_to_a_load(net, level=10),
    "line open at one end": lambda net: pp.create_switch(
        net, 1, pp.create_line(net, 1, 3, 30.0, CABLE), "l", closed=False
    ),
    "line to a bus out of service": lambda net: pp.create_line(
        net, pp.create_bus(net, 20, in_service=False), 3, 30.0, CABLE
    ),
    "transformer open at one end": lambda net: pp.create_switch(
        net, 3, second_transformer(net), "t", closed=False
    ),
    "transformer out of service": lambda net: second_transformer(net, in_service=False),
    "phase shifter in a mesh": phase_shifter,
    "second grid": second_grid,
    "three windings": lambda net: three_windings(net, tap_pos=3),
    "tap at the star": lambda net: three_windings(net, tap_pos=3, tap_at_star_point=True),
    "open winding": lambda net: pp.create_switch(
        net, *three_windings(net)[::-1], "t3", closed=False
    ),
    "bus switch": bus_switch,
    "bus switch with an impedance": lambda net: bus_switch(net, z_ohm=2.0),
}


@pytest.mark.parametrize("change", EXACT)
def test_an_element_gives_pandapowers_power_flow(net, change):
    EXACT[change](net)
    assert_same_flow(net, cosim.from_pandapower(net))


def test_a_line_with_no_reactance_gets_a_trace_of_one(net, caplog):
    branch_to_a_load(net, r=3.0, x=0.0)
    case = cosim.from_pandapower(net)
    assert "Approximated: line 2: a branch needs a reactance" in caplog.text
    net.line.loc[2, "x_ohm_per_km"] = 1e-6  # pandapower divides by it
    assert_same_flow(net, case)


def test_a_line_of_no_length_joins_its_buses(net, caplog):
    branch_to_a_load(net, length=0.0)
    assert cosim.from_pandapower(net).microgrid.parts["load1"].bus == "b3"
    assert "Left out: line 2: of no impedance" in caplog.text


def test_a_slack_generator_forms_the_network(net):
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0.0, 1.03, slack=True)
    assert_same_flow(net, cosim.from_pandapower(net))


SAID = {
    "load 1 (drawing 2 MW and 1 Mvar): out of service": lambda net: pp.create_load(
        net, 2, 2.0, 1.0, in_service=False
    ),
    "sgen 0 (delivering 300 kW): no branch joins it": lambda net: pp.create_sgen(
        net, pp.create_bus(net, 20), 0.3
    ),
    "load 1 (drawing 2 MW and 500 kvar): dead until": lambda n: bus_switch(n, closed=False),
    "load 1 (drawing 1 MW and 400 kvar): dead until": lambda net: pp.create_switch(
        net, 3, branch_to_a_load(net), "l", closed=False
    ),
    "shunt 0 (0 W): of no power": lambda net: pp.create_shunt(net, 2, 0.0),
    "dcline 0 of 1.5 MW: there is no such": lambda n: pp.create_dcline(n, 1, 3, 1.5, 1, 0, 1, 1),
    "controller 0: taps": lambda net: pp.control.DiscreteTapControl(net, 0, 0.99, 1.01),
    "option enforce_q_lims": lambda net: pp.set_user_pf_options(net, enforce_q_lims=True),
    "ext_grid 0: it has no short-circuit power": setting("ext_grid", s_sc_max_mva=math.nan),
    "Phase shift left out: trafo 0": lambda net: None,
    "dielectric loss (drawing 5.27": lambda net: pp.create_shunt(net, 3, -5.0),
}


@pytest.mark.parametrize("words", SAID)
def test_nothing_is_dropped_in_silence(net, caplog, words):
    SAID[words](net)
    cosim.from_pandapower(net)
    assert words in caplog.text


REFUSED = {
    "line 0 has a negative reactance": setting("line", x_ohm_per_km=-0.1),
    "line 0: r_ohm_per_km is missing": setting("line", r_ohm_per_km=math.nan),
    "load 0: p_mw must be a finite number": setting("load", p_mw=math.inf),
    "load 0: the network has no bus 9": setting("load", bus=9),
    "no power flow": setting("load", p_mw=1e3, const_z_p_percent=0.0),
    "no external grid or generator": setting("ext_grid", in_service=False),
    "two voltages": lambda net: pp.create_gen(net, 0, 1.0, 0.98),
    "switch 0 joins two voltage levels": lambda net: pp.create_switch(net, 0, 1, "b"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_network_that_cannot_be_right_is_refused(net, words):
    REFUSED[words](net)
    with pytest.raises(cosim.InputError, match=words):
        cosim.from_pandapower(net)


def test_inverters_that_are_too_small_are_named(net, caplog):
    cosim.from_pandapower(net, {1: 5e6}, island=True)
    assert "Overloaded: der1" in caplog.text
    assert "rated 5 MVA in all, must carry 6 MW and 2 Mvar" in caplog.text
    with pytest.raises(cosim.InputError, match=r"5 kVA in all, must carry 6 MW.*Raise"):
        cosim.from_pandapower(net, {1: 5e3}, island=True)
    with pytest.raises(cosim.InputError, match="an island needs a grid-forming inverter"):
        cosim.from_pandapower(net, island=True)

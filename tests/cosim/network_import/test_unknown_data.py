"""pandapower's data are read, known to be harmless, or reported."""

import copy

import pandas as pd
import pytest

import cosim
from cosim.network_import.schema import TABLES

pp = pytest.importorskip("pandapower")

from power_flows import assert_same_flow, errors, feeder  # noqa: E402


@pytest.fixture(scope="module")
def every_element():
    net = feeder()
    mv, lv = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 1, 0, "l")
    pp.create_impedance(net, 1, 3, 0.01, 0.03, 10)
    pp.create_gen(net, 3, 2.0, 1.01)
    pp.create_motor(net, 2, 1.0, 0.8)
    pp.create_sgen(net, 2, 1.0)
    pp.create_storage(net, 2, 1.5, 4.0)
    pp.create_asymmetric_load(net, 2, 0.5)
    pp.create_asymmetric_sgen(net, 2, 0.2)
    pp.create_shunt(net, 2, -2.0)
    pp.create_ward(net, 2, 1.0, 0.2, 0.5, 0.7)
    pp.create_xward(net, 2, 1.0, 0.2, 0.5, 0.7, 1.0, 9.0, 1.0)
    return net


@pytest.fixture
def net(every_element):
    return copy.deepcopy(every_element)


def test_pandapowers_own_columns_are_all_known(net, caplog):
    for table in TABLES.keys() & net.keys():
        assert set(net[table].columns) <= TABLES[table].read | TABLES[table].harmless, table
    cosim.from_pandapower(net)
    assert "unknown" not in caplog.text


def test_no_harmless_column_changes_pandapowers_power_flow(net, caplog):
    pp.runpp(net, numba=False)
    before = net.res_bus.copy()
    for table in TABLES.keys() & net.keys():
        net[table] = net[table].assign(**dict.fromkeys(TABLES[table].harmless, 0.37))
    pp.runpp(net, numba=False)
    pd.testing.assert_frame_equal(net.res_bus, before, rtol=0, atol=1e-9)
    cosim.from_pandapower(net)
    assert "unknown" not in caplog.text


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("shunt", "scaling", 0.2),
        ("ward", "scaling", 0.2),
        ("motor", "const_z_percent", 100.0),
        ("load", "const_z_percent", 100.0),
        ("line", "derating", 0.5),
        ("switch", "in_service", False),
    ],
)
def test_a_column_that_pandapower_ignores_is_ignored_and_named(net, caplog, table, column, value):
    net[table][column] = value
    assert_same_flow(net, cosim.from_pandapower(net))
    assert f"Left out: the column {column} of {table}: unknown" in caplog.text


def test_every_unknown_column_is_named_but_an_empty_one(net, caplog):
    names = [f"extra{k:02}" for k in range(20)]
    net.load = net.load.assign(blank=None, **dict.fromkeys(names, 1.0))
    cosim.from_pandapower(net)
    assert f"the columns {', '.join(names)} of load" in caplog.text


@pytest.mark.parametrize("through_json", [False, True])
def test_unknown_tables_entries_and_options_are_named(net, caplog, cli, through_json):
    net["heat_pump_table"] = pd.DataFrame({"bus": [2], "p_mw": [0.4]})
    net["chargers"] = {"bus": 2}
    pp.set_user_pf_options(net, ac=False, max_iteration=30)
    if through_json:
        pp.to_json(net, "net.json")
        printed = cli("import", "net.json")
    else:
        cosim.from_pandapower(net)
        printed = caplog.text
    assert "heat_pump_table 0 of 0.4 MW: there is no such part" in printed
    assert "the entry chargers: unknown" in printed
    assert "the option ac: the case follows" in printed
    assert "max_iteration" not in printed


def test_simbenchs_annotations_bring_no_remark(caplog):
    net = feeder()
    cosim.from_pandapower(net)
    plain = caplog.messages
    caplog.clear()
    net["loadcases"] = pd.DataFrame({"pload": [1.0, 0.1]}, index=["hL", "lW"])
    net["substation"] = pd.DataFrame({"name": ["north"]})
    net["profiles"] = {"load": pd.DataFrame({"H0_pload": [0.3]})}
    net.load = net.load.assign(profile="H0", subnet="MV1", voltLvl=5)
    net.trafo = net.trafo.assign(autoTap=1, autoTapSide="LV", autoTapSetp=1.025)
    cosim.from_pandapower(net)
    assert caplog.messages == plain


def test_a_leakage_ratio_that_matters_is_named_with_its_error(caplog):
    net = feeder()
    net.trafo = net.trafo.assign(
        i0_percent=3.0, leakage_reactance_ratio_hv=0.1, leakage_resistance_ratio_hv=0.1
    )
    assert errors(net, cosim.from_pandapower(net)).voltage == pytest.approx(1.4e-3, rel=0.1)
    assert "trafo 0 (voltages off by about 1.4e-03 per unit): leakage_resistance" in caplog.text
    caplog.clear()
    net.trafo = net.trafo.assign(i0_percent=0.03, pfe_kw=5.0)
    assert_same_flow(net, cosim.from_pandapower(net))
    assert "leakage" not in caplog.text


def test_a_core_on_no_side_is_left_out_and_named(net, caplog):
    net.trafo3w["loss_side"] = "star"
    assert_same_flow(net, cosim.from_pandapower(net))
    assert "Left out: the core of trafo3w 0 (drawing 35 kW" in caplog.text


def test_the_impedance_of_a_switch_on_a_line_is_left_out_and_named(net, caplog):
    net.switch["z_ohm"] = 5.0
    assert_same_flow(net, cosim.from_pandapower(net))
    assert "Left out: z_ohm of switch 0" in caplog.text

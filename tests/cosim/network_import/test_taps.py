"""Tap positions that have no effect are reported."""

import math

import pandas as pd
import pytest

import cosim

pp = pytest.importorskip("pandapower")

from power_flows import assert_same_flow, bus_voltages, feeder, street  # noqa: E402


@pytest.fixture
def net():
    net = street()
    supply = pp.create_bus(net, 20)
    pp.create_ext_grid(net, supply)
    pp.create_transformer(net, supply, 0, "0.4 MVA 20/0.4 kV", tap_pos=2)
    return net


@pytest.mark.parametrize("kind", [None, "ratio", "Tabular"])
def test_a_tap_of_no_valid_type_is_reported_with_its_effect_and_the_remedy(net, caplog, kind):
    net.trafo["tap_changer_type"] = kind
    assert_same_flow(net, cosim.from_pandapower(net))
    assert "trafo 0 (+5 % on hv; b0 would be at 0.943 per unit, not 0.991)" in caplog.text
    assert 'net.trafo["tap_changer_type"] = "Ratio"' in caplog.text
    caplog.clear()
    net.trafo["tap_changer_type"] = "Ratio"
    assert bus_voltages(cosim.from_pandapower(net))["b0"] == pytest.approx(0.943, abs=5e-4)
    assert "tap" not in caplog.text


def test_a_tap_of_no_type_in_its_neutral_position_is_harmless(net, caplog):
    net.trafo["tap_changer_type"], net.trafo["tap_pos"] = None, 0
    cosim.from_pandapower(net)
    assert "tap" not in caplog.text


@pytest.mark.parametrize(
    ("column", "value"),
    [("tap_side", "HV"), ("tap_neutral", math.nan), ("tap_step_percent", math.nan)],
)
def test_a_tap_that_lacks_a_value_is_reported(net, caplog, column, value):
    net.trafo[column] = value
    assert_same_flow(net, cosim.from_pandapower(net))
    assert f"tap_pos of trafo 0: its {column} is missing or invalid" in caplog.text


def test_a_second_tap_of_no_type_is_reported(net, caplog):
    second = {"side": "lv", "pos": 1, "neutral": 0, "step_percent": 2.0}
    net.trafo = net.trafo.assign(**{f"tap2_{key}": value for key, value in second.items()})
    assert_same_flow(net, cosim.from_pandapower(net))
    assert "(+2 % on lv;" in caplog.text


def test_the_tap_of_pandapower_2_needs_no_type(net):
    expected = cosim.from_pandapower(net)
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    assert cosim.from_pandapower(net) == expected


def test_a_tap_takes_its_ratio_and_impedance_from_its_table(net, caplog):
    entry = {"step": 2, "voltage_ratio": 1.03, "angle_deg": 0.0, "vk_percent": 8.0}
    net["trafo_characteristic_table"] = pd.DataFrame(
        [{"id_characteristic": 0, "vkr_percent": 2.0, **entry}]
    )
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
    assert_same_flow(net, cosim.from_pandapower(net))
    assert "tap" not in caplog.text


def test_an_ideal_phase_shifter_with_two_kinds_of_step_is_refused(net):
    net.trafo["tap_changer_type"], net.trafo["tap_step_degree"] = "Ideal", 1.0
    with pytest.raises(cosim.InputError, match="needs either tap_step_degree, or"):
        cosim.from_pandapower(net)


def test_a_tap_at_the_star_point_that_pandapower_ignores_is_reported(caplog):
    net = feeder()
    mv, lv = pp.create_buses(net, 2, [20, 10])
    kind = "63/25/38 MVA 110/20/10 kV"
    pp.create_transformer3w(net, 0, mv, lv, kind, tap_pos=3, tap_at_star_point=True)
    cosim.from_pandapower(net)
    assert "trafo3w 0: its tap acts here, and in pandapower only if" in caplog.text

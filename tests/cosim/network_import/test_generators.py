"""The ratings and the dispatch of imported generators."""

import pytest

import cosim

pp = pytest.importorskip("pandapower")

from power_flows import (  # noqa: E402
    assert_same_flow,
    bus_voltages,
    feeder,
    inverter_powers,
    street,
)


def street_with_two_generators(slack):
    net = street()
    pp.create_gen(net, 0, 0.0, vm_pu=1.02, sn_mva=0.2, slack=slack)
    pp.create_gen(net, 3, 0.02, vm_pu=1.0, sn_mva=0.1)
    return net


def test_the_slack_generator_alone_takes_the_balance(caplog):
    net = street_with_two_generators(slack=True)
    case = cosim.from_pandapower(net)
    assert inverter_powers(case) == pytest.approx({"gen0": 92.1e3, "gen1": 20.0e3}, abs=50)
    assert bus_voltages(case)["b3"] == pytest.approx(1.0, abs=1e-5)
    assert_same_flow(net, case)
    assert "Redispatched" not in caplog.text
    assert "droop moves it" not in caplog.text


def test_two_slack_generators_keep_pandapowers_powers():
    net = street_with_two_generators(slack=True)
    net.gen["slack"] = True
    case = cosim.from_pandapower(net)
    pp.runpp(net, numba=False)
    assert list(inverter_powers(case).values()) == pytest.approx(net.res_gen.p_mw * 1e6, abs=50)


@pytest.mark.parametrize("slack", [False, True])
def test_an_island_says_how_it_moves_its_generators(caplog, slack):
    net = street_with_two_generators(slack)
    pp.create_ext_grid(net, 1, vm_pu=1.01)
    case = cosim.from_pandapower(net, island=True)
    power, voltage = inverter_powers(case)["gen1"], bus_voltages(case)["b3"]
    assert f"gen 1 ({voltage:.4f} per unit, not 1.0000): in the island" in caplog.text
    if slack:
        assert power == pytest.approx(20e3, abs=200)
        assert "Redispatched" not in caplog.text
    else:
        assert power == pytest.approx(110e3 / 3, rel=0.05)
        assert f"gen 1 ({power / 1e3:.2f} kW, not 20 kW): the island has no slack" in caplog.text


@pytest.mark.parametrize("grid_angle", [0.0, 4.0])
def test_a_slack_generator_holds_its_angle_behind_a_shifting_transformer(grid_angle):
    net = feeder()
    net.trafo["shift_degree"] = 10.0
    net.ext_grid["va_degree"] = grid_angle
    pp.create_gen(net, 3, 0.0, 1.0, slack=True)
    assert_same_flow(net, cosim.from_pandapower(net))


@pytest.mark.parametrize(
    ("values", "rating", "words"),
    [
        ({"sn_mva": 0.2, "max_p_mw": 0.12}, 200e3, None),
        ({"max_p_mw": 0.12, "min_q_mvar": -0.09}, 150e3, "gen 0 (150 kVA): rated by its limits"),
        ({"sn_mva": 100, "max_p_mw": 0.12}, 120e3, "gen 0 (120 kVA): rated by its limits"),
        ({"max_p_mw": 0.12, "max_q_mvar": 1e9}, 120e3, "gen 0 (120 kVA): rated by its limits"),
        ({"max_p_mw": 0.05}, 150e3, "gen 0 (150 kVA): it has no rating that covers"),
    ],
)
def test_a_rating_is_the_stated_one_or_is_reported(caplog, values, rating, words):
    net = street()
    pp.create_gen(net, 0, 0.0, slack=True, **values)
    assert cosim.from_pandapower(net).microgrid.parts["gen0"].rating == rating
    if words:
        assert words in caplog.text
    else:
        assert "Assumed" not in caplog.text

"""Published feeders, against pandapower's power flow and under control."""

import copy
import functools

import pytest

import cosim
from pycontrol.analysis.small_signal import droop_poles

networks = pytest.importorskip("pandapower.networks")

from power_flows import assert_same_flow, branch_error  # noqa: E402

# How to make each feeder, and the ratings of two and of five inverters
FEEDERS = {
    "cigre-mv": (
        lambda: networks.create_cigre_network_mv("pv_wind"),
        {1: 30e6, 12: 30e6},
        {1: 25e6, 12: 25e6, 5: 2e6, 8: 2e6, 10: 2e6},
    ),
    "cigre-lv": (
        networks.create_cigre_network_lv,
        {2: 600e3, 24: 400e3},
        {2: 400e3, 21: 150e3, 24: 300e3, 16: 75e3, 43: 50e3},
    ),
    "case33bw": (networks.case33bw, {1: 3e6, 29: 3e6}, dict.fromkeys([1, 7, 17, 24, 29], 1.2e6)),
    "kerber": (
        networks.create_kerber_landnetz_freileitung_1,
        {1: 75e3, 14: 75e3},
        dict.fromkeys([1, 4, 8, 11, 14], 30e3),
    ),
}


@functools.cache
def net_of(name):
    return FEEDERS[name][0]()


@functools.cache
def case_of(name, count, island):
    inverters = {0: {}, 2: FEEDERS[name][1], 5: FEEDERS[name][2]}[count]
    return cosim.from_pandapower(net_of(name), inverters, island)


@pytest.mark.parametrize("name", FEEDERS)
@pytest.mark.parametrize(("count", "island"), [(0, False), (5, False), (2, True), (5, True)])
def test_a_feeder_rests_at_pandapowers_power_flow(name, count, island):
    assert_same_flow(net_of(name), case_of(name, count, island))


@pytest.mark.parametrize("name", FEEDERS)
@pytest.mark.parametrize(("count", "island"), [(0, False), (5, True)])
def test_the_branches_carry_pandapowers_flows(name, count, island):
    assert branch_error(net_of(name), case_of(name, count, island)) < 2e-3


@pytest.mark.parametrize("name", FEEDERS)
@pytest.mark.parametrize("count", [2, 5])
def test_an_islanded_feeder_is_stable_and_is_restored_untuned(name, count):
    case = cosim.load_case(
        case_of(name, count, True), {"controller.start": 0.02, "simulation.stop": 0.5}
    )
    assert droop_poles(case.microgrid).real.max() < -1
    result = cosim.run(case)
    assert result.summary["verdict"].startswith("Restored")
    assert result.summary["warnings"] == []
    assert result.frame["der1.frequency"].iloc[0] == pytest.approx(net_of(name).f_hz, abs=1e-3)
    for inverter in case.microgrid.inverters:
        error = abs(result.frame[f"{inverter.name}.vod"] / inverter.vset - 1)
        assert error.iloc[-1] < 3e-5 < error.iloc[0]


@pytest.mark.parametrize("name", ["simple_mv_open_ring_net", "case14"])
def test_other_networks_rest_at_pandapowers_power_flow(name):
    net = getattr(networks, name)()
    assert_same_flow(net, cosim.from_pandapower(net))


def test_the_bundled_case_is_the_benchmark():
    bundled = cosim.load_case("cigre-mv")
    assert bundled.microgrid == case_of("cigre-mv", 5, True).microgrid


def test_the_network_stays_as_it_was():
    net = net_of("cigre-lv")
    before = copy.deepcopy(net)
    cosim.from_pandapower(net, {2: "2 MVA"}, island=True)
    assert all(net[key].equals(before[key]) for key in ("bus", "ext_grid", "switch", "res_bus"))

"""What an import keeps for a study: switches, idle parts, machines and profiles."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from pycontrol import Dynamics, Generator, Switch, droop_point

pp = pytest.importorskip("pandapower")

from power_flows import assert_same_flow, bus_voltages, street  # noqa: E402

TWO_BUSES = """function mpc = two
mpc.version = '2'; mpc.baseMVA = 2 * 5;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 1800 600 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 10.3/10 10 1 10 0];
mpc.branch = [1 2 0.3 - 0.1 sqrt(9) / 20 0 0 0 0 0 0 1 -360 360];
define_constants
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) FACTOR;
"""


def on_the_grid():
    net = street()
    pp.create_ext_grid(net, 0)
    return net


def behind_a_breaker(**keys):
    net = street()
    outside = pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, outside)
    pp.create_load(net, outside, 0.2, name="neighbours")
    pp.create_switch(net, outside, 0, "b", **keys)
    return net


def test_the_sites_breaker_stays_and_the_island_leaves_the_neighbours_on_the_grid():
    net = behind_a_breaker(type="CB", name="PCC", in_ka=0.4)
    case = cosim.from_pandapower(net, {0: 200e3})
    (switch,) = case.microgrid.of(Switch)
    assert (switch.label, switch.closed, switch.max_current) == ("PCC", True, 400)
    assert_same_flow(net, cosim.from_pandapower(net))
    opened = cosim.run(dataclasses.replace(case, events=[cosim.Event(0.5, "switch0.closed", 0)]))
    assert opened.frame["der1.P"].iloc[-1] == pytest.approx(115e3, abs=3e3)
    assert opened.metrics["unserved_energy"] == 0
    island = cosim.from_pandapower(net, {0: 200e3}, island=True)
    assert island.start_values()["der1.P"] == pytest.approx(115e3, abs=1e3)  # 110 kW, and losses
    assert island.microgrid.parts["grid"].closed is None


def test_a_closed_disconnector_joins_its_buses():
    assert "b4" not in cosim.from_pandapower(behind_a_breaker(type="DS")).microgrid.buses


def test_parts_at_no_power_stay_and_an_event_raises_them(caplog):
    net = on_the_grid()
    pp.create_sgen(net, 3, 0.06, sn_mva=0.06, scaling=0.0)
    pp.create_sgen(net, 3, 0.03, scaling=0.0)
    pp.create_storage(net, 2, 0.0, 0.1)
    pp.create_load(net, 3, 0.0)
    case = cosim.from_pandapower(net)
    assert_same_flow(net, case)
    assert "storage 0: it is idle and has no sn_mva" in caplog.text
    powers = {"sgen0": 60e3, "sgen1": 30e3, "storage0": -20e3, "load2": 5e3}
    events = [cosim.Event(0.5, f"{name}.p", power) for name, power in powers.items()]
    end = cosim.run(dataclasses.replace(case, events=events)).frame.iloc[-1]
    assert {name: end[f"{name}.P"] for name in powers} == pytest.approx(powers, rel=1e-4)


def with_machines(net):
    pp.create_gen(net, 3, 0.03, vm_pu=0.99, sn_mva=0.1, max_p_mw=0.08)
    pp.create_storage(net, 2, -0.01, 0.05, sn_mva=0.03, soc_percent=70, min_e_mwh=0.01)
    return net


def test_gensets_and_batteries_rest_at_the_power_flow():
    net = with_machines(on_the_grid())
    case = cosim.from_pandapower(net, machines=True)
    genset, battery = case.microgrid.parts["gen0"], case.microgrid.parts["storage0"]
    assert isinstance(genset, Generator)
    assert (genset.p_max, battery.energy, battery.soc, battery.soc_min) == (80e3, 1.8e8, 0.7, 0.2)
    pp.runpp(net, numba=False)
    assert list(bus_voltages(case).values()) == pytest.approx(
        [net.res_bus.vm_pu[int(bus[1:])] for bus in bus_voltages(case)], abs=2e-5
    )
    assert case.start_values()["gen0.P"] == pytest.approx(30e3, rel=1e-4)


@pytest.mark.parametrize("has_gen", [True, False])
def test_machines_carry_an_island_at_the_nominal_frequency(cli, has_gen):
    net = on_the_grid()
    pp.create_storage(net, 1, 0.0, 0.2, sn_mva=0.2)
    if has_gen:
        pp.create_gen(net, 0, 0.05, sn_mva=0.25)
    pp.to_json(net, "site.json")
    cli("import", "site.json", "--machines", "--island")
    result = cosim.run("site.toml")
    assert result.summary["verdict"].startswith("Restored")
    assert result.frame["storage0.frequency"].iloc[0] == pytest.approx(50, abs=1e-3)
    assert result.case.simulation.stop > 10


def test_an_island_with_no_source_is_told_an_inverter_that_works(cli):
    pp.to_json(on_the_grid(), "site.json")
    advice = cli("import", "site.json", "--island", status=2).split("such as ")[1]
    cli("import", "site.json", "--island", *advice.strip().rstrip(".").split())


def like_simbench():
    net = on_the_grid()
    pp.create_sgen(net, 3, 0.06, sn_mva=0.06, profile="PV1")
    pp.create_storage(net, 2, -0.02, 0.05, sn_mva=0.02, profile="S1")
    net.load["profile"] = ["H0", "G1"]
    days = pd.date_range("2016-10-29", "2016-10-31", freq="15min", tz="Europe/Berlin")
    random, time = np.random.default_rng(1), days.strftime("%d.%m.%Y %H:%M")

    def table(*names, low=0.3):
        return pd.DataFrame({"time": time} | {n: random.uniform(low, 1, len(time)) for n in names})

    loads = table("H0_pload", "H0_qload", "G1_pload", "G1_qload")
    net["profiles"] = {"load": loads, "renewables": table("PV1"), "storage": table("S1", low=-1)}
    net["loadcases"] = pd.DataFrame({"pload": [1.0, 0.1]}, index=["hL", "lW"])
    return net


def test_an_hour_of_profiles_matches_pandapower_across_the_end_of_summer_time(cli):
    net = like_simbench()
    pp.to_json(net, "grid.json")
    assert "may differ" not in cli("import", "grid.json", "--profiles", "2016-10-30 02:15")
    case = cosim.load_case("grid.toml", {"simulation.step": 1.0})
    in_python = cosim.from_pandapower(net, profiles="2016-10-30 02:15").tracks()
    assert in_python["sgen0.p"].values == pytest.approx(case.tracks()["sgen0.p"].values)
    frame = cosim.run(case).frame.set_index("time")
    base, factors = (
        {table: net[table].copy() for table in ("load", "sgen", "storage")},
        net.profiles,
    )
    for k in range(5):
        row = 96 + 9 + k
        for key in "pq":
            column = {"p": "p_mw", "q": "q_mvar"}[key]
            own = factors["load"].loc[row, [f"H0_{key}load", f"G1_{key}load"]].to_numpy(float)
            net.load[column] = base["load"][column] * own
        net.sgen["p_mw"] = base["sgen"].p_mw * factors["renewables"].PV1[row]
        net.storage["p_mw"] = base["storage"].p_mw * factors["storage"].S1[row]
        pp.runpp(net, numba=False)
        ours = [frame[f"b{bus}.v"][900 * k] / 400 for bus in net.bus.index]
        assert ours == pytest.approx(net.res_bus.vm_pu.tolist(), abs=2e-4)


def test_profiles_that_are_not_followed_are_kept_for_later(cli):
    net = like_simbench()
    pp.to_json(net, "grid.json")
    assert "its profiles: written beside the case" in cli("import", "grid.json")
    case = cosim.load_case("grid.toml")
    x = droop_point(case.microgrid).x
    pp.runpp(net, numba=False)
    assert min(Dynamics(case.microgrid).outputs(x)[1]) / 400 == pytest.approx(
        net.res_bus.vm_pu.min(), abs=2e-5
    )
    top, _, rest = Path("grid.toml").read_text().partition("# [[profile]]")
    block, _, rest = rest.partition("\n\n")
    Path("grid.toml").write_text(top + "[[profile]]" + block.replace("\n# ", "\n") + "\n" + rest)
    assert len(cosim.load_case("grid.toml").profiles[0].columns) == 6
    Path("grid-profiles.csv").write_text("mine")
    Path("grid.toml").unlink()
    assert "holds other data" in cli("import", "grid.json", status=2)
    pp.to_json(on_the_grid(), "plain.json")
    assert "it has no profiles" in cli("import", "plain.json", "--profiles", "2016-01-01", status=2)


@pytest.mark.parametrize("factor", ["/ 1000", "* 1e-3", "./ 10^3"])
def test_plain_arithmetic_in_a_matpower_file_is_read(cli, factor):
    Path("two.m").write_text(TWO_BUSES.replace("FACTOR", factor))
    cli("import", "two.m")
    voltages = bus_voltages(cosim.load_case("two.toml"))
    assert (voltages["b1"], voltages["b2"]) == pytest.approx((1.03, 0.9842), abs=1e-4)


@pytest.mark.parametrize("factor", ["/ 1000 + 1", "/ 1000 - 1", "/ 0", "* system('ls')"])
def test_any_other_arithmetic_is_refused(cli, factor):
    Path("two.m").write_text(TWO_BUSES.replace("FACTOR", factor))
    assert "is code, which is not run" in cli("import", "two.m", status=2)


def test_octaves_own_format_is_told_how_to_save(cli):
    Path("case.mat").write_text(
        "# Created by Octave 10.3.0\n# name: baseMVA\n# type: scalar\n100\n"
    )
    assert "-v7" in cli("import", "case.mat", status=2)

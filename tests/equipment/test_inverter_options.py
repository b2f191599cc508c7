"""The inverter's inertia, power limits, battery and fast current limit."""

import math

import numpy as np
import pytest
from gensets import RATING, case_of, hybrid, operations, rows
from sites import entry, written

import cosim
from pycontrol import Fault, Follower, Grid, Inverter, Load

HOUR = 3600


def alone(load=50e3, **keys):
    return [Inverter("bess", "a", 100e3, **keys), Load("homes", "a", p=load)]


def after_a_step(**keys):
    case = case_of(alone(**keys), [(0.1, "homes.p", 90e3)], simulation_stop=3)
    return rows(cosim.run(case))["bess.frequency"]


def test_droops_in_per_cent_give_their_gains():
    text = entry("inverter", name="b", bus="a", rating=1e5, droop="2 %", voltage_droop="5 %")
    part = cosim.load_case(written(f"voltage = 400\nfrequency = 60\n{text}")).microgrid.parts["b"]
    assert (part.mp, part.nq) == pytest.approx((0.02 * 120 * math.pi / 1e5, 0.05 * 400 / 1e5))


def test_the_droop_is_a_virtual_machine_with_the_inertia_of_its_filter():
    machine = after_a_step(inertia=1 / (2 * 0.01 * 31.41), damping=0.0)
    assert abs(machine - after_a_step()).max() < 1e-5


def test_more_inertia_slows_the_fall_of_the_frequency_and_keeps_its_end():
    heavy, light = after_a_step(inertia=4.0, damping=0.0), after_a_step()
    assert -heavy.diff().min() / 1e-3 == pytest.approx(0.4 * 50 / (2 * 4), rel=0.2)
    assert heavy.iloc[-1] == pytest.approx(light.iloc[-1], abs=1e-6)


def test_a_virtual_machine_is_synchronised_to_the_grid():
    parts = [*alone(inertia=4.0), Grid("mains", "a", closed=False)]
    result = cosim.run(case_of(parts, [(0.5, "mains.closed", True)], simulation_stop=15))
    assert [each[1:3] for each in operations(result)] == [("mains", True)]
    assert result.frame["bess.loading"].max() < 1


def test_at_its_limit_it_hands_the_rest_to_the_genset():
    parts = hybrid(inverter={"p_max": 200e3})
    events = [(1, "homes.p", 400e3), (16, "bess.p_max", 150e3)]
    power = rows(cosim.run(case_of(parts, events, simulation_stop=32)))["bess.P"]
    assert power.max() > 250e3
    assert (power[15.9], power[32]) == pytest.approx((200e3, 150e3), rel=1e-3)


def test_a_run_starts_at_rest_on_the_limit():
    power = cosim.run(case_of(hybrid(inverter={"p_max": 50e3}), simulation_stop=1)).frame["bess.P"]
    assert power.to_numpy() == pytest.approx(50e3, rel=1e-5)


def test_the_energy_balances_through_charging_and_discharging():
    parts = [*alone(energy=1e3 * HOUR, efficiency=0.9), Follower("pv", "a", 10e3, rating=120e3)]
    frame = cosim.run(case_of(parts, [(8, "pv.p", 110e3, 2)], simulation_stop=14)).frame
    power = frame["bess.vod"] * frame["bess.iod"] + frame["bess.voq"] * frame["bess.ioq"]
    assert power.min() < -50e3 < 35e3 < power.max()
    drawn = np.where(power > 0, power / 0.9, power * 0.9)
    # The charge follows the filtered power, which is 1 / wc behind.
    expected = np.trapezoid(drawn, frame["time"]) + (drawn[0] - drawn[-1]) / 31.41
    moved = np.trapezoid(abs(drawn), frame["time"])
    spent = (0.5 - frame["bess.soc"].iloc[-1]) * 1e3 * HOUR
    assert spent == pytest.approx(expected, abs=1e-4 * moved)


def test_an_empty_battery_hands_its_load_to_the_genset():
    parts = hybrid(inverter={"energy": 0.02 * RATING * HOUR, "soc": 0.13})
    result = cosim.run(case_of(parts, simulation_stop=40))
    assert operations(result) == []
    assert 0.099 < result.frame["bess.soc"].min() < 0.1001
    assert abs(result.frame["bess.P"].iloc[-1]) < 100
    assert result.frame["diesel.P"].iloc[-1] > 200e3


@pytest.mark.parametrize("soc_min", [0.1, 0.0])
def test_an_empty_battery_that_is_alone_trips_and_the_site_goes_dark(soc_min):
    parts = alone(energy=1e6, soc=soc_min + 0.1, soc_min=soc_min, efficiency=1.0)
    result = cosim.run(case_of(parts, simulation_stop=4))
    ((time, *rest),) = operations(result)
    assert time == pytest.approx(2, abs=0.03)
    assert rest == ["bess", False, "its battery is empty"]
    assert result.frame["bess.soc"].min() > soc_min - 0.004
    assert result.metrics["unserved_energy"] == pytest.approx(50e3 * (4 - time), rel=0.01)


def test_a_full_battery_raises_the_frequency_until_a_follower_gives_way():
    def run(**keys):
        parts = [*alone(10e3, energy=2e7, soc=0.995), Follower("pv", "a", 40e3, **keys)]
        return cosim.run(case_of(parts, simulation_stop=30))

    assert operations(run())[0][1:] == ("bess", False, "its battery is full")
    result = run(frequency_watt=True, frequency_watt_time=1.0)
    assert operations(result) == []
    assert result.frame["pv.P"].iloc[-1] == pytest.approx(10e3, rel=0.1)


def test_a_relay_starts_the_genset_when_the_battery_is_low():
    parts = hybrid(genset={"closed": False, "pset": 300e3}, inverter={"energy": 2e7, "soc": 0.32})
    start = cosim.Relay("start", "bess.soc", below=0.3, closes=["diesel"])
    result = cosim.run(case_of(parts, relays=[start], controller_kind="pi", simulation_stop=15))
    assert operations(result)[0][1:] == ("diesel", True, "relay start")
    assert result.frame["bess.soc"].iloc[-1] > result.frame["bess.soc"].min() + 0.01
    assert result.case.controller.ki is None, "each island chooses its own gains again"


@pytest.mark.parametrize("settings", [{"simulation_start": "zero"}, {"uncertainty_start": 0.1}])
def test_the_charge_starts_as_given_however_the_rest_starts(settings):
    case = case_of(alone(energy=1e9, soc=0.7), simulation_stop=1, **settings)
    assert case.start_values()["bess.soc"] == 0.7


def test_the_peak_current_is_reported_and_the_fast_limit_cuts_it():
    def peaks(**keys):
        parts = [*alone(current_limit=1.5, **keys), Fault("short", "a", 0.008, 0.01, 0.05)]
        timing = {"simulation_step": 2e-5, "simulation_output_step": 2e-5, "simulation_stop": 0.5}
        result = cosim.run(case_of(parts, **timing))
        assert result.frame["bess.vod"].iloc[-1] == pytest.approx(400, abs=0.5)
        bridge = np.hypot(result.frame["bess.ild"], result.frame["bess.ilq"]).max() / 250
        return result.summary["extremes"]["highest_current"]["value"], bridge

    assert peaks() == pytest.approx((3.0, 2.3), abs=0.05)
    assert peaks(fast_limit=True) == pytest.approx((2.3, 1.6), abs=0.05)


@pytest.mark.parametrize(
    ("keys", "more", "cause"),
    [
        ({"energy": "1 kWh", "soc": 0.05}, "", r"soc \(0.05\) must be from soc_min \(0.1\)"),
        ({"energy": "1 kWh", "soc": 60}, "", "write 60 % as 0.6"),
        ({"energy": "1 kWh"}, '[initial]\n"b.soc" = 0.01', r"initial: .*soc \(0.01\) must be"),
        ({"energy": "1 kWh", "soc_min": 0.6, "soc_max": 0.4}, "", "must be below soc_max"),
        ({"energy": "200 kW"}, "", "energy"),
        ({"soc": 0.5}, "", "soc has no effect without energy"),
        ({"damping": 50}, "", "damping has no effect without inertia"),
        ({"fast_limit": "true"}, "", "fast_limit has no effect without current_limit"),
        ({"p_min": "5 kW"}, "", "zero or negative"),
        ({"droop": 0}, "", "droop must be above 0"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, more, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.load_case(written(entry("inverter", name="b", bus="a", **keys) + more))


def test_an_energy_with_no_unit_is_questioned():
    result = cosim.run(case_of(alone(0.0, energy=200), simulation_stop=0.1))
    assert 'write energy = "200 kWh"' in result.summary["warnings"][0]

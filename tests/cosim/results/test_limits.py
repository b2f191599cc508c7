"""Judging the site: violations, unserved energy and flows."""

import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import summary_in
from sites import DROOP, entry, event, farm, inverter, line, load, opening, pair, run, written

import cosim
from cosim.casefile.bundled import bundled_cases
from cosim.master import samples

BLACKOUT = farm(opening(1.5, "cable"))
STARVED = farm(
    line("long", "b", "c", 1.2, 0.2),
    entry("load", name="pump", bus="c", p=5e3),
    event(1.5, "pump.p", 45e3),
)
SLOW_LINK = {"simulation.step": 0.05, "channel.delay": 0.1, "simulation.stop": 10}


def violations(result):
    return {each["signal"]: each for each in result.summary["violations"]}


def test_a_blackout_leads_the_verdict_and_fails_only_a_case_with_limits(cli):
    printed = cli("run", written(BLACKOUT))
    summary = summary_in("results")
    assert summary["verdict"].startswith("Violated: load farm is without supply from 1.501 s")
    assert "Restored" in summary["verdict"]
    assert (summary["status"], "warning: site: Violated" in printed) == ("completed", True)
    assert summary["metrics"]["unserved_energy"] == pytest.approx(50e3 * 1.5, rel=1e-3)
    assert summary["unserved"].keys() == {"farm"}
    (found,) = summary["violations"]
    assert found["worst"] == pytest.approx(50 * 1.5 / (52 * 3), rel=1e-3)
    assert "Violations" in Path("results/report.html").read_text()

    cli("run", written(BLACKOUT + "[limits]"), status=1)
    assert summary_in("results")["status"] == "violated"
    cli("run", "site.toml", "--set", "limits.unserved=50 %")


def test_a_starved_load_is_named_with_what_it_missed():
    result = run(STARVED)
    assert result.summary["verdict"].startswith("Violated: load pump is short of power from 1.50")
    rows = result.frame[result.frame["time"] > 1.502]
    missed = np.trapezoid(45e3 - rows["pump.P"], rows["time"])
    assert result.metrics["unserved_energy"] == pytest.approx(missed, rel=0.01)
    assert violations(result)["c.v"]["worst"] == pytest.approx(0.551, abs=1e-3)
    brief = run(STARVED + event(2.2, "pump.p", 5e3))
    assert (brief.metrics["unserved_energy"], brief.summary["violations"]) == (0, [])


class Shed(cosim.Actor):
    sets = ("farm.closed",)

    def act(self, site):
        if site.time >= 2 and site.read("cable.current") > 70:
            site.set("farm.closed", False, cause="overcurrent")


def test_a_shed_load_is_unserved_but_not_one_that_an_event_switches_off():
    assert run(farm(opening(2, "farm"))).metrics["unserved_energy"] == 0
    shed = cosim.run(dataclasses.replace(cosim.load_case(written(farm())), actors=[Shed()]))
    assert shed.metrics["unserved_energy"] == pytest.approx(50e3, rel=2e-3)
    assert shed.summary["verdict"].startswith("Violated: load farm is shed from 2 s to the end")


def test_an_impedance_demands_its_power_at_the_nominal_voltage_and_may_get_its_supply_back():
    text = farm(load("heater", "b", 16), opening(1.2, "cable"), event(1.7, "cable.closed", 1))
    result = run(text)
    assert result.summary["unserved"]["heater"] == pytest.approx(400**2 / 16 * 0.5, rel=0.01)
    assert "from 1.201 s for 0.5 s" in result.summary["verdict"]


@pytest.mark.parametrize("output_step", [1e-3, 1.0])
@pytest.mark.parametrize("step", [1e-3, 0.5])
def test_an_excursion_between_rows_and_between_steps_is_found(step, output_step):
    text = farm(event(1.1, "farm.p", 120e3), event(1.4, "farm.p", 50e3), DROOP, "[limits]\n")
    timing = {"simulation__step": step, "simulation__output_step": output_step}
    found = violations(run(text, limits__grace=0.1, **timing))["battery.loading"]
    rows = run(text).frame.set_index("time")
    loading = np.hypot(rows["battery.P"], rows["battery.Q"]) / 100e3
    first, *_, last = rows.index[loading > 1.002]
    assert found["time"] == pytest.approx(first, abs=0.005)
    assert found["duration"] == pytest.approx(last - first, abs=0.006)
    assert found["worst"] == pytest.approx(loading.max(), abs=1e-3)
    assert run(text, limits__grace=0.35, **timing).summary["status"] == "completed"


def test_a_steep_droop_violates_the_frequency():
    result = run(farm(), battery__mp=2 * math.pi * 3 / 100e3)
    assert result.summary["verdict"].startswith("Violated: the frequency of battery is below 49 Hz")
    assert (
        violations(result)["battery.frequency"]["worst"] == result.frame["battery.frequency"].min()
    )


def test_a_signals_own_limit_replaces_the_general_one_and_has_the_margin():
    level = run(farm()).frame["b.v"].iloc[0] / 400
    limits = f"[limits]\nvoltage = [{level + 0.003}, 1.1]\n"
    assert violations(run(farm(limits))).keys() == {"b.v"}
    assert violations(run(farm(limits, f'"b.v" = [{level + 0.0015}, 1.1]'))) == {}
    result = run(farm('[limits]\n"cable.current" = "60 A"'))
    assert "the current of cable is above 60 A" in result.summary["verdict"]


def test_a_run_that_ends_within_the_grace_says_so():
    result = run(farm(event(2.5, "farm.p", 120e3), "[limits]"))
    assert result.summary["status"] == "completed"
    assert "Undecided, as the run ends within the grace of 1 s" in result.summary["verdict"]


def test_the_spike_of_a_load_step_is_not_spread_over_a_cycle():
    text = pair() + load("heater", "b", 20) + event(1.5, "heater.r", 2000) + "[limits]\ngrace = 0"
    result = run(text)
    assert result.summary["extremes"]["highest_voltage"]["value"] > 10 * 380
    assert result.summary["violations"] == []


def test_flows_are_those_of_the_circuit():
    result = run(farm(event(1.5, "farm.p", 70e3)), cable__max_current="100 A")
    frame = result.frame
    amperes = np.hypot(frame["cable.iD"], frame["cable.iQ"]) / math.sqrt(3)
    assert frame["cable.current"].to_numpy() == pytest.approx(amperes)
    assert frame["cable.loading"].to_numpy() == pytest.approx(amperes / 100)
    apparent = np.hypot(frame["cable.P"], frame["cable.Q"])
    assert apparent.to_numpy() == pytest.approx(math.sqrt(3) * frame["a.v"] * amperes)
    end, current = frame.iloc[-1], amperes.iloc[-1]
    assert end["cable.P"] == pytest.approx(70e3 + 3 * 0.04 * current**2, rel=1e-4)
    assert end["cable.Q"] == pytest.approx(10e3 + 3 * 0.016 * current**2, rel=1e-3)
    assert end["battery.loading"] == math.hypot(end["battery.P"], end["battery.Q"]) / 100e3
    assert violations(result).keys() == {"cable.loading"}


def test_flows_are_left_out_for_an_fmu_that_is_not_the_cases_network():
    case = cosim.load_case("three-inverter")
    assert "line1.P" in cosim.run(case, fmu=cosim.build_plant(case)).frame
    other = cosim.build_plant(cosim.load_case(case, {"virtual_resistance": 500}))
    result = cosim.run(case, fmu=other)
    assert "line1.P" not in result.frame
    assert "flows-unavailable" in [each["code"] for each in result.summary["diagnostics"]]


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_holds_its_limits_or_says_that_it_does_not(name):
    says_so = "shows a violation" in bundled_cases()[name].read_text(encoding="utf-8")
    assert bool(cosim.run(name).summary["violations"]) == says_so


class Eager:
    def __init__(self, case):
        self.vod, self.setpoints = case.microgrid.indices("vod"), case.microgrid.vset

    def step(self, time, x, reference):
        self.setpoints += 80 * 0.05 * (reference - x[self.vod])
        return self.setpoints


def test_a_limit_cycle_of_the_users_controller_is_unstable():
    summary = cosim.run(cosim.load_case("three-inverter", SLOW_LINK), controller=Eager).summary
    assert (summary["status"], summary["passed"]) == ("unstable", False)


def test_a_profile_that_passes_through_an_unstable_range_is_unstable():
    rows = "".join(f"{t},{mp},{mp}\n" for t, mp in [(0, 9e-5), (2, 3e-4), (3, 3e-4), (5, 9e-5)])
    Path("mp.csv").write_text(f"time,east.mp,west.mp\n{rows}")
    text = pair(0.23, 0.1) + load("house", "b", 20) + entry("profile", file="mp.csv") + DROOP
    summary = run(text, simulation__stop=8, simulation__step=0.1).summary
    assert summary["status"] == "unstable"
    assert "Unstable under droop from 1.9" in summary["verdict"]


def reconnection(resistance):
    """An island that is told at 2 s to rejoin the grid, across a line from its inverter."""
    return (
        "voltage = 400\nsimulation = { stop = 5, step = 1e-3 }\n"
        + entry("grid", name="utility", bus="a")
        + inverter("battery", "b", rating=100e3)
        + line("cable", "a", "b", resistance, 0.05)
        + entry("load", name="shop", bus="a", p=60e3, model="impedance")
        + opening(0.3, "utility")
        + event(2, "utility.closed", 1)
    )


def test_the_synchronisers_shift_is_not_scored_against_the_controller():
    result = run(reconnection(0.25))
    rows = result.frame[result.frame["time"].between(2, result.summary["switchings"][-1]["time"])]
    assert np.trapezoid(abs(rows["battery.vod"] - 400), rows["time"]) > 5
    assert result.metrics["integral_error"] < 0.5
    assert "voltage error since the takeover at 1 s was" in result.summary["verdict"]
    assert not any("miss a peak" in warning for warning in result.summary["warnings"])


def test_a_failed_reconnection_is_said_with_its_cause():
    result = run(reconnection(0.6))
    verdict = result.summary["verdict"]
    assert "Not reconnected: utility was to close at 2 s" in verdict
    assert "shifted the voltage by its limit of 10 %" in verdict
    assert result.metrics["peak_error"] < 10
    assert "At 1.999 s in the island, restored" in verdict


def test_noise_widens_the_band_unless_the_case_sets_one():
    noisy = cosim.load_case("three-inverter", {"channel.noise": 1e-3})
    assert cosim.run(noisy).summary["verdict"].startswith("Restored: every vod is within 0.475 V")
    narrow = cosim.load_case(noisy, {"controller.band": 0.01})
    assert cosim.run(narrow).summary["verdict"].startswith("Not within 0.01 V")


def random_site(random):
    """Return a radial site with random events and limits, and the bus of each load."""
    count = int(random.integers(2, 5))
    parents = {k: int(random.integers(k)) for k in range(1, count)}
    text = "voltage = 400\nsimulation = { stop = 2.5, step = 1e-3, output_step = 0.5 }\n"
    text += inverter("battery", "b0", rating=100e3, mp=float(random.uniform(3e-5, 1.2e-4)))
    for k, parent in parents.items():
        ends = {"from": f"b{parent}", "to": f"b{k}"}
        r, amperes = float(random.uniform(0.03, 0.25)), float(random.uniform(50, 150))
        text += entry("line", name=f"l{k}", **ends, r=r, x=0.03, max_current=amperes)
        text += entry("load", name=f"p{k}", bus=f"b{k}", p=float(random.uniform(5e3, 25e3)))
    for time in sorted(random.choice(np.arange(2, 23), 5, replace=False) / 10):
        k, kind = random.integers(1, count), random.random()
        if kind < 0.2:
            text += event(float(time), f"{random.choice(['l', 'p'])}{k}.closed", int(kind < 0.05))
        else:
            text += event(float(time), f"p{k}.p", float(random.uniform(0, 60e3)))
    grace = random.choice([0.05, 0.25, 0.75])
    return text + f"[limits]\nvoltage = [0.94, 1.05]\ngrace = {grace}\n", parents


def longest(beyond, step):
    return step * max((len(list(g)) for flag, g in itertools.groupby(beyond) if flag), default=0)


@pytest.mark.parametrize("seed", range(24))
def test_the_verdict_agrees_with_an_independent_reading_of_fine_rows(seed, monkeypatch):
    monkeypatch.setattr(samples, "_BATCH", 37 + seed)  # excursions then span many batches
    text, parents = random_site(np.random.default_rng(seed))
    result = run(text)
    grace, found = result.case.limits.grace, violations(result)
    rows = run(text, simulation__output_step=2e-4).frame

    def is_live(k):
        return k == 0 or is_live(parents[k]) & (rows.get(f"l{k}.contact", 1.0) > 0.99)

    beyond = {
        "battery.frequency": abs(rows["battery.frequency"] - 50) > 1.1,
        "battery.loading": np.hypot(rows["battery.P"], rows["battery.Q"]) > 100.2e3,
    }
    unserved = 0.0
    for k in range(len(parents) + 1):
        rms = np.sqrt((rows[f"b{k}.v"] ** 2).rolling(100, min_periods=1).mean()) / 400
        beyond[f"b{k}.v"] = ((rms < 0.938) | (rms > 1.052)) & is_live(k)
    for k in parents:
        rating = result.case.microgrid.parts[f"l{k}"].max_current
        beyond[f"l{k}.loading"] = (
            np.hypot(rows[f"l{k}.iD"], rows[f"l{k}.iQ"]) > 1.002 * 3**0.5 * rating
        )
        asked = rows.get(f"p{k}.pf", result.case.microgrid.parts[f"p{k}"].p)
        is_dark = (rows.get(f"p{k}.contact", 1.0) > 0.99) & ~np.broadcast_to(is_live(k), len(rows))
        unserved += 2e-4 * np.sum(asked * is_dark)
    for name, flags in beyond.items():
        duration = longest(flags, 2e-4)
        if abs(duration - grace) > 3e-3:
            assert (name in found) == (duration > grace), name
        if name in found:
            assert grace < found[name]["duration"] < duration + 5e-3
    assert result.metrics["unserved_energy"] == pytest.approx(unserved, rel=0.01, abs=200)
    assert (result.summary["status"] == "violated") == bool(found)
    assert result.summary["verdict"].startswith("Violated") == bool(found)

"""Faults, trips, islanding and reconnection, on one site with a breaker on each part."""

import re

import numpy as np
import pytest

import cosim
from cosim import Event
from pycontrol import Fault, Follower, Grid, Inverter, Line, Load, Microgrid

V = 20e3
RATINGS = {"east": 2e6, "west": 1e6}
SITE = Microgrid(
    voltage=V,
    others=[
        *(
            Inverter(name, bus, RATINGS[name], fset=50, current_limit=1.5, closed=True)
            for name, bus in (("east", "a"), ("west", "b"))
        ),
        Grid("utility", "a", 100e6, closed=True),
        Line("tie", "a", "b", 0.5, 0.7, closed=True),
        Line("spur", "b", "c", 0.5, 0.7, closed=True),
        Load("works", "a", p=0.9e6, q=0.2e6),
        Load("town", "b", p=0.6e6, q=0.1e6, eased=True),
        Load("farm", "c", p=0.1e6),
        Follower("pv", "c", 0.3e6, closed=True),
        Fault("short", "a", 0.1),
    ],
)


def case(*events, opened=(), stop=1.5, kind="koopman-lqi", rows=1e-3, values=None):
    grid = SITE.replace({f"{name}.closed": 0 for name in opened} | (values or {}))
    return cosim.Case(
        grid,
        cosim.ControllerSettings(kind, start=0),
        simulation=cosim.SimulationSettings(stop, 1e-3, rows),
        events=[Event(*event) for event in events],
    )


def run(*events, controller=None, **options):
    result = cosim.run(case(*events, **options), controller=controller)
    return result, result.frame.set_index("time")


def current(rows, name, state="il"):
    return np.hypot(rows[f"{name}.{state}d"], rows[f"{name}.{state}q"]) * V / RATINGS[name]


def closing_time(result):
    (time,) = (entry["time"] for entry in result.summary["switchings"] if entry["closed"])
    return time


@pytest.mark.parametrize("opened", [(), ("utility",)], ids=["on the grid", "islanded"])
def test_a_close_fault_is_limited_cleared_and_recovered_from(opened):
    fault = (0.4, "short.closed", True), (0.5, "short.closed", False)
    result, rows = run(*fault, opened=opened, rows=1e-4)
    assert rows.loc[0.45, "a.v"] < 0.05 * V
    for name in RATINGS:
        assert current(rows, name).max() < 2.5
        assert current(rows, name)[0.49] == pytest.approx(1.5, abs=0.02)
    assert rows[["a.v", "b.v", "c.v"]].max().max() < 1.5 * V
    kept = ["a.v", "east.P", "west.P", "pv.P", "town.P"]
    assert rows[kept].iloc[-1].tolist() == pytest.approx(rows.loc[0.39, kept].tolist(), 1e-3, 100)
    assert result.summary["passed"]
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("kind", ["koopman-lqi", "small-signal-lqi", "pi"])
def test_a_controller_waits_on_the_grid_and_takes_over_on_islanding(kind):
    result, rows = run((0.3, "utility.closed", False), kind=kind)
    setpoints = rows[["east.vset", "west.vset"]]
    assert (setpoints.loc[:0.3] == V).all().all()
    assert (setpoints.loc[0.33] > V).all()
    assert result.summary["verdict"].startswith("Restored")
    assert rows["utility.P"].iloc[-1] == pytest.approx(0, abs=1e-6)
    assert rows["a.v"].max() < 1.02 * V


def test_a_takeover_starts_from_the_setpoints_that_it_finds():
    """By itself, the LQI would leap to the setpoints of the operating point."""
    late = cosim.load_case(case(opened=["utility"], stop=0.2), {"controller.start": 0.1})
    rows = cosim.run(late).frame.set_index("time")
    assert rows.loc[0.1, "east.vset"] == pytest.approx(V, abs=1e-6)
    assert rows.loc[0.2, "east.vset"] > V + 90


@pytest.mark.parametrize("when", [0.5, 1.1, 2.3])
def test_the_grid_is_rejoined_in_step_whatever_the_angle(when):
    result, rows = run((0.1, "utility.closed", False), (when, "utility.closed", True), stop=5.0)
    closed = closing_time(result)
    assert when < closed < when + 1.5
    assert rows.loc[when:closed, "utility.contact"].max() < 1e-6
    for name in RATINGS:
        assert current(rows.loc[closed:], name, "io").max() < 1.0
        assert rows[f"{name}.P"].iloc[-1] == pytest.approx(0, abs=100)
        assert rows[[f"{name}.vset", f"{name}.fset"]].iloc[-1].tolist() == pytest.approx([V, 50])
    assert result.summary["warnings"] == []


def test_a_breaker_that_never_comes_into_step_is_reported():
    result, rows = run(
        (0.1, "utility.closed", True), opened=["utility"], values={"utility.voltage": 0.7 * V}
    )
    assert rows["utility.contact"].max() == 0
    assert any("utility was to close at 0.1 s, but" in text for text in result.summary["warnings"])


def test_two_islands_are_each_restored_and_then_joined():
    events = (0.2, "tie.closed", False), (6.0, "tie.closed", True)
    result, rows = run(*events, opened=["utility"], stop=8.5, values={"works.p": 1.9e6})
    apart = rows.loc[5.9]
    assert apart[["east.vod", "west.vod"]].tolist() == pytest.approx([V, V], abs=0.01)
    assert apart["west.delta"] - apart["east.delta"] > 2 * np.pi
    assert result.summary["verdict"].startswith("Restored")
    assert rows["east.P"].iloc[-1] == pytest.approx(2 * rows["west.P"].iloc[-1], 1e-3)


@pytest.mark.parametrize(("lost", "left"), [("east", "west"), ("west", "east")])
def test_a_lost_inverter_is_left_out_and_comes_back(lost, left):
    events = (0.3, f"{lost}.closed", False), (1.2, f"{lost}.closed", True)
    light = {"works.p": 0.3e6, "works.q": 0.0}
    result, rows = run(*events, opened=["utility"], stop=2.5, values=light)
    alone = rows.loc[1.19]
    assert alone[f"{left}.vod"] == pytest.approx(V, abs=0.01)
    assert alone[f"{lost}.vset"] == pytest.approx(V, abs=0.1)
    assert alone[f"{lost}.P"] == pytest.approx(0, abs=1)
    assert closing_time(result) < 1.21
    assert current(rows.loc[1.2:], lost, "io").max() < 1.0
    assert result.summary["verdict"].startswith("Restored")


def test_an_open_inverter_counts_in_no_metric():
    result, _ = run(opened=["utility", "west"], stop=0.6)
    assert result.metrics["p_sharing"] == 0
    assert result.metrics["final_error"] < 0.01


def test_a_follower_on_a_dead_bus_trips_and_returns_with_it():
    result, rows = run((0.2, "spur.closed", False), (0.8, "spur.closed", True))
    assert rows.loc[0.7, ["c.v", "pv.P", "farm.P"]].tolist() == pytest.approx([0, 0, 0], abs=1e-3)
    assert rows[["pv.P", "farm.P"]].iloc[-1].tolist() == pytest.approx([0.3e6, 0.1e6], 1e-3)
    assert [entry["part"] for entry in result.summary["switchings"]] == ["spur", "pv"] * 2


def test_dead_buses_are_left_out_of_the_extremes():
    result, _ = run((0.2, "spur.closed", False), stop=0.5)
    assert result.summary["extremes"]["lowest_voltage"]["value"] > 0.95 * V


def test_a_blackout_is_called_one():
    events = ((0.1, f"{name}.closed", False) for name in ("utility", "east", "west"))
    result, rows = run(*events, stop=0.5)
    assert re.match("Violated: loads .* without supply.* Blackout", result.summary["verdict"])
    assert rows["a.v"].iloc[-1] < 1e-3


def test_a_load_that_drops_to_nothing_makes_no_spike():
    result, rows = run((0.1, "town.p", 0), (0.1, "town.q", 0), opened=["spur"], stop=0.4, rows=1e-4)
    assert rows["b.v"].max() < 1.1 * V
    assert rows.loc[0.12, "town.P"] < 100
    (warning,) = result.summary["warnings"]
    assert warning.startswith("Violated: load farm is without supply from 0 s")


def test_your_controller_waits_and_sees_no_error_of_an_open_inverter():
    seen = []

    class Recorder:
        def step(self, time, x, reference):
            seen.append((time, *(reference - x[SITE.indices("vod")])))
            return [1.01 * V, 1.01 * V]

    _, rows = run((0.2, "utility.closed", False), opened=["west"], stop=0.5, controller=Recorder())
    times, east, west = np.transpose(seen)
    assert 0.2 < times.min() < 0.23
    assert east.all()
    assert not west.any()
    assert rows[["east.vset", "west.vset"]].iloc[-1].tolist() == [1.01 * V, V]


def test_an_island_that_would_be_unstable_is_named_before_the_run():
    steep = {f"{name}.mp": 0.2 * 100 * np.pi / rating for name, rating in RATINGS.items()}
    events = [(0.2, "west.closed", True), (0.5, "west.closed", False)]
    lone = case(*events, opened=["utility", "west"], values=steep, kind="droop")
    (warning,) = cosim.analyze(lone).summary["warnings"]
    assert warning.startswith("after the event at 0.2 s (west.closed = true), the network is unst")


def test_a_follower_that_is_asked_for_too_much_says_so():
    result, rows = run((0.1, "pv.p", 0.6e6, 0.1), stop=0.5)
    assert rows["pv.P"].iloc[-1] == pytest.approx(1.2 * 0.3e6, 0.01)
    assert any("Raise pv.rating" in text for text in result.summary["warnings"])


def test_your_own_loop_switches_as_a_run_does():
    events = (0.1, "utility.closed", False), (0.3, "utility.closed", True)
    _, rows = run(*events, kind="droop", stop=1.0)
    with cosim.Plant(case(events[0], kind="droop")) as plant:
        plant.step(duration=0.3)
        plant.set("utility.closed", True)
        plant.step(duration=0.7)
        assert plant.read()["east.P"] == pytest.approx(rows["east.P"].iloc[-1], abs=500)
        assert plant.read()["utility.contact"] == pytest.approx(1)

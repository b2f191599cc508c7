"""A user's actor, which opens a breaker on a measured condition."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.master import loop


class Overcurrent(cosim.Actor):
    """Opens line2 once its current has been above a threshold for 20 ms."""

    sets = ("line2.closed",)

    def __init__(self, threshold):
        self.threshold, self.since = threshold, math.inf

    def act(self, site):
        if math.hypot(site.read("line2.iD"), site.read("line2.iQ")) < self.threshold:
            self.since = math.inf
        elif site.time - (since := min(self.since, site.time)) < 0.02 - 1e-9:
            self.since = since
        else:
            site.set("line2.closed", False, cause="overcurrent")
            self.due = math.inf


def case_with(*actors, **settings):
    """The load at the far end grows at 0.5 s, and draws more through line2."""
    timing = {"controller.start": 0.1, "simulation.stop": 1.5, "simulation.step": 1e-3}
    event = {"event": [{"time": 0.5, "set": "load3.r", "value": 12.0}]}
    settings = {key.replace("_", ".", 1): value for key, value in settings.items()}
    case = cosim.load_case("three-inverter", timing | event | settings)
    return dataclasses.replace(case, actors=actors)


def current(frame):
    return np.hypot(frame["line2.iD"], frame["line2.iQ"]).set_axis(frame["time"])


@pytest.mark.parametrize("kind", ["koopman-lqi", "pi", "identified-lqi"])
def test_it_trips_on_time_and_each_new_island_gets_a_controller(kind):
    free = current(cosim.run(case_with(), controller=kind).frame)
    result = cosim.run(case_with(Overcurrent(12.0)), controller=kind)
    (trip,) = result.summary["switchings"]
    assert (trip["part"], trip["closed"], trip["cause"]) == ("line2", False, "overcurrent")
    assert trip["time"] == pytest.approx(free[free >= 12].index[0] + 0.02, abs=1.5e-3)
    assert current(result.frame).iloc[-1] < 1e-6
    assert result.summary["verdict"].startswith("Restored")
    under_droop = cosim.run(case_with(Overcurrent(12.0)), controller="droop")
    assert under_droop.metrics["final_error"] > 0.1


def test_the_rows_are_those_of_an_event_at_the_time_of_its_trip():
    tripped = cosim.run(case_with(Overcurrent(12.0), controller_kind="pi"))
    event = cosim.Event(tripped.summary["switchings"][0]["time"], "line2.closed", False)
    planned = dataclasses.replace(tripped.case, actors=(), events=[*tripped.case.events, event])
    planned = dataclasses.replace(planned, controller=case_with(controller_kind="pi").controller)
    pd.testing.assert_frame_equal(cosim.run(planned).frame, tripped.frame, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("delay", [0.0, 3e-3])
def test_the_loops_in_c_and_in_python_agree_across_a_new_design(monkeypatch, delay):
    settings = {"controller_kind": "consensus", "controller_frequency": "restored"}
    case = case_with(Overcurrent(12.0), channel_delay=delay, **settings)
    native = cosim.run(case)
    monkeypatch.setattr(loop, "is_native", lambda _: False)
    pd.testing.assert_frame_equal(native.frame, cosim.run(case).frame, check_exact=True)
    assert native.metrics["frequency_error"] < 1e-3


def test_an_unstable_island_that_it_leaves_fails_the_run():
    """Two steep droops are stable only while the third inverter damps them."""
    settings = {"controller_kind": "droop", "der1_mp": 1.75e-4, "der2_mp": 1.75e-4, "event": []}

    class Timer(cosim.Actor):
        sets, instants, due = ("line2.closed",), (1.4005,), math.inf

        def act(self, site):
            site.set("line2.closed", False, cause="timer")

    assert cosim.run(case_with(**settings)).summary["passed"]
    summary = cosim.run(case_with(Timer(), **settings)).summary
    assert summary["verdict"].startswith("Unstable under droop from 1.4005 s on")


def test_it_acts_in_a_plant_an_environment_a_crosscheck_and_a_sweep():
    case = case_with(Overcurrent(12.0), controller_kind="pi")
    with cosim.Plant(case) as plant:
        for _ in range(2):
            assert plant.read()["line2.contact"] == 1
            plant.step(duration=1.0)
            assert plant.read()["line2.contact"] < 1e-6
            plant.reset()
    checked = cosim.crosscheck(case).summary
    assert checked["passed"]
    assert [each["set"] for each in checked["events"]["switchings"]] == [{"line2.closed": 0.0}]
    swept = cosim.sweep(case, workers=1).frame
    assert swept["integral_error"][0] == cosim.run(case).metrics["integral_error"]
    pytest.importorskip("gymnasium")
    with cosim.make_env(case) as env:
        env.reset()
        while not env.step(env.baseline())[3]:
            pass
        assert env.frame()["line2.contact"].iloc[-1] < 1e-6
        assert env.metrics()["final_error"] < 0.01


def test_the_report_gives_its_cause_and_the_saved_case_misses_it(cli):
    cosim.save(cosim.run(case_with(Overcurrent(12.0))), "saved")
    assert "opens: overcurrent" in Path("saved/report.html").read_text(encoding="utf-8")
    assert "the actors Overcurrent" in cli("run", "saved/case.toml")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda site: site.read("line2.id"), 'no "line2.id". Did you mean "line2.iD"'),
        (lambda site: site.set("line1.closed", False), "Name it in the actor's `sets`"),
        (lambda site: site.set("load1.r", -1), "load1.r must be positive"),
        (lambda site: 1 / 0, r"ZeroDivisionError.*test_own_actor\.py"),
    ],
)
def test_its_mistake_stops_the_run_with_the_time_and_the_rows(action, message):
    class Faulty(cosim.Actor):
        due = 0.25

        def act(self, site):
            action(site)

    with pytest.raises(
        cosim.SimulationError, match=rf"t = 0\.25 s the actor Faulty.*{message}"
    ) as e:
        cosim.run(case_with(Faulty()))
    assert len(e.value.result.frame) == 250


def test_an_input_that_does_not_exist_is_refused():
    class Lost(cosim.Actor):
        sets = ("line9.closed",)

    with pytest.raises(cosim.InputError, match=r'Lost: there is nothing called "line9\.closed"'):
        case_with(Lost())

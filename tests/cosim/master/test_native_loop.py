"""The loop in C against the loop in Python: the same rows, summary and FMI calls, bit for bit."""

import ctypes
import dataclasses
import signal
import time

import numpy as np
import pandas as pd
import pytest
from helpers import edited_library, with_description
from sites import DROOP, UNEVEN, event, written

import cosim
from cosim import Event
from cosim.controllers.preparation import prepare
from cosim.fmi import loading
from cosim.fmi.fmpy_instance import FmpyInstance
from cosim.master import loop, marks
from cosim.master.native_loop import NativeLoop
from cosim.plant import building
from cosim.plant.bound_plant import open_plant
from fmu_build import Fmu
from pycontrol import Fault, Follower, Grid, Inverter, Line, Load, Microgrid


def paper(*events, **settings):
    settings = {k.replace("__", "."): v for k, v in settings.items()}
    listed = [dict(zip(("time", "set", "value", "ramp"), event, strict=False)) for event in events]
    short = {"controller.start": 0.00215, "simulation.stop": 0.06, "event": listed}
    return cosim.load_case("three-inverter", short | settings)


def outcome(case, **options):
    try:
        return cosim.run(case, **options)
    except cosim.SimulationError as error:
        return error.result


@pytest.fixture
def same(monkeypatch):
    """Run a case in both loops, compare all that they give, and return it."""

    def compare(case, **options):
        runs, run = [], NativeLoop.run
        with monkeypatch.context() as patch:
            patch.setattr(NativeLoop, "run", lambda *given: runs.append(1) or run(*given))
            patch.setattr(marks, "_BLOCK", 97)
            native = outcome(case, **options)
        with monkeypatch.context() as patch:
            patch.setattr(loop, "is_native", lambda _: False)
            patch.delattr(NativeLoop, "run")
            python = outcome(case, **options)
        assert runs == [1]
        pd.testing.assert_frame_equal(native.frame, python.frame, check_exact=True)
        assert native.summary | {"loop_seconds": 0} == python.summary | {"loop_seconds": 0}
        return native

    return compare


ROUGH = {"channel__noise": 1e-3, "channel__loss": 0.2, "channel__delay": 2.5e-4}
EVENTS = [
    (0, "line1.r", 0.3),
    (0.002, "load1.r", 20),
    (0.00425, "der1.vset", 381),
    (0.00425, "der2.reference", 378),
    (0.01, "load1.r", 30, 0.005),
    (0.02, "der3.reference", 383, 0.0033),
    (0.06, "load1.r", 25),
]
CASES = {
    "quiet": paper,
    "droop": lambda: paper(*EVENTS[:3], controller__kind="droop"),
    "noise": lambda: paper(channel__noise=1e-3, channel__seed=7),
    "loss": lambda: paper(channel__loss=0.5),
    "a whole delay": lambda: paper(channel__delay=3e-4),
    "a delay between steps": lambda: paper(**ROUGH),
    "rows between steps": lambda: paper(simulation__output_step=3.7e-5, **ROUGH),
    "few rows": lambda: paper(*EVENTS, simulation__output_step=0.025),
    "a stop between steps": lambda: paper(simulation__stop=0.01234, **ROUGH),
    "events and ramps": lambda: paper(*EVENTS, **ROUGH),
    "measured outputs": lambda: paper(
        *EVENTS, controller__measure=["*.vod", "*.P", "*.frequency", "b2.v"], **ROUGH
    ),
    "links": lambda: paper(
        (0.02, "der1-der2.link", False),
        (0.04, "der1-der2.link", True),
        controller__kind="consensus",
        **ROUGH,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_both_loops_give_the_same_run(same, name):
    case = CASES[name]()
    assert same(case).frame["time"].iloc[-1] == case.simulation.stop


def test_both_loops_switch_and_synchronise_alike(same):
    parts = [
        Inverter("east", "a", 2e6, fset=50, current_limit=1.5),
        Grid("utility", "a", 100e6, closed=True),
        Line("spur", "a", "b", 0.5, 0.7, closed=True),
        Load("works", "a", p=0.9e6, q=0.2e6),
        Load("farm", "b", p=0.1e6),
        Follower("pv", "b", 0.3e6, closed=True),
        Fault("short", "a", 0.1),
    ]
    events = [(0.1, "short.closed", True), (0.12, "short.closed", False)]
    events += [(0.2005, "spur.closed", False), (0.3, "utility.closed", False)]
    events += [(0.5, "utility.closed", True)]
    case = cosim.Case(
        Microgrid(voltage=20e3, others=parts),
        cosim.ControllerSettings("pi", start=0),
        simulation=cosim.SimulationSettings(3, 1e-3),
        channel=cosim.ChannelSettings(noise=1e-4),
        events=[Event(*event) for event in events],
    )
    switched = [(s["part"], s["closed"]) for s in same(case).summary["switchings"]]
    assert switched[-4:] == [("spur", False), ("pv", False), ("utility", False), ("utility", True)]


def redescribed(change):
    return Fmu(with_description(cosim.build_plant().content, change), "other.fmu")


def test_both_loops_keep_to_a_fixed_step(same):
    flag = 'canHandleVariableCommunicationStepSize="true"'
    result = same(paper(*EVENTS[:4], **ROUGH), fmu=redescribed(lambda t: t.replace(flag, "")))
    assert "cannot vary its step" in "".join(result.summary["warnings"])


def test_both_loops_compute_the_outputs_that_an_fmu_lacks(same):
    result = same(paper(*EVENTS), fmu=redescribed(lambda t: t.replace("frequency", "hidden")))
    assert "computed from its states" in "".join(result.summary["warnings"])


def test_both_loops_convert_units_alike(same):
    scale = {"gain": 1.001, "offset": 0.3}
    table = {
        "der1.vset": scale,
        "der2.Q": scale,
        "der3.frequency": {"gain": 2},
    }
    case = dataclasses.replace(paper(*EVENTS, simulation__start="fmu"), plant=table)
    frame = same(case, fmu=cosim.build_plant()).frame
    assert frame["der3.frequency"].iloc[0] == pytest.approx(2 * frame["der2.frequency"][0], 1e-4)


@pytest.mark.parametrize("measure", [["*.vod", "*.P"], ["*.vod", "*.P", "b2.v"]])
def test_both_loops_run_an_fmu_that_hides_states(same, measure):
    case = paper(*EVENTS, controller__measure=measure, simulation__start="fmu", **ROUGH)
    case = dataclasses.replace(case, plant={"der2.P": {"gain": 1.001}})
    result = same(case, fmu=redescribed(lambda t: t.replace("phid", "hidden")))
    assert "der1.phid" not in result.frame


@pytest.mark.parametrize("fmi", [2, 3])
def test_both_loops_run_model_exchange(same, fmi):
    result = same(paper(*EVENTS, **ROUGH), fmu=cosim.build_plant(fmi=fmi), interface="me")
    assert len(result.frame) == 61


def test_both_loops_run_fmi_3(same):
    fmu = cosim.build_plant(fmi=3)
    assert len(same(paper(*EVENTS, **ROUGH), fmu=fmu).frame) == 61


def test_both_loops_stop_a_diverging_run_at_the_same_row(same):
    result = same(paper((0.01, "der1.vset", 9000), controller__kind="droop"))
    assert result.summary["status"] == "diverged"
    assert 10 < len(result.frame) < 61


def test_both_loops_notice_lost_synchronism(same):
    text = UNEVEN + DROOP + event(0.1, "large.r", 4) + event(0.1, "tie.r", 100)
    case = cosim.load_case(written(text), {"simulation.stop": 10, "simulation.step": 1e-3})
    assert "lost synchronism" in same(case).summary["verdict"]


@pytest.mark.parametrize("fmi", [2, 3])
def test_both_loops_stop_where_the_fmu_terminates(same, monkeypatch, fmi):
    ending = 'when time > 0.01025 then terminate("Enough"); end when;'
    library = edited_library("Line.mo", "\nequation", f"\nequation {ending}")
    monkeypatch.setattr(building, "library_path", lambda: library)
    result = same(paper(), fmu=cosim.build_plant(fmi=fmi))
    assert "the FMU ended the run at t = 0.01025 s" in result.summary["verdict"]
    assert len(result.frame) == 11


@pytest.fixture
def spy(monkeypatch):
    """Show `spy.see` each call as it reaches the binary. It may return a status instead."""
    pointer, real, size = ctypes.c_void_p, ctypes.c_double, ctypes.c_size_t
    moving = ctypes.CFUNCTYPE(ctypes.c_int, pointer, pointer, size, pointer)
    stepping = ctypes.CFUNCTYPE(ctypes.c_int, pointer, real, real, ctypes.c_int)

    class Spy(FmpyInstance):
        def _entry(self, name):
            entry, kind = super()._entry(name), stepping if name == "fmi2DoStep" else moving
            function = ctypes.cast(entry.function, kind)

            def call(component, a, b, c):
                seen = (a, b, c) if kind is stepping else ctypes.string_at(a, 4 * b)
                values = ctypes.string_at(c, 8 * b) if name == "fmi2SetReal" else b""
                return Spy.see(name, seen, values) or function(component, a, b, c)

            return dataclasses.replace(entry, function=kind(call))

    monkeypatch.setitem(loading.IMPORTERS, "fmpy", Spy)
    return Spy


def test_both_loops_make_the_same_calls(same, spy):
    calls = []
    spy.see = lambda *call: calls.append(call)
    same(paper(*EVENTS, simulation__output_step=7.3e-4, **ROUGH))
    assert len(calls) > 6000
    assert calls[: len(calls) // 2] == calls[len(calls) // 2 :]


@pytest.mark.parametrize("function", ["fmi2GetReal", "fmi2SetReal", "fmi2DoStep"])
@pytest.mark.parametrize("status", [1, 3])
def test_both_loops_end_at_an_error_and_not_at_a_warning(same, spy, function, status):
    now = [0.0]

    def see(name, seen, _):
        now[0] = seen[0] if name == "fmi2DoStep" else now[0]
        is_due = name == function and now[0] == 55 * 1e-4 and (status > 1 or name != "fmi2DoStep")
        now[0] = 0.0 if is_due else now[0]
        return status * is_due

    spy.see = see
    assert len(same(paper()).frame) == (61 if status == 1 else 6)


def test_ctrl_c_and_the_progress_wait_for_one_step_of_a_slow_fmu(spy):
    steps, told = [], []

    def see(name, seen, _):
        if name == "fmi2DoStep":
            steps.append(seen[0])
            time.sleep(0.05 * (len(steps) > 300))
            if len(steps) == 305:
                signal.raise_signal(signal.SIGINT)

    spy.see, case = see, paper()
    with open_plant(case, building.plant_source(case)) as plant:
        master = loop.Master(case, plant, prepare(case).start())
        with pytest.raises(KeyboardInterrupt):
            master.run(told.append)
    assert master.is_native
    assert len(steps) == 305
    assert told[-5:] == pytest.approx(1e-4 * np.arange(301, 306))
    assert master.frame()["time"].iloc[-1] == 0.03

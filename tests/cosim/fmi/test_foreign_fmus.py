"""What the standard lets another tool's FMU do, and what a faulty one does besides."""

import math
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from handmade import DIMENSIONLESS, handmade_case, handmade_fmu
from helpers import build_text, needs, saved, summary_in

import cosim

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the FMU's C is for POSIX")

STEP_UP = '{ time = 0.1, set = "b.vset", value = 410 }'


class Hold:
    """With a controller in Python, the master's loop is in Python too."""

    def step(self, time, x, reference):
        return [400, 400]


BOTH_LOOPS = pytest.mark.parametrize("controller", [None, Hold()], ids=["C", "Python"])


def stopped(case, **options):
    with pytest.raises(cosim.SimulationError) as caught:
        cosim.run(case, **{"fmu": handmade_fmu(), **options})
    return caught.value


def at(frame, time):
    return frame.set_index("time").loc[time]


def test_elements_of_an_array_are_ports():
    plant = {"a.vset": "u[1]", "a.vod": "v[1]", "b.vset": "u[2]", "b.vod": "v[2]"}
    frame = cosim.run(handmade_case(plant, events=STEP_UP), fmu=handmade_fmu()).frame
    assert at(frame, 0.11)["a.vod"] == pytest.approx(398)
    assert at(frame, 0.11)["b.vod"] == pytest.approx(406 - 10 / math.e)


def test_a_whole_array_is_told_to_name_an_element():
    with pytest.raises(cosim.InputError, match=r'is an array: name an element, such as "v\[1\]"'):
        cosim.run(handmade_case(DIMENSIONLESS | {"a.vod": "v"}), fmu=handmade_fmu())


SMALL_TYPES = {
    "a.vset": "single_u",
    "a.vod": "single_v",
    "b.vset": '{ name = "deci_u", gain = 0.1 }',
    "b.vod": '{ name = "deci_v", gain = 0.1 }',
    "grid.dip": "dip",
}


def test_float32_and_small_integers_are_ports():
    events = STEP_UP + ', { time = 0.1, set = "grid.dip", value = 20 }'
    result = cosim.run(handmade_case(SMALL_TYPES, events=events), fmu=handmade_fmu())
    assert "Int16, so it is rounded to steps of 0.1 V" in " ".join(result.summary["warnings"])
    row = at(result.frame, 0.11)
    assert row["a.vod"] == pytest.approx(378 + 20 / math.e, abs=1e-4)
    assert row["b.vod"] == pytest.approx(386 + 10 / math.e, abs=0.05)


@pytest.mark.parametrize(
    ("event", "error", "message"),
    [
        ('set = "grid.dip", value = 256', cosim.InputError, "of the type UInt8"),
        ('set = "b.vset", value = 3300', cosim.SimulationError, "Int16.*cannot take 33000"),
    ],
)
def test_a_value_that_would_wrap_around_is_refused(event, error, message):
    with pytest.raises(error, match=message):
        cosim.run(handmade_case(SMALL_TYPES, events=f"{{time = 0.1, {event}}}"), fmu=handmade_fmu())


class TestAFixedInternalStep:
    fmu = handmade_fmu('fixedInternalStepSize="0.001"')

    @pytest.mark.parametrize("step", [1e-4, 1.5e-3])
    def test_a_step_that_would_give_stale_rows_is_refused(self, step):
        with pytest.raises(cosim.InputError, match=r"fixed steps of 0\.001 s.*to 0\.001 s or a"):
            cosim.run(handmade_case(own_step=1e-3, simulation_step=step), fmu=self.fmu)

    def test_an_event_waits_for_the_next_internal_step(self):
        event = STEP_UP.replace("0.1", "0.1004")
        case = handmade_case(own_step=1e-3, events=event, simulation_step=0.01)
        result = cosim.run(case, fmu=self.fmu)
        assert "b.vset at 0.101 s, not 0.1004 s" in " ".join(result.summary["warnings"])
        assert at(result.frame, 0.11)["b.vod"] == pytest.approx(406 - 10 * math.exp(-0.9))

    @BOTH_LOOPS
    def test_one_that_is_not_declared_shows_in_the_time_reached(self, controller):
        error = stopped(handmade_case(own_step=1e-3, simulation_step=1e-4), controller=controller)
        assert "own time went to 0 s and not to the step's end" in str(error)


class TestAnOrderlyEnd:
    @BOTH_LOOPS
    def test_it_is_no_divergence(self, controller):
        error = stopped(handmade_case(mishap="terminate"), controller=controller)
        assert str(error) == "Stopped: the FMU ended the run at t = 0.0505 s."
        assert error.result.frame["time"].iloc[-1] == 0.05

    @pytest.mark.parametrize(
        ("fmi", "interface", "importer"),
        [
            (2, "cs", "fmpy"),
            (3, "cs", "fmpy"),
            (2, "me", "fmpy"),
            (3, "me", "fmpy-cvode"),
            pytest.param(2, "cs", "pyfmi", marks=needs("pyfmi")),
            pytest.param(2, "me", "pyfmi", marks=needs("pyfmi")),
        ],
    )
    def test_modelicas_terminate_reads_alike_everywhere(self, fmi, interface, importer, tmp_path):
        text = """model M input Real a_vset(start=400); output Real a_vod(start=400, fixed=true);
            equation der(a_vod) = 100;
            when a_vod > 405.05 then terminate("Full"); end when; end M;"""
        (tmp_path / "case.toml").write_text(
            'inverter = [{ name = "a", vset = 400 }]\ncontroller = { kind = "droop" }'
        )
        fmu = build_text(text, fmi=fmi)
        error = stopped("case.toml", fmu=fmu, interface=interface, importer=importer)
        assert str(error).startswith("Stopped: the FMU ended the run at t = 0.050")


class TestACrash:
    @BOTH_LOOPS
    @pytest.mark.parametrize("mishap", ["bad pointer", "abort", "deep recursion"])
    def test_python_survives_with_the_time_and_the_rows(self, mishap, controller):
        error = stopped(handmade_case(mishap=mishap), controller=controller)
        assert "the FMU (handmade.fmu) crashed at t = 0.05 s: signal" in str(error)
        assert error.result.summary["status"] == "crashed"
        assert error.result.frame["time"].to_numpy() == pytest.approx(np.arange(51) / 1000)
        assert cosim.run(handmade_case(), fmu=handmade_fmu()).summary["passed"]

    @pytest.mark.parametrize("kind", ["droop", "identified-lqi"])
    def test_the_command_saves_the_rows_also_if_it_was_identifying(self, cli, kind):
        handmade_case(mishap="bad pointer")
        options = ["--fmu", saved(handmade_fmu()), "--set", f"controller.kind={kind}"]
        assert "crashed at t = 0.05 s" in cli("run", "case.toml", *options, status=1)
        assert summary_in("results")["status"] == "crashed"
        assert len(pd.read_csv("results/results.csv")) == 51

    def test_a_plant_in_the_users_loop_refuses_further_steps(self):
        with cosim.Plant(handmade_case(mishap="bad pointer"), fmu=handmade_fmu()) as plant:
            plant.step(duration=0.05)
            for _ in range(2):
                with pytest.raises(cosim.SimulationError, match=r"crashed at t = 0\.05 s"):
                    plant.step()

    def test_a_sweep_loses_only_that_run(self):
        vary = {"initial.own.mishap": [1, 0]}
        frame = cosim.sweep(handmade_case(), vary, fmu=handmade_fmu(), workers=1).frame
        assert list(frame["status"]) == ["crashed", "completed"]
        assert "at t = 0.05 s" in frame["message"][0]

    def test_a_call_to_exit_is_announced_and_is_no_success(self):
        handmade_case(mishap="exit")
        command = [sys.executable, "-m", "cosim", "run", "case.toml", "--fmu"]
        done = subprocess.run([*command, saved(handmade_fmu())], capture_output=True, text=True)
        assert done.returncode == 1
        assert "An FMU has called exit()" in done.stderr

"""What every form of controller gets from the master, and how a run names it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import summary_in

import cosim
from fmu_build import BuildError

SLOW_TIMING = {"simulation.step": 0.05, "channel.delay": 0.1, "simulation.stop": 10}
SLOW = """
class Slow:
    def __init__(self, case):
        self.vod, self.setpoints = case.microgrid.indices("vod"), case.microgrid.vset

    def step(self, time, x, reference):
        self.setpoints += 3 * 0.05 * (reference - x[self.vod])
        return self.setpoints
"""


class Listener:
    def __init__(self, fails_at=np.inf):
        self.heard, self.closings, self.fails_at = {}, 0, fails_at

    def step(self, time, x, reference, measurements):
        assert time < self.fails_at
        self.heard[round(time, 9)] = measurements
        return reference

    def close(self):
        self.closings += 1


def short(**settings):
    timing = {"controller.start": 0, "simulation.stop": 1.0, "simulation.step": 1e-3}
    named = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return cosim.load_case("three-inverter", timing | named)


def test_bus_voltages_arrive_through_the_channel():
    event = [{"time": 0.1, "set": "load1.r", "value": 15.0}]
    case, listener = short(controller_measure=["*.v"], channel_delay=5e-3, event=event), Listener()
    result = cosim.run(case, controller=listener)
    heard, true = pd.DataFrame(listener.heard).T, result.frame[["b1.v", "b2.v", "b3.v"]]
    assert list(heard.columns) == ["b1.v", "b2.v", "b3.v"]
    assert heard.to_numpy()[106:] == pytest.approx(true.to_numpy()[101:-5])
    assert abs(heard.to_numpy()[101] - true.to_numpy()[101]).max() > 0.1


def test_outputs_that_a_step_cannot_get_are_warned_of():
    class Deaf:
        def step(self, time, x, reference):
            return reference

    (found,) = cosim.run(short(controller_measure=["*.v"]), controller=Deaf()).summary[
        "diagnostics"
    ]
    assert (found["code"], found["severity"]) == ("measurements-unused", "warning")
    assert '"measurements"' in found["remedy"]


def test_noise_reaches_all_that_is_measured():
    listener = Listener()
    measure = ["*.vod", "*.P", "*.Q", "*.frequency", "*.v"]
    cosim.run(short(controller_measure=measure, channel_noise=1e-3), controller=listener)
    spread = pd.DataFrame(listener.heard).T.std()
    bases = {"der2.vod": 380, "der2.P": 10e3, "der2.Q": 10e3, "der2.frequency": 50, "b2.v": 380}
    assert spread[list(bases)].to_numpy() == pytest.approx(
        1e-3 * np.array([*bases.values()]), rel=0.1
    )


def test_close_is_called_once_however_the_run_ends(monkeypatch):
    ends, fails, never_starts = Listener(), Listener(fails_at=0.01), Listener()
    cosim.run(short(), controller=ends)
    with pytest.raises(cosim.SimulationError):
        cosim.run(short(), controller=fails)
    with pytest.raises(BuildError):
        cosim.run(short(), controller=never_starts, compiler="none")
    assert (ends.closings, fails.closings, never_starts.closings) == (1, 1, 1)


def test_a_close_that_raises_costs_no_rows():
    listener = Listener()
    listener.close = lambda: 1 / 0
    result = cosim.run(short(), controller=listener)
    assert len(result.frame) == 1001
    assert "close raised ZeroDivisionError" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    "others",
    [
        ["--vary", "controller.kind=pi,koopman-lqi"],
        ["--controller", "pi", "--controller", "koopman-lqi"],
    ],
)
def test_each_row_of_a_sweep_names_what_ran(cli, others):
    Path("mine.py").write_text(SLOW)
    timing = [f"--set={key}={value}" for key, value in SLOW_TIMING.items()]
    cli("sweep", "--controller", "mine.py:Slow", *others, *timing)
    runs = pd.read_csv("results/runs.csv")
    assert list(runs["controller"]) == ["mine.py:Slow", "pi", "koopman-lqi"]
    assert list(runs["settling_time"]) == [4.65, 4.45, 1.55]


def test_a_saved_case_names_the_controller_that_its_run_had(cli):
    Path("mine.py").write_text(SLOW)
    options = ["--set", "simulation.step=0.05", "--controller", "mine.py:Slow"]
    cli("run", *options)
    assert "saved by a run" not in cli("run", "results/case.toml", *options[2:])
    printed = cli("run", "results/case.toml", "-o", "again")
    assert "saved by a run with the controller mine.py:Slow" in printed
    assert summary_in("again")["controller"]["kind"] == "koopman-lqi"
    assert "saved by a run" not in cli("run", "again/case.toml")

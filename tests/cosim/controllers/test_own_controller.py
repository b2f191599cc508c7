from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, summary_in

import cosim


class FailingAt:
    def __init__(self, answer):
        self.answer = answer

    def step(self, time, x, reference):
        return reference if time < 1.25 else self.answer()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: 1 / 0, r"ZeroDivisionError.*test_own_controller\.py, line"),
        (lambda: [380, np.nan, 380], "the setpoint of der2 is nan"),
        (lambda: [380, 380], r"shape \(3,\), not \(2,\)"),
        (lambda: None, "3 real numbers"),
        (lambda: np.full(3, 380j), "3 real numbers"),
    ],
)
def test_a_failing_controller_gives_the_time_and_keeps_the_rows(answer, cause):
    with pytest.raises(cosim.SimulationError, match=rf"t = 1\.25 s.*{cause}") as caught:
        cosim.run(controller=FailingAt(answer))
    assert caught.value.result.frame.time.iloc[-1] == 1.249


def test_the_limits_apply_to_any_controller():
    case = cosim.load_case("three-inverter", {"controller.limit": 0.01})
    frame = cosim.run(case, controller=FailingAt(lambda: [1e3] * 3)).frame
    assert frame["der1.vset"].iloc[-1] == pytest.approx(383.8)


def test_a_controller_comes_from_a_file(cli):
    assert "Restored" in cli("run", "--controller", f"{ROOT}/examples/own_controller.py:Integral")
    assert summary_in("results")["controller"]["kind"] == "own_controller.py:Integral"
    assert cosim.load_case("results/case.toml").saved_run == {
        "controller": "own_controller.py:Integral"
    }


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("mine.py", "FILE.py:NAME"),
        ("absent.py:Mine", "no such file"),
        ("mine.py:Mime", 'Did you mean "Mine"'),
        ("mine.py:number", "needs a method step"),
        ("mine.py:Mine", "TypeError"),
    ],
)
def test_a_wrong_controller_is_explained(cli, spec, message):
    Path("mine.py").write_text("class Mine: pass\nnumber = 3\n")
    assert message in cli("run", "--controller", spec, status=2)


def test_the_plant_step_by_step_equals_a_run():
    events = [{"time": 0.01005, "set": "load1.r", "value": 15}]
    settings = {"controller.kind": "droop", "simulation.stop": 0.02, "event": events}
    case = cosim.load_case("three-inverter", settings)
    expected = cosim.run(case).frame.iloc[-1]
    with cosim.Plant(case) as plant:
        for _ in range(2):
            plant.reset()
            for _ in range(200):
                plant.step([380, 380, 380])
            found = plant.read()
            assert found.to_numpy() == pytest.approx(expected[found.index], rel=1e-8, abs=1e-8)
        plant.set("der1.vset", 390)
        assert plant.step(duration=3.0)[9] > 382
        with pytest.raises(cosim.InputError, match=r'Did you mean "load1\.r"'):
            plant.set("load1.R ", 1)
    with pytest.raises(cosim.InputError, match="closed"):
        plant.step()

"""A user's kind of controller, with a key of its own."""

from pathlib import Path

import numpy as np
import pytest
from helpers import summary_in

import cosim
import pycontrol
from pycontrol.controllers import linear_law
from pycontrol.rules import POSITIVE, number


def design_integral(task):
    """vset = its base value + rate × ∫(reference − voltage)"""
    grid, rate = task.grid, task.tuning.value("rate")
    n, m = len(grid.states), len(grid.controlled)
    gain = np.hstack([np.zeros((m, n)), -rate * np.eye(m)])
    law = linear_law(grid, gain, np.zeros(n), grid.setpoints)
    return task.checked(pycontrol.Design(law, {"rate": rate}, None))


INTEGRAL = pycontrol.ControllerKind(
    "integral", design_integral, keys={"rate": number(POSITIVE, 20.0, unit="1/s")}
)
CHOSEN = ["--set", "controller.kind=integral", "--set", "simulation.stop=3"]


@pytest.fixture(autouse=True)
def registered():
    pycontrol.CONTROLLER_KINDS.append(INTEGRAL)
    yield
    pycontrol.CONTROLLER_KINDS.remove(INTEGRAL)


def test_it_is_named_in_a_case_and_saved_with_its_key(cli):
    assert "Restored" in cli("run", *CHOSEN, "--set", "controller.rate=40")
    assert summary_in("results")["controller"]["rate"] == 40
    assert cosim.load_result("results").case.controller.value("rate") == 40
    assert "<td>rate</td>" in Path("results/report.html").read_text(encoding="utf-8")


def test_its_law_is_the_one_that_was_written():
    settings = {"controller.start": 0, "simulation.stop": 0.1, "simulation.step": 1e-3}
    frame = cosim.run(cosim.load_case("three-inverter", settings), controller="integral").frame
    expected = 380 + 20 * 1e-3 * (380 - frame["der2.vod"]).cumsum().shift(fill_value=0)
    assert frame["der2.vset"].to_numpy() == pytest.approx(expected, abs=1e-9)


def test_its_loop_is_checked(cli):
    printed = cli("analyze", *CHOSEN, "--set", "controller.rate=3000", status=1)
    assert "The case has controller.rate = 3000" in printed


def test_its_key_is_checked_like_any_other(cli):
    assert "rate must be positive" in cli("run", *CHOSEN, "--set", "controller.rate=0", status=2)
    with pytest.raises(cosim.InputError, match=r'key "rat"\. Did you mean "rate"'):
        cosim.ControllerSettings(kind="integral", options={"rat": 1})


def test_it_serves_each_island_and_is_swept_and_exported():
    case = cosim.load_case("islanding", {"controller.kind": "integral"})
    assert "restored from" in cosim.run(case).summary["verdict"]
    paper = cosim.load_case("three-inverter", {"controller.kind": "integral"})
    slow, quick = cosim.sweep(paper, {"controller.rate": [10, 40]}, workers=1).frame[
        "integral_error"
    ]
    assert quick < 0.5 * slow
    assert "controller.fmu" in cosim.export(paper).files

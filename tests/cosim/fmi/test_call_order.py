"""The rules of FMI 2.0 for co-simulation, enforced on every call that reaches the FMU."""

import numpy as np
import pandas as pd
import pytest
from helpers import with_description
from strict import Strict

import cosim
from cosim.fmi import loading
from fmu_build import Fmu


@pytest.fixture(autouse=True)
def strict(monkeypatch):
    monkeypatch.setitem(loading.IMPORTERS, "fmpy", Strict)


@pytest.fixture(scope="module", params=['canHandleVariableCommunicationStepSize="false"', ""])
def fixed(request):
    flag = 'canHandleVariableCommunicationStepSize="true"'
    content = with_description(
        cosim.build_plant().content, lambda t: t.replace(flag, request.param)
    )
    return Fmu(content, "fixed.fmu")


def case_with(*events, **settings):
    settings = {k.replace("__", "."): v for k, v in settings.items()}
    listed = [{"time": time, "set": name, "value": value} for time, name, value in events]
    short = {"controller.start": 0, "simulation.stop": 0.01, "event": listed}
    return cosim.load_case("three-inverter", short | settings)


def test_no_output_is_read_between_an_input_and_the_next_step():
    events = [(0, "line1.r", 0.3), (0.002, "load1.r", 20), (0.00425, "der1.vset", 381)]
    case = case_with(*events, (0.01, "load1.r", 30), channel__delay=1.5e-4)
    assert len(cosim.run(case).frame) == 11


def test_a_bus_voltage_jumps_with_its_load_at_once():
    with cosim.Plant() as plant:
        grid, before = plant.case.microgrid, plant.read()
        load = grid.loads[0]
        plant.set(f"{load.name}.r", 10.0)
        after = plant.read()
        plant.step([381, 380, 379])
    # The inductors hold their currents, which now meet another resistance.
    share = (1 / load.r + 1 / grid.virtual_resistance) / (1 / 10 + 1 / grid.virtual_resistance)
    assert after[f"{load.bus}.v"] == pytest.approx(share * before[f"{load.bus}.v"], rel=1e-9)


def test_an_fmu_unlike_the_case_shows_its_own_voltage_from_before_the_jump():
    case = case_with(virtual_resistance=500)
    with cosim.Plant(case, fmu=cosim.build_plant()) as plant:
        before = plant.read()
        plant.set("load1.r", 10.0)
        assert plant.read().equals(before)


def test_a_fixed_step_moves_each_instant_to_the_next_whole_step(fixed):
    asked = case_with(
        (0.00425, "load1.r", 15),
        simulation__stop=0.00995,
        simulation__output_step=0.00045,
        channel__delay=1.5e-4,
    )
    whole = case_with((0.0043, "load1.r", 15), simulation__output_step=5e-4, channel__delay=2e-4)
    controller = Proportional
    result = cosim.run(asked, fmu=fixed, controller=controller)
    expected = cosim.run(whole, fmu=fixed, controller=controller)
    pd.testing.assert_frame_equal(result.frame, expected.frame, rtol=1e-12)
    assert not [warning for warning in expected.summary["warnings"] if "FMU" in warning]
    warnings = "\n".join(result.summary["warnings"])
    assert "load1.r at 0.0043 s, not 0.00425 s" in warnings
    assert "simulation.stop is 0.01 s in this run, not 0.00995 s" in warnings
    assert "simulation.output_step is 0.0005 s" in warnings
    assert "channel.delay is 0.0002 s" in warnings


class Proportional:
    """Does not depend on the delay that it was designed for."""

    def __init__(self, case):
        self.vod = case.microgrid.indices("vod")

    def step(self, time, x, reference):
        return reference + 0.1 * (reference - x[self.vod])


def test_a_pulse_within_a_fixed_step_is_reported_as_lost(fixed):
    case = case_with((0.00427, "load1.r", 25), (0.00421, "load1.r", 1), controller__kind="droop")
    result = cosim.run(case, fmu=fixed)
    assert "load1.r at 0.00421 s never acts" in "".join(result.summary["warnings"])
    assert np.ptp(result.frame["der1.P"]) < 0.01


def test_model_exchange_needs_no_whole_steps(fixed):
    result = cosim.run(case_with((0.00425, "load1.r", 15)), fmu=fixed, interface="me")
    assert "cannot vary" not in "".join(result.summary["warnings"])


@pytest.mark.parametrize("step", [1e-4, 3e-4])
def test_a_crosscheck_keeps_to_one_step(fixed, step):
    assert cosim.crosscheck(case_with(simulation__step=step), fmu=fixed).summary["passed"]


def test_a_plant_with_a_fixed_step_takes_whole_steps_only(fixed, caplog):
    with (
        cosim.Plant(case_with((0.00425, "load1.r", 15)), fmu=fixed) as plant,
        cosim.Plant(case_with((0.0043, "load1.r", 15))) as free,
    ):
        assert "load1.r at 0.0043 s, not 0.00425 s" in caplog.text
        with pytest.raises(cosim.InputError, match=r"multiple of that step \(0\.0001 s"):
            plant.step([390, 390, 390], duration=2.5e-4)
        assert plant.step(duration=0.007) == pytest.approx(free.step(duration=0.007), abs=0.01)

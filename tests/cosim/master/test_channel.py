import numpy as np
import pytest
from helpers import vod

import cosim
from cosim.controllers.preparation import prepare
from pycontrol.synthesis.closed_loop import LinearLoop


class Recorder:
    def __init__(self):
        self.seen = []

    def step(self, time, x, reference):
        self.seen.append(x)
        return reference


def record(stop=0.02, **channel):
    """Return what the controller saw at steps of 1 ms, and the true states every 0.25 ms."""
    settings = {"simulation.step": 1e-3, "simulation.output_step": 2.5e-4, "simulation.stop": stop}
    settings |= {"controller.start": 0, "initial.der1.P": 3000}
    case = cosim.load_case(
        "three-inverter", settings | {f"channel.{k}": v for k, v in channel.items()}
    )
    recorder = Recorder()
    frame = cosim.run(case, controller=recorder).frame
    return np.array(recorder.seen), frame[list(case.microgrid.state_names)].to_numpy()


@pytest.mark.parametrize("quarters", [0, 1, 8, 11])
def test_a_delay_is_exact_also_between_whole_steps(quarters):
    seen, true = record(delay=quarters * 2.5e-4)
    assert np.array_equal(seen, true[np.maximum(4 * np.arange(21) - quarters, 0)])


def test_a_lost_measurement_holds_the_last():
    seen, true = record(stop=1.0, loss=0.3)
    is_fresh = (seen == true[::4]).all(axis=1)[1:]
    assert (seen[1:] == seen[:-1]).all(axis=1)[~is_fresh].all()
    assert is_fresh.mean() == pytest.approx(0.7, abs=0.05)


def test_noise_is_in_per_unit_and_spares_a_controllers_own_states():
    seen, true = record(stop=2.0, noise=1e-3)
    grid = cosim.load_case().microgrid
    spread = (seen - true[::4]).std(axis=0)
    assert spread[grid.indices("vod", "voq")] == pytest.approx(0.38, rel=0.06)
    assert spread[grid.indices("ild", "ioq", "iD")] == pytest.approx(10 / 380, rel=0.06)
    assert spread[grid.indices("P", "Q")] == pytest.approx(10, rel=0.06)
    assert not spread[grid.indices("delta", "phid", "gammaq")].any()


def test_the_seed_decides_the_numbers():
    first, again, other = (record(noise=1e-3, loss=0.2, seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_papers_case_is_restored_under_delay_and_loss():
    case = cosim.load_case("three-inverter", {"channel.delay": 5e-3, "channel.loss": 0.1})
    assert abs(vod(cosim.run(case).frame[1500:]) - 380).max() < 0.01


@pytest.mark.parametrize("name", ["three-inverter", "four-inverter"])
@pytest.mark.parametrize("step", [1e-4, 1e-3])
def test_noise_leaves_less_than_half_a_volt(name, step):
    settings = {"channel.noise": 1e-3, "simulation.stop": 4, "simulation.step": step}
    assert (
        0.01 < abs(vod(cosim.run(cosim.load_case(name, settings)).frame[1500:]) - 380).max() < 0.5
    )


@pytest.mark.parametrize("delay", [0, 1.5e-3])
def test_the_linear_loop_predicts_the_noise_of_the_real_run(delay):
    settings = {"channel.noise": 1e-3, "channel.delay": delay, "simulation.step": 1e-3}
    case = cosim.load_case("three-inverter", settings | {"simulation.stop": 30})
    predicted = LinearLoop(prepare(case).design.law).noise_gain(1e-3, delay)
    measured = vod(cosim.run(case).frame[2000:]).std(axis=0).max() / 0.38
    assert measured == pytest.approx(predicted, rel=0.05)

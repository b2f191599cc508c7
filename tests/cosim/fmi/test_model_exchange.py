"""Event handling, on a bouncing ball with a timer that is written in Python."""

import sys

import numpy as np
import pytest

import cosim
from cosim.errors import FmuError
from cosim.fmi.interface import EventUpdate
from cosim.fmi.model_exchange import ModelExchange


class Ball:
    """Falls from 1 m at 2 m/s², bounces at t = 1 s, and is stopped by a time event at 1.25 s."""

    reader = directional_derivative = close = None

    def __init__(self, terminates=False):
        self.x, self.time, self.gravity, self.terminates = (
            np.array([1.0, 0.0]),
            0.0,
            2.0,
            terminates,
        )

    def update_events(self):
        if self.x[0] <= 0 and self.x[1] < 0:
            self.x[:] = 1e-12, -0.5 * self.x[1]
        if is_late := self.time >= 1.25:
            self.x[1] = self.gravity = 0.0
        return EventUpdate(False, is_late and self.terminates, None if is_late else 1.25)

    def set_time(self, time):
        self.time = time

    def set_states(self, x):
        self.x[:] = x

    def get_states(self, x):
        x[:] = self.x

    def get_nominals(self, x):
        x[:] = 1.0

    def get_derivatives(self, dx):
        dx[:] = self.x[1], -self.gravity

    def get_indicators(self, z):
        z[:] = self.x[0]

    def complete_step(self):
        return False, False

    def initialize(self, *arguments):
        pass

    enter_event_mode = enter_continuous_mode = initialize


def simulate(ball):
    stepper = ModelExchange(ball, 2, 1)
    stepper.initialize({}, {}, 1e-6)
    for k in range(3):
        stepper.step(0.7 * k, 0.7)
    return ball.x


def test_state_and_time_events_inside_a_step_are_handled():
    assert simulate(Ball()) == pytest.approx([0.25 - 0.25**2, 0], abs=1e-5)


def test_a_request_to_stop_is_an_error_with_its_time():
    with pytest.raises(FmuError, match=r"ended the run at t = 1\.25 s"):
        simulate(Ball(terminates=True))


@pytest.mark.parametrize("nominal", [0.0, -1.0, np.nan, np.inf])
def test_a_nominal_value_that_gives_no_scale_is_replaced(nominal):
    ball = Ball()
    ball.get_nominals = lambda x: x.fill(nominal)
    assert simulate(ball) == pytest.approx([0.25 - 0.25**2, 0], abs=1e-5)


class NoCvode:
    def __getattr__(self, name):
        if name == "CVodeSolver":
            raise OSError("sundials_core.so: cannot open shared object file")
        raise AttributeError(name)


def test_without_cvode_our_solver_serves_and_asking_for_cvode_names_the_remedy(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy.sundials", NoCvode())
    case = cosim.load_case("three-inverter", {"simulation.stop": 0.01})
    assert len(cosim.run(case, interface="me").frame) == 11
    printed = cli("run", "--interface", "me", "--importer", "fmpy-cvode", status=2)
    assert "needs CVODE" in printed
    assert "--interface cs" in printed
    assert cosim.crosscheck().summary["derivative_error"] < 1e-9

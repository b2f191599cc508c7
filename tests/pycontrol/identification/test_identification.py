"""The fit and its LQI on a plant that is a difference equation, with no FMU."""

import functools

import numpy as np
import pytest

import pycontrol
from pycontrol.components.opaque import BareInverter
from pycontrol.identification.fitting import MAX_PREDICTION_ERROR, Data, excitation, fit
from pycontrol.model.blackbox import BlackBox

STEP, DEAD, VSET = 2e-3, 30, 400.0
TIE = 3.5 * np.array([[1.0, -1.0], [-1.0, 1.0]])
GRID = BlackBox(others=[BareInverter(name, vset=VSET) for name in "ab"])


def respond(control, samples, disturbance=0.0):
    """Two lags behind a true dead time, and a slow droop that ties them: a gain of 1/8 apart."""
    v, q, sent = np.zeros(2), np.zeros(2), [np.zeros(2)] * DEAD
    rows = []
    for k in range(samples):
        rows.append(v + disturbance)
        sent.append(control(k, rows[-1]))
        v, q = 0.9 * v + 0.1 * (sent[k] - q), 0.99 * q + 0.01 * TIE @ v
    return np.array(rows)


def data_of(y, u):
    names = ("a.vod", "b.vod"), GRID.setpoint_names
    return Data(*names, STEP, y, u, np.full(4, VSET), np.full(4, VSET))


@functools.cache
def model():
    u = excitation(4096, 2)
    return fit(data_of(respond(lambda k, _: u[k], len(u)), u)).model


def test_the_fit_finds_the_transfer_matrix():
    z = np.exp(1j * STEP * np.array([0.0, 3.0, 20.0, 60.0]))[:, None, None]
    lag, droop = 0.1 / (z - 0.9), 0.01 / (z - 0.99)
    exact = np.linalg.inv(np.eye(2) + lag * droop * TIE) * lag * z**-DEAD
    assert model().response(z.ravel()) == pytest.approx(exact, abs=0.01)


def test_outputs_that_do_not_follow_from_the_inputs_are_not_predicted():
    y = np.random.default_rng(1).standard_normal((4096, 2)).cumsum(axis=0)
    assert fit(data_of(y, excitation(4096, 2))).errors.min() > MAX_PREDICTION_ERROR


@pytest.mark.parametrize("q_integral", [None, 1.0])
def test_the_lqi_removes_an_error_through_a_long_dead_time(q_integral):
    tuning = pycontrol.Tuning(kind="identified-lqi", q_integral=q_integral)
    found = pycontrol.design(GRID, tuning, step=STEP, fit=lambda _: model())
    evaluate, memory = found.law.evaluator(STEP), [np.zeros(found.law.memory_size)]

    def control(_, v):
        u, memory[0] = evaluate([*(v + VSET), VSET, VSET, 0.2], memory[0])
        return u - VSET

    errors = abs(respond(control, 1500, np.array([-5.0, -3.0]))).mean(axis=1)
    assert found.check.stable
    if q_integral:  # the common 4 V fade at √q_integral = 1/s; the 1 V apart 8 times as slowly
        assert errors[-1] == pytest.approx(np.exp(-3 / 8), rel=0.1)
    else:  # nothing can act within the dead time, which alone costs 4 V for 30 steps
        assert errors[-1] < 1e-3
        assert errors.sum() < 2 * 4 * DEAD


def test_it_needs_a_fit():
    with pytest.raises(pycontrol.InputError, match="needs an experiment"):
        pycontrol.design(GRID, pycontrol.Tuning(kind="identified-lqi"))

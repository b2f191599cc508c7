"""Each compiled law against a plain NumPy statement of it, on random measurements."""

import dataclasses

import numpy as np
import pytest
from networks import chain
from scipy import linalg

import cosim
from cosim.controllers.law_controller import LawController, link_settings
from pycontrol import Design, Dynamics, Objectives, Tuning, design, lift, restored_point

STEP, SAMPLES = 1e-3, 25
BOTH = {"frequency": "restored", "voltage": "shared"}
RATINGS = np.array([10e3, 14e3, 8e3])
GRID = Objectives(**BOTH).with_setpoints(
    chain(3).replace({f"der{k + 1}.rating": rating for k, rating in enumerate(RATINGS)})
)
REST = restored_point(GRID, None, Objectives(**BOTH))
VOD, Q = GRID.indices("vod"), GRID.indices("Q")


def compare(tuning, statement, grid=GRID, rest=REST, **channel):
    """`statement(x, f)` is called with each sample in turn, and returns the setpoints."""
    case = cosim.Case(
        grid,
        cosim.ControllerSettings(**dataclasses.asdict(tuning)),
        cosim.ChannelSettings(**channel),
        cosim.SimulationSettings(step=STEP),
    )
    compiled = LawController(design(grid, tuning, step=STEP), case)
    random, commands = np.random.default_rng(0), np.array(list(case.commands.values()))
    for _ in range(SAMPLES):
        x = rest.x + 1e-3 * grid.state_bases * random.normal(size=len(rest.x))
        x[0] = 0.0
        f = 50 + 0.01 * random.normal(size=len(rest.u) - 3)
        expected = statement(x, f)
        assert abs(expected / grid.setpoints - 1).max() < 0.05, "a limit would act"
        assert compiled.step(0.0, np.append(x, f), commands) == pytest.approx(expected, rel=1e-10)


def errors(x, f, u, k_sharing, k_damping):
    loading, unequal = x[Q] / RATINGS, u[3:] + k_damping * f
    voltage = np.mean(380 - x[VOD]) - 380 * k_sharing * (loading - loading.mean())
    return np.append(voltage, np.mean(50 - f) - (unequal - unequal.mean()))


def test_pi():
    gains = {"kp": 0.2, "ki": 40.0, "ki_frequency": 25.0, "k_sharing": 0.1, "k_damping": 0.5}
    integral = np.zeros(6)

    def statement(x, f):
        u = GRID.setpoints + np.repeat([40, 25], 3) * integral
        u[:3] += 0.2 * errors(x, f, u, 0.1, 0.5)[:3]
        integral[:] += STEP * errors(x, f, u, 0.1, 0.5)
        return u

    compare(Tuning(kind="pi", **BOTH, **gains), statement)


@pytest.mark.parametrize(("delay", "lag", "loss"), [(0.0, 1, 0.0), (2.5e-3, 3, 0.4)])
def test_consensus(delay, lag, loss):
    gains = {"kp": 0.2, "ki": 40.0, "ki_frequency": 25.0, "k_sharing": 0.1}
    gains |= {"k_links": 70.0, "k_links_frequency": 30.0}
    integral, s, sent, heard = np.zeros(6), np.zeros(3), [None] * lag, {}
    draws = [link_settings(cosim.ChannelSettings())["seed"]]

    def statement(x, f):
        for i, j in [(0, 1), (1, 0), (1, 2), (2, 1)]:
            draws.append(draws[-1] * 48271 % (2**31 - 1))
            if draws[-1] >= loss * (2**31 - 1) and sent[-lag] is not None:
                heard[i, j] = sent[-lag][:, j]
        own, gaps = np.array([s, x[Q] / RATINGS, 25 * integral[3:]]), np.zeros((3, 3))
        for (i, _), message in heard.items():
            gaps[:, i] += message - own[:, i]
        estimate = 1 - x[VOD] / 380 + gaps[0]
        voltage = 380 * (estimate + 0.1 * gaps[1])
        u = np.append(380 + 0.2 * voltage + 40 * integral[:3], 50 + own[2])
        integral[:] += STEP * np.append(voltage, 50 - f + 30 / 25 * gaps[2])
        s[:] += STEP * 70 * estimate
        sent.append(np.array([s, own[1], own[2]]))
        return u

    links = [("der1", "der2"), ("der3", "der2")]
    tuning = Tuning(kind="consensus", links=links, **BOTH, **gains)
    compare(tuning, statement, delay=delay, loss=loss)


def test_small_signal_lqi():
    tuning = Tuning(kind="small-signal-lqi", **BOTH)
    found, integral = design(GRID, tuning, step=STEP), np.zeros(6)

    def statement(x, f):
        z = np.append(((x - REST.x) / GRID.state_bases)[1:], integral / GRID.setpoints)
        u = REST.u - GRID.setpoints * (found.gain @ z)
        integral[:] += STEP * errors(x, f, u, found.chosen["k_sharing"], -1.0)
        return u

    compare(tuning, statement)


def test_koopman_feedforward_is_the_lq_gain_of_the_whole_lifted_model():
    grid = chain(3)
    rest, dynamics, base = restored_point(grid), Dynamics(grid), grid.state_bases
    J, B = (matrix.toarray() for matrix in dynamics.jacobians(rest.x, rest.u))
    n = len(base) - 1
    A = np.zeros((2 * n + 3, 2 * n + 3))  # on [x̃; integrals; r], in per unit
    A[:n, :n], A[:n, n + 3 :] = (J * base / base[:, None])[1:, 1:], np.eye(n)
    A[n : n + 3, :n], A[n + 3 :, n + 3 :] = -np.eye(n + 1)[VOD, 1:], -3e3 * np.eye(n)
    B = np.pad((B * 380 / base[:, None])[1:], [(0, n + 3), (0, 0)])
    weights = np.diag([1e-3] * n + [1e5] * 3 + [0.0] * n)
    K = B.T @ linalg.solve_continuous_are(A, B, weights, np.eye(3))
    law = design(grid, Tuning(kind="koopman-feedforward", q=1e-3, q_integral=1e5)).law
    compiled = LawController(Design(law, {}, None), cosim.Case(grid))

    random, integral, shares = np.random.default_rng(0), np.zeros(3), []
    for _ in range(SAMPLES):
        x = rest.x + 0.05 * base * random.normal(size=n + 1) * (np.arange(n + 1) > 0)
        r = dynamics.derivative(x, rest.u) - J @ (x - rest.x)
        z = np.concatenate([((x - rest.x) / base)[1:], integral / 380, (r / base)[1:]])
        found = compiled.step(0.0, x, grid.vset)
        assert found == pytest.approx(rest.u - 380 * K @ z, abs=1e-4)
        shares.append(abs(380 * K[:, n + 3 :] @ z[n + 3 :]).max())
        integral += 1e-4 * (380 - x[VOD])
    assert max(shares) > 0.01, "the remainder would not have been noticed"


def test_koopman_lqi():
    gains = {"ki_frequency": 25.0, "k_sharing": 0.02, "k_damping": 1.0}
    tuning = Tuning(**BOTH, **gains)
    model, integral = lift(Objectives().with_setpoints(GRID)), np.zeros(6)
    K = design(GRID, tuning, step=STEP).gain * model.gain_scale
    z_rest, U_rest = model.g(REST.x), model.F(REST.x) + model.G(REST.x) @ REST.u[:3]

    def statement(x, f):
        U = U_rest - K @ np.append(model.g(x) - z_rest, integral[:3])
        scale = model.input_scale
        voltages = np.linalg.lstsq(model.G(x) / scale[:, None], (U - model.F(x)) / scale)[0]
        u = np.append(voltages, REST.u[3:] + 25 * integral[3:])
        integral[:] += STEP * errors(x, f, u, 0.02, 1.0)
        return u

    compare(tuning, statement)

"""The Gymnasium environment."""

import gc
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import cosim

gymnasium = pytest.importorskip("gymnasium")

SHORT = {"controller.start": 0.0105, "simulation.stop": 0.05, "simulation.step": 1e-3}
RANDOM = {"uncertainty.parameters": 0.1, "uncertainty.start": 0.01, "uncertainty.seed": 5}
RANDOM |= {"channel.delay": 1.5e-3, "channel.loss": 0.2, "channel.noise": 1e-3}
EVENTS = [
    {"time": 0.0204, "set": "load1.r", "value": 15},
    {"time": 0.03, "set": "der2.reference", "value": 385, "ramp": 0.01},
    {"time": 0.025, "set": "der3.vset", "value": 382},
]


def case_with(settings=None):
    return cosim.load_case("three-inverter", SHORT | (settings or {}))


def play(env, policy, seed=0):
    """Return the observations and the rewards of an episode, and its last step."""
    observations, rewards = [env.reset(seed=seed)[0]], []
    while True:
        observation, reward, terminated, truncated, _ = last = env.step(policy())
        observations.append(observation)
        rewards.append(reward)
        if terminated or truncated:
            return np.array(observations), np.array(rewards), last


@pytest.mark.filterwarnings("error", "ignore:.*observation space m..imum value is -?infinity")
@pytest.mark.parametrize("settings", [{}, RANDOM])
def test_gymnasiums_checker_passes(settings):
    from gymnasium.utils.env_checker import check_env

    with cosim.make_env(case_with(settings)) as env:
        check_env(env)


@pytest.mark.parametrize(
    "settings",
    [
        RANDOM | {"event": EVENTS},
        {"simulation.stop": 0.0504, "controller.start": 0},
        {"controller.kind": "pi", "controller.frequency": "restored", "channel.delay": 2e-3},
        {"controller.kind": "pi", "event": [{"time": 0.02, "set": "der3.closed", "value": False}]},
    ],
    ids=["channel and events", "a stop between steps", "frequency", "a breaker"],
)
def test_the_baseline_gives_the_rows_of_a_run_with_the_same_seeds(settings):
    case = case_with(settings)
    seeds = {"uncertainty.seed": case.uncertainty.seed + 3, "channel.seed": 3}
    expected = cosim.run(cosim.load_case(case, seeds))
    with cosim.make_env(case) as env:
        _, rewards, (*_, terminated, truncated, info) = play(env, env.baseline, seed=3)
    assert (terminated, truncated) == (False, True)
    assert info["time"] == pytest.approx(case.simulation.stop)
    assert len(rewards) == (39 if case.controller.start else 51)
    # The run takes one more sample, at its stop.
    assert np.allclose(env.frame()[:-1], expected.frame[:-1], rtol=1e-9, atol=1e-7)
    assert env.metrics()["rms_error"] == pytest.approx(expected.metrics["rms_error"])


def test_observations_are_per_unit_and_delayed_and_actions_span_the_limits():
    with cosim.make_env(case_with({"channel.delay": 2e-3, "controller.limit": 0.01})) as env:
        observations, rewards, _ = play(env, lambda: np.array([7, -1, 0.5], np.float32))
    frame = env.frame()
    assert env.observation_names == env.case.microgrid.state_names
    assert np.allclose(observations * env.observation_bases, frame[[*env.observation_names]][9:-2])
    assert observations[0, env.observation_names.index("der1.vod")] == pytest.approx(1, abs=0.01)
    assert np.allclose(frame[[*env.action_names]][11:], [383.8, 376.2, 381.9])
    errors = abs(frame.filter(regex=r"\.vod$")[12:] - 380)
    assert np.allclose(rewards, (1 / (1 + errors)).mean(axis=1))


def test_the_default_reward_is_full_where_the_cases_objectives_are_met():
    objectives = {"controller.frequency": "restored", "controller.voltage": "shared"}
    case = case_with(objectives | {"controller.kind": "pi", "simulation.stop": 3})
    with cosim.make_env(case) as env:
        rewards = play(env, env.baseline)[1]
    assert rewards[0] < 0.9
    assert rewards[-1] > 0.999


def test_a_seed_replays_bit_for_bit():
    def record(env, seed):
        env.action_space.seed(1)
        first = play(env, lambda: 0.01 * env.action_space.sample(), seed)
        unseeded, info = env.reset()
        return first[0].tobytes(), first[1].tobytes(), unseeded.tobytes(), info["seed"]

    case = case_with(RANDOM | {"event": EVENTS})
    with cosim.make_env(case) as one, cosim.make_env(case) as other:
        different, expected = record(one, 8), record(one, 7)
        assert record(other, 7) == expected
        assert other.reset(seed=expected[3])[0].tobytes() == expected[2]
    assert all(a != b for a, b in zip(different, expected, strict=True))


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_equal_single_ones(mode):
    case = case_with(RANDOM)
    with cosim.make_env(case) as env:
        expected = [play(env, lambda: np.full(3, 0.01), seed)[0] for seed in (4, 5)]
    envs = gymnasium.make_vec(env.spec, 2, mode)
    try:
        first = envs.reset(seed=4)[0]
        steps = [envs.step(np.full((2, 3), 0.01)) for _ in range(41)]
    finally:
        envs.close()
    assert np.array_equal(np.stack([first, *(step[0] for step in steps[:39])], 1), expected)
    assert [k for k, step in enumerate(steps) if step[3].all()] == [38]
    assert steps[40][4]["time"] == pytest.approx(0.012)


def test_divergence_terminates_the_episode():
    case = case_with({"*.kpv": 1e-4, "*.kiv": 1e4, "simulation.stop": 2, "controller.start": 0})
    with cosim.make_env(case, abort_reward=-5) as env:
        observations, rewards, (*_, terminated, truncated, info) = play(env, lambda: [0.1, 0, 0])
        assert (terminated, truncated, rewards[-1]) == (True, False, -5)
        assert "Diverged: " in info["cause"]
        assert np.isfinite(observations).all()
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step([0, 0, 0])
        env.reset()
        assert not env.step([0, 0, 0])[2]


def test_a_reward_gets_true_values_by_name_and_may_end_the_episode():
    def reward(values, action):
        total = values["b2.v"] + values["der2.reference"] - values["der1.vset"] + action[0]
        return total if values["time"] < 0.0195 else None

    with cosim.make_env(case_with({"channel.noise": 0.01}), reward=reward) as env:
        _, rewards, last = play(env, lambda: [0.05, 0, 0])
    assert last[2]
    assert np.allclose(rewards[:-1], env.frame()["b2.v"][12:20] - 3.8 + 0.05)


def test_bad_input_is_named_and_costs_no_episode(monkeypatch):
    with cosim.make_env(case_with(), reward=lambda values, action: 1 / action[0] * np.inf) as env:
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step([0, 0, 0])
        env.reset()
        for action, message in [
            ([0, 0], r"shape \(3,\), not \(2,\)"),
            ([0, np.nan, 0], r"der2\.vset is nan"),
            ("up", "must be numbers"),
            ([1, 0, 0], r"at t = 0\.012 s the reward is Infinity"),
        ]:
            with pytest.raises(cosim.InputError, match=message):
                env.step(action)
    with pytest.raises(cosim.InputError, match="leaves no step"):
        cosim.make_env(case_with({"controller.start": 0.05}))
    monkeypatch.setitem(sys.modules, "gymnasium.envs.registration", None)
    with pytest.raises(cosim.InputError, match=r"microgrid-cosim\[gymnasium\]"):
        cosim.make_env()


def test_resets_leave_no_objects_files_or_libraries(monkeypatch, tmp_path):
    def held(resets):
        for _ in range(resets):
            env.reset()
            env.step([0, 0, 0])
        gc.collect()
        return len(gc.get_objects())

    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir=tmp_path))
    with cosim.make_env(case_with(RANDOM)) as env:
        before, after = held(2), held(5)
        assert after - before < 500  # an episode is made of thousands of objects
        if sys.platform == "linux":
            fmus = f"{tempfile.tempdir}/cosim-fmu-"
            mapped = [m for m in psutil.Process().memory_maps() if m.path.startswith(fmus)]
            assert len(mapped) == 1
    assert not list(Path(tempfile.tempdir).iterdir())


def test_gymnasium_makes_a_copy_with_its_usual_arguments():
    spec = cosim.make_env().spec
    with gymnasium.make(spec, render_mode=None) as env:
        assert env.reset(seed=0)[0].shape == (43,)
    with pytest.warns(UserWarning, match="render"), pytest.raises(cosim.InputError, match="draws"):
        gymnasium.make(spec, render_mode="human")

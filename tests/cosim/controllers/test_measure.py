"""Controllers that get only some of the states."""

import fmpy
import numpy as np
import pytest
from helpers import saved, vod

import cosim
import pycontrol

MODEL_BASED = ["koopman-lqi", "koopman-feedforward", "small-signal-lqi"]
FEW = {"controller.measure": ["*.vod", "*.P", "*.Q"]}
QUICK = {"controller.start": 0.01, "simulation.stop": 1.0, "simulation.step": 1e-3}
NAMES = [f"der{k}.{key}" for k in (1, 2, 3) for key in ("P", "Q", "vod")]
BOTH = {"controller.frequency": "restored", "controller.voltage": "shared", "simulation.stop": 3}


def case_of(*settings, name="three-inverter", **controller):
    merged = {key: value for each in (QUICK, FEW, *settings) for key, value in each.items()}
    return cosim.load_case(name, merged | {f"controller.{k}": v for k, v in controller.items()})


@pytest.mark.parametrize("kind", MODEL_BASED)
def test_the_filter_costs_a_takeover_little(kind):
    few, every = (cosim.run(case_of(kind=kind, **more)) for more in ({}, {"measure": ["*"]}))
    assert abs(vod(few.frame)[-1] - 380).max() < 1e-4
    assert few.metrics["integral_error"] < 1.3 * every.metrics["integral_error"]


@pytest.mark.parametrize("kind", MODEL_BASED)
@pytest.mark.parametrize("measure", [["*.vod", "*.P", "*.Q"], ["*.vod"]])
def test_no_offset_stays_under_a_load_step_and_parameter_errors(kind, measure):
    step = [{"time": 0.3, "set": "load1.r", "value": 12}]
    hard = {"event": step, "uncertainty.parameters": 0.2, "simulation.stop": 2}
    assert (
        abs(vod(cosim.run(case_of(hard, kind=kind, measure=measure)).frame)[-1] - 380).max() < 1e-4
    )


@pytest.mark.parametrize("kind", MODEL_BASED)
def test_noise_leaves_no_offset_and_is_mostly_kept_out(kind):
    errors = vod(cosim.run(case_of({"channel.noise": 1e-3, "simulation.stop": 6}, kind=kind)).frame)
    errors = errors[1000:] - 380
    # The integrator leaves the mean of 5000 samples of noise: 0.38 V / √5000 = 0.005 V.
    assert abs(errors.mean(axis=0)).max() < 0.02
    assert errors.std(axis=0).max() < 0.3 * 0.38


@pytest.mark.parametrize("delay", [2.5e-3, 0.15])
def test_the_check_gives_the_decay_of_a_delayed_run(delay):
    timing = {"channel.delay": delay, "simulation.stop": 1.2 + 40 * delay}
    result = cosim.run(case_of(timing, kind="small-signal-lqi"))
    errors, described = abs(vod(result.frame) - 380).max(axis=1), result.summary["controller"]
    assert described["loop_check_exact"] == (delay < 0.1)
    _, _, earlier, later = (part.max() for part in np.array_split(errors, 4))
    rate = np.log(later / earlier) / (timing["simulation.stop"] / 4)
    assert rate == pytest.approx(described["loop_growth"], rel=0.25)


@pytest.mark.parametrize("kind", ["koopman-feedforward", "consensus"])
def test_frequency_and_sharing_are_met_with_the_frequency_taken_from_the_power(kind):
    result = cosim.run(case_of(BOTH, kind=kind))
    last = result.frame.iloc[-1]
    assert abs(last.filter(like=".frequency") - 50).max() < 1e-3
    assert np.ptp(last.filter(regex=r"der.\.Q")) < 10
    assert any("takes it from P" in warning for warning in result.summary["warnings"])


def test_a_measured_frequency_is_restored_whatever_the_droops_are():
    measure = ["*.vod", "*.P", "*.Q", "*.frequency"]
    case = case_of(BOTH, {"uncertainty.parameters": 0.2}, kind="small-signal-lqi", measure=measure)
    assert abs(cosim.run(case).frame.iloc[-1].filter(like=".frequency") - 50).max() < 1e-4


@pytest.mark.parametrize("more", [["cable.iD", "cable.iQ"], ["*.delta", "*.iD", "*.iQ"]])
def test_an_island_is_restored_on_the_filter(more):
    measure = ["*.vod", "*.P", "*.Q", *more]
    result = cosim.run(cosim.load_case("islanding", {"controller.measure": measure}))
    assert abs(vod(result.frame)[1900] / [20e3, 400] - 1).max() < 1e-6
    assert result.summary["switchings"][-1]["closed"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"measure": ["der1.vod", "*.P"]}, r"voltage needs der2\.vod, der3\.vod, which measure"),
        ({"measure": ["*.vod"], "voltage": "shared"}, r'"shared" needs der1\.Q, der2\.Q'),
        ({"measure": ["*.vod"], "frequency": "restored", "kind": "pi"}, r"needs der1\.frequency"),
        ({"measure": ["*.vd"]}, r'"\*\.vd" is no state or output.*Did you mean "\*\.vod"'),
        ({"measure": []}, "must be a list of names"),
    ],
)
def test_a_measure_that_lacks_something_is_refused_by_name(settings, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(case_of(**settings))


def test_a_users_controller_sees_nothing_else():
    seen = []

    class Looking:
        def step(self, time, x, reference):
            seen.append(x)
            return reference

    case = case_of({"simulation.stop": 0.02})
    cosim.run(case, controller=Looking())
    assert np.array(case.microgrid.state_names)[np.isfinite(seen).any(axis=0)].tolist() == NAMES


def test_a_users_law_for_all_states_is_refused():
    case = case_of()
    with pytest.raises(cosim.InputError, match=r"the law takes .*\*\.iod"):
        cosim.run(case, controller=pycontrol.design(case.microgrid).law)


def test_an_agent_observes_nothing_else():
    pytest.importorskip("gymnasium")
    with cosim.make_env(case_of(measure=["*.vod", "*.P", "*.Q", "b2.v"])) as env:
        observation, _ = env.reset(seed=0)
        assert env.observation_names == (*NAMES, "b2.v")
        assert observation[-1] == pytest.approx(1, abs=0.02)
        for _ in range(300):
            observation, *_ = env.step(env.baseline())
        assert observation[2:9:3] == pytest.approx(1, abs=1e-5)


def test_the_exported_controller_takes_only_what_is_measured():
    case = case_of({"simulation.stop": 0.2})
    file = saved(cosim.export(case).files["controller.fmu"], "controller.fmu")
    variables = fmpy.read_model_description(file).modelVariables
    inputs = [variable.name for variable in variables if variable.causality == "input"]
    assert inputs == [name.replace(".", "_") for name in NAMES]
    assert (
        abs(vod(cosim.run(case, controller=file).frame) - vod(cosim.run(case).frame)).max() < 1e-6
    )
    with pytest.raises(
        cosim.InputError, match=r"it takes der1\.P, which controller\.measure lacks"
    ):
        cosim.run(case_of(measure=["*.vod"]), controller=file)

"""A controller that is an FMU. Every instance here enforces FMI's call order."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import saved, summary_in, vod, with_description
from strict import Strict

import cosim
from cosim.fmi import loading
from fmu_build import Fmu

SHORT = {"controller.start": 0.0105, "simulation.stop": 0.1, "simulation.step": 5e-4}
CHANNEL = {"channel.delay": 7e-4, "channel.loss": 0.2, "channel.noise": 1e-3}
RAISE = {"time": 0.05, "set": "der2.reference", "value": 385}
RAMP = {"time": 0.03, "set": "der1.reference", "value": 377, "ramp": 0.04}
NAMES = {"*.vod": "v_*", "*.reference": "r_*", "*.vset": "u_*"}


def per_source(text):
    return "\n".join(text.replace("#", name) for name in ("der1", "der2", "der3"))


INTEGRAL = f"""model M
parameter Real ki = 80;
parameter Real scale = 1;
parameter Real fails = 1e9;
{per_source('input Real v_#(unit="V"); input Real r_#; output Real u_#;')}
{per_source("Real z_#(start=0, fixed=true);")}
equation
{per_source("der(z_#) = ki*(r_# - v_#); u_# = scale*(380 + z_#) + 0*sqrt(fails - time);")}
end M;"""

# It has no state and no reference, and takes outputs of the plant.
STATIC = f"""model M
input Real b2_v; input Real der1_frequency;
output Real f;
{per_source("output Real #_vset;")}
equation
f = 50 + 0.1*(50 - der1_frequency);
{per_source("#_vset = 381 + 0.1*(380 - b2_v) + time;")}
end M;"""


@pytest.fixture(autouse=True)
def strict(monkeypatch):
    monkeypatch.setitem(loading.IMPORTERS, "fmpy", Strict)


def built(text, fmi=2):
    Path("M.mo").write_text(text)
    return cosim.build_model("M.mo", "M", fmi=fmi)


def case_with(settings=None, names=None, **parameters):
    tables = {f"controller_fmu.{ours}": theirs for ours, theirs in (names or {}).items()}
    tables |= {f"controller_parameters.{name}": value for name, value in parameters.items()}
    return cosim.load_case("three-inverter", SHORT | (settings or {}) | tables)


def exported(case, fmi=2):
    files = cosim.export(case, fmi=fmi).files
    return [Fmu(files[name], name) for name in ("plant.fmu", "controller.fmu")]


def edited(fmu, *changes):
    def change(text):
        for old, new in changes:
            text, count = re.subn(old, new, text, flags=re.S)
            assert count, old
        return text

    return Fmu(with_description(fmu.content, change), "edited.fmu")


def gap(result, expected):
    columns = expected.frame.filter(regex=r"\.(vod|v|vset|fset)$").columns
    return abs(result.frame[columns] - expected.frame[columns]).to_numpy().max()


def warnings_of(result):
    return "\n".join(result.summary["warnings"])


class Integral:
    """The Modelica controller's exact answer at the end of a step with held inputs."""

    def __init__(self, case):
        self.vod, self.u = case.microgrid.indices("vod"), case.microgrid.vset
        self.gain = 80 * case.simulation.step

    def step(self, time, x, reference):
        self.u += self.gain * (reference - x[self.vod])
        return self.u


@pytest.mark.parametrize(
    "settings",
    [
        {},
        CHANNEL | {"event": [RAISE, RAMP, {"time": 0.0042, "set": "der3.vset", "value": 382}]},
        {"controller.kind": "pi", "controller.frequency": "restored", "controller.limit": 0.001},
    ],
    ids=["plain", "channel and events", "frequency"],
)
def test_the_exported_fmus_give_the_built_in_runs_rows(settings):
    case = case_with(settings)
    plant, controller = exported(case)
    expected = cosim.run(case)
    assert np.ptp(expected.frame["der2.vset"]) > 0.3
    assert gap(cosim.run(case, fmu=plant, controller=controller), expected) < 1e-6


def test_so_do_those_of_fmi_3():
    case = case_with(CHANNEL | {"event": [RAISE, RAMP]})
    plant, controller = exported(case, fmi=3)
    result = cosim.run(case, fmu=plant, controller=controller)
    assert result.summary["fmi_version"] == "3.0"
    assert gap(result, cosim.run(case)) < 1e-6


def test_the_round_trip_holds_for_a_supervised_law():
    events = [{"time": t, "set": "der3.closed", "value": t > 0.1} for t in (0.03, 0.12)]
    case = case_with({"controller.kind": "pi", "simulation.stop": 0.5, "event": events})
    plant, controller = exported(case)
    expected = cosim.run(case)
    assert len(expected.summary["switchings"]) == 2
    assert gap(cosim.run(case, fmu=plant, controller=controller), expected) < 1e-6


def test_consensus_loses_its_messages_as_the_built_in_does_or_says_why_not():
    failure = {"time": 0.05, "set": "der1-der2.link", "value": False}
    settings = {"controller.kind": "consensus", "controller.voltage": "shared"}
    case = case_with(settings | {"channel.loss": 0.3, "event": [failure]})
    _, controller = exported(case)
    assert gap(cosim.run(case, controller=controller), cosim.run(case)) < 1e-6
    delayed = cosim.run(cosim.load_case(case, {"channel.delay": 2e-3}), controller=controller)
    assert "act on its measurements instead" in warnings_of(delayed)


def test_the_case_sets_the_takeover_the_references_and_the_limit():
    _, controller = exported(case_with({"controller.kind": "pi"}))
    changes = {"controller.start": 0.00425, "controller.reference": 384, "controller.limit": 0.005}
    case = case_with({"controller.kind": "pi", "simulation.stop": 0.2} | changes)
    expected = cosim.run(case)
    assert expected.metrics["time_at_limits"] > 0
    assert gap(cosim.run(case, controller=controller), expected) < 1e-6


def simulink_like(case):
    """A fixed step, no clock parameters, vector ports, and outputs that change only in a step."""
    return edited(
        exported(cosim.load_case(case, {"controller.start": 0}))[1],
        ('canHandleVariableCommunicationStepSize="true"', ""),
        ('name="sample_time"', 'name="Parameters.Ts"'),
        ('name="takeover_time"', 'name="Parameters.T0"'),
        (r'name="der(\d)_vset"', r'name="Out[\1]"'),
    )


def test_a_fixed_step_is_kept_and_its_answers_are_held():
    coarse = case_with(
        {"controller.kind": "pi", "controller.start": 0.011, "simulation.step": 1e-3}
    )
    names = {f"controller_fmu.der{k}.vset": f"Out[{k}]" for k in (1, 2, 3)}
    controller = simulink_like(coarse)
    fine = cosim.load_case(coarse, names | {"simulation.step": 2.5e-4})
    result = cosim.run(fine, controller=controller)
    assert gap(result, cosim.run(coarse)) < 1e-4  # the plant's solver takes other steps
    assert "samples" not in warnings_of(result)

    slow = cosim.run(cosim.load_case(fine, {"simulation.step": 3e-3}), controller=controller)
    assert "It sees each 3 times" in warnings_of(slow)
    with pytest.raises(cosim.InputError, match=r"Set simulation\.step = 0\.001"):
        cosim.run(cosim.load_case(fine, {"simulation.step": 4e-4}), controller=controller)


@pytest.mark.parametrize("interface", ["cs", "me", "me of FMI 3"])
def test_a_modelica_controller_equals_its_twin_in_python(interface):
    controller = built(INTEGRAL, fmi=3 if interface.endswith("3") else 2)
    if interface != "cs":
        controller = edited(
            controller, (r"<CoSimulation[^>]*/>|<CoSimulation.*</CoSimulation>", "")
        )
    case = case_with(CHANNEL | {"event": [RAISE], "controller.limit": 0.01}, NAMES)
    expected = cosim.run(case, controller=Integral)
    assert expected.metrics["time_at_limits"] > 0
    assert gap(cosim.run(case, controller=controller), expected) < 1e-5


def test_one_that_sees_no_breaker_rests_as_a_python_controller_does():
    events = [{"time": t, "set": "der3.closed", "value": t > 0.1} for t in (0.03, 0.12)]
    case = case_with({"simulation.stop": 0.5, "event": events}, NAMES)
    result = cosim.run(case, controller=built(INTEGRAL))
    assert gap(result, cosim.run(case, controller=Integral)) < 1e-5


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_outputs_pass_the_channel_and_the_clock_starts_at_the_takeover(interface):
    controller = built(STATIC)
    if interface == "me":
        controller = edited(controller, (r"<CoSimulation.*</CoSimulation>", ""))
    settings = {"controller.frequency": "restored", "channel.delay": 2e-3, "controller.start": 0.01}
    case = case_with(settings | {"event": [RAISE]}, {"*.fset": "f"})
    result = cosim.run(case, controller=controller)
    now, seen = result.frame[10:], result.frame.shift(2)[10:]
    clock = now["time"] - 0.01 + 5e-4  # at the end of its step
    assert np.allclose(now["der3.vset"], 381 + 0.1 * (380 - seen["b2.v"]) + clock, 0, 1e-9)
    assert np.allclose(now["der2.fset"], 50 + 0.1 * (50 - seen["der1.frequency"]), 0, 1e-9)
    assert (result.frame["der3.vset"][:10] == 380).all()
    assert "it takes no der2.reference" in warnings_of(result)


def test_a_bus_voltage_has_the_channels_noise():
    case = case_with({"channel.noise": 0.01, "controller.start": 0, "simulation.stop": 0.5})
    frame = cosim.run(case, controller=built(STATIC)).frame
    seen = 380 - 10 * (frame["der1.vset"] - 381 - frame["time"] - 5e-4)
    assert np.std(seen - frame["b2.v"]) == pytest.approx(3.8, rel=0.1)


@pytest.mark.parametrize(
    ("names", "parameters", "message"),
    [
        ({}, {}, r'no Real variable "der1_vset" for der1\.vset'),
        (NAMES | {"der2.vset": "u_dr2"}, {}, "Near matches: u_der2"),
        (
            NAMES | {"*.vod": "V_*"},
            {},
            r'nothing feeds its input "v_der1"\. Near matches: .*V_der1',
        ),
        (NAMES | {"der1.P": "v_der2"}, {}, r'"v_der2" would get both'),
        (NAMES | {"der1.P": "z_der1"}, {}, r'"z_der1" is not an input, for der1\.P'),
        (NAMES | {"der1.vset": "z_der1"}, {}, r'"z_der1" is not an output'),
        (NAMES | {"der2.reference": "ki"}, {"r_der2": 380}, "nor a tunable parameter"),
        (NAMES | {"*.fset": "u_*"}, {}, 'Give the case controller.frequency = "restored"'),
        (NAMES, {"kii": 1}, "Near matches: ki"),
        (NAMES, {"r_der1": 1}, r"gets the case's der1\.reference"),
        (NAMES | {"der1.vodd": "x"}, {}, r'not one of our names\. Did you mean "der1\.vod"'),
        (NAMES, {"ki": "fast"}, "controller_parameters: ki"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(names, parameters, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(case_with({"event": [RAISE]}, names, **parameters), controller=built(INTEGRAL))


def test_parameters_keep_their_letter_case_and_are_not_dropped_unsaid():
    case = cosim.load_case(case_with(kp=1), {"controller_parameters.Kp": 2})
    assert case.controller_parameters == {"kp": 1, "Kp": 2}
    assert "[controller_parameters] has no effect" in warnings_of(cosim.run(case))


def test_other_units_and_per_unit_answers_are_pointed_out():
    controller = edited(built(INTEGRAL), ('"V"', '"kV"'))
    result = cosim.run(case_with({}, NAMES, scale=1 / 380), controller=controller)
    assert '"v_der1" is in "kV", but der1.vod is in V' in warnings_of(result)
    assert "not per unit, nor a correction" in warnings_of(result)


def test_a_failure_has_its_time_and_leaves_rows_but_no_files(monkeypatch, tmp_path):
    controller = built(INTEGRAL.replace("0*sqrt", "1e-30*sqrt"))
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir=tmp_path))
    with pytest.raises(cosim.SimulationError, match=r"at t = 0\.0305 s the controller") as caught:
        cosim.run(case_with({}, NAMES, fails=0.0202), controller=controller)
    assert caught.value.result.summary["status"] == "failed"
    assert len(caught.value.result.frame) == 31
    assert not list(Path(tempfile.tempdir).iterdir())


def test_the_command_line_runs_it_and_saves_its_tables(cli):
    settings = SHORT | {f"controller_fmu.{k}": v for k, v in NAMES.items()}
    options = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    file = saved(built(INTEGRAL), "Mine.FMU")
    cli("run", "--controller", file, *options, "--set", "controller_parameters.ki=40")
    assert summary_in("results")["controller"]["kind"] == "Mine.FMU"
    result = cosim.load_result("results")
    assert (vod(cosim.run(result.case, controller=Path(file)).frame) == vod(result.frame)).all()
    assert "cannot be read" in cli("run", "--controller", "absent.fmu", status=2)
    assert "is an FMU already" in cli("export", "--controller", file, *options, status=2)


def test_a_sweep_varies_its_parameters_and_notices_a_new_file():
    case, file = case_with({}, NAMES), saved(built(INTEGRAL), "mine.fmu")
    options = {"controller": file, "workers": 1, "journal": "journal"}
    errors = cosim.sweep(case, {"controller_parameters.ki": [8, 80]}, **options).frame[
        "final_error"
    ]
    twin = cosim.run(case, controller=Integral).metrics["final_error"]
    assert errors[0] > errors[1] == pytest.approx(twin, abs=1e-6)
    saved(edited(built(INTEGRAL), ('"V"', '"v"')), file)
    assert not cosim.sweep(case, {"controller_parameters.ki": [8]}, **options).summary["resumed"]

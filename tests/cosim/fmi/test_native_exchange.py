"""Our solver for model exchange, against exact solutions."""

import contextlib
import math
import re
import subprocess
from pathlib import Path

import pytest
from helpers import ROOT, vod, with_description
from modelica_runs import build, simulate

import cosim
from cosim.errors import FmuError
from cosim.fmi import loading, native_exchange
from cosim.fmi.archive import Archive
from cosim.fmi.interface import read_once, write_once
from cosim.fmi.jacobian_plan import plan_jacobian
from fmu_build import BuildError, Fmu
from fmu_build.packaging.package import RUNTIME
from fmu_build.packaging.toolchain import find_c_compiler


class Running:
    def __init__(self, archive, instance):
        self.description, self.instance, self.time = archive.description, instance, 0.0
        self.references = {v.name: v.valueReference for v in self.description.modelVariables}

    def step(self, span, **inputs):
        write_once(self.instance, {self.references[name]: x for name, x in inputs.items()})
        self.instance.step(self.time, span)
        self.time += span
        return read_once(
            self.instance, [u.variable.valueReference for u in self.description.outputs]
        )

    def plan(self):
        return plan_jacobian(self.instance._model, self.description)


@contextlib.contextmanager
def running(content):
    with (
        contextlib.closing(Archive(Fmu(content, "test.fmu"), "me")) as archive,
        contextlib.closing(loading.instantiate(archive)) as instance,
    ):
        assert isinstance(instance, native_exchange.NativeExchange)
        instance.initialize({}, {}, 1e-6)
        yield Running(archive, instance)


def without_derivatives(text):
    return text.replace('providesDirectionalDerivative="true"', "")


def with_dependencies(replacement):
    pattern = r' dependencies="[^"]*"( dependenciesKind="[^"]*")?'
    return lambda text: re.sub(pattern, replacement, without_derivatives(text))


@pytest.fixture(scope="module")
def short():
    case = cosim.load_case("three-inverter", {"controller.start": 0, "simulation.stop": 0.05})
    exact = cosim.run(cosim.load_case(case, {"simulation.tolerance": 1e-11}))
    return case, vod(exact.frame)


@pytest.mark.parametrize(
    ("change", "is_direct", "is_coloured"),
    [
        (str, True, True),
        (without_derivatives, False, True),
        (with_dependencies(""), False, False),
        (with_dependencies(' dependencies=""'), False, True),
    ],
    ids=["derivatives", "dependencies", "neither", "dependencies that are false"],
)
def test_the_closed_loop_is_exact_whatever_the_fmu_offers(short, change, is_direct, is_coloured):
    case, exact = short
    content = with_description(cosim.build_plant().content, change)
    result = cosim.run(case, fmu=Fmu(content, "plant.fmu"), interface="me")
    assert abs(vod(result.frame) - exact).max() < 1e-5
    with running(content) as model:
        plan = model.plan()
    assert bool(plan.derivatives) == is_direct
    assert len(plan.colours) < 22 if is_coloured else len(plan.colours) == 43


def test_directional_derivatives_that_are_wrong_are_not_used(monkeypatch):
    with running(cosim.build_plant().content) as model:
        right = model.instance._model.directional_derivative
        monkeypatch.setattr(
            model.instance._model, "directional_derivative", lambda *a: 2 * right(*a)
        )
        assert not model.plan().derivatives


@pytest.mark.parametrize("count", [1, 7, 100])
def test_time_events_and_short_pulses_are_met_at_any_step(count):
    text = """Real x(start=0, fixed=true); output Real timed(start=0, fixed=true);
      output Real pulse(start=0, fixed=true);
    equation der(x) = 2*time; der(timed) = if time >= 0.3 and time < 0.3001 then 1e4 else 0;
      der(pulse) = if (x - 0.25)*(0.2501 - x) > 0 then 1e4 else 0;"""
    with running(build(text)) as model:
        rows = [model.step(1 / count) for _ in range(count)]
    assert rows[-1] == pytest.approx([1, 1e4 * (math.sqrt(0.2501) - 0.5)], abs=1e-5)


def test_an_input_acts_at_once_also_on_the_stiffness():
    text = """input Real u; output Real x(start=0, fixed=true);
      equation der(x) = 1 - 1e13*u*x;"""
    with running(with_description(build(text), without_derivatives)) as model:
        rows = [model.step(0.1, u=u)[0] for u in (1, 1, 1, 0, 0, 1)]
    assert rows == pytest.approx([0, 0, 0, 0.1, 0.2, 0], abs=1e-9)


def test_a_model_without_states_runs():
    with running(
        build("input Real u; output Real y = u + (if time > 0.5 then 1 else 0);")
    ) as model:
        assert [model.step(0.4, u=u)[0] for u in (2, 3)] == [2, 4]


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("der(x) = 100*x;", r"Diverged at t = 0\.34\d* s: x has reached"),
        ("der(x) = sqrt(0.5 - time);", r"t = 0\.(5|49999)\d* s.* not finite"),
        ('der(x) = -2; assert(x > 0, "empty");', "empty"),
        (
            'der(x) = 1; when time >= 0.25 then terminate("done"); end when;',
            r"ended the run at t = 0\.25",
        ),
    ],
)
def test_a_failure_names_its_time_or_its_cause(equations, message):
    content = build(f"output Real x(start=1, fixed=true); equation {equations}")
    with running(content) as model, pytest.raises(FmuError, match=message):
        model.step(1.0)


def test_without_a_c_compiler_cvode_serves_with_a_note(short, monkeypatch, caplog):
    def no_compiler():
        raise BuildError("no C compiler was found, in this test.")

    monkeypatch.setattr(native_exchange, "_library", no_compiler)
    case, exact = short
    assert abs(vod(cosim.run(case, interface="me").frame) - exact).max() < 1e-3
    assert "runs under CVODE" in caplog.text


def test_the_sources_compile_without_warnings():
    Path("prefix.h").write_text("")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-I.", f"-I{RUNTIME}", "-c"]
    files = list((ROOT / "cosim/fmi").glob("exchange*.c"))
    done = subprocess.run([*find_c_compiler(), *flags, *files], capture_output=True, text=True)
    assert (len(files), done.stderr) == (3, "")


def test_a_message_still_arrives_after_fmpy_has_run_with_its_own_logger():
    content = build('output Real x(start=1); equation der(x) = -2; assert(x > -2, "empty");')
    for _ in range(2):
        with running(content) as model, pytest.raises(FmuError, match="empty"):
            model.step(2.0)
        simulate(content, "cs")

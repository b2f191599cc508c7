"""Runs through OpenModelica, PyFMI and OMSimulator, against the embedded compiler under FMPy."""

import contextlib
import ctypes
import subprocess
import sys
from pathlib import Path

import fmpy
import pandas as pd
import pytest
from every_kind import every_kind
from helpers import ROOT, build_text, needs, saved, summary_in, vod, without

import cosim
from cosim.casefile.bundled import bundled_cases
from cosim.fmi.archive import Archive
from cosim.fmi.interface import read_once
from cosim.fmi.loading import instantiate
from cosim.fmi.quirks import exporter_quirks
from cosim.plant.building import plant_source
from fmu_build import Fmu, openmodelica
from pycontrol import Fault, Grid, Inverter, Line, Load, Microgrid
from pycontrol.components import KINDS

pytestmark = needs("omc")

SITE = ROOT / "examples/current_limit"
SHORT = {"controller.start": 0, "simulation.stop": 0.01}


@pytest.fixture(autouse=True)
def with_no_option(monkeypatch):
    monkeypatch.delenv("COSIM_COMPILER")
    assert openmodelica.find_omc()


def short_circuit(voltage):
    if voltage == 400:
        parts = [
            Inverter("a", "n1", 30e3, current_limit=1.5),
            Inverter("b", "n2", 30e3, current_limit=1.5),
            Line("line", "n1", "n2", 0.2, 0.1),
            Load("shop", "n1", p=20e3, q=4e3),
            Fault("arc", "n2", 0.5, 0.01, 0.05),
        ]
    else:
        parts = [
            Inverter("a", "yard", 2e6, current_limit=1.5),
            Grid("mains", "gate", 100e6),
            Line("tie", "gate", "yard", 1.0, 1.4),
            Load("shop", "yard", p=1e6, q=0.2e6),
            Fault("arc", "gate", 2.0, 0.01, 0.05),
        ]
    settings = {"controller.kind": "droop", "simulation.stop": 0.3, "simulation.step": 1e-3}
    return cosim.load_case(cosim.Case(Microgrid(voltage=voltage, others=parts)), settings)


def difference(result, reference):
    """The largest difference of any state, in per unit."""
    grid = reference.case.microgrid
    states = list(grid.state_names)
    assert len(result.frame) == len(reference.frame)
    gaps = (result.frame[states] - reference.frame[states]).to_numpy()
    return (abs(gaps) / grid.state_bases).max()


@pytest.mark.parametrize("name", [*bundled_cases(), "every kind"])
class TestEachCase:
    @pytest.fixture
    def case(self, name):
        if name == "village":  # its 40 s would take PyFMI minutes
            brief = {"diesel.closed": True, "event1.time": 1.2, "event2.time": 1.5}
            return cosim.load_case(name, brief | {"simulation.stop": 2.5})
        return every_kind() if name == "every kind" else cosim.load_case(name)

    @pytest.mark.parametrize("importer", ["fmpy", pytest.param("pyfmi", marks=needs("pyfmi"))])
    def test_it_runs_as_with_the_embedded_compiler(self, name, case, importer, caplog):
        theirs, ours = cosim.run(case, importer=importer), cosim.run(case, compiler="embedded")
        assert theirs.summary["compiler"].startswith("OpenModelica")
        assert theirs.summary["interface"] == "me"
        # In a motor's start, a voltage regulator amplifies both solvers' errors.
        assert difference(theirs, ours) < (5e-4 if name == "village" else 1e-5)
        assert theirs.summary["warnings"] == ours.summary["warnings"]
        assert "OpenModelica says" not in caplog.text

    def test_it_passes_the_crosscheck(self, case):
        summary = cosim.crosscheck(case).summary
        assert summary["passed"], summary["verdict"]
        assert summary["derivative_error"] < 1e-4
        assert summary["warnings"] == []


def test_that_case_has_every_kind_of_component():
    assert {type(part) for part in every_kind().microgrid.components} == set(KINDS)


@pytest.mark.parametrize("interface", ["me", "cs"])
@pytest.mark.parametrize(
    ("make", "name", "time", "volts"),
    [
        (lambda: cosim.load_case("islanding"), "bess.vod", 0.501, 15343),
        (lambda: short_circuit(20e3), "a.vod", 0.011, 15891),
        (lambda: short_circuit(400), None, None, None),
        (every_kind, None, None, None),
    ],
    ids=["islanding", "20 kV", "400 V", "every kind"],
)
def test_a_short_circuit_is_right_in_both_interfaces(make, name, time, volts, interface, capfd):
    theirs, ours = cosim.run(make(), interface=interface), cosim.run(make(), compiler="embedded")
    # A synchroniser may find its instant a step apart, so the rows count until the fault is over.
    (fault,) = ours.case.microgrid.of(Fault)
    rows = ours.frame["time"] < fault.time + fault.duration + 0.3
    gaps = vod(theirs.frame[rows]) - vod(ours.frame[rows])
    assert abs(gaps / ours.case.microgrid.vset).max() < 2.5e-4
    if name:
        assert theirs.frame.set_index("time")[name][time] == pytest.approx(volts, abs=2)
    assert theirs.summary["warnings"] == ours.summary["warnings"]
    ctypes.CDLL(None).fflush(None)
    assert "LOG_SOLVER" not in capfd.readouterr().out


class TestAnFmuWithTheSolverAsOpenModelicaShipsIt:
    @pytest.fixture
    def fmu(self, monkeypatch, tmp_path):
        (tmp_path / "nothing.cmake").touch()
        monkeypatch.setattr(openmodelica, "SOLVER_CORRECTION", tmp_path / "nothing.cmake")
        return cosim.build_plant(short_circuit(20e3))

    def test_it_is_right_by_default_and_warned_of_in_cosimulation(self, fmu):
        case = short_circuit(20e3)
        ours, right = cosim.run(case, compiler="embedded"), cosim.run(case, fmu=fmu)
        assert difference(right, ours) < 1e-5
        assert right.summary["warnings"] == ours.summary["warnings"]
        for study in (cosim.run(case, fmu=fmu, interface="cs"), cosim.export(case, fmu=fmu)):
            assert "wrong by the whole voltage" in " ".join(study.summary["warnings"])

    def test_the_crosscheck_blames_the_solver(self, fmu):
        summary = cosim.crosscheck(short_circuit(20e3), fmu=fmu, interface="cs").summary
        assert not summary["passed"]
        assert "Most likely at fault: the solver inside the FMU" in summary["verdict"]
        assert summary["fault"]["components"] == []

    def test_one_without_cvode_is_warned_of(self, fmu):
        euler = Fmu(without(fmu.content, "resources/Plant_flags.json"), "euler.fmu")
        with contextlib.closing(Archive(euler, "cs")) as archive:
            assert "single Euler step" in str(next(exporter_quirks(archive, 1e-6, has_fault=False)))


@pytest.mark.parametrize(("interface", "area"), [("cs", 0), (None, 1)])
def test_a_pulse_within_a_step_is_exact_or_warned_of(interface, area):
    text = """model M output Real y(start=0, fixed=true);
        equation der(y) = if time >= 0.303 and time < 0.305 then 500 else 0; end M;"""
    with (
        contextlib.closing(Archive(build_text(text, "auto"), interface)) as archive,
        contextlib.closing(instantiate(archive)) as instance,
    ):
        instance.initialize({}, {}, 1e-6)
        for k in range(40):
            instance.step(0.01 * k, 0.01)
        (output,) = archive.description.outputs
        found = read_once(instance, [output.variable.valueReference])[0]
        warnings = "".join(map(str, exporter_quirks(archive, 1e-6, has_fault=False)))
    assert found == pytest.approx(area, abs=1e-3)
    assert ("a pulse within a step is lost" in warnings) == (interface == "cs")


def test_the_manuals_site_runs_with_no_warning_but_for_what_it_ignores():
    fmu = cosim.build_model(SITE / "Site.mo", "Site.Plant")
    case = cosim.load_case(SITE / "site.toml", SHORT)
    assert cosim.run(case, fmu=fmu).summary["warnings"] == []
    tighter = cosim.load_case(case, {"simulation.tolerance": 1e-8, "line1.r": 0.3})
    warnings = "\n".join(cosim.run(tighter, fmu=fmu, interface="cs").summary["warnings"])
    assert "simulation.tolerance = 1e-08 does not reach the FMU" in warnings
    assert "line1.r is 0.35 in the FMU and 0.3 in the case" in warnings


def test_the_cases_tolerance_reaches_the_build():
    case = cosim.load_case("three-inverter", SHORT | {"simulation.tolerance": 1e-7})
    built = fmpy.read_model_description(saved(plant_source(case).fmu), validate=False)
    assert float(built.defaultExperiment.tolerance) == pytest.approx(1e-7)
    assert cosim.run(case, interface="cs").summary["warnings"] == []


def test_a_sampled_controller_with_discrete_states_restores_the_voltages():
    ports = "input Real der#_vod(start=380); output Real der#_vset(start=380, fixed=true);"
    law = "der#_vset = pre(der#_vset) + 0.03*(380 - der#_vod);"
    ports, law = ("".join(line.replace("#", k) for k in "123") for line in (ports, law))
    text = f"model M {ports} equation when sample(0, 1e-3) then {law} end when; end M;"
    case = cosim.load_case("three-inverter", {"simulation.step": 1e-3, "simulation.stop": 4})
    result = cosim.run(case, controller=build_text(text, "auto"), compiler="embedded")
    assert result.summary["verdict"].startswith("Restored")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--interface", "me"], "crashed at t = 0.05 s"),
        (["--interface", "cs"], "crashed at t = 0.05 s"),
        (["--importer", "fmpy-cvode"], "crashed at t = 0."),  # CVODE tries times far ahead
        pytest.param(["--importer", "pyfmi"], "An FMU has probably crashed", marks=needs("pyfmi")),
    ],
)
def test_a_crash_in_external_code_is_never_silent(options, message, tmp_path_factory):
    text = """model M input Real a_vset(start=400); output Real a_vod(start=400, fixed=true);
      function frail input Real t; output Real y; external "C" annotation (Include=
        "double frail(double t) { return t > 0.0505 ? *(volatile double *)8 : 0; }"); end frail;
      equation der(a_vod) = a_vset - a_vod + frail(time); end M;"""
    fmu = tmp_path_factory.getbasetemp() / "frail.fmu"  # with external code, no build is cached
    if not fmu.exists():
        saved(build_text(text, "auto"), fmu)
    Path("case.toml").write_text(
        'inverter = [{ name = "a", vset = 400 }]\ncontroller = { kind = "droop" }\n'
        "simulation = { step = 1e-3 }"
    )
    command = [sys.executable, "-m", "cosim", "run", "case.toml", "--fmu", fmu, *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert message in done.stderr
    if "pyfmi" not in options:
        assert (done.returncode, summary_in("results")["status"]) == (1, "crashed")


@needs("OMSimulator")
@pytest.mark.parametrize("compiler", ["embedded", "openmodelica"])
def test_omsimulator_runs_the_exported_system(compiler, cli):
    cli("export", "--compiler", compiler, "-o", ".")
    subprocess.run(["OMSimulator", "--resultFile=rows.csv", "system.ssp"], check=True)
    rows = pd.read_csv("rows.csv", skipinitialspace=True).set_index("time")
    voltages = rows.filter(regex=r"plant\.der\d_vod$")
    before = voltages[voltages.index < 1].iloc[-1]
    assert list(before) == pytest.approx([379.974, 380.689, 379.231], abs=2e-3)
    assert list(voltages.iloc[-1]) == pytest.approx([380, 380, 380], abs=0.01)

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy.ssp.ssd
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from helpers import ROOT, members, saved, slave, without
from lxml import etree

import cosim
from cosim.casefile.names import port
from cosim.controllers.preparation import prepare


@pytest.fixture(scope="module", params=[2, 3], ids=["fmi2", "fmi3"])
def fmi(request):
    return request.param


@pytest.fixture(scope="module")
def files(fmi):
    return cosim.export("three-inverter", fmi=fmi).files


def test_the_fmus_and_the_archive_validate(files, fmi):
    for name in ("plant.fmu", "controller.fmu"):
        assert validate_fmu(saved(files[name], name)) == []
        assert fmpy.read_model_description(name).fmiVersion == f"{fmi}.0"
    schema = Path(fmpy.ssp.ssd.__file__).parent / "schema" / "SystemStructureDescription.xsd"
    text = members(files["system.ssp"])["SystemStructure.ssd"]
    if fmi == 3:  # FMPy has the schema of SSP 1.0, from which ours differs in these two names
        assert (text.count(b'version="2.0"'), text.count(b"ssc:Float64")) == (1, 2 * (43 + 3))
        text = text.replace(b'version="2.0"', b'version="1.0"').replace(b":Float64", b":Real")
    description = etree.parse(io.BytesIO(text))
    etree.XMLSchema(file=str(schema)).assertValid(description)
    assert len(description.findall(".//{*}Connection")) == 43 + 3


def test_the_controller_runs_under_fmpy_with_no_options(files):
    rows = fmpy.simulate_fmu(saved(files["controller.fmu"]))
    assert rows["time"][-1] == 2
    assert (rows["der2_vset"] == 380).sum() == (rows["time"] <= 1).sum()


def test_the_users_plant_is_passed_on_and_what_it_lacks_is_said(cli):
    content = without(cosim.build_plant().content, "binaries", "sources")
    options = ["--fmi", "3", "--platform", fmpy.platform_tuple]
    printed = cli("export", "--fmu", saved(content, "mine.fmu"), *options)
    assert "mine.fmu follows FMI 2.0" in printed
    assert "Only the controller has." in printed
    assert Path("results/plant.fmu").read_bytes() == content


def test_libcosim_restores_the_voltages_without_our_code(cli):
    pytest.importorskip("libcosimpy")
    cli("export")
    zipfile.ZipFile("results/system.ssp").extractall("system")
    script = ROOT / "tests/support/run_libcosim.py"
    subprocess.run([sys.executable, "-I", script, "system"], check=True)
    before, after = json.loads(Path("voltages.json").read_text())
    assert before == pytest.approx([379.974, 380.689, 379.231], abs=1e-3)
    assert after == pytest.approx([380, 380, 380], abs=0.01)


def test_the_controller_fmu_equals_the_python_controller(files):
    case = cosim.load_case("three-inverter", {"controller.start": 0, "uncertainty.start": 0.3})
    names = case.microgrid.state_names
    rows = cosim.run(case).frame[list(names)].to_numpy()[:300]
    prepared = prepare(case)
    compiled, interpreted, memory = (
        prepared.start(),
        prepared.design.law.evaluator(1e-4),
        np.zeros(3),
    )
    with slave(files["controller.fmu"]) as controller:
        controller.start({"takeover_time": 0.0})
        for x in rows:
            controller.set(dict(zip(map(port, names), x, strict=True)))
            found = controller.step(1e-4)
            expected, memory = interpreted([*x, 380, 380, 380, 0.2], memory)
            assert abs(found - expected).max() < 1e-9
            assert abs(found - compiled.step(0.0, x, case.reference)).max() < 1e-9


def test_the_controller_keeps_its_own_clock(files):
    with slave(files["controller.fmu"]) as controller:
        controller.start({"takeover_time": 0.01, "sample_time": 0.004})
        rows = np.array([controller.step(1e-3)[0] for _ in range(21)])
    assert list(np.flatnonzero(np.diff(rows, prepend=380.0))) == [12, 16, 20]


def test_what_cannot_be_exported_is_said(cli):
    assert "channel is not exported" in cli("export", "--set", "channel.noise=1e-3")
    spec = f"{ROOT}/examples/own_controller.py:Integral"
    assert "cannot become an FMU" in cli("export", "--controller", spec, status=2)

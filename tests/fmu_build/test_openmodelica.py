"""Building with the real OpenModelica."""

import logging
import os
import shutil
from pathlib import Path

import pytest
from fmpy.validation import validate_fmu
from helpers import build_text, needs, saved, slave

import cosim
from cosim.plant.building import library_path
from fmu_build import BuildError, build_fmu
from fmu_build.openmodelica import _has_outside_dependencies, find_omc

MODEL = "model M output Real x(start=1, fixed=true); equation der(x) = -1e6*(x - 2); end M;"
COMPILERS = ["embedded", pytest.param("openmodelica", marks=needs("omc"))]


def first_output(fmu):
    with slave(fmu) as model:
        return model.start().step(0.01, 10)[0]


def said(caplog, level=logging.INFO):
    return "\n".join(r.getMessage() for r in caplog.records if r.levelno >= level)


def test_a_missing_omc_is_reported(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("OPENMODELICAHOME", raising=False)
    with pytest.raises(BuildError, match="OPENMODELICAHOME"):
        build_text(MODEL, "openmodelica")


@needs("omc")
@pytest.mark.parametrize("way", ["home", "link"])
def test_omc_builds_though_its_folder_is_not_on_the_path(way, monkeypatch, tmp_path):
    omc = Path(find_omc())
    path = [folder for folder in os.get_exec_path() if Path(folder).resolve() != omc.parent]
    if way == "home":
        monkeypatch.setenv("OPENMODELICAHOME", str(omc.parents[1]))
    else:
        (tmp_path / "omc").symlink_to(omc)
        path.append(str(tmp_path))
    monkeypatch.setenv("PATH", os.pathsep.join(path))
    monkeypatch.delenv("COSIM_COMPILER")
    fmu = build_text(f"{MODEL} // by its {way}", "auto")
    assert fmu.compiler.startswith("OpenModelica v1.")
    assert first_output(fmu) == pytest.approx(2, abs=1e-4), "it is stiff, so it needs CVODE"


@needs("omc")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model M Real x; equation der(x) = z; end M;", "Variable z not found"),
        ("model M Real x equation end M;", r"M\.mo:1:.*Error"),
        (MODEL.replace("Real", "Modelica.Units.Voltage"), r"installPackage\(Modelica\).*--library"),
    ],
)
def test_omcs_refusal_reaches_the_user(text, message):
    with pytest.raises(BuildError, match=message):
        build_text(text, "openmodelica")


@needs("omc")
def test_omcs_warnings_reach_the_user(caplog):
    build_text(MODEL.replace(", fixed=true", ""), "openmodelica")
    assert "initial conditions are not fully specified" in said(caplog, logging.WARNING)


@needs("omc")
def test_the_library_compiles_from_a_path_with_spaces():
    library = shutil.copytree(library_path(), "my models/Microgrid")
    fmu = build_fmu("Microgrid.Examples.ThreeInverter", [library], compiler="openmodelica")
    assert validate_fmu(saved(fmu)) == []


@needs("omc")
@pytest.mark.parametrize("target", [{"fmi": 3}, {"platforms": "all"}], ids=["fmi", "platforms"])
def test_what_only_the_embedded_compiler_makes_is_refused(target):
    with pytest.raises(BuildError, match=r"follows FMI 2\.0 and .* use --compiler embedded"):
        build_text(MODEL, "openmodelica", **target)


@pytest.mark.parametrize(
    ("text", "is_outside"),
    [
        ('function f output Real y; external "C"; end f;', True),
        ('model M String s = loadResource("modelica://M/table.txt"); end M;', True),
        ("within Mine; model M end M;", True),
        ('within; model M "The external grid" /* external */ end M; // external', False),
    ],
)
def test_a_model_that_reads_other_files_is_told_from_one_that_does_not(text, is_outside):
    Path("M.mo").write_text(text)
    assert _has_outside_dependencies(Path("M.mo")) == is_outside


@pytest.mark.parametrize("compiler", COMPILERS)
def test_libraries_are_found_quietly_and_an_edit_to_one_counts(compiler, cli):
    """Mine uses Base, which lies in another folder. Unused is not even Modelica."""
    Path("our libraries/Mine 1.0").mkdir(parents=True)
    Path("our libraries/Mine 1.0/package.mo").write_text(
        'package Mine constant Real k = 2*Base.k; annotation (version="1.0"); end Mine;'
    )
    Path("our libraries/Unused.mo").write_text("?")
    Path("more").mkdir()
    Path("M.mo").write_text(MODEL.replace("- 2", "- Mine.k"))
    for k, first in [(1, "our libraries"), (2, "our libraries/Mine 1.0")]:
        Path("more/Base.mo").write_text(f"package Base constant Real k = {k}; end Base;")
        options = ["--library", first, "--library", "more", "--compiler", compiler]
        printed = cli("build", "M.mo", "--model", "M", *options, "-o", "m.fmu")
        assert [line.split()[0] for line in printed.splitlines()] == ["Plant:", "Wrote"]
        assert first_output(Path("m.fmu").read_bytes()) == pytest.approx(2 * k, abs=1e-4)


def test_a_wrong_folder_of_libraries_is_refused(cli):
    Path("M.mo").write_text(MODEL)
    Path("empty").mkdir()
    for folder, message in [("absent", "no such folder"), ("empty", "holds no Modelica library")]:
        with pytest.raises(BuildError, match=message):
            cosim.build_model("M.mo", "M", libraries=folder)
    assert "--model NAME" in cli("build", "--library", "empty", status=2)

import importlib.util
from pathlib import Path

import fmpy
import numpy as np
import pytest
from helpers import build_text, saved, slave

from cosim.plant.building import library_path
from fmu_build import BuildError, build_fmu

X = "output Real x(start=1, fixed=true);"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (f"{X} Real a, b; equation a + b = x; a - b = 3*x; der(x) = b;", np.exp(-1)),
        (f"{X} equation der(x) = if time < 0.5 then min(2, 3*x) else max(-1, -x);", 1.5),
        (f"{X} equation if time < 0.25 then der(x) = 4; else der(x) = 0; end if;", 2.0),
        (
            f"{X} parameter Real A[2,2] = {{{{0,1}},{{-1,0}}}};"
            "Real y[2](start={0,1}, each fixed=true);"
            "equation der(y) = A*y; der(x) = sum(y[i] for i in 1:1);",
            2 - np.cos(1),
        ),
        (
            "record R parameter Real k = 1; end R; parameter R r(k=2); parameter Real k2 = 2*r.k;"
            f"{X} equation der(x) = -k2*x;",
            np.exp(-4),
        ),
    ],
    ids=["linear loop", "min, max and if", "if-equation", "arrays", "records"],
)
def test_the_subset_gives_the_analytical_solution(body, expected):
    with slave(build_text(f"model M {body} end M;")) as model:
        assert model.start().step(1.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"model M {X} equation der(x) = typo; end M;", "typo"),
        (f"model M {X} Real y; equation der(x) = y; end M;", "1 equations, 2 unknowns"),
        ("model M\nequation\nder(x) = ; end M;", r"M\.mo: line 3: syntax error: unexpected `;`"),
        ("model Other end Other;", "M"),
    ],
)
def test_mistakes_in_a_model_are_named(text, message):
    with pytest.raises(BuildError, match=message):
        build_text(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_another_editor_builds(encoding):
    text = f"model M // à 20 °C\r\n{X} equation der(x) = 2; end M;"
    Path("M.MO").write_bytes(text.encode(encoding))
    with slave(build_fmu("M", ["M.MO"])) as model:
        assert model.start().step(1.0) == pytest.approx(3)


def test_a_file_builds_without_the_package_that_it_is_within():
    Path("W.mo").write_text("within My.Lib; model W output Real y = 2*time; end W;")
    with slave(build_fmu("My.Lib.W", ["W.mo"])) as model:
        assert model.start().step(1.0) == 2


def test_texts_reach_neither_c_nor_xml_as_code():
    text = r"""model M output Real 'a*/\"<b>'(start=1, fixed=true) "<&\" */ %s ü";
        equation der('a*/\"<b>') = -1; annotation (experiment(StopTime=7)); end M;"""
    description = fmpy.read_model_description(saved(build_text(text)))
    assert description.outputs[0].variable.description == '<&" */ %s ü'
    assert float(description.defaultExperiment.stopTime) == 7


def test_the_librarys_example_settles_at_the_papers_voltages():
    with slave(build_fmu("Microgrid.Examples.ThreeInverter", [library_path()])) as model:
        model.start().step(5.0)
        found = model.get("der1.vod", "der2.vod", "der3.vod")
    assert found == pytest.approx([379.974, 380.689, 379.231], abs=1e-3)


def test_no_c_compiler_gives_the_remedy(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(BuildError, match=r"no C compiler.*pip install ziglang"):
        build_text(f"model M {X} equation der(x) = 17; end M;")

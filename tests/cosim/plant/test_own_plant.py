"""The user's FMU, the user's Modelica, and both importers."""

import dataclasses
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, members, needs, saved, summary_in, vod, with_description, without

import cosim
from fmu_build.packaging.package import zip_archive

SITE = ROOT / "examples/current_limit"
SHORT = {"controller.start": 0.01, "simulation.stop": 0.2}


@pytest.fixture(scope="module")
def plant():
    return cosim.build_plant("three-inverter").content


@pytest.fixture(scope="module")
def site():
    return cosim.build_model(SITE / "Site.mo", "Site.Plant")


@pytest.mark.parametrize(
    ("importer", "interface"),
    [("fmpy", "me"), *(pytest.param("pyfmi", kind, marks=needs("pyfmi")) for kind in ("cs", "me"))],
)
def test_importers_and_interfaces_agree(importer, interface):
    events = [{"time": 0.15, "set": "load1.r", "value": 20}]
    case = cosim.load_case("three-inverter", SHORT | {"event": events})
    other = cosim.run(case, importer=importer, interface=interface)
    assert (other.summary["importer"], other.summary["interface"]) == (importer, interface)
    assert abs(vod(other.frame) - vod(cosim.run(case).frame)).max() < 1e-3


def test_without_pyfmi_there_is_an_install_hint(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfmi", None)
    assert "conda-forge" in cli("run", "--importer", "pyfmi", status=2)


def test_a_plant_with_other_names_and_a_current_limit_runs(site):
    overload = [{"time": t, "set": "load2.r", "value": r} for t, r in [(1.5, 12.5), (1.52, 16)]]
    case = cosim.load_case(SITE / "site.toml", {"event": overload, "simulation.stop": 3})
    limited, free = cosim.run(case, fmu=site), cosim.run(case)
    assert limited.metrics["settling_time"] < 1
    assert abs(vod(limited.frame) - vod(free.frame))[:1500].max() < 1e-3
    peaks = [
        np.hypot(r.frame["der2.ild"], r.frame["der2.ilq"])[1510:1520].mean()
        for r in (limited, free)
    ]
    assert peaks[0] < 15.6 < 16 < peaks[1]


def test_crosscheck_points_at_the_limited_inverter(cli, site):
    cli("crosscheck", SITE / "site.toml", "--fmu", saved(site), status=1)
    fault = summary_in("results")["fault"]
    assert set(fault["states"]) == {"der2.gammad", "der2.gammaq", "der2.ild", "der2.ilq"}


def test_missing_variables_come_all_at_once_with_near_matches(site):
    case = cosim.load_case(
        SITE / "site.toml", {"plant.line1.*": "cabel.*", "plant.der1.vset": "u_e"}
    )
    with pytest.raises(cosim.InputError) as caught:
        cosim.run(case, fmu=site)
    assert len(caught.value.problems) == 4
    assert re.search(r'"cabel\.iD" for line1\.iD\. Near matches: cable\.iD', str(caught.value))


def test_an_event_that_the_fmu_cannot_take_is_an_error(site):
    case = cosim.load_case(
        SITE / "site.toml", {"event": [{"time": 1, "set": "line1.r", "value": 1}]}
    )
    with pytest.raises(cosim.InputError, match=r'"cable\.r" is not an input'):
        cosim.run(case, fmu=site)


def test_a_start_value_that_the_fmu_cannot_take_is_an_error(plant):
    def fix_start(text):
        text, count = re.subn(
            r'(name="der2\.P".*?<Real[^>]*?) start="[^"]*"', r"\1", text, count=1, flags=re.S
        )
        assert count
        return text

    fmu, case = saved(with_description(plant, fix_start)), cosim.load_case("three-inverter", SHORT)
    with pytest.raises(cosim.InputError, match=r"der2\.P starts at 4468.*not at 100"):
        cosim.run(dataclasses.replace(case, initial={"der2.P": 100}), fmu=fmu)


def test_an_fmu_keeps_its_own_parameters_and_says_so(plant):
    result = cosim.run(
        cosim.load_case("three-inverter", SHORT | {"der2.nq": 1e-3}), fmu=saved(plant)
    )
    assert "der2.nq is 0.0013 in the FMU and 0.001 in the case" in result.summary["warnings"][0]


def test_an_fmu_without_a_binary_is_compiled_from_its_sources(plant):
    case = cosim.load_case("three-inverter", SHORT)
    # As 20-sim's do, these sources hide their functions unless one macro is defined.
    prefix = b"#ifndef NO_FUNCTION_PREFIX\n#define FMI2_FUNCTION_PREFIX Plant_\n#endif\n"
    files = members(without(plant, "binaries"))
    files |= {name: prefix + text for name, text in files.items() if name.endswith(".c")}
    compiled = cosim.run(case, fmu=saved(zip_archive(files)))
    assert vod(compiled.frame) == pytest.approx(vod(cosim.run(case).frame), abs=1e-6)


def foreign(content):
    files = members(without(content, "binaries", "sources"))
    return zip_archive(files | {"binaries/aix64/Plant.so": b"", "binaries/os2/Plant.dll": b""})


def garbled_binary(content):
    return zip_archive({k: b"junk" if "binaries" in k else v for k, v in members(content).items()})


BAD_FMUS = {
    "truncated or damaged": lambda content: content[: len(content) // 2],
    "an FMU is a zip archive": lambda _: b"model M end M;",
    "no modelDescription.xml": lambda _: zip_archive({"notes.txt": b""}),
    "cannot be read": lambda _: zip_archive({"modelDescription.xml": b"<oops"}),
    r'"\.\./escaped" leaves': lambda content: zip_archive(members(content) | {"../escaped": b""}),
    r"escaped.* leaves": lambda content: zip_archive(
        members(content) | {"a\\..\\..\\escaped": b""}
    ),
    "binaries for: aix64, os2. Export it again": foreign,
    "could not be loaded": garbled_binary,
}


@pytest.mark.parametrize("message", BAD_FMUS)
def test_a_bad_fmu_is_refused_and_leaves_nothing(cli, plant, monkeypatch, message):
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("tmp").resolve()))
    printed = cli("run", "--fmu", saved(BAD_FMUS[message](plant)), status=2)
    assert re.search(rf"plant\.fmu.*{message}", printed)
    assert not list(Path("tmp").iterdir())


def test_the_written_modelica_can_be_edited_and_built(cli):
    cli("modelica", "-o", "model")
    line = Path("model/Microgrid/Line.mo")
    line.write_text(line.read_text().replace("r*i", "2*r*i"))
    assert "exists and differs" in cli("modelica", "-o", "model", status=2)
    cli("build", "model/Plant.mo", "--model", "Plant", "-o", "edited.fmu")
    assert "line1" in cli("crosscheck", "--fmu", "edited.fmu", status=1)

"""A plant of FMI 3.0 that has only sources, and one of its inputs under an alias."""

import re

import pytest
from helpers import vod, with_description, without

import cosim
from fmu_build import Fmu


@pytest.fixture
def plant():
    def rename(text):
        alias = r'name="u1"\1><Alias name="der1_vset"/></Float64>'
        text, count = re.subn(r'name="der1_vset"([^>]*)/>', alias, text)
        assert count == 1
        return text

    content = with_description(cosim.build_plant(fmi=3).content, rename)
    return Fmu(without(content, "binaries"), "plant3.fmu")


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_the_loop_is_the_same_as_under_fmi_2(plant, interface):
    case = cosim.load_case("three-inverter", {"controller.start": 0, "simulation.stop": 0.05})
    result = cosim.run(case, fmu=plant, interface=interface)
    assert result.summary["fmi_version"] == "3.0"
    assert abs(vod(result.frame) - vod(cosim.run(case).frame)).max() < 1e-3


def test_the_crosscheck_compares_equations_too(plant):
    summary = cosim.crosscheck(fmu=plant, tolerance=1e-6).summary
    assert summary["passed"]
    assert summary["jacobian_error"] < 1e-9


def test_ssp_1_cannot_hold_it(plant):
    with pytest.raises(cosim.InputError, match="Add --fmi 3"):
        cosim.export(fmu=plant)

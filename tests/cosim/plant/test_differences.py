"""Each way in which a case can differ from the user's FMU is reported."""

import dataclasses
import re

import pytest
from helpers import with_description

import cosim
from fmu_build import Fmu
from pycontrol import Inverter, Line, Load, Microgrid

EAST, WEST = Inverter("east", "a"), Inverter("west", "b")
TIE, PUMP = Line("tie", "a", "b", 0.35, 0.58), Load("pump", "b", 20.0)
MOTOR, LAMP = Load("motor", "a", 60.0, 20.0), Load("lamp", "a", 90.0)
BUILT = Microgrid([EAST, WEST], [TIE], [PUMP, MOTOR, LAMP])


def case_of(grid=BUILT, settings=None, **parts):
    short = {"simulation.stop": 0.002, "controller.kind": "droop"}
    return cosim.load_case(cosim.Case(dataclasses.replace(grid, **parts)), short | (settings or {}))


def said(fmu, case):
    return "\n".join(w for w in cosim.run(case, fmu=fmu).summary["warnings"] if "FMU" in w)


def edited(fmu, pattern, new=""):
    def change(text):
        text, count = re.subn(pattern, new, text, flags=re.S)
        assert count
        return text

    return Fmu(with_description(fmu.content, change), "edited.fmu")


@pytest.fixture(scope="module")
def fmu():
    return cosim.build_plant(case_of())


@pytest.mark.parametrize("start", ["steady", "zero", "fmu"])
def test_the_case_that_it_was_built_from_has_no_difference(fmu, start):
    assert said(fmu, case_of(settings={"simulation.start": start})) == ""


def test_values_that_are_varied_on_purpose_are_no_difference(fmu):
    assert said(fmu, case_of(settings={"uncertainty.parameters": 0.1})) == ""


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"pump.r": 10}, "case's values: pump.r is 20 in the FMU and 10 in the case."),
        ({"west.vset": 381}, "case's values: west.vset is 380 in the FMU and 381 in the case."),
        ({"tie.x": 0.5}, "parameters: tie.x is 0.58 in the FMU and 0.5 in the case."),
        ({"tie.x": 0.5800001}, "tie.x is 0.58 in the FMU and 0.5800001 in the case."),
        ({"frequency": 60}, "parameters: frequency is 50 in the FMU and 60 in the case."),
    ],
)
def test_a_value_that_differs_is_named_and_nothing_else(fmu, settings, text):
    warning = said(fmu, case_of(settings=settings))
    assert warning.endswith(text)
    assert "\n" not in warning


def test_a_reactance_that_only_the_case_has_is_named(fmu):
    cause = r"not states in the FMU: pump\.iD, pump\.iQ\. It has no pump\.x \(20 in the case\)"
    assert re.search(cause, said(fmu, case_of(settings={"pump.x": 20, "simulation.start": "fmu"})))
    with pytest.raises(cosim.InputError, match=cause):
        cosim.run(case_of(settings={"pump.x": 20}), fmu=fmu)


def test_a_reactance_that_only_the_fmu_has_is_named(fmu):
    warnings = said(fmu, case_of(settings={"motor.x": 0}))
    assert "motor.x is 20 in the FMU and 0 in the case" in warnings
    assert "states that the case lacks: motor.iD, motor.iQ" in warnings


def test_a_part_that_only_one_has_is_named(fmu):
    assert re.search("inputs that the case lacks.*lamp_r", said(fmu, case_of(loads=[PUMP, MOTOR])))
    more = case_of(loads=[*BUILT.loads, Load("oven", "b", 500.0)])
    assert "shows nothing of oven" in said(fmu, more)


REWIRED = {
    "a load on another bus": {"loads": [PUMP, MOTOR, dataclasses.replace(LAMP, bus="b")]},
    "a line the other way round": {"lines": [Line("tie", "b", "a", 0.35, 0.58)]},
}


@pytest.mark.parametrize("start", ["steady", "zero"])
@pytest.mark.parametrize("name", REWIRED)
def test_other_wiring_shows_from_any_start(fmu, name, start):
    case = case_of(settings={"simulation.start": start}, **REWIRED[name])
    assert re.search(r"disagree on a\.v, b\.v, .*der\(tie\.iD\)", said(fmu, case))


def test_other_wiring_shows_in_an_fmu_that_hides_its_derivatives_and_buses(fmu):
    closed = edited(fmu, r' derivative="\d+"|<Derivatives>.*</Derivatives>')
    closed = edited(closed, r'name="([ab])\.v"', r'name="hidden_\1"')
    assert "disagree" not in said(closed, case_of())
    assert "after 0.002 s" in said(closed, case_of(**REWIRED["a load on another bus"]))


def test_a_hidden_gain_shows_though_it_has_no_effect_at_rest(fmu):
    hidden = edited(fmu, r'name="west\.Kpv"', 'name="secret"')
    assert said(hidden, case_of()) == ""
    assert "der(west.gammad)" in said(hidden, case_of(settings={"west.Kpv": 0.06}))


def test_a_unit_that_is_declared_wrongly_is_not_taken_in_silence(fmu):
    scaled = edited(fmu, r'(name="east_P".*?unit=)"W"', r'\1"kW"')
    with pytest.raises(cosim.InputError, match=r"east.P starts at"):
        said(scaled, case_of())


def test_a_value_is_compared_after_initialisation(fmu):
    """OpenModelica writes start="0.0" for a variable that an equation sets."""
    computed = edited(fmu, r'(name="tie\.x"[^>]*>\s*<Real[^>]*start=)"[^"]*"', r'\1"0.0"')
    assert said(computed, case_of()) == ""


def test_an_export_reports_differences_too(fmu):
    warnings = cosim.export(case_of(settings={"tie.x": 0.5}), fmu=fmu).summary["warnings"]
    assert "tie.x is 0.58 in the FMU and 0.5 in the case" in "".join(warnings)

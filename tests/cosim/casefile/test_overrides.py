import dataclasses

import pytest

import cosim
from cosim.casefile.overrides import parse_grid, parse_setting
from cosim.studies.analysis.locus import root_locus
from pycontrol import Load
from pycontrol.analysis.small_signal import droop_poles


@pytest.fixture(scope="module")
def case():
    case = cosim.load_case("islanding")
    grid = case.microgrid
    grid = grid.holding([*grid.components, Load("heater", "works", 4.0)])
    return dataclasses.replace(case, microgrid=grid)


@pytest.mark.parametrize(
    ("key", "parts"),
    [
        ("*.r", {"feeder", "cable", "heater"}),
        ("*.x", {"feeder", "cable", "heater"}),
        ("*.p", {"homes", "drives", "pv"}),
        ("*.mp", {"bess", "store"}),
        ("Load.*.p", {"homes", "drives"}),
        ("fault.*.r", {"short"}),
        ("h*.p", {"homes"}),
    ],
)
def test_a_wildcard_sets_the_parts_that_have_the_key(case, key, parts):
    values = cosim.load_case(case, {key: 7.0}).microgrid.parameters()
    assert {name.partition(".")[0] for name, value in values.items() if value == 7.0} == parts


def test_a_wildcard_that_finds_nothing_is_refused(case):
    with pytest.raises(cosim.InputError, match=r'Did you mean "load.\*.p"'):
        cosim.load_case(case, {"loads.*.p": 7.0})


def test_the_command_line_takes_units_in_lists_and_any_label():
    assert parse_setting("controller.reference=[380 V, 0.4 kV]")[1] == ["380 V", "0.4 kV"]
    assert [parse_setting(f"a.label={text}")[1] for text in ("1.50", "true")] == ["1.50", "true"]


@pytest.mark.parametrize("text", ["pv.p=1,2 MW", "cable.r=0,35 ohm"])
def test_a_unit_on_only_some_values_is_refused(text):
    with pytest.raises(cosim.InputError, match="Give each value its unit"):
        parse_grid(text)


@pytest.mark.parametrize(
    ("key", "span", "last"),
    [("bess.rating", ["1 MVA", "4 MVA"], 4e6), ("pv.q", ["-100 kvar", "0 var"], 0.0)],
)
def test_a_locus_has_the_poles_of_the_case_with_that_value(case, key, span, last):
    locus = root_locus(case, key, span, None, [case.microgrid])
    assert locus.values[-1] == last
    assert locus.poles[-1] == pytest.approx(
        droop_poles(cosim.load_case(case, {key: last}).microgrid)
    )


def test_a_default_span_skips_what_a_key_cannot_be(case):
    locus = root_locus(case, "t1.ur", None, None, [case.microgrid])
    assert [bool(len(poles)) for poles in locus.poles] == (locus.values < 0.06).tolist()

"""The [limits] table: what it accepts, and how it refuses."""

import math

import pytest
from sites import farm, written

import cosim
from cosim.casefile.document import to_toml


def limits_of(text, **overrides):
    return cosim.load_case(written(farm(text)), overrides).limits


def test_an_empty_table_asks_for_the_defaults_and_no_table_for_none():
    assert limits_of("") is None
    assert limits_of("[limits]") == cosim.Limits()
    assert limits_of("", **{"limits.grace": "200 ms"}) == cosim.Limits(grace=0.2)


def test_limits_are_read_with_their_units_and_written_back():
    text = """[LIMITS]
    Voltage = ["95 %", "1.05 pu"]
    frequency = ["49.5 Hz", 50.5]
    loading = "120 %"
    unserved = "1 %"
    B.V = ["380 V", "0.42 kV"]
    "cable.current" = "0.2 kA"
    "*.Q" = ["-20 kvar", inf]
    """
    own = {"b.v": (0.95, 1.05), "cable.current": (-math.inf, 200), "*.Q": (-20e3, math.inf)}
    case = cosim.load_case(written(farm(text)))
    assert case.limits == cosim.Limits((0.95, 1.05), (49.5, 50.5), 1.2, 1.0, 0.01, own)
    assert cosim.load_case(written(to_toml(case))) == case
    assert cosim.load_case(case, {"limits.b.v": [0.9, 1]}).limits.signals["b.v"] == (0.9, 1)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('"barn.v" = [0.9, 1.1]', 'limits: there is no signal "barn.v"'),
        ('"cable.loading" = 1', "once it has its max_current"),
        ('"battery.vset" = [0.9, 1.1]', "That is an input"),
        ('"battery.*" = [0, 1]', "several units"),
        ("voltage = [1.1, 0.9]", r"limits: voltage has its low limit \(1.1\) at or above"),
        ('"b.v" = [1.05, 0.95]', "limits: b.v has its low limit"),
        ("voltage = [360, 440]", "limits: voltage is in per unit, so 440"),
        ('"b.v" = [380, 420]', "limits: b.v is in per unit"),
        ('voltage = ["49 Hz", "51 Hz"]', "limits: voltage.*a unit of frequency"),
        ('"cable.current" = "40 kW"', "limits: cable.current.*a unit of active power"),
        ("frequency = [0.98, 1.02]", "limits: frequency is in Hz.*leaves out the nominal 50"),
        ('"battery.frequency" = [59, 61]', "leaves out the nominal 50"),
        ("loading = 120", "limits: loading must be.*120 %"),
        ("unserved = 5", "limits: unserved must be a share"),
        ("grace = -1", "limits: grace must be zero or positive"),
        ("voltage = 0.9", r"limits: voltage must be a low and a high limit"),
        ('"b.v" = 0.9', r"limits: b.v must be a low and a high limit"),
        ("voltage = [nan, 1.1]", "must be a low and a high limit"),
        ("voltages = [0.9, 1.1]", 'unknown key "voltages". Did you mean "voltage"'),
    ],
)
def test_a_bad_limit_is_refused_with_its_place(entry, message):
    with pytest.raises(cosim.InputError, match=f"site.toml: .*{message}"):
        limits_of(f"[limits]\n{entry}")

import math
from pathlib import Path

import pytest

import cosim
from cosim.casefile.document import to_document
from cosim.casefile.overrides import values_of

READ = [
    ("bess.rating", "2 MVA", 2e6),
    ("bess.rating", "630kva", 630e3),
    ("bess.Lf", "1.35 mH", 1.35e-3),
    ("bess.Cf", "50 \u00b5F", 50e-6),
    ("bess.Cf", "50 \u03bcF", 50e-6),
    ("bess.Cf", "50 uF", 50e-6),
    ("cable.c", "600\u202fnF", 0.6e-6),
    ("cable.r", "0.35 \u03a9", 0.35),
    ("cable.r", "0.35 \u2126", 0.35),
    ("cable.r", "350 mohm", 0.35),
    ("virtual_resistance", "2 MOhm", 2e6),
    ("voltage", "20 KV", 20e3),
    ("channel.delay", "5 ms", 5e-3),
    ("simulation.stop", "0.1 min", 6.0),
    ("channel.loss", "20%", 0.2),
    ("t1.uk", "6 %", 0.06),
    ("bess.current_limit", "1.2 pu", 1.2),
    ("t1.shift", "30 deg", pytest.approx(math.pi / 6, rel=1e-15)),
    ("t1.shift", "-30°", pytest.approx(-math.pi / 6, rel=1e-15)),
    ("homes.q", "\u2212200 kvar", -2e5),
    ("homes.q", "0.2 MVAr", 2e5),
    ("pv.p", "2 MW", 2e6),
    ("pv.p", "2 mW", 2e-3),
    ("bess.mp", "0.5 Hz/MW", pytest.approx(math.pi * 1e-6, rel=1e-15)),
    ("bess.mp", "0.094 rad/s/kW", 9.4e-5),
    ("bess.nq", "1.3 V/kvar", 1.3e-3),
    ("bess.Kiv", "390 A/(V·s)", 390.0),
    ("bess.wc", "5 Hz", pytest.approx(10 * math.pi, rel=1e-15)),
    ("controller.ki", "5 1/s", 5.0),
    ("controller.reference", ["20 kV", 400], (20e3, 400.0)),
]


@pytest.mark.parametrize(("key", "text", "value"), READ)
def test_a_number_is_read_in_its_unit(key, text, value):
    assert values_of(to_document(cosim.load_case("islanding", {key: text})), key) == {key: value}


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("bess.rating", "2 MW", "in MW, a unit of active power, but the unit here is VA"),
        ("homes.q", "2 kVA", "apparent power, but the unit here is var"),
        ("cable.x", "1 mH", "inductance, but the unit here is Ω"),
        ("cable.r", "0.2 ohm/km", "needs the line's length"),
        ("cable.r", "5 %", "a ratio, but"),
        ("channel.delay", "5 S", "conductance"),
        ("channel.delay", "5 MS", "milli or mega"),
        ("pv.p", "2 mw", "milli or mega. Write MW"),
        ("pv.q", "2 mvar", "milli or mega. Write Mvar"),
        ("pv.p", "2 M", 'unknown unit "M"'),
        ("pv.p", "1,5 MW", "decimal comma"),
        ("pv.p", "1 500 kW", "must be a number"),
        ("pv.p", "1e99999999999 kW", "must be finite"),
        ("t1.uk", "6 V", "this is a ratio"),
        ("frequency", "314 rad/s", "the unit here is Hz"),
        ("initial.bess.vod", "20 kA", "initial: bess.vod: .*current"),
        ("initial.bess.vdo", "20 kV", "there is no state"),
        ("event", [{"time": 1, "set": "homes.p", "value": "1 Mvar"}], "event 1: value: .* is W"),
        ("event", [{"time": 1, "set": "home.p", "value": "1 MW"}], "nothing called"),
    ],
)
def test_a_wrong_unit_is_refused_by_name(key, text, message):
    with pytest.raises(cosim.InputError, match=message) as caught:
        cosim.load_case("islanding", {key: text})
    assert len(caught.value.problems) == 1


def test_events_and_start_values_have_the_unit_of_what_they_set():
    events = [
        {"time": "500 ms", "set": "Homes.P", "value": "1.2 MW", "ramp": "0.2 s"},
        {"time": 1, "set": "bess.reference", "value": "20.1 kV"},
    ]
    case = cosim.load_case("islanding", {"event": events, "initial.bess.P": "300 kW"})
    assert case.events == (
        cosim.Event(0.5, "homes.p", 1.2e6, 0.2),
        cosim.Event(1, "bess.reference", 20100),
    )
    assert case.initial == {"bess.P": 3e5}


def test_a_unit_in_a_list_needs_quotes_too():
    Path("a.toml").write_text("[controller]\nreference = [380 V, 381 V]\n")
    with pytest.raises(cosim.InputError, match=r'line 2: .*needs quotes. Write "380 V"'):
        cosim.load_case("a.toml")

"""An error names the value that is wrong."""

import pytest
from sites import MEDIUM_VOLTAGE, SITE, event, inverter, line, load, run, written

import cosim
from cosim.checks.implausible import likely_cause
from cosim.controllers.preparation import prepare


def said(settings):
    try:
        return " ".join(map(str, prepare(cosim.load_case("three-inverter", settings)).diagnostics))
    except cosim.InputError as error:
        return str(error)


@pytest.mark.parametrize("forgotten", [["two"], ["one"], ["one", "three"]])
def test_a_forgotten_vset_is_named(cli, forgotten):
    text = "virtual_resistance = 1e7\n" + line("ab", "a", "b", 0.5, 0.7) + load("town", "b", 400)
    for name, bus in list({"one": "a", "two": "b", "three": "b"}.items())[: 1 + len(forgotten)]:
        text += inverter(
            name, bus, **MEDIUM_VOLTAGE, **({} if name in forgotten else {"vset": 2e4})
        )
    printed = cli("run", written(text), status=2)
    assert printed.count("is at the default 380 V in a 20 kV network") == len(forgotten)
    assert all(f'"{name}" is at' in printed for name in forgotten)
    assert "droop gain" not in printed


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("virtual_resistance", 1e12, "virtual_resistance is 1e+12 Ω"),
        ("simulation.stop", 1e12, "Lower stop (1e+12 s)"),
        ("frequency", 0.05, "frequency is 0.05 Hz"),
        ("der2.vset", 0.38, '"der2" is at 0.38 V in a 380 V network'),
        ("*.vset", 380e3, "der1.vset is 380000 V"),
        ("*.vset", 0.38, "no vset is above 0.38 V"),
        ("*.mp", 0.05, "der1.mp is 0.05 rad/(s·W)"),
        ("der2.nq", 5, "der2.nq is 5 V/var"),
        ("der2.Lf", 1.35, "der2.Lf is 1.35 H"),
        ("der2.Cf", 50, "der2.Cf is 50 F"),
        ("der2.Lc", 0.35, "der2.Lc is 0.35 H"),
        ("der2.F", 75, "der2.F is 75"),
        ("line1.r", 230, "line1.r is 230 Ω"),
        ("line1.r", 0, "line1.r is 0 Ω"),
        ("load1.r", 0.025, "load1.r is 0.025 Ω"),
        ("controller.reference", 1, "controller.reference is 1 V"),
        ("controller.omega_b", 1, "controller.omega_b = 1"),
        ("controller.q", 1e15, "controller.q = 1e+15"),
    ],
)
def test_a_value_in_the_wrong_unit_is_named(key, value, words):
    text = said({key: value})
    assert words in text
    assert key.startswith("controller") or "nearer to their defaults" not in text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (event(0.01, "west.vset", 38e3), "the event at 0.01 s sets west.vset to 38000"),
        ('[initial]\n"west.vod" = 38e4', "initial.west.vod is 380000"),
    ],
)
def test_a_divergence_names_its_cause(text, words):
    summary = run(SITE + text, controller__kind="droop").summary
    assert summary["status"] == "diverged"
    assert words in summary["verdict"]


@pytest.mark.parametrize("name", ["three-inverter", "four-inverter", "cigre-lv"])
def test_nothing_in_a_bundled_case_is_suspect(name):
    case = cosim.load_case(name, {"controller.kind": "droop"})
    assert likely_cause(case) == ""
    assert cosim.run(case).summary["warnings"] == []

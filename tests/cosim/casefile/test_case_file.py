import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.casefile.bundled import bundled_cases
from cosim.casefile.document import to_toml
from cosim.controllers.preparation import prepare

CLEAN = """\
# Réseau à 50 Hz
[[inverter]]
name = "der1"
bus = "1"

[[inverter]]
name = "der2"
bus = "b2"
Kpv = 0.06

[[line]]
name = "line1"
from = "1"
to = "b2"
r = 0.23
x = 0.1

[[load]]
name = "load1"
bus = "b2"
r = 25.0

[controller]
kind = "pi"

[simulation]
stop = 2.0

[initial]
"der2.vod" = 381.0

[[event]]
time = 1.5
set = "load1.r"
value = 15.0
"""


def load(content, name="grid.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return cosim.load_case(name)


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "keys in capitals": re.sub(r"(?m)^(\[+\w+|\w+ =)", lambda found: found[0].upper(), CLEAN),
    "choice in capitals": edited('"pi"', '"PI"'),
    "event in capitals": edited('"load1.r"', '"Load1.R"'),
    "integer": edited("25.0", "25"),
    "numbered bus": edited('"1"', "1"),
    "quoted number": edited("0.23", '"0.23"'),
    "bare dotted key": edited('"der2.vod"', "der2.vod"),
    "single brackets": edited("[[load]]", "[load]"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_clean_case(form):
    assert load(FORMS[form]) == load(CLEAN)


def test_paths_with_spaces_and_accents_and_a_numbered_bus_run(cli):
    load(CLEAN, "mes réseaux/été 1.toml")
    assert "Restored" in cli("run", "mes réseaux/été 1.toml", "-o", "résultats d'été")
    assert "1.v" in cosim.load_result("résultats d'été").frame


MISTAKES = [
    ("r = 0.23", "r = 0,23", "line 15: r: .*decimal comma"),
    ("r = 0.23", 'r = "0,23"', 'line "line1": r: .*decimal comma'),
    ("r = 0.23", "r = 0.23 ohm", 'line 15: r: .*needs quotes. Write "0.23 ohm"'),
    ("r = 0.23", "resistance = 0.23", 'line "line1": unknown key "resistance". Did you mean "r"'),
    ("[simulation]", "[simulaton]", 'Did you mean "simulation"'),
    ('"pi"', '"koopman"', 'controller: kind .*Did you mean "koopman-lqi"'),
    ('name = "der2"', 'name = "DER1"', 'duplicate name: inverter "der1" and inverter "DER1"'),
    ('to = "b2"', 'to = "b3"', "in pieces: b2 is not connected"),
    ('to = "b2"', 'to = "1"', 'line "line1": it runs from bus "1" to itself'),
    ("r = 25.0", "r = 0", 'load "load1": r must be positive'),
    ("Kpv = 0.06", "Kpv = -1", 'inverter "der2": Kpv must be positive'),
    ("Kpv = 0.06", "Kpv = nan", "Kpv must be finite"),
    ("Kpv = 0.06", "Kpv = inf", "Kpv must be finite"),
    ("Kpv = 0.06", "Kpv = true", "Kpv must be a number"),
    ("x = 0.1", "x = 0", 'line "line1": x must be positive .*inductance'),
    ("x = 0.1", "", 'line "line1": the key "x" is missing'),
    ('"load1.r"', '"load2.r"', 'event 1: there is nothing called "load2.r"'),
    ("time = 1.5", "time = 2.5", "event 1: .*after the end"),
    ("stop = 2.0", "stop = 2.0\nstep = 3", "simulation: step .*longer than the run"),
    ('"der2.vod"', '"der2.vdo"', "initial: there is no state"),
    ('"line1"', '"line 1"', "not a valid name. A name has"),
    ('"line1"', '"câble"', "not a valid name"),
    ('"line1"', '"=cmd();<b>"', "not a valid name"),
    ('"line1"', '"end"', "Modelica keyword"),
    ('"line1"', '"der1_vod"', "would stand for two things"),
    ("stop = 2.0", "stop = 1e5", "rows; the limit is"),
    ("stop = 2.0", "stop = 1e6\noutput_step = 1e3", "steps; the limit is"),
    ("# Réseau", "format_version = 2 #", "Upgrade"),
    ("# Réseau", "#" * 2**22, "larger than 4 MiB"),
    ("# Réseau", "\0", "not a text file"),
    ("# Réseau", "[[inverter]]\n" * 200 + "#", "202 inverters; the limit is 200"),
    (
        "# Réseau",
        "".join(f'[[load]]\nname="l{k}"\nbus="n{k}"\nr=1\n' for k in range(1000)) + "#",
        "1002 buses; the limit is 1000",
    ),
    ("x = 0.1", "x = 5000", "no operating point.*simulate it anyway"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_a_mistake_is_reported_with_its_file_and_place(cli, old, new, message):
    Path("grid.toml").write_bytes(edited(old, new).encode())
    assert re.search(f"error: grid.toml: .*{message}", cli("run", "grid.toml", status=2))
    assert not Path("results").exists()


def test_all_mistakes_come_at_once():
    text = edited("r = 0.23", "r = -1\ncolour = 2").replace("1.5", "9").replace('"pi"', '"pid"')
    with pytest.raises(cosim.InputError) as caught:
        load(text)
    assert len(caught.value.problems) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["three-inverters"], 'Did you mean "three-inverter"'),
        (["."], "cannot be read"),
        (["--set", "der2.mp"], "KEY=VALUE"),
        (["--set", "der4.mp=1"], "the case has no such key"),
        (["--set", "line1.r=0,3"], "decimal comma"),
    ],
)
def test_a_wrong_argument_is_explained(cli, arguments, message):
    assert message in cli("run", *arguments, status=2)


def test_overrides_reach_one_or_all_components():
    case = cosim.load_case("three-inverter", {"*.mp": 1e-4, "DER2.mp": 2e-4, "frequency": 60})
    assert [inverter.mp for inverter in case.microgrid.inverters] == [1e-4, 2e-4, 1e-4]
    assert case.microgrid.frequency == 60


@pytest.mark.parametrize("name", bundled_cases())
def test_a_printed_or_written_case_reads_back_the_same(cli, name):
    case = cosim.load_case(name)
    assert name in cli("example")
    assert load(cli("example", name)) == load(to_toml(case)) == case


VALUES = ["0", "-1", "1e308", "1e-320", "1e14", "1e-14", "nan", "true", '""', "[]", "[1, 2]"]
VALUES += ["{}", "{a = 1}", "[{}]", "[[1]]", "1979-05-27", "9" * 400, '"der1"', '"\\u0000"', "0x10"]
KEYS = ["inverter", "event", "initial", "plant", "channel", "name", "set", "q", "reference", "kind"]


@st.composite
def mangled(draw):
    lines = to_toml(load(CLEAN)).splitlines()
    for _ in range(draw(st.integers(1, 3))):
        k = draw(st.integers(0, len(lines) - 1))
        key, value = lines[k].partition(" = ")[0], draw(st.sampled_from(VALUES))
        choices = [f"{key} = {value}", f"{draw(st.sampled_from(KEYS))} = {value}", ""]
        choices += [draw(st.sampled_from(lines)), lines[k][:-2] + draw(st.text(max_size=3))]
        lines[k] = draw(st.sampled_from(choices))
    return "\n".join(lines).encode(errors="replace")


@settings(max_examples=600)
@given(st.data())
def test_a_mangled_file_is_designed_for_or_refused_but_never_a_traceback(data):
    content = data.draw(mangled() | mangled() | st.binary(max_size=40))
    with contextlib.suppress(cosim.InputError):
        assert prepare(load(content)).design.law

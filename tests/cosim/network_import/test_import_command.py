"""The import command: the files that it reads, and the one that it writes."""

import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cosim

pp = pytest.importorskip("pandapower")

from pandapower.converter.pypower import from_ppc  # noqa: E402
from power_flows import assert_same_flow, feeder  # noqa: E402

TABLES = {
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
        [2, 1, 3, 1, 0, 0.5, 1, 1, 0, 20, 1, 1.1, 0.9],
        [3, 2, 4, 2, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [7, 1, 2, 1, 0.1, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
    ],
    "gen": [[1, 0, 0, 9, -9, 1.02, 10, 1, 9, 0], [3, 2, 0, 9, -9, 1.01, 10, 1, 9, 0]],
    "branch": [
        [1, 2, 0.002, 0.05, 0, 20, 0, 0, 0.97, 30, 1, -360, 360],
        [2, 3, 0.02, 0.04, 0.01, 0, 0, 0, 0, 0, 1, -360, 360],
        [3, 7, 0.03, 0.02, 0, 0, 0, 0, 0, 0, 1, -360, 360],
        [2, 7, 0.03, 0.02, 0, 0, 0, 0, 0, 0, 0, -360, 360],
    ],
}
IN_OHMS_AND_KW = """function mpc = two
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 12.66; 2, 1, 100, 60, 0, 0, ... the rest
  1, 1, 0, 12.66];
mpc.gen = [1 0 0 Inf -Inf 1 100 1];
mpc.branch = [1 2 0.5 0.25 0 0 0 0 0 0 1];
mpc.bus_name = {'50 % ]'; 'b'};
%{
mpc.baseMVA = 1;
%}
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture(scope="module")
def net():
    net = feeder()
    net.bus["name"] = ['Süd "1"\n[[load]]\\', None, float("nan"), "x" * 300]
    net.load["name"] = 17
    pp.create_load(net, 2, 0.25, in_service=False)
    return net


@pytest.fixture
def file(net):
    pp.to_json(net, "net.json")
    return Path("net.json")


def test_the_file_is_the_functions_case_and_holds_the_remarks(cli, net, file):
    printed = cli("import", file, "--inverter", "1:8 MVA", "--inverter", "3:2e6", "--island")
    case = cosim.load_case("net.toml")
    assert case == cosim.from_pandapower(net, {1: 8e6, 3: 2e6}, island=True)
    assert case.microgrid.labels == {"b0": net.bus.name[0], "b3": "x" * 200}
    remark, text = "Left out: load 1 (drawing 250 kW)", Path("net.toml").read_text("utf-8")
    assert f"warning: {remark}" in printed
    assert f"# {remark}" in text
    assert "Kpv" not in text


def test_the_commented_examples_run(cli, file):
    cli("import", file, "--inverter", "1:8MVA", "--inverter", "3:2MVA")
    text = Path("net.toml").read_text("utf-8")
    Path("net.toml").write_text(re.sub(r"(?m)^# (?=\[\[|\w+ = )", "", text), "utf-8")
    result = cosim.run("net.toml")
    frame = result.frame.set_index("time")
    assert result.summary["passed"]
    assert frame["b3.v"][0.22:0.28].max() < 0.95 * frame["b3.v"].iloc[0]
    assert abs(frame["grid.P"][0.8:1.25]).max() < 1e3
    assert frame["grid.contact"].iloc[-1] > 0.99


def test_an_edited_case_is_not_replaced(cli, file):
    cli("import", file)
    cli("import", file, "--inverter", "1:8MVA")
    Path("net.toml").write_text(Path("net.toml").read_text("utf-8") + "# mine\n", "utf-8")
    assert "--force" in cli("import", file, status=2)
    assert "# mine" in Path("net.toml").read_text("utf-8")
    cli("import", file, "--force")
    assert not cosim.load_case("net.toml").microgrid.inverters


def test_no_module_that_a_file_names_is_imported(cli, file, monkeypatch):
    Path("named_in_file.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(".")
    document, thing = json.loads(file.read_text()), {"_module": "named_in_file", "_class": "Thing"}
    document["_object"]["extra"] = thing | {"_object": "{}"}
    document["_object"]["bus"]["_module"] = "named_in_file"
    file.write_text(json.dumps(document))
    cli("import", file)
    assert "named_in_file" not in sys.modules


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (pickle.dumps({"bus": []}), "a pickle file runs code"),
        (b"", "neither pandapower's JSON nor"),
        (b'{"_object": {"bus": ', "not a network that pandapower.to_json wrote"),
        (b'{"bus": {"_class": "DataFrame", "_object": "[]"}}', "the table bus is damaged"),
        (b"MATLAB 5.0 MAT-file", "cannot be read"),
        (IN_OHMS_AND_KW.encode() + b"mpc.bus(2, PD) = 7;", "is code, which is not run"),
        (IN_OHMS_AND_KW.replace("= 10;", "= base;").encode(), '"base", which is not a number'),
        (IN_OHMS_AND_KW[:90].encode(), "cut short"),
    ],
)
def test_a_file_that_is_not_plain_data_is_refused(cli, content, words):
    Path("net.json").write_bytes(content)
    assert words in cli("import", "net.json", status=2)
    assert not Path("net.toml").exists()


@pytest.mark.parametrize(
    ("inverter", "words"),
    [("5", "such as 5:2MVA"), ("9:1e6", "no bus 9"), ("1:2 kV", "voltage"), ("1:0", "positive")],
)
def test_a_bad_inverter_is_refused(cli, file, inverter, words):
    assert words in cli("import", file, "--inverter", inverter, status=2)


@pytest.mark.parametrize("name", ["case.m", "case.mat"])
def test_a_matpower_case_rests_at_its_power_flow(cli, name):
    rows = {k: ";\n".join("\t".join(map(str, row)) for row in v) for k, v in TABLES.items()}
    tables = "".join(f"mpc.{key} = [ % {key}\n{text}\n];\n" for key, text in rows.items())
    Path("case.m").write_text(f"function mpc = case\nmpc.baseMVA = 10;\n{tables}")
    scipy.io.savemat("case.mat", {"mpc": {"baseMVA": 10, **TABLES}})
    assert "Assumed: 50 Hz" not in cli("import", name, "--frequency", "60")
    case = cosim.load_case("case.toml")
    assert case.microgrid.frequency == 60
    arrays = {key: np.array(table, float) for key, table in TABLES.items()}
    assert_same_flow(from_ppc({"baseMVA": 10.0, "version": "2", **arrays}, f_hz=60), case)


def test_matpowers_feeders_in_ohms_and_kilowatts_are_read_as_such(cli):
    Path("two.m").write_text(IN_OHMS_AND_KW)
    assert "Assumed: 50 Hz" in cli("import", "two.m")
    parts = cosim.load_case("two.toml").microgrid.parts
    assert (parts["line1"].r, parts["line1"].x) == (0.5, 0.25)
    assert (parts["load2"].p, parts["load2"].q) == (100e3, 60e3)

"""MATPOWER's fields, columns and statements are read, known to be harmless, or reported."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cosim

pp = pytest.importorskip("pandapower")

from pandapower.converter.matpower import to_mpc  # noqa: E402
from pandapower.converter.pypower import from_ppc  # noqa: E402
from power_flows import assert_same_flow, bus_voltages, inverter_powers, street  # noqa: E402

TO_MEGAWATTS = "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;"


def bus(number, kind=1, p=0.0, q=0.0, kv=11):
    return [number, kind, p, q, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9]


def gen(at, p=0.0, q_max=5, base=100, p_max=5):
    return [at, p, 0, q_max, -q_max, 1, base, 1, p_max, 0]


def branch(start, end, charging=0.0):
    return [start, end, 0.05, 0.09, charging, 0, 0, 0, 0, 0, 1, -360, 360]


def feeder_fields(**changes):
    """A slack, and 1.8 MW of load at the end of one line."""
    buses = [bus(1, kind=3), bus(2, p=1.8, q=0.6)]
    return {"baseMVA": 10, "bus": buses, "gen": [gen(1)], "branch": [branch(1, 2)]} | changes


def script(fields):
    lines = ["function mpc = example"]
    for name, value in fields.items():
        rows = "; ".join(" ".join(map(str, row)) for row in np.atleast_2d(value).tolist())
        lines.append(f"mpc.{name} = [{rows}];")
    return "\n".join(lines) + "\n"


@pytest.fixture(params=["case.m", "case.mat"])
def run_import(request, cli):
    """Import fields from a file of each format, and return what the command printed."""

    def call(fields, *options, status=0):
        Path("case.m").write_text(script(fields))
        scipy.io.savemat("case.mat", {"mpc": fields})
        return cli("import", request.param, *options, status=status)

    return call


def imported():
    return cosim.load_case("case.toml")


@pytest.mark.parametrize(("system_base", "machine_base"), [(100, 100), (10, 100), (1, 1), (10, 50)])
def test_gensets_whose_mbase_is_only_a_base_are_rated_by_their_limits(
    run_import, system_base, machine_base
):
    small = gen(2, p=0.1, q_max=0.11, base=machine_base, p_max=0.15)
    large = gen(3, p=0.3, q_max=0.33, base=machine_base, p_max=0.45)
    fields = {
        "baseMVA": system_base,
        "bus": [bus(1, kind=3), bus(2, kind=2, p=0.15, q=0.04), bus(3, kind=2, p=0.4, q=0.1)],
        "gen": [gen(1), small, large],
        "branch": [branch(1, 2), branch(2, 3)],
    }
    printed = run_import(fields, "--island")
    assert [unit.rating for unit in imported().microgrid.inverters] == [186e3, 558e3]
    assert "gen 2 (186 kVA), gen 3 (558 kVA): rated by its limits" in printed
    assert "Redispatched: gen 2 (" in printed


def test_a_genset_keeps_its_size_where_the_power_flow_passes_its_limit_on_q(run_import):
    buses = [bus(1, kind=3), bus(2, kind=2, p=0.1, q=0.2)]
    printed = run_import(feeder_fields(bus=buses, gen=[gen(1), gen(2, 0.1, 0.11, p_max=0.15)]))
    assert imported().microgrid.parts["gen2"].rating == 186e3
    assert "Overloaded: gen 2 (223.6 kVA of 186 kVA)" in printed


def test_an_mbase_of_the_machines_own_is_its_rating(run_import):
    buses = [bus(1, kind=3), bus(2, kind=2, p=0.1)]
    run_import(feeder_fields(bus=buses, gen=[gen(1), gen(2, 0.1, 0.11, base=0.25, p_max=0.15)]))
    assert imported().microgrid.parts["gen2"].rating == 250e3


def test_the_first_pv_bus_is_the_slack_where_there_is_no_other(run_import):
    buses = [bus(1, kind=2), bus(2, kind=2, p=1.8, q=0.6)]
    printed = run_import(feeder_fields(bus=buses, gen=[gen(2, p=0.5), gen(1)]))
    assert "Assumed: bus 1 is the slack" in printed
    assert inverter_powers(imported())["gen1"] == pytest.approx(0.5e6, rel=1e-3)


def test_the_files_frequency_is_read(run_import):
    assert "Hz" not in run_import(feeder_fields(freq=60))
    assert imported().microgrid.frequency == 60
    printed = run_import(feeder_fields(freq=60), "--frequency", "50", status=2)
    assert "its frequency is 60 Hz" in printed


def test_each_table_that_is_not_read_is_named(run_import):
    printed = run_import(
        feeder_fields(
            bus3p=[[1, 1, 11, 1, 1, 1, 0, -120, 120]],
            load3p=[[1, 1, 1, 400, 500, 600, 0.9, 0.9, 0.9]],
            gen3p=[],
            storage=[[2, 0.5]],
            gencost=[[2, 0, 0, 2, 20, 0]],
        )
    )
    assert "mpc.bus3p, mpc.load3p (drawing 1.5 MW): MATPOWER's three-phase tables" in printed
    assert "Left out: mpc.storage: unknown" in printed
    assert "gen3p" not in printed
    assert "gencost" not in printed


def test_a_column_beyond_matpowers_own_is_named(run_import):
    solved = [*branch(1, 2), 1.8, 0.6, -1.8, -0.6, 0, 0, 0, 0]
    assert "column" not in run_import(feeder_fields(branch=[solved]))
    printed = run_import(feeder_fields(branch=[[*solved, 0, 0.2]]))
    assert "Left out: column 23 of mpc.branch: unknown" in printed


@pytest.mark.parametrize("isolated_kv", [11, 0.4], ids=["line", "transformer"])
def test_a_branch_to_an_isolated_bus_is_dropped_whole(run_import, isolated_kv):
    fields = feeder_fields()
    without = from_ppc({key: np.array(value, float) for key, value in fields.items()})
    fields["bus"].append(bus(3, kind=4, kv=isolated_kv))
    fields["branch"].append(branch(2, 3, charging=0.2))
    assert "stub" not in run_import(fields)
    assert_same_flow(without, imported())
    assert bus_voltages(imported()).keys() == {"b1", "b2"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 3}, "the import reads version 2"),
        ({"bus": [bus(1, kind=3), bus(2, kind=5)]}, "bus 2: its type must be 1 to 4"),
        ({"freq": [50, 60]}, "mpc.freq must be one number"),
        ({"branch": [branch(1, 2, charging=0.1j)]}, "mpc.branch holds"),
    ],
)
def test_a_value_of_unknown_meaning_is_refused(run_import, changes, words):
    assert words in run_import(feeder_fields(**changes), status=2)


def test_a_file_of_pandapowers_to_mpc_has_no_unknown_data(cli):
    net = street()
    pp.create_ext_grid(net, 0)
    to_mpc(net, "case.mat", init="flat")
    assert "unknown" not in cli("import", "case.mat")
    assert bus_voltages(imported())["b4"] == pytest.approx(0.96178, abs=2e-5)


def test_a_second_case_in_a_mat_file_is_named(cli):
    winter = feeder_fields(bus=[bus(1, kind=3), bus(2, p=3.0)])
    scipy.io.savemat("case.mat", {"winter": winter, "mpc": feeder_fields()})
    assert "Left out: winter: the case is the variable mpc" in cli("import", "case.mat")
    assert imported().microgrid.parts["load2"].p == 1.8e6


@pytest.mark.parametrize(
    "ending",
    [
        f"return\ndefine_constants\n{TO_MEGAWATTS}",
        f"mpc.gencost = [], return, {TO_MEGAWATTS}",
        f"end\nfunction mpc = in_kilowatts(mpc)\n{TO_MEGAWATTS}\nend",
        f"%{{\n%{{\nan inner comment\n%}}\n{TO_MEGAWATTS}\n%}}",
        f"mpc.bus_name = {{'it''s; {TO_MEGAWATTS}'}};",
    ],
)
def test_a_statement_that_matlab_does_not_run_is_not_applied(cli, ending):
    Path("case.m").write_text(script(feeder_fields()) + ending)
    printed = cli("import", "case.m")
    assert imported().microgrid.parts["load2"].p == 1.8e6
    assert ("after return: MATLAB stops there too" in printed) == ("return" in ending)


@pytest.mark.parametrize(
    "ending",
    [
        "mpc.version = '2', mpc.bus(2, 3) = 7;",
        "mpc.gencost = [1 2]'; mpc.bus(2, 3) = 7; mpc.areas = [1 2]';",
        "mpc.bus.load = 7;",
        "if 0, return, end",
        f"function mpc = in_kilowatts(mpc)\n{TO_MEGAWATTS}",
        f"[PD, QD] = idx_bus;\n{TO_MEGAWATTS}",
    ],
)
def test_a_statement_that_could_change_a_table_is_refused(cli, ending):
    Path("case.m").write_text(script(feeder_fields()) + ending)
    assert "is code, which is not run" in cli("import", "case.m", status=2)


def test_only_the_struct_that_the_function_returns_is_read(cli):
    text = script(feeder_fields()).replace("mpc", "grid")
    Path("case.m").write_text(text)
    cli("import", "case.m")
    assert imported().microgrid.parts["load2"].p == 1.8e6
    Path("case.m").write_text(text + "mpc.baseMVA = 1;")
    assert "is code, which is not run" in cli("import", "case.m", status=2)

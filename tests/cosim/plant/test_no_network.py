"""A case of inverters and a [plant] table, on FMUs with other physics, names and units."""

import math
import re

import numpy as np
import pytest
from foreign import fmu_of, write_case
from helpers import build_text

import cosim
from cosim.plant.starter import starter_case

PEAK = math.sqrt(1.5)


def case_of(name, folder, settings=None, **tables):
    return cosim.load_case(write_case(name, folder, **tables), settings)


def run(name, folder, settings=None, controller=None, **tables):
    case = case_of(name, folder, settings, **tables)
    return cosim.run(case, fmu=fmu_of(name), controller=controller)


def quay(**changes):
    return {"*.vset": "*_cmd", "*.vod": {"name": "*.peak", "gain": PEAK}} | changes


def test_declared_units_are_converted(tmp_path):
    """At rest, Foreign.Ring has U = 11 kV − 0.4 kV/Mvar Q and ω = ωn − 0.8 rad/s/MW P."""
    last = run("Ring", tmp_path, {"controller.kind": "droop"}).frame.iloc[-1]
    for name in "abc":
        assert last[f"{name}.vod"] == pytest.approx(11e3 - 0.4e-3 * last[f"{name}.Q"], abs=0.01)
        assert last[f"{name}.P"] == pytest.approx(1e6 * (last[f"{name}.vod"] / 11e3) ** 2, rel=0.02)
        slip = 0.8e-6 * last[f"{name}.P"] / math.tau
        assert last[f"{name}.frequency"] == pytest.approx(50 - slip, abs=1e-6)


def test_per_unit_is_of_the_nominal_voltage_and_an_offset_adds(tmp_path):
    with cosim.Plant(case_of("Genset", tmp_path), fmu=fmu_of("Genset")) as plant:
        assert plant.read().to_dict() == pytest.approx({"diesel.vod": 0.96 * 400})
    settings = {"plant.diesel.vod.gain": 500, "plant.diesel.vod.offset": -90}
    with cosim.Plant(case_of("Genset", tmp_path, settings), fmu=fmu_of("Genset")) as plant:
        assert plant.read()["diesel.vod"] == pytest.approx(0.96 * 500 - 90)


@pytest.mark.parametrize("kind", ["pi", "consensus", "identified-lqi"])
def test_each_kind_restores_a_plant_that_starts_up_through_a_channel(tmp_path, kind):
    settings = {"controller.kind": kind, "channel.delay": 0.011, "channel.loss": 0.1}
    event = {"time": 2.0, "set": "crane.q", "value": 40e3}
    result = run("Quay", tmp_path, settings, event=[event])
    assert result.summary["verdict"].startswith("Restored")
    assert result.summary["controller"]["loop_stable"]
    assert not result.summary["warnings"]
    last = result.frame.iloc[-1]
    assert list(last.index[1:5]) == ["north.vod", "north.Q", "south.vod", "south.Q"]
    # With equal voltages, each converter feeds its own load. Two bands across the tie pass 420 var.
    assert [last["north.Q"], last["south.Q"]] == pytest.approx([190e3, 100e3], abs=420)


@pytest.mark.parametrize("kind", ["consensus", "identified-lqi"])
def test_the_frequency_is_restored_and_q_is_shared(tmp_path, kind):
    settings = {"controller.kind": kind, "simulation.stop": 5.0}
    settings |= {"controller.frequency": "restored", "controller.voltage": "shared"}
    last = run("Ring", tmp_path, settings).frame.iloc[-1]
    assert last.filter(like=".frequency").to_numpy() == pytest.approx(50, abs=1e-3)
    assert last.filter(like=".vod").mean() == pytest.approx(11e3, abs=0.3)
    assert np.ptp(last.filter(like=".Q")) < 2e3
    assert np.ptp(last.filter(like=".P")) < 2e3


def test_a_ramp_starts_from_the_fmus_own_value_and_a_saved_run_opens(tmp_path):
    event = {"time": 1.0, "set": "town.p", "value": 2.5, "ramp": 1.0}
    result = run("Ring", tmp_path, {"controller.kind": "droop"}, event=[event])
    town = result.frame.set_index("time")["town.p"]
    assert town[[0.5, 1.5, 2.5]].to_numpy() == pytest.approx([1.5, 2.0, 2.5], abs=3e-3)
    cosim.save(result, "out")
    assert cosim.load_result("out").case == result.case
    assert "Uref[2]" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_an_event_sets_a_boolean_input(tmp_path, interface):
    event = {"time": 2.0, "set": "shore.closed", "value": True}
    case = case_of("Quay", tmp_path, {"controller.kind": "droop"}, event=[event])
    rows = cosim.run(case, fmu=fmu_of("Quay"), interface=interface).frame.set_index("time")
    drawn = rows["north.Q"] + rows["south.Q"]
    assert drawn[3.5] - drawn[2.0] == pytest.approx(50e3, rel=0.1)


def test_a_further_input_in_watts_for_megawatts_is_named(tmp_path, caplog):
    case = case_of("Ring", tmp_path, event=[{"time": 2.0, "set": "town.p", "value": 2e6}])
    with cosim.Plant(case, fmu=fmu_of("Ring")):
        assert "takes the FMU's own unit, MW" in caplog.text


def test_an_own_controller_gets_what_the_plant_shows(tmp_path):
    class Integrator:
        def __init__(self, case):
            self.vod, self.u = case.microgrid.indices("vod"), case.microgrid.vset

        def step(self, time, x, reference):
            self.u = self.u + 0.04 * (reference - x[self.vod])
            return self.u

    assert run("Quay", tmp_path, controller=Integrator).summary["verdict"].startswith("Restored")


def test_a_setpoint_that_ends_at_its_limit_is_named(tmp_path):
    (warning,) = run("Genset", tmp_path, {"controller.limit": 0.01}).summary["warnings"]
    assert warning.startswith("diesel.vset ends at its limit")


def test_a_sweep_varies_a_further_input(tmp_path):
    case = case_of("Ring", tmp_path, {"controller.kind": "droop"})
    frame = cosim.sweep(case, {"initial.town.p": [0.0, 1.5]}, fmu=fmu_of("Ring"), workers=1).frame
    # Three equal droops of 0.8 rad/s/MW share 1.5 and 3 MW, less some 2 to 4 % for the sag.
    sag = (50 - frame["frequency"]) * math.tau / 0.8 * 3
    assert sag.to_numpy() == pytest.approx([1.5, 3.0], rel=0.05)


def test_a_voltage_in_a_wrong_scale_is_named_with_its_gain(tmp_path):
    table = quay(**{"*.vod": "*.peak"})
    warning, violation = run("Quay", tmp_path, {"controller.kind": "droop"}, plant=table).summary[
        "warnings"
    ]
    assert re.match("Violated: .*vod is below 0.9 per unit", violation)
    assert re.search(r"north.vod .* far from its vset of 690 V.* gain = 1.224745", warning)
    with pytest.raises(cosim.InputError, match=r"cannot be identified.*peak of a phase"):
        run("Quay", tmp_path, plant=table)


@pytest.mark.parametrize(
    ("settings", "tables", "message"),
    [
        ({"controller.kind": "koopman-lqi"}, {}, 'needs a network.*"pi", "consensus", "identified'),
        ({"north.vset": 0.69}, {}, 'vset is 0.69 V, but the FMU\'s "north_cmd" starts at 690'),
        ({"north.mp": 1e-4}, {}, "mp would have no effect"),
        ({"controller.voltage": "shared"}, {}, "north has none"),
        ({"controller.frequency": "restored"}, {}, "no Real variable .* for north.fset"),
        ({"uncertainty.parameters": 0.1}, {}, "no parameters to scatter"),
        ({}, {"inverter": [{"name": "north"}]}, "needs its vset"),
        ({}, {"plant": quay(**{"*.vod": "*.peek"})}, "Near matches: north.peak"),
        ({}, {"plant": quay(**{"*.vod": "Spannung"})}, "Spannung.*It has: .*north.v"),
        ({}, {"plant": quay(**{"*.vod": "*.q"})}, "is in kvar, which does not convert"),
        ({}, {"plant": quay(**{"north.Qq": "north.q"})}, "must be an input or a parameter"),
        ({}, {"plant": quay(**{"*.vod": {"name": "*.v", "gain": 0}})}, "cannot be 0"),
        ({}, {"plant": quay(**{"*.vod": {"name": "*.v", "scale": 2}})}, "name, gain and offset"),
        ({"initial.shore.closed": 0.5}, {}, "of the type Boolean"),
        ({"initial.crane.q": "5 kvar"}, {}, "a bare number in the FMU's unit"),
        ({}, {"plant": quay(crane="crane")}, "<part>.<input>"),
        ({}, {"plant": quay(**{"*.vset": "north_cmd"})}, "both set"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, settings, tables, message):
    with pytest.raises(cosim.InputError, match=message):
        run("Quay", tmp_path, {"controller.kind": "droop"} | settings, **tables)


@pytest.mark.parametrize("study", [cosim.run, cosim.analyze, cosim.crosscheck, cosim.build_plant])
def test_what_needs_a_network_or_an_fmu_says_so(tmp_path, study):
    with pytest.raises(cosim.InputError, match="needs a network"):
        study(case_of("Quay", tmp_path))


@pytest.mark.parametrize(("name", "count", "vset"), [("Ring", 3, 11e3), ("Quay", 2, 690)])
def test_the_example_for_an_fmu_runs_as_it_is(tmp_path, cli, name, count, vset):
    (tmp_path / "plant.fmu").write_bytes(fmu_of(name).content)
    (tmp_path / "case.toml").write_text(cli("example", "--fmu", "plant.fmu"))
    assert list(cosim.load_case("case.toml").microgrid.vset) == [vset] * count
    assert "Restored" in cli(
        "run", "case.toml", "--fmu", "plant.fmu", "--set", "controller.kind=pi"
    )


def test_the_example_marks_a_voltage_that_it_cannot_know():
    text = starter_case(fmu_of("Genset"))
    assert "placeholder" in text
    assert '"der1.vod" = "vt"' in text


def test_the_example_does_not_take_a_parts_loss_for_the_inverters_power():
    text = """model M
      model Resistor Real v(unit="V"); Real LossPower(unit="W") = v^2/10; end Resistor;
      input Real vref(unit="V", start=400); output Real vt(unit="V", start=400, fixed=true);
      Resistor r;
    equation der(vt) = vref - vt; r.v = vt/2; end M;"""
    guesses = re.findall(r'^"(der1\.\w+)" = "(.*)"', starter_case(build_text(text)), re.M)
    assert guesses == [("der1.vset", "vref"), ("der1.vod", "vt")]


def test_a_far_voltage_with_a_declared_unit_is_blamed_on_the_start_and_gets_no_gain(tmp_path):
    text = """model M input Real a_vset(unit="1", start=1);
      output Real a_vod(unit="1", start=0.195, fixed=true); equation der(a_vod) = 0; end M;"""
    (tmp_path / "case.toml").write_text(
        'inverter = [{ name = "a", vset = 11e3 }]\ncontroller = { kind = "droop" }'
    )
    warnings = " ".join(cosim.run("case.toml", fmu=build_text(text)).summary["warnings"])
    assert "the plant starts far from its setpoints" in warnings
    assert "check how the model is initialised" in warnings
    assert "gain" not in warnings

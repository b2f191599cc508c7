"""The genset: against two other tools, at rest, beside an inverter, and under each controller."""

import dataclasses
import math

import numpy as np
import pytest
from gensets import RATING, case_of, codes, hybrid, operations, peer, rows
from sites import entry, event, written

import cosim
import pycontrol as pc
from cosim.casefile.document import to_toml
from pycontrol import Fault, Generator, Grid, Line, Load, Microgrid

PEERS_SET = {"rating": 1e6, "voltage_droop": 0.0}
ALONE = "voltage = 400\n" + entry("load", name="homes", bus="a", p=200e3)


def genset(name="diesel", **keys):
    return entry("generator", name=name, bus="a", rating="500 kVA", **keys)


def at_rest(grid):
    return dict(zip(grid.states, pc.droop_point(grid).x, strict=True))


def test_a_load_step_agrees_with_andes():
    parts = [
        Generator("g1", "a", pset=300e3, **PEERS_SET),
        Line("l1", "a", "b", 0.0032, 0.0032),
        Load("ld", "b", p=300e3, q=100e3, model="impedance"),
    ]
    steps = [(1, "ld.p", 500e3), (1, "ld.q", 200e3)]
    ours, theirs = (
        rows(cosim.run(case_of(parts, steps, simulation_stop=8))),
        peer("genset-load-step"),
    )
    assert ours["g1.frequency"].min() == pytest.approx(theirs["g1.frequency"].min(), abs=0.07)
    assert ours["g1.frequency"].idxmin() == pytest.approx(
        theirs["g1.frequency"].idxmin(), abs=0.025
    )
    # ANDES steps the load at once, and has no stator transients.
    theirs = theirs[(theirs.index < 1) | (theirs.index > 1.05)]
    gap = abs(ours.reindex(theirs.index, method="nearest")[theirs.columns] - theirs)
    assert gap["g1.frequency"].max() < 0.12
    assert gap[["a.v", "b.v"]].max().max() < 0.015 * 400
    ends = gap.iloc[[0, -1]].max()
    assert ends["g1.frequency"] < 0.001
    assert ends[["a.v", "b.v"]].max() < 0.1
    assert ends[["g1.P", "g1.Q"]].max() < 0.002 * 1e6


def test_a_short_circuit_agrees_with_dpsim():
    held = {"engine_time": 1e9, "exciter_time": 1e9}
    parts = [Generator("g1", "a", pset=503750, **held, **PEERS_SET), Load("ld", "a", r=0.32)]
    case = case_of(parts, [(0.02, "ld.r", 0.00780487805)], simulation_stop=0.3)
    theirs = peer("genset-short-circuit")
    ours = rows(cosim.run(case)).reindex(theirs.index, method="nearest")
    id_, iq = ours["g1.id"] / 2500, ours["g1.iq"] / 2500
    psid = (0.06 * ours["g1.e1"] + 0.05 * ours["g1.psik"]) / 0.11
    torque = (psid - 0.13 * id_) * iq - (ours["g1.psiq"] - 0.25 * iq) * id_
    assert abs(ours["g1.current"] * math.sqrt(3) / 2500 - theirs["g1.current"]).max() < 0.005
    assert abs(torque - theirs["g1.torque"]).max() < 0.005
    assert abs(ours["g1.frequency"] - theirs["g1.frequency"]).max() < 0.002
    assert abs(ours["a.v"] - theirs["a.v"]).max() < 0.1


@pytest.mark.parametrize(("p", "q"), [(300e3, 200e3), (10e3, -150e3), (50e3, -100e3), (0.0, 0.0)])
@pytest.mark.parametrize("frequency", [50, 60])
def test_it_rests_on_both_droop_lines_and_is_stable_under_a_leading_load_too(p, q, frequency):
    diesel = Generator("g", "a", RATING, pset=100e3, qset=20e3, droop=0.05)
    grid = Microgrid(voltage=400, frequency=frequency, others=[diesel, Load("l", "a", p=p, q=q)])
    rest, x = at_rest(grid), pc.droop_point(grid).x
    assert rest["g.speed"] == pytest.approx(1 - 0.05 * (rest["g.pm"] - 100e3) / RATING)
    assert rest["g.vt"] == pytest.approx(400 * (1 - 0.04 * (q - 20e3) / RATING))
    assert abs(pc.Dynamics(grid).derivative(x, grid.setpoints) / grid.state_bases).max() < 1e-4
    assert pc.modes(grid)[0].pole.real < -1


def test_it_needs_no_nominal_voltage_in_the_network():
    grid = Microgrid(others=[Generator("g", "a", 1e6, voltage=11e3), Load("l", "a", p=5e5)])
    assert at_rest(grid)["g.vt"] == pytest.approx(11e3)
    assert grid.parts["l"].voltage == 11e3


def test_an_isochronous_set_holds_the_frequency_and_takes_the_whole_load():
    parts = hybrid(0.3, genset={"droop": 0.0})
    result = cosim.run(case_of(parts, [(1, "homes.p", 300e3)], simulation_stop=30))
    end = result.frame.iloc[-1]
    assert end["diesel.frequency"] == pytest.approx(50, abs=1e-3)
    assert abs(end["bess.P"]) < 200


def test_a_set_rests_at_its_limit_while_the_inverter_takes_the_rest():
    rest = at_rest(Microgrid(voltage=400, others=hybrid(genset={"p_min": 150e3})))
    assert rest["diesel.pm"] == pytest.approx(150e3)
    assert 45e3 < rest["bess.P"] < 60e3


def test_a_set_at_its_limit_need_not_share():
    case = case_of(
        hybrid(genset={"p_max": 40e3}),
        controller_kind="pi",
        controller_frequency="restored",
        simulation_stop=12,
    )
    result = cosim.run(case)
    assert result.frame["diesel.pm"].iloc[-1] == pytest.approx(40e3)
    assert result.summary["verdict"].startswith("Restored")


def test_an_overloaded_set_is_announced_and_slows_down():
    result = cosim.run(case_of(hybrid(0, load=480e3), simulation_stop=5))
    assert "start-beyond-limits" in codes(result)
    assert result.summary["verdict"].startswith("Violated")
    assert result.frame["diesel.frequency"].iloc[-1] < 40


@pytest.mark.parametrize("ratio", [0.1, 1, 10])
@pytest.mark.parametrize("kind", ["pi", "consensus", "small-signal-lqi"])
def test_with_defaults_a_hybrid_site_survives_a_step_and_a_fault_and_is_restored(ratio, kind):
    parts = hybrid(ratio, inverter={"current_limit": 1.5}, load=100e3)
    case = cosim.Case(
        Microgrid(voltage=400, others=[*parts, Fault("short", "town", 0.003, 4.0, 0.05)]),
        events=[cosim.Event(2.0, "homes.p", 180e3)],
        controller=cosim.ControllerSettings(kind=kind, frequency="restored"),
        simulation=cosim.SimulationSettings(step=1e-3),
    )
    result = cosim.run(case)
    assert result.metrics["settling_time"] is not None, result.summary["verdict"]
    assert result.metrics["frequency"] == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize("ratio", [0.3, 1])
def test_only_the_synchronising_term_keeps_a_limited_inverter_with_the_genset(ratio):
    def run(**keys):
        parts = hybrid(ratio, inverter={"current_limit": 1.5, **keys})
        fault = Fault("short", "town", 0.03, 0.5, 0.15)
        return cosim.run(case_of([*parts, fault], simulation_stop=5))

    result = run()
    assert result.metrics["frequency"] == pytest.approx(result.frame["bess.frequency"][0], abs=0.1)
    assert "pole-slip" in codes(result)
    with pytest.raises(cosim.SimulationError, match="lost synchronism"):
        run(synchronising_gain=0.0)


@pytest.mark.parametrize("other", ["inverter", "genset", "grid"])
def test_it_starts_and_closes_in_step(other):
    parts = hybrid(other == "inverter", genset={"closed": False, "start_time": 1.5, "pset": 1e5})
    parts += {"genset": [Generator("old", "town", 300e3)], "inverter": []}.get(
        other, [Grid("mains", "town", frequency=50.1)]
    )
    result = cosim.run(case_of(parts, [(1, "diesel.closed", True)], simulation_stop=20))
    ((time, *_),) = operations(result)
    assert 2.5 < time < 12
    assert rows(result)["diesel.current"].max() < 0.5 * RATING / (400 * math.sqrt(3))
    assert result.frame["diesel.P"].iloc[-1] > 50e3
    assert result.summary["warnings"] == []


def test_on_a_dead_bus_it_closes_as_soon_as_it_has_started():
    parts = hybrid(0, genset={"closed": False, "start_time": 1.5})
    result = cosim.run(case_of(parts, [(1, "diesel.closed", True)], simulation_stop=6))
    assert operations(result) == [(2.5, "diesel", True, "event")]
    assert result.metrics["unserved_energy"] == pytest.approx(2.5 * 200e3, rel=1e-3)


def test_the_default_controller_and_length_suit_it_and_the_run_says_so():
    case = cosim.load_case(written(ALONE + genset() + event(3, "homes.p", 250e3)))
    assert (case.controller.kind, case.simulation.stop) == ("small-signal-lqi", 13)
    result = cosim.run(cosim.load_case(case, {"simulation.step": 1e-3}))
    assert result.summary["verdict"].startswith("Restored")
    assert "The controller is small-signal-lqi, and not koopman-lqi" in result.summary["verdict"]


def test_a_slower_mode_gives_a_longer_run():
    case = cosim.Case(Microgrid(voltage=400, others=hybrid(10)))
    assert case.simulation.stop == 1 + math.ceil(-8 / pc.modes(case.microgrid)[0].pole.real)
    assert (
        cosim.load_case(case, {"diesel.droop": "1 %"}).simulation.stop > 2.5 * case.simulation.stop
    )


def test_the_papers_kind_is_refused_by_name_with_a_kind_that_works():
    with pytest.raises(pc.DesignError, match=r"rotating machine, such as diesel.*is stable"):
        cosim.run(case_of(hybrid(), controller_kind="koopman-lqi", simulation_stop=3))


@pytest.mark.parametrize("kind", ["koopman-feedforward", "identified-lqi"])
def test_the_other_kinds_steer_it_too(kind):
    result = cosim.run(case_of(hybrid(), controller_kind=kind, simulation_stop=12))
    assert result.frame["diesel.vt"].iloc[-1] == pytest.approx(400, abs=0.01)
    assert abs(result.frame["diesel.vt"].iloc[0] - 400) > 1


def test_a_droop_is_given_changed_and_saved_in_either_form():
    case = cosim.load_case(written(ALONE + genset(droop="4 %") + event(1, "diesel.droop", "2 %")))
    per_unit = 100 * math.pi / RATING
    assert case.microgrid.parts["diesel"].mp == pytest.approx(0.04 * per_unit)
    assert case.network_at(2).parts["diesel"].mp == pytest.approx(0.02 * per_unit)
    assert cosim.load_case(written(to_toml(case))).microgrid == case.microgrid
    by_gain = cosim.load_case(case, {"diesel.mp": 1e-5})
    assert cosim.load_case(written(to_toml(by_gain))).microgrid.parts["diesel"].mp == 1e-5
    again = cosim.load_case(by_gain, {"diesel.droop": 0.05, "diesel.rating": 2 * RATING})
    assert again.microgrid.parts["diesel"].mp == pytest.approx(0.025 * per_unit)


def test_random_errors_leave_the_reactances_in_order():
    case = case_of(hybrid(genset={"xd2": 0.17}), uncertainty_parameters=0.3, simulation_stop=2)
    machines = [case.sample(k).plant_microgrid().parts["diesel"] for k in range(10)]
    assert np.ptp([machine.xd for machine in machines]) > 0.5
    assert all(machine.xd2 < machine.xd1 for machine in machines)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (genset(xd2=0.2), r"xd2 \(0.2\) must be below xd1 \(0.18\). The order is xl < xd2"),
        (genset(xq=0.2), r"xq2 \(0.25\) must be below xq"),
        (genset(droop=3), 'write 3 % as 0.03 or as "3 %"'),
        (genset(droop=0.03, mp=1e-5), "droop and mp say the same in two ways"),
        (genset(p_min="450 kW"), "p_min .* is above p_max"),
        (genset(droop=0) + genset("gas", droop=0), "diesel and gas are isochronous .* one island"),
        (
            genset(droop=0) + genset("gas") + event(2, "gas.droop", 0),
            "from 2 s on, diesel and gas are isochronous",
        ),
        (genset(droop=0) + entry("grid", name="mains", bus="a"), "while mains holds the frequency"),
        (genset(voltage_droop=0) + genset("gas", voltage_droop=0), "share the reactive power"),
    ],
)
def test_bad_input_is_refused_with_its_cause(text, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.load_case(written(ALONE + text))


def test_two_isochronous_sets_may_run_on_two_islands():
    first = Generator("one", "a", RATING, droop=0.0)
    parts = [first, dataclasses.replace(first, name="two", bus="b"), Load("l", "a", p=1e5)]
    case = case_of([*parts, Line("tie", "a", "b", 0.01, 0.01, closed=False)], simulation_stop=1)
    assert case.start_values()["two.speed"] == pytest.approx(1)


def test_two_sets_on_one_bus_share_the_reactive_power_by_default():
    text = ALONE + genset() + genset("gas", qset=50e3)
    case = cosim.load_case(written(text), {"simulation.step": 0.01})
    result = cosim.run(case)
    assert "Q is shared" in result.summary["verdict"]
    assert result.frame["gas.vt"].iloc[-1] == pytest.approx(400, abs=0.01)
    with pytest.raises(pc.DesignError, match=r'diesel and gas are on one bus.*voltage = "shared"'):
        cosim.run(cosim.load_case(case, {"controller.voltage": "each"}))

"""Restored frequency and shared reactive power, judged from the rows alone."""

import dataclasses

import numpy as np
import pytest
from fmpy.validation import validate_fmu
from helpers import members, saved, slave
from networks import chain

import cosim
from cosim.casefile.document import to_toml
from cosim.casefile.names import port
from cosim.controllers.preparation import prepare
from cosim.results.metrics import per_source
from pycontrol import DesignError, InputError
from pycontrol.model.objectives import measured_names

KINDS = ["koopman-lqi", "koopman-feedforward", "small-signal-lqi", "pi", "consensus"]
BOTH = {"controller.frequency": "restored", "controller.voltage": "shared"}
QUICK = {"simulation.step": 1e-3, "controller.start": 0, "simulation.stop": 1.5}
CONSENSUS = {
    "controller.kind": "consensus",
    "controller.links": [["der1", "der2"], ["der2", "der3"]],
}


def case_with(settings, *events, source="three-inverter"):
    tables = [{"time": time, "set": name, "value": value} for time, name, value in events]
    return cosim.load_case(source, BOTH | QUICK | settings | {"event": tables})


def misses(result, time=np.inf, inverters=slice(None)):
    """The errors of frequency, mean voltage, P and Q in the last row before `time`, in bands."""
    case, frame = result.case, result.frame[result.frame["time"] < time]
    f, v, P, Q = (per_source(case, frame, k)[-1, inverters] for k in ("frequency", "vod", "P", "Q"))
    rated = np.array([inverter.rating for inverter in case.microgrid.inverters])[inverters]
    found = [abs(f - 50).max(), abs(v.mean() - 380) / 10, np.ptp(P / rated), np.ptp(Q / rated)]
    return np.array(found) / 1e-3


def random_ring(seed):
    random, grid = np.random.default_rng(seed), chain(4, ring=True)
    values = {f"{line.name}.{k}": random.uniform(0.2, 0.6) for line in grid.lines for k in "rx"}
    for inverter in grid.inverters:
        size = random.uniform(0.8, 1.6)
        own = {"rating": 1e4 * size, "mp": 9.4e-5 / size, "nq": random.uniform(0.5e-3, 1.5e-3)}
        values |= {f"{inverter.name}.{key}": value for key, value in own.items()}
    return cosim.Case(grid.replace(values))


@pytest.mark.parametrize("kind", KINDS)
def test_a_ring_is_restored_after_a_load_step_and_the_loss_of_its_first_inverter(kind):
    events = (1.0, "load1.r", 15.0), (2.0, "der1.closed", False)
    settings = {"controller.kind": kind, "simulation.stop": 3.0}
    result = cosim.run(case_with(settings, *events, source=random_ring(KINDS.index(kind))))
    assert misses(result, 1.0).max() < 1
    assert misses(result, 2.0).max() < 1
    assert misses(result, inverters=slice(1, None)).max() < 1
    assert result.summary["verdict"].startswith("Restored: the mean vod")
    # The law of the smaller island starts from the setpoints that it finds.
    fset = result.frame.set_index("time")["der2.fset"]
    first = result.frame["time"][result.frame["der1.contact"] < 0.01].iloc[0]
    assert fset[first] == pytest.approx(fset[:first].iloc[-2], abs=2e-3)
    assert fset[first] > 50.03


@pytest.mark.parametrize("kind", ["koopman-feedforward", "consensus"])
def test_the_frequency_is_restored_though_the_droops_are_not_known(kind):
    settings = {"controller.kind": kind, "uncertainty.parameters": 0.2}
    result = cosim.run(case_with(settings, (0.2, "der2.fset", 50.02)))
    frequency, voltage, by_rating, reactive = misses(result)
    assert max(frequency, voltage, reactive) < 1 < by_rating
    assert result.metrics["p_sharing_error"] < 1e-3
    assert result.summary["verdict"].startswith("Restored")


@pytest.mark.parametrize("kind", KINDS)
def test_either_objective_works_alone(kind):
    each = cosim.run(case_with({"controller.kind": kind, "controller.voltage": "each"}))
    assert abs(per_source(each.case, each.frame, "vod")[-1] - 380).max() < 0.01
    assert misses(each)[0] < 1 < misses(each)[3]
    droop = cosim.run(case_with({"controller.kind": kind, "controller.frequency": "droop"}))
    assert misses(droop)[1:].max() < 1 < misses(droop)[0]
    assert "der1.fset" not in droop.frame


def test_the_verdict_names_the_objective_that_is_missed():
    result = cosim.run(case_with({"controller.kind": "pi", "controller.frequency_limit": 1e-3}))
    assert result.frame["der1.fset"].max() == pytest.approx(50.05)
    assert "Not restored" in result.summary["verdict"]
    assert "Hz from nominal" in result.summary["verdict"]
    assert "Raise controller.frequency_limit" in result.summary["warnings"][0]
    assert result.metrics["time_at_limits"] > 1


def test_late_and_lost_messages_leave_no_error():
    channel = {"channel.delay": 0.01, "channel.loss": 0.3, "simulation.stop": 2.5}
    assert misses(cosim.run(case_with(CONSENSUS | channel))).max() < 1


@pytest.mark.parametrize("delay", [0.0, 0.02])
def test_the_check_predicts_how_consensus_decays(delay):
    gains = {"ki": 5, "kp": 0, "ki_frequency": 4, "k_links": 50, "k_links_frequency": 50}
    settings = {f"controller.{key}": value for key, value in gains.items()}
    settings |= {"controller.voltage": "each", "channel.delay": delay, "simulation.stop": 3.0}
    result = cosim.run(case_with(CONSENSUS | settings | {"controller.ki": 100}))
    error = 50 - result.frame.set_index("time")["der2.frequency"]
    decay = np.log(error[2.5] / error[2.0]) / 0.5
    assert decay == pytest.approx(result.summary["controller"]["loop_growth"], rel=0.03)


def test_an_inverter_whose_link_has_failed_hears_nothing():
    events = (0.0, "DER3-der2.link", False), (1.5, "der2-der3.link", True)
    case = case_with(CONSENSUS | {"simulation.stop": 3.0}, *events)
    assert cosim.load_case(saved(to_toml(case).encode(), "case.toml")) == case
    result = cosim.run(case)
    assert "no link joins der3" in result.summary["warnings"][0]
    assert misses(result, 1.5)[3] > 10
    assert misses(result, 1.5, slice(2))[3] < 1
    assert misses(result).max() < 1


@pytest.mark.parametrize(
    ("settings", "events", "message"),
    [
        ({"controller.links": ["der1", "der2"]}, [], "pairs of inverters"),
        ({"controller.links": [["der1", "dre2"]]}, [], 'Did you mean "der2"'),
        ({"controller.links": [["der1", "der1"]]}, [], "linked to itself"),
        (CONSENSUS, [(1.0, "der1-der3.link", False)], "Links: der1-der2.link, der2-der3.link"),
        ({"controller.frequency": 50}, [], "droop, restored"),
    ],
)
def test_mistakes_are_named(settings, events, message):
    with pytest.raises(InputError, match=message):
        case_with(settings, *events)


@pytest.mark.parametrize("kind", ["koopman-feedforward", "consensus"])
def test_an_island_is_restored_and_still_reconnects(kind):
    timing = {"simulation.stop": 2.4, "simulation.tolerance": 1e-4}
    result = cosim.run(cosim.load_case("islanding", BOTH | timing | {"controller.kind": kind}))
    assert result.frame.set_index("time")["bess.frequency"][1.999] == pytest.approx(50, abs=1e-3)
    assert result.summary["switchings"][-1]["part"] == "feeder"
    assert result.summary["switchings"][-1]["closed"]
    assert "in the island, restored" in result.summary["verdict"]


class Both:
    def __init__(self, case):
        self.vod, self.vset, self.fset = case.microgrid.indices("vod"), np.full(3, 380.0), 50.0

    def step(self, time, x, reference, frequency, frequency_reference):
        self.vset += 0.05 * (reference - x[self.vod])
        self.fset += 0.05 * np.mean(frequency_reference - frequency)
        return self.vset, np.full(3, self.fset)


class Voltages(Both):
    def step(self, time, x, reference):
        return super().step(time, x, reference, 50.0, 50.0)[0]


class Unasked(Both):
    def step(self, time, x, reference):
        return super().step(time, x, reference, 50.0, 50.0)


def test_a_users_controller_sets_one_input_or_both():
    case = case_with({"controller.voltage": "each"})
    assert cosim.run(case, controller=Both).summary["verdict"].startswith("Restored")
    assert (cosim.run(case, controller=Voltages).frame["der1.fset"] == 50).all()
    for controller in (Both, Unasked):
        with pytest.raises((InputError, cosim.SimulationError), match='frequency = "restored"'):
            cosim.run(cosim.load_case("three-inverter", QUICK), controller=controller)


def test_the_exported_controller_sets_both_inputs():
    case = case_with(CONSENSUS)
    files, compiled = cosim.export(case).files, prepare(case).start()
    assert validate_fmu(saved(files["controller.fmu"])) == []
    assert b'Element="plant" startConnector="der3_frequency"' in b"".join(
        members(files["system.ssp"]).values()
    )
    names = measured_names(case.microgrid)
    with slave(files["controller.fmu"]) as controller:
        controller.start()
        for row in cosim.run(case).frame[list(names)].to_numpy()[:50]:
            controller.set(dict(zip(map(port, names), row, strict=True)))
            expected = compiled.step(0.0, row, np.repeat([380.0, 50.0], 3))
            assert controller.step(1e-3) == pytest.approx(expected, abs=1e-9)
        assert controller.get("der1_fset") > 50.01


def test_a_design_that_fails_names_a_kind_that_works(monkeypatch):
    def fail(*_):
        raise DesignError("the Riccati equation is too ill-conditioned.")

    monkeypatch.setattr("cosim.controllers.designing.solve_riccati", fail)
    case = cosim.load_case("three-inverter", {"line1.r": 0.2345})
    with pytest.raises(DesignError, match='kind = "pi" the loop is stable'):
        prepare(case)


def test_the_objectives_follow_the_settings_of_a_copy():
    case = case_with({})
    plain = dataclasses.replace(case, controller=cosim.ControllerSettings())
    assert len(case.microgrid.setpoint_names) == 6
    assert len(plain.microgrid.setpoint_names) == 3

import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, edited_library, vod
from networks import chain

import cosim
import pycontrol
from cosim.controllers.preparation import prepare
from pycontrol import Inverter, Line, Load, Microgrid


def run(case="three-inverter", **overrides):
    return cosim.run(cosim.load_case(case, {k.replace("__", "."): v for k, v in overrides.items()}))


def event(time, target, value):
    return [{"time": time, "set": target, "value": value}]


@pytest.mark.parametrize("step", [1e-5, 1e-4, 1e-3])
def test_the_papers_case_rests_and_is_then_restored(step):
    frame = run(simulation__step=step).frame
    assert abs(vod(frame[frame.time <= 1]) - [379.974, 380.689, 379.231]).max() < 5e-4
    assert abs(vod(frame[frame.time >= 1.15]) - 380).max() < 0.01
    setpoints = frame.filter(like=".vset").iloc[-1]
    assert list(setpoints) == pytest.approx([380.848, 377.696, 381.572], abs=5e-4)


def test_it_recovers_from_a_load_step():
    frame = run(event=event(1.5, "load1.r", 15.0)).frame
    assert abs(vod(frame[frame.time > 1.5]) - 380).max() > 1
    assert abs(vod(frame[frame.time > 1.8]) - 380).max() < 0.01
    assert frame.filter(regex=r"der.\.P").iloc[-1].sum() > 380**2 / 15 + 380**2 / 21


@pytest.mark.parametrize("seed", range(10))
def test_it_recovers_from_perturbed_states(seed):
    frame = run(uncertainty__start=0.3, uncertainty__seed=seed, controller__start=0).frame
    assert abs(vod(frame)[0] - 380).max() > 10
    assert abs(vod(frame[frame.time > 0.5]) - 380).max() < 0.01


def test_the_four_inverter_plant_meets_gridkit():
    file = ROOT / "tests/support/gridkit_at_1s.csv"
    expected = pd.read_csv(file, comment="#", index_col="state")["value"]
    result = run(
        "four-inverter", controller__kind="droop", simulation__start="zero", simulation__stop=1
    )
    found = result.frame.iloc[-1][expected.index]
    assert np.linalg.norm(found - expected) / np.linalg.norm(expected) < 1e-6


NETWORKS = {
    "four-inverter": "four-inverter",
    "cigre-lv": "cigre-lv",
    "ring": cosim.Case(chain(3, ring=True)),
    "60 Hz": cosim.Case(dataclasses.replace(chain(3), frequency=60)),
    "single inverter": cosim.Case(Microgrid([Inverter("a", "b")], [], [Load("l", "b", 20, 8)])),
    "shared and empty buses": cosim.Case(
        Microgrid(
            [Inverter("a", "x"), Inverter("b", "x")],
            [Line("l1", "x", "y", 0.2, 0.1), Line("l2", "y", "z", 0.2, 0.1)],
            [Load("r1", "z", 50), Load("r2", "z", 40), Load("m", "z", 30, 10)],
        )
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_any_network_is_restored_untuned(name):
    result = run(NETWORKS[name], simulation__stop=3, controller__start=0.1)
    assert abs(vod(result.frame)[0] - result.case.reference).max() > 0.02
    assert abs(vod(result.frame[-1000:]) - result.case.reference).max() < 0.01
    assert result.metrics["frequency"] == pytest.approx(result.case.microgrid.frequency, abs=0.5)


@pytest.mark.parametrize("kind", ["small-signal-lqi", "pi"])
def test_the_baselines_restore_too(kind):
    assert run(controller__kind=kind).metrics["settling_time"] < 0.15


def test_droop_leaves_the_setpoints_alone():
    assert (run(controller__kind="droop").frame.filter(like=".vset") == 380).all(axis=None)


def test_an_edited_equation_changes_the_results(monkeypatch):
    library = edited_library("Interfaces/PartialInverter.mo", "vset - nq*Q", "vset + 2 - nq*Q")
    monkeypatch.setattr("cosim.plant.building.library_path", lambda: library)
    frame = run(controller__kind="droop").frame
    assert vod(frame)[-1] - vod(frame)[0] == pytest.approx([2, 2, 2], abs=0.02)


@pytest.mark.parametrize(
    ("recovery", "spread"), [("weighted", 1e-2), ("first", 1e-2), ("unweighted", 1e-9)]
)
def test_the_compiled_law_is_the_papers(recovery, spread):
    """The spread of the states is one that keeps the setpoints within their limits."""
    r = np.linspace(1, 2, 17)
    settings = {"controller.recovery": recovery, "controller.r": r, "controller.limit": 1}
    prepared = prepare(cosim.load_case("three-inverter", settings))
    grid, K, compiled = prepared.case.microgrid, prepared.design.gain, prepared.start()
    model, rest = pycontrol.lift(grid), pycontrol.restored_point(grid)
    U_rest, integral = model.F(rest.x) + model.G(rest.x) @ rest.u, np.zeros(3)
    random = np.random.default_rng(0)
    for _ in range(20):
        x = rest.x * (1 + spread * random.normal(size=43))
        z = np.append((model.g(x) - model.g(rest.x)) / model.state_scale, integral / 380)
        wanted, G = U_rest - model.input_scale * (K @ z) - model.F(x), model.G(x)
        M = {
            "weighted": np.diag(np.sqrt(r) / model.input_scale),
            "unweighted": model.B,
            "first": np.eye(17)[:3],
        }[recovery]
        expected = np.linalg.lstsq(M @ G, M @ wanted, rcond=None)[0]
        assert compiled.step(0.0, x, grid.vset) == pytest.approx(expected, abs=1e-7)
        integral += 1e-4 * (380 - x[grid.indices("vod")])


def test_limits_hold_and_the_integrators_do_not_wind_up(caplog):
    events = event(0.1, "der2.reference", 400.0) + event(1.5, "der2.reference", 380.0)
    result = run(controller__start=0, controller__limit=0.01, event=events)
    assert "der2 needs a setpoint" in caplog.text
    assert "Raise controller.limit" in caplog.text
    assert result.frame["der2.vset"].max() == pytest.approx(383.8)
    assert result.metrics["time_at_limits"] == pytest.approx(1.4, abs=0.03)
    assert result.metrics["settling_time"] < 0.4


def test_an_event_acts_exactly_at_its_time_whatever_the_step():
    shared = {"controller__kind": "droop", "simulation__stop": 0.02}
    frames = [
        run(**shared, simulation__step=step, event=event(0.01037, "load1.r", 5.0)).frame
        for step in (1e-3, 1e-5)
    ]
    assert abs(frames[0]["der1.P"] - frames[1]["der1.P"]).max() < 0.01
    assert frames[0]["der1.P"][11] - frames[0]["der1.P"][10] > 100


def test_a_row_holds_the_setpoint_from_its_time_on():
    frame = run(controller__kind="droop", event=event(0.5, "der1.vset", 390.0)).frame
    assert list(frame.time[499:502]) == [0.499, 0.5, 0.501]
    assert list(frame["der1.vset"][499:502]) == [380, 390, 390]
    assert frame["der1.vod"][500] == pytest.approx(379.974, abs=1e-3)


def test_the_last_row_is_at_the_stop_time():
    frame = run(simulation__stop=0.01, simulation__step=3e-3, simulation__output_step=4e-3).frame
    assert list(frame.time) == [0, 0.004, 0.008, 0.01]


def test_the_loop_check_predicts_the_growth_of_the_real_run():
    settings = {"controller__kind": "pi", "controller__ki": 300, "controller__kp": 0}
    result = run(
        **settings,
        controller__start=0,
        channel__delay=4.25e-3,
        simulation__step=5e-4,
        simulation__stop=1,
    )
    error = abs(vod(result.frame) - 380).max(axis=1)
    measured = np.log(error[250:300].max() / error[100:150].max()) / 0.15
    assert measured == pytest.approx(result.summary["controller"]["loop_growth"], rel=0.1)


def test_divergence_stops_the_run_and_keeps_the_rows(caplog):
    settings = {"*.mp": 1e-3, "controller.kind": "droop", "uncertainty.start": 0.01}
    with pytest.raises(cosim.SimulationError, match=r"at t = 0\.\d+ s, der\d\.\w+ has") as caught:
        cosim.run(cosim.load_case("three-inverter", settings))
    assert "unstable under droop alone" in caplog.text
    assert caught.value.result.summary["status"] == "diverged"
    assert 50 < len(caught.value.result.frame) < 1000


def test_an_unstable_design_is_reported_with_the_remedy(cli):
    printed = cli(
        "run", "--set", "controller.recovery=unweighted", "--set", "simulation.stop=1.01", status=1
    )
    assert 'Use recovery = "weighted"' in printed


def test_a_second_run_compiles_and_solves_nothing(monkeypatch):
    first = run()
    for name in (
        "fmu_build.packaging.toolchain.run_tool",
        "cosim.controllers.designing.solve_riccati",
    ):
        monkeypatch.setattr(name, lambda *_, name=name: pytest.fail(f"{name} was called"))
    assert run().frame.equals(first.frame)

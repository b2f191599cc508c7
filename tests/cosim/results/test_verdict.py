"""What a run says agrees with its rows."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, saved, summary_in, vod
from sites import (
    DROOP,
    FAULT,
    MEDIUM_VOLTAGE,
    OVERLOAD,
    SITE,
    UNEVEN,
    UNSTABLE,
    event,
    inverter,
    line,
    load,
    pair,
    run,
    written,
)

import cosim


class Hold:
    def __init__(self, case):
        pass

    def step(self, time, x, reference):
        return reference


def warning(result, word):
    (found,) = [text for text in result.summary["warnings"] if word in text]
    return found


def test_the_metrics_under_droop_cover_the_whole_run():
    result = run(FAULT + DROOP)
    assert result.metrics["peak_error"] == abs(vod(result.frame) - 380).max() > 500
    assert "536 V at its peak" in result.summary["verdict"]


@pytest.mark.parametrize("controller", ["droop", "pi", "koopman-lqi", Hold])
def test_the_extremes_cover_a_fault_before_the_takeover(controller):
    kind, own = (controller, None) if isinstance(controller, str) else ("droop", controller)
    result = run(FAULT, own, controller__kind=kind, simulation__stop=1.2)
    frame, found = result.frame, result.summary["extremes"]
    for key, ending in {"voltage": r"\.v$", "frequency": r"\.frequency$"}.items():
        columns = frame.filter(regex=ending).to_numpy()
        assert found[f"lowest_{key}"]["value"] == columns.min()
        assert found[f"highest_{key}"]["value"] == columns.max()
    for name in ("east", "west"):
        loading = np.hypot(frame[f"{name}.P"], frame[f"{name}.Q"]) / 10e3
        expected = {"value": loading.max(), "time": frame.time[loading.idxmax()]}
        assert found["loading"][name] == pytest.approx(expected)
    assert (result.metrics["peak_error"] > 500) == (controller == "droop")
    assert len(result.summary["warnings"]) == 1
    assert re.match(
        r'the event at 0.4 s \(site.r = 20\).* 28\d{3} V at bus "b"', warning(result, "")
    )


def test_few_rows_hide_no_extreme():
    dense, sparse = (run(FAULT + DROOP, simulation__output_step=h) for h in (1e-3, 0.25))
    assert sparse.frame["b.v"].max() < 400
    assert sparse.summary["extremes"] == dense.summary["extremes"]
    assert warning(sparse, "spike") == warning(dense, "spike")
    assert "536 V" in warning(sparse, "output_step")


def test_a_spike_between_steps_is_found():
    result = run(SITE + DROOP + event(0.01037, "site.r", 200), simulation__stop=0.05)
    # The same current, through 200 Ω in place of 20, each beside the virtual 1000 Ω.
    expected = result.frame["b.v"][10] * (1 / 20 + 1e-3) / (1 / 200 + 1e-3)
    peak = result.summary["extremes"]["highest_voltage"]
    assert peak == {"value": pytest.approx(expected, rel=1e-3), "where": "b", "time": 0.01037}
    assert "the event at 0.01037 s" in warning(result, "spike")


def test_the_extremes_are_printed_and_in_the_report(cli):
    printed = cli("run", written(FAULT + DROOP), "--set", "simulation.stop=0.5")
    highest = f"{pd.read_csv('results/results.csv')['b.v'].max():.0f}"
    assert re.search(rf"bus voltages 0\.9\d+ to {highest} V, frequencies 47\.\d+ to 50", printed)
    assert re.search(r"Highest loading: west 26\d\d %, east 10\d\d %", printed)
    assert "warning: site: the event at 0.4 s" in printed
    assert f">{highest}</td>" in Path("results/report.html").read_text(encoding="utf-8")


def test_a_result_without_extremes_is_saved_again():
    old = ROOT / "tests/support/format_1"
    cosim.save(cosim.load_result(old), "again")
    assert summary_in("again") == json.loads((old / "summary.json").read_text())


LONG = {"simulation__stop": 10, "simulation__step": 1e-3}


def test_islands_join_again_a_turn_apart():
    result = run(UNEVEN + DROOP + event(0.1, "tie.r", 1e6) + event(7, "tie.r", 0.35), **LONG)
    assert (result.summary["status"], result.summary["warnings"]) == ("completed", [])
    angle = result.frame["west.delta"].to_numpy()
    assert abs(angle[-1] - angle[0]) == pytest.approx(2 * np.pi, abs=1e-4)


THREE = UNEVEN + inverter("far", "c") + line("spur", "b", "c") + load("mill", "c", 12.5) + DROOP


def test_three_islands_drift_apart_in_peace():
    trips = event(0.1, "tie.r", 1e6) + event(0.2, "spur.r", 1e6)
    result = run(THREE + trips, simulation__stop=30, simulation__step=1e-2)
    assert result.summary["status"] == "completed"
    assert result.frame.filter(like=".delta").iloc[-1, 1:].abs().min() > 6 * np.pi


def test_slip_is_found_in_an_island_without_the_first_inverter():
    events = event(0.1, "tie.r", 1e6) + event(0.2, "mill.r", 2) + event(0.2, "spur.r", 100)
    result = run(THREE + events, **LONG)
    assert result.summary["status"] == "diverged"
    assert re.search("far.delta has slipped .* against west.*lost sync", result.summary["verdict"])


WEAKENED = UNEVEN + DROOP + event(0.1, "large.r", 4) + event(0.1, "tie.r", 100)


@pytest.mark.parametrize(("stop", "words"), [(10, "lost synchronism"), (1, "No operating point")])
def test_a_weak_tie_fails_however_short_the_run(cli, stop, words):
    settings = ["--set", f"simulation.stop={stop}", "--set", "simulation.step=1e-3"]
    printed = cli("run", written(WEAKENED), *settings, status=1)
    assert words in printed
    assert "after the event at 0.1 s (large.r = 4, tie.r = 100)" in printed


def test_the_plant_alone_tells_drift_from_slip():
    with cosim.Plant(written(UNEVEN)) as plant:
        plant.set("large.r", 4)
        plant.set("tie.r", 1e6)
        for _ in range(100):
            plant.step(duration=0.1)
        assert abs(plant.read()["west.delta"]) > 6 * np.pi
        plant.set("tie.r", 100)
        with pytest.raises(cosim.SimulationError, match="lost synchronism"):
            [plant.step(duration=0.1) for _ in range(100)]


@pytest.mark.parametrize("stop", [0.05, 2])
def test_a_network_that_is_unstable_under_droop_fails(cli, stop):
    printed = cli("run", written(UNSTABLE + DROOP), "--set", f"simulation.stop={stop}", status=1)
    assert "Unstable under droop" in printed
    assert summary_in("results")["status"] == "unstable"


def test_a_controller_passes_only_if_it_holds_an_unstable_network():
    shared = {"controller__start": 0, "uncertainty__start": 1e-3, "simulation__stop": 0.5}
    assert not run(UNSTABLE, Hold, **shared).summary["passed"]
    lossless = cosim.load_case("three-inverter", {"line1.r": 1e-3, "controller.start": 0})
    held = cosim.run(lossless)
    assert "unstable under droop alone" in warning(held, "pole")
    assert abs(vod(held.frame)[-500:] - 380).max() < 1e-6
    assert held.summary["passed"]


def test_an_event_that_makes_the_network_unstable_fails():
    result = run(UNSTABLE + DROOP + event(0.1, "tie.r", 0.23), tie__r=3, simulation__stop=0.3)
    assert "Unstable under droop from 0.1 s on" in result.summary["verdict"]
    assert "after the event at 0.1 s (tie.r = 0.23)" in warning(result, "pole")
    assert not result.summary["passed"]


def test_a_users_controller_that_swings_between_the_limits_is_warned_of():
    class Eager:
        def __init__(self, case):
            self.vod, self.correction = case.microgrid.indices("vod"), 0.0

        def step(self, time, x, reference):
            self.correction = np.clip(self.correction + 0.05 * (reference - x[self.vod]), -9, 9)
            return reference + self.correction

    result = run(SITE, Eager, controller__start=0, simulation__stop=0.6, channel__delay=5e-3)
    size = np.ptp(vod(result.frame[result.frame.time >= 0.45]), axis=0).max()
    assert f"swings by {size:.3g} V" in warning(result, "do not come to rest")


def test_the_poles_of_the_case_do_not_fail_a_stable_fmu():
    case = cosim.load_case(written(UNSTABLE + DROOP))
    fmu = saved(cosim.build_plant(cosim.load_case(case, {"*.mp": 5e-5})))
    result = cosim.run(case, fmu=fmu)
    assert np.ptp(vod(result.frame)[-500:], axis=0).max() < 1e-3
    assert result.summary["passed"]


def test_a_law_is_checked_on_the_network_that_the_events_leave():
    gains = {"controller__kind": "pi", "controller__ki": 30, "controller__kp": 0}
    text = pair(3, 0.1, mp=5e-4) + load("house", "b", 20) + event(0.1, "tie.r", 0.23)
    result = run(text, **gains, controller__start=0, simulation__stop=0.15)
    assert result.summary["controller"]["loop_stable"]
    assert "(tie.r = 0.23), the sampled loop is unstable" in warning(result, "sampled")
    assert not result.summary["passed"]


def test_a_sweep_marks_an_unstable_run():
    # Exactly at rest, round-off alone would decide whether the swing ever starts.
    case = cosim.load_case(written(UNSTABLE + DROOP), {"uncertainty.start": 1e-10})
    sweep = cosim.sweep(case, {"*.mp": [5e-5, 5e-4]}, workers=1)
    cosim.save(sweep, "out")
    rows = pd.read_csv("out/runs.csv")
    assert list(rows["status"]) == ["completed", "unstable"]
    assert rows["highest_loading"][0] < 1 < 19 < rows["highest_loading"][1]
    assert rows["lowest_frequency"][1] < 38
    assert "unstable under droop alone" in rows["warnings"][1]
    assert "1 completed, 1 unstable" in sweep.summary["verdict"]


def test_an_overload_is_blamed_on_mp_and_the_remedy_works():
    text = warning(run(OVERLOAD), "stays above")
    assert re.search(r'"small".* 200 %: 30 kVA, with rating = 15000 VA.*cause is mp', text)
    better = float(re.search(r"big\.mp = (\S+)\.$", text)[1])
    assert better == pytest.approx(9.4e-5 * 15 / 50)
    assert run(OVERLOAD, big__mp=better).summary["warnings"] == []


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (SITE + event(1.8, "site.r", 3), {}, "more than the 20 kVA"),
        (
            SITE + event(0.1, "site.r", 4) + event(0.8, "site.r", 20),
            {},
            r"from 0.1\d* s to 0.8\d* s, at a mean of 1[78]\d %",
        ),
        (SITE, {"west__vset": 435}, "reactive power.*from 380 to 435 V"),
        (SITE, {"west__rating": 10}, "west.rating is 10 VA"),
    ],
)
def test_other_overloads_have_other_causes(text, settings, words):
    result = run(text + DROOP, simulation__output_step=1, **settings)
    assert re.search(words, warning(result, 'inverter "west" stays'))


def test_virtual_resistors_that_take_the_power_are_named():
    text = (
        inverter("bess", "a", vset=20e3, **MEDIUM_VOLTAGE)
        + line("ab", "a", "b", 0.5, 0.7)
        + line("bc", "b", "c", 0.5, 0.7)
        + load("town", "c", 400)
    )
    said = warning(run(text), "virtual")
    assert "1200 kW, which is 120 % of the load" in said  # three times (20 kV)² / 1 kΩ
    better = float(re.search(r"virtual_resistance from 1000 to (\S+) Ω", said)[1])
    result = run(text, virtual_resistance=better)
    assert result.summary["warnings"] == []
    assert result.frame["bess.P"].iloc[-1] == pytest.approx(1e6, rel=0.02)


def test_a_warning_about_the_fmus_inputs_does_not_hide_an_instability():
    steep = cosim.load_case("three-inverter", {"*.mp": 6e-4, "controller.kind": "droop"})
    case = cosim.load_case(steep, {"simulation.stop": 0.1, "der1.vset": 380.01})
    summary = cosim.run(case, fmu=cosim.build_plant(steep)).summary
    assert summary["status"] == "unstable"
    codes = [(each["code"], each["severity"]) for each in summary["diagnostics"]]
    assert {("inputs-replaced", "warning"), ("unstable", "error")} <= set(codes)

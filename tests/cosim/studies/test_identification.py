"""Models that are fitted to an experiment, and the LQI on them."""

import itertools
import json

import control
import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.ssp.simulation import simulate_ssp
from foreign import fmu_of, write_case
from scipy import io

import cosim
from cosim.plant import experiment

QUICK = {"simulation.step": 1e-3, "controller.start": 0.05, "simulation.stop": 1.0}


def case_of(name, folder, settings=None):
    return cosim.load_case(write_case(name, folder), settings)


def test_the_saved_model_is_the_plants_transfer_function(tmp_path, cli):
    """Foreign.Genset is 0.96 · 4 / ((0.3 s + 1)(2 s + 1) + 0.96 · 3), in any voltage base."""
    (tmp_path / "genset.fmu").write_bytes(fmu_of("Genset").content)
    cli("identify", write_case("Genset", tmp_path), "--fmu", "genset.fmu", "-o", "out")
    saved = io.loadmat("out/model.mat")
    model = control.ss(*(saved[key] for key in "ABCD"), saved["Ts"].item())
    exact = control.tf([3.84], [0.6, 2.3, 3.88]).sample(0.02)
    z = np.exp(0.02j * np.array([0.0, 0.5, 2.0, 6.0]))
    assert model(z) == pytest.approx(exact(z), abs=2e-3)
    assert saved["output_rest"].item() == pytest.approx(0.96 * 400)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["prediction_error"] < 0.01
    assert summary["analytical"] is None
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 2


def test_a_poor_fit_is_an_error_and_no_controller(tmp_path, cli):
    (tmp_path / "genset.fmu").write_bytes(fmu_of("Genset").content)
    plant = (
        write_case("Genset", tmp_path),
        "--fmu",
        "genset.fmu",
        "--set",
        "initial.sensor.ripple=1",
    )
    assert "the fit is poor" in cli("identify", *plant, "-o", "out", status=1)
    assert sorted(p.name for p in (tmp_path / "out").glob("[!.]*")) == [
        "report.html",
        "summary.json",
    ]
    assert "the fit is poor" in cli("run", *plant, status=2)
    assert "the loop is not checked" in cli("run", *plant, "--set", "controller.kind=pi")


def test_a_setpoint_that_moves_nothing_is_named(tmp_path):
    case = case_of("Genset", tmp_path, {"initial.cable.wired": 0})
    with pytest.raises(cosim.InputError, match=r"diesel.vod does not answer"):
        cosim.identify(case, fmu=fmu_of("Genset"))


def test_a_start_up_and_an_event_inside_the_fmu_do_not_spoil_the_fit(tmp_path):
    """Foreign.Quay starts from 0 V, and its pump at 4 s moves it far more than the experiment."""
    case = case_of("Quay", tmp_path, {"controller.start": 0.0})
    assert cosim.identify(case, fmu=fmu_of("Quay")).summary["prediction_error"] < 0.02


def test_one_experiment_serves_other_events_channels_and_kinds(tmp_path, monkeypatch):
    cosim.identify(case_of("Quay", tmp_path), fmu=fmu_of("Quay"))
    monkeypatch.delattr(experiment.Experiment, "run")
    settings = {"channel.noise": 1e-4, "controller.kind": "pi", "controller.reference": 700}
    result = cosim.run(case_of("Quay", tmp_path, settings), fmu=fmu_of("Quay"))
    assert result.frame["north.vod"].iloc[-1] == pytest.approx(700, abs=0.5)


@pytest.mark.parametrize("name", ["Ring", "Quay"])
def test_it_beats_each_pi_of_a_grid_with_no_tuning(tmp_path, name):
    result = cosim.run(case_of(name, tmp_path), fmu=fmu_of(name))
    assert result.summary["verdict"].startswith("Restored")

    def error_of(kp, ki):
        case = case_of(
            name, tmp_path, {"controller.kind": "pi", "controller.kp": kp, "controller.ki": ki}
        )
        return cosim.run(case, fmu=fmu_of(name)).metrics["integral_error"]

    errors = [error_of(*gains) for gains in itertools.product([0.5, 1.5, 3.0], [20, 40, 80])]
    assert result.metrics["integral_error"] < min(errors)


def test_on_a_network_it_is_set_beside_the_analytical_model():
    outcome = cosim.identify(cosim.load_case("three-inverter", QUICK))
    assert outcome.summary["prediction_error"] < 0.02
    assert outcome.summary["analytical"]["prediction_error"] < 0.02
    assert outcome.model.system.output_labels[:2] == ["der1_vod", "der2_vod"]
    cosim.save(outcome, "out")


@pytest.mark.parametrize("name", ["three-inverter", "four-inverter"])
def test_it_is_near_the_lqi_with_all_states_and_takes_errors_and_a_load_step(name):
    case = cosim.load_case(name, QUICK | {"controller.kind": "identified-lqi"})
    full = cosim.run(cosim.load_case(case, {"controller.kind": "small-signal-lqi"}))
    assert cosim.run(case).metrics["integral_error"] < 2 * full.metrics["integral_error"]
    load = case.microgrid.loads[0]
    step = [{"time": 0.3, "set": f"{load.name}.r", "value": load.r / 1.5}]
    for seed in range(3):
        wrong = {"uncertainty.parameters": 0.2, "uncertainty.seed": seed, "event": step}
        summary = cosim.run(cosim.load_case(case, wrong)).summary
        assert summary["verdict"].startswith("Restored"), summary["verdict"]


def test_an_export_converts_the_plants_units_itself(tmp_path):
    exported = cosim.export(case_of("Ring", tmp_path), fmu=fmu_of("Ring"))
    cosim.save(exported, "out")
    units = {v.name: v.unit for v in read_model_description("out/controller.fmu").modelVariables}
    assert (units["a_vod_raw"], units["a_vset_raw"], units["a_reference"]) == ("kV", "kV", "V")
    rows = simulate_ssp("out/system.ssp", stop_time=3.0, step_size=2e-3)
    assert rows["plant.U[1]"][len(rows) // 3] < 10.9
    assert [rows[f"plant.U[{k}]"][-1] for k in (1, 2, 3)] == pytest.approx([11] * 3, abs=1e-4)


def test_a_delay_of_too_many_steps_is_refused_with_a_step_that_works(tmp_path):
    with pytest.raises(cosim.InputError, match=r"Lengthen simulation.step to 0.004 s"):
        cosim.run(case_of("Quay", tmp_path, {"channel.delay": 0.6}), fmu=fmu_of("Quay"))

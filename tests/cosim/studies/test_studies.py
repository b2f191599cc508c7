"""analyze, crosscheck and reproduce."""

from pathlib import Path

import numpy as np
import pytest
from helpers import edited_library, saved, summary_in, with_description
from hypothesis import Phase, given, settings
from scipy import io
from strategies import microgrids

import cosim
import pycontrol
from cosim.casefile.bundled import bundled_cases
from cosim.controllers.preparation import prepare


def test_reproduce_meets_the_papers_error(cli):
    cli("reproduce")
    summary = summary_in("results")
    assert summary["mae_final"] == pytest.approx(0.3576, abs=0.001)
    assert summary["mae_final"] < summary["mae_peak"] < 1
    assert summary["starts"] == 50
    (failing,) = (claim["claim"] for claim in summary["claims"] if not claim["holds"])
    assert "unweighted" in failing
    assert len(list(Path("results").glob("*.png"))) == 6


def test_analyze_finds_the_modes_the_limit_and_the_margins(cli):
    cli("analyze")
    summary = summary_in("results")
    modes = [complex(mode["real"], mode["imag"]) for mode in summary["modes"][:2]]
    assert modes == pytest.approx([-8.42 + 47.50j, -13.75 + 22.22j], abs=0.01)
    assert summary["locus"]["limit"] == pytest.approx(1.836e-4, abs=5e-8)
    assert summary["operating_points"]["restored"]["Q"] == pytest.approx([653, -1772, 1209], abs=1)
    assert summary["lifted"]["stabilisable"]
    law, longest = prepare(cosim.load_case()).design.law, summary["loop"]["longest_delay"]
    checks = [pycontrol.check_loop(law, step=1e-4, delay=longest * f) for f in (0.99, 1.01)]
    assert [check.stable for check in checks] == [True, False]

    mat = io.loadmat("results/koopman.mat", simplify_cells=True)
    assert [mat[key].shape for key in "ABCK"] == [(70, 70), (70, 17), (3, 70), (17, 73)]
    assert mat["observable_names"][mat["C"][0].argmax()] == "der1.vod"
    assert np.linalg.eigvals(mat["A_pu"] - mat["B_pu"] @ mat["K_pu"]).real.max() < 0


def test_a_root_locus_takes_a_key_of_the_controller(cli):
    cli("analyze", "--set", "controller.kind=pi", "--locus", "controller.ki=100,1e4")
    locus = summary_in("results")["locus"]
    assert locus["loop"] == "sampled"
    assert 300 < locus["limit"] < 1e4
    assert "no key" in cli("analyze", "--locus", "der1.np", status=2)


def test_analyze_fails_on_an_unstable_network(cli):
    printed = cli("analyze", "--set", "*.mp=2e-4", "--set", "controller.kind=droop", status=1)
    assert "Unstable under droop" in printed


@pytest.mark.parametrize("name", bundled_cases())
def test_the_bundled_cases_pass_the_crosscheck(cli, name):
    # The solver's error adds up over the village's 40 s, and a voltage regulator amplifies it.
    tolerance = 1e-5 if name == "village" else 1e-6
    cli("crosscheck", name, "--tolerance", tolerance)
    summary = summary_in("results")
    assert summary["trajectory_error"] < tolerance
    assert max(summary["derivative_error"], summary["jacobian_error"]) < 1e-6
    assert summary["koopman"]["trajectory_error"] > 1e-4


def test_an_unstable_network_is_no_disagreement(cli):
    printed = cli("crosscheck", "--set", "*.mp=1e-3")
    assert "agrees" in printed
    assert "stopped early" in printed


def test_an_fmu_that_leaves_its_bounds_within_one_step_fails(cli, monkeypatch):
    jump = "vset + (if time > 0.01 then 1e4 else 0) - nq*Q"
    library = edited_library("Interfaces/PartialInverter.mo", "vset - nq*Q", jump)
    monkeypatch.setattr("cosim.plant.building.library_path", lambda: library)
    assert "stopped early" in cli("crosscheck", status=1)
    assert summary_in("results")["trajectory_error"] > 10


@settings(max_examples=5, phases=[Phase.generate])
@given(microgrids())
def test_a_random_case_builds_and_agrees_with_the_python_model(grid):
    summary = cosim.crosscheck(cosim.Case(grid)).summary
    assert max(summary["derivative_error"], summary["jacobian_error"]) < 1e-9
    if pycontrol.modes(grid)[0].pole.real < 0:
        assert summary["trajectory_error"] < 1e-6


@pytest.fixture(scope="module")
def wrong_inductance():
    return cosim.build_plant(cosim.load_case("three-inverter", {"der2.Lc": 0.35e-3 * 1.05}))


def test_crosscheck_names_an_inductance_that_is_5_percent_off(cli, wrong_inductance):
    printed = cli("crosscheck", "--fmu", saved(wrong_inductance), status=1)
    assert "Most likely at fault: der2." in printed
    assert "as if der2.Lc were 0.0003675" in printed


def test_crosscheck_finds_it_from_trajectories_alone(wrong_inductance):
    def co_simulation_only(text):
        return text[: text.index("<ModelExchange")] + text[text.index("<CoSimulation") :]

    fmu = saved(with_description(wrong_inductance.content, co_simulation_only))
    summary = cosim.crosscheck(fmu=fmu).summary
    assert summary["derivative_error"] is None
    assert summary["fault"]["components"] == ["der2"]


@pytest.mark.parametrize(
    ("file", "old", "new", "states"),
    [
        ("Line.mo", "r*iQ - common", "r*iQ + common", {"line1.iQ", "line2.iQ"}),
        (
            "Interfaces/InverterCircuit.mo",
            "iod + voq*ioq",
            "iod - voq*ioq",
            {"der1.P", "der2.P", "der3.P"},
        ),
    ],
)
def test_crosscheck_names_a_flipped_sign(cli, monkeypatch, file, old, new, states):
    library = edited_library(file, old, new)
    monkeypatch.setattr("cosim.plant.building.library_path", lambda: library)
    cli("crosscheck", status=1)
    assert set(summary_in("results")["fault"]["states"]) == states

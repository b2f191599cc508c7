import numpy as np
import pytest
from networks import chain
from scipy import linalg

from pycontrol import DesignError, InputError, Tuning, check_loop, design, lift, lifted_law
from pycontrol.synthesis.riccati import riccati_residual, solve_riccati

PAPER = chain(3)


def test_doubling_agrees_with_scipy():
    random = np.random.default_rng(0)
    A, B, q, r = random.normal(size=(12, 12)), random.normal(size=(12, 3)), np.ones(12), np.ones(3)
    expected = linalg.solve_continuous_are(A, B, np.diag(q), np.diag(r))
    assert solve_riccati(A, B, q, r) == pytest.approx(expected, rel=1e-7)
    assert riccati_residual(A, B, q, r, 1.01 * expected) > 1e-4


def test_a_riccati_equation_without_a_solution_is_refused():
    with pytest.raises(DesignError, match="no stabilising solution"):
        solve_riccati(np.eye(2), np.array([[1.0], [0.0]]), np.ones(2), np.ones(1))


@pytest.mark.parametrize("kind", ["koopman-lqi", "small-signal-lqi", "pi"])
@pytest.mark.parametrize(("step", "delay"), [(1e-4, 0), (1e-2, 0), (1e-3, 2.5e-3), (1e-3, 0.05)])
def test_the_default_tuning_is_stable_at_any_timing(kind, step, delay):
    assert design(PAPER, Tuning(kind=kind), step=step, delay=delay).check.stable


def test_equal_weights_give_the_known_pole():
    found = design(PAPER, Tuning(q=1e-3, q_chained=1e-3, q_integral=1e5, omega_b=1e6), step=1e-3)
    assert found.check.growth == pytest.approx(-11.5, abs=0.1)
    assert found.residual < 1e-8


def test_a_list_of_weights_is_taken_as_it_is():
    listed = design(PAPER, Tuning(q=[1e-3] * 70))
    assert listed.gain == pytest.approx(design(PAPER, Tuning(q_chained=1e-3)).gain)
    assert listed.gain != pytest.approx(design(PAPER).gain)


@pytest.mark.parametrize(
    ("options", "stable"),
    [
        ({"recovery": "first"}, True),
        ({"assumptions": True}, True),
        ({"recovery": "unweighted"}, False),
    ],
)
def test_the_check_tells_which_variants_of_the_paper_work(options, stable):
    assert design(PAPER, Tuning(**options)).check.stable == stable


def test_the_check_takes_the_delay_into_account():
    law = design(PAPER).law
    growth = [check_loop(law, step=1e-3, delay=delay).growth for delay in (0, 0.005, 0.0055, 0.006)]
    assert growth[0] < 0 < growth[1]
    assert growth[1] < growth[2] < growth[3]


def test_a_gain_in_si_units_gives_the_same_loop():
    model, found = lift(PAPER), design(PAPER)
    gain = found.gain * model.input_scale[:, None] / np.append(model.state_scale, PAPER.vset)
    check = check_loop(lifted_law(model, gain, per_unit=False), step=1e-4)
    assert check.growth == pytest.approx(found.check.growth, rel=1e-6)


def test_wrong_shapes_are_named():
    with pytest.raises(InputError, match=r"\(17, 73\)"):
        lifted_law(lift(PAPER), np.zeros((3, 3)))
    with pytest.raises(InputError, match="q needs 1 or 70"):
        design(PAPER, Tuning(q=[1, 2]))

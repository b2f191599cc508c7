import dataclasses

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import chain
from strategies import microgrids

from pycontrol import Dynamics, droop_point, lift


def random_point(grid, seed):
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, len(grid.state_names)) * grid.state_bases
    x[0] = 0.0
    return x, grid.vset * random.uniform(0.8, 1.2, len(grid.inverters))


def test_the_papers_case_lifts_to_70_observables_and_17_inputs():
    system = lift(chain(3)).system
    assert isinstance(system, control.StateSpace)
    assert (system.nstates, system.ninputs) == (70, 17)
    assert system.output_labels == ["der1_vod", "der2_vod", "der3_vod"]
    assert "line2.iQ_d2" in system.state_labels


@settings(max_examples=30)
@given(microgrids(), st.integers(0, 1000))
def test_the_lift_is_exact_under_the_papers_assumptions(grid, seed):
    """dg/dt comes from a difference formula here, which shares nothing with the symbolic lift."""
    model, (x, u) = lift(grid, assumptions=True), random_point(grid, seed)
    rate = Dynamics(grid, assumptions=True).derivative(x, u)
    h = 1e-2 / abs(rate / grid.state_bases).max()
    weights = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}
    slope = sum(
        w * (model.g(x + k * h * rate) - model.g(x - k * h * rate)) for k, w in weights.items()
    )
    z, U = model.g(x), model.F(x) + model.G(x) @ u
    size = abs(model.A) @ abs(z) + abs(model.B) @ abs(U)
    round_off = 1e-12 * abs(z) / h
    assert (abs(slope / h - model.A @ z - model.B @ U) <= 1e-7 * size + round_off).all()
    assert model.identity_error(x, u) < 1e-12


def test_the_identity_check_sees_a_wrong_entry_and_holds_at_rest():
    grid = chain(3)
    model, (x, u) = lift(grid, assumptions=True), random_point(grid, 0)
    assert dataclasses.replace(model, A=1.01 * model.A).identity_error(x, u) > 1e-3
    rest = Dynamics(grid, assumptions=True).simulate(droop_point(grid).x, grid.vset, [0, 5])[-1]
    assert model.identity_error(rest, grid.vset) < 1e-12


def test_the_outputs_are_the_voltages_in_si_units_and_in_per_unit():
    grid = chain(3)
    model, (x, _) = lift(grid), random_point(grid, 1)
    assert model.C @ model.g(x) == pytest.approx(x[grid.indices("vod")])
    per_unit = model.per_unit.C @ (model.g(x) / model.state_scale)
    assert per_unit == pytest.approx(x[grid.indices("vod")] / 380)

import numpy as np
import pytest
from networks import chain

from pycontrol import DesignError, Dynamics, droop_point, modes, restored_point

PAPER = chain(3)


def test_the_papers_case_rests_at_the_known_voltages_and_powers():
    x = droop_point(PAPER).x
    assert x[PAPER.indices("vod")] == pytest.approx([379.9742573, 380.6890536, 379.2305593], 1e-9)
    assert x[PAPER.indices("P")] == pytest.approx([4468.073966] * 3, 1e-9)
    assert x[PAPER.indices("Q")] == pytest.approx([19.80208619, -530.0412297, 591.8774974], 1e-8)


def test_restoring_needs_the_known_setpoints():
    assert restored_point(PAPER).u == pytest.approx([380.8484, 377.6963, 381.5723], abs=1e-4)


def test_power_balances_at_rest():
    x = droop_point(PAPER).x
    state = dict(zip(PAPER.state_names, x, strict=True))
    v1, v2, v3 = Dynamics(PAPER).outputs(x)[1]
    taken = v1**2 / 25 + v3**2 / 20 + (v1**2 + v2**2 + v3**2) / 1000
    taken += sum(
        n.r * (state[f"{n.name}.iD"] ** 2 + state[f"{n.name}.iQ"] ** 2) for n in PAPER.lines
    )
    taken += 0.03 * (x[PAPER.indices("iod", "ioq")] ** 2).sum()
    assert x[PAPER.indices("P")].sum() == pytest.approx(taken, 1e-9)


def test_a_long_chain_finds_its_stable_equilibrium():
    grid = chain(16)
    assert abs(droop_point(grid).x[grid.indices("delta")]).max() < 0.5
    assert modes(grid)[0].pole.real < 0


def test_a_line_too_weak_for_its_flow_has_no_operating_point():
    with pytest.raises(DesignError, match="no operating point"):
        droop_point(chain(2).replace({"line1.x": 500.0, "load1.r": 5.0}))


def test_the_slowest_modes_of_the_papers_case():
    found = modes(PAPER)
    assert [mode.pole for mode in found[:2]] == pytest.approx(
        [-8.42 + 47.5j, -13.75 + 22.22j], abs=0.01
    )
    assert found[0].damping == pytest.approx(8.42 / np.hypot(8.42, 47.5), abs=1e-3)
    assert max(found[0].participation, key=found[0].participation.get) == "der2.delta"

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import microgrids

from pycontrol import Dynamics, Objectives, restored_point
from pycontrol.koopman.local_lift import LocalLift


@settings(max_examples=15)
@given(microgrids(), st.sampled_from(["droop", "restored"]), st.integers(0, 100))
def test_the_lift_is_exact_far_from_its_point(grid, frequency, seed):
    objectives = Objectives(frequency=frequency, voltage="shared")
    grid = objectives.with_setpoints(grid)
    rest, random = restored_point(grid, None, objectives), np.random.default_rng(seed)
    lift, n = LocalLift(grid, rest), len(grid.free)
    x, change = rest.x.copy(), random.uniform(-0.05, 0.05, len(rest.u))
    x[grid.free] += random.uniform(-0.5, 0.5, n) * grid.state_bases[grid.free]
    u = rest.u + change * grid.setpoints

    rate = Dynamics(grid).derivative(x, u)
    span = 1e-4 / abs(rate / grid.state_bases).max()
    measured = (lift.g(x + span * rate) - lift.g(x - span * rate)) / (2 * span)
    (A, B), z, known = lift.matrices(), lift.g(x), lift.W(x, u)
    for part in (slice(n), slice(n, None)):
        missing = (measured - A @ z - B @ change - known)[part]
        assert abs(missing).max() < 1e-6 * abs(measured[part]).max()
    assert abs(z[n:]).max() > 0.1
    assert known[:n].any() == (frequency == "restored")

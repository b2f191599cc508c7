"""Designs for large networks."""

import numpy as np
import pytest
from helpers import vod

import cosim
import pycontrol
from fmu_build.law import CompiledLaw
from pycontrol import Inverter, Line, Load, Microgrid, Tuning
from pycontrol.controllers import lqi
from pycontrol.synthesis.partial_measurement import used_measurements
from pycontrol.synthesis.reduction import residualized


def kinds_read(law):
    return {name.partition(".")[2] for name in used_measurements(law)}


def test_a_fast_state_is_taken_at_rest():
    # x' = −x + y + u and y' = 2 x − 4 y + 8 u, so y = x / 2 + 2 u.
    A, B = residualized(np.array([[-1.0, 1], [2, -4]]), np.array([[1.0], [8]]), [0])
    assert (A.item(), B.item()) == (-0.5, 3.0)


@pytest.mark.parametrize("kind", ["koopman-feedforward", "small-signal-lqi"])
@pytest.mark.parametrize("more", [{}, {"controller.measure": ["*.vod"]}])
def test_a_reduced_design_restores_the_voltage(monkeypatch, kind, more):
    monkeypatch.setattr(lqi, "LARGE", 0)
    settings = {"controller.kind": kind, "controller.start": 0, "simulation.step": 1e-3}
    result = cosim.run(cosim.load_case("three-inverter", settings | more))
    assert abs(vod(result.frame)[-1] - 380).max() < 1e-4


def test_where_no_reduced_gain_is_robust_the_design_takes_all_states(monkeypatch):
    def reversed_inputs(A, B, kept):
        A, B = residualized(A, B, kept)
        return A, -B

    grid, tuning = cosim.load_case("three-inverter").microgrid, Tuning("small-signal-lqi")
    whole = pycontrol.design(grid, tuning)
    monkeypatch.setattr(lqi, "LARGE", 0)
    assert kinds_read(pycontrol.design(grid, tuning).law) == {"delta", "P", "Q", "vod"}
    monkeypatch.setattr(lqi, "residualized", reversed_inputs)
    assert np.array_equal(pycontrol.design(grid, tuning).law.gain, whole.law.gain)


def test_a_large_ring_gets_a_local_gain_that_compiles_to_the_same_law():
    numbers = range(72)
    grid = Microgrid(
        [Inverter(f"der{k}", f"b{k}") for k in numbers],
        [Line(f"line{k}", f"b{k}", f"b{(k + 1) % 72}", 0.35, 0.58) for k in numbers],
        [Load(f"load{k}", f"b{k}", 22.0) for k in numbers[::2]],
    )
    found = pycontrol.design(grid, Tuning("small-signal-lqi"))
    assert found.check.stable
    assert len(found.check.poles) > 900  # of the whole plant
    law = found.law
    assert np.count_nonzero(law.gain) < 0.15 * law.gain.size

    compiled, evaluate = CompiledLaw(law, 1e-4), law.evaluator(1e-4)
    x = pycontrol.droop_point(grid).x
    compiled.inputs[:] = inputs = np.concatenate([x, grid.vset, [0.2]])
    memory = np.zeros(law.memory_size)
    for _ in range(3):
        compiled.sample()
        setpoints, memory = evaluate(inputs, memory)
        assert compiled.outputs == pytest.approx(setpoints, rel=1e-13)
    assert np.ptp(setpoints) > 0.01

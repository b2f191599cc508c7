"""The induction motor: at rest, in a start, and stalled."""

import math

import pytest
from gensets import case_of, hybrid, peer, rows

import cosim
from pycontrol import Dynamics, Grid, Inverter, Line, Microgrid, Motor, droop_point

STIFF = Grid("mains", "a", 1e12)


def circuit(slip, volts=1.0, speed=1.0):
    """The current and the torque of the default motor's equivalent circuit, in per unit."""
    rotor, magnetising = 0.03 / slip + 0.08j * speed, 3j * speed
    current = volts / (0.02 + 0.08j * speed + rotor * magnetising / (rotor + magnetising))
    return current, abs(current * magnetising / (rotor + magnetising)) ** 2 * rotor.real / speed


@pytest.mark.parametrize(("torque", "volts", "hertz"), [(0.8, 1, 50), (0.2, 1, 50), (1, 0.85, 48)])
def test_at_rest_it_is_its_equivalent_circuit(torque, volts, hertz):
    mains = Grid("mains", "a", 1e12, voltage=400 * volts, frequency=hertz)
    motor = Motor("fan", "a", 50e3, load_torque=torque, breakaway=1.0)
    grid = Microgrid(voltage=400, others=[mains, motor])
    x = droop_point(grid).x
    found = dict(zip(grid.output_units, Dynamics(grid).observe(x), strict=True))
    speed = hertz / 50
    current, air_gap = circuit(1 - x[grid.places["fan.speed"]] / speed, volts, speed)
    assert (air_gap, found["fan.torque"]) == pytest.approx((torque, torque), rel=1e-5)
    power = complex(found["fan.P"], found["fan.Q"]) / 50e3
    assert power == pytest.approx(volts * current.conjugate(), rel=1e-5)
    assert found["fan.current"] == pytest.approx(abs(current) * 125 / math.sqrt(3), rel=1e-5)


def test_a_start_agrees_with_motulator():
    fan = Motor("fan", "a", 50e3, H=0.25, breakaway=0.0, closed=False)
    # The breaker takes 0.21 ms, on average, to close.
    case = case_of([STIFF, fan], [(0.1 - 2.083e-4, "fan.closed", True)], simulation_stop=0.9)
    result, theirs = cosim.run(case), peer("motor-start").iloc[1:]
    ours = rows(result).reindex(theirs.index + 0.1, method="nearest")[theirs.columns]
    gap = abs(ours.to_numpy() - theirs.to_numpy()).max(axis=0) / abs(theirs).max().to_numpy()
    assert gap.max() < 2e-3
    assert theirs["fan.speed"].iloc[-1] > 0.97
    assert result.metrics["unserved_energy"] == 0


def test_a_sag_stalls_a_compressor_and_that_counts_as_unserved():
    parts = [STIFF, Motor("cold", "a", 50e3, H=0.2, breakaway=1.0)]
    result = cosim.run(case_of(parts, [(0.5, "mains.voltage", 200)], simulation_stop=5))
    end, (current, _) = result.frame.iloc[-1], circuit(1.0, 0.5)
    assert 0 < end["cold.speed"] < 0.01
    assert end["cold.current"] == pytest.approx(abs(current) * 125 / math.sqrt(3), rel=0.01)
    assert "load cold is stalled" in result.summary["verdict"]


def test_a_slow_start_is_no_stall():
    parts = [STIFF, Motor("mill", "a", 50e3, H=2.0, closed=False)]
    result = cosim.run(case_of(parts, [(0.1, "mill.closed", True)], simulation_stop=6))
    assert rows(result)["mill.speed"][1.6] < 0.7 < 0.97 < result.frame["mill.speed"].iloc[-1]
    assert result.metrics["unserved_energy"] == 0


def test_on_a_dead_bus_it_stands_still_and_starts_with_the_supply():
    parts = [STIFF, Line("spur", "a", "b", 0.02, 0.02, closed=False), Motor("fan", "b", 50e3)]
    speed = rows(cosim.run(case_of(parts, [(0.5, "spur.closed", True)], simulation_stop=3)))
    assert speed["fan.speed"][0.5] == 0
    assert speed["fan.speed"][3] > 0.97


@pytest.mark.parametrize(
    ("sources", "kind"), [(hybrid(0), "pi"), ([Inverter("bess", "town", 500e3)], "koopman-lqi")]
)
def test_it_starts_on_an_island_under_control(sources, kind):
    parts = [*sources, Motor("pump", "town", 50e3, closed=False)]
    events = [(2, "pump.closed", True)]
    result = cosim.run(case_of(parts, events, controller_kind=kind, simulation_stop=10))
    assert result.summary["verdict"].startswith("Restored"), result.summary["verdict"]
    assert result.frame["pump.torque"].iloc[-1] > 0.7

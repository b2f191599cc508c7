"""Followers by IEEE 1547, against EPRI's OpenDER."""

import numpy as np
import pytest
from gensets import case_of, operations, rows
from opender import DER, DER_PV, DERCommonFileFormat
from sites import entry, written

import cosim
from pycontrol import Follower, Grid, Inverter, Line, Load

STEP = 0.01
ALL = {"volt_var": True, "volt_watt": True, "frequency_watt": True}


def ours(steps, stop, frequency=60, **keys):
    """Run a follower at 0.8 per unit. Each step is (time, voltage, frequency as at 60 Hz)."""
    events = [(time, "mains.voltage", 400 * v) for time, v, _ in steps]
    events += [(time, "mains.frequency", f * frequency / 60) for time, _, f in steps]
    parts = [Grid("mains", "a", 1e10), Follower("pv", "a", 80e3, rating=100e3, **keys)]
    timing = {"simulation_stop": stop, "simulation_step": STEP}
    return cosim.run(case_of(parts, events, frequency=frequency, **timing))


def opender(steps, stop, category="III", **settings):
    """Return the times, P + jQ in per unit, and whether it has tripped."""
    DER.t_s = STEP
    der = DER_PV(DERCommonFileFormat(NP_ABNORMAL_OP_CAT=f"CAT_{category}", **settings))
    times, found = np.arange(round(stop / STEP) + 1) * STEP, []
    for time in times:
        _, v, f = max(step for step in [(0, 1, 60), *steps] if step[0] < max(time - STEP / 2, 1e-9))
        der.update_der_input(p_dc_pu=0.8, v_pu=float(v), f=float(f))
        der.run()
        found.append((complex(der.p_out_pu, der.q_out_pu), der.der_status == "Trip"))
    return times, *map(np.array, zip(*found, strict=True))


def powers(result):
    return (result.frame["pv.P"] + 1j * result.frame["pv.Q"]).to_numpy() / 100e3


@pytest.mark.parametrize("frequency", [60, 50])
@pytest.mark.parametrize(
    ("v", "f"), [(0.9, 60), (0.95, 59.5), (1.01, 60.02), (1.05, 60.636), (1.08, 60), (1, 61)]
)
def test_the_curves_and_their_response_are_openders(v, f, frequency):
    steps = [(1, v, f)]
    _, theirs, _ = opender(steps, 12, QV_MODE_ENABLE=True, PV_MODE_ENABLE=True)
    gap = abs(powers(ours(steps, 12, frequency, **ALL)) - theirs)
    assert gap[-1] < 1e-3
    assert gap[140:].max() < 0.004  # after the PLL has settled, which OpenDER does not have


@pytest.mark.parametrize("category", ["I", "II", "III"])
@pytest.mark.parametrize(
    ("v", "f"),
    [(0.4, 60), (0.6, 60), (0.8, 60), (1.15, 60), (1.25, 60), (1, 56), (1, 62.5), (1, 59)],
)
def test_it_stops_and_trips_as_opender_does(category, v, f):
    steps, stop = [(0.5, v, f)], 22 if category == "III" and 0.5 < v != 1 else 11
    times, power, is_tripped = opender(steps, stop, category, PF_MODE_ENABLE=False)
    expected = times[is_tripped][:1]
    result = ours(steps, round(min([stop, *expected + 0.2]), 2), 50, ride_through=category)
    # The PLL takes up to 40 ms to see a step of the frequency.
    margin = (1.01 if f == 60 else 4.01) * STEP
    assert [each[0] for each in operations(result)] == pytest.approx(expected, abs=margin)
    assert (abs(powers(result)[63]) < 0.01) == (abs(power[63]) < 0.01)


def test_it_rides_through_a_short_sag():
    result = ours([(0.5, 0.2, 60), (0.6, 1, 60)], 2, ride_through="II")
    assert operations(result) == []
    assert powers(result)[-1] == pytest.approx(0.8, abs=1e-4)


def test_it_returns_to_service_as_opender_does():
    steps = [(0.5, 0.4, 60), (1, 1, 60), (2, 1.06, 60), (2.5, 1, 60)]
    times, theirs, is_tripped = opender(steps, 10, "II", ES_DELAY=2, ES_RAMP_RATE=5)
    result = ours(steps, 10, ride_through="II", return_delay=2.0, return_ramp=5.0)
    tripped, returned = operations(result)
    assert tripped[3] == "its voltage was below 0.45 per unit for 0.16 s"
    assert returned == (
        pytest.approx(times[is_tripped][-1], abs=1.01 * STEP),
        "pv",
        True,
        "return to service",
    )
    assert abs(powers(result) - theirs)[100:].max() < 0.005


def test_after_a_blackout_it_waits_and_one_that_was_switched_off_stays_off():
    keys = {"ride_through": "III", "return_delay": 1.0, "return_ramp": 0.0}
    parts = [Inverter("bess", "a", 200e3), Line("spur", "a", "b", 0.02, 0.02), Load("l", "b", r=4)]
    parts += [Follower(name, "b", 20e3, **keys) for name in ("pv", "off")]
    events = [(0.2, "off.closed", False), (0.5, "spur.closed", False), (1, "spur.closed", True)]
    result = cosim.run(case_of(parts, events, simulation_stop=3))
    assert operations(result)[2] == (0.5, "pv", False, "its bus is dead")
    assert operations(result)[4:] == [
        (pytest.approx(2.1, abs=0.1), "pv", True, "return to service")
    ]
    assert rows(result)["pv.P"][3] == pytest.approx(20e3, rel=1e-3)


@pytest.mark.parametrize("x", [0.05, 0.3, 0.6])
def test_a_run_starts_at_rest_on_the_curves_of_a_weak_feeder(x):
    parts = [Grid("mains", "a", voltage=412), Line("spur", "a", "b", x, x)]
    frame = cosim.run(case_of([*parts, Follower("pv", "b", 50e3, **ALL)], simulation_stop=1)).frame
    assert np.ptp(frame["pv.Q"]) < 1
    support = -0.44 * np.clip((frame["b.v"][0] / 400 - 1.02) / 0.06, 0, 1)
    assert frame["pv.Q"][0] == pytest.approx(50e3 * support, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ride_through": "IV"}, "ride_through cannot be"),
        ({"volt_var": "yes"}, "volt_var must be true or false"),
        ({"return_delay": 5}, "return_delay has no effect without ride_through"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, cause):
    text = entry("inverter", name="b", bus="a") + entry("follower", name="pv", bus="a", p=1, **keys)
    with pytest.raises(cosim.InputError, match=cause):
        cosim.load_case(written(text))

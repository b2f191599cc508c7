"""Relays: their times, their breakers, and the studies in which they act."""

import math

import pytest
from sites import DROOP, entry, event, farm, inverter, load, opening, run, written

import cosim
from cosim.casefile.document import to_toml


def relay(name="guard", measure="cable.current", **keys):
    return entry("relay", name=name, measure=measure, **keys)


def operations(result):
    return [tuple(each.values()) for each in result.summary["switchings"]]


@pytest.mark.parametrize(
    ("curve", "k", "alpha", "tms"),
    [
        ("standard", 0.14, 0.02, 0.1),
        ("very", 13.5, 1, 0.1),
        ("extremely", 80, 2, 0.05),
        ("long", 120, 1, 0.01),
    ],
)
def test_an_inverse_time_is_that_of_the_iec_formula_to_one_step(curve, k, alpha, tms):
    result = run(farm(relay(above="40 A", curve=curve, tms=tms, opens=["farm"]), DROOP))
    multiple = result.frame["cable.current"].iloc[0] / 40
    ((time, *rest),) = operations(result)
    assert time == pytest.approx(tms * k / (multiple**alpha - 1), abs=1e-3)
    assert rest == ["farm", False, "relay guard"]
    assert result.metrics["unserved_energy"] == pytest.approx(50e3 * (3 - time), rel=1e-3)


def test_a_varying_current_is_integrated_and_a_drop_out_starts_the_time_again():
    guard = relay(above=90, curve="very", tms=0.02, opens="cable")
    steps = [(0.2, 90e3), (0.4, 50e3), (1.0, 80e3), (1.3, 100e3)]
    result = run(farm(guard, *(event(time, "farm.p", p) for time, p in steps), DROOP))
    ((time, *_),) = operations(result)
    rows = result.frame[result.frame["time"].between(1, time)]
    travel = 1e-3 * ((rows["cable.current"] / 90 - 1).clip(lower=0) / (0.02 * 13.5)).cumsum()
    assert travel.iloc[-2] < 1 <= travel.iloc[-1]


SHEDDING = farm(
    load("heater", "a", 4),
    relay("shed", "battery.frequency", below=49.4, delay=0.2, opens=["heater"], reclose=0.5),
    event(0.5, "farm.p", 85e3),
)


def test_a_load_is_shed_after_the_delay_and_returns_after_the_drop_out():
    result = run(SHEDDING + event(1.0, "farm.p", 50e3))
    low = result.frame["time"][result.frame["battery.frequency"] < 49.4]
    assert operations(result) == [
        (pytest.approx(low.min() + 0.2, abs=1.01e-3), "heater", False, "relay shed"),
        (pytest.approx(low.max() + 0.5, abs=1.01e-3), "heater", True, "relay shed resets"),
    ]
    assert result.summary["verdict"].startswith("Violated: load heater is shed from 0.7")


def test_a_breaker_stays_open_if_another_relay_or_an_event_wants_it_so():
    text = SHEDDING + event(1.0, "farm.p", 50e3)
    latching = relay("lock", "battery.frequency", below=49.4, delay=0.2, opens=["heater"])
    for other in (latching, opening(1.0, "heater")):
        assert [closed for _, _, closed, _ in operations(run(text + other))] == [False]


def test_a_latched_relay_trips_again_when_an_event_closes_onto_its_cause():
    result = run(farm(relay(above=50, delay=0.3, opens="farm"), event(2, "farm.closed", 1)))
    assert [time for time, *_ in operations(result)] == pytest.approx([0.3, 2, 2.3], abs=1.01e-3)


def test_a_relay_starts_a_source_in_step_and_the_controller_takes_it_on():
    spare = inverter("spare", "b", rating=50e3, closed=0)
    start = relay("start", "battery.loading", above="90 %", delay=0.1, closes="spare")
    result = run(farm(spare, start, event(1.2, "farm.p", 95e3)), simulation__stop=5)
    ((time, *rest),) = operations(result)
    assert (time > 1.3, rest) == (True, ["spare", True, "relay start"])
    assert result.summary["verdict"].startswith("Restored")
    assert result.frame["spare.P"].iloc[-1] == pytest.approx(result.frame["battery.P"].iloc[-1] / 2)


def test_a_dump_load_that_goes_off_again_is_not_unserved():
    dump = entry("load", name="dump", bus="a", p=5e3, closed=0)
    light = relay("light", "battery.P", below=30e3, delay=0.1, closes="dump", reclose=0.1)
    result = run(farm(dump, light, event(1, "farm.p", 10e3), event(2, "farm.p", 50e3)))
    assert [closed for _, _, closed, _ in operations(result)] == [True, False]
    assert result.metrics["unserved_energy"] == 0


def test_it_acts_in_the_environment():
    pytest.importorskip("gymnasium")
    case = cosim.load_case(written(farm(relay(above=50, delay=1.5, opens="farm"))))
    with cosim.make_env(case) as env:
        env.reset(seed=0)
        while not any(env.step(0 * env.action_space.sample())[2:4]):
            pass
        assert env.unwrapped.metrics()["unserved_energy"] == pytest.approx(50e3 * 1.5, rel=1e-3)


def test_a_voltage_is_measured_over_a_cycle():
    dip = farm(load("heater", "b", 1000), event(1.5, "heater.r", 4))
    assert run(dip, simulation__step=1e-4).frame["b.v"].min() < 0.8 * 400
    guard = relay(measure="b.v", below="0.8 pu", opens="farm")
    assert operations(run(dip + guard, simulation__step=1e-4)) == []


def test_a_step_too_long_for_the_relay_is_said():
    result = run(farm(relay(above=50, delay=0.02, opens="farm"), DROOP), simulation__step=0.1)
    assert any("which the step cannot resolve" in text for text in result.summary["warnings"])


def test_relays_are_saved_varied_screened_and_act_in_a_plant_but_are_not_exported():
    spare = inverter("spare", "b", rating=40e3)
    shed = relay("shed", "spare.loading", above=1.0, delay=0.3, opens="farm")
    case = cosim.load_case(written(farm(spare, shed, "[limits]\nunserved = 0.8")))
    assert cosim.load_case(written(to_toml(case))) == case
    runs = cosim.screen(case, {"shed.delay": ["300 ms", "2 s"]}, only="lose battery").frame
    assert list(runs["passed"]) == [True, False]
    assert runs["unserved_energy"][0] == pytest.approx(50e3 * 2.8, rel=0.03)

    quick = cosim.load_case(case, {"shed.above": "10 %"})
    with cosim.Plant(quick) as plant:
        plant.step(duration=0.29)
        assert plant.read()["farm.contact"] == pytest.approx(1)
        plant.step(duration=0.1)
        assert plant.read()["farm.contact"] < 1e-3
    assert cosim.crosscheck(quick).summary["passed"]
    assert any("relays" in text for text in cosim.export(quick).summary["warnings"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"measure": "cable.curent"}, 'no signal "cable.curent" to measure. Did you mean'),
        ({"opens": ["barn"]}, 'no part "barn" to switch'),
        ({"opens": []}, "it works no breaker"),
        ({"opens": 3.5}, "must be text"),
        ({"closes": "farm"}, 'both opens and closes "farm"'),
        ({"below": 1}, "give one threshold"),
        ({"above": "5 kW"}, "a unit of active power"),
        ({"above": math.nan}, "above must be finite"),
        ({"measure": "b.v", "above": 1.1}, "is in V, and 1.1 is far from the nominal 400"),
        ({"curve": "very", "delay": 1}, 'give "delay" or "curve"'),
        ({"curve": "normal"}, 'curve cannot be "normal"'),
        ({"tms": 0.1}, 'tms needs a "curve"'),
    ],
)
def test_a_bad_relay_is_refused_with_its_cause(keys, message):
    with pytest.raises(cosim.InputError, match=f'relay "guard".*{message}'):
        cosim.load_case(written(farm(relay(**({"above": 100, "opens": "farm"} | keys)))))

"""A limiter that acts within one step of the solver, against independent solutions."""

import contextlib

import fmpy
import numpy as np
import pytest
from helpers import saved, slave
from limited_models import random_limited_model
from modelica_runs import build
from scipy import integrate, linalg

import cosim
from cosim.fmi.archive import Archive
from cosim.fmi.loading import instantiate
from fmu_build.build import Fmu

# A voltage regulator: sensor, washout, limited forcing, field.
REGULATOR = """input Real u(start=400); output Real field(start=400, fixed=true);
  Real sensed(start=400, fixed=true), slow(start=400, fixed=true);
equation
  0.002*der(sensed) = u - sensed; 0.005*der(slow) = sensed - slow;
  der(field) = max(-500, min(500, (sensed - slow)/0.005)) + (slow - field)/2;"""


def follow(model, inputs, step):
    rows = []
    for u in inputs:
        model.set({"u": u})
        rows.append(model.step(step))
    return np.array(rows)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
def test_a_regulator_meets_its_limit_after_many_pulses_that_did_not(tolerance):
    inputs = np.repeat([400, *[404, 400] * 10, 400, 400, 400, 400, 410], 5)
    with slave(build(REGULATOR)) as model:
        rows = follow(model.start(tolerance=tolerance), inputs, 0.02)
    assert rows[-1, 0] == pytest.approx(407.175, abs=1e-3)  # 410 without the limit


def test_an_inverter_just_under_its_current_limit_agrees_between_the_interfaces():
    settings = {"der1.current_limit": 0.5050757, "simulation.step": 0.05}
    case = cosim.load_case("three-inverter", settings | {"controller.kind": "droop"})
    setpoints = 380 + 0.03 * np.random.default_rng(1).normal(size=(500, 3))
    rows = {}
    for interface in ("cs", "me"):
        with cosim.Plant(case, compiler="embedded", interface=interface) as plant:
            rows[interface] = np.array([plant.step(u) for u in setpoints])
    assert (abs(rows["cs"] - rows["me"]) / case.microgrid.state_bases).max() < 1e-6


def test_a_relay_behind_a_square_sees_a_surge_that_the_linearisation_does_not():
    """At the operating point, no entry of the Jacobian joins the input to the relay."""
    text = """input Real u; Real a(start=0, fixed=true), b(start=0, fixed=true);
      Real heat(start=0, fixed=true); output Real trip(start=0, fixed=true);
    equation der(a) = 2000*(u - a); der(b) = 2000*(a - b); der(heat) = 2000*((a - b)^2 - heat);
      der(trip) = 2000*max(0, heat - 0.15);"""

    def derivatives(_, y):
        a, b, heat, _ = y
        return 2 - a, a - b, (a - b) ** 2 - heat, max(0, heat - 0.15)

    exact = integrate.solve_ivp(derivatives, (0, 40), [0] * 4, "DOP853", rtol=1e-11, atol=1e-13)
    with slave(build(text)) as model:
        rows = follow(model.start(), np.repeat([0, 1] * 8 + [0, 2], 4), 0.05)
    assert rows[-1, 0] == pytest.approx(exact.y[3, -1], abs=1e-5)


def test_radau_follows_a_transient_a_million_times_shorter_than_its_step():
    """After a jump of 1, the washout is s exp(-s), in units of its time constant."""
    text = """input Real u; Real a(start=0, fixed=true), b(start=0, fixed=true);
      output Real y(start=0, fixed=true);
    equation der(a) = 1e9*(u - a); der(b) = 1e9*(a - b); der(y) = 1e9*min(a - b, 0.2);"""
    exact, _ = integrate.quad(lambda s: min(s * np.exp(-s), 0.2), 0, 50, epsabs=1e-10, limit=500)
    for interface in ("cs", "me"):
        assert run(build(text), interface, [0, 1], 0.1)[-1] == pytest.approx(exact, abs=1e-5)


def run(content, interface, inputs, step):
    """Run a model with one input and one output under our importer."""
    with contextlib.closing(Archive(Fmu(content, "embedded"), interface)) as archive:
        variables = fmpy.read_model_description(saved(content)).modelVariables
        references = {x.causality: [x.valueReference] for x in variables}
        plant, u, y, rows = instantiate(archive), np.zeros(1), np.zeros(1), []
        plant.initialize({}, {}, 1e-6)
        write, read = plant.writer(references["input"], u), plant.reader(references["output"], y)
        for k, u[0] in enumerate(inputs):
            write()
            plant.step(k * step, step)
            read()
            rows.append(y[0])
        plant.close()
    return rows


# Each is a pulse with the integral 1 while x, which is the time, passes from 0.303 to 0.305.
PULSES = {
    "max and abs": "1000*max(0, 1 - abs(x - 0.304)/0.001)",
    "min": "-7.5e8*min(0, (x - 0.303)*(x - 0.305))",
    "sign": "250*(sign(x - 0.303) - sign(x - 0.305))",
    "noEvent": "noEvent(if x > 0.303 and x < 0.305 then 500 else 0)",
    "a function": "window(x)",
    "floor": "500*noEvent(floor(x + 0.697) - floor(x + 0.695))",
    "ceil": "500*noEvent(ceil(x - 0.303) - ceil(x - 0.305))",
    "semiLinear": "1e6*semiLinear(0.001 - sqrt((x - 0.304)^2), 1, 0)",
    "atan2": "500*(atan2(-1e-20*(x - 0.303)*(x - 0.305), -1)/(2*acos(-1)) + 0.5)",
}
WINDOW = """function window input Real x; output Real y;
  algorithm y := 0; if x > 0.303 and x < 0.305 then y := 500; end if; end window;"""


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_between_the_points_of_a_step_is_found_however_it_is_written(name):
    fmu = build(f"{WINDOW} Real x; output Real y; equation der(x) = 1; der(y) = {PULSES[name]};")
    for count in (1, 100):  # by Radau, and among exponential steps
        with slave(fmu) as model:
            assert model.start().step(1 / count, count) == pytest.approx(1, rel=1e-4)


FUNCTIONS = {
    "sin(3*x)": lambda x: np.sin(3 * x),
    "cos(3*x)": lambda x: np.cos(3 * x),
    "tan(x)": np.tan,
    "asin(x)": np.arcsin,
    "acos(x)": np.arccos,
    "atan(5*x)": lambda x: np.arctan(5 * x),
    "sinh(x)": np.sinh,
    "cosh(x)": np.cosh,
    "tanh(3*x)": lambda x: np.tanh(3 * x),
    "exp(2*x)": lambda x: np.exp(2 * x),
    "log(x + 0.1)": lambda x: np.log(x + 0.1),
    "sqrt(x + 0.01)": lambda x: np.sqrt(x + 0.01),
    "1/(x + 0.1)": lambda x: 1 / (x + 0.1),
    "(x + 0.1)^2.5": lambda x: (x + 0.1) ** 2.5,
    "(x + 1)^x": lambda x: (x + 1) ** x,
    "atan2(x - 0.2, 0.1 - x)": lambda x: np.arctan2(x - 0.2, 0.1 - x),
}


def test_a_pulse_is_found_behind_each_smooth_function():
    """All are monotonic over their windows, each of which is 1e-4 long and at a time of its own."""
    equations = []
    for k, (text, function) in enumerate(FUNCTIONS.items()):
        start = 0.62 + 0.02 * k
        low, high = sorted(float(function(x)) for x in (start, start + 1e-4))
        if k == 0:
            text = f"(if x > 0.55 then {text} else 2)"  # the sine has those values twice
        equations.append(f"noEvent(if {text} > {low} and {text} < {high} then 1e4 else 0)")
    text = f"Real x; output Real y[{len(equations)}]; equation der(x) = 1;"
    text += "".join(f"der(y[{k + 1}]) = {equation};" for k, equation in enumerate(equations))
    with slave(build(text)) as model:
        assert model.start().step(0.99) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    "force",
    [
        "max(-50, min(50, u - x))",
        "if abs(x) > 50 and v > 0 then 0 else u - x",
        "u - x + max(0, abs(v) - 50)",
    ],
)
def test_exponential_steps_go_on_away_from_the_limits(force):
    """Radau's own steps leave 1e-8 here, so errors of 1e-11 show exponential ones."""
    text = f"""input Real u; output Real x(start=0, fixed=true), v(start=0, fixed=true);
      equation der(x) = 3000*v; der(v) = 3000*(({force}) - v); assert(x < 60, "high");"""
    inputs = np.random.default_rng(0).uniform(-1, 1, 400)
    with slave(build(text)) as model:
        rows = follow(model.start(), inputs, 1e-3)
    hold = linalg.expm(3 * np.array([[0, 1, 0], [-1, -1, 1], [0, 0, 0]]))[:2]
    errors = [rows[k] - hold @ [*rows[k - 1], inputs[k]] for k in range(1, len(inputs))]
    assert np.median(np.abs(errors)) < 2e-11


@pytest.mark.parametrize(
    ("expression", "integral"),
    [
        ("max(a, b)", 1 + np.exp(-1)),
        ("max(sin(a), sin(b)) - sin(a)", 0),
        ("noEvent(if abs(sin(a) - min(sin(a), 5)) > 0 then 1 else 0)", 0),
        ("min(1, 5/sqrt((a - 1)^2 + (b - 1)^2))", 1),
    ],
    ids=["twins", "twins behind a function", "an idle limiter's excess", "a ratio to zero"],
)
def test_a_switch_that_stays_on_its_threshold_does_not_stop_the_run(expression, integral):
    text = f"""Real a(start=1, fixed=true), b(start=1, fixed=true); output Real y;
      equation der(a) = 2 - a; der(b) = 2 - b; der(y) = {expression};"""
    with slave(build(text)) as model:
        assert model.start().step(0.01, 100) == pytest.approx(integral, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_random_limited_models_agree_with_a_tight_reference(seed):
    case = random_limited_model(seed)
    with slave(build(case.text)) as model:
        rows = follow(model.start(), case.inputs, case.step)
    reference = case.reference()
    assert (abs(rows - reference) / (1 + abs(reference))).max() < 1e-5


def test_a_limiter_in_a_fast_transient_is_found_late_in_a_run():
    """Two crossings lie within the last digits of the time."""
    text = """input Real u; Real x(start=0, fixed=true); output Real y(start=0, fixed=true);
      equation der(x) = 1e9*(u - x); der(y) = 1e12*x*max(0, 1 - abs(x - 0.5)/1e-3)*(u - x);"""
    with slave(build(text)) as model:
        assert follow(model.start(time=1e5), [1], 0.1)[0, 0] == pytest.approx(0.5, rel=1e-4)

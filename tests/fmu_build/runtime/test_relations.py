"""In model exchange, a relation changes only at an event (FMI 3.0, section 3.1.1)."""

import contextlib
import ctypes

import fmpy
import numpy as np
import pytest
from helpers import build_text, saved, slave
from modelica_runs import build

from cosim.fmi.archive import Archive
from cosim.fmi.loading import instantiate

SWITCHES = """input Real u; Real x(start=0.25, fixed=true);
  output Real above = if x > 1 then 5 else 1, commanded = if u >= 1 then 1 else 0,
    nested = if (if x > 1 then x else 0) > 0.5 then 1 else 0,
    whole = floor(x), up = ceil(x), rest = mod(x, 1), part = div(-x, 1),
    late = if time > 1 then 1 else 0, unfrozen = noEvent(if x > 1 then 1 else 0);
  equation der(x) = above;"""

# A steam governor with a non-windup valve limit, on one machine whose load steps up and back.
GOVERNOR = """model M
  Real speed(start=0, fixed=true), valve(start=0.8, fixed=true), steam(start=0.8, fixed=true);
  Real demand = (0.8 - speed/0.05 - valve)/0.5;
  Real load = if time > 1 and time < 4 then 1.1 else 0.8;
  output Real y = speed + valve;
equation
  der(valve) = if (valve >= 1 and demand > 0) or (valve <= 0.2 and demand < 0) then 0 else demand;
  10*der(steam) = valve - steam;
  8*der(speed) = steam + 0.3*(valve - steam) - load - speed;
end M;"""
GOVERNOR_AT_10_S = 0.652012


class Exchange:
    """The calls of model exchange, for a model with one state, in either version of FMI."""

    def __init__(self, model):
        self.model, self.fmu = model.start(), model.fmu
        self.settle()

    def settle(self):
        (self.fmu.updateDiscreteStates if self.model.is_fmi3 else self.fmu.newDiscreteStates)()
        self.fmu.enterContinuousTimeMode()

    def event(self):
        self.fmu.enterEventMode()
        self.settle()

    def move(self, x):
        self.fmu.setContinuousStates((ctypes.c_double * 1)(x), 1)

    def derivative(self):
        name = "getContinuousStateDerivatives" if self.model.is_fmi3 else "getDerivatives"
        getattr(self.fmu, name)(value := (ctypes.c_double * 1)(), 1)
        return value[0]

    def signs(self):
        n = self.model.description.numberOfEventIndicators
        self.fmu.getEventIndicators(values := (ctypes.c_double * n)(), n)
        return np.sign(values)

    def asks_for_event(self):
        return bool(self.fmu.completedIntegratorStep()[0])


@pytest.mark.parametrize("fmi", [2, 3])
def test_relations_keep_their_values_until_the_event(fmi):
    with slave(build_text(f"model M {SWITCHES} end M;", fmi=fmi), "me") as model:
        exchange = Exchange(model)
        assert not exchange.asks_for_event()
        exchange.move(1.25)
        model.set({"u": 2.0})
        model.fmu.setTime(1.5)
        names = "above commanded nested whole up rest part late unfrozen".split()
        assert exchange.derivative() == 1
        assert list(model.get(*names)) == [1, 0, 0, 0, 1, 1.25, 0, 0, 1]
        assert exchange.asks_for_event()
        exchange.event()
        assert exchange.derivative() == 5
        assert list(model.get(*names)) == [5, 1, 1, 1, 2, 0.25, -1, 1, 1]
        assert not exchange.asks_for_event()


@pytest.mark.parametrize(
    ("expression", "same", "other"),
    [
        ("if x >= 1 then 1 else 0", 1.5, 0.999),
        ("if x > 1 then 1 else 0", 0.5, 1.001),
        ("floor(x)", 1.999, 0.999),
        ("floor(x)", 1.5, 3.5),
        ("ceil(x)", 0.001, 1.001),
    ],
)
def test_an_indicator_shows_the_side_of_a_state_that_starts_on_its_threshold(
    expression, same, other
):
    text = f"Real x(start=1, fixed=true); equation der(x) = {expression};"
    with slave(build(text), "me") as model:
        exchange = Exchange(model)
        (at_start,) = exchange.signs()
        exchange.move(same)
        assert exchange.signs() == [at_start]
        exchange.move(other)
        assert exchange.signs() == [-at_start]


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("interface", ["cs", "me"])
def test_a_governor_reaches_and_leaves_its_valve_limit(fmi, interface):
    fmu = build_text(GOVERNOR, fmi=fmi)
    kind = {"cs": "CoSimulation", "me": "ModelExchange"}[interface]
    rows = fmpy.simulate_fmu(saved(fmu), stop_time=10, fmi_type=kind, relative_tolerance=1e-9)
    assert rows["y"][-1] == pytest.approx(GOVERNOR_AT_10_S, abs=1e-6)

    described = fmpy.read_model_description(saved(fmu))
    reference = described.outputs[0].variable.valueReference
    for count in (10, 200, 10_000):
        with contextlib.closing(Archive(fmu, interface)) as archive:
            plant = instantiate(archive)
            plant.initialize({}, {}, 1e-6)
            for k in range(count):
                plant.step(k * 10 / count, 10 / count)
            plant.reader([reference], y := np.zeros(1))()
            plant.close()
        assert y[0] == pytest.approx(GOVERNOR_AT_10_S, abs=1e-6)

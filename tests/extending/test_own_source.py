"""A user's kind of source, with state names of its own: this file, and Flywheel.mo."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import members, needs, summary_in

import cosim
import pycontrol
from pycontrol.components import KINDS
from pycontrol.components.signals import Behaviour, State, Vector, vector_states
from pycontrol.rules import POSITIVE, number


@dataclasses.dataclass(frozen=True)
class Flywheel(pycontrol.ControlledSource):
    kind = "flywheel"
    modelica_class = "Flywheel"
    modelica_file = Path(__file__).with_name("Flywheel.mo")
    state_keys = {"voltage": "emf", "P": "watts", "Q": "vars"}  # noqa: RUF012

    bus: str
    rating: float = number(POSITIVE, 10e3, unit="VA", use="exact")
    vset: float = number(POSITIVE, 380.0, unit="V", use="exact")
    fset: float | None = number(POSITIVE, None, unit="Hz", use="exact")
    mp: float = number(POSITIVE, 9.4e-5, unit="rad/(s.W)")
    nq: float = number(POSITIVE, 1.3e-3, unit="V/var")
    L: float = number(POSITIVE, 3e-3, unit="H")
    r: float = number(POSITIVE, 0.4, unit="Ohm")

    def own_states(self):
        units = {"lead": "rad/s", "emf": "V", "watts": "W", "vars": "var"}
        slow = {key: State(unit, slow=True) for key, unit in units.items()}
        return {"theta": State("rad", "angle", slow=True), **slow, **vector_states("out", "A")}

    def guess(self, site):
        return {"emf": self.vset}

    def equations(self, s, net):
        e, i = net.rotation(s.theta) * s.emf, Vector(s.outD, s.outQ)
        power = e * i.conjugate()
        wanted = 2 * math.pi * s.fset - net.wn if self.fset else 0.0
        derivatives = {
            "theta": s.lead - net.slip,
            "lead": (wanted - s.lead - s.mp * s.watts) / 0.005,
            "emf": (s.vset - s.nq * s.vars - s.emf) / 0.01,
            "watts": 30 * (power.D - s.watts),
            "vars": 30 * (power.Q - s.vars),
            **net.inductor(e - net.v[0], i, s.r, s.L).named("out"),
        }
        frequency = (net.wn + s.lead) / (2 * math.pi)
        return Behaviour(derivatives, [-i], {"frequency": frequency}, s.lead, (e, net.v[0]))


MIXED = """
inverter = [{ name = "inv", bus = "a" }]
flywheel = [{ name = "wheel", bus = "b", label = "Old wheel" }]
line = [{ name = "tie", from = "a", to = "b", r = 0.3, x = 0.2 }]
load = [{ name = "shop", bus = "b", r = 20.0, x = 4.0 }]
controller = { start = 0.2 }
simulation = { stop = 4.0, step = 1e-3 }
"""
ALONE = MIXED.replace("inverter = [", "flywheel = [").replace("}]\nflywheel = [", "}, ")
STEERING = [kind.name for kind in pycontrol.CONTROLLER_KINDS if kind.design]


@pytest.fixture(autouse=True)
def registered():
    KINDS.append(Flywheel)
    Path("mixed.toml").write_text(MIXED)
    Path("alone.toml").write_text(ALONE)
    yield
    KINDS.remove(Flywheel)


@pytest.mark.parametrize("file", ["mixed.toml", "alone.toml"])
@pytest.mark.parametrize("kind", STEERING)
def test_every_controller_restores_its_voltage(file, kind):
    result = cosim.run(file, controller=kind)
    emf = result.frame.set_index("time")["wheel.emf"]
    assert emf[0.1] < 379.9
    assert emf.iloc[-1] == pytest.approx(380, abs=0.01)
    word = "voltage" if file == "mixed.toml" else "emf"
    assert result.summary["verdict"].startswith(f"Restored: every {word} is within")


@pytest.mark.parametrize("kind", STEERING)
def test_every_controller_restores_the_frequency_and_shares_its_power(kind):
    settings = {"controller.frequency": "restored", "controller.voltage": "shared"}
    result = cosim.run(cosim.load_case("mixed.toml", settings), controller=kind)
    last = result.frame.iloc[-1]
    assert result.summary["verdict"].startswith("Restored")
    assert last["wheel.frequency"] == pytest.approx(50, abs=1e-3)
    assert (last["wheel.watts"], last["wheel.vars"]) == pytest.approx(
        (last["inv.P"], last["inv.Q"]), abs=10
    )


def test_a_filter_makes_do_with_its_terminal_measurements():
    measure = ["inv.vod", "inv.P", "inv.Q", "wheel.emf", "wheel.watts", "wheel.vars"]
    case = cosim.load_case("mixed.toml", {"controller.measure": measure})
    assert cosim.run(case, controller="small-signal-lqi").metrics["final_error"] < 0.01


def test_it_is_brought_into_step_after_an_islanding():
    events = [{"time": t, "set": "tie.closed", "value": v} for t, v in [(0.5, False), (1.5, True)]]
    result = cosim.run(cosim.load_case("alone.toml", {"event": events}), controller="pi")
    _, closing = result.summary["switchings"]
    assert 1.5 < closing["time"] < 3
    assert result.summary["verdict"].startswith("Restored")


@pytest.mark.parametrize("command", ["run", "analyze", "crosscheck", "identify"])
def test_every_report_shows_it(cli, command):
    cli(command, "mixed.toml")
    assert "Old wheel" in Path("results/report.html").read_text(encoding="utf-8")
    if command == "run":
        last = cosim.load_result("results").frame.iloc[-1]
        loading = summary_in("results")["extremes"]["loading"]["wheel"]["value"]
        assert loading >= math.hypot(last["wheel.watts"], last["wheel.vars"]) / 10e3 > 0.3
    if command == "analyze":
        assert summary_in("results")["operating_points"]["restored"]["vod"] == [380, 380]


@pytest.mark.parametrize("compiler", ["embedded", pytest.param("openmodelica", marks=needs("omc"))])
def test_its_two_models_agree(compiler):
    assert cosim.crosscheck("mixed.toml", compiler=compiler, tolerance=1e-5).summary["passed"]


def test_it_is_swept_exported_and_learnt_on():
    runs = cosim.sweep("mixed.toml", {"wheel.nq": [1e-3, 2e-3]}, controller="pi", workers=1).frame
    assert (runs["final_error"] < 0.01).all()
    wiring = members(cosim.export("mixed.toml").files["system.ssp"])["SystemStructure.ssd"]
    assert b'startConnector="wheel_emf"' in wiring
    pytest.importorskip("gymnasium")
    with cosim.make_env("mixed.toml") as env:
        env.reset()
        rewards = [env.step(env.baseline())[1] for _ in range(1000)]
    assert env.action_names == ("inv.vset", "wheel.vset")
    assert rewards[0] < 0.9 < 0.99 < np.mean(rewards[-10:])

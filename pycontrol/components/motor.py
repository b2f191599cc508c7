"""The induction motor, with the machine that it drives."""

import dataclasses
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import ClassVar

import numpy as np

from pycontrol.components.base import Site, si
from pycontrol.components.consumer import Consumer
from pycontrol.components.signals import (
    POWERS,
    Behaviour,
    Input,
    Scalar,
    State,
    Surroundings,
    Vector,
    clip,
    magnitude,
    powers,
    vector_states,
)
from pycontrol.components.typical import DIMENSIONLESS, TypicalRange
from pycontrol.rules import NON_NEGATIVE, POSITIVE, Rule, number

_STATES = {
    **vector_states("i", "A"),
    "psiD": State("1", "D"),
    "psiQ": State("1", "Q"),
    "speed": State("1", slow=True),
}
_TORQUE = Rule("from 0 to 10 (it is in per unit)", lambda value: 0 <= value <= 10)
_SHARE = Rule("from 0 to 1", lambda value: 0 <= value <= 1)
_CREEP = 0.01  # per unit; below this speed the load's torque fades, so it cannot drive the shaft
_STALLED = 0.7  # per unit; a motor that is slower, and does not gain speed, has stalled


@dataclasses.dataclass(frozen=True)
class Motor(Consumer):
    """A single-cage induction motor with stator and rotor transients, started direct on line.

    The defaults give a starting current of 6 per unit, and starting and peak torques of 1.0 and
    2.7 per unit. The base of a torque is `rating` over the synchronous speed.

    Parameters
    ----------
    bus
        The bus to which it is connected.
    rating
        Its rated apparent power, in VA.
    voltage
        Its rated voltage, in V. The default is the nominal voltage of its bus.
    rs, xs
        The stator's resistance and leakage reactance, in per unit.
    xm
        The magnetising reactance, in per unit.
    rr, xr
        The rotor's resistance and leakage reactance, in per unit.
    H
        The inertia constant of the motor and its load together, in s.
    load_torque
        The load's torque at the synchronous speed, in per unit.
    breakaway
        The share of that torque which the load takes at any speed. The rest grows with the square
        of the speed. A pump or a fan has about 0.1, and a conveyor or a compressor 1.

    Examples
    --------
    >>> import pycontrol as pc
    >>> pump = pc.Motor("pump", "works", rating=50e3)
    >>> grid = pc.Microgrid(voltage=400, others=[pc.Grid("mains", "works"), pump])
    >>> round(float(pc.droop_point(grid).x[grid.places["pump.speed"]]), 3)
    0.974
    """

    kind = "motor"
    shortage = "stalled"
    symbol = "m1 0a10 10 0 1 0 20 0a10 10 0 1 0-20 0m5 4v-8l5 6 5-6v8"
    color = "#9c5a12"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "rs": TypicalRange(DIMENSIONLESS, 0.002, 0.15),
        "xs": TypicalRange(DIMENSIONLESS, 0.02, 0.3),
        "xm": TypicalRange(DIMENSIONLESS, 1, 8),
        "rr": TypicalRange(DIMENSIONLESS, 0.002, 0.15),
        "xr": TypicalRange(DIMENSIONLESS, 0.02, 0.3),
        "H": TypicalRange(DIMENSIONLESS, 0.02, 10),
        "load_torque": TypicalRange(DIMENSIONLESS, 0, 1.2),
    }

    bus: str
    rating: float = number(POSITIVE, unit="VA", use="exact")
    voltage: float | None = number(POSITIVE, None, unit="V", use="exact")
    rs: float = number(NON_NEGATIVE, 0.02, unit="1")
    xs: float = number(POSITIVE, 0.08, unit="1")
    xm: float = number(POSITIVE, 3.0, unit="1")
    rr: float = number(POSITIVE, 0.03, unit="1")
    xr: float = number(NON_NEGATIVE, 0.08, unit="1")
    H: float = number(POSITIVE, 0.5, unit="s")
    load_torque: float = number(_TORQUE, 0.8, unit="1")
    breakaway: float = number(_SHARE, 0.1, unit="1", use="exact")

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        v, i, flux = net.v[0], Vector(s.iD, s.iQ), Vector(s.psiD, s.psiQ)
        amperes, ohms = s.rating / s.voltage, s.voltage**2 / s.rating
        frame, coupling = net.speed(net.slip) / net.wn, s.xm / (s.xm + s.xr)
        rotor_current = (flux - i * (s.xm / amperes)) / (s.xm + s.xr)
        # In per unit: the rate of the rotor's flux as the stator sees it
        induced = flux * Vector(0.0, s.speed) - rotor_current * s.rr
        dflux = (induced - flux * Vector(0.0, frame)) * net.wn
        transient = ohms * (s.xs + coupling * s.xr) / net.wn
        di = net.inductor(v - induced * (coupling * s.voltage), i, s.rs * ohms, transient)
        torque = coupling * (i * flux.conjugate()).Q / amperes
        load = _load(s.load_torque, s.breakaway, s.speed) * clip(s.speed / _CREEP, -1, 1)
        derivatives = {**di.named("i"), **dflux.named("psi"), "speed": (torque - load) / (2 * s.H)}
        current = amperes * magnitude(i / amperes) / 3**0.5
        return Behaviour(derivatives, [i], {**powers(v, i), "current": current, "torque": torque})

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Motor"

    @property
    def is_slow(self) -> bool:
        return True

    def own_states(self) -> Mapping[str, State]:
        return _STATES

    def own_inputs(self) -> Mapping[str, Input]:
        return {"load_torque": Input("Load torque", optional=True)}

    def outputs(self) -> Mapping[str, str]:
        return {**POWERS, "current": "A", "torque": "1"}

    def defaults(self, site: Site) -> Mapping[str, float]:
        return {"voltage": site.voltages[0]}

    def bases(self, site: Site) -> Mapping[str, float]:
        current = self.rating / site.voltages[0]
        return {**super().bases(site), "iD": current, "iQ": current}

    def guess(self, site: Site) -> Mapping[str, float]:
        return {"speed": 1.0}

    def idle_guess(self, site: Site) -> Mapping[str, float]:
        return {}

    def demand(self, site: Site) -> float:
        return self.rating * abs(complex(self.load_torque, 1 / self.xm))

    def active_demand(self, values: Mapping[str, Scalar], site: Site) -> Scalar:
        return values["load_torque"] * self.rating

    def missed_power(self, signal: Callable[[str], Scalar], asked: Scalar) -> Scalar:
        speed, torque = signal(f"{self.name}.speed"), signal(f"{self.name}.torque")
        load = _load(asked / self.rating, self.breakaway, speed)
        return np.where((speed < _STALLED) & (torque < 1.01 * load), asked, 0.0)

    def description(self) -> str:
        return si(self.rating, "VA")


def _load(load_torque: Scalar, breakaway: Scalar, speed: Scalar) -> Scalar:
    return load_torque * (breakaway + (1 - breakaway) * speed**2)

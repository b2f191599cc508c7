"""The grid-following inverter, as used for PV and wind."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import ClassVar

import casadi as ca

from pycontrol.components.base import Component, Site, si
from pycontrol.components.signals import (
    POWERS,
    Behaviour,
    Input,
    State,
    Surroundings,
    Vector,
    powers,
)
from pycontrol.components.typical import WATTS, TypicalRange
from pycontrol.rules import ANY, POSITIVE, number

_STATES = {
    "delta": State("rad", "angle", slow=True),
    "xi": State("rad/s", slow=True),
    "vf": State("V", slow=True),
    **dict.fromkeys(["id", "iq"], State("A", sensed=True, slow=True)),
}
_KP, _KI = 40.0, 400.0  # of the PLL, in rad/s and rad/s² per unit of vq
_FILTER, _LAG = 0.02, 0.002  # s: time constants of the filter on vd, and of the current loop
_MIN_VOLTAGE = 0.1  # per unit; a floor on the voltage in the current reference


@dataclasses.dataclass(frozen=True)
class Follower(Component):
    """A grid-following inverter: a current source that a PLL synchronises to its bus.

    Parameters
    ----------
    bus
        The bus to which it is connected.
    p, q
        The active power in W, and the reactive power in var, that it delivers.
    rating
        Its rated apparent power, in VA. The default is the magnitude of p + jq.
    current_limit
        Its largest current, in per unit of `rating` / `voltage`.
    voltage
        Its rated voltage, in V. The default is the nominal voltage of its bus.
    """

    kind = "follower"
    needs_source = True
    symbol = "m0-9h22v18h-22zl11 9-11 9"
    color = "#3d7a3a"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "p": TypicalRange(WATTS, 0, 3),
        "q": TypicalRange(WATTS, 0, 3),
    }

    bus: str
    p: float = number(ANY, unit="W")
    q: float = number(ANY, 0.0, unit="var")
    rating: float | None = number(POSITIVE, None, unit="VA", use="exact")
    current_limit: float = number(POSITIVE, 1.2, unit="1", use="exact")
    voltage: float | None = number(POSITIVE, None, unit="V", use="exact")

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        rotation, i = net.rotation(s.delta), Vector(s.id, s.iq)
        v = net.v[0] * rotation.conjugate()
        i_ref = Vector(s.p, -s.q) / ca.fmax(s.vf, _MIN_VOLTAGE * s.voltage)
        i_max = s.current_limit * s.rating / s.voltage
        saturation = i_max / ca.sqrt(ca.fmax(i_max**2, i_ref.squared()))
        di = (i_ref * (net.gate * saturation) - i) / _LAG
        derivatives = {
            "delta": _KP * v.Q / s.voltage + s.xi - net.slip,
            "xi": _KI * v.Q / s.voltage,
            "vf": (v.D - s.vf) / _FILTER,
            "id": di.D,
            "iq": di.Q,
        }
        return Behaviour(derivatives, [-(i * rotation)], powers(v, i))

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Follower"

    def own_states(self) -> Mapping[str, State]:
        return _STATES

    def own_inputs(self) -> Mapping[str, Input]:
        return {"p": Input("Active power"), "q": Input("Reactive power")}

    def outputs(self) -> Mapping[str, str]:
        return POWERS

    def problems(self) -> Iterator[str]:
        if self.rating is None and not (self.p or self.q):
            yield 'the key "rating" is missing. It cannot be taken from p and q, which are 0.'

    def defaults(self, site: Site) -> Mapping[str, float]:
        size = math.hypot(self.p, self.q)
        return {"voltage": site.voltages[0]} | ({"rating": size} if size else {})

    def bases(self, site: Site) -> Mapping[str, float]:
        current = (self.rating or 0.0) / site.voltages[0]
        return {**super().bases(site), "id": current, "iq": current}

    def guess(self, site: Site) -> Mapping[str, float]:
        voltage = site.voltages[0]
        return {"vf": voltage, "id": self.p / voltage, "iq": -self.q / voltage}

    def shortfall(self) -> str | None:
        size, i_max = math.hypot(self.p, self.q), self.current_limit * (self.rating or math.inf)
        if size <= i_max:
            return None
        return (
            f"{self.name} is asked for {si(size, 'VA')}, but its current limit lets it deliver "
            f"about {si(i_max, 'VA')}. Raise {self.name}.rating."
        )

    def description(self) -> str:
        return si(self.p, "W") + (f", {si(self.q, 'var')}" if self.q else "")

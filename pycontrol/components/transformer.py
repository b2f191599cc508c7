"""The two-winding transformer."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import casadi as ca

from pycontrol.components.base import Component, si
from pycontrol.components.signals import Behaviour, State, Surroundings, Vector, vector_states
from pycontrol.components.typical import DIMENSIONLESS, WATTS, TypicalRange
from pycontrol.rules import ANY, FRACTION, NON_NEGATIVE, POSITIVE, Rule, number

_SHORT_CIRCUIT = Rule("above 0 and below 1 (6 % is 0.06)", lambda value: 0 < value < 1)
_TAP = Rule("between 0.5 and 2 (it is a ratio, not a position)", lambda value: 0.5 <= value <= 2)
_SHIFT = dataclasses.replace(
    ANY, text='at most a turn, in rad (or write "30 deg")', holds=lambda v: abs(v) <= 2 * math.pi
)


@dataclasses.dataclass(frozen=True)
class Transformer(Component):
    """A two-winding transformer: an ideal ratio, and a series RL on the `to` side.

    Parameters
    ----------
    from_bus, to_bus
        The buses at its two windings.
    rating
        Its rated apparent power, in VA.
    voltage_from, voltage_to
        The rated voltages of the windings, in V.
    uk, ur
        The short-circuit voltage and its resistive part, in per unit.
    tap
        The tap ratio, which multiplies `voltage_from`.
    shift
        The angle by which the `to` side lags, in rad.
    pfe, qm
        The iron loss in W, and the magnetising power in var. Half is at each end of the series RL.
    """

    kind = "transformer"
    role = "branch"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "uk": TypicalRange(DIMENSIONLESS, 0.01, 0.25),
        "rating": TypicalRange(WATTS, 1e-3, 1e3),
    }
    symbol = "m0 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0m8 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0"

    from_bus: str
    to_bus: str
    rating: float = number(POSITIVE, unit="VA", use="exact")
    voltage_from: float = number(POSITIVE, unit="V", use="exact")
    voltage_to: float = number(POSITIVE, unit="V", use="exact")
    uk: float = number(_SHORT_CIRCUIT, 0.06, unit="1")
    ur: float = number(FRACTION, 0.01, unit="1")
    tap: float = number(_TAP, 1.0, unit="1", use="exact")
    shift: float = number(_SHIFT, 0.0, unit="rad", use="exact")
    pfe: float = number(NON_NEGATIVE, 0.0, unit="W")
    qm: float = number(NON_NEGATIVE, 0.0, unit="var")

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        ratio = Vector(ca.cos(s.shift), -ca.sin(s.shift)) * (
            s.voltage_to / (s.tap * s.voltage_from)
        )
        a, b, i = net.v[0] * ratio, net.v[1], Vector(s.iD, s.iQ)
        Z = s.voltage_to**2 / s.rating
        core = Vector(s.pfe, -s.qm) * (net.gate / (2 * s.voltage_to**2))
        di = net.inductor(a - b, i, s.ur * Z, ca.sqrt(s.uk**2 - s.ur**2) * Z / net.wn)
        currents = [(a * core + i) * ratio.conjugate(), b * core - i]
        return Behaviour(di.named("i"), currents, sides=(a, b))

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Transformer"

    def own_states(self) -> Mapping[str, State]:
        return vector_states("i", "A")

    def problems(self) -> Iterator[str]:
        if self.ur >= self.uk:
            yield f"ur ({self.ur:g}) must be below uk ({self.uk:g}), of which it is a part."

    def rated_currents(self) -> tuple[float, float]:
        per_volt = self.rating / math.sqrt(3)
        return per_volt / self.voltage_from, per_volt / self.voltage_to

    def impedance(self) -> float:
        return self.uk * self.voltage_from**2 / self.rating

    def windings(self) -> tuple[float, ...]:
        return self.voltage_from, self.voltage_to

    def phase_shift(self) -> float:
        return self.shift

    def placeholder_values(self) -> dict[str, Any]:
        return super().placeholder_values() | {
            "voltage_from": 400.0,
            "voltage_to": 400.0,
            "rating": 1e5,
        }

    def description(self) -> str:
        return f"{si(self.rating, 'VA')}, {self.voltage_from / 1e3:g}/{self.voltage_to / 1e3:g} kV"

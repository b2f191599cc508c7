"""The main grid."""

import dataclasses
import math
from collections.abc import Mapping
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
    vector_states,
)
from pycontrol.components.typical import RADIANS_PER_SECOND, VOLTS, WATTS, TypicalRange
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, number

_SHORT_CIRCUIT_RATIO = 50.0  # the default short-circuit power, over the network's base power


@dataclasses.dataclass(frozen=True)
class Grid(Component):
    """The main grid: an ideal voltage source behind a series impedance.

    Parameters
    ----------
    bus
        The point of connection.
    short_circuit_power
        In VA. The impedance is `nominal_voltage`² / `short_circuit_power`. The default is 50 times
        the network's base power.
    rx
        The R/X ratio of the impedance.
    voltage, frequency
        Of the source, in V and Hz. The defaults are the nominal values of its bus.
    angle
        Its phase angle in rad, which matters only relative to another grid.
    nominal_voltage
        In V. The default is that of its bus.
    """

    kind = "grid"
    role = "stiff source"
    most = 100
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "short_circuit_power": TypicalRange(WATTS, 2, 1e7),
        "voltage": TypicalRange(VOLTS, 0.8, 1.2),
        "frequency": TypicalRange(RADIANS_PER_SECOND, 0.14, 0.18),
    }
    symbol = "m0-9h22v18h-22zl22 18m0-18l-22 18m11 0l-11-9 11-9 11 9z"

    bus: str
    short_circuit_power: float | None = number(POSITIVE, None, unit="VA")
    rx: float = number(NON_NEGATIVE, 0.1, unit="1")
    voltage: float | None = number(NON_NEGATIVE, None, unit="V", use="exact")
    frequency: float | None = number(POSITIVE, None, unit="Hz", use="exact")
    angle: float = number(ANY, 0.0, unit="rad", use="exact")
    nominal_voltage: float | None = number(POSITIVE, None, unit="V", use="exact")

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        v, i, slip = net.v[0], Vector(s.iD, s.iQ), 2 * math.pi * s.frequency - net.wn
        source = net.rotation(s.delta) * Vector(ca.cos(s.angle), ca.sin(s.angle)) * s.voltage
        x = s.nominal_voltage**2 / (s.short_circuit_power * ca.sqrt(1 + s.rx**2))
        derivatives = net.inductor(source - v, i, s.rx * x, x / net.wn).named("i")
        return Behaviour(
            {"delta": slip - net.slip} | derivatives, [-i], powers(v, i), slip, (source, v)
        )

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Grid"

    def own_states(self) -> Mapping[str, State]:
        return {"delta": State("rad", "angle", slow=True), **vector_states("i", "A")}

    def own_inputs(self) -> Mapping[str, Input]:
        return {"voltage": Input("Source voltage"), "frequency": Input("Frequency")}

    def outputs(self) -> Mapping[str, str]:
        return POWERS

    def defaults(self, site: Site) -> Mapping[str, float]:
        return {
            "short_circuit_power": _SHORT_CIRCUIT_RATIO * site.power,
            "voltage": site.voltages[0],
            "nominal_voltage": site.voltages[0],
            "frequency": site.frequency,
        }

    def capacity(self, site: Site) -> float:
        return self.short_circuit_power or math.inf

    def phase_shift(self) -> float:
        return self.angle

    def description(self) -> str:
        return f"{si(self.voltage or 0.0, 'V')}, {si(self.short_circuit_power or 0.0, 'VA')}"

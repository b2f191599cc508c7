"""The capacitor, and the capacitance that a line has at each end."""

import dataclasses
from collections.abc import Mapping
from types import SimpleNamespace
from typing import ClassVar

from pycontrol.components.base import Component, Site, si
from pycontrol.components.signals import (
    QUENCH,
    Behaviour,
    Scalar,
    State,
    Surroundings,
    Vector,
    vector_states,
)
from pycontrol.components.typical import WATTS, TypicalRange
from pycontrol.rules import POSITIVE, number

# tan δ. It lets capacitances share a bus and be switched, and damps their resonance with short
# lines, which a solver would otherwise have to follow at hundreds of kilohertz.
LOSS_FACTOR = 1e-3


def shunt_capacitance(net: Surroundings, v: Vector, vc: Vector, C: Scalar) -> tuple[Vector, Vector]:
    """Return dvc/dt and the current i of a capacitance behind its loss resistance.

    i = gate (v − vc) ωn C / tan δ        C dvc/dt = i − jωC vc − (1 − gate) QUENCH C vc
    """
    charging = (v - vc) * (net.gate * net.wn / LOSS_FACTOR)
    return charging - vc * Vector((1 - net.gate) * QUENCH, net.speed(net.slip)), charging * C


@dataclasses.dataclass(frozen=True)
class Capacitor(Component):
    """A shunt capacitor bank.

    Parameters
    ----------
    bus
        The bus to which it is connected.
    q
        The reactive power that it delivers at `voltage` and the nominal frequency, in var.
    voltage
        Its rated voltage, in V. The default is the nominal voltage of its bus.
    """

    kind = "capacitor"
    symbol = "h8m0-8v16m5 0v-16m0 8h8"
    color = "#5b4b8a"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {"q": TypicalRange(WATTS, 0, 2)}

    bus: str
    q: float = number(POSITIVE, unit="var")
    voltage: float | None = number(POSITIVE, None, unit="V", use="exact")

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        C = s.q / (net.wn * s.voltage**2)
        dv, i = shunt_capacitance(net, net.v[0], Vector(s.vD, s.vQ), C)
        return Behaviour(dv.named("v"), [i])

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Capacitor"

    def own_states(self) -> Mapping[str, State]:
        return vector_states("v", "V")

    def defaults(self, site: Site) -> Mapping[str, float]:
        return {"voltage": site.voltages[0]}

    def description(self) -> str:
        return si(self.q, "var")

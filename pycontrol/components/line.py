"""The line: equation (9) of Ma and Wang, and with capacitance a π section."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar

from pycontrol.components.base import Component, Site
from pycontrol.components.capacitor import shunt_capacitance
from pycontrol.components.signals import (
    Behaviour,
    Input,
    State,
    Surroundings,
    Vector,
    vector_states,
)
from pycontrol.components.typical import FARADS, OHMS, TypicalRange
from pycontrol.rules import DERIVED, NON_NEGATIVE, POSITIVE, number

_INDUCTIVE = dataclasses.replace(
    POSITIVE, text="positive (a line's current is the state of its inductance)"
)
_LENGTH = number(POSITIVE, None, unit="m", use="setting").metadata


@dataclasses.dataclass(frozen=True)
class Line(Component):
    """A series RL line, or with capacitance a π section.

    Parameters
    ----------
    from_bus, to_bus
        The buses at its ends. Its current is positive towards `to_bus`.
    r, x
        The series resistance, and the reactance at the nominal frequency, in Ω.
    c
        The total shunt capacitance in F, half of which is at each end.
    max_current
        The rated RMS current of one conductor, in A. With None, the line has no loading.
    length
        In m. It acts only in a case file, on values that are given per length.
    """

    kind = "line"
    role = "branch"
    symbol = ""
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "r": TypicalRange(OHMS, 1e-4, 2),
        "x": TypicalRange(OHMS, 1e-4, 2),
        "c": TypicalRange(FARADS, 0, 1),
    }

    from_bus: str
    to_bus: str
    r: float = number(NON_NEGATIVE, unit="Ohm")
    x: float = number(_INDUCTIVE, unit="Ohm")
    c: float | None = number(NON_NEGATIVE, None, unit="F")
    max_current: float | None = number(POSITIVE, None, unit="A", use="limit")
    length: float | None = dataclasses.field(default=None, compare=False, metadata=_LENGTH)
    # The keys that a case file gave per length. They follow an override of `length`.
    per_length: tuple[str, ...] = dataclasses.field(
        default=(), kw_only=True, compare=False, repr=False, metadata=DERIVED
    )

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        (a, b), i = net.v, Vector(s.iD, s.iQ)
        derivatives = net.inductor(a - b, i, s.r, s.x / net.wn).named("i")
        if not self.c:
            return Behaviour(derivatives, [i, -i])
        dva, ia = shunt_capacitance(net, a, Vector(s.vaD, s.vaQ), s.c / 2)
        dvb, ib = shunt_capacitance(net, b, Vector(s.vbD, s.vbQ), s.c / 2)
        return Behaviour(derivatives | dva.named("va") | dvb.named("vb"), [ia + i, ib - i])

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Cable" if self.c else "Microgrid.Line"

    def model_parameters(self) -> Sequence[str]:
        return [key for key in self.parameters() if key != "c" or self.c]

    def own_states(self) -> Mapping[str, State]:
        ends = vector_states("va", "V") | vector_states("vb", "V") if self.c else {}
        return vector_states("i", "A") | ends

    def own_inputs(self) -> Mapping[str, Input]:
        return {"r": Input("Resistance")}

    def shortfall(self) -> str | None:
        if self.length is None or self.per_length:
            return None
        return (
            f"{self.name} has a length, which has no effect: r and x are taken as the whole "
            'line\'s. If they are per length, write r = "0.2 ohm/km" or the like.'
        )

    def rated_currents(self) -> tuple[float, float] | None:
        return (self.max_current, self.max_current) if self.max_current else None

    def impedance(self) -> float:
        return math.hypot(self.r, self.x)

    def capacity(self, site: Site) -> float:
        return site.voltages[0] ** 2 / self.r if self.r else math.inf

    def placeholder_values(self) -> dict[str, Any]:
        return {
            "r": 0.2,
            "x": 0.1,
            "c": 1e-6 if self.c else self.c,
            "max_current": None,
            "length": None,
        }

    def description(self) -> str:
        return f"{self.r:.3g} + j{self.x:.3g} Ω"

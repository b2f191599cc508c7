"""The grid-following inverter, as used for PV and wind."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import ClassVar

import casadi as ca

from pycontrol.components import grid_code
from pycontrol.components.base import Component, Site, si
from pycontrol.components.protection import Protection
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
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, number, switch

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
    ride_through
        Its category by IEEE 1547: "I", "II" or "III". It then stops, trips and returns to service
        as that says. With None, it stays on at any voltage and frequency.
    return_delay, return_ramp
        After a trip, the time in s for which the network must be healthy, and the time in which
        its power then rises to `rating`. Both are 300 by default.
    volt_var, volt_watt, frequency_watt
        Whether it has each of these functions of IEEE 1547.
    volt_var_time, volt_watt_time, frequency_watt_time
        The time in s in which each reaches 90 % of a step. The defaults are 5, 10 and 5.
    """

    kind = "follower"
    needs_source = True
    symbol = "m0-9h22v18h-22zl11 9-11 9"
    color = "#3d7a3a"
    details: ClassVar[Mapping[str, Collection[str]]] = grid_code.TIMES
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
    ride_through: str | None = dataclasses.field(
        default=None, metadata={"choices": tuple(grid_code.CATEGORIES)}
    )
    return_delay: float | None = number(NON_NEGATIVE, None, unit="s", use="setting")
    return_ramp: float | None = number(NON_NEGATIVE, None, unit="s", use="exact")
    volt_var: bool | None = switch()
    volt_var_time: float | None = number(POSITIVE, None, unit="s", use="exact")
    volt_watt: bool | None = switch()
    volt_watt_time: float | None = number(POSITIVE, None, unit="s", use="exact")
    frequency_watt: bool | None = switch()
    frequency_watt_time: float | None = number(POSITIVE, None, unit="s", use="exact")

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        rotation, i = net.rotation(s.delta), Vector(s.id, s.iq)
        v = net.v[0] * rotation.conjugate()
        slip = _KP * v.Q / s.voltage + s.xi
        p, q, options = grid_code.power_references(s, net, slip, self._category)
        i_ref = Vector(p, -q) / ca.fmax(s.vf, _MIN_VOLTAGE * s.voltage)
        i_max = s.current_limit * s.rating / s.voltage
        saturation = i_max / ca.sqrt(ca.fmax(i_max**2, i_ref.squared()))
        di = (i_ref * (net.gate * saturation) - i) / _LAG
        derivatives = {
            "delta": slip - net.slip,
            "xi": _KI * v.Q / s.voltage,
            "vf": (v.D - s.vf) / _FILTER,
            "id": di.D,
            "iq": di.Q,
        }
        outputs = {**powers(v, i), "frequency": (net.wn + slip) / (2 * math.pi)}
        return Behaviour(derivatives | options, [-(i * rotation)], outputs)

    @property
    def _category(self) -> grid_code.Category | None:
        return grid_code.CATEGORIES[self.ride_through] if self.ride_through else None

    @property
    def _options(self) -> list[str]:
        """The keys of the grid code's functions that it has."""
        return [key for key in grid_code.STATES if getattr(self, key)]

    @property
    def is_slow(self) -> bool:
        return bool(self._options)

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Follower"

    def modelica_options(self) -> Sequence[str]:
        options = [f"{key}=true" for key in self._options]
        return [*options, "stops=true"] if self._category and self._category.stops else options

    def own_states(self) -> Mapping[str, State]:
        return _STATES | {k: s for key in self._options for k, s in grid_code.STATES[key].items()}

    def own_inputs(self) -> Mapping[str, Input]:
        return {"p": Input("Active power"), "q": Input("Reactive power")}

    def outputs(self) -> Mapping[str, str]:
        return POWERS | ({"frequency": "Hz"} if self._options else {})

    def problems(self) -> Iterator[str]:
        if self.rating is None and not (self.p or self.q):
            yield 'the key "rating" is missing. It cannot be taken from p and q, which are 0.'

    def defaults(self, site: Site) -> Mapping[str, float]:
        size = math.hypot(self.p, self.q)
        times = {k: time for key in self._options for k, time in grid_code.TIMES[key].items()}
        return {"voltage": site.voltages[0], **times} | ({"rating": size} if size else {})

    def protection(self, site: Site) -> Protection | None:
        if not self._category:
            return None
        voltage = grid_code.Measured(f"{self.bus}.v", self.voltage or site.voltages[0])
        frequency = grid_code.Measured(f"{self.name}.frequency", site.frequency)
        return grid_code.protection(self._category, voltage, frequency, self.return_delay or 0.0)

    def bases(self, site: Site) -> Mapping[str, float]:
        current = (self.rating or 0.0) / site.voltages[0]
        cuts = dict.fromkeys(["support", "voltage_cut", "frequency_cut"], self.rating or 1.0)
        return {**super().bases(site), "id": current, "iq": current, **cuts}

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

"""The load: an impedance, as in equation (10) of Ma and Wang, or given by its power."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import casadi as ca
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
    powers,
    vector_states,
)
from pycontrol.components.typical import OHMS, WATTS, TypicalRange
from pycontrol.rules import ANY, DERIVED, NON_NEGATIVE, POSITIVE, SHARE, number

_MODELS = {"power": "PowerLoad", "current": "CurrentLoad", "impedance": "ImpedanceLoad"}
_DRAWN = dataclasses.replace(NON_NEGATIVE, text="zero or positive (a [[follower]] delivers power)")
_LAGGING = dataclasses.replace(SHARE, text="above 0 and at most 1 (for a leading load, give q)")
_RECOVERY_TIME = 0.02  # s in which the admittance follows the voltage
_POWER_LAG = 0.002  # s; a sudden drop would force the feeder's current into the virtual resistor
_MIN_VOLTAGE = 0.7  # per unit; below it, the load is an impedance


@dataclasses.dataclass(frozen=True)
class Load(Consumer):
    """A load, given either by its impedance (`r`, `x`) or by its power (`p`, `q`).

    Parameters
    ----------
    bus
        The bus to which it is connected.
    r, x
        The resistance, and the series reactance at the nominal frequency, in Ω.
    p, q
        The active power in W, and the reactive power in var, that it draws at `voltage`.
    model
        What stays constant as the voltage changes: "power" (the default), "current" or "impedance".
        Below 0.7 per unit, every model is an impedance.
    voltage
        Its rated voltage, in V. The default is the nominal voltage of its bus.
    pf
        In place of `q`: its lagging power factor. Then `q` also follows the events and the profiles
        that change `p`.
    """

    kind = "load"
    forms = (("r", "x"), ("p", "q", "model", "voltage", "pf"))
    shorthands: ClassVar[Mapping[str, str]] = {"pf": "q"}
    symbol = "h8v-6l14 6-14 6v-6"
    color = "#9c5a12"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "r": TypicalRange(OHMS, 0.3, 1e6),
        "x": TypicalRange(OHMS, 0, 1e4),
        "p": TypicalRange(WATTS, 0, 3),
        "q": TypicalRange(WATTS, 0, 3),
    }

    bus: str
    r: float | None = number(POSITIVE, None, unit="Ohm")
    x: float = number(NON_NEGATIVE, 0.0, unit="Ohm")
    p: float | None = number(_DRAWN, None, unit="W")
    q: float | None = number(ANY, None, unit="var")
    model: str | None = dataclasses.field(default=None, metadata={"choices": tuple(_MODELS)})
    voltage: float | None = number(POSITIVE, None, unit="V", use="exact")
    pf: float | None = number(_LAGGING, None, unit="1", use="shorthand")
    # Whether p and q act through a lag. A case sets it for a load that its events change.
    eased: bool = dataclasses.field(default=False, kw_only=True, repr=False, metadata=DERIVED)

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        v = net.v[0]
        if self.p is None and not self.x:
            return Behaviour({}, [v * (net.gate / s.r)])
        if self.p is None:
            i = Vector(s.iD, s.iQ)
            return Behaviour(net.inductor(v, i, s.r, s.x / net.wn).named("i"), [i])

        derivatives: dict[str, Scalar] = {}
        y, p, q = 1.0, s.p, s.q
        if self.eased:
            p, q = s.pf, s.qf
            derivatives |= {"pf": (s.p - p) / _POWER_LAG, "qf": (s.q - q) / _POWER_LAG}
        # An ideal constant-power load behind an inductor gives no ODE. So the load is an
        # admittance, whose factor y adapts until it draws the right power.
        if self.model != "impedance":
            y, squared = s.y, ca.fmax(v.squared() / s.voltage**2, _MIN_VOLTAGE**2)
            voltage_factor = ca.sqrt(squared) if self.model == "current" else squared
            derivatives["y"] = (1 - y * voltage_factor) / _RECOVERY_TIME
        i = v * Vector(p, -q) * (net.gate * y / s.voltage**2)
        return Behaviour(derivatives, [i], powers(v, i))

    @property
    def modelica_class(self) -> str:
        if self.p is None:
            return "Microgrid.RLLoad" if self.x else "Microgrid.ResistiveLoad"
        return f"Microgrid.{_MODELS[self.model or 'power']}"

    def modelica_options(self) -> Sequence[str]:
        return ["eased=true"] if self.eased else []

    def model_parameters(self) -> Sequence[str]:
        return [key for key in self.parameters() if key != "x" or self.x]

    def own_states(self) -> Mapping[str, State]:
        if self.p is None:
            return vector_states("i", "A") if self.x else {}
        lags = {"pf": State("W", slow=True), "qf": State("var", slow=True)} if self.eased else {}
        return ({} if self.model == "impedance" else {"y": State("1", slow=True)}) | lags

    def own_inputs(self) -> Mapping[str, Input]:
        if self.p is None:
            return {"r": Input("Resistance")}
        return {"p": Input("Active power"), "q": Input("Reactive power")}

    def outputs(self) -> Mapping[str, str]:
        return {} if self.p is None else POWERS

    def problems(self) -> Iterator[str]:
        by_power = [k for k in ("p", "q", "model", "voltage", "pf") if getattr(self, k) is not None]
        if by_power and (self.r is not None or self.x):
            yield f"{by_power[0]} does not go with r or x. Give r and x, or p and q."
        elif self.r is None and self.p is None:
            yield 'the key "p" is missing.' if by_power else 'the key "r", or "p", is missing.'

    def defaults(self, site: Site) -> Mapping[str, float]:
        return {} if self.p is None else {"q": self._q, "voltage": site.voltages[0]}

    @property
    def _q(self) -> float:
        """Its reactive power, also before its default has been filled in."""
        ratio = self.proportional("p").get("q")
        return self.given().get("q", 0.0) if ratio is None else ratio * (self.p or 0.0)

    def proportional(self, key: str) -> Mapping[str, float]:
        return {"q": math.tan(math.acos(self.pf))} if key == "p" and self.pf else {}

    def guess(self, site: Site) -> Mapping[str, float]:
        nominal = {"y": 1.0, "pf": self.p or 0.0, "qf": self.q or 0.0}
        return {key: nominal[key] for key in self.own_states() if key in nominal}

    def bases(self, site: Site) -> Mapping[str, float]:
        return {**super().bases(site), "pf": site.power, "qf": site.power}

    def with_input(self, key: str, site: Site) -> Self:
        if key in {"p", "q"}:
            return dataclasses.replace(self, eased=True)
        return super().with_input(key, site)

    def demand(self, site: Site) -> float:
        if self.r is not None:
            return site.voltages[0] ** 2 / math.hypot(self.r, self.x)
        return math.hypot(self.p or 0.0, self._q)

    def active_demand(self, values: Mapping[str, Scalar], site: Site) -> Scalar:
        if self.p is not None:
            return values["p"]
        return site.voltages[0] ** 2 * values["r"] / (values["r"] ** 2 + values["x"] ** 2)

    def missed_power(self, signal: Callable[[str], Scalar], asked: Scalar) -> Scalar:
        if not self.voltage or self.model == "impedance":
            return 0.0
        is_low = signal(f"{self.bus}.v") < _MIN_VOLTAGE * self.voltage
        return np.where(is_low, np.fmax(asked - signal(f"{self.name}.P"), 0.0), 0.0)

    def placeholder_values(self) -> dict[str, Any]:
        if self.p is not None:
            return super().placeholder_values()
        return {"r": 25.0, "x": 1.0 if self.x else self.x}

    def description(self) -> str:
        if self.p is None:
            return f"{self.r:.3g}{f' + j{self.x:.3g}' if self.x else ''} Ω"
        return si(self.p, "W") + (f", {si(self.q, 'var')}" if self.q else "")

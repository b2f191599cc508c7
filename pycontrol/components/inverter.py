"""The grid-forming inverter: equations (1) to (8) of Ma and Wang."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import casadi as ca

from pycontrol.components import active_power
from pycontrol.components.active_power import BATTERY_DEFAULTS
from pycontrol.components.base import Site, si
from pycontrol.components.protection import Protection
from pycontrol.components.signals import Behaviour, Input, Scalar, State, Surroundings, Vector
from pycontrol.components.source import (
    DROOP_INPUTS,
    DROOP_SHORTHANDS,
    PER_UNIT_DROOP,
    POWER_LIMIT_INPUTS,
    ControlledSource,
)
from pycontrol.components.typical import (
    DIMENSIONLESS,
    DROOP,
    FARADS,
    HENRIES,
    OHMS,
    RADIANS_PER_SECOND,
    SIEMENS,
    VOLTS_PER_VAR,
    TypicalRange,
)
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, SHARE, Rule, number, switch

STATES = {
    "delta": State("rad", "angle", slow=True),
    "P": State("W", slow=True),
    "Q": State("var", slow=True),
    **dict.fromkeys(["phid", "phiq"], State("V.s")),
    **dict.fromkeys(["gammad", "gammaq"], State("A.s")),
    **dict.fromkeys(["ild", "ilq"], State("A", sensed=True)),
    **dict.fromkeys(["vod", "voq"], State("V", sensed=True)),
    **dict.fromkeys(["iod", "ioq"], State("A", sensed=True)),
}
_SOC = Rule('from 0 to 1 (write 60 % as 0.6 or as "60 %")', lambda value: 0 <= value <= 1)
_CHARGING = Rule("zero or negative (it is the limit on charging)", lambda value: value <= 0)
_DROOP = dataclasses.replace(
    PER_UNIT_DROOP,
    text=PER_UNIT_DROOP.text.replace("at least 0", "above 0"),
    holds=lambda value: value > 0 and PER_UNIT_DROOP.holds(value),
)

_ANTI_WINDUP_GAIN = 3000.0  # 1/s, on the voltage integrators while the current is limited
_TRACKING_GAIN = 100.0  # rad/s per unit of vbq: tracks the bus's angle while it is open
_SYNCHRONISING_GAIN = 200.0  # rad/s per unit: the default beside a rotating machine
_BRIDGE_CLAMP, _OUTPUT_CLAMP = 10.0, 3.0  # the fast limit's gains on each current's excess
_DAMPING = 100.0  # per unit: the default of a virtual synchronous machine


@dataclasses.dataclass(frozen=True)
class Inverter(ControlledSource):
    """A droop-controlled, grid-forming inverter with an LCL filter.

    The defaults are the 10 kVA inverter of Pogaku, Prodanovic and Green (2007). In a network with a
    nominal `voltage`, they are scaled to the inverter's rating and bus.

    Parameters
    ----------
    bus
        The bus to which it is connected.
    rating
        Its rated apparent power, in VA.
    vset
        The voltage setpoint, in V.
    mp, nq
        The frequency droop in rad/(s·W), and the voltage droop in V/var.
    wc
        The corner frequency of the power filter, in rad/s.
    Kpv, Kiv
        The PI gains of the voltage loop, in A/V and A/(V·s).
    Kpc, Kic
        The PI gains of the current loop, in V/A and V/(A·s).
    F
        The feedforward gain of the output current.
    Lf, rf, Cf
        The filter's inductance in H, its resistance in Ω, and the filter's capacitance in F.
    Lc, rc
        The coupling inductance in H, and its resistance in Ω.
    fset
        The frequency setpoint, in Hz. None stands for the nominal frequency.
    pset, qset
        The active power at `fset` in W, and the reactive power at `vset` in var. None stands for 0.
    current_limit
        The limit on the current reference, in per unit of `rating` / `voltage`. None is no limit.
    voltage
        The base voltage of the current limit and of synchronisation, in V. The default is the
        nominal voltage of its bus, or `vset` in a network that has none.
    droop, voltage_droop
        In place of `mp` and `nq`: the fall of frequency and of voltage at `rating`, in per unit.
    inertia, damping
        An inertia constant in s makes it a virtual synchronous machine. Its damping is in per unit,
        and 100 by default.
    p_max, p_min
        Limits on its active power, in W. At a limit it shifts its frequency, so that other sources
        take the rest. With one of them or `energy`, the defaults are `rating` and −`p_max`.
    energy
        A capacity in J makes it a battery.
    soc, soc_min, soc_max
        The battery's initial state of charge, and its bounds. The defaults are 0.5, 0.1 and 1.
    efficiency
        Of the battery, one way. The default is 0.95.
    synchronising_gain
        While its current is limited, it turns its angle towards its output voltage at this rate, in
        rad/s per unit. The default is 200 in a network with a generator, and elsewhere none.
    fast_limit
        Whether the current limit also acts at once on the measured currents, and not on the
        reference alone. That cuts the peak in the first milliseconds of a fault.
    """

    kind = "inverter"
    state_keys: ClassVar[Mapping[str, str]] = {"voltage": "vod"}
    current_keys: ClassVar[tuple[str, ...]] = ("iod", "ioq")
    shorthands = DROOP_SHORTHANDS
    details: ClassVar[Mapping[str, Collection[str]]] = {
        "inertia": ("damping",),
        "energy": tuple(BATTERY_DEFAULTS),
        "current_limit": ("synchronising_gain",),
    }
    most = 200
    symbol = "m0-9h22v18h-22zm4 9q3.5-8 7 0t7 0"
    color = "#2a6f97"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "mp": TypicalRange(DROOP, 1e-4, 0.06),
        "nq": TypicalRange(VOLTS_PER_VAR, 0, 0.2),
        "wc": TypicalRange(DIMENSIONLESS, 6, 400),
        "Kpv": TypicalRange(SIEMENS, 0.05, 20),
        "Kiv": TypicalRange(SIEMENS, 200, 5e4),
        "Kpc": TypicalRange(OHMS, 0.1, 15),
        "Kic": TypicalRange(OHMS, 10, 1e4),
        "F": TypicalRange(DIMENSIONLESS, 0, 1),
        "Lf": TypicalRange(HENRIES, 3e-3, 0.3),
        "rf": TypicalRange(OHMS, 0, 0.2),
        "Cf": TypicalRange(FARADS, 0.01, 2),
        "Lc": TypicalRange(HENRIES, 1e-3, 0.5),
        "rc": TypicalRange(OHMS, 0, 0.2),
        "fset": TypicalRange(RADIANS_PER_SECOND, 0.14, 0.18),
        "current_limit": TypicalRange(DIMENSIONLESS, 1, 5),
        "inertia": TypicalRange(DIMENSIONLESS, 0.1, 30),
        "damping": TypicalRange(DIMENSIONLESS, 0, 1000),
    }

    bus: str
    rating: float = number(POSITIVE, 10e3, unit="VA", use="exact")
    vset: float = number(POSITIVE, 380.0, unit="V", use="exact")
    mp: float = number(POSITIVE, 9.4e-5, unit="rad/(s.W)")
    nq: float = number(NON_NEGATIVE, 1.3e-3, unit="V/var")
    wc: float = number(POSITIVE, 31.41, unit="rad/s")
    Kpv: float = number(POSITIVE, 0.05, unit="A/V")
    Kiv: float = number(POSITIVE, 390.0, unit="A/(V.s)")
    Kpc: float = number(POSITIVE, 10.5, unit="V/A")
    Kic: float = number(POSITIVE, 16000.0, unit="V/(A.s)")
    F: float = number(NON_NEGATIVE, 0.75, unit="1")
    Lf: float = number(POSITIVE, 1.35e-3, unit="H")
    rf: float = number(NON_NEGATIVE, 0.1, unit="Ohm")
    Cf: float = number(POSITIVE, 50e-6, unit="F")
    Lc: float = number(POSITIVE, 0.35e-3, unit="H")
    rc: float = number(NON_NEGATIVE, 0.03, unit="Ohm")
    fset: float | None = number(POSITIVE, None, unit="Hz", use="exact")
    pset: float | None = number(ANY, None, unit="W", use="exact")
    qset: float | None = number(ANY, None, unit="var", use="exact")
    current_limit: float | None = number(POSITIVE, None, unit="1", use="exact")
    voltage: float | None = number(POSITIVE, None, unit="V", use="exact")
    droop: float | None = number(_DROOP, None, unit="1", use="shorthand")
    voltage_droop: float | None = number(PER_UNIT_DROOP, None, unit="1", use="shorthand")
    inertia: float | None = number(POSITIVE, None, unit="s", use="exact")
    damping: float | None = number(NON_NEGATIVE, None, unit="1", use="exact")
    p_max: float | None = number(NON_NEGATIVE, None, unit="W", use="exact")
    p_min: float | None = number(_CHARGING, None, unit="W", use="exact")
    energy: float | None = number(POSITIVE, None, unit="J", use="exact")
    soc: float | None = number(_SOC, None, unit="1", use="setting")
    soc_min: float | None = number(_SOC, None, unit="1", use="exact")
    soc_max: float | None = number(_SOC, None, unit="1", use="exact")
    efficiency: float | None = number(SHARE, None, unit="1", use="exact")
    synchronising_gain: float | None = number(NON_NEGATIVE, None, unit="rad/s", use="exact")
    fast_limit: bool | None = switch()

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        wn, rotation, given = net.wn, net.rotation(s.delta), vars(s)
        vo, io, vb = Vector(s.vod, s.voq), Vector(s.iod, s.ioq), net.v[0] * rotation.conjugate()

        p, q = s.vod * s.iod + s.voq * s.ioq, s.voq * s.iod - s.vod * s.ioq
        droop, derivatives = active_power.frequency_control(s, net, p)

        # Voltage loop
        dphid = s.vset - s.nq * (s.Q - given.get("qset", 0.0)) - s.vod
        dphiq = -s.voq
        ild_ref = s.Kiv * s.phid + s.Kpv * dphid + s.F * s.iod - wn * s.Cf * s.voq
        ilq_ref = s.Kiv * s.phiq + s.Kpv * dphiq + s.F * s.ioq + wn * s.Cf * s.vod
        if "current_limit" in given:
            i_max = s.current_limit * s.rating / s.voltage
            saturation = i_max / ca.sqrt(ca.fmax(i_max**2, ild_ref**2 + ilq_ref**2))
            unwinding = _ANTI_WINDUP_GAIN * (1 - saturation) / s.Kiv
            dphid -= unwinding * ild_ref
            dphiq -= unwinding * ilq_ref
            if "synchronising_gain" in given:  # at the limit, unwinding × ilq_ref settles at −voq
                droop -= s.synchronising_gain * unwinding * ilq_ref / s.voltage
            ild_ref, ilq_ref = saturation * ild_ref, saturation * ilq_ref

        slip = droop
        if "closed" in given:
            slip = droop + (1 - net.gate) * _TRACKING_GAIN * vb.Q / s.voltage
        w = net.speed(slip)

        # Current loop
        dgammad, dgammaq = ild_ref - s.ild, ilq_ref - s.ilq
        if self.fast_limit:
            bridge, output = _excess(Vector(s.ild, s.ilq), i_max), _excess(io, i_max)
            dgammad -= _BRIDGE_CLAMP * bridge.D + _OUTPUT_CLAMP * output.D
            dgammaq -= _BRIDGE_CLAMP * bridge.Q + _OUTPUT_CLAMP * output.Q
        vid = -wn * s.Lf * s.ilq + s.Kic * s.gammad + s.Kpc * dgammad
        viq = wn * s.Lf * s.ild + s.Kic * s.gammaq + s.Kpc * dgammaq

        dio = net.inductor(vo - vb, io, s.rc, s.Lc, slip)
        derivatives |= {
            "delta": slip - net.slip,
            "P": s.wc * (p - s.P),
            "Q": s.wc * (q - s.Q),
            "phid": dphid,
            "phiq": dphiq,
            "gammad": dgammad,
            "gammaq": dgammaq,
            "ild": (-s.rf * s.ild + vid - s.vod) / s.Lf + w * s.ilq,
            "ilq": (-s.rf * s.ilq + viq - s.voq) / s.Lf - w * s.ild,
            "vod": (s.ild - s.iod) / s.Cf + w * s.voq,
            "voq": (s.ilq - s.ioq) / s.Cf - w * s.vod,
            "iod": dio.D,
            "ioq": dio.Q,
        }
        outputs = {"frequency": (wn + slip) / (2 * math.pi)}
        return Behaviour(derivatives, [-(io * rotation)], outputs, droop, (vo, vb))

    @property
    def _is_basic_model(self) -> bool:
        """Whether it is the inverter of the paper, with no further setpoint, option or breaker."""
        extras = (self.fset, self.pset, self.qset, self.current_limit, self.closed)
        return (
            all(value is None for value in (*extras, self.inertia)) and not self._has_power_limits
        )

    @property
    def _has_power_limits(self) -> bool:
        return any(value is not None for value in (self.p_max, self.p_min, self.energy))

    @property
    def is_slow(self) -> bool:
        return self._has_power_limits or self.inertia is not None

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Inverter" if self._is_basic_model else "Microgrid.GridFormingInverter"

    @property
    def modelica_speed(self) -> str:
        return "omega" if self._is_basic_model else "omegaDroop"

    def model_parameters(self) -> Sequence[str]:
        unused = {"rating", "voltage"} if self._is_basic_model else set()
        return [key for key in self.parameters() if key not in unused]

    def modelica_options(self) -> Sequence[str]:
        options = {
            "hasInertia": self.inertia is not None,
            "hasPowerLimits": self._has_power_limits,
            "hasBattery": self.energy is not None,
            "synchronisesAtLimit": self.synchronising_gain is not None,
            "fast_limit": self.fast_limit,
        }
        return [f"{name}=true" for name, is_on in options.items() if is_on]

    def own_states(self) -> Mapping[str, State]:
        return {
            **STATES,
            **(active_power.INERTIA_STATES if self.inertia else {}),
            **(active_power.LIMIT_STATES if self._has_power_limits else {}),
            **(active_power.BATTERY_STATES if self.energy else {}),
        }

    def own_inputs(self) -> Mapping[str, Input]:
        return {
            **super().own_inputs(),
            **({} if self._is_basic_model else DROOP_INPUTS),
            **(POWER_LIMIT_INPUTS if self._has_power_limits else {}),
        }

    def problems(self) -> Iterator[str]:
        if self.fast_limit and self.current_limit is None:
            yield "fast_limit has no effect without current_limit. Add that, or remove it."
        if self.energy:
            yield from active_power.battery_problems(self.given())

    def shortfall(self) -> str | None:
        if self.energy is None or self.energy > self.rating:
            return None
        return (
            f"{self.name} holds {si(self.energy, 'J')}, which lasts under a second at its rating. "
            'A bare number is in J: write energy = "200 kWh".'
        )

    def setpoint_bandwidth(self) -> float:
        if not self.inertia:
            return math.inf
        stiffness = 2 * math.pi * (self.fset or 50.0) / (self.mp * self.rating)
        return stiffness / (2 * self.inertia + active_power.WASHOUT_TIME * (self.damping or 0.0))

    def is_at_power_limit(self, values: Callable[[str], Scalar]) -> Scalar:
        return self._has_power_limits and abs(values("overload")) > 1e-6

    def design_voltage(self) -> float:
        """Return the voltage at which the filter's √(Lf/Cf) is 0.36 per unit, as in the paper."""
        return math.sqrt(self.rating * math.sqrt(self.Lf / self.Cf) / 0.36)

    def power_filter_corner(self) -> float:
        return self.wc

    def defaults(self, site: Site) -> Mapping[str, float]:
        """Scale the paper's filter and inner loops to `site`, and couple by 0.1 per unit."""
        V, S, wn = site.voltages[0], self.rating, 2 * math.pi * site.frequency
        needed = {**super().defaults(site), **self._option_defaults(site)}
        if self.current_limit is not None or self.closed is not None:
            needed["voltage"] = V if site.scaled else self.vset
        if not site.scaled:
            return needed
        Z = V**2 / S
        z = Z / (Inverter.vset**2 / Inverter.rating)
        return {
            **{key: getattr(Inverter, key) * z for key in ("Kpc", "Kic", "Lf", "rf")},
            **{key: getattr(Inverter, key) / z for key in ("Kpv", "Kiv", "Cf")},
            "vset": V,
            "mp": 0.01 * wn / S,
            "nq": 0.04 * V / S,
            "Lc": 0.1 * Z / wn,
            "rc": 0.02 * Z,
            **needed,
        }

    def _option_defaults(self, site: Site) -> Mapping[str, float]:
        given = self.given()
        found = dict(self.expanded({k: given[k] for k in self.shorthands if k in given}, site))
        if self.inertia:
            found["damping"] = _DAMPING
        if self._has_power_limits:
            found |= {"p_max": self.rating, "p_min": -given.get("p_max", self.rating)}
        if self.energy:
            found |= BATTERY_DEFAULTS
        if self.current_limit and site.has_machine:
            found["synchronising_gain"] = _SYNCHRONISING_GAIN
        return found

    def guess(self, site: Site) -> Mapping[str, float]:
        return {} if self.soc is None else {"soc": self.soc}

    def protection(self, site: Site) -> Protection | None:
        return (
            active_power.battery_protection(self.name, self.parameters()) if self.energy else None
        )

    def bases(self, site: Site) -> Mapping[str, float]:
        bases = dict(super().bases(site))
        bases |= dict.fromkeys(["phid", "phiq"], self.rating / self.vset / self.Kiv)
        return bases | dict.fromkeys(["gammad", "gammaq"], self.vset / self.Kic)

    def changeable(self) -> Sequence[str]:
        return ("vset", "fset", "pset", "qset", *DROOP_INPUTS, *POWER_LIMIT_INPUTS, "closed")

    def with_input(self, key: str, site: Site) -> Self:
        if key in DROOP_INPUTS:  # they are inputs of any inverter but the paper's
            return self.with_input("pset", site) if self._is_basic_model else self
        if key in POWER_LIMIT_INPUTS and not self._has_power_limits:
            left_out = (*self.left_out, ("p_max", self.rating))
            return dataclasses.replace(self, p_max=self.rating, left_out=left_out).fitted(site)
        return super().with_input(key, site)

    def placeholder_values(self) -> dict[str, Any]:
        valid = {"p_min": -1.0, **BATTERY_DEFAULTS}
        return {k: valid.get(k, value) for k, value in super().placeholder_values().items()}

    def ranges(self) -> Mapping[str, tuple[float, float]]:
        if not self._has_power_limits:
            return {}
        low, high = active_power.power_range(SimpleNamespace(**self.parameters(), soc=self.soc))
        return {"P": (float(low), float(high))}

    def without_limits(self) -> Self:
        return self._with_power_range(None, None)

    def with_resting_limits(self) -> Self:
        return self._with_power_range(*self.ranges().get("P", (None, None)))

    def _with_power_range(self, p_min: float | None, p_max: float | None) -> Self:
        """Return it with fixed power limits or none, and no breaker, current limit or battery."""
        removed = ["closed", "current_limit", "synchronising_gain", "fast_limit", "energy"]
        removed += BATTERY_DEFAULTS
        changes: dict[str, Any] = dict.fromkeys(removed) | {"p_min": p_min, "p_max": p_max}
        if all(getattr(self, key) == value for key, value in changes.items()):
            return self
        return dataclasses.replace(self, **changes, voltage=None)

    def description(self) -> str:
        return super().description() + (f", {si(self.energy / 3600, 'Wh')}" if self.energy else "")


def _excess(current: Vector, limit: Scalar) -> Vector:
    excess: Vector = current * (1 - limit / ca.sqrt(ca.fmax(limit**2, current.squared())))
    return excess

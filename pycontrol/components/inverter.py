"""The grid-forming inverter: equations (1) to (8) of Ma and Wang."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import ClassVar, Self

import casadi as ca

from pycontrol.components.base import Site
from pycontrol.components.signals import Behaviour, Input, State, Surroundings, Vector
from pycontrol.components.source import ControlledSource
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
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, number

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
_DROOPS = {
    "mp": Input("Frequency droop", optional=True),
    "nq": Input("Voltage droop", optional=True),
}

_ANTI_WINDUP_GAIN = 3000.0  # 1/s, on the voltage integrators while the current is limited
_SYNCHRONISING_GAIN = 100.0  # rad/s per unit of vbq: tracks the bus's angle while it is open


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
    """

    kind = "inverter"
    state_keys: ClassVar[Mapping[str, str]] = {"voltage": "vod"}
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

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        wn, rotation, given = net.wn, net.rotation(s.delta), vars(s)
        vo, io, vb = Vector(s.vod, s.voq), Vector(s.iod, s.ioq), net.v[0] * rotation.conjugate()

        # Droop
        offset = 2 * math.pi * s.fset - wn if "fset" in given else 0.0
        droop = slip = offset - s.mp * (s.P - given.get("pset", 0.0))
        if "closed" in given:
            slip = droop + (1 - net.gate) * _SYNCHRONISING_GAIN * vb.Q / s.voltage
        w = net.speed(slip)

        # Voltage loop
        dphid = s.vset - s.nq * (s.Q - given.get("qset", 0.0)) - s.vod
        dphiq = -s.voq
        ild_ref = s.Kiv * s.phid + s.Kpv * dphid + s.F * s.iod - wn * s.Cf * s.voq
        ilq_ref = s.Kiv * s.phiq + s.Kpv * dphiq + s.F * s.ioq + wn * s.Cf * s.vod
        if "current_limit" in given:
            i_max = s.current_limit * s.rating / s.voltage
            saturation = i_max / ca.sqrt(ca.fmax(i_max**2, ild_ref**2 + ilq_ref**2))
            dphid -= _ANTI_WINDUP_GAIN * (1 - saturation) * ild_ref / s.Kiv
            dphiq -= _ANTI_WINDUP_GAIN * (1 - saturation) * ilq_ref / s.Kiv
            ild_ref, ilq_ref = saturation * ild_ref, saturation * ilq_ref

        # Current loop
        dgammad, dgammaq = ild_ref - s.ild, ilq_ref - s.ilq
        vid = -wn * s.Lf * s.ilq + s.Kic * s.gammad + s.Kpc * dgammad
        viq = wn * s.Lf * s.ild + s.Kic * s.gammaq + s.Kpc * dgammaq

        dio = net.inductor(vo - vb, io, s.rc, s.Lc, slip)
        derivatives = {
            "delta": slip - net.slip,
            "P": s.wc * (s.vod * s.iod + s.voq * s.ioq - s.P),
            "Q": s.wc * (s.voq * s.iod - s.vod * s.ioq - s.Q),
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
        """Whether it is the inverter of the paper, with no further setpoint, limit or breaker."""
        extras = (self.fset, self.pset, self.qset, self.current_limit, self.closed)
        return all(value is None for value in extras)

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Inverter" if self._is_basic_model else "Microgrid.GridFormingInverter"

    @property
    def modelica_speed(self) -> str:
        return "omega" if self._is_basic_model else "omegaDroop"

    def model_parameters(self) -> Sequence[str]:
        unused = {"rating", "voltage"} if self._is_basic_model else set()
        return [key for key in self.parameters() if key not in unused]

    def own_states(self) -> Mapping[str, State]:
        return STATES

    def own_inputs(self) -> Mapping[str, Input]:
        return {**super().own_inputs(), **({} if self._is_basic_model else _DROOPS)}

    def design_voltage(self) -> float:
        """Return the voltage at which the filter's √(Lf/Cf) is 0.36 per unit, as in the paper."""
        return math.sqrt(self.rating * math.sqrt(self.Lf / self.Cf) / 0.36)

    def power_filter_corner(self) -> float:
        return self.wc

    def defaults(self, site: Site) -> Mapping[str, float]:
        """Scale the paper's filter and inner loops to `site`, and couple by 0.1 per unit."""
        V, S, wn = site.voltages[0], self.rating, 2 * math.pi * site.frequency
        needed = dict(super().defaults(site))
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

    def bases(self, site: Site) -> Mapping[str, float]:
        bases = dict(super().bases(site))
        bases |= dict.fromkeys(["phid", "phiq"], self.rating / self.vset / self.Kiv)
        return bases | dict.fromkeys(["gammad", "gammaq"], self.vset / self.Kic)

    def changeable(self) -> Sequence[str]:
        return ("vset", "fset", "pset", "qset", *_DROOPS, "closed")

    def with_input(self, key: str, site: Site) -> Self:
        if key in _DROOPS:  # they are inputs of any inverter but the paper's
            return self.with_input("pset", site) if self._is_basic_model else self
        return super().with_input(key, site)

    def without_limits(self) -> Self:
        if self.closed is None and self.current_limit is None:
            return self
        return dataclasses.replace(self, closed=None, current_limit=None, voltage=None)

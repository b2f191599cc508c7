"""The genset: a salient-pole synchronous machine, with its governor and voltage regulator."""

import cmath
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import ClassVar, Self

import casadi as ca

from pycontrol.components.base import Site, si
from pycontrol.components.signals import (
    QUENCH,
    Behaviour,
    Input,
    Scalar,
    State,
    Surroundings,
    Vector,
    clip,
    magnitude,
)
from pycontrol.components.source import (
    DROOP_INPUTS,
    DROOP_SHORTHANDS,
    PER_UNIT_DROOP,
    POWER_LIMIT_INPUTS,
    ControlledSource,
)
from pycontrol.components.typical import DIMENSIONLESS, DROOP, VOLTS_PER_VAR, TypicalRange
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, number

_STATES = {
    "delta": State("rad", "angle", slow=True),
    **dict.fromkeys(["speed", "e1", "psik", "psiq"], State("1", slow=True)),
    **dict.fromkeys(["id", "iq"], State("A", sensed=True)),
    **dict.fromkeys(["governor", "pm"], State("W", slow=True)),
    **dict.fromkeys(["avr", "efd"], State("1", slow=True)),
    **dict.fromkeys(["vsd", "vsq"], State("1")),
    "vt": State("V", sensed=True, slow=True),
    "P": State("W", slow=True),
    "Q": State("var", slow=True),
}

_DROOP, _VOLTAGE_DROOP = 0.03, 0.04
_MOST_POWER = 0.88  # of the rating: 110 % of the rated power, at a power factor of 0.8
# s, of each of two lags in the voltage measurement. The first comes before the magnitude is taken,
# which would rectify a solver's small errors in the stiff bus voltage.
_SENSOR_TIME = 0.001
_FRICTION = 0.1  # per unit: how hard an engine with no load and no fuel brakes
_FULL_TORQUE_SPEED = 0.5  # per unit; below it, the engine's torque grows no further
_NO_LIMIT = 1e14


@dataclasses.dataclass(frozen=True)
class Generator(ControlledSource):
    """A diesel or gas genset, under droop or isochronous.

    The machine has a field winding, a damper winding on each axis, and stator transients (Sauer and
    Pai, chapter 3). The governor and the voltage regulator (AVR) are PI controllers with limits.
    While its breaker is open, it idles at `fset`. The defaults suit a set of 0.3 to 1 MVA.

    Parameters
    ----------
    bus
        The bus to which it is connected.
    rating
        Its rated apparent power, in VA.
    voltage
        Its rated voltage, in V. The default is the nominal voltage of its bus.
    vset, fset
        The setpoints of voltage in V, and of frequency in Hz. The defaults are the rated values.
    pset, qset
        The engine's power at `fset` in W, and the reactive power at `vset` in var.
    droop, voltage_droop
        The fall of frequency and of voltage at the rated apparent power, in per unit. The defaults
        are 0.03 and 0.04. With `droop` = 0 it is isochronous.
    mp, nq
        The same droops in rad/(s·W) and V/var. Give either form.
    wc
        The corner frequency of the filter on the measured powers, in rad/s.
    H
        The inertia constant of the engine and the machine together, in s.
    xd, xq
        The synchronous reactances, in per unit.
    xd1, xd2, xq2
        The transient reactance, and the subtransient ones, in per unit.
    xl, ra
        The stator's leakage reactance and resistance, in per unit.
    Td10, Td20, Tq20
        The transient and subtransient open-circuit time constants, in s.
    governor_gain, governor_time
        The governor's proportional gain in per unit, and its integral time in s.
    engine_time
        The lag of the actuator and the engine, in s.
    avr_gain, avr_time
        The AVR's proportional gain in per unit, and its integral time in s.
    exciter_time
        The lag of the exciter, in s.
    p_min, p_max
        The limits on the engine's power, in W. The defaults are 0, and 0.88 of `rating`.
    efd_min, efd_max
        The limits on the field voltage, in per unit.
    start_time
        The time from the command to close until it begins to synchronise, in s.

    Examples
    --------
    >>> import pycontrol as pc
    >>> diesel = pc.Generator("diesel", "plant", rating=500e3, droop=0.04)
    >>> grid = pc.Microgrid(voltage=400, others=[diesel, pc.Load("town", "plant", p=250e3)])
    >>> speed = pc.droop_point(grid).x[grid.places["diesel.speed"]]
    >>> round(50 * float(speed), 1)
    49.0
    """

    kind = "generator"
    state_keys: ClassVar[Mapping[str, str]] = {"voltage": "vt"}
    shorthands = DROOP_SHORTHANDS
    current_keys = ("id", "iq")
    tracks_its_bus = False
    is_machine = True
    most = 200
    symbol = "m1 0a10 10 0 1 0 20 0a10 10 0 1 0-20 0m4 0q3-7 6 0t6 0"
    color = "#6b3fa0"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {
        "mp": TypicalRange(DROOP, 0, 0.1),
        "nq": TypicalRange(VOLTS_PER_VAR, 0, 0.2),
        "H": TypicalRange(DIMENSIONLESS, 0.1, 10),
        "xd": TypicalRange(DIMENSIONLESS, 0.5, 5),
        "xq": TypicalRange(DIMENSIONLESS, 0.3, 5),
        "ra": TypicalRange(DIMENSIONLESS, 0.001, 0.1),
        "Td10": TypicalRange(DIMENSIONLESS, 0.3, 12),
        "Td20": TypicalRange(DIMENSIONLESS, 0.003, 0.2),
        "Tq20": TypicalRange(DIMENSIONLESS, 0.003, 1),
        "governor_gain": TypicalRange(DIMENSIONLESS, 1, 40),
        "governor_time": TypicalRange(DIMENSIONLESS, 0.2, 20),
        "engine_time": TypicalRange(DIMENSIONLESS, 0.01, 0.5),
        "avr_gain": TypicalRange(DIMENSIONLESS, 2, 150),
        "avr_time": TypicalRange(DIMENSIONLESS, 0.1, 10),
        "exciter_time": TypicalRange(DIMENSIONLESS, 0.005, 0.15),
    }

    bus: str
    rating: float = number(POSITIVE, unit="VA", use="exact")
    voltage: float | None = number(POSITIVE, None, unit="V", use="exact")
    vset: float = number(POSITIVE, 400.0, unit="V", use="exact")
    fset: float | None = number(POSITIVE, None, unit="Hz", use="exact")
    pset: float = number(ANY, 0.0, unit="W", use="exact")
    qset: float = number(ANY, 0.0, unit="var", use="exact")
    droop: float | None = number(PER_UNIT_DROOP, None, unit="1", use="shorthand")
    voltage_droop: float | None = number(PER_UNIT_DROOP, None, unit="1", use="shorthand")
    mp: float = number(NON_NEGATIVE, 1e-5, unit="rad/(s.W)")
    nq: float = number(NON_NEGATIVE, 1e-5, unit="V/var")
    wc: float = number(POSITIVE, 31.41, unit="rad/s")
    H: float = number(POSITIVE, 0.5, unit="s")
    xd: float = number(POSITIVE, 2.6, unit="1")
    xq: float = number(POSITIVE, 2.0, unit="1")
    xd1: float = number(POSITIVE, 0.18, unit="1")
    xd2: float = number(POSITIVE, 0.13, unit="1")
    xq2: float = number(POSITIVE, 0.25, unit="1")
    xl: float = number(NON_NEGATIVE, 0.07, unit="1")
    ra: float = number(NON_NEGATIVE, 0.015, unit="1")
    Td10: float = number(POSITIVE, 2.0, unit="s")
    Td20: float = number(POSITIVE, 0.02, unit="s")
    Tq20: float = number(POSITIVE, 0.1, unit="s")
    governor_gain: float = number(POSITIVE, 8.0, unit="1")
    governor_time: float = number(POSITIVE, 0.6, unit="s")
    engine_time: float = number(POSITIVE, 0.1, unit="s")
    avr_gain: float = number(POSITIVE, 30.0, unit="1")
    avr_time: float = number(POSITIVE, 0.4, unit="s")
    exciter_time: float = number(POSITIVE, 0.05, unit="s")
    p_min: float = number(ANY, 0.0, unit="W", use="exact")
    p_max: float | None = number(NON_NEGATIVE, None, unit="W", use="exact")
    efd_min: float = number(ANY, 0.0, unit="1", use="exact")
    efd_max: float = number(POSITIVE, 8.0, unit="1", use="exact")
    start_time: float = number(NON_NEGATIVE, 0.0, unit="s", use="setting")

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        # In per unit, and in the rotor's frame, where a phasor is q − jd.
        rotation, gate = Vector(ca.cos(s.delta), ca.sin(s.delta)), net.gate
        amperes = s.rating / s.voltage
        v = net.v[0] * rotation.conjugate() / s.voltage
        vd, vq, id_, iq = -v.Q, v.D, s.id / amperes, s.iq / amperes

        # Rotor windings
        share = (s.xd2 - s.xl) / (s.xd1 - s.xl)
        damper = s.e1 - s.psik - (s.xd1 - s.xl) * id_
        reaction = (s.xd - s.xd1) * (id_ + (1 - share) * damper / (s.xd1 - s.xl))
        de1 = (s.efd - s.e1 - reaction) / s.Td10
        dpsik = damper / s.Td20
        dpsiq = (-s.psiq - (s.xq - s.xq2) * iq) / s.Tq20
        psid = share * s.e1 + (1 - share) * s.psik

        # Stator. Without dψ/dt in the emf, the DC offset can be unstable beside an inverter.
        ed = -s.speed * s.psiq + (share * de1 + (1 - share) * dpsik) / net.wn
        eq = s.speed * psid + dpsiq / net.wn
        did = net.wn / s.xd2 * (gate * (ed - vd) - s.ra * id_ + s.speed * s.xq2 * iq)
        diq = net.wn / s.xq2 * (gate * (eq - vq) - s.ra * iq - s.speed * s.xd2 * id_)
        torque = (psid - s.xd2 * id_) * iq - (s.psiq - s.xq2 * iq) * id_
        engine_torque = s.pm / (s.rating * ca.fmax(s.speed, _FULL_TORQUE_SPEED))
        slip, emf = net.wn * (s.speed - 1), Vector(eq, -ed)

        derivatives = {
            "delta": slip - net.slip,
            "speed": (engine_torque - torque) / (2 * s.H),
            "e1": de1,
            "psik": dpsik,
            "psiq": dpsiq,
            "id": amperes * did - (1 - gate) * QUENCH * s.id,
            "iq": amperes * diq - (1 - gate) * QUENCH * s.iq,
            "vsd": (gate * vd + (1 - gate) * ed - s.vsd) / _SENSOR_TIME,
            "vsq": (gate * vq + (1 - gate) * eq - s.vsq) / _SENSOR_TIME,
            "vt": (s.voltage * magnitude(Vector(s.vsq, s.vsd)) - s.vt) / _SENSOR_TIME,
            "P": s.wc * (s.rating * (vd * id_ + vq * iq) - s.P),
            "Q": s.wc * (s.rating * (vq * id_ - vd * iq) - s.Q),
            **_governor(s, net),
            **_voltage_regulator(s),
        }
        return Behaviour(
            derivatives,
            [-(Vector(s.iq, -s.id) * rotation)],
            {"frequency": (net.wn + slip) / (2 * math.pi)},
            slip,
            (emf * s.voltage, v * s.voltage),
        )

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Generator"

    def own_states(self) -> Mapping[str, State]:
        return _STATES

    def own_inputs(self) -> Mapping[str, Input]:
        return {**super().own_inputs(), **DROOP_INPUTS, **POWER_LIMIT_INPUTS}

    def changeable(self) -> Sequence[str]:
        return ("vset", "fset", "pset", "qset", *DROOP_INPUTS, *POWER_LIMIT_INPUTS, "closed")

    def problems(self) -> Iterator[str]:
        for keys in (("xl", "xd2", "xd1", "xd"), ("xq2", "xq"), ("efd_min", "efd_max")):
            for low, high in itertools.pairwise(keys):
                if getattr(self, low) >= getattr(self, high):
                    yield (
                        f"{low} ({getattr(self, low):g}) must be below {high} "
                        f"({getattr(self, high):g}). The order is {' < '.join(keys)}."
                    )
        if self.p_max is not None and self.p_min > self.p_max:
            yield f"p_min ({si(self.p_min, 'W')}) is above p_max ({si(self.p_max, 'W')})."

    def own_voltage(self) -> float:
        return self.given().get("vset") or self.design_voltage()

    def design_voltage(self) -> float:
        return self.voltage or self.vset

    def power_filter_corner(self) -> float:
        return self.wc

    def closing_delay(self) -> float:
        return self.start_time

    def setpoint_bandwidth(self) -> float:
        crossover = self.governor_gain / (2 * self.H)
        return min(crossover, 1 / self.engine_time)

    @property
    def droop_power_state(self) -> str:
        return f"{self.name}.pm"

    def is_at_power_limit(self, values: Callable[[str], Scalar]) -> Scalar:
        pm, margin = values("pm"), 1e-4 * self.rating
        return (pm < values("p_min") + margin) | (pm > values("p_max") - margin)

    def defaults(self, site: Site) -> Mapping[str, float]:
        given = self.given()
        bus_voltage = site.voltages[0] if site.scaled else given.get("vset", site.voltages[0])
        voltage = given.get("voltage", bus_voltage)
        droops = {
            shorthand: given.get(shorthand, usual)
            for shorthand, usual in (("droop", _DROOP), ("voltage_droop", _VOLTAGE_DROOP))
            if self.shorthands[shorthand] not in given
        }
        return {
            "voltage": voltage,
            "vset": voltage,
            "fset": site.frequency,
            "p_max": _MOST_POWER * self.rating,
            **droops,
            **self.expanded(droops, site),
        }

    def guess(self, site: Site) -> Mapping[str, float]:
        excited = dict.fromkeys(["e1", "psik", "avr", "efd", "vsq"], 1.0)
        return {"speed": 1.0, "vt": self.vset, **excited}

    def without_limits(self) -> Self:
        if self.closed is None and self.p_max == _NO_LIMIT:
            return self
        limits = {"p_max": _NO_LIMIT, "efd_max": _NO_LIMIT}
        return self.changed({"closed": None, "p_min": -_NO_LIMIT, "efd_min": -_NO_LIMIT, **limits})

    def with_resting_limits(self) -> Self:
        return self if self.closed is None else dataclasses.replace(self, closed=None)

    def stand_in(self) -> Self:
        """Return a round rotor with a small reactance, which rests at the same terminal values.

        Newton's method can find the real machine's rotor turned by half a turn, under a light and
        leading load.
        """
        reactance = 1.1 * max(self.xd1, self.xq2)
        field_limits = {"efd_min": -_NO_LIMIT, "efd_max": _NO_LIMIT}
        return self.changed({"xd": reactance, "xq": reactance, **field_limits})

    def from_stand_in(self, state: Mapping[str, float]) -> Mapping[str, float]:
        amperes = self.rating / self.design_voltage()
        current = complex(state["iq"], -state["id"]) / amperes
        flux = state["efd"] + 1j * (self.xq - self.stand_in().xq) * current  # lies on the q axis
        current *= abs(flux) / flux
        sensed = complex(state["vsq"], -state["vsd"]) * abs(flux) / flux
        id_, iq = -current.imag, current.real
        efd = abs(flux) + (self.xd - self.xq) * id_
        e1 = efd - (self.xd - self.xd1) * id_
        return {
            **state,
            "delta": state["delta"] + cmath.phase(flux),
            "e1": e1,
            "psik": e1 - (self.xd1 - self.xl) * id_,
            "psiq": -(self.xq - self.xq2) * iq,
            "id": id_ * amperes,
            "iq": iq * amperes,
            "vsd": -sensed.imag,
            "vsq": sensed.real,
            "avr": efd,
            "efd": efd,
        }

    def ranges(self) -> Mapping[str, tuple[float, float]]:
        return {"pm": (self.p_min, self.p_max or 0.0), "efd": (self.efd_min, self.efd_max)}

    def description(self) -> str:
        return super().description() + ("" if self.mp else ", isochronous")


def _governor(s: SimpleNamespace, net: Surroundings) -> dict[str, Scalar]:
    """State the governor and the engine. The integrator follows the limited output: no windup.

    While the breaker is open, it holds `fset` with no droop, and friction can slow the engine.
    """
    feedforward = net.gate * s.pset
    error = (2 * math.pi * s.fset - net.gate * s.mp * s.governor) / net.wn - s.speed
    lowest = net.gate * s.p_min - (1 - net.gate) * _FRICTION * s.rating
    fuel = clip(feedforward + s.governor + s.governor_gain * s.rating * error, lowest, s.p_max)
    return {
        "governor": (fuel - feedforward - s.governor) / s.governor_time,
        "pm": (fuel - s.pm) / s.engine_time,
    }


def _voltage_regulator(s: SimpleNamespace) -> dict[str, Scalar]:
    """State the AVR and the exciter. The integrator follows the limited output: no windup."""
    error = (s.vset - s.nq * (s.Q - s.qset) - s.vt) / s.voltage
    command = clip(s.avr + s.avr_gain * error, s.efd_min, s.efd_max)
    return {"avr": (command - s.avr) / s.avr_time, "efd": (command - s.efd) / s.exciter_time}

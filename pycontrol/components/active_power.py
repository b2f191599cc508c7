"""The inverter's control of active power: its droop, inertia, power limits and battery."""

import math
from collections.abc import Iterator, Mapping
from types import SimpleNamespace

import casadi as ca

from pycontrol.components.protection import Protection, Trip, Window
from pycontrol.components.signals import Scalar, State, Surroundings, clip

INERTIA_STATES = dict.fromkeys(["slip", "slipf"], State("rad/s", slow=True))
LIMIT_STATES = {"overload": State("rad/s", slow=True)}
BATTERY_STATES = {"soc": State("1", slow=True, stored=True)}
BATTERY_DEFAULTS = {"soc": 0.5, "soc_min": 0.1, "soc_max": 1.0, "efficiency": 0.95}

_SOC_MARGIN = 1e-3  # how far `soc` may pass a bound before the battery trips
_IDLE = 1e-6  # per unit; a power below this trips no battery
_MOST_POWER = 20.0  # per unit: more than any inverter delivers, even into a short circuit
_TAPER = 0.02  # the range of `soc`, next to each bound, over which the power limit falls to zero

WASHOUT_TIME = 0.1  # s; the damping acts on changes of speed that are faster than this
# The overload control: its gain and its largest shift of the frequency in per unit, and its
# integral time in s
_LIMIT_GAIN, _MOST_SHIFT, _LIMIT_TIME = 0.01, 0.1, 0.1


def frequency_control(
    s: SimpleNamespace, net: Surroundings, p: Scalar
) -> tuple[Scalar, dict[str, Scalar]]:
    """Return the slip in rad/s, and the derivatives of the options' states. `p` is unfiltered."""
    given, derivatives = vars(s), {}
    offset = 2 * math.pi * s.fset - net.wn if "fset" in given else 0.0
    slip = offset - s.mp * ((p if "inertia" in given else s.P) - given.get("pset", 0.0))
    if "inertia" in given:
        slip, derivatives = s.slip, _swing(s, net.wn, slip)
    if "p_max" in given:
        shift, integrator = _overload_control(s, net)
        slip, derivatives = slip + shift, derivatives | integrator
    if "energy" in given:  # power is lost both on the way in and on the way out
        derivatives["soc"] = -ca.fmax(s.P / s.efficiency, s.P * s.efficiency) / s.energy
    return slip, derivatives


def _swing(s: SimpleNamespace, wn: Scalar, droop_slip: Scalar) -> dict[str, Scalar]:
    """State the swing equation of a virtual synchronous machine.

    `droop_slip` is where the droop would put the speed, in rad/s, at the unfiltered power.
    """
    accelerating = (droop_slip - s.slip) * wn / (s.mp * s.rating) - s.damping * (s.slip - s.slipf)
    return {"slip": accelerating / (2 * s.inertia), "slipf": (s.slip - s.slipf) / WASHOUT_TIME}


def power_range(s: SimpleNamespace) -> tuple[Scalar, Scalar]:
    """Return the least and the most power, in W. A battery's shrink as it gets full or empty."""
    if "energy" not in vars(s):
        return s.p_min, s.p_max
    room, charge = (s.soc_max - s.soc) / _TAPER, (s.soc - s.soc_min) / _TAPER
    return s.p_min * clip(room, 0, 1), s.p_max * clip(charge, 0, 1)


def _overload_control(s: SimpleNamespace, net: Surroundings) -> tuple[Scalar, dict[str, Scalar]]:
    """Return the shift of the frequency, in rad/s, that hands power beyond a limit to the others.

    It is a PI controller with one integrator for both limits, whose derivative is returned too.
    """
    gain, most = _LIMIT_GAIN * net.wn / s.rating, _MOST_SHIFT * net.wn
    low, high = power_range(s)
    down = ca.fmin(0, s.overload + gain * (high - s.P))
    up = ca.fmax(0, s.overload + gain * (low - s.P))
    shift = net.gate * clip(down + up, -most, most)
    return shift, {"overload": (shift - s.overload) / _LIMIT_TIME}


def battery_problems(given: Mapping[str, float]) -> Iterator[str]:
    """Check the order of a battery's state of charge and its bounds."""
    soc, low, high = ({**BATTERY_DEFAULTS, **given}[k] for k in ("soc", "soc_min", "soc_max"))
    if low >= high:
        yield f"soc_min ({low:g}) must be below soc_max ({high:g})."
    elif not low <= soc <= high:
        yield f"soc ({soc:g}) must be from soc_min ({low:g}) to soc_max ({high:g})."


def battery_protection(name: str, parameters: Mapping[str, float]) -> Protection:
    """Trip a battery that passes a bound on its charge, since no other source took over."""
    s = SimpleNamespace(**parameters)
    soc, power, idle = f"{name}.soc", f"{name}.P", _IDLE * s.rating
    fastest = _MOST_POWER * s.rating / (s.efficiency * s.energy)
    not_empty = Window(soc, low=max(s.soc_min - _SOC_MARGIN, 0.0))
    not_full = Window(soc, high=s.soc_max + _SOC_MARGIN)
    return Protection(
        [
            Trip("its battery is empty", not_empty, 0.0, fastest, Window(power, low=idle)),
            Trip("its battery is full", not_full, 0.0, fastest, Window(power, high=-idle)),
        ]
    )

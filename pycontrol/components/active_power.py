"""The inverter's options on active power: virtual inertia, power limits and a battery."""

from types import SimpleNamespace

import casadi as ca

from pycontrol.components.signals import Scalar, State, Surroundings, clip

INERTIA_STATES = dict.fromkeys(["slip", "slipf"], State("rad/s", slow=True))
LIMIT_STATES = {"overload": State("rad/s", slow=True)}
BATTERY_STATES = {"soc": State("1", slow=True, stored=True)}

TAPER = 0.02  # the range of `soc`, next to each bound, over which the power limit falls to zero

WASHOUT_TIME = 0.1  # s; the damping acts on changes of speed that are faster than this
# The overload control: its gain and its largest shift of the frequency in per unit, and its
# integral time in s
_LIMIT_GAIN, _MOST_SHIFT, _LIMIT_TIME = 0.01, 0.1, 0.1


def swing(s: SimpleNamespace, wn: Scalar, droop_slip: Scalar) -> dict[str, Scalar]:
    """State the swing equation of a virtual synchronous machine.

    `droop_slip` is where the droop would put the speed, in rad/s, at the unfiltered power.
    """
    accelerating = (droop_slip - s.slip) * wn / (s.mp * s.rating) - s.damping * (s.slip - s.slipf)
    return {"slip": accelerating / (2 * s.inertia), "slipf": (s.slip - s.slipf) / WASHOUT_TIME}


def power_range(s: SimpleNamespace) -> tuple[Scalar, Scalar]:
    """Return the least and the most power, in W. A battery's shrink as it gets full or empty."""
    if "energy" not in vars(s):
        return s.p_min, s.p_max
    room, charge = (s.soc_max - s.soc) / TAPER, (s.soc - s.soc_min) / TAPER
    return s.p_min * clip(room, 0, 1), s.p_max * clip(charge, 0, 1)


def overload_control(s: SimpleNamespace, net: Surroundings) -> tuple[Scalar, dict[str, Scalar]]:
    """Return the shift of the frequency, in rad/s, that hands power beyond a limit to the others.

    It is a PI controller with one integrator for both limits, whose derivative is returned too.
    """
    gain, most = _LIMIT_GAIN * net.wn / s.rating, _MOST_SHIFT * net.wn
    low, high = power_range(s)
    down = ca.fmin(0, s.overload + gain * (high - s.P))
    up = ca.fmax(0, s.overload + gain * (low - s.P))
    shift = net.gate * clip(down + up, -most, most)
    return shift, {"overload": (shift - s.overload) / _LIMIT_TIME}


def discharge(s: SimpleNamespace) -> dict[str, Scalar]:
    """State the battery's charge. Power is lost both on the way in and on the way out."""
    return {"soc": -ca.fmax(s.P / s.efficiency, s.P * s.efficiency) / s.energy}

"""A follower's functions by IEEE 1547-2018, with the default settings of EPRI's OpenDER 2.2.

Voltages are in per unit. Frequencies are those of a 60 Hz network, and are scaled to any other.
"""

import math
from types import SimpleNamespace
from typing import NamedTuple

import casadi as ca

from pycontrol.components.protection import Protection, ReturnToService, Trip, Window
from pycontrol.components.signals import Scalar, State, Surroundings, clip


class Category(NamedTuple):
    """A ride-through category. Each trip is a voltage, and the time in s after which it acts."""

    undervoltage: tuple[tuple[float, float], ...]
    overvoltage: tuple[tuple[float, float], ...]
    stops: bool = False  # whether its current stops, with no trip, outside `_DELIVERS`


class Measured(NamedTuple):
    """The name of a signal, and its nominal value."""

    name: str
    nominal: float


CATEGORIES = {
    "I": Category(((0.45, 0.16), (0.7, 2.0)), ((1.2, 0.16), (1.1, 2.0))),
    "II": Category(((0.45, 0.16), (0.7, 10.0)), ((1.2, 0.16), (1.1, 2.0))),
    "III": Category(((0.5, 2.0), (0.88, 21.0)), ((1.2, 0.16), (1.1, 13.0)), stops=True),
}
_UNDERFREQUENCY, _OVERFREQUENCY = ((56.5, 0.16), (58.5, 300.0)), ((62.0, 0.16), (61.2, 300.0))
_SERVICE_VOLTAGE, _SERVICE_FREQUENCY = (0.917, 1.05), (59.5, 60.1)
_DELIVERS = (0.5, 1.1)
_MEASURABLE = 0.3  # below this voltage, the frequency causes no trip

# Each option's state, and its times in s with their defaults
STATES = {
    "volt_var": {"support": State("var", slow=True)},
    "volt_watt": {"voltage_cut": State("W", slow=True)},
    "frequency_watt": {"frequency_cut": State("W", slow=True)},
    "ride_through": {"withheld": State("1", slow=True)},
}
TIMES = {
    "volt_var": {"volt_var_time": 5.0},
    "volt_watt": {"volt_watt_time": 10.0},
    "frequency_watt": {"frequency_watt_time": 5.0},
    "ride_through": {"return_delay": 300.0, "return_ramp": 300.0},
}

_MOST_SUPPORT = 0.44  # of the rating
_DEAD_BAND, _FREQUENCY_DROOP = 0.036 / 60, 0.05  # per unit
_EDGE = 0.01  # the range of voltage over which the current stops
_RAMP_TOP = 2.0  # of the rating: the ramp's cap ends here, well clear of any power
_RAMP_LAG = 0.02  # s


def power_references(
    s: SimpleNamespace, net: Surroundings, slip: Scalar, category: Category | None
) -> tuple[Scalar, Scalar, dict[str, Scalar]]:
    """Return the P and Q that a follower is to deliver, and the derivatives of the `STATES`.

    `slip` is its PLL's angular frequency minus the nominal one, in rad/s.
    """
    p, q, v, derivatives = s.p, s.q, s.vf / s.voltage, {}

    def respond(state: str, target: Scalar, time: Scalar) -> Scalar:
        """Let a state reach 90 % of a step in `time`."""
        derivatives[state] = math.log(10) * (s.rating * target - getattr(s, state)) / time
        return getattr(s, state)

    if "frequency_cut" in vars(s):
        cut = clip((slip / net.wn - _DEAD_BAND) / _FREQUENCY_DROOP, 0, 1)
        p = ca.fmin(p, ca.fmax(p - respond("frequency_cut", cut, s.frequency_watt_time), 0))
    if "voltage_cut" in vars(s):
        p = ca.fmin(p, s.rating - respond("voltage_cut", _rise(v, 1.06, 1.1), s.volt_watt_time))
    if "support" in vars(s):
        curve = _MOST_SUPPORT * (_rise(v, 0.98, 0.92) - _rise(v, 1.02, 1.08))
        q = q + respond("support", curve, s.volt_var_time)
        room = s.rating * ca.sqrt(ca.fmax(1 - (q / s.rating) ** 2, 1e-4))  # Q has priority
        p = clip(p, -room, room)
    if category:
        release = ca.fmin(1 / ca.fmax(s.return_ramp, _RAMP_LAG), s.withheld / _RAMP_LAG)
        hold = (_RAMP_TOP - s.withheld) / _RAMP_LAG
        derivatives["withheld"] = (1 - net.gate) * hold - net.gate * release
        p = ca.fmin(p, (_RAMP_TOP - s.withheld) * s.rating)
    if category and category.stops:
        low, high = _DELIVERS
        share = _rise(v, low - _EDGE, low) * _rise(v, high + _EDGE, high)
        p, q = share * p, share * q
    return p, q, derivatives


def _rise(value: Scalar, start: float, end: float) -> Scalar:
    """Return 0 up to `start`, 1 from `end` on, and a straight line between."""
    return clip((value - start) / (end - start), 0, 1)


def protection(
    category: Category, voltage: Measured, frequency: Measured, delay: float
) -> Protection:
    """Return the trips, and the return to service after `delay` in s."""
    (v, volts), (f, hertz) = voltage, (frequency.name, frequency.nominal / 60)
    measurable = Window(v, low=_MEASURABLE * volts)
    trips = []
    for side, end, voltages, frequencies in (
        ("below", "low", category.undervoltage, _UNDERFREQUENCY),
        ("above", "high", category.overvoltage, _OVERFREQUENCY),
    ):
        for level, time in voltages:
            cause = f"its voltage was {side} {level:g} per unit for {time:g} s"
            trips.append(Trip(cause, Window(v, **{end: level * volts}), time))
        for level, time in frequencies:
            cause = f"its frequency was {side} {level * hertz:.4g} Hz for {time:g} s"
            window = Window(f, **{end: level * hertz})
            trips.append(Trip(cause, window, time, only_while=measurable))
    windows = [
        Window(v, *(volts * each for each in _SERVICE_VOLTAGE)),
        Window(f, *(hertz * each for each in _SERVICE_FREQUENCY)),
    ]
    return Protection(trips, ReturnToService(windows, delay))

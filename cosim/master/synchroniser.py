"""Bringing the two live sides of an open breaker into step, so that it may close."""

import cmath
import math
from collections.abc import Sequence

from pycontrol import Component

# What must hold for the breaker to close. These are IEEE 1547's narrowest limits on frequency and
# voltage. Its 10° would draw twice an inverter's rating through a reactance of 0.1 per unit.
_SLIP, _VOLTAGE, _ANGLE = 0.1, 0.03, math.radians(2)
_UNAIDED_VOLTAGE, _UNAIDED_ANGLE = 0.1, math.radians(5)  # where no side is moved

_PULL = 10.0  # 1/s, from the angle to the slip that is wanted
_FASTEST = 0.5  # Hz of slip
_TRACKING, _MATCHING = 50.0, 10.0  # 1/s, of the frequency and of the voltage
_WIDEST_FREQUENCY, _WIDEST_VOLTAGE = 2.0, 0.1  # Hz, and per unit


class Synchroniser:
    """Watches one breaker. `frequency` (Hz) and `voltage` (per unit) shift the inverters `moved`.

    Those are on the breaker's side number `side`.
    """

    def __init__(self, since: float, side: int = 0, moved: Sequence[Component] = ()) -> None:
        self.since, self.moved = since, moved
        self.frequency = self.voltage = 0.0
        self.gap = "nothing was measured"
        self._side = side
        self._last: tuple[float, complex] | None = None

    def is_in_step(self, time: float, sides: tuple[complex, complex]) -> bool:
        """Take a measurement, and move the shifts on."""
        own, other = sides[self._side], sides[1 - self._side]
        last, ratio = self._last, other / own if own else complex(math.inf)
        if last and time <= last[0]:
            return False
        self._last = (time, ratio) if ratio and cmath.isfinite(ratio) else None
        if not (last and self._last):
            return False
        span, angle, apart = time - last[0], cmath.phase(ratio), abs(ratio) - 1
        slip = cmath.phase(ratio / last[1]) / (2 * math.pi * span)
        self.gap = f"{math.degrees(abs(angle)):.3g}°, {abs(slip):.3g} Hz and {abs(apart):.1%}"
        if not self.moved:
            return (
                abs(slip) < _SLIP and abs(angle) < _UNAIDED_ANGLE and abs(apart) < _UNAIDED_VOLTAGE
            )
        if abs(slip) < _SLIP and abs(angle) < _ANGLE and abs(apart) < _VOLTAGE:
            return True
        wanted = _within(min(_PULL, 0.1 / span) * angle / (2 * math.pi), _FASTEST)
        self.frequency += min(_TRACKING * span, 0.5) * _within(slip + wanted, 2 * _FASTEST)
        self.frequency = _within(self.frequency, _WIDEST_FREQUENCY)
        self.voltage += min(_MATCHING * span, 0.5) * (apart - _within(apart, _VOLTAGE / 2))
        self.voltage = _within(self.voltage, _WIDEST_VOLTAGE)
        return False


def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)

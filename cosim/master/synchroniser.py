"""Bringing the two live sides of an open breaker into step, so that it may close."""

import cmath
import math
from collections.abc import Iterator, Sequence

from cosim.casefile.actor import Actor, Site
from cosim.casefile.switching import live_sides, movable_side
from cosim.support.diagnostics import Diagnostic
from pycontrol import Component, ControlledSource

# What must hold for the breaker to close. These are IEEE 1547's narrowest limits on frequency and
# voltage. Its 10° would draw twice an inverter's rating through a reactance of 0.1 per unit.
_SLIP, _VOLTAGE, _ANGLE = 0.1, 0.03, math.radians(2)
_UNAIDED_VOLTAGE, _UNAIDED_ANGLE = 0.1, math.radians(5)  # where no side is moved

_PULL = 10.0  # 1/s, from the angle to the slip that is wanted
_FASTEST = 0.5  # Hz of slip
_TRACKING, _MATCHING = 50.0, 10.0  # 1/s, of the frequency and of the voltage
_WIDEST_FREQUENCY, _WIDEST_VOLTAGE = 2.0, 0.1  # Hz, and per unit
_RELEASE = 0.1  # s in which the shifts fade, once a breaker has closed
_FADED = 1e-12


class Synchronisers(Actor):
    """Holds back the closing of each breaker between two live islands, until they are in step."""

    due = math.inf

    def __init__(self) -> None:
        self._waiting: dict[str, Synchroniser] = {}
        self._offsets: dict[str, float] = {}
        self._last_time = 0.0

    def intercepts(self, site: Site, part: Component, closed: bool, cause: str) -> bool:
        if not closed:
            self._waiting.pop(part.name, None)
        elif part.name not in self._waiting and not part.closed and live_sides(site.network, part):
            side, moved = movable_side(site.network, part) or (0, [])
            if not all(source.signal("fset") in site.network.input_names for source in moved):
                moved = []
            self._waiting[part.name] = Synchroniser(site.time, cause, side, moved)
            self.due = self._last_time = site.time
        return part.name in self._waiting

    def act(self, site: Site) -> None:
        fading, self._last_time = math.exp((self._last_time - site.time) / _RELEASE), site.time
        offsets = {name: value * fading for name, value in self._offsets.items()}
        for name, waiting in list(self._waiting.items()):
            is_in_step = waiting.is_in_step(site.time, site.breaker_voltages(name))
            if is_in_step or not live_sides(site.network, site.network.parts[name]):
                del self._waiting[name]
                site.switch(name, True, waiting.cause)
            for source in waiting.moved:
                for key in ("fset", "frequency_reference"):
                    offsets[source.signal(key)] = waiting.frequency
                for key in ("vset", "reference"):
                    offsets[source.signal(key)] = waiting.voltage * source.vset
        self._offsets = {name: value for name, value in offsets.items() if abs(value) > _FADED}
        for name in offsets:
            site.offset(name, self._offsets.get(name, 0.0))
        self.due = site.time if self._waiting or self._offsets else math.inf

    def diagnostics(self) -> Iterator[Diagnostic]:
        for name, waiting in self._waiting.items():
            message = (
                f"{name} was to close at {waiting.since:g} s, but is still open: its two sides "
                f"did not come into step. At the end they differ by {waiting.gap}."
            )
            yield Diagnostic("not-synchronised", message, parts=[name])


class Synchroniser:
    """Watches one breaker. `frequency` (Hz) and `voltage` (per unit) shift the sources `moved`.

    Those are on the breaker's side number `side`.
    """

    def __init__(
        self, since: float, cause: str, side: int, moved: Sequence[ControlledSource]
    ) -> None:
        self.since, self.cause, self.moved = since, cause, moved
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

"""Synchronising the two live sides of an open breaker before it closes."""

import cmath
import math
from collections.abc import Iterator, Sequence

from cosim.casefile.actor import Actor, Site
from cosim.casefile.switching import live_sides, synchronising_side
from cosim.support.diagnostics import Diagnostic
from pycontrol import Component, ControlledSource
from pycontrol.model.islands import Flags
from pycontrol.model.network import Array

NOT_SYNCHRONISED = "not-synchronised"  # the code of the diagnostic

# What must hold for the breaker to close, in Hz, per unit and rad. An angle of 10° would draw twice
# an inverter's rating through a reactance of 0.1 per unit.
_MAX_SLIP, _MAX_VOLTAGE, _MAX_ANGLE = 0.1, 0.03, math.radians(2)
_PASSIVE_VOLTAGE, _PASSIVE_ANGLE = 0.1, math.radians(5)  # if no source can be shifted

_ANGLE_GAIN = 10.0  # 1/s, from the angle difference to the slip reference
_MAX_SLIP_REFERENCE = 0.5  # Hz
_FREQUENCY_GAIN, _VOLTAGE_GAIN = 50.0, 10.0  # 1/s, of the two integrators
# For sources that follow their setpoints slowly: each loop is this share as fast as the one inside
# it, and the angle closes with at least this slip in Hz.
_CASCADE, _LEAST_SLIP = 0.3, 0.05
_MAX_FREQUENCY_SHIFT, _MAX_VOLTAGE_SHIFT = 2.0, 0.1  # Hz, and per unit
_DECAY_TIME = 0.1  # s, the time constant of the shifts' decay after closing
_DECAYED = 7 * _DECAY_TIME  # s after which a thousandth of a shift is left
_NEGLIGIBLE = 1e-12
_ROUND_OFF = 1e-9  # s


class Synchronisers(Actor):
    """Delays the closing of each breaker between two live islands until they are synchronised."""

    due = math.inf

    def __init__(self) -> None:
        self._waiting: dict[str, Synchroniser] = {}
        self.history: list[Synchroniser] = []
        self._offsets: dict[str, float] = {}
        self._last_time = 0.0

    def intercepts(self, site: Site, part: Component, closed: bool, cause: str) -> bool:
        if not closed:
            if cancelled := self._waiting.pop(part.name, None):
                cancelled.until = site.time
        elif part.name not in self._waiting and not part.closed:
            if not (live_sides(site.network, part) or part.closing_delay()):
                return False
            side, moved = synchronising_side(site.network, part) or (0, [])
            if not all(source.signal("fset") in site.network.input_names for source in moved):
                moved = []
            self._waiting[part.name] = Synchroniser(site.time, cause, side, moved)
            self.history.append(self._waiting[part.name])
            self.due = self._last_time = site.time
        return part.name in self._waiting

    def act(self, site: Site) -> None:
        decay, self._last_time = math.exp((self._last_time - site.time) / _DECAY_TIME), site.time
        offsets = {name: value * decay for name, value in self._offsets.items()}
        for name, waiting in list(self._waiting.items()):
            if site.time < waiting.since + site.network.parts[name].closing_delay() - _ROUND_OFF:
                continue
            is_in_step = waiting.is_in_step(site.time, site.breaker_voltages(name))
            if is_in_step or not live_sides(site.network, site.network.parts[name]):
                del self._waiting[name]
                waiting.until = site.time
                site.switch(name, True, waiting.cause)
            for source in waiting.moved:
                for key in ("fset", "frequency_reference"):
                    offsets[source.signal(key)] = waiting.frequency
                for key in ("vset", "reference"):
                    offsets[source.signal(key)] = waiting.voltage * source.vset
        self._offsets = {name: value for name, value in offsets.items() if abs(value) > _NEGLIGIBLE}
        for name in offsets:
            site.offset(name, self._offsets.get(name, 0.0))
        self.due = site.time if self._waiting or self._offsets else math.inf

    def diagnostics(self) -> Iterator[Diagnostic]:
        for name, waiting in self._waiting.items():
            message = f"{name} was to close at {waiting.since:g} s, but is still open: " + (
                f"its two sides did not come into step. At the end they differ by {waiting.gap}."
                if waiting.gap
                else "the run ends before it is ready."
            )
            yield Diagnostic(NOT_SYNCHRONISED, message, waiting.obstacle(), [name])


class Synchroniser:
    """The synchronism check of one breaker, and the controller that aligns its two sides.

    It shifts the setpoints of the sources `moved` by `frequency` (Hz) and `voltage` (per unit).
    Those sources are on side number `side` (0 or 1) of the breaker. It does so from the time
    `since` to `until`, which is infinite while the breaker is still waiting.
    """

    def __init__(
        self, since: float, cause: str, side: int, moved: Sequence[ControlledSource]
    ) -> None:
        self.since, self.cause, self.moved = since, cause, moved
        self.until = math.inf
        self.frequency = self.voltage = 0.0
        self.gap = ""
        self._side = side
        self._bandwidth = min((source.setpoint_bandwidth() for source in moved), default=math.inf)
        self._last: tuple[float, complex] | None = None

    def shifts_at(self, time: Array) -> Flags:
        """Tell for each time whether the sources are shifted, or their shifts still decay."""
        return (time >= self.since) & (time <= self.until + _DECAYED)

    def obstacle(self) -> str:
        """Say why the two sides have not come into step."""
        if self.gap and not self.moved:
            return "No source on either side can be shifted to align them."
        if abs(self.voltage) >= _MAX_VOLTAGE_SHIFT:
            return (
                "The synchroniser has shifted the voltage by its limit of "
                f"{100 * _MAX_VOLTAGE_SHIFT:g} %, and that is not enough. The island's sources may "
                "be too far from the breaker."
            )
        if abs(self.frequency) >= _MAX_FREQUENCY_SHIFT:
            return (
                f"The synchroniser has shifted the frequency by its limit of "
                f"{_MAX_FREQUENCY_SHIFT:g} Hz, and that is not enough."
            )
        return "They may need more time: lengthen simulation.stop."

    def is_in_step(self, time: float, sides: tuple[complex, complex]) -> bool:
        """Tell from the two voltage phasors whether the breaker may close.

        If it may not, update the shifts of frequency and voltage.
        """
        own, other = sides[self._side], sides[1 - self._side]
        last, ratio = self._last, other / own if own else complex(math.inf)
        if last and time <= last[0]:
            return False
        self._last = (time, ratio) if ratio and cmath.isfinite(ratio) else None
        if not (last and self._last):
            return False
        interval, angle, mismatch = time - last[0], cmath.phase(ratio), abs(ratio) - 1
        slip = cmath.phase(ratio / last[1]) / (2 * math.pi * interval)
        self.gap = (
            f"{math.degrees(abs(angle)):.1f}°, {abs(slip):.3f} Hz and {100 * abs(mismatch):.1f} %"
        )
        if not self.moved:
            return (
                abs(slip) < _MAX_SLIP
                and abs(angle) < _PASSIVE_ANGLE
                and abs(mismatch) < _PASSIVE_VOLTAGE
            )
        if abs(slip) < _MAX_SLIP and abs(angle) < _MAX_ANGLE and abs(mismatch) < _MAX_VOLTAGE:
            return True
        fastest = _CASCADE * self._bandwidth
        angle_gain = min(_ANGLE_GAIN, 0.1 / interval, _CASCADE * fastest)
        slip_reference = _clamp(angle_gain * angle / (2 * math.pi), _MAX_SLIP_REFERENCE)
        if fastest < _FREQUENCY_GAIN and abs(slip_reference) < _LEAST_SLIP:
            slip_reference = math.copysign(_LEAST_SLIP, angle)
        self.frequency += min(min(_FREQUENCY_GAIN, fastest) * interval, 0.5) * _clamp(
            slip + slip_reference, 2 * _MAX_SLIP_REFERENCE
        )
        self.frequency = _clamp(self.frequency, _MAX_FREQUENCY_SHIFT)
        self.voltage += min(min(_VOLTAGE_GAIN, fastest) * interval, 0.5) * (
            mismatch - _clamp(mismatch, _MAX_VOLTAGE / 2)
        )
        self.voltage = _clamp(self.voltage, _MAX_VOLTAGE_SHIFT)
        return False


def _clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)

"""The `[[relay]]` table: protection and automation that work breakers on a measured signal."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from cosim.casefile.limits import watchable_signals
from cosim.casefile.schedule import event_targets
from cosim.casefile.units import quantity_of, read_number, split_quantity
from pycontrol import Microgrid
from pycontrol.components.base import name_problem
from pycontrol.model.signals import Signal
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, number, show, suggest, validate

# k in s, and alpha, of t = tms k / ((value / above)^alpha − 1), from IEC 60255-151
CURVES = {
    "standard": (0.14, 0.02),
    "very": (13.5, 1.0),
    "extremely": (80.0, 2.0),
    "long": (120.0, 1.0),
}

_THRESHOLD = {"rule": ANY, "many": False, "unit": None}  # its unit is the measured signal's
_NAMES = {"names": True}
_PLAUSIBLE = {"V": (0.02, 5.0), "Hz": (0.5, 1.5)}  # thresholds, in per unit


@dataclasses.dataclass(frozen=True)
class Relay:
    """A relay, which opens or closes breakers once a signal has been beyond a threshold for a time.

    Attributes
    ----------
    name
        Its name in the event log and in overrides.
    measure
        A state, an output or a flow, such as "bess.frequency" or "cable.current".
    below, above
        The threshold at which it picks up, in the signal's SI unit. Give one of the two.
    delay
        The definite time from picking up to operating, in s. The default is none.
    curve, tms
        In place of `delay`, an inverse time of IEC 60255 for `above`: "standard", "very",
        "extremely" or "long", and its time multiplier, which is 1 by default.
    opens, closes
        The parts whose breakers it works. A closing waits for synchronism, as an event's does.
    reclose
        The time in s after dropping out at which it reverses what it did. With None, it latches.

    Raises
    ------
    InputError
        If a value is invalid, or the keys contradict each other.

    Examples
    --------
    >>> import dataclasses, cosim
    >>> relay = cosim.Relay("guard", "line2.current", above=1.0, delay=0.2, opens=["line2"])
    >>> case = dataclasses.replace(cosim.load_case("three-inverter"), relays=[relay])
    >>> cosim.run(case).summary["switchings"]
    [{'time': 0.2, 'part': 'line2', 'closed': False, 'cause': 'relay guard'}]
    """

    name: str
    measure: str
    below: float | None = dataclasses.field(default=None, metadata=_THRESHOLD)
    above: float | None = dataclasses.field(default=None, metadata=_THRESHOLD)
    delay: float | None = number(NON_NEGATIVE, None, unit="s")
    curve: str | None = dataclasses.field(default=None, metadata={"choices": tuple(CURVES)})
    tms: float | None = number(POSITIVE, None, unit="1")
    opens: Sequence[str] | None = dataclasses.field(default=None, metadata=_NAMES)
    closes: Sequence[str] | None = dataclasses.field(default=None, metadata=_NAMES)
    reclose: float | None = number(POSITIVE, None, unit="s")

    def __post_init__(self) -> None:
        for key in ("opens", "closes"):
            given = getattr(self, key)
            names = (given,) if isinstance(given, str) else tuple(given or ())
            object.__setattr__(self, key, names or None)
        validate(self, self.title)
        validate(self, self.title, self._problems())

    def _problems(self) -> Iterator[str]:
        if problem := name_problem(self.name):
            yield problem
        if (self.below is None) == (self.above is None):
            yield 'give one threshold, "below" or "above". A band takes two relays.'
        if not self.actions:
            yield 'it works no breaker. Name parts in "opens" or "closes".'
        if both := set(self.opens or ()).intersection(self.closes or ()):
            yield f"it both opens and closes {show(min(both))}."
        if self.curve is None and self.tms is not None:
            yield 'tms needs a "curve".'
        if self.curve and self.delay is not None:
            yield 'give "delay" or "curve", and not both.'
        if self.curve and (self.above or 0) <= 0:
            yield 'a curve needs a positive "above", of which it takes multiples.'

    @property
    def title(self) -> str:
        return f"relay {show(self.name)}"

    @property
    def actions(self) -> dict[str, bool]:
        """The value that it gives to each breaker's command when it operates."""
        opened = {f"{part}.closed": False for part in self.opens or ()}
        return opened | {f"{part}.closed": True for part in self.closes or ()}

    def operating_time(self, value: float) -> float | None:
        """Return the time in s in which a constant value operates it, or None if it never does."""
        if self.below is not None:
            return (self.delay or 0.0) if value < self.below else None
        assert self.above is not None
        if not value > self.above:
            return None
        if self.curve is None:
            return self.delay or 0.0
        k, alpha = CURVES[self.curve]
        excess = (value / self.above) ** alpha - 1
        return (self.tms or 1.0) * k / excess if excess > 0 else None


def read_threshold(given: Any, signal: Signal, place: str) -> Any:
    """Convert a threshold to its signal's unit. A voltage or a frequency may be in per unit."""
    if not isinstance(given, str):
        return given
    quantity = split_quantity(given)
    if signal.unit in _PLAUSIBLE and quantity and quantity_of(quantity[1]) == "a ratio":
        return read_number(given, "1", place) * signal.base
    return read_number(given, signal.unit, place)


def breaker_problems(relays: Sequence[Relay], grid: Microgrid) -> Iterator[str]:
    """Check the relays' names, and that each part that they work can have a breaker."""
    targets = event_targets(grid)
    switchable = [part.name for part in grid.components if part.breaker_command in targets]
    names = Counter(name.lower() for name in [*grid.parts, *(relay.name for relay in relays)])
    for relay in relays:
        if names[relay.name.lower()] > 1:
            yield f"{relay.title}: another relay or a part has this name."
        for part in (*(relay.opens or ()), *(relay.closes or ())):
            if part not in switchable:
                hint = suggest(str(part), switchable)
                yield f"{relay.title}: there is no part {show(part)} to switch.{hint}"


def signal_problems(relays: Sequence[Relay], grid: Microgrid) -> Iterator[str]:
    """Check that each relay's signal exists, and that its threshold can be in its unit."""
    signals = watchable_signals(grid) if relays else {}
    for relay in relays:
        if not (signal := signals.get(relay.measure)):
            hint = suggest(str(relay.measure), signals)
            yield f"{relay.title}: there is no signal {show(relay.measure)} to measure.{hint}"
        elif signal.unit in _PLAUSIBLE and signal.name not in grid.states:
            low, high = _PLAUSIBLE[signal.unit]
            threshold = relay.above if relay.below is None else relay.below
            if threshold is not None and not low <= threshold / signal.base <= high:
                yield (
                    f"{relay.title}: its threshold is in {signal.unit}, and {threshold:g} is far "
                    f'from the nominal {signal.base:g}. For per unit, write "0.9 pu".'
                )

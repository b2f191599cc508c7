"""The protection that is built into a part. The master carries it out, as it does a relay's."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Window(NamedTuple):
    """A range of a signal, such as "bus1.v", in SI units."""

    signal: str
    low: float = -math.inf
    high: float = math.inf

    def margin(self, value: float) -> float:
        """Return how far a value is inside the range. It is negative outside."""
        return min(value - self.low, self.high - value)


class Trip(NamedTuple):
    """The part opens once a signal has been outside `window` for `delay`, in s.

    `cause` goes into the event log. `fastest` bounds the signal's rate of change, per second, so
    that it need not be watched while it is far inside. With `only_while`, that window must hold
    too.
    """

    cause: str
    window: Window
    delay: float = 0.0
    fastest: float = math.inf
    only_while: Window | None = None


class ReturnToService(NamedTuple):
    """A tripped part closes again once all `windows` have held for `delay`, in s."""

    windows: Sequence[Window]
    delay: float


class Protection(NamedTuple):
    """When a part trips, and whether it comes back by itself."""

    trips: Sequence[Trip]
    returns: ReturnToService | None = None

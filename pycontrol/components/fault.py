"""The balanced fault to neutral."""

import dataclasses
from collections.abc import Iterator, Sequence
from types import SimpleNamespace

from pycontrol.components.base import Component
from pycontrol.components.signals import Behaviour, Surroundings
from pycontrol.rules import NON_NEGATIVE, POSITIVE, number


@dataclasses.dataclass(frozen=True)
class Fault(Component):
    """A balanced three-phase fault: a resistance to neutral behind a breaker.

    Parameters
    ----------
    bus
        The faulted bus.
    r
        The fault resistance, in Ω.
    time
        When the fault starts, in s. With None, an event must close its breaker.
    duration
        The time until it starts to clear, in s. With None, it is permanent.
    closed
        Whether the fault is present at the start.
    """

    kind = "fault"
    is_disturbance = True
    symbol = "l9-8v14l12-8m-5-1l5 1-2 5"
    color = "#b3261e"

    bus: str
    r: float = number(POSITIVE, unit="Ohm")
    time: float | None = number(NON_NEGATIVE, None, unit="s", use="timing")
    duration: float | None = number(POSITIVE, None, unit="s", use="timing")
    closed: bool | None = dataclasses.field(default=False, kw_only=True)

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        return Behaviour({}, [net.v[0] * (net.gate / s.r)])

    @property
    def modelica_class(self) -> str:
        return "Microgrid.Fault"

    def problems(self) -> Iterator[str]:
        if self.duration is not None and self.time is None:
            yield 'the key "time" is missing: duration counts from it.'

    def schedule(self) -> Sequence[tuple[float, str, float]]:
        if self.time is None:
            return ()
        clearing = [(self.time + self.duration, "closed", 0.0)] if self.duration else []
        return [(self.time, "closed", 1.0), *clearing]

    def description(self) -> str:
        when = "" if self.time is None else f" at {self.time:g} s"
        return f"{self.r:.3g} Ω{when}" + (f" for {self.duration:g} s" if self.duration else "")

"""What happens during a run: events, profiles, and the course of a value that follows from them."""

import bisect
import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from pycontrol import Microgrid
from pycontrol.model.network import Array
from pycontrol.model.signals import split_name
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, Rule, number, show, suggest, validate

BINARY = ("closed", "link")  # the keys that are true or false
COMMANDS = ("reference", "link")  # the keys that are set in the controller, and not in the plant


def is_command(name: str) -> bool:
    """Tell whether a name that a case sets is one of the controller's, and not of the plant's."""
    return split_name(name)[1] in COMMANDS


@dataclasses.dataclass(frozen=True)
class Event:
    """At `time`, `set` (such as "load1.r") takes `value`, or starts for it over `ramp` seconds."""

    time: float = number(NON_NEGATIVE, unit="s")
    set: str = dataclasses.field()  # type: ignore[misc]  # mypy takes number() for a default
    value: float = number(ANY)
    ramp: float = number(NON_NEGATIVE, 0.0, unit="s")

    def __post_init__(self) -> None:
        if isinstance(self.value, bool | np.bool_) and self.is_binary:
            object.__setattr__(self, "value", float(self.value))
        validate(self, f"event on {show(self.set)}")

    @property
    def owner(self) -> str:
        """The component, or the link, that it concerns."""
        return split_name(str(self.set))[0]

    @property
    def key(self) -> str:
        """The owner's input that it sets."""
        return split_name(str(self.set))[1]

    @property
    def is_switching(self) -> bool:
        """Whether it works a breaker."""
        return self.key.lower() == "closed"

    @property
    def is_on_link(self) -> bool:
        """Whether it makes a communication link fail, or work again."""
        return self.key.lower() == "link"

    @property
    def is_binary(self) -> bool:
        """Whether its value is true or false."""
        return self.key.lower() in BINARY

    def __str__(self) -> str:
        value = str(bool(self.value)).lower() if self.is_binary else f"{self.value:g}"
        return f"{self.set} = {value}"


@dataclasses.dataclass(frozen=True)
class Profile:
    """Values over `times`, by the names that an event sets. They are linear between the rows.

    Before the first row and after the last, they hold. `file` says where they came from.
    """

    times: Sequence[float] = dataclasses.field(repr=False)
    columns: Mapping[str, Sequence[float]] = dataclasses.field(repr=False)
    file: str = dataclasses.field(default="profile", compare=False)

    def __post_init__(self) -> None:
        try:
            times = tuple(map(float, self.times))
            columns = {name: tuple(map(float, values)) for name, values in self.columns.items()}
        except (TypeError, ValueError) as error:
            validate(self, self.file, [f"a profile holds numbers only ({error})."])
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "columns", columns)
        validate(self, self.file, self._problems())

    def _problems(self) -> Iterator[str]:
        if not self.times or not self.columns:
            yield "a profile needs at least one row, and a column beside its time."
        elif not np.isfinite(self.times).all() or (np.diff(self.times) < 0).any():
            yield "the times of a profile must be finite, and must not fall."
        for name, values in self.columns.items():
            if len(values) != len(self.times):
                yield f"{show(name)} has {len(values)} values for {len(self.times)} times."


@dataclasses.dataclass(frozen=True)
class Track:
    """A value that is linear between its corners. At a jump, it has the later value."""

    times: Sequence[float]
    values: Sequence[float]

    @classmethod
    def of_events(cls, start: float, events: Iterable[Event]) -> Self:
        """Follow events in their order. One that comes during a ramp ends that ramp."""
        times, values = [0.0], [start]
        for event in events:
            now = cls(times, values).at(event.time)
            while times[-1] > event.time:
                del times[-1], values[-1]
            times += [event.time, event.time + event.ramp]
            values += [now, event.value]
        return cls(times, values)

    def at(self, time: float) -> float:
        k = bisect.bisect_right(self.times, time)
        if k in {0, len(self.times)}:
            return self.values[max(k - 1, 0)]
        share = (time - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return self.values[k - 1] + share * (self.values[k] - self.values[k - 1])

    def over(self, times: Array) -> Array:
        return np.interp(np.nextafter(times, np.inf), self.times, self.values)

    def next_change(self, time: float) -> float:
        """The first instant, from `time` on, at which the value moves. Infinite if none."""
        for k in range(max(bisect.bisect_right(self.times, time), 1), len(self.times)):
            if self.values[k] != self.values[k - 1]:
                return max(self.times[k - 1], time)
        return np.inf


def event_targets(grid: Microgrid) -> dict[str, Rule]:
    """Return what an event can set, and the rule for each value."""
    targets = {f"{p.name}.{key}": p.rule(key) for p in grid.components for key in p.changeable()}
    return targets | dict.fromkeys(grid.source_signals("reference"), POSITIVE)


def command_problem(grid: Microgrid, name: str, value: object) -> str | None:
    """Complete the sentence "<name> ..." if an input or a reference cannot take the value."""
    if name not in grid.signals:
        return ANY.problem(value)
    key = grid.signals[name].key
    may_be_boolean = name in grid.breakers or name in grid.extra_inputs
    value = float(value) if may_be_boolean and isinstance(value, bool | np.bool_) else value
    return grid.owner(name).rule(key).problem(value)


def settable(name: str, targets: Mapping[str, Rule]) -> str:
    """Return a sentence on what can be set, for a name that cannot."""
    owner = split_name(name)[0]
    own = [key for part, key in map(split_name, targets) if part == owner]
    return f" Of {owner}, that is: {', '.join(own)}." if own else suggest(name, targets)


def target_unit(grid: Microgrid, name: str) -> str:
    """The unit of one of `event_targets`."""
    owner, key = split_name(name)
    return grid.parts[owner].unit("vset" if key == "reference" else key)

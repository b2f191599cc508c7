"""Events, profiles, and the trajectories of the values that they set."""

import bisect
import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from pycontrol import InputError, Microgrid
from pycontrol.model.network import Array
from pycontrol.model.signals import split_name
from pycontrol.rules import ANY, NON_NEGATIVE, POSITIVE, Rule, number, show, suggest, validate

BINARY = ("closed", "link")  # the keys that are true or false
COMMANDS = ("reference", "link")  # the keys that are set in the controller, and not in the plant


def is_command(name: str) -> bool:
    """Tell whether a name is an input of the controller, as opposed to one of the plant."""
    return split_name(name)[1] in COMMANDS


@dataclasses.dataclass(frozen=True)
class Event:
    """A step or a ramp of one input, or a command to a breaker or a link.

    Attributes
    ----------
    time
        When the change begins, in s.
    set
        What changes, such as "load1.r", "der1.reference" or "line2.closed".
    value
        The new value, in SI units. True or false for a breaker or a link.
    ramp
        The duration of a linear ramp to `value`, in s. The default, 0, gives a step.

    Raises
    ------
    InputError
        If a number is not finite, or `time` or `ramp` is negative.
    """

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
        """The name of the component or the link that the event acts on."""
        return split_name(str(self.set))[0]

    @property
    def key(self) -> str:
        """The name of the input within its owner, such as "r"."""
        return split_name(str(self.set))[1]

    @property
    def is_switching(self) -> bool:
        """Whether the event opens or closes a breaker."""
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
    """Time series for inputs or references, interpolated linearly between the rows.

    Before the first row and after the last, each value is held constant.

    Attributes
    ----------
    times
        The time of each row, in s, in ascending order. A repeated time gives a step.
    columns
        One value for each row, in SI units, by a name that an event can set, such as "town.p".
    file
        Where the data came from, for messages.
    notes
        Warnings about how the file was read.
    is_excerpt
        Whether the table goes on beyond the last row here, as of a large file that a run needs only
        a part of.
    longer
        Of an excerpt: reads the table again, for a run of a given length in s.

    Raises
    ------
    InputError
        If there is no data, the times decrease, or a column has another length than `times`.
    """

    times: Sequence[float] = dataclasses.field(repr=False)
    columns: Mapping[str, Sequence[float]] = dataclasses.field(repr=False)
    file: str = dataclasses.field(default="profile", compare=False)
    _: dataclasses.KW_ONLY
    notes: Sequence[str] = dataclasses.field(default=(), compare=False, repr=False)
    is_excerpt: bool = dataclasses.field(default=False, compare=False, repr=False)
    longer: "Callable[[float], Profile] | None" = dataclasses.field(
        default=None, compare=False, repr=False
    )

    def __post_init__(self) -> None:
        try:
            times = tuple(map(float, self.times))
            columns = {name: tuple(map(float, values)) for name, values in self.columns.items()}
        except (TypeError, ValueError) as error:
            validate(self, self.file, [f"a profile holds numbers only ({error})."])
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "columns", columns)
        validate(self, self.file, self._problems())

    def lasting(self, stop: float) -> "Profile":
        """Return the profile with all the rows that a run of `stop` seconds needs, if it can."""
        is_short = self.is_excerpt and self.times[-1] < stop
        return self.longer(stop) if is_short and self.longer else self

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
    """A piecewise linear function of time. At a step, it has the value after the step."""

    times: Sequence[float]
    values: Sequence[float]

    @classmethod
    def of_events(cls, start: float, events: Iterable[Event]) -> Self:
        """Build the trajectory of events in time order. An event during a ramp ends that ramp."""
        times, values = [0.0], [start]
        for event in events:
            now = cls(times, values).at(event.time)
            while times[-1] > event.time:
                del times[-1], values[-1]
            times += [event.time, event.time + event.ramp]
            values += [now, event.value]
        return cls(times, values)

    def at(self, time: float) -> float:
        """Evaluate the trajectory at one time."""
        k = bisect.bisect_right(self.times, time)
        if k in {0, len(self.times)}:
            return self.values[max(k - 1, 0)]
        share = (time - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return self.values[k - 1] + share * (self.values[k] - self.values[k - 1])

    def over(self, times: Array) -> Array:
        """Evaluate the trajectory at an array of times."""
        return np.interp(np.nextafter(times, np.inf), self.times, self.values)

    def next_change(self, time: float) -> float:
        """Return the first instant from `time` on at which the value changes, or infinity."""
        for k in range(max(bisect.bisect_right(self.times, time), 1), len(self.times)):
            if self.values[k] != self.values[k - 1]:
                return max(self.times[k - 1], time)
        return np.inf


def event_targets(grid: Microgrid) -> dict[str, Rule]:
    """Return what an event can set, and the rule for each value."""
    targets = {f"{p.name}.{key}": p.rule(key) for p in grid.components for key in p.changeable()}
    return targets | dict.fromkeys(grid.source_signals("reference"), POSITIVE)


def shorthand_targets(grid: Microgrid) -> list[str]:
    """Return the further names that an event can set, such as "diesel.droop" for "diesel.mp"."""
    return [f"{part.name}.{key}" for part in grid.controlled for key in part.shorthands]


def expanded(event: Event, grid: Microgrid) -> Event:
    """Rewrite an event on a shorthand as one on the parameter that the shorthand gives."""
    part = grid.parts.get(event.owner)
    if part is None or not part.is_source or event.key not in part.shorthands:
        return event
    if problem := part.rule(event.key).problem(event.value):
        raise InputError(f"event on {show(event.set)}: the value {problem}")
    ((key, value),) = part.expanded({event.key: event.value}, grid.site(part)).items()
    return dataclasses.replace(event, set=f"{part.name}.{key}", value=value)


def dependent_inputs(grid: Microgrid, name: str, taken: Collection[str]) -> dict[str, float]:
    """Return the inputs that follow the input `name` and their ratios, except those `taken`."""
    owner, key = split_name(name)
    ratios = grid.parts[owner].proportional(key) if owner in grid.parts else {}
    return {f"{owner}.{k}": ratio for k, ratio in ratios.items() if f"{owner}.{k}" not in taken}


def command_problem(grid: Microgrid, name: str, value: object) -> str | None:
    """Complete the sentence "<name> ..." if an input or a reference cannot take the value."""
    if name not in grid.signals:
        return ANY.problem(value)
    key = grid.signals[name].key
    may_be_boolean = name in grid.breakers or name in grid.extra_inputs
    value = float(value) if may_be_boolean and isinstance(value, bool | np.bool_) else value
    return grid.owner(name).rule(key).problem(value)


def settable_hint(name: str, targets: Mapping[str, Rule]) -> str:
    """Return a hint for a name that cannot be set: its part's inputs, or a similar name."""
    owner = split_name(name)[0]
    own = [key for part, key in map(split_name, targets) if part == owner]
    return f" Of {owner}, that is: {', '.join(own)}." if own else suggest(name, targets)


def target_unit(grid: Microgrid, name: str) -> str:
    """Return the unit of one of the `event_targets`."""
    owner, key = split_name(name)
    return grid.parts[owner].unit("vset" if key == "reference" else key)

"""Rules for the fields of frozen data classes, checked in one place."""

import dataclasses
import difflib
import json
import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

import numpy as np

from pycontrol.errors import InputError

# Products of a few values within these magnitudes stay far from overflow.
SMALLEST, LARGEST = 1e-15, 1e15

# What a component's number is: a property that is known only roughly, or a value that is set or
# rated exactly. The other uses are no parameters of the plant: a time that drives the run, a limit
# by which the run is judged, a setting that the master acts on, and a second way to give a number.
Use = Literal["physical", "exact", "timing", "limit", "setting", "shorthand"]

DERIVED = {"derived": True}  # marks a field that the code keeps, and that no case file holds


@dataclasses.dataclass(frozen=True)
class Rule:
    """A condition on a number: `text` states it for error messages, and `holds` tests it."""

    text: str
    holds: Callable[[float], bool]
    whole: bool = False

    def problem(self, value: object) -> str | None:
        """Complete the sentence "<key> ..." if `value` breaks the rule."""
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return f"must be a number, not {show(value)}."
        if isinstance(value, float) and not math.isfinite(value):
            return f"must be finite, not {value}."
        largest = 2**63 if self.whole else LARGEST
        if abs(value) > largest:  # type: ignore[operator]
            return f"is too large: the limit is {largest:g}."
        number = float(value)
        if not self.holds(number) or (self.whole and not number.is_integer()):
            return f"must be {self.text}, not {number:g}."
        if 0 < abs(number) < SMALLEST and self is not ANY:
            return f"is too small: the limit is {SMALLEST:g}."
        return None


ANY = Rule("finite", lambda _: True)
POSITIVE = Rule("positive", lambda value: value > 0)
NON_NEGATIVE = Rule("zero or positive", lambda value: value >= 0)
FRACTION = Rule("at least 0 and below 1", lambda value: 0 <= value < 1)
SHARE = Rule("above 0 and at most 1", lambda value: 0 < value <= 1)
SEED = Rule("a whole number, zero or positive", lambda value: value >= 0, whole=True)


class LeftOut(float):
    """A default value. Its type distinguishes it from the same number given by the user."""


class LeftOutChoice(str):
    """A default choice. Its type distinguishes it from the same text given by the user."""

    __slots__ = ()


def number(
    rule: Rule,
    default: Any = dataclasses.MISSING,
    *,
    many: bool = False,
    unit: str = "",
    use: Use = "physical",
) -> Any:
    """Declare a field that holds a number in `unit`, or with `many` also a sequence of them."""
    default = LeftOut(default) if isinstance(default, float) else default
    metadata = {"rule": rule, "many": many, "unit": unit, "use": use}
    return dataclasses.field(default=default, metadata=metadata)


def choice(*choices: str) -> Any:
    """Declare a field that holds one of `choices`. The first is the default."""
    plain = tuple(map(str, choices))  # so that a user's choice never counts as left out
    return dataclasses.field(default=choices[0], metadata={"choices": plain})


def switch() -> Any:
    """Declare a field that turns an option on. It is off if left out."""
    return dataclasses.field(default=None, metadata={"switch": True})


def show(value: object) -> str:
    """Quote a user's value for a message: short, on one line, and without control characters."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence with the nearest known word, or with all of them."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    near = near or sorted((k for k in by_lower if word.lower().startswith(k)), key=len)[::-1]
    if near:
        return f' Did you mean "{by_lower[near[0]]}"?'
    return f" Choose from {', '.join(by_lower.values())}." if 0 < len(by_lower) <= 20 else ""


def field_problem(field: "dataclasses.Field[Any]", value: Any) -> str | None:
    """Complete the sentence "<key> ..." if `value` does not fit the field."""
    if value is None and field.default is None:
        return None
    if (choices := field.metadata.get("choices")) and value not in choices:
        return f"cannot be {show(value)}.{suggest(str(value), choices)}"
    if "switch" in field.metadata and value not in (False, True):
        return f"must be true or false, not {show(value)}."
    if rule := field.metadata.get("rule"):
        many = field.metadata["many"] and isinstance(value, list | tuple | np.ndarray)
        return next(filter(None, map(rule.problem, value if many else [value])), None)
    return None


def validate(data: Any, place: str, others: Iterable[str] = ()) -> None:
    """Raise one `InputError` with all problems of a data class, or else normalise its numbers.

    `place` starts each message, and `others` has further problems. Valid numbers are converted to
    `float` or `int`, and sequences of them to tuples.
    """
    problems = [*_field_problems(data), *others]
    if problems:
        raise InputError(*(f"{place}: {problem}" if place else problem for problem in problems))
    for field in dataclasses.fields(data):
        value = getattr(data, field.name)
        if (rule := field.metadata.get("rule")) and value is not None:
            kind: Callable[[Any], float] = int if rule.whole else float
            plain = kind(value) if np.isscalar(value) else tuple(map(kind, value))
            object.__setattr__(data, field.name, plain)


def _field_problems(data: Any) -> Iterator[str]:
    for field in dataclasses.fields(data):
        if problem := field_problem(field, getattr(data, field.name)):
            yield f"{field.name} {problem}"

"""Which of a network's signals a controller is given."""

import fnmatch
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pycontrol.errors import InputError
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import known_ratings, measured_names
from pycontrol.rules import show, suggest


def as_patterns(value: Any) -> tuple[str, ...]:
    """Take a list of names, or one text with commas or spaces between them."""
    items = value.replace(",", " ").split() if isinstance(value, str) else value
    if not (isinstance(items, list | tuple) and items and all(isinstance(k, str) for k in items)):
        raise InputError(
            'controller: measure must be a list of names, such as ["*.vod", "*.P", "*.Q"], not '
            f"{show(value)}."
        )
    return tuple(item.strip() for item in items)


def _matches(grid: Microgrid, pattern: str) -> list[str]:
    """Return the states that match a pattern, or the outputs if no state does."""
    for flags, names in itertools.product((0, re.IGNORECASE), (grid.states, grid.output_units)):
        if found := list(filter(re.compile(fnmatch.translate(pattern), flags).match, names)):
            return found
    return []


def measure_problems(grid: Microgrid, patterns: Sequence[str] | None) -> Iterator[str]:
    for pattern in patterns or ():
        if not _matches(grid, pattern):
            known = [*grid.states, *grid.output_units]
            if "*" in pattern or "." not in pattern:
                known = [grid.signals[name].wildcard for name in known]
            near = suggest(pattern if "." in pattern else f"*.{pattern}", known)
            yield f"controller: measure: {show(pattern)} is no state or output of the case.{near}"


def sensors(grid: Microgrid, patterns: Sequence[str] | None) -> tuple[str, ...]:
    """Return the names that `patterns` stand for: states, then outputs. None is `measured_names`.

    A breaker's contact is a status signal, and is always among them.
    """
    if patterns is None:
        return measured_names(grid)
    chosen = {name for pattern in patterns for name in _matches(grid, pattern)}
    chosen |= {part.breaker_contact for part in grid.breakers.values()}
    return tuple(name for name in [*grid.states, *grid.output_units] if name in chosen)


def noise_bases(grid: Microgrid, names: Sequence[str]) -> Array:
    """Return the standard deviation of each signal's noise, for a noise of 1 per unit.

    Each output has a sensor, and so has each of the states `grid.sensed`. A power that has no
    rating for its base gets no noise.
    """
    sensed = {*(grid.state_names[k] for k in grid.sensed), *grid.output_units}
    for source, rating in zip(grid.controlled, known_ratings(grid), strict=True):
        if np.isnan(rating):
            sensed -= {source.signal("P"), source.signal("Q")}
    return np.array([grid.signals[name].base if name in sensed else 0.0 for name in names])


def wildcard_patterns(grid: Microgrid, names: Sequence[str]) -> list[str]:
    """Return the patterns for exactly these names, with a wildcard wherever one fits."""
    wildcards = {name: grid.signals[name].wildcard for name in names}
    fitting = {each for each in {*wildcards.values()} if {*_matches(grid, each)} <= {*names}}
    covered = {name for each in fitting for name in _matches(grid, each)}
    return list(dict.fromkeys(wildcards[name] if name in covered else name for name in names))

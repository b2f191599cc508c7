"""A case with no network, whose `[plant]` table declares the plant's signals and inputs."""

import dataclasses
import fnmatch
from collections.abc import Iterator, Mapping, Sequence

from cosim.casefile.mapping import PlantTable, scaled_names, variable_names
from pycontrol import Component, Microgrid, Tuning
from pycontrol.components.base import name_problem
from pycontrol.components.opaque import SIGNALS, BareInverter, Opaque
from pycontrol.model.signals import split_name
from pycontrol.rules import ANY

_STANDARD_KEYS = {key.lower() for key in (*SIGNALS, "vset", "fset", "*")}
_RESERVED = {"rating", "reference", "frequency_reference", "link"}


def with_declared_signals(
    grid: Microgrid, table: PlantTable, initial: Mapping[str, float], tuning: Tuning
) -> Microgrid:
    """Give a plant with no network the signals and the extra inputs that its case names.

    An extra input starts at its value in `initial`. A network is returned as it is.
    """
    if grid.has_network:
        return grid
    names = [source.name for source in grid.controlled]
    extra: dict[str, dict[str, float]] = {name: {} for name in names}
    for owner, key in _extra_inputs(variable_names(table), names):
        value = initial.get(f"{owner}.{key}", 0.0)
        extra.setdefault(owner, {})[key] = 0.0 if ANY.problem(value) else value
    patterns = [*variable_names(table), *scaled_names(table), *(tuning.measure or ()), "*.vod"]
    if tuning.shares_voltage:
        patterns.append("*.Q")
    if tuning.restores_frequency:
        patterns.append("*.frequency")
    patterns = [pattern.lower() for pattern in patterns if not pattern.endswith("*")]

    def exposed(name: str) -> Iterator[str]:
        for key in SIGNALS:
            if any(fnmatch.fnmatchcase(f"{name}.{key}".lower(), each) for each in patterns):
                yield key

    parts: list[Component] = [
        dataclasses.replace(
            i, shows=tuple(exposed(i.name)), extra_inputs=tuple(extra[i.name].items())
        )
        for i in grid.of(BareInverter)
    ]
    parts += [
        Opaque(k, extra_inputs=tuple(own.items())) for k, own in extra.items() if k not in names
    ]
    return grid.holding(parts)


def _extra_inputs(keys: Mapping[str, str], inverters: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield the part and the input of each key <part>.<input> that is not a standard signal."""
    spelling = {name.lower(): name for name in inverters}
    for name in keys:
        owner, key = split_name(name)
        if name_problem(key) or key.lower() in _RESERVED:
            continue
        if owner == "*" or owner.lower() in spelling:
            owners = inverters if owner == "*" else [spelling[owner.lower()]]
            yield from ((each, key) for each in owners if key.lower() not in _STANDARD_KEYS)
        elif not name_problem(owner) and key.lower() not in {"vod", "vset"}:
            yield owner, key


def no_network_problems(
    grid: Microgrid, tuning: Tuning, start: str, parameter_error: float
) -> Iterator[str]:
    """Check for settings that need a network, in a case that has none."""
    if grid.has_network:
        return
    if start == "zero":
        yield "simulation: with no network, the plant keeps its own start. Leave start out."
    if parameter_error:
        yield (
            "uncertainty: with no network, there are no parameters to scatter. Name one of the "
            "FMU's in [plant], and vary its value in [initial]."
        )
    unrated = [i.name for i in grid.of(BareInverter) if not i.is_rated]
    if unrated and tuning.shares_voltage:
        yield f'controller: voltage = "shared" shares Q by rating, and {unrated[0]} has none.'

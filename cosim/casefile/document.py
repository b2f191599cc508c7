"""The layout of a case file, and a case as a TOML document."""

import dataclasses
import re
from collections.abc import Iterable
from typing import Any

import tomli_w

from cosim.casefile.as_typed import PER_LENGTH
from cosim.casefile.case import Case
from cosim.casefile.limits_table import limits_table
from cosim.casefile.profiles.copies import saved_name, to_csv
from cosim.casefile.profiles.table import ProfileTable
from cosim.casefile.relay import Relay
from cosim.casefile.schedule import Event
from cosim.casefile.settings import (
    ChannelSettings,
    ControllerSettings,
    SimulationSettings,
    UncertaintySettings,
)
from pycontrol import CONTROLLER_KINDS, Component, Line
from pycontrol.components import KINDS
from pycontrol.components.opaque import BareInverter
from pycontrol.rules import LeftOut, LeftOutChoice

FORMAT_VERSION = 1
CASE_FILE = "case.toml"  # in the folder of a saved run

Document = dict[str, Any]

TABLES: dict[str, type[Any]] = {
    "controller": ControllerSettings,
    "channel": ChannelSettings,
    "simulation": SimulationSettings,
    "uncertainty": UncertaintySettings,
}
MAPS = (
    "limits",
    "initial",
    "plant",
    "labels",
    "controller_fmu",
    "controller_parameters",
    "saved_run",
)
NUMBERS = ("frequency", "voltage", "virtual_resistance")


def component_kinds() -> dict[str, type[Component]]:
    """Return the registered kinds of component, by the names of their tables."""
    return {kind.kind: kind for kind in KINDS}


def list_kinds() -> dict[str, type[Any]]:
    """Return the class of each table that a file can repeat, such as `[[event]]`."""
    return {**component_kinds(), "relay": Relay, "event": Event, "profile": ProfileTable}


def top_level() -> tuple[str, ...]:
    """Return the keys that are allowed at the top level of a case file."""
    return ("format_version", *NUMBERS, *list_kinds(), *TABLES, *MAPS)


def keys_of(kind: type[Any]) -> "dict[str, dataclasses.Field[Any]]":
    """Return the fields of a data class, by their keys in the file."""
    fields = sorted(dataclasses.fields(kind), key=lambda field: field.kw_only is True)
    keys = {f.name.removesuffix("_bus"): f for f in fields if "derived" not in f.metadata}
    if kind is ControllerSettings:
        keys |= {key: field for each in CONTROLLER_KINDS for key, field in each.keys.items()}
    return keys


def to_document(case: Case, *, resolved: bool = True) -> Document:
    """Convert a case to the tables of its file. Values that are None are omitted.

    With `resolved=False`, values that were filled in by default are omitted too, so that they are
    computed again after an override.
    """

    def table(data: Any, keys: Iterable[str] | None = None) -> Document:
        fields = keys_of(type(data))
        values = {key: getattr(data, fields[key].name, None) for key in keys or fields}
        if isinstance(data, ControllerSettings):
            values |= data.options
        skipped = set() if resolved else set(dict(getattr(data, "left_out", ())))
        if not resolved:
            skipped |= {k for k, v in values.items() if isinstance(v, LeftOut | LeftOutChoice)}
        if isinstance(data, Line) and data.per_length and data.length:
            skipped |= {"length"} if resolved else set()
            for key in () if resolved else data.per_length:
                values[key] = f"{getattr(data, key) / data.length!r} {PER_LENGTH[key]}"
        if isinstance(data, Component):  # of a shorthand and its parameter, one is written
            for shorthand, key in data.shorthands.items():
                is_used = values.get(shorthand) is not None and key not in data.given()
                skipped.add(key if is_used else shorthand)
        if isinstance(data, Event):
            values["ramp"] = data.ramp or None
            if data.is_binary:
                values["value"] = bool(data.value)
        return {k: value for k, value in values.items() if value is not None and k not in skipped}

    grid = case.microgrid
    lists: dict[str, list[Document]] = {}
    for part in grid.components:
        if isinstance(part, BareInverter):
            keys = (key for key in part.keys if key != "rating" or part.is_rated)
            lists.setdefault(part.kind, []).append(table(part, list(keys)))
        elif grid.has_network:
            lists.setdefault(part.kind, []).append(table(part))
    maps = {
        "limits": limits_table(case.limits) if case.limits else {},
        "initial": {name: float(value) for name, value in case.initial.items()},
        "plant": dict(case.plant),
        "labels": dict(grid.labels),
        "controller_fmu": dict(case.controller_fmu),
        "controller_parameters": {k: float(v) for k, v in case.controller_parameters.items()},
        "saved_run": dict(case.saved_run),
    }
    profiles = [{"file": saved_name(profile)} for profile in case.profiles]
    return {
        "format_version": FORMAT_VERSION,
        **table(grid, NUMBERS if grid.has_network else ("frequency", "voltage")),
        **lists,
        **({"relay": list(map(table, case.relays))} if case.relays else {}),
        **({"event": list(map(table, case.events))} if case.events else {}),
        **({"profile": profiles} if profiles else {}),
        **{key: table(getattr(case, key)) for key in TABLES},
        **{key: values for key, values in maps.items() if values},
    }


def to_toml(case: Case) -> str:
    """Write a case file that reads back as the same case, beside its `profile_files`."""
    document = to_document(case)
    top = [key for key in ("format_version", *NUMBERS) if key in document]
    parts = [tomli_w.dumps({key: document.pop(key) for key in top})]
    for key, value in document.items():
        if isinstance(value, list):  # tomli_w would write short tables inline
            parts += [f"[[{key}]]\n{tomli_w.dumps(table)}" for table in value]
        else:
            parts.append(tomli_w.dumps({key: value}))
    # The reader replaces or rejects these characters, so a label must hold them as escapes.
    return re.sub("[\u00a0\ufeff\ufffd]", lambda found: f"\\u{ord(found[0]):04x}", "\n".join(parts))


def profile_files(case: Case) -> dict[str, bytes]:
    """Return the contents of the CSV files that `to_toml` refers to, by file name."""
    return {saved_name(profile): to_csv(profile) for profile in case.profiles}

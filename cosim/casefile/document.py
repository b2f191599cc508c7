"""The layout of a case file, and a case as a TOML document."""

import dataclasses
import re
from collections.abc import Iterable
from typing import Any

import tomli_w

from cosim.casefile.case import Case
from cosim.casefile.profiles import ProfileTable, saved_name, to_csv
from cosim.casefile.schedule import Event
from cosim.casefile.settings import (
    ChannelSettings,
    ControllerSettings,
    SimulationSettings,
    UncertaintySettings,
)
from pycontrol import CONTROLLER_KINDS, Component
from pycontrol.components import KINDS
from pycontrol.components.opaque import BareInverter

FORMAT_VERSION = 1
CASE_FILE = "case.toml"  # in the folder of a saved run

Document = dict[str, Any]

TABLES: dict[str, type[Any]] = {
    "controller": ControllerSettings,
    "channel": ChannelSettings,
    "simulation": SimulationSettings,
    "uncertainty": UncertaintySettings,
}
MAPS = ("initial", "plant", "labels", "controller_fmu", "controller_parameters", "saved_run")
NUMBERS = ("frequency", "voltage", "virtual_resistance")


def component_kinds() -> dict[str, type[Component]]:
    """The kinds that are registered now, by the names of their tables."""
    return {kind.kind: kind for kind in KINDS}


def list_kinds() -> dict[str, type[Any]]:
    """The tables that a file can repeat."""
    return {**component_kinds(), "event": Event, "profile": ProfileTable}


def top_level() -> tuple[str, ...]:
    return ("format_version", *NUMBERS, *list_kinds(), *TABLES, *MAPS)


def keys_of(kind: type[Any]) -> "dict[str, dataclasses.Field[Any]]":
    """The fields of a data class, by their keys in the file."""
    fields = sorted(dataclasses.fields(kind), key=lambda field: field.kw_only is True)
    keys = {f.name.removesuffix("_bus"): f for f in fields if "derived" not in f.metadata}
    if kind is ControllerSettings:
        keys |= {key: field for each in CONTROLLER_KINDS for key, field in each.keys.items()}
    return keys


def to_document(case: Case, *, resolved: bool = True) -> Document:
    """Write a case as the tables of its file. What is left to be chosen stays out.

    Unless `resolved`, so does each value that was left out: it follows a change of the others.
    """

    def table(data: Any, keys: Iterable[str] | None = None) -> Document:
        fields = keys_of(type(data))
        values = {key: getattr(data, fields[key].name, None) for key in keys or fields}
        values |= data.options if isinstance(data, ControllerSettings) else {}
        skipped = () if resolved else dict(getattr(data, "left_out", ()))
        if isinstance(data, Event):
            values |= {"ramp": data.ramp or None}
            values |= {"value": bool(data.value)} if data.is_binary else {}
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
    # Reading a file evens these out, so a label keeps them only as escapes.
    return re.sub("[\u00a0\ufeff\ufffd]", lambda found: f"\\u{ord(found[0]):04x}", "\n".join(parts))


def profile_files(case: Case) -> dict[str, bytes]:
    """The CSV files that `to_toml` names."""
    return {saved_name(profile): to_csv(profile) for profile in case.profiles}

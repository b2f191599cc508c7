"""Changing single values of a case document, as `--set KEY=VALUE` does."""

import fnmatch
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from cosim.casefile.case import Case
from cosim.casefile.document import (
    MAPS,
    NUMBERS,
    TABLES,
    Document,
    keys_of,
    list_kinds,
    to_document,
)
from cosim.casefile.names import port
from cosim.casefile.schedule import BINARY, target_unit
from cosim.casefile.units import read_number, split_quantity
from pycontrol import Component, InputError, Microgrid
from pycontrol.model.signals import split_name
from pycontrol.rules import show, suggest


class _Place(NamedTuple):
    """The location of one value in a document: `table[key]`, with the dotted name `name`."""

    name: str
    kind: type[Any]
    table: Document
    key: str


def parse_setting(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, or else text."""
    key, value = _split(text)
    return key, _parse_value(key, value)


def parse_grid(text: str) -> tuple[str, list[Any]]:
    """Split KEY=V1,V2,... A value may be a list in brackets."""
    key, listed = _split(text)
    values = [_parse_value(key, value) for value in re.split(r",(?![^\[]*\])", listed)]
    bare = [value for value in values if isinstance(value, int | float)]
    with_unit = any(isinstance(value, str) and split_quantity(value) for value in values)
    if bare and with_unit:  # in "1,2 MW" or "0,35 ohm", the comma is probably a decimal mark
        raise InputError(
            f"{show(text)}: some values have a unit, and {bare[0]} has none. Give each value its "
            "unit, and write decimals with a point."
        )
    return key, values


def _split(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{show(text)} is not of the form KEY=VALUE, such as der2.mp=1e-4.")
    return key.strip(), value


def _parse_value(key: str, text: str) -> Any:
    text, is_label = text.strip(), re.search(r"^labels\.|\.label$", key.lower())
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        is_list = re.fullmatch(r"\[[^\[\]{}]+\]", text) and not is_label
        return [_parse_value(key, item) for item in text[1:-1].split(",")] if is_list else text
    return text if is_label and not isinstance(value, str) else value


def apply_overrides(document: Document, overrides: Mapping[str, Any]) -> Iterator[str]:
    """Change a normalised document in place, and yield a message for each unknown key."""
    for key, value in overrides.items():
        owner, _, rest = key.partition(".")
        if key.lower() in {"event", "profile", "relay"}:
            document[key.lower()] = value
        elif places := _matches(document, key):
            for place in places:
                place.table[place.key] = value
                for pair in getattr(place.kind, "shorthands", {}).items():
                    if place.key in pair:  # it replaces the other way to say the same
                        place.table.pop(pair[1 - pair.index(place.key)], None)
        elif owner.lower() in MAPS and rest:
            table = document[owner.lower()]
            ours = () if owner.lower() == "controller_parameters" else table  # Kp is not kp there
            table[next((k for k in ours if k.lower() == rest.lower()), rest)] = value
        else:
            yield f"cannot set {show(key)}: the case has no such key.{_suggestion(document, key)}"


def names_of(document: Document, key: str) -> list[str]:
    """List the dotted names that a key matches. The key may have wildcards."""
    return [place.name for place in _matches(document, key)]


def values_of(document: Document, key: str) -> dict[str, Any]:
    """Return the values that a key matches, by dotted name: "*.mp" gives each source's `mp`."""
    if not (places := _matches(document, key)):
        raise InputError(f"the case has no key {show(key)}.{_suggestion(document, key)}")
    return {place.name: place.table.get(place.key) for place in places}


def in_si(case: Case, key: str, value: Any) -> Any:
    """Convert a value with a unit to a number in the SI unit of `key`. Return others unchanged."""
    if not (isinstance(value, str) and split_quantity(value)):
        return value
    grid, unit = case.microgrid, None
    for _, kind, table, spelled in _matches(to_document(case), key)[:1]:
        is_event = (
            spelled == "value" and "set" in table and split_name(table["set"])[1] not in BINARY
        )
        unit = target_unit(grid, table["set"]) if is_event else None
        unit = unit or keys_of(kind)[spelled].metadata.get("unit")
    starts = {port(f"initial.{name}").lower(): own for name, own in grid.state_units.items()}
    unit = starts.get(port(key).lower(), unit)
    return value if unit is None else read_number(value, unit, key)


def _matches(document: Document, key: str) -> list[_Place]:
    """Find the values that a key such as "der1.mp", "*.r", "pv*.p" or "line.*.r" matches."""
    key = key.strip().lower()
    if "*" not in key:
        return [place for place in _places(document) if place.name.lower() == key]
    owners, _, own = key.rpartition(".")
    kind, _, pattern = owners.rpartition(".")
    found = [
        place
        for place in _places(document)
        if issubclass(place.kind, Component)
        and place.key.lower() == own
        and kind in {"", place.kind.kind}
        and fnmatch.fnmatchcase(place.name.rpartition(".")[0].lower(), pattern)
        and _applies_to_part(place)
    ]
    permanent = [place for place in found if not place.kind.is_disturbance]
    return permanent if permanent and owners == "*" else found


def _applies_to_part(place: _Place) -> bool:
    """Tell whether a key fits the way its part is specified: a load given by `p` has no `r`."""
    forms = [form for form in place.kind.forms if place.key in form]
    return not forms or any(form[0] in place.table for form in forms)


def _suggestion(document: Document, key: str) -> str:
    places = list(_places(document))
    if "*" not in key:
        return suggest(key, (place.name for place in places))
    parts = [p for p in places if issubclass(p.kind, Component) and _applies_to_part(p)]
    lead = "{}.*." if key.count(".") > 1 else "*."
    return suggest(key, (lead.format(place.kind.kind) + place.key for place in parts))


def _places(document: Document) -> Iterator[_Place]:
    for key in NUMBERS:
        yield _Place(key, Microgrid, document, key)
    for name, kind in TABLES.items():
        for key in keys_of(kind):
            yield _Place(f"{name}.{key}", kind, document[name], key)
    for name, kind in list_kinds().items():
        tables, keys = document.get(name), keys_of(kind)
        for count, table in enumerate(tables if isinstance(tables, list) else [], 1):
            if isinstance(table, dict):
                owner = str(table.get("name")).strip() if "name" in keys else f"{name}{count}"
                yield from (_Place(f"{owner}.{key}", kind, table, key) for key in keys)

"""Ways in which people write a case that are not its keys: values per length, and other tables."""

import re
from collections.abc import Iterator
from typing import Any

from cosim.casefile.units import read_number, split_quantity
from pycontrol import InputError
from pycontrol.rules import POSITIVE, show

PER_LENGTH = {"r": "Ohm/m", "x": "Ohm/m", "c": "F/m"}  # the keys of a line, and their units

_TABLES = {
    '[[inverter]] with energy = "200 kWh" or the like': "battery bess storage ess",
    "[[follower]]": "pv solar wind turbine photovoltaic sgen",
    "[[generator]]": "diesel genset gen engine machine alternator chp",
    "[[line]]": "cable feeder branch",
    "[[switch]]": "breaker coupler disconnector pcc tie",
    "[[grid]]": "utility mains ext_grid slack",
    "[[transformer]]": "trafo",
    "[[motor]]": "pump fan compressor",
    "[[load]]": "consumer demand customer",
    "[[relay]]": "protection fuse ufls",
    "[[profile]]": "timeseries time_series",
}
_KEYS = {"capacity": "energy", "power_factor": "pf", "cos_phi": "pf", "cosphi": "pf"}


def table_hint(name: str) -> str:
    """Return a sentence that names the table for something such as a battery, if there is one."""
    singular = {name.lower(), name.lower().removesuffix("s"), re.sub("ies$", "y", name.lower())}
    if singular & {"bus", "buse", "node"}:
        return " A bus needs no table: it exists as soon as a part names it."
    table = next((table for table, words in _TABLES.items() if singular & set(words.split())), None)
    return f" Write it as {table}." if table else ""


def usual_key(name: str) -> str:
    """Return our key for a word that people use in its place, or else the word itself."""
    return _KEYS.get(name.lower(), name)


def per_length_keys(table: dict[str, Any]) -> Iterator[str]:
    """Yield the keys of a line whose values have a unit such as Ω/km."""
    for key in PER_LENGTH:
        value = table.get(key)
        if isinstance(value, str) and (quantity := split_quantity(value)) and "/" in quantity[1]:
            yield key


def with_totals(table: dict[str, Any], place: str) -> dict[str, Any]:
    """Multiply a line's values per length by its `length`."""
    keys = list(per_length_keys(table))
    if not keys:
        return table
    if "length" not in table:
        raise InputError(
            f"{place}: {keys[0]} is {show(table[keys[0]])}, which needs the line's length. Add "
            'length = "0.3 km" or the like.'
        )
    length = table["length"]
    length = read_number(length, "m", f"{place}: length") if isinstance(length, str) else length
    if problem := POSITIVE.problem(length):
        raise InputError(f"{place}: length {problem}")
    each = {key: read_number(table[key], PER_LENGTH[key], f"{place}: {key}") for key in keys}
    return table | {key: float(f"{value * length:.15g}") for key, value in each.items()}

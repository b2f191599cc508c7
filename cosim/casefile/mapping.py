"""The `[plant]` table: which variable of an FMU stands for each of our names, and in what scale.

An entry is a variable's name, or a table of `name`, `gain` and `offset`. A case holds it flat:
"der1.vod" has the name, and "der1.vod.gain" the gain.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from cosim.casefile.names import mapping_problems, plant_names
from pycontrol import Microgrid
from pycontrol.rules import ANY, show

PlantTable = Mapping[str, str | float]

SCALE_KEYS = ("gain", "offset")


def flatten_entries(table: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten each entry that is a table into dotted keys, such as "der1.vod.gain"."""
    entries: dict[str, Any] = {}
    for ours, entry in table.items():
        if isinstance(entry, Mapping):
            entries |= {f"{ours}.{key}": value for key, value in entry.items()}
        else:
            entries[ours] = entry
    return {_stem(key, "name") or key: value for key, value in entries.items()}


def _stem(key: str, *endings: str) -> str | None:
    """Strip one of `endings` from a key: "der1.vod.gain" gives "der1.vod".

    Return None if there is no such ending. "pv.gain" has none, since it names a signal.
    """
    stem, _, last = key.rpartition(".")
    is_ours = "." in stem or stem in {"frequency", "virtual_resistance"}
    return stem if is_ours and last.lower() in endings else None


def variable_names(table: PlantTable) -> dict[str, str]:
    """Return the entries that name an FMU variable, without the gains and offsets."""
    return {key: value for key, value in table.items() if not _stem(key, *SCALE_KEYS)}  # type: ignore[misc]


def scaled_names(table: PlantTable) -> list[str]:
    """List the names and wildcards that have a gain or an offset."""
    return list(dict.fromkeys(filter(None, (_stem(key, *SCALE_KEYS) for key in table))))


def entries_for(name: str) -> list[str]:
    """List the keys that can match a name, the most specific first."""
    owner, _, rest = name.partition(".")
    if rest.endswith(".start"):
        return [name, f"*.{rest}"]
    return [name, f"{owner}.*", f"*.{rest}"]


def scale_setting(table: PlantTable, name: str, key: str) -> float | None:
    """Return the "gain" or "offset" that the table gives for a name, or None.

    A wildcard's scale does not apply if a more specific entry maps the name to another variable.
    """
    entries = entries_for(name)
    used = next((entry for entry in entries if entry in table), None)
    for entry in entries:
        if f"{entry}.{key}" in table and (entry == used or entry not in table):
            return float(table[f"{entry}.{key}"])
    return None


def plant_keys(grid: Microgrid) -> list[str]:
    """List every key that the flattened table can have."""
    names = plant_names(grid)
    return names + [f"{name}.{key}" for name in names for key in SCALE_KEYS]


def plant_problems(table: PlantTable, grid: Microgrid) -> Iterator[str]:
    """Check the keys, variable names, gains and offsets of a `[plant]` table."""
    names = dict.fromkeys(scaled_names(table), "any") | variable_names(table)
    malformed = [key for key in names if key.count(".") > 1 and not key.endswith(".start")]
    for key in malformed:
        yield f"plant: unknown key {show(key)}. An entry has name, gain and offset."
    if not grid.has_network:
        undotted = [key for key in names if "." not in key and key != "frequency"]
        for key in undotted:
            yield f'plant: {show(key)} needs the form <part>.<input>, such as "load.p".'
        malformed += undotted
    names = {key: value for key, value in names.items() if key not in malformed}
    yield from mapping_problems("plant", names, plant_names, grid)
    for key, value in table.items():
        if not _stem(key, *SCALE_KEYS):
            continue
        if problem := ANY.problem(value):
            yield f"plant: {key} {problem}"
        elif key.endswith(".gain") and abs(float(value)) < 1e-15:
            yield f"plant: {key} cannot be 0."

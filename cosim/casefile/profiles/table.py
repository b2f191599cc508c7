"""The keys of a `[[profile]]` table."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from pycontrol import InputError
from pycontrol.rules import POSITIVE, choice, number, show, suggest, switch

_AS_GIVEN = {"as_given": True}  # the reader leaves such a value to this module


class Source(NamedTuple):
    """The heading of the column that gives a value, and the factor on it, if there is one."""

    column: str
    scale: float | str | None = None


@dataclasses.dataclass(frozen=True)
class ProfileTable:
    """A `[[profile]]` table. docs/profiles.md has the meaning of each key."""

    file: str
    columns: Any = dataclasses.field(default=None, metadata=_AS_GIVEN)
    start: Any = dataclasses.field(default=None, metadata=_AS_GIVEN)
    between: str = choice("linear", "held")
    time: str | None = None
    zone: str | None = None
    day_first: bool | None = switch()
    max_gap: float | None = number(POSITIVE, None, unit="s")

    def sources(self) -> dict[str, Source] | None:
        """Return the source of each name in `columns`, or None if the headings are the names."""
        if self.columns is None:
            return None
        if not (isinstance(self.columns, Mapping) and self.columns):
            raise InputError(
                f'columns must be a table such as {{ "pv.p" = "P_ac" }}, not {show(self.columns)}.'
            )
        found: dict[str, Source] = {}
        for name, entry in self.columns.items():
            if isinstance(entry, Mapping) and not {"column", "scale"} & set(map(str.lower, entry)):
                # TOML nests an unquoted pv.p
                found |= {f"{name}.{k}": _source(f"{name}.{k}", e) for k, e in entry.items()}
            else:
                found[name] = _source(name, entry)
        return found


def _source(name: str, entry: Any) -> Source:
    given = entry if isinstance(entry, Mapping) else {"column": entry}
    keys = {key.lower(): value for key, value in given.items()}
    for key in keys.keys() - set(Source._fields):
        raise InputError(f"columns: {name}: unknown key {show(key)}.{suggest(key, Source._fields)}")
    column, scale = keys.get("column", name), keys.get("scale")
    if isinstance(column, bool) or not isinstance(column, str | int):
        raise InputError(f"columns: {name} must name a heading, in quotes, not {show(column)}.")
    if isinstance(scale, bool) or not isinstance(scale, str | int | float | None):
        raise InputError(f"columns: {name}: scale must be a number, not {show(scale)}.")
    return Source(str(column), scale)

"""The year of profiles that a SimBench network carries."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from cosim.casefile.profiles.reading import values_at_start
from cosim.casefile.profiles.table import ProfileTable
from cosim.network_import.draft import Draft, rounded
from cosim.network_import.tables import Network, Row

_ZONE = "Europe/Berlin"  # its stamps follow German summer time
_SOURCES = {
    "load": ("load",),
    "sgen": ("renewables", "powerplants"),
    "gen": ("powerplants", "renewables"),
    "storage": ("storage",),
}
_UNITS = {"p_mw": "W", "q_mvar": "var"}


class Profiles:
    """The columns of a network's profiles that its elements use, as factors on their powers.

    Attributes
    ----------
    frame
        The stamps in the column "time", and those columns. It is empty if there are none.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        columns: dict[str, Any] = {}
        self._used: dict[str, dict[str, str]] = {}  # by element: the heading for p_mw and q_mvar
        for row in (row for table in _SOURCES for row in network[table]):
            for key, table, name in self._columns_of(row):
                frame = network.profiles[table]
                heading = name if table == "load" else f"{table}_{name}"
                columns |= {"time": frame["time"], heading: frame[name]}
                self._used.setdefault(str(row), {})[key] = heading
        self.frame = pd.DataFrame(columns)

    def _columns_of(self, row: Row) -> Iterator[tuple[str, str, str]]:
        """Yield the element's column that a profile scales, and that profile's table and name."""
        name = row.get("profile")
        keys = {"p_mw": f"{name}_pload", "q_mvar": f"{name}_qload"}
        for key, column in (keys if row.table == "load" else {"p_mw": str(name)}).items():
            tables = (t for t in _SOURCES[row.table] if t in self._network.profiles)
            for table in [t for t in tables if {"time", column} <= {*self._network.profiles[t]}][
                :1
            ]:
                yield key, table, column

    def table(self, draft: Draft, file: str, start: str | None) -> dict[str, Any]:
        """Return the `[[profile]]` table that drives the draft's loads and followers."""
        columns = {}
        for row in (row for table in _SOURCES for row in self._network[table]):
            part = draft.parts.get(row.part_name)
            if part is None or part.is_source:
                continue
            sign = -1 if (row.table in {"load", "storage"}) == part.needs_source else 1
            for key, heading in self._used.get(str(row), {}).items():
                if size := sign * 1e6 * row.number(key, 0) * row.number("scaling", 1):
                    scale = f"{rounded(size)!r} {_UNITS[key]}"
                    columns[f"{part.name}.{key[0]}"] = {"column": heading, "scale": scale}
        first = str(self.frame["time"].iloc[0])
        return {"file": file, "start": start or first, "zone": _ZONE, "columns": columns}

    def network_at(self, start: str) -> Network:
        """Return the network with the powers of a stamp, and ratings for those of any other."""
        factors = values_at_start(self.frame, ProfileTable("profiles", start=start, zone=_ZONE))
        tables = dict(self._network.tables)
        for table in _SOURCES.keys() & tables.keys():
            tables[table] = [self._scaled(row, factors) for row in tables[table]]
        return dataclasses.replace(self._network, tables=tables)

    def _scaled(self, row: Row, factors: Mapping[str, float]) -> Row:
        used = self._used.get(str(row), {})
        values = {key: row.number(key, 0) * factors[heading] for key, heading in used.items()}
        if row.table != "load" and used:
            peak = abs(row.number("p_mw") * self.frame[used["p_mw"]]).max()
            values["sn_mva"] = max(row.number("sn_mva", 0), float(peak))
        return row.with_values(values)

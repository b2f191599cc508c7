"""Dates and clock times in a table's cells, as seconds since 1970."""

import datetime
import functools
import re
import zoneinfo
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.rules import show, suggest

DAY, HOUR = 86400.0, 3600.0

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- .]+{_MONTH}[- .,]+(?:\d{{4}}|\d\d)|{_MONTH}\.? \d\d?,? \d{{4}}"
)
_CLOCK = r"(?P<h>\d{1,9}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r"(?:utc|gmt)?(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?|(?P<name>[a-z]{1,4})"
_STAMP = re.compile(rf"(?P<date>{_DATE})(?:[ T_,]+{_CLOCK} ?(?:{_ZONE})?)?", re.I)
_DURATION = re.compile(rf"(?:(?P<days>\d+) days?,? )?{_CLOCK}", re.I)
# 20240601, 202406011200, 20240601T120000 and PVGIS's 20240601:1200
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T:_ ]?([0-2]\d)([0-5]\d)([0-5]\d)?(Z?))?"
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "pst": -8, "pdt": -7}


class Stamps(NamedTuple):
    """What the clock showed at each stamp, and its offset from UTC, or NaN. Both are in s."""

    wall: Array
    offsets: Array


def match_stamp(cell: str) -> re.Match[str] | None:
    """Split a date, with or without a clock time and a zone, into its parts."""
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = compact.groups("00")
        cell = f"{year}-{month}-{day} {hour}:{minute}:{second}{zone.strip('0')}"
    return _STAMP.fullmatch(cell)


def match_clock(cell: str) -> re.Match[str] | None:
    """Split a clock time or a duration, such as 12:15 or pandas' "1 days 00:15:00"."""
    return _DURATION.fullmatch(cell)


def clock_seconds(found: re.Match[str]) -> float:
    """Return the seconds since midnight of a stamp or a clock time."""
    hours = int(found["h"] or 0)
    if found["half"]:
        hours = hours % 12 + (12 if found["half"].lower() == "pm" else 0)
    hours += 24 * int(found.groupdict().get("days") or 0)
    return HOUR * hours + 60 * int(found["m"] or 0) + float((found["s"] or "0").replace(",", "."))


def is_ambiguous(found: re.Match[str]) -> bool:
    """Tell whether a date could start with its day or its month. One with points has the day."""
    return bool(re.match(r"\d\d?[-/]\d", found["date"]))


def read_stamps(cells: Sequence[str], day_first: bool, place: Callable[[int], str]) -> Stamps:
    """Read a column of stamps. `place` names the line of a cell, by its index."""
    wall, offsets = np.empty(len(cells)), np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        found = match_stamp(cell)
        midnight = _midnight(found["date"], day_first) if found else None
        if not found or midnight is None or (seconds := clock_seconds(found)) > DAY:
            fault = f"{show(cell)} is no date and time" if cell else "the stamp is empty"
            order = f", with the {'day' if day_first else 'month'} first"
            raise InputError(
                f"{place(k)}: {fault}{order if found and is_ambiguous(found) else ''}."
            )
        wall[k] = midnight + seconds
        if found["sign"]:
            offset = HOUR * int(found["zh"]) + 60 * int(found["zm"] or 0)
            offsets[k] = -offset if found["sign"] == "-" else offset
        elif found["name"]:
            if found["name"].lower() not in _ZONE_HOURS:
                raise InputError(
                    f"{place(k)}: the zone of {show(cell)} is not known. Write it as +01:00, or "
                    'remove it and give zone = "Europe/Berlin" or the like.'
                )
            offsets[k] = HOUR * _ZONE_HOURS[found["name"].lower()]
    if len(odd := np.flatnonzero(np.isnan(offsets) != np.isnan(offsets[0]))):
        raise InputError(
            f"{place(odd[0])}: of {show(cells[0])} and {show(cells[odd[0]])}, only one has a zone."
        )
    return Stamps(wall, offsets)


@functools.lru_cache(maxsize=4096)
def _midnight(date: str, day_first: bool) -> float | None:
    fields, form = re.split("[-/.]", date), None
    if len(fields) == 3 and all(map(str.isdigit, fields)):
        year = "%Y" if len(fields[2]) == 4 else "%y"
        form = f"%d-%m-{year}" if day_first else f"%m-%d-{year}"
        date, form = "-".join(fields), "%Y-%m-%d" if len(fields[0]) == 4 else form
    try:
        return float(pd.to_datetime(date, format=form or "mixed", dayfirst=not form).timestamp())
    except (ValueError, OverflowError):
        return None


def find_zone(name: str) -> datetime.tzinfo:
    """Return the zone of a name such as "Europe/Berlin"."""
    known = {each.lower(): each for each in zoneinfo.available_timezones()}
    if name.lower() not in known:
        hint = suggest(name, known.values()) or ' Give one such as "Europe/Berlin" or "UTC".'
        raise InputError(f"zone: there is no time zone {show(name)}.{hint}")
    return zoneinfo.ZoneInfo(known[name.lower()])


def zone_offsets(wall: Array, zone: datetime.tzinfo) -> Array:
    """Return a zone's offset from UTC at each wall time, or NaN at one that it skips.

    In the hour that repeats, the stamps are in summer time until the clock goes back.
    """
    index = pd.to_datetime(np.floor(wall), unit="s")

    def offsets(*, is_summer: bool) -> Array:
        local = index.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
        return np.asarray((index - local.tz_convert(None)).total_seconds(), float)

    summer, winter = offsets(is_summer=True), offsets(is_summer=False)
    found, has_gone_back = summer.copy(), False
    for k in np.flatnonzero(summer > winter).tolist():
        follows = k > 0 and summer[k - 1] > winter[k - 1] and abs(wall[k] - wall[k - 1]) < DAY
        has_gone_back = follows and (has_gone_back or wall[k] <= wall[k - 1])
        found[k] = winter[k] if has_gone_back else summer[k]
    return found

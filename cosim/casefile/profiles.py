"""A profile's CSV file: reading the user's, and writing the copy that a saved run keeps."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np

from cosim.casefile.names import port
from cosim.casefile.schedule import Profile, event_targets, settable_hint, target_unit
from cosim.casefile.spreadsheet import Column, Sheet, read_sheet
from cosim.casefile.text import read_text
from cosim.casefile.units import read_number, scaled, split_quantity, to_number, unit_size
from pycontrol import InputError, Microgrid
from pycontrol.rules import ANY, Rule, show, suggest

MAX_BYTES = 64 * 2**20
MAX_VALUES = 2 * 10**6  # so that the saved copy, at 25 bytes a value, can be read too


@dataclasses.dataclass(frozen=True)
class ProfileTable:
    """A `[[profile]]` table."""

    file: str


def saved_name(profile: Profile) -> str:
    """Name a profile's copy by a hash of its contents, so that it overwrites no other file."""
    values = np.array([profile.times, *profile.columns.values()], "<f8") + 0.0
    content = ",".join(profile.columns).encode() + values.tobytes()
    return f"profile-{hashlib.sha256(content).hexdigest()[:12]}.csv"


def to_csv(profile: Profile) -> bytes:
    """Write a file that reads back as the same profile."""
    rows = zip(profile.times, *profile.columns.values(), strict=True)
    lines = [",".join(["time", *profile.columns]), *(",".join(map(repr, row)) for row in rows)]
    return "\n".join([*lines, ""]).encode()


def profile_path(folder: Path, file: str) -> Path:
    """Find a profile from its case's folder. A case may have been written on Windows."""
    return folder / (file if os.path.exists(folder / file) else file.replace("\\", "/"))


def read_profile(folder: Path, file: str, grid: Microgrid) -> Profile:
    """Read the values that a CSV file gives for `grid`."""
    path = profile_path(folder, file)
    try:
        if not os.path.exists(path):
            others = [other.name for other in folder.glob("*.[cC][sS][vV]")]
            raise InputError(f"there is no such file in {folder}.{suggest(path.name, others)}")
        sheet = read_sheet(read_text(path, MAX_BYTES, "profile", "CSV"))
        if (size := len(sheet.rows) * (1 + len(sheet.columns))) > MAX_VALUES:
            raise InputError(f"it has {size} values; the limit is {MAX_VALUES}.")
        rules = event_targets(grid)
        columns = {
            name: list(_values(sheet, column, target_unit(grid, name), rules[name]))
            for name, column in _targets(sheet, rules).items()
        }
        return Profile(_times(sheet), columns, file)
    except InputError as error:
        raise InputError(*(f"{show(file)[1:-1]}: {text}" for text in error.problems)) from None


def _targets(sheet: Sheet, rules: dict[str, Rule]) -> dict[str, Column]:
    """Match each column of a sheet to the input or reference that it sets."""
    spelling = {port(name).lower(): name for name in rules}
    found, problems = {}, []
    for column in sheet.columns:
        lead = f"line {sheet.header}: column {show(column.name)}"
        if not (name := spelling.get(port(column.name).lower())):
            problems.append(
                f"{lead} is nothing that can be set.{settable_hint(column.name, rules)}"
            )
        elif name.endswith(".closed"):
            problems.append(f"{lead}: a breaker has no values between its rows. Use an [[event]].")
        elif name in found:
            problems.append(f"{lead} is given twice. Keep one.")
        else:
            found[name] = column
    if problems:
        raise InputError(*problems)
    return found


def _times(sheet: Sheet) -> list[float]:
    times = list(_values(sheet, sheet.time, "s", ANY))
    if len(falls := np.flatnonzero(np.diff(times) < 0)):
        before, after = (row.cells[sheet.time.place] for row in sheet.rows[falls[0] :][:2])
        raise InputError(
            f"line {sheet.rows[falls[0] + 1].line}: the time falls from {show(before)} to "
            f"{show(after)}. Sort the rows by time."
        )
    return times


def _values(sheet: Sheet, column: Column, unit: str, rule: Rule) -> Iterator[float]:
    size = Decimal(1)
    if column.unit and not (column == sheet.time and ":" in column.unit):
        size = unit_size(column.unit, unit, f"line {sheet.header}: column {show(column.name)}")
    for line, cells in sheet.rows:
        cell, place = cells[column.place], f"line {line}: {column.name}"
        if not cell:
            raise InputError(f"{place} is empty. Fill the cell in, or remove the row.")
        if column == sheet.time and re.match(r"\d+[:/-]\d", cell):
            value = _clock_seconds(cell, place)
        elif to_number(text := sheet.plain(cell, place)) is not None:
            value = scaled(text, size)
        else:
            value = read_number(text if split_quantity(text) else cell, unit, place)
        if problem := rule.problem(value):
            raise InputError(f"{place} {problem}")
        yield value


def _clock_seconds(cell: str, place: str) -> float:
    """Convert a duration written as h:mm:ss to seconds."""
    if found := re.fullmatch(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", cell):
        seconds = Decimal(found[3].replace(",", "."))
        return float(3600 * int(found[1]) + 60 * int(found[2]) + seconds)
    is_short = re.fullmatch(r"\d+:\d\d", cell)
    fault = "could be hours and minutes, or minutes and seconds" if is_short else "is no duration"
    raise InputError(
        f"{place}: {show(cell)} {fault}. Write the time from the start of the run, as a number "
        "or as h:mm:ss."
    )

"""Reading a profile from a user's file or DataFrame."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.casefile.profiles.columns import Target, find_targets
from cosim.casefile.profiles.copies import EXCERPT, is_copy, profile_path
from cosim.casefile.profiles.gaps import Gaps
from cosim.casefile.profiles.numerals import Numerals
from cosim.casefile.profiles.sheet import CsvSheet, FrameSheet, Row, Sheet, require_headings
from cosim.casefile.profiles.stamps import match_clock, match_stamp
from cosim.casefile.profiles.table import ProfileTable
from cosim.casefile.profiles.time_axis import TimeAxis, read_times, time_columns
from cosim.casefile.schedule import Profile
from cosim.casefile.text import read_text
from pycontrol import InputError, Microgrid
from pycontrol.components.base import si
from pycontrol.model.network import Array
from pycontrol.model.signals import split_name
from pycontrol.rules import show, suggest

MAX_BYTES = 256 * 2**20
MAX_VALUES = 2 * 10**6  # in the rows that a run keeps

_FEW_VALUES = 10**4  # a table of this size is kept whole
_SAMPLE = 1000  # rows from which the decimal mark is inferred
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_TINY = 1 / 200  # of a part's power: a column with no unit that stays below this is suspect


def read_profile(folder: Path, table: ProfileTable, grid: Microgrid, stop: float) -> Profile:
    """Read the values that a CSV file gives for `grid`, in a run of `stop` seconds."""
    path = profile_path(folder, table.file)
    try:
        if not os.path.exists(path):
            others = [other.name for other in folder.glob("*.[cC][sS][vV]")]
            raise InputError(f"there is no such file in {folder}.{suggest(path.name, others)}")
        text = read_text(path, MAX_BYTES, "profile", "CSV")
        # A saved run's copy opens whole.
        profile = _read(CsvSheet(text), table, grid, math.inf if is_copy(path) else stop)
    except InputError as error:
        raise InputError(*(f"{show(table.file)[1:-1]}: {e}" for e in error.problems)) from None
    if text.startswith(EXCERPT) and not profile.is_excerpt:
        return dataclasses.replace(profile, is_excerpt=True)
    longer = functools.partial(read_profile, folder, table, grid) if profile.is_excerpt else None
    return dataclasses.replace(profile, longer=longer)


def as_profile(given: object, grid: Microgrid, stop: float) -> Profile:
    """Return an entry of `Case.profiles` as a `Profile` that lasts for a run of `stop` seconds."""
    if isinstance(given, pd.DataFrame):
        return frame_profile(given, ProfileTable("the DataFrame"), grid, stop)
    if not isinstance(given, Profile):
        kind = type(given).__name__
        raise InputError(f"profiles: each must be a cosim.Profile or a DataFrame, not a {kind}.")
    return given.lasting(stop)


def frame_profile(
    frame: pd.DataFrame, table: ProfileTable, grid: Microgrid, stop: float
) -> Profile:
    """Read a DataFrame, whose index or one of whose columns is the time, as a file is read."""
    try:
        profile = _read(FrameSheet(frame), table, grid, stop)
    except InputError as error:
        raise InputError(*(f"{table.file}: {text}" for text in error.problems)) from None
    longer = functools.partial(frame_profile, frame, table, grid) if profile.is_excerpt else None
    return dataclasses.replace(profile, longer=longer)


def values_at_start(frame: pd.DataFrame, table: ProfileTable) -> dict[str, float]:
    """Return each numeric column of a DataFrame at the table's `start`."""
    sheet = FrameSheet(frame)
    axis = read_times(sheet, time_columns(sheet, table, ()), table, Numerals(",", "."), 0.0)
    numbers = frame.select_dtypes("number")
    return {str(name): float(np.interp(0, axis.times, numbers[name])) for name in numbers}


def _read(sheet: Sheet, table: ProfileTable, grid: Microgrid, stop: float) -> Profile:
    targets = find_targets(sheet, table, grid)
    used = {target.column.place for target in targets}
    clock = time_columns(sheet, table, used)
    places = sorted(used | {column.place for column in clock})
    cells = (row.cells[k] for row in sheet.rows(0, _SAMPLE) for k in places)
    numbers = (cell for cell in cells if not (match_stamp(cell) or match_clock(cell)))
    numerals = Numerals.of(numbers, sheet.delimiter)
    axis = read_times(sheet, clock, table, numerals, stop)

    needed, kept = _windows(axis, stop, len(targets))
    rows = list(sheet.rows(kept.start, kept.stop))
    require_headings(sheet, rows)
    if not numerals.mark:
        numerals = Numerals.of((row.cells[k] for row in rows for k in used), sheet.delimiter)
    gaps, is_held = Gaps(sheet, axis, needed, table.max_gap), table.between == "held"
    gaps.check_rows()
    columns = {}
    for target in targets:
        values = np.array(list(_values(sheet, rows, target, numerals)))
        columns[target.name] = gaps.filled(values, kept.start, target.name, is_held=is_held)
    notes = [*axis.notes, *gaps.notes(), *_footer_notes(sheet, axis, targets)]
    notes += _scale_notes([target for target in targets if target.is_bare], columns, grid)
    times = axis.times[kept.start : kept.stop]
    if is_held:
        times = np.repeat(times, 2)[1:]
        columns = {name: np.repeat(values, 2)[:-1] for name, values in columns.items()}
    return Profile(
        times.tolist(),
        {name: values.tolist() for name, values in columns.items()},
        table.file,
        notes=tuple(notes),
        is_excerpt=kept.stop < len(axis.times),
    )


def _windows(axis: TimeAxis, stop: float, width: int) -> tuple[range, range]:
    """Return the rows that a run needs, and those that are kept.

    A few more are kept on each side, from which a gap at an end can be bridged.
    """
    times, count = np.maximum.accumulate(axis.times), len(axis.times)
    first = max(int(np.searchsorted(times, 0.0, "left")) - (0.0 not in times), 0)
    needed = range(first, min(int(np.searchsorted(times, stop, "left")) + 1, count))
    margin = count if count * (width + 1) <= _FEW_VALUES else 4
    falls = (np.flatnonzero(np.diff(axis.times) < 0) + 1).tolist()
    start = max([first - margin, 0, *(k for k in falls if k <= first)])
    after = min([needed.stop + margin, count, *(k for k in falls if k >= needed.stop)])
    if (size := (after - start) * (width + 1)) > MAX_VALUES:
        raise InputError(f"the run needs {size} of its values; the limit is {MAX_VALUES}.")
    return needed, range(start, after)


def _values(
    sheet: Sheet, rows: Sequence[Row], target: Target, numerals: Numerals
) -> Iterator[float]:
    for line, cells in rows:
        cell, place = cells[target.column.place], f"{sheet.place(line)}: {target.column.name}"
        if cell.lower() in _MISSING:
            yield math.nan
            continue
        value = numerals.read(cell, target.size, target.unit, place)
        if problem := target.rule.problem(value):
            as_target = "" if target.name == target.column.name else f", as {target.name},"
            raise InputError(f"{place}{as_target} {problem}")
        yield value


def _footer_notes(sheet: Sheet, axis: TimeAxis, targets: Sequence[Target]) -> Iterator[str]:
    """Warn of a row in the footer that has a value, such as a total."""
    for line, cells in itertools.islice(sheet.rows(len(axis.times)), 1):
        if any(cells[target.column.place][:1].isdigit() for target in targets):
            yield f"{sheet.place(line)} has values but no time, and is skipped as a footer."


def _scale_notes(bare: Sequence[Target], columns: dict[str, Array], grid: Microgrid) -> list[str]:
    """Warn of a power with no unit that is far below its part's: it may be a factor, or in kW."""
    found = []
    for target in (target for target in bare if target.unit in {"W", "var"}):
        owner, key = split_name(target.name)
        values = grid.parts[owner].parameters()
        size = abs(values.get(key, 0.0)) or values.get("rating", 0.0)
        peak = float(abs(columns[target.name]).max())
        if 0 < peak <= _TINY * size:
            scale = si(size, target.unit) if peak <= 2 else f"1 k{target.unit}"
            found.append(
                f"{target.name} has no unit, so it is read in {target.unit}, and stays within "
                f"{si(peak, target.unit)} where the case has {si(size, target.unit)}. If it holds "
                f"{'factors' if peak <= 2 else f'k{target.unit}'}, add columns = "
                f'{{ "{target.name}" = {{ column = {show(target.column.heading)}, '
                f'scale = "{scale}" }} }}.'
            )
    return found[:3]

"""Finding a table's time column, and counting its times from the start of the run."""

import dataclasses
import re
from collections.abc import Collection, Sequence
from decimal import Decimal

import numpy as np

from cosim.casefile.profiles import stamps
from cosim.casefile.profiles.numerals import Numerals
from cosim.casefile.profiles.sheet import TIME_NAMES, Column, Row, Sheet, is_formula_error
from cosim.casefile.profiles.stamps import DAY, HOUR, match_clock, match_stamp
from cosim.casefile.profiles.table import ProfileTable
from cosim.casefile.units import quantity_of, read_number, to_number, unit_size
from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.rules import ANY, show, suggest

_SAMPLE = 20  # rows from which the time column is recognised
_TIME_WORDS = re.compile("time|stamp|epoch|unix|elapsed|second|^secs?$|^ts$|^t_|zeit|temps|tiempo")
_EPOCH = 1e8  # s; a first time from here on counts from 1970, and so from the year 1973 on
_DAY_NUMBERS = (36526, 51136)  # how a spreadsheet counts the years 2000 to 2040
_NIGHT = 4 * HOUR  # clocks change before this time of day


@dataclasses.dataclass
class TimeAxis:
    """The times of a table's rows, without those of its footer.

    Attributes
    ----------
    rows
        Each row's line, and its time as it is written.
    times
        In s from the start of the run.
    is_logged
        Whether they are dates, so that a regular spacing is to be expected.
    clock_changes
        The rows that come after what looks like a change to or from summer time, in no zone.
    notes
        Warnings about how they were read.
    """

    rows: Sequence[Row]
    times: Array
    is_logged: bool = False
    clock_changes: Collection[int] = ()
    notes: list[str] = dataclasses.field(default_factory=list)

    def written(self, k: int) -> str:
        """Quote the time of a row."""
        return show(self.rows[k].cells[0])


def time_columns(sheet: Sheet, table: ProfileTable, used: Collection[int]) -> list[Column]:
    """Return the column of the times, or that of the dates and that of the clock times.

    `used` has the places of the columns that give values.
    """
    sample = list(sheet.rows(0, _SAMPLE))
    free = [c for c in sheet.columns if c.place not in used]
    first = {c: next((r.cells[c.place] for r in sample if r.cells[c.place]), "") for c in free}
    dates = {c: found for c in free if (found := match_stamp(first[c]))}
    clocks = [c for c in free if match_clock(first[c])]
    named = [c for c in free if c.name.lower() in TIME_NAMES]
    if table.time is not None:
        named = [find_column(sheet, table.time, "time")]
    elif len(named) > 1:  # the T beside a time is a temperature
        named = [c for c in named if c.name != "T"]
    if len(named) > 1:
        raise InputError(f"{sheet.place(sheet.header)}: there are two time columns. Keep one.")
    if named and named[0].name == "T" and table.time is None and (dates or clocks):
        named = []
    if not (candidates := named or [*dates, *clocks] or _numeric_times(free, sample)):
        raise InputError(
            f'{sheet.place(sheet.header)}: no column holds dates or times. Give time = "...".'
        )
    chosen, days = candidates[0], [c for c, found in dates.items() if not found["h"]]
    if chosen in clocks and days:
        return [days[0], chosen]
    return [chosen, clocks[0]] if chosen in days and clocks else [chosen]


def _numeric_times(columns: Sequence[Column], sample: Sequence[Row]) -> list[Column]:
    """Return the columns that are named as times, or count from 1970, or are an index of times."""
    found = [
        c for c in columns if _TIME_WORDS.search(c.name.lower()) or quantity_of(c.unit) == "time"
    ]
    for column in columns:
        values = [to_number(row.cells[column.place]) for row in sample]
        numbers = [value for value in values if value is not None]
        is_counter = all(isinstance(n, int) for n in numbers) and set(np.diff(numbers)) <= {1}
        is_index = not column.heading and not is_counter
        if numbers and (np.diff(numbers) > 0).all() and (numbers[0] >= _EPOCH or is_index):
            found.append(column)
    return found


def find_column(sheet: Sheet, heading: str, key: str) -> Column:
    """Return the column with a heading, which may be given without its unit, or in another case."""
    wanted = heading.strip()
    for spell in (str, str.lower):
        for field in ("heading", "name"):
            found = [c for c in sheet.columns if spell(getattr(c, field)) == spell(wanted)]
            if len(found) > 1:
                raise InputError(f"{sheet.place(sheet.header)}: two columns are {show(wanted)}.")
            if found:
                return found[0]
    hint = suggest(wanted, (column.heading for column in sheet.columns if column.heading))
    raise InputError(
        f"{sheet.place(sheet.header)}: {key}: there is no column {show(wanted)}.{hint}"
    )


def read_times(
    sheet: Sheet, columns: Sequence[Column], table: ProfileTable, numerals: Numerals, stop: float
) -> TimeAxis:
    """Read the time of each row. `stop` is the length of the run, in s."""
    rows = [Row(line, [" ".join(cells).strip()]) for line, cells in sheet.cells(columns)]
    while len(rows) > 1 and _is_footer(rows[-1].cells[0]):
        rows.pop()
    first = rows[0].cells[0]
    if match_stamp(first):
        axis = _dated(sheet, rows, table)
    elif match_clock(first):
        axis = _by_clock(sheet, rows, columns[0], table, stop)
    else:
        axis = _numeric(sheet, rows, columns[0], table, numerals)
    axis.times = axis.times.round(6) if axis.is_logged else axis.times
    for k in (np.flatnonzero(np.diff(axis.times) < 0) + 1).tolist():
        if k not in axis.clock_changes:
            raise InputError(f"{falling_time(sheet, axis, k)} Sort the rows by time.")
    return axis


def falling_time(sheet: Sheet, axis: TimeAxis, k: int) -> str:
    """Say that the time goes back at a row."""
    place = sheet.place(axis.rows[k].line)
    return f"{place}: the time falls from {axis.written(k - 1)} to {axis.written(k)}."


def _is_footer(cell: str) -> bool:
    return not (re.match(r"[-+.,]?\d", cell) or match_stamp(cell) or is_formula_error(cell))


def _dated(sheet: Sheet, rows: Sequence[Row], table: ProfileTable) -> TimeAxis:
    """Read dates. Where day and month could be swapped, the file or the table must settle it."""
    found = match_stamp(rows[0].cells[0])
    if table.day_first is not None or not (found and stamps.is_ambiguous(found)):
        return _dated_in_order(sheet, rows, table, day_first=table.day_first is not False)
    readings, errors = [], []
    for day_first in (True, False):
        try:
            readings.append(_dated_in_order(sheet, rows, table, day_first=day_first))
        except InputError as error:
            errors.append(error)
    if not readings:  # the order that got further is the file's
        raise max(errors, key=lambda e: [int(n) for n in re.findall(r"^\w+ (\d+)", str(e))])
    if len(readings) == 1:
        return readings[0]
    doubt = (
        f"{sheet.place(rows[0].line)}: {readings[0].written(0)} is ambiguous: it could have the "
        "day or the month first. Add day_first = true, or false."
    )
    if not np.array_equal(readings[0].times, readings[1].times):
        raise InputError(doubt)
    readings[0].notes.append(f"{doubt} Here it changes nothing.")
    return readings[0]


def _dated_in_order(
    sheet: Sheet, rows: Sequence[Row], table: ProfileTable, *, day_first: bool
) -> TimeAxis:
    cells = [row.cells[0] for row in rows]
    wall, offsets = stamps.read_stamps(cells, day_first, lambda k: sheet.place(rows[k].line))
    if table.zone and np.isnan(offsets[0]):
        offsets = stamps.zone_offsets(wall, stamps.find_zone(table.zone))
        for k in np.flatnonzero(np.isnan(offsets))[:1]:
            raise InputError(
                f"{sheet.place(rows[k].line)}: {show(cells[k])} does not exist in {table.zone}, "
                "whose clocks skip that hour. If the stamps ignore summer time, remove zone."
            )
    changes = _clock_changes(wall) if np.isnan(offsets[0]) else []
    seconds = wall - np.nan_to_num(offsets)
    zero = _start_stamp(table, stamps.Stamps(wall, offsets), day_first=day_first)
    axis = TimeAxis(rows, seconds - (seconds[0] if zero is None else zero), True, changes)
    return _with_start_inside(axis, table)


def _clock_changes(wall: Array) -> list[int]:
    """Find the rows before which the clock has jumped by an hour in the night."""
    steps = np.diff(wall)
    usual = np.median(steps) if len(steps) else 0.0
    is_night = wall[1:] % DAY <= _NIGHT
    return (np.flatnonzero(is_night & (abs(abs(steps - usual) - HOUR) < 1)) + 1).tolist()


def _start_stamp(table: ProfileTable, known: stamps.Stamps, *, day_first: bool) -> float | None:
    """Return `start` in s since 1970. With no zone of its own, it is in that of the stamps."""
    if table.start is None:
        return None
    text = str(table.start).strip()
    if clock := match_clock(text):  # on the first day
        wall, offset = known.wall[0] // DAY * DAY + stamps.clock_seconds(clock), np.nan
    else:
        (wall,), (offset,) = stamps.read_stamps([text], day_first, lambda _: "start")
    if np.isnan(known.offsets[0]) and not np.isnan(offset):
        raise InputError("start has a zone, and the stamps have none. Give zone, or remove it.")
    if np.isnan(offset) and table.zone:
        (offset,) = stamps.zone_offsets(np.array([wall]), stamps.find_zone(table.zone))
    if np.isnan(offset):
        offset = known.offsets[abs(known.wall - wall).argmin()]
    return float(wall - np.nan_to_num(offset))


def _with_start_inside(axis: TimeAxis, table: ProfileTable) -> TimeAxis:
    if table.start is not None and not axis.times[0] <= 0 <= axis.times.max():
        raise InputError(
            f"start ({show(table.start)}) is outside the rows, which run from {axis.written(0)} "
            f"to {axis.written(-1)}."
        )
    return axis


def _by_clock(
    sheet: Sheet, rows: Sequence[Row], column: Column, table: ProfileTable, stop: float
) -> TimeAxis:
    """Read clock times, which may pass midnight, or durations such as 0:01:30."""
    first, name = rows[0].cells[0], column.name or "time"
    is_short = bool(re.fullmatch(r"\d+:\d\d", first))
    in_minutes = is_short and bool(re.fullmatch(r"m\w*:s\w*", column.unit, re.I))
    if re.fullmatch(r"\d:\d\d", first) and ":" not in column.unit:
        raise InputError(
            f"{sheet.place(rows[0].line)}: {name}: {show(first)} could be hours and minutes, or "
            f'minutes and seconds. Head the column "{name} (h:mm)" or "{name} (m:ss)".'
        )

    def seconds(cell: str, place: str) -> float:
        if not (found := match_clock(cell)):
            raise InputError(f"{place}: {show(cell)} is no clock time, such as 12:15:00.")
        return stamps.clock_seconds(found) / (60 if in_minutes else 1)

    times = np.array([seconds(cells[0], sheet.place(line)) for line, cells in rows])
    times[1:] += DAY * np.cumsum((np.diff(times) < -DAY / 2) & (times[:-1] <= DAY))
    axis = TimeAxis(rows, times)
    if table.start is not None:
        zero = seconds(str(table.start).strip(), "start")
        axis.times = (times - zero - (DAY if zero < times[0] else 0)).round(6)
    elif times[0] > stop or (is_short and not in_minutes):
        axis.times = (times - times[0]).round(6)
    elif times[0] >= HOUR:
        axis.notes.append(
            f"{show(first)} is taken as that long after the start of the run. If it is a time of "
            f"day, add start = {show(first)}."
        )
    return _with_start_inside(axis, table)


def _numeric(
    sheet: Sheet, rows: Sequence[Row], column: Column, table: ProfileTable, numerals: Numerals
) -> TimeAxis:
    """Read times in a unit, counted from the start of the run or from 1970."""
    size, name = Decimal(1), column.name or "time"
    is_remark = _TIME_WORDS.search(column.unit.lower()) or re.search(":|utc", column.unit, re.I)
    if column.unit and (quantity_of(column.unit) or not is_remark):
        size = unit_size(column.unit, "s", f"{sheet.place(sheet.header)}: column {show(name)}")
    else:  # since 1970, the number of digits tells ms, µs and ns
        while 1e3 * _EPOCH <= (to_number(rows[0].cells[0]) or 0) * float(size) < 1e20:
            size /= 1000
    times = np.empty(len(rows))
    for k, (line, (cell,)) in enumerate(rows):
        place = f"{sheet.place(line)}: {name}"
        if not cell:
            raise InputError(f"{place} is empty. Fill the cell in, or remove the row.")
        times[k] = numerals.read(cell, size, "s", place)
        if problem := ANY.problem(float(times[k])):
            raise InputError(f"{place} {problem}")
    is_daily = len(times) > 1 and np.median(np.diff(times)) <= 1 and (times % 1).any()
    if is_daily and not column.unit and _DAY_NUMBERS[0] < times[0] < _DAY_NUMBERS[1]:
        raise InputError(
            f"{sheet.place(rows[0].line)}: {show(rows[0].cells[0])} looks like a spreadsheet's day "
            f'number. Format the column as dates, or if it is in seconds, head it "{name} (s)".'
        )
    is_epoch = bool(times[0] >= _EPOCH)
    zero = times[0] if is_epoch else 0.0
    if is_epoch and match_stamp(str(table.start).strip()):
        zero = _start_stamp(table, stamps.Stamps(times, 0 * times), day_first=True) or 0.0
    elif table.start is not None:
        zero = read_number(str(table.start), "s", "start")
    return _with_start_inside(TimeAxis(rows, times - zero, is_epoch), table)

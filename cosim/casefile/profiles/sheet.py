"""Tables over time: a CSV file as spreadsheets, meters and pandas write it, or a DataFrame."""

import abc
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pycontrol import InputError
from pycontrol.rules import show

TIME_NAMES = {"time", "t"}

_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 100
_HEADING = re.compile(r"([\w.]+)(?:\s*[(\[](.*)[)\]]|\s+in\s+(.+)|\s*[/,]\s*(.+)|\s+(.+))?", re.S)
_LAST_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", re.S)
_NUMERIC = re.compile(r"[-+.,]?\d(?!/[a-zA-Z])")
_FORMULA_ERROR = re.compile(r"#[A-Z/0]+[!?A]$|#+$")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    """A column's index, its whole heading, and the name and the unit in that heading."""

    place: int
    heading: str
    name: str
    unit: str


class Sheet(abc.ABC):
    """The columns of a table, and its rows on demand. `header` is the line of the headings."""

    header: int
    columns: Sequence[Column]
    delimiter = ","
    line_word = "line"

    @abc.abstractmethod
    def rows(self, first: int = 0, after: int | None = None) -> Iterator[Row]:
        """Yield the rows of a range, counted from 0, each with a cell for every column."""

    @abc.abstractmethod
    def cells(self, columns: Sequence[Column]) -> list[Row]:
        """Return every row, with only the cells of these columns."""

    def place(self, line: int) -> str:
        """Name a line for a message."""
        return f"{self.line_word} {line}"


class FrameSheet(Sheet):
    """A DataFrame. Its index is its first column."""

    line_word = "row"

    def __init__(self, frame: pd.DataFrame) -> None:
        headings = ["" if frame.index.name is None else frame.index.name, *frame.columns]
        self.header, self.columns = 0, [_column(k, str(each)) for k, each in enumerate(headings)]
        self._frame = frame
        if frame.empty:
            raise InputError("it has no rows, or no columns.")

    def rows(self, first: int = 0, after: int | None = None) -> Iterator[Row]:
        for line, values in enumerate(self._frame.iloc[first:after].itertuples(), first + 1):
            yield Row(line, list(map(_text, values)))

    def cells(self, columns: Sequence[Column]) -> list[Row]:
        frame = self._frame
        chosen = [frame.iloc[:, c.place - 1] if c.place else frame.index for c in columns]
        return [Row(k, list(map(_text, row))) for k, row in enumerate(zip(*chosen, strict=True), 1)]


def _text(value: Any) -> str:
    return "" if pd.isna(value) else str(value)


class CsvSheet(Sheet):
    """The text of a CSV file. Only the rows that are asked for are kept as cells."""

    def __init__(self, text: str) -> None:
        self._lines = [f"{line}\n" for line in text.split("\n")]
        self.delimiter, header = _find_header(self._lines[:_MAX_TITLE_ROWS])
        self.header, self._headings = header.line, header.cells
        self._starts = [header.line]  # the number of lines before each row, as far as is known
        units: list[str] = []
        first = next(_split(self._lines, self.delimiter, header.line), None)
        if first and not _is_data(first):
            units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in first.cells]
            self._starts = [first.line]
        pairs = itertools.zip_longest(header.cells, units[: len(header.cells)], fillvalue="")
        self.columns = [self._with_unit(_column(k, cell), u) for k, (cell, u) in enumerate(pairs)]
        if not next(_split(self._lines, self.delimiter, self._starts[0]), None):
            raise InputError(f"there are no rows below the header in line {header.line}.")

    def _with_unit(self, column: Column, below: str) -> Column:
        below = below.strip("-")
        if column.unit and below and column.unit != below:
            raise InputError(
                f"line {self.header}: {show(column.heading)} has {show(below)} below. Keep one."
            )
        return column._replace(unit=column.unit or below)

    def rows(self, first: int = 0, after: int | None = None) -> Iterator[Row]:
        known = min(first, len(self._starts) - 1)
        found = _split(self._lines, self.delimiter, self._starts[known])
        for line, cells in itertools.islice(found, first - known, after and after - known):
            yield Row(line, list(map(_clean, cells)) + [""] * (len(self.columns) - len(cells)))

    def cells(self, columns: Sequence[Column]) -> list[Row]:
        found = [
            Row(line, [_clean(cells[c.place]) if c.place < len(cells) else "" for c in columns])
            for line, cells in _split(self._lines, self.delimiter, self._starts[0])
        ]
        self._starts[1:] = [row.line for row in found]
        return found


def require_headings(sheet: Sheet, rows: Sequence[Row]) -> None:
    """Refuse a cell that has no heading, unless it is in the first column, as pandas' index is."""
    named = {0, *(column.place for column in sheet.columns if column.heading)}
    for line, cells in rows:
        if cell := next((c for k, c in enumerate(cells) if c and k not in named), None):
            commas = " With decimal commas, part the columns by semicolons."
            raise InputError(
                f"{sheet.place(line)}: {show(cell)} is in a column with no heading in "
                f"{sheet.place(sheet.header)}. Name that column, or remove it."
                + (commas if sheet.delimiter == "," else "")
            )


def is_formula_error(cell: str) -> bool:
    """Tell whether a spreadsheet wrote an error, such as #REF!, in place of a value."""
    return bool(_FORMULA_ERROR.match(cell))


def _clean(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def _split(lines: Sequence[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
    """Yield each row after some lines that is neither blank nor a comment."""
    rest = itertools.islice(lines, skipped, None)
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if not any(map(str.strip, cells)):
                continue
            first = cells[0].strip()
            if not first.startswith("#") or (is_formula_error(first) and any(cells[1:])):
                yield Row(skipped + reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num}: this is not CSV: {error}.") from None


def _column(place: int, heading: str) -> Column:
    """Split a heading such as "town.p (kW)" into its name and its unit."""
    heading = heading.replace("\uff08", "(").replace("\uff09", ")")  # full-width brackets
    name, unit = heading, ""
    if found := _LAST_BRACKETS.fullmatch(heading) or _HEADING.fullmatch(heading):
        name, unit = found[1], next(filter(None, found.groups()[1:]), "")
    return Column(place, heading, name, unit.strip().strip("-"))


def _is_data(row: Row) -> bool:
    return any(_NUMERIC.match(_clean(cell)) for cell in row.cells)


def _find_header(lines: Sequence[str]) -> tuple[str, Row]:
    """Return the delimiter and the row of headings.

    That is a row with a column "time", or else the row of words above the first rows of numbers. A
    title may look like either, so a row with a name like town.p is preferred.
    """
    found = []
    for delimiter in _DELIMITERS:
        rows = [Row(line, list(map(_clean, cells))) for line, cells in _split(lines, delimiter)]
        for k, row in enumerate(rows):
            names = [_column(0, cell).name.lower() for cell in row.cells if cell]
            has_time = len(names) > 1 and not TIME_NAMES.isdisjoint(names)
            if has_time or _is_above_numbers(row, rows[k + 1 : k + 4]):
                dotted = sum(bool(re.fullmatch(r"[a-z]\w*[._]\w+", name)) for name in names)
                rank = (not dotted, not has_time, -len(names), row.line, -dotted)
                found.append((rank, delimiter, row))
    if not found:
        raise InputError(
            'no row has a column "time" beside another, or headings above numbers. A profile '
            "needs a header such as: time (s),town.p (kW)"
        )
    _, delimiter, header = min(found)
    return delimiter, header


def _is_above_numbers(row: Row, below: Sequence[Row]) -> bool:
    """Tell whether a row has words, and numbers follow in as many columns, maybe after units."""
    if len(row.cells) < 2 or not any(row.cells[1:]) or _NUMERIC.match(row.cells[0]):
        return False
    data = below[1:] if below and not _is_data(below[0]) else below[:2]
    return (
        bool(data)
        and all(
            len(row.cells) - 1 <= len(each.cells) <= len(row.cells) + 1
            and len(each.cells) > 1
            and sum(bool(re.search(r"\d", cell)) for cell in each.cells) >= (2 if k == 0 else 1)
            for k, each in enumerate(data)
        )
        and not all(map(_NUMERIC.match, filter(None, row.cells[1:])))
    )

"""Tables of numbers over time, in CSV as spreadsheets save it."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pycontrol import InputError
from pycontrol.rules import show

_DELIMITERS = ",;\t|"
_TIME = {"time", "t"}
_MAX_TITLE_ROWS = 100

_HEADING = re.compile(r"([\w.]+)(?:\s*[(\[](.*)[)\]]|\s+in\s+(.+)|\s*[/,]\s*(.+)|\s+(.+))?", re.S)
_DIGITS = re.compile(r"([-+]?)([0-9.,]*[0-9](?:[\s'\u2019][0-9][0-9.,]*)*\.?)(.*)", re.S)
# One separator before three digits: 1.234 is also how some countries write 1234.
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_MARK_NAMES = {".": "point", ",": "comma"}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    place: int
    name: str
    unit: str


@dataclasses.dataclass(frozen=True)
class Sheet:
    """The rows below a header. `mark` is the decimal mark, or None if the data leave it open."""

    header: int
    time: Column
    columns: Sequence[Column]
    rows: Sequence[Row]
    delimiter: str
    mark: str | None

    def plain(self, cell: str, place: str) -> str:
        """Rewrite a cell's number with a decimal point and no grouping, keeping its unit."""
        if not (found := _DIGITS.fullmatch(cell)):
            return cell
        sign, digits, rest = found.groups()
        # Where a point is the decimal mark, a semicolon does not rule out a decimal comma.
        is_mark_uncertain = self.mark is None or (
            self.delimiter == ";" and self.mark == "." and "," in digits
        )
        if is_mark_uncertain and _AMBIGUOUS.fullmatch(digits):
            raise InputError(
                f"{place}: {show(cell)} could be {digits.replace(',', '.')} or "
                f"{re.sub('[.,]', '', digits)}. Write {digits}0 for the first, and no thousands "
                "separator for the second."
            )
        mark = self.mark or "."
        whole, _, fraction = digits.partition(mark)
        if not re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}([^0-9][0-9]{3})+", whole) or (
            fraction and not fraction.isdigit()
        ):
            raise InputError(
                f"{place}: {show(cell)} is no number in a file with a decimal {_MARK_NAMES[mark]}. "
                "Use one decimal mark throughout, and no dates or thousands separators."
            )
        return f"{sign}{re.sub('[^0-9]', '', whole)}.{fraction or 0}{rest}"


def read_sheet(text: str) -> Sheet:
    """Find the header, which is the first row with a time column, and split the rows below."""
    delimiter, header = _find_header(text)
    rows = [row for row in _rows(text, delimiter) if row.line > header.line]
    units: list[str] = []
    if rows and not any(re.match(r"[-+.,]?\d(?!/)", cell) for cell in rows[0].cells):
        units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in rows.pop(0).cells]
    columns = []
    for k, cell in enumerate(header.cells):
        name, unit = _heading(cell)
        unit, below = unit.strip("-"), units[k].strip("-") if k < len(units) else ""
        if unit and below and unit != below:
            raise InputError(f"line {header.line}: {show(cell)} has {show(below)} below. Keep one.")
        if cell:
            columns.append(Column(k, name, unit or below))
    if not rows:
        raise InputError(f"there are no rows below the header in line {header.line}.")
    _check_widths(header, rows, delimiter)
    time, *more = (column for column in columns if column.name.lower() in _TIME)
    if more:
        raise InputError(f"line {header.line}: there are two time columns. Keep one.")
    others = [column for column in columns if column != time and not _is_remark(column, rows)]
    return Sheet(header.line, time, others, rows, delimiter, _decimal_mark(rows, delimiter))


def _is_remark(column: Column, rows: Sequence[Row]) -> bool:
    """Tell whether a column holds only remarks: it has no name like town.p, and no number."""
    cells = (row.cells[column.place] for row in rows)
    return not re.search(r"\w[._]\w", column.name) and not any(map(_DIGITS.fullmatch, cells))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield each row that is neither blank nor a comment."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().replace("\u2212", "-") for cell in row]
            if any(cells) and not cells[0].startswith("#"):
                yield Row(reader.line_num, cells)
            elif any(cells) and re.match(r"#[A-Z/0]+[!?A]$|#+$", cells[0]) and any(cells[1:]):
                yield Row(reader.line_num, cells)  # a formula's error, such as #REF!
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: this is not CSV: {error}.") from None


def _heading(cell: str) -> tuple[str, str]:
    """Split a heading such as "town.p (kW)" into its name and its unit."""
    if not (found := _HEADING.fullmatch(cell)):
        return cell, ""
    return found[1], next(filter(None, found.groups()[1:]), "").strip()


def _find_header(text: str) -> tuple[str, Row]:
    """Return the delimiter and the header row.

    A title may contain the word "time" too, so a row with a name like town.p is preferred.
    """
    found = []
    top = "\n".join(text.split("\n", _MAX_TITLE_ROWS)[:_MAX_TITLE_ROWS])
    for delimiter in _DELIMITERS:
        for row in _rows(top, delimiter):
            names = [_heading(cell)[0].lower() for cell in row.cells if cell]
            if len(names) > 1 and _TIME.intersection(names):
                dotted = sum(bool(re.fullmatch(r"[a-z]\w*[._]\w+", name)) for name in names)
                rank = (not dotted, row.line, -dotted)
                found.append((rank, delimiter, row))
    if not found:
        raise InputError(
            'no row has a column "time" beside another. A profile needs a header such as: '
            "time (s),town.p (kW)"
        )
    _, delimiter, header = min(found)
    return delimiter, header


def _check_widths(header: Row, rows: Sequence[Row], delimiter: str) -> None:
    """Reject a cell that has no heading, and pad short rows with empty cells."""
    width = len(header.cells)
    for line, cells in rows:
        stray = (c for k, c in enumerate(cells) if c and (k >= width or not header.cells[k]))
        if cell := next(stray, None):
            commas = ""
            if delimiter == ",":
                commas = " With decimal commas, part the columns by semicolons."
            raise InputError(
                f"line {line}: {show(cell)} is in a column with no heading in line {header.line}. "
                f"Name that column, or remove it.{commas}"
            )
        cells += [""] * (width - len(cells))


def _decimal_mark(rows: Sequence[Row], delimiter: str) -> str | None:
    """Infer the decimal mark from the first number that is not ambiguous."""
    numbers = [found[2] for row in rows for found in map(_DIGITS.fullmatch, row.cells) if found]
    for digits in numbers:
        if (marks := re.findall("[.,]", digits)) and not _AMBIGUOUS.fullmatch(digits):
            is_grouping = marks.count(marks[-1]) > 1
            return {".": ",", ",": "."}[marks[-1]] if is_grouping else str(marks[-1])
    return "." if delimiter == "," and not any("," in digits for digits in numbers) else None

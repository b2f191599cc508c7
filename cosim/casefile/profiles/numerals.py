"""Numbers as people write them: with a decimal point or comma, and thousands separators."""

import dataclasses
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Self

from cosim.casefile.units import read_number, scaled, split_quantity, to_number
from pycontrol import InputError
from pycontrol.rules import show

_DIGITS = re.compile(r"([-+]?)([0-9.,]*[0-9](?:[\s'\u2019][0-9][0-9.,]*)*\.?)(.*)", re.S)
# One separator before three digits: 1.234 is also how some countries write 1234.
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclasses.dataclass(frozen=True)
class Numerals:
    """How one file writes numbers. `mark` is its decimal mark, or None if that is left open."""

    delimiter: str
    mark: str | None

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> Self:
        """Infer the decimal mark from the first number that is not ambiguous."""
        has_commas = False
        for digits in (found[2] for found in map(_DIGITS.fullmatch, cells) if found):
            if (marks := re.findall("[.,]", digits)) and not _AMBIGUOUS.fullmatch(digits):
                is_grouping = marks.count(marks[-1]) > 1
                return cls(delimiter, {".": ",", ",": "."}[marks[-1]] if is_grouping else marks[-1])
            has_commas |= "," in digits
        return cls(delimiter, "." if delimiter == "," and not has_commas else None)

    def read(self, cell: str, size: Decimal, unit: str, place: str) -> float:
        """Return a cell's value in `unit`. A bare number is multiplied by `size`."""
        if to_number(text := self._plain(cell, place)) is not None:
            return scaled(text, size)
        return read_number(text if split_quantity(text) else cell, unit, place)

    def _plain(self, cell: str, place: str) -> str:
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
                "Use one decimal mark throughout."
            )
        return f"{sign}{re.sub('[^0-9]', '', whole)}.{fraction or 0}{rest}"

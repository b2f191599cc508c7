"""Which column of a table gives which input, and in what unit."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from cosim.casefile.names import port
from cosim.casefile.profiles.sheet import Column, Sheet
from cosim.casefile.profiles.table import ProfileTable, Source
from cosim.casefile.profiles.time_axis import find_column
from cosim.casefile.schedule import event_targets, settable_hint, target_unit
from cosim.casefile.units import quantity_of, read_number, split_quantity, unit_size
from cosim.support.text import listing
from pycontrol import InputError, Microgrid
from pycontrol.model.signals import split_name
from pycontrol.rules import ANY, Rule, show


class Target(NamedTuple):
    """An input that a column gives. Its cells are multiplied by `size`, to give SI units."""

    name: str
    column: Column
    size: Decimal
    unit: str
    rule: Rule
    is_bare: bool  # whether neither a unit nor a scale was given


def find_targets(sheet: Sheet, table: ProfileTable, grid: Microgrid) -> list[Target]:
    """Match the columns of a sheet to the inputs and references that they set."""
    rules, header = event_targets(grid), sheet.place(sheet.header)
    spelling = {port(name).lower(): name for name in rules}
    found: dict[str, Target] = {}
    problems: list[str] = []
    for written, source, column in _candidates(sheet, table, grid, spelling):
        lead = f"columns: {show(written)}" if table.columns else f"{header}: column {show(written)}"
        try:
            if not (name := spelling.get(port(written).strip().lower())):
                raise InputError(
                    f"{lead} is nothing that can be set.{settable_hint(written, rules)}"
                )
            if name.endswith(".closed"):
                raise InputError(
                    f"{lead}: a breaker has no values between its rows. Use an [[event]]."
                )
            if name in found:
                raise InputError(f"{lead} is given twice. Keep one.")
            own, unit = column or find_column(sheet, source.column, name), target_unit(grid, name)
            size = _size(own, source, unit, f"{header}: column {show(own.name)}")
            is_bare = not own.unit and source.scale is None
            found[name] = Target(name, own, size, unit, rules[name], is_bare)
        except InputError as error:
            problems += error.problems
    if not (found or problems):
        headings = listing([show(c.heading) for c in sheet.columns if c.heading], 8)
        example = next((name for name in rules if name.endswith(".p")), "town.p")
        problems.append(
            f"{header}: none of the columns {headings} is named as an input. Say which gives "
            f'what, as in columns = {{ "{example}" = {show(sheet.columns[-1].heading)} }}.'
        )
    if problems:
        raise InputError(*problems)
    return list(found.values())


def _candidates(
    sheet: Sheet, table: ProfileTable, grid: Microgrid, spelling: Mapping[str, str]
) -> Iterator[tuple[str, Source, Column | None]]:
    """Yield what `columns` lists, or else each heading that is an input's name, or nearly so."""
    if sources := table.sources():
        yield from ((name, source, None) for name, source in sources.items())
        return
    parts = {name.lower() for name in grid.parts}
    keys = {split_name(name)[1].lower() for name in spelling.values()}
    for column in sheet.columns:
        name = column.name.lower()
        owner, _, key = name.partition(".")
        is_slip = owner in parts or (key in keys and re.fullmatch(r"[a-z]\w*", owner))
        if (port(name) in spelling or is_slip) and column.heading != table.time:
            yield column.name, Source(column.name), column


def _size(column: Column, source: Source, unit: str, place: str) -> Decimal:
    """Return the factor from a column's bare numbers to `unit`."""
    text = "1" if source.scale is None else str(source.scale)
    written = split_quantity(text)
    has_unit = bool(written) and (unit == "1" or quantity_of(written[1]) != "a ratio")  # type: ignore[index]
    scale = read_number(text, unit if has_unit else "1", f"{place}: scale")
    if problem := ANY.problem(scale):
        raise InputError(f"{place}: scale {problem}")
    if not column.unit:
        return Decimal(repr(scale))
    if not has_unit:
        return Decimal(repr(scale)) * unit_size(column.unit, unit, place)
    if quantity_of(column.unit) == "a ratio":
        return Decimal(repr(scale)) * unit_size(column.unit, "1", place)
    if quantity_of(column.unit) == quantity_of(unit):
        raise InputError(f"{place} is in {column.unit}, so its scale must be a bare number.")
    return Decimal(repr(scale))  # so much for each of the column's own units

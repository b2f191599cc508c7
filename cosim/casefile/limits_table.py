"""Reading and writing the `[limits]` table, whose keys are both settings and names of signals."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.casefile.limits import Limits, matching_signals, watchable_signals
from cosim.casefile.units import quantity_of, read_number, split_quantity
from pycontrol import InputError, Microgrid
from pycontrol.model.signals import Signal, split_name
from pycontrol.rules import show, suggest

_UNITS = {"voltage": "1", "frequency": "Hz", "loading": "1", "grace": "s", "unserved": "1"}
_MAGNITUDES = ("loading", "current")  # for these, a single number is the high limit


def read_limits(table: Mapping[str, Any], grid: Microgrid) -> Limits:
    """Convert the table's values to numbers. Raise one `InputError` with all that is wrong."""
    signals = watchable_signals(grid)
    spellings = {name.lower(): name for name in [*signals, *_UNITS]}
    settings: dict[str, Any] = {}
    own: dict[str, Any] = {}
    problems: list[str] = []
    for written, given in table.items():
        key = written if written in signals else spellings.get(written.strip().lower(), written)
        place = f"limits: {key}"
        try:
            if key in settings or key in own:
                raise InputError(f"{place} is spelled in two ways. Keep one.")
            if key in _UNITS:
                settings[key] = _in_unit(given, _UNITS[key], place)
            elif "." in key:
                own[key] = _signal_range(given, key, matching_signals(key, signals))
            else:
                raise InputError(f"limits: unknown key {show(key)}.{suggest(key, _UNITS)}")
        except InputError as error:
            problems += error.problems
    try:
        limits = Limits(**settings, signals=own)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    if problems:
        raise InputError(*problems)
    return limits


def limits_table(limits: Limits) -> dict[str, Any]:
    """Return the table of a case file that reads back as `limits`."""
    values = {key: getattr(limits, key) for key in _UNITS} | dict(limits.signals)
    return {key: value for key, value in values.items() if value is not None}


def _in_unit(given: Any, unit: str, place: str) -> Any:
    if isinstance(given, list | tuple):
        return [_in_unit(item, unit, place) for item in given]
    return read_number(given, unit, place) if isinstance(given, str) else given


def _signal_range(given: Any, key: str, signals: list[Signal]) -> Any:
    if not signals:
        return -math.inf, math.inf  # the case reports the unknown name
    if not isinstance(given, list | tuple):
        if split_name(key)[1] not in _MAGNITUDES:
            return given
        given = [-math.inf, given]
    return [_signal_limit(item, signals, f"limits: {key}") for item in given]


def _signal_limit(given: Any, signals: list[Signal], place: str) -> Any:
    """Read one limit of a signal. A voltage is in per unit, and may also be written in V."""
    if signals[0].unit != "V":
        return _in_unit(given, signals[0].unit, place)
    quantity = split_quantity(given) if isinstance(given, str) else None
    if not quantity or quantity_of(quantity[1]) != "voltage":
        return _in_unit(given, "1", place)
    if len({signal.base for signal in signals}) > 1:
        raise InputError(f"{place} fits several voltage levels. Write its limits in per unit.")
    return read_number(given, "V", place) / signals[0].base

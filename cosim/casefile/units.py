"""Numbers as text, with or without a unit: "1.35 mH" is 1.35e-3."""

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

from pycontrol import InputError
from pycontrol.rules import show

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_QUANTITY = re.compile(rf"((?>{_NUMBER}))\s*((?:1\s*/|[^\d\s.,_:'\u2019+-]).{{0,40}})")

_POWERS_OF_TEN = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
# What a unit measures, and its spellings, which take a prefix
_UNITS = {
    "V": ("voltage", ("V", "volt", "volts")),
    "A": ("current", ("A",)),
    "W": ("active power", ("W", "watt", "watts")),
    "var": ("reactive power", ("var", "VAr", "Var", "VAR")),
    "VA": ("apparent power", ("VA",)),
    "J": ("energy", ("J",)),
    "Ohm": ("resistance", ("Ω", "ohm", "Ohm", "ohms", "Ohms")),
    "S": ("conductance", ("S",)),
    "H": ("inductance", ("H",)),
    "F": ("capacitance", ("F",)),
    "m": ("length", ("m",)),
    "Hz": ("frequency", ("Hz",)),
    "s": ("time", ("s", "sec", "second", "seconds")),
    "rad": ("angle", ("rad",)),
    "1": ("a ratio", ()),
}
# Units that take no prefix
_MULTIPLES = {
    "s": dict.fromkeys(["min", "minute", "minutes"], Decimal(60))
    | dict.fromkeys(["h", "hr", "hour", "hours"], Decimal(3600)),
    "m": {"mi": Decimal("1609.344"), "ft": Decimal("0.3048"), "kft": Decimal("304.8")},
    "J": {"wh": Decimal(3600), "kwh": Decimal("3.6e6"), "mwh": Decimal("3.6e9")},
    "rad": dict.fromkeys(["deg", "°", "degree", "degrees"], Decimal(math.pi) / 180),
    "1": {"%": Decimal("0.01"), "pu": Decimal(1), "p.u.": Decimal(1), "1": Decimal(1)},
}


def to_number(text: str) -> float | int | None:
    """Read a plain number, or return None."""
    text = text.strip().replace("\u2212", "-")
    if re.fullmatch(r"[-+]?\d{1,20}", text, re.ASCII):
        return int(text)
    return float(text) if re.fullmatch(rf"{_NUMBER}|[-+]?(nan|inf)", text, re.ASCII) else None


def split_quantity(text: str) -> tuple[str, str] | None:
    """Split a text into a number and the unit that follows it, or return None."""
    found = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-"))
    return (found[1], found[2]) if found else None


def comma_hint(text: str) -> str | None:
    """Say what is wrong with a number that has a comma."""
    if re.match(r"[-+]?[\d.]*\d,\d", text.strip()):
        return (
            f"{show(text.strip())} has a comma, which could be a decimal comma or a separator. "
            "Write decimals with a point (0.23), thousands with nothing (10000) and lists in "
            "brackets."
        )
    return None


def read_number(text: str, unit: str, place: str) -> float | int:
    """Read a number with an optional unit, and convert it to `unit`.

    `place` starts the message of the `InputError` for an invalid text.
    """
    if (number := to_number(text)) is not None:
        return number
    if hint := comma_hint(text):
        raise InputError(f"{place}: {hint}")
    if not (quantity := split_quantity(text)):
        raise InputError(f"{place} must be a number, not {show(text)}.")
    return scaled(quantity[0], unit_size(quantity[1], unit, f"{place}: {show(text)}"))


def scaled(number: str, size: Decimal) -> float:
    """Multiply in decimal, so that "1.35 mH" is the same float as 1.35e-3."""
    value = float(number)
    return float(Decimal(number) * size) if value and math.isfinite(value) else value


def unit_size(written: str, unit: str, place: str) -> Decimal:
    """Return the factor that converts the `written` unit to `unit`, which is in Modelica's form."""
    written, unit = unicodedata.normalize("NFKC", written).strip(), unit or "1"
    if (size := _size(written, unit)) is not None:
        return size
    if written[:1] in {"m", "M"} and _size(f"k{written[1:]}", unit) and unit in _UNITS:
        symbol = _UNITS[unit][1][0]
        raise InputError(
            f"{place} could mean milli or mega. Write M{symbol} for mega, and "
            f"{'a bare number' if unit == 'var' else f'm{symbol}'} for milli."
        )
    wanted = f"the unit here is {unit_symbol(unit)}"
    wanted = "this is a ratio, written bare or in %" if unit == "1" else wanted
    if measured := quantity_of(written):
        raise InputError(f"{place} is in {written}, a unit of {measured}, but {wanted}.")
    raise InputError(f"{place} has the unknown unit {show(written)}; {wanted}.")


def quantity_of(written: str) -> str | None:
    """Name the physical quantity of a unit, such as "voltage". Return None for an unknown unit."""
    return next((name for unit, (name, _) in _UNITS.items() if _size(written, unit)), None)


def unit_symbol(unit: str) -> str:
    """Format a unit for display, such as Ω for Ohm."""
    return "" if unit == "1" else unit.replace("Ohm", "Ω").replace(".", "·")


@functools.lru_cache(maxsize=256)
def _size(written: str, unit: str) -> Decimal | None:
    """Return the conversion factor for a simple or compound unit, or None if there is none."""
    if not re.search(r"[./]", unit):
        return _simple_size(written, unit)
    if unit == "V/A" and (size := _simple_size(written, "Ohm")):
        return size
    (numerator, denominator), (target_numerator, target_denominator) = (
        _factors(written),
        _factors(unit),
    )
    angular_factor = Decimal(1)
    if (
        target_numerator == ["rad"]
        and len(numerator) == 1
        and (hertz := _simple_size(numerator[0], "Hz"))
    ):
        numerator, denominator, angular_factor = (
            ["rad"],
            [*denominator, "s"],
            hertz * Decimal(math.tau),
        )
    top, bottom = _product(numerator, target_numerator), _product(denominator, target_denominator)
    return angular_factor * top / bottom if top and bottom else None


def _factors(unit: str) -> tuple[list[str], list[str]]:
    """Split a compound unit into the factors of its numerator and of its denominator."""
    above, _, below = unit.partition("/")
    return re.findall(r"[^\s.·*/()]+", above) or ["1"], re.findall(r"[^\s.·*/()]+", below)


def _product(written: Sequence[str], units: Sequence[str]) -> Decimal | None:
    """Return the conversion factor between two products of units, in any order, or None."""
    for order in itertools.permutations(written) if len(written) == len(units) else ():
        sizes = [size for size in map(_simple_size, order, units) if size]
        if len(sizes) == len(units):
            return math.prod(sizes, start=Decimal(1))
    return None


def _simple_size(written: str, unit: str) -> Decimal | None:
    """Return the conversion factor for a single unit with an optional prefix, or None.

    Letter case is ignored where that is unambiguous: "KW" is kW, but "mw" is rejected, and so is
    "S" for seconds.
    """
    spellings = _UNITS.get(unit, ("", (unit,)))[1]
    if written != "H" and (size := _MULTIPLES.get(unit, {}).get(written.lower())):
        return size
    if written == "mvar":  # pandapower's spelling of Mvar
        return None
    for prefix, power in [("", 0), *_POWERS_OF_TEN.items()]:
        rest = written.removeprefix(prefix)
        is_free = prefix not in {"m", "M"} and written not in {"S", "s", "h", "M"}
        is_near = is_free and rest.lower() in map(str.lower, spellings)
        if written.startswith(prefix) and (rest in spellings or is_near):
            return Decimal(10) ** power
    return None

"""The scale of each FMU variable: from the unit that it declares, or from the `[plant]` table."""

import contextlib
import math
import re
from typing import Any

from cosim.casefile.mapping import PlantTable, scale_setting
from cosim.casefile.units import quantity_of, unit_size, unit_symbol
from cosim.fmi.scalars import WHOLE_RANGES
from cosim.fmi.scaling import Scale
from cosim.support.diagnostics import Diagnostic
from pycontrol import ControlledSource, InputError, Microgrid
from pycontrol.rules import show

_PER_UNIT = re.compile(r"p\.?u\.?|per[ _-]?unit|1", re.IGNORECASE)
_POWERS = ("W", "var", "VA", "V.A")  # tools give any of these to either kind of power
# The exponents of kg, m, s and A
_DIMENSIONS = {"V": (1, 2, -3, -1), "A": (0, 0, 0, 1), "W": (1, 2, -3, 0), "var": (1, 2, -3, 0)}


def declared_unit(variable: Any) -> str:
    return str(variable.unit or getattr(variable.declaredType, "unit", None) or "").strip()


class Conversion:
    """Finds the scale of each variable, and collects `problems` and `diagnostics` on the way."""

    def __init__(self, grid: Microgrid, table: PlantTable, description: Any) -> None:
        self._grid, self._table = grid, table
        self._defined = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
        self.problems: list[str] = []
        self.diagnostics: list[Diagnostic] = []

    def scale(self, name: str, variable: Any) -> Scale:
        """Return the conversion of a variable to our unit for `name`."""
        scale, unit = self._declared_scale(name, variable), self._unit(name.removesuffix(".start"))
        if variable.type in WHOLE_RANGES and unit not in {"", "1"}:
            self._warn(
                f"{name}: {show(variable.name)} is of the type {variable.type}, so it is rounded "
                f"to steps of {abs(scale.gain):g} {unit_symbol(unit)}."
            )
        return scale

    def _declared_scale(self, name: str, variable: Any) -> Scale:
        """Find the scale from the declared unit, or from a `gain`, which takes precedence."""
        gain, offset = (scale_setting(self._table, name, key) for key in ("gain", "offset"))
        name = name.removesuffix(".start")
        theirs, ours = declared_unit(variable), self._unit(name)
        lead = f"{name}: {show(variable.name)} is in {theirs}"
        size = 1.0 if not theirs or ours in {"", theirs} else self._size(name, theirs, ours)
        if gain is not None:
            if size and size != 1 and abs(math.log(abs(gain))) < abs(math.log(abs(gain) / size)):
                self._warn(
                    f"{lead}, which is {size:g} {unit_symbol(ours)}, but its gain is {gain:g}. A "
                    f"gain is the whole factor: did you mean {gain * size:.6g}?"
                )
            return Scale(gain, offset or 0.0)
        if size is None:
            hint = f"If that is the right variable, give it a gain to {unit_symbol(ours)}"
            is_other = quantity_of(theirs) or _PER_UNIT.fullmatch(theirs) or theirs == "%"
            if is_other and ours in {*_DIMENSIONS, "Hz"}:
                self.problems.append(f"{lead}, which does not convert. {hint}.")
            elif ours in {*_DIMENSIONS, "Hz"}:
                self._warn(f"{lead}, a unit that is unknown here. {hint}; 1 is assumed.")
        elif _PER_UNIT.fullmatch(theirs) and ours in {"W", "var", "A"}:
            self._warn(
                f"{lead}, and is taken as per unit of the rating: {size:g} {ours}. To confirm or "
                "change that base, give it as the gain."
            )
        return Scale(size or 1.0, offset or 0.0)

    def _warn(self, message: str) -> None:
        self.diagnostics.append(Diagnostic("doubtful-scale", message))

    def _unit(self, name: str) -> str:
        return self._grid.signals[name].unit

    def _size(self, name: str, theirs: str, ours: str) -> float | None:
        """Return the factor from the FMU's unit to ours, or None if it is unknown."""
        if ours != "1" and (theirs == "%" or _PER_UNIT.fullmatch(theirs)):
            base = self._base(name, ours)
            return base / 100 if base and theirs == "%" else base
        if ours == "Hz" and theirs in {"rad/s", "rad.s-1", "1/s", "s-1"}:
            return 1 / math.tau if "rad" in theirs else None
        for unit in _POWERS if ours in _POWERS else [ours]:
            with contextlib.suppress(InputError):
                return float(unit_size(theirs, unit, name))
        base = self._defined.get(theirs)
        if base and (base.kg, base.m, base.s, base.A) == _DIMENSIONS.get(ours) and not base.offset:
            return float(base.factor)
        return None

    def _base(self, name: str, unit: str) -> float | None:
        """Return the per-unit base of a signal, or None if it has none."""
        grid, owner = self._grid, self._grid.signals[name].owner
        if unit == "Hz":
            return grid.frequency
        if not isinstance(part := grid.parts.get(owner), ControlledSource):
            return grid.nominal_voltages.get(owner) if unit == "V" else None
        volts = grid.nominal_voltages[part.bus]
        rating = part.parameters().get("rating")
        current = rating / volts if rating else rating
        return {"V": volts, "W": rating, "var": rating, "A": current}.get(unit)

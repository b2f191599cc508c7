"""Tap changers, by pandapower's conventions."""

import cmath
import dataclasses
import math

from cosim.network_import.draft import Draft
from cosim.network_import.tables import Row
from pycontrol import InputError

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}

_RATIO_TYPES = ("Ratio", "Symmetrical")


@dataclasses.dataclass(frozen=True)
class TapChanger:
    """One tap changer of a transformer.

    Attributes
    ----------
    row
        The transformer.
    prefix
        The start of its columns' names: "tap" or "tap2".
    """

    row: Row
    prefix: str

    @property
    def side(self) -> str:
        """The winding that it acts on."""
        return str(self.row.get(f"{self.prefix}_side"))

    @property
    def kind(self) -> str | None:
        """Its `tap_changer_type`, or the equivalent in a network of pandapower 2."""
        if f"{self.prefix}_phase_shifter" in self.row.values:
            return "Ideal" if self.row.flag(f"{self.prefix}_phase_shifter") else "Ratio"
        kind = self.row.get(f"{self.prefix}_changer_type")
        return None if kind is None else str(kind)

    @property
    def has_table(self) -> bool:
        """Whether `trafo_characteristic_table` gives its ratio and angle."""
        return self.prefix == "tap" and self.row.flag("tap_dependency_table")

    @property
    def steps(self) -> float:
        """Its position, counted from the neutral one, or from 0 if that is missing."""
        return self._number("pos") - self._number("neutral")

    @property
    def change(self) -> float:
        """The voltage that its steps add, in per unit of the winding's."""
        return self.steps * self._number("step_percent") / 100

    def invalid_column(self) -> str | None:
        """Return the column for want of which pandapower ignores the position, if there is one."""
        if self.side not in SIDES[self.row.table]:
            return f"{self.prefix}_side"
        if self.has_table:
            return None
        if self.row.get(f"{self.prefix}_neutral") is None:
            return f"{self.prefix}_neutral"
        shifts_phase = self.kind == "Ideal" and self._number("step_degree")
        if self.row.get(f"{self.prefix}_step_percent") is None and not shifts_phase:
            return f"{self.prefix}_step_percent"
        if self.kind not in {"Ideal", *_RATIO_TYPES}:
            return f"{self.prefix}_changer_type"
        return None

    def factor(self) -> complex:
        """Compute the complex factor on the winding's voltage.

        Returns
        -------
        complex
            The factor, which is 1 if pandapower ignores the tap changer.

        Raises
        ------
        InputError
            If the steps of an ideal phase shifter define no angle, or two.
        """
        if self.invalid_column():
            return 1
        if self.has_table:
            angle = math.radians(self.row.number("angle_deg", 0))
            return cmath.rect(self.row.positive("voltage_ratio"), angle)
        step_angle = math.radians(self._number("step_degree"))
        if self.kind in _RATIO_TYPES:
            return 1 + cmath.rect(self.change, step_angle)
        if abs(self.change) > 2 or (self.change and step_angle):
            raise InputError(
                f"{self.row}: an ideal phase shifter needs either {self.prefix}_step_degree, or a "
                f"{self.prefix}_step_percent that adds up to at most 200 %."
            )
        return cmath.rect(1, self.steps * step_angle or 2 * math.asin(self.change / 2))

    def _number(self, suffix: str) -> float:
        return self.row.number(f"{self.prefix}_{suffix}", 0)


def tap_changers(row: Row) -> list[TapChanger]:
    """Return those tap changers of the transformer `row` that have a position."""
    prefixes = [prefix for prefix in ("tap", "tap2") if row.get(f"{prefix}_pos") is not None]
    return [TapChanger(row, prefix) for prefix in prefixes]


def tap_factor(row: Row, side: str) -> complex:
    """Compute the factor by which the tap changers scale and rotate a winding's voltage.

    Parameters
    ----------
    row
        The transformer, as `with_tap_table` returns it.
    side
        "hv", "mv" or "lv".

    Returns
    -------
    complex
        The factor, which is 1 in the neutral position.

    Raises
    ------
    InputError
        If a tap changer's data are invalid.
    """
    factor = math.prod(
        (tap.factor() for tap in tap_changers(row) if tap.side == side), start=1 + 0j
    )
    if abs(factor) < 0.1:
        raise InputError(f"{row}: its tap leaves next to nothing of the {side} winding.")
    return factor


def with_tap_table(draft: Draft, row: Row) -> Row:
    """Give a transformer the values that its characteristic table has for the tap's position.

    Parameters
    ----------
    draft
        The draft whose network holds the table.
    row
        The transformer.

    Returns
    -------
    Row
        The transformer with those values, or as it is if it uses no table.

    Raises
    ------
    InputError
        If the table has no row for the position.
    """
    if not row.flag("tap_dependency_table"):
        if row.flag("tap_dependent_impedance"):
            draft.remarks.approximate(row, "its impedance is the rated one, whatever the tap")
        return row
    characteristic, position = row.number("id_characteristic_table"), row.number("tap_pos")
    for entry in draft.network["trafo_characteristic_table"]:
        if entry.get("id_characteristic") == characteristic and entry.get("step") == position:
            return row.with_values({k: v for k in entry.values if (v := entry.get(k)) is not None})
    raise InputError(f"{row}: trafo_characteristic_table has no row for its tap_pos.")

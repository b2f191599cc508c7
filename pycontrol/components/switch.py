"""The switch between two buses."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

from pycontrol.components.base import Site
from pycontrol.components.line import Line
from pycontrol.components.typical import TypicalRange
from pycontrol.rules import DERIVED, NON_NEGATIVE, POSITIVE, number

_IMPEDANCE = 1e-5  # per unit of the network's size, as resistance and as reactance


@dataclasses.dataclass(frozen=True)
class Switch(Line):
    """A breaker between two buses: a line so short that the network's load drops 1e-5 across it.

    Parameters
    ----------
    from_bus, to_bus
        The buses at its ends, which have one nominal voltage.
    r, x
        In Ω. The defaults are 1e-5 per unit each.
    max_current
        The rated RMS current of one conductor, in A. With None, it has no loading.
    closed
        Its position at the start. The default is closed.
    """

    kind = "switch"
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {}

    r: float = number(NON_NEGATIVE, 1e-5, unit="Ohm", use="exact")
    x: float = number(POSITIVE, 1e-5, unit="Ohm", use="exact")
    c: None = dataclasses.field(default=None, metadata=DERIVED)
    length: None = dataclasses.field(default=None, metadata=DERIVED)
    closed: bool | None = dataclasses.field(default=True, kw_only=True)

    def defaults(self, site: Site) -> Mapping[str, float]:
        ohms = float(f"{_IMPEDANCE * site.voltages[0] ** 2 / site.power:.2g}")
        return {"r": ohms, "x": ohms}

    def placeholder_values(self) -> dict[str, Any]:
        return super().placeholder_values() | {"c": None}

    def description(self) -> str:
        return ""

"""The range of a parameter in sound designs, by which a mistyped value is recognised."""

from typing import NamedTuple


class Dimension(NamedTuple):
    """A per-unit base, as the exponents of the base voltage, the base power and ω."""

    voltage: int = 0
    power: int = 0
    omega: int = 0


DIMENSIONLESS = Dimension()
VOLTS = Dimension(voltage=1)
WATTS = Dimension(power=1)
RADIANS_PER_SECOND = Dimension(omega=1)
OHMS = Dimension(voltage=2, power=-1)
SIEMENS = Dimension(voltage=-2, power=1)
HENRIES = Dimension(voltage=2, power=-1, omega=-1)
FARADS = Dimension(voltage=-2, power=1, omega=-1)
DROOP = Dimension(power=-1, omega=1)
VOLTS_PER_VAR = Dimension(voltage=1, power=-1)


class TypicalRange(NamedTuple):
    """A range in per unit. A value outside it is allowed, but is reported if a run fails."""

    dimension: Dimension
    low: float
    high: float

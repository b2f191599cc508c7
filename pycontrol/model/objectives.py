"""What a secondary controller restores, and the errors that are zero once it has."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar

import casadi as ca
import numpy as np
from scipy import sparse

from pycontrol.errors import InputError
from pycontrol.model.dynamics import Dynamics
from pycontrol.model.network import Array, Microgrid
from pycontrol.released import ReleasedNames
from pycontrol.rules import choice, validate

SHARING = 0.05  # per unit of voltage error for one per unit of reactive power
OF_POWERS = -1.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Objectives(ReleasedNames):
    """`frequency` is left to the "droop", or "restored" with P shared as under droop.

    `voltage` is restored at "each" inverter, or "shared": in the mean, with Q shared by rating.
    """

    released_names: ClassVar[Mapping[str, str]] = {"steering": "with_setpoints"}

    frequency: str = choice("droop", "restored")
    voltage: str = choice("each", "shared")

    def __post_init__(self) -> None:
        validate(self, "controller")

    @property
    def objectives(self) -> "Objectives":
        """These two settings alone."""
        return Objectives(frequency=self.frequency, voltage=self.voltage)

    @property
    def restores_frequency(self) -> bool:
        return self.frequency == "restored"

    @property
    def shares_voltage(self) -> bool:
        return self.voltage == "shared"

    def with_setpoints(self, grid: Microgrid) -> Microgrid:
        """Return the network with the setpoints that these objectives need."""
        steered = ("vset", "fset") if self.restores_frequency else ("vset",)
        if self.restores_frequency:
            grid = grid.with_inputs(grid.source_signals("fset"))
        return grid if grid.setpoint_keys == steered else dataclasses.replace(grid, steered=steered)


def objectives_of(grid: Microgrid, given: Objectives | None = None) -> Objectives:
    """Default to one objective for each kind of setpoint that the network has."""
    frequency = "restored" if "fset" in grid.setpoint_keys else "droop"
    if given and given.frequency != frequency:
        raise InputError(
            f'frequency = "{given.frequency}" does not suit a network whose setpoints are '
            f"{' and '.join(grid.setpoint_keys)}. Use objectives.with_setpoints(microgrid)."
        )
    return given.objectives if given else Objectives(frequency=frequency)


def measured_names(grid: Microgrid) -> tuple[str, ...]:
    """What a law measures: the states, and each inverter's frequency if it sets `fset`.

    A frequency cannot be told from the states without the plant's true `mp` and `pset`.
    """
    frequencies = grid.source_signals("frequency") if "fset" in grid.setpoint_keys else []
    return (*grid.state_names, *frequencies)


def references(grid: Microgrid, voltages: Array) -> Array:
    """One reference for each setpoint: these voltages, and then the nominal frequency."""
    return np.append(voltages, np.full(len(grid.setpoint_names) - len(voltages), grid.frequency))


def voltage_levels(grid: Microgrid) -> Array:
    """Each inverter's nominal voltage. Across a transformer, a mean is taken in shares of it."""
    return np.array([grid.nominal_voltages[source.bus] for source in grid.controlled])


def ratings(grid: Microgrid) -> Array:
    return np.array([source.rating for source in grid.controlled])


def known_ratings(grid: Microgrid) -> Array:
    """NaN for an inverter of a plant with no network whose rating is not given."""
    return np.array([source.parameters().get("rating", np.nan) for source in grid.controlled])


def shared_error(deviation: ca.SX, loading: ca.SX, levels: ca.SX, sharing: ca.SX) -> ca.SX:
    """In V, from each reference − vod and each Q / rating."""
    return levels * (_mean(deviation / levels) - sharing * (loading - _mean(loading)))


def frequency_error(deviation: ca.SX, correction: ca.SX, damping: ca.SX) -> ca.SX:
    """In Hz, from each reference − frequency and each fset less its value at rest.

    Equal corrections leave P shared as under droop, whatever the plant's `mp` and `pset` are.
    `damping` weighs the differences between the frequencies, which are zero at rest. At
    `OF_POWERS`, the error compares the droops mp (P − pset) / 2π themselves.
    """
    unequal = correction - damping * deviation
    return _mean(deviation) - (unequal - _mean(unequal))


def _mean(values: ca.SX) -> ca.SX:
    return ca.sum1(values) / values.numel()


def frequency_slopes(grid: Microgrid) -> sparse.csr_array:
    """Return the derivative of each source's frequency by [x; u], in SI units.

    The frequency of a closed source is linear in these, so any point serves.
    """
    outputs = list(grid.output_units)
    rows = [outputs.index(name) for name in grid.source_signals("frequency")]
    return Dynamics(grid).output_jacobian(grid.state_bases, grid.setpoints).tocsr()[rows]


def error_slopes(grid: Microgrid, objectives: Objectives, sharing: float = SHARING) -> Array:
    """The slope of the errors by [x; u], in SI units. The damping is `OF_POWERS`."""
    n, m, count = len(grid.states), len(grid.controlled), len(grid.setpoint_names)
    slopes, mean = np.zeros((count, n + count)), np.full((m, m), 1 / max(m, 1))
    slopes[:m, grid.source_places("voltage")] = -np.eye(m)
    if objectives.shares_voltage:
        levels = voltage_levels(grid)[:, None]
        slopes[:m, grid.source_places("voltage")] = -levels * mean / levels.T
        slopes[:m, grid.source_places("Q")] = -sharing * levels * (np.eye(m) - mean) / ratings(grid)
    if objectives.restores_frequency:
        slopes[m:] = (np.eye(m) - 2 * mean) @ frequency_slopes(grid)
        slopes[m:, n + m :] -= np.eye(m) - mean
    return slopes

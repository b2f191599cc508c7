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
from pycontrol.rules import LeftOutChoice, choice, validate

SHARING = 0.05  # per unit of voltage error for one per unit of reactive power
POWER_SHARING_DAMPING = -1.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Objectives(ReleasedNames):
    """What a secondary controller restores.

    Parameters
    ----------
    frequency
        "droop" leaves the frequency to the droop control. "restored" returns it to its nominal
        value, with the active power shared as under droop.
    voltage
        "each" restores the voltage of each source. "shared" restores their mean, and shares the
        reactive power in proportion to the ratings.
    """

    released_names: ClassVar[Mapping[str, str]] = {"steering": "with_setpoints"}

    frequency: str = choice("droop", "restored")
    voltage: str = choice(LeftOutChoice("each"), "shared")

    def __post_init__(self) -> None:
        validate(self, "controller")

    @property
    def objectives(self) -> "Objectives":
        """The objectives alone, without the fields of a subclass such as `Tuning`."""
        return Objectives(frequency=self.frequency, voltage=self.voltage)

    @property
    def restores_frequency(self) -> bool:
        return self.frequency == "restored"

    @property
    def shares_voltage(self) -> bool:
        return self.voltage == "shared"

    def with_setpoints(self, grid: Microgrid) -> Microgrid:
        """Return the network with the setpoints that these objectives need."""
        keys = ("vset", "fset") if self.restores_frequency else ("vset",)
        if self.restores_frequency:
            grid = grid.with_inputs(grid.source_signals("fset"))
        return grid if grid.setpoint_keys == keys else dataclasses.replace(grid, steered=keys)


def objectives_of(grid: Microgrid, given: Objectives | None = None) -> Objectives:
    """Return `given` if it suits the network's setpoints, or by default objectives that do."""
    frequency = "restored" if "fset" in grid.setpoint_keys else "droop"
    if given and given.frequency != frequency:
        raise InputError(
            f'frequency = "{given.frequency}" does not suit a network whose setpoints are '
            f"{' and '.join(grid.setpoint_keys)}. Use objectives.with_setpoints(microgrid)."
        )
    return given.objectives if given else Objectives(frequency=frequency)


def measured_names(grid: Microgrid) -> tuple[str, ...]:
    """Name a law's measurements: the states, and each source's frequency if it sets `fset`.

    The frequency is measured because computing it would need the plant's true `mp` and `pset`.
    """
    frequencies = grid.source_signals("frequency") if "fset" in grid.setpoint_keys else []
    return (*grid.state_names, *frequencies)


def references(grid: Microgrid, voltages: Array) -> Array:
    """Return one reference for each setpoint: `voltages`, and then the nominal frequency."""
    return np.append(voltages, np.full(len(grid.setpoint_names) - len(voltages), grid.frequency))


def voltage_levels(grid: Microgrid) -> Array:
    """Return each source's nominal voltage in V, the base for a mean across voltage levels."""
    return np.array([grid.nominal_voltages[source.bus] for source in grid.controlled])


def ratings(grid: Microgrid) -> Array:
    return np.array([source.rating for source in grid.controlled])


def known_ratings(grid: Microgrid) -> Array:
    """Return each source's rating in VA, or NaN where a plant with no network gives none."""
    return np.array([source.parameters().get("rating", np.nan) for source in grid.controlled])


def shared_error(deviation: ca.SX, loading: ca.SX, levels: ca.SX, sharing: ca.SX) -> ca.SX:
    """Return the voltage error in V for shared reactive power.

    `deviation` is each source's reference − voltage, and `loading` is its Q / rating.
    """
    return levels * (_mean(deviation / levels) - sharing * (loading - _mean(loading)))


def frequency_error(deviation: ca.SX, correction: ca.SX, damping: ca.SX) -> ca.SX:
    """Return the frequency error in Hz.

    `deviation` is each source's reference − frequency, and `correction` is its `fset` minus the
    base value. Equal corrections leave P shared as under droop, whatever the plant's `mp` and
    `pset` are. `damping` weighs the differences between the frequencies, which are zero in steady
    state. With `POWER_SHARING_DAMPING`, the error compares the droop terms mp (P − pset) / 2π.
    """
    unequal = correction - damping * deviation
    return _mean(deviation) - (unequal - _mean(unequal))


def _mean(values: ca.SX) -> ca.SX:
    return ca.sum1(values) / values.numel()


def frequency_jacobian(grid: Microgrid) -> sparse.csr_array:
    """Return the derivative of each source's frequency by [x; u], in SI units.

    The frequency of a closed source is linear in these, so any point serves.
    """
    outputs = list(grid.output_units)
    rows = [outputs.index(name) for name in grid.source_signals("frequency")]
    return Dynamics(grid).output_jacobian(grid.state_bases, grid.setpoints).tocsr()[rows]


def error_jacobian(grid: Microgrid, objectives: Objectives, sharing: float = SHARING) -> Array:
    """Return the Jacobian of the errors by [x; u] in SI units, with `POWER_SHARING_DAMPING`."""
    n, m, count = len(grid.states), len(grid.controlled), len(grid.setpoint_names)
    jacobian, mean = np.zeros((count, n + count)), np.full((m, m), 1 / max(m, 1))
    jacobian[:m, grid.source_places("voltage")] = -np.eye(m)
    if objectives.shares_voltage:
        levels = voltage_levels(grid)[:, None]
        jacobian[:m, grid.source_places("voltage")] = -levels * mean / levels.T
        jacobian[:m, grid.source_places("Q")] = (
            -sharing * levels * (np.eye(m) - mean) / ratings(grid)
        )
    if objectives.restores_frequency:
        jacobian[m:] = (np.eye(m) - 2 * mean) @ frequency_jacobian(grid)
        jacobian[m:, n + m :] -= np.eye(m) - mean
    return jacobian

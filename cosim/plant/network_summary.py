"""A summary of a network for the checks and the verdict: its load, bases and islands."""

import dataclasses
from typing import Any

import pycontrol
from cosim.casefile.voltage_levels import nominal_voltages
from pycontrol import Microgrid

_TRIPPED = 0.02  # of the smallest rating; a branch that can carry less counts as open


def total_load(grid: Microgrid) -> float:
    """Return the apparent power of the loads at their nominal voltages, in VA."""
    volts = nominal_voltages(grid)
    return sum(
        part.demand(dataclasses.replace(grid.site(part), voltages=[volts[b] for b in part.buses]))
        for part in grid.components
    )


def islands(grid: Microgrid) -> list[Microgrid]:
    """Split a network at its open breakers, and at branches that can carry almost no power."""
    least = _TRIPPED * min((i.rating for i in grid.controlled), default=0.0)
    branches = (part for part in grid.components if part.role == "branch")
    tripped = [p.breaker_command for p in branches if p.capacity(grid.site(p)) <= least]
    found = pycontrol.islands(
        grid.with_inputs(tripped).replace(dict.fromkeys(tripped, 0.0)) if tripped else grid
    )
    is_whole = len(found) == 1 and len(found[0].buses) == len(grid.buses)
    return pycontrol.islands(grid) if tripped and is_whole else found


def reference_sources(grid: Microgrid) -> list[str]:
    """Name the angle reference of each controlled source: the first source of its island."""
    first = {i.name: part.sources[0].name for part in islands(grid) for i in part.controlled}
    return [first.get(source.name, source.name) for source in grid.controlled]


def impedance_bases(grid: Microgrid) -> dict[str, tuple[float, float]]:
    """Return the base voltage in V and the base power in VA of each part, by name.

    The network's own values are under the name "".
    """
    volts, power = nominal_voltages(grid), sum(i.rating for i in grid.controlled)
    power = max(power, grid.power) if grid.is_on_grid else power
    return (
        {"": (max(volts.values()), power)}
        | {part.name: (volts[part.buses[0]], power) for part in grid.components}
        | {i.name: (volts[i.bus], i.rating) for i in grid.controlled}
    )


def parameter_defaults(grid: Microgrid) -> dict[str, object]:
    """Return the default value of each of `grid.parameters()`."""
    owners: list[tuple[str, Any]] = [
        ("", grid),
        *((f"{part.name}.", part) for part in grid.components),
    ]
    return {
        prefix + field.name: field.default
        for prefix, owner in owners
        for field in dataclasses.fields(owner)
    }

"""The per-unit bases of a network's inputs and outputs."""

from collections.abc import Iterable

import numpy as np

from pycontrol.model.network import Array, Microgrid


def signal_unit(grid: Microgrid, name: str) -> str:
    """The unit of a state, an output or a parameter of a part."""
    owner, _, key = name.partition(".")
    if name in grid.states:
        return grid.state_units[name]
    return grid.output_units[name] if name in grid.output_units else grid.parts[owner].unit(key)


def signal_bases(grid: Microgrid, names: Iterable[str]) -> Array:
    """The base of each state, output or input.

    A power's is its part's rating, or else the network's size. A value that is no voltage, power
    or frequency is its own base.
    """
    values, states = grid.parameters(), grid.state_bases

    def base(name: str) -> float:
        owner, unit = name.partition(".")[0], signal_unit(grid, name)
        if name in grid.states:
            return float(states[grid.places[name]])
        if unit in {"W", "var", "VA"}:
            return values.get(f"{owner}.rating", grid.power)
        if name in grid.setpoint_names or unit not in {"V", "Hz"}:
            return abs(values.get(name, 0.0)) or 1.0
        bus = grid.parts[owner].buses[0] if owner in grid.parts else owner
        return grid.nominal_voltages[bus] if unit == "V" else grid.frequency

    return np.array([base(name) for name in names])

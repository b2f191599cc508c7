"""Negligible line capacitances, and the dielectric loss that the plant model adds."""

import math

import networkx as nx

from cosim.network_import.draft import Draft
from pycontrol import Capacitor, Line, Microgrid, Transformer
from pycontrol.components.base import si
from pycontrol.components.capacitor import LOSS_FACTOR

# Below these, an effect is negligible.
_CHARGING_RISE = 5e-5  # of a voltage, in per unit
_CHARGING_SHARE = 1e-3  # of the load
_LOSS_SHARE = 1e-4  # of the load


def _supply_paths(grid: Microgrid) -> dict[str, dict[str, complex]]:
    """Return, for each live bus, the buses on its path from a source, and the branch into each.

    A branch is its impedance over its voltage squared, which times a power is a drop in per unit.
    """
    graph = nx.Graph()
    graph.add_nodes_from(grid.buses)
    for part in grid.components:
        if isinstance(part, Line) and part.closed is not False:
            z = complex(part.r, part.x) / grid.nominal_voltages[part.to_bus] ** 2
        elif isinstance(part, Transformer) and part.closed is not False:
            z = complex(part.ur, math.sqrt(part.uk**2 - part.ur**2)) / part.rating
        else:
            continue
        graph.add_edge(*part.buses, z=z, weight=abs(z))
    stiff = [part for part in grid.sources if part.role == "stiff source"] or grid.sources[:1]
    paths = nx.multi_source_dijkstra_path(graph, {part.buses[0] for part in stiff})
    return {
        bus: {far: graph.edges[near, far]["z"] for near, far in nx.utils.pairwise(path)}
        for bus, path in paths.items()
    }


def _largest_change(paths: dict[str, dict[str, complex]], powers: dict[str, complex]) -> float:
    """Estimate the largest voltage change in per unit that `powers` cause in a radial network."""
    flows = dict.fromkeys(paths, 0j)
    for end, path in paths.items():
        for bus in path:
            flows[bus] += powers[end]
    drops = (sum(z * flows[bus].conjugate() for bus, z in path.items()) for path in paths.values())
    return max(abs(drop.real) for drop in drops)


def _charging(grid: Microgrid, line: Line) -> float:
    """Return a line's charging power at nominal voltage, in var."""
    return math.tau * grid.frequency * (line.c or 0.0) * grid.nominal_voltages[line.to_bus] ** 2


def drop_small_capacitances(draft: Draft) -> None:
    """Remove the line capacitances of each voltage level at which they are negligible."""
    grid = draft.microgrid()
    paths, cables = _supply_paths(grid), [line for line in grid.lines if line.c]
    for level in dict.fromkeys(grid.nominal_voltages[line.to_bus] for line in cables):
        lines = [line for line in cables if grid.nominal_voltages[line.to_bus] == level]
        powers = dict.fromkeys(grid.buses, 0j)
        for line in lines:
            for bus in line.buses:
                powers[bus] += 0.5j * _charging(grid, line)
        rise, total = _largest_change(paths, powers), sum(powers.values())
        if rise < _CHARGING_RISE and abs(total) < _CHARGING_SHARE * grid.demand:
            why = f"it moves no voltage by more than about {rise:.1g} per unit"
            draft.remarks.leave_out(f"the capacitance of the lines at {si(level, 'V')}", why, total)
            for line in lines:
                draft.change(line.name, c=None)


def remark_on_dielectric_loss(draft: Draft) -> None:
    """Report the loss in the capacitances, which pandapower lacks, unless it is negligible."""
    grid = draft.microgrid()
    charging = [_charging(grid, line) for line in grid.lines if line.closed is not False]
    loss = LOSS_FACTOR * (sum(charging) + sum(part.q for part in grid.of(Capacitor)))
    if loss > _LOSS_SHARE * grid.demand:
        text = f"each capacitance has a loss factor of {LOSS_FACTOR:g} here"
        draft.remarks.add("Added", "dielectric loss", text, -loss)

"""The breakers that part a site from its external grids."""

import networkx as nx

from cosim.network_import.draft import Draft
from cosim.network_import.remarks import listing
from pycontrol import Grid, InputError, Switch
from pycontrol.components.base import si


def island_breakers(draft: Draft) -> list[str]:
    """Name, for each external grid, the part to open so that the site's own sources are off it.

    That is the nearest switch between two buses that does so alone, or else the grid's own breaker.

    Raises
    ------
    InputError
        If the site has no source of its own.
    """
    grid = draft.microgrid()
    if not grid.controlled:
        main = grid.sources[0].buses[0]
        level = [bus for bus in grid.buses if grid.nominal_voltages[bus] == grid.voltage]
        distances = nx.shortest_path_length(grid.graph(), main)
        bus = min(level, key=lambda each: distances[each])
        size = max(grid.demand, sum(abs(power) for power in draft.delivered.values()) - grid.demand)
        rating = si(float(f"{1.5 * (size or grid.power):.2g}"), "VA").replace(" ", "")
        raise InputError(
            "an island needs a grid-forming inverter. Add one, with a bus and a rating, such as "
            f"--inverter {bus[1:]}:{rating}."
        )
    graph, own = grid.graph(closed_only=True), {source.bus for source in grid.controlled}
    closed = [part for part in grid.branches if part.closed is not False]
    found = []
    for main_grid in grid.of(Grid):
        distances = nx.shortest_path_length(graph, main_grid.bus)
        switches = [p for p in closed if isinstance(p, Switch) and p.from_bus in distances]
        for switch in sorted(switches, key=lambda part: distances[part.from_bus]):
            rest = nx.restricted_view(graph, [], [switch.buses])
            is_alone = sum(set(part.buses) == set(switch.buses) for part in closed) == 1
            outside = nx.node_connected_component(rest, main_grid.bus)
            if is_alone and outside.isdisjoint(own) and not own.isdisjoint(distances):
                found.append(switch.name)
                why = f"it opens for the island. Still on the grid: {listing(sorted(outside))}"
                draft.remarks.add("Note", draft.origins[switch.name], why)
                break
        else:
            found.append(main_grid.name)
    return list(dict.fromkeys(found))

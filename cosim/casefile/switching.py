"""The topologies that a case's events lead to, and the inputs that the plant needs for them."""

import itertools
from collections.abc import Iterator, Sequence

import networkx as nx

from cosim.casefile.schedule import Event
from pycontrol import Component, Microgrid
from pycontrol.model.islands import dead_buses


def equipped(grid: Microgrid, events: Sequence[Event], names: Sequence[str]) -> Microgrid:
    """Give the network an input for each of `names`, and those that its switching needs.

    A part that needs a source gets a breaker if its bus can die. If two live sides can be joined,
    each inverter gets a frequency setpoint, through which they are brought into step.
    """
    grid = now = grid.equipped(names)
    if not grid.has_network:
        return grid
    needed = set(_stranded(grid))
    for _, group in itertools.groupby(events, key=lambda event: event.time):
        for event in (event for event in group if event.is_switching):
            part = now.parts[event.set.partition(".")[0]]
            if event.value and not part.closed and movable_side(now, part):
                needed |= {f"{inverter.name}.fset" for inverter in grid.inverters}
            now = now.replace({event.set: event.value})
            needed |= set(_stranded(now) if part.role != "shunt" else ())
    return grid.equipped(sorted(needed))


def _stranded(grid: Microgrid) -> Iterator[str]:
    dead = dead_buses(grid)
    return (f"{p.name}.closed" for p in grid.components if p.needs_source and p.buses[0] in dead)


def sides(grid: Microgrid, part: Component) -> list[list[Component]] | None:
    """Return the closed sources on each side of an open breaker, if it parts two live islands.

    A source's own side comes first.
    """
    if part.role == "shunt":
        return None
    graph = grid.graph(closed_only=True)
    pieces = [nx.node_connected_component(graph, bus) for bus in part.buses]
    found = [
        [s for s in grid.sources if s.closed is not False and s.buses[0] in buses]
        for buses in pieces
    ]
    found = [[part], *found] if part.is_source else found
    return found if all(found) and found[0] != found[1] else None


def movable_side(grid: Microgrid, part: Component) -> tuple[int, list[Component]] | None:
    """Choose the side of an open breaker whose inverters bring it into step: the smaller one.

    An open inverter follows its bus by itself, and nothing moves a main grid.
    """
    if part.role == "source" or not (found := sides(grid, part)):
        return None
    free = [(k, side) for k, side in enumerate(found) if side[0].role != "stiff source"]
    return min(reversed(free), key=lambda pair: len(pair[1]), default=None)

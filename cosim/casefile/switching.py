"""The topologies that a case's events lead to, and the inputs that the plant needs for them."""

from collections.abc import Iterator, Sequence

import networkx as nx

from cosim.casefile.schedule import Event
from pycontrol import Component, ControlledSource, Microgrid
from pycontrol.model.islands import dead_buses


def with_switching_inputs(
    grid: Microgrid, events: Sequence[Event], names: Sequence[str], actor_inputs: Sequence[str]
) -> Microgrid:
    """Give the network an input for each of `names`, and the inputs that its switching needs.

    A part that needs a source gets a breaker if its bus can be de-energised. If a breaker can join
    two live islands, each source gets a frequency setpoint for synchronising them. Both are assumed
    possible if `actor_inputs`, which actors may set at any time, include the breaker of a source or
    a branch.
    """
    grid = switched = grid.with_inputs([*names, *actor_inputs])
    needed = set(stranded_parts(grid))
    if grid.topology_breakers.keys() & actor_inputs:
        needed |= {part.breaker_command for part in grid.components if part.needs_source}
        needed |= set(grid.source_signals("fset"))
    for event in events:
        if part := switched.topology_breakers.get(event.set):
            if event.value and not part.closed and synchronising_side(switched, part):
                needed |= set(grid.source_signals("fset"))
            switched = switched.replace({event.set: event.value})
            needed |= set(stranded_parts(switched))
    return grid.with_inputs(sorted(needed))


def synchronised_closings(grid: Microgrid, events: Sequence[Event]) -> Iterator[Event]:
    """Yield the events that close a breaker between two live islands."""
    for event in events:
        if part := grid.topology_breakers.get(event.set):
            if event.value and not part.closed and live_sides(grid, part):
                yield event
            grid = grid.replace({event.set: event.value})


def stranded_parts(grid: Microgrid) -> Iterator[str]:
    """Yield the breaker command of each part that needs a source, and whose bus is dead."""
    dead = dead_buses(grid)
    return (p.breaker_command for p in grid.components if p.needs_source and p.buses[0] in dead)


def live_sides(grid: Microgrid, part: Component) -> list[list[Component]] | None:
    """Return the connected sources on each side of an open breaker between two live islands.

    Return None for any other breaker. For a source's breaker, the source's own side comes first.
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


def synchronising_side(
    grid: Microgrid, part: Component
) -> tuple[int, list[ControlledSource]] | None:
    """Choose the side of an open breaker that is synchronised: the one with fewer sources.

    Return its index and its controlled sources, or None if no side has to or can be adjusted. A
    main grid cannot be adjusted. A disconnected source is adjusted alone, unless it tracks its bus.
    """
    if not (found := live_sides(grid, part)):
        return None
    if part.role == "source":
        return (
            (0, [part]) if isinstance(part, ControlledSource) and not part.tracks_its_bus else None
        )
    free = [
        (k, [source for source in side if isinstance(source, ControlledSource)])
        for k, side in enumerate(found)
        if side[0].role != "stiff source"
    ]
    return min(reversed(free), key=lambda pair: len(pair[1]), default=None)

"""The communication links between the sources of a distributed controller."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import networkx as nx

from pycontrol.errors import InputError
from pycontrol.model.islands import islands
from pycontrol.model.network import Microgrid
from pycontrol.rules import show, suggest

Link = tuple[str, str]


def link_name(link: Link) -> str:
    """Return the name of the input that switches a link, such as "der1-der2.link"."""
    return f"{link[0]}-{link[1]}.link"


def as_links(given: Any) -> tuple[Link, ...]:
    """Check that `given` is a list of pairs of names."""

    def is_pair(item: Any) -> bool:
        is_two = isinstance(item, list | tuple) and len(item) == 2
        return is_two and all(isinstance(name, str) for name in item)

    if not (isinstance(given, list | tuple) and all(map(is_pair, given))):
        raise InputError(
            "controller: links must be pairs of inverters or generators, such as "
            f'[["der1", "der2"]], not {show(given)}.'
        )
    return tuple((a.strip(), b.strip()) for a, b in given)


def link_problems(grid: Microgrid, links: Iterable[Link]) -> Iterator[str]:
    names = [source.name for source in grid.controlled]
    for link in links:
        for name in link:
            if name not in names:
                yield f"controller: links: there is no source {show(name)}.{suggest(name, names)}"
        if link[0] == link[1]:
            yield f"controller: links: {show(link[0])} is linked to itself. Name two sources."


def links_of(
    grid: Microgrid, given: Iterable[Link] | None = None, later: Sequence[Microgrid] = ()
) -> tuple[Link, ...]:
    """Return each link once, in the order of the sources.

    By default, electrical neighbours are linked, in each island of `grid` and of the networks
    `later`.
    """
    if given is None:
        found = (island for network in (grid, *later) for island in islands(network))
        given = [link for island in found for link in _neighbours(island)]
    given = list(given)
    if problems := list(link_problems(grid, given)):
        raise InputError(*problems)
    names = [source.name for source in grid.controlled]
    numbers = {name: k for k, name in enumerate(names)}
    pairs = {tuple(sorted(numbers[name] for name in link)) for link in given}
    return tuple((names[a], names[b]) for a, b in sorted(pairs))


def _neighbours(island: Microgrid) -> list[Link]:
    """Link the sources that are electrical neighbours.

    Each bus is assigned to the source that is the fewest branches away, and sources with adjacent
    buses are linked. Further links keep the graph connected if any one source is lost.
    """
    names = [source.name for source in island.controlled]
    if len(names) < 2:
        return []
    network = island.graph()
    network.add_edges_from((source.name, source.bus) for source in island.controlled)
    owner, frontier = {name: name for name in names}, list(names)
    for node in frontier:
        reached = [other for other in network[node] if other not in owner]
        owner |= dict.fromkeys(reached, owner[node])
        frontier += reached
    links = nx.Graph((owner[a], owner[b]) for a, b in network.edges if owner[a] != owner[b])
    near = {name: sorted(links[name], key=names.index) for name in names}
    for name in names:
        for a, b in itertools.pairwise(near[name]):
            if not nx.has_path(nx.restricted_view(links, [name], []), a, b):
                links.add_edge(a, b)
    return list(links.edges)


def linked_groups(island: Microgrid, links: Iterable[Link]) -> list[list[str]]:
    """Return the groups of an island's sources that can communicate, directly or not."""
    names = [source.name for source in island.controlled]
    graph = nx.Graph(link for link in links if set(link) <= set(names))
    graph.add_nodes_from(names)
    groups = (sorted(group, key=names.index) for group in nx.connected_components(graph))
    return sorted(groups, key=lambda group: names.index(group[0]))

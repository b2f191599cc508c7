"""A network as a tree from its first source: the order and the indents of a diagram."""

import dataclasses
import itertools
from typing import NamedTuple

import networkx as nx

from pycontrol import Component, Microgrid


class Link(NamedTuple):
    """A branch between two of its buses."""

    part: Component
    start: str
    end: str


@dataclasses.dataclass(frozen=True)
class Node:
    """A bus, and the link that feeds it. A feeder keeps its `indent`; a lateral has one more."""

    bus: str
    feed: Link | None
    indent: int
    depth: int


def tree_of(grid: Microgrid) -> tuple[list[Node], list[Link]]:
    """Return the buses, each before those that it feeds, and the ties that close loops.

    A feeder continues into its largest subtree, so n buses need at most log2(n) indents.
    An open branch feeds a bus only if no closed one can.
    """
    links = [Link(p, *pair) for p in grid.components for pair in itertools.pairwise(p.buses)]
    graph = nx.Graph()
    graph.add_nodes_from(grid.buses)
    for link in sorted(links, key=lambda link: link.part.closed is False):
        if not graph.has_edge(link.start, link.end):
            weight = len(links) if link.part.closed is False else 1
            graph.add_edge(link.start, link.end, part=link.part, weight=weight)
    root = grid.sources[0].buses[0]
    paths = nx.single_source_dijkstra_path(graph, root)
    children: dict[str, list[str]] = {bus: [] for bus in grid.buses}
    sizes = dict.fromkeys(grid.buses, 0)
    for bus in grid.buses:
        for above in paths[bus]:
            sizes[above] += 1
        if bus != root:
            children[paths[bus][-2]].append(bus)

    nodes, waiting = [], [Node(root, None, 0, 0)]
    while waiting:
        nodes.append(node := waiting.pop())
        for k, bus in enumerate(sorted(children[node.bus], key=sizes.__getitem__)[::-1]):
            feed = Link(graph.edges[node.bus, bus]["part"], node.bus, bus)
            waiting.append(Node(bus, feed, node.indent + (k > 0), node.depth + 1))
    used = {(n.feed.part.name, frozenset(n.feed[1:])) for n in nodes if n.feed}
    return nodes, [link for link in links if (link.part.name, frozenset(link[1:])) not in used]

"""The nominal voltage of each bus, and the virtual resistor that suits it."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import networkx as nx

from pycontrol.components import Component

_MISMATCH = 1.25  # windings on one level may differ by this factor, as taps do
# Limits on the default virtual resistors
_MAX_SHARE_EACH = 1e-5  # of the load, drawn by one of them
_MAX_SHARE_TOTAL = 8e-5  # of the load, drawn by all of them
_MAX_DROP = 4e-5  # per unit, of the voltage drop that they cause


def _zones(parts: Sequence[Component]) -> Iterator[tuple[set[str], list[tuple[Component, float]]]]:
    """Yield each set of buses that no transformer divides, with the windings that reach it."""
    graph = nx.Graph()
    windings: dict[str, list[tuple[int, Component, float]]] = {}
    for count, part in enumerate(parts):
        graph.add_nodes_from(part.buses)
        if voltages := part.windings():
            for bus, voltage in zip(part.buses, voltages, strict=True):
                windings.setdefault(bus, []).append((count, part, voltage))
        else:
            nx.add_path(graph, part.buses)
    for buses in nx.connected_components(graph):
        found = sorted((w for bus in buses for w in windings.get(bus, [])), key=lambda w: w[0])
        yield buses, [(part, voltage) for _, part, voltage in found]


def nominal_voltages(parts: Sequence[Component], voltage: float) -> Mapping[str, float]:
    """Return each bus's nominal voltage: that of its zone's first winding, or else `voltage`."""
    return {
        bus: windings[0][1] if windings else voltage
        for buses, windings in _zones(parts)
        for bus in buses
    }


def level_problems(parts: Sequence[Component], voltage: float | None) -> Iterator[str]:
    """Find windings that cannot be on the buses that they name."""
    if not (first := next((part for part in parts if part.windings()), None)):
        return
    if voltage is None:
        yield f'{first.kind} "{first.name}" needs the nominal voltage. Add `voltage` at the top.'
        return
    levels = set()
    for buses, windings in _zones(parts):
        (part, level), *others = windings or [(first, voltage)]
        levels.add(level)
        for other, given in others:
            if not 1 / _MISMATCH < given / level < _MISMATCH:
                yield (
                    f'{other.kind} "{other.name}" puts {given:g} V on bus '
                    f'{next(bus for bus in other.buses if bus in buses)}, where "{part.name}" puts '
                    f"{level:g} V. Check from, to and their voltages, and that no line joins two "
                    "levels."
                )
    if not any(1 / _MISMATCH < voltage / level < _MISMATCH for level in levels):
        found = ", ".join(f"{level:g}" for level in sorted(levels))
        yield f"voltage is {voltage:g} V, but the transformers put the buses at {found} V."


def virtual_draw(parts: Sequence[Component], voltages: Mapping[str, float], load: float) -> float:
    """Return the power in W that each bus's virtual resistor may take.

    A share of the whole load alone would be too much for a small feeder within a large network.
    """
    graph = nx.Graph()
    graph.add_nodes_from(voltages)
    for part in parts:
        if part.role == "branch" and part.closed is not False:
            graph.add_edge(*part.buses, weight=part.impedance() / voltages[part.buses[0]] ** 2)
    stiff = {part.buses[0] for part in parts if part.role == "stiff source"}
    roots = stiff or {part.buses[0] for part in parts if part.is_source}
    paths = nx.multi_source_dijkstra_path(graph, roots).values()
    buses_downstream = Counter(bus for path in paths for bus in path)

    def drop_per_watt(path: list[str]) -> float:
        branches = itertools.pairwise(path)
        return float(
            sum(graph.edges[near, far]["weight"] * buses_downstream[far] for near, far in branches)
        )

    per_watt = max(map(drop_per_watt, paths))
    draw = load * min(_MAX_SHARE_EACH, _MAX_SHARE_TOTAL / len(voltages))
    # A line whose resistance stands for an open breaker must not make the model endlessly stiff.
    return draw if draw * per_watt <= _MAX_DROP else max(_MAX_DROP / per_watt, 1e-3 * draw)

"""What the open breakers leave of a network."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from pycontrol.components import breaker
from pycontrol.errors import InputError
from pycontrol.model.network import Array, Microgrid

Flags = NDArray[np.bool_]


def islands(grid: Microgrid) -> list[Microgrid]:
    """Return each piece that has a closed source, in the order of `grid.sources`.

    An island is a network of its own, of the parts that are closed, as a design sees them: with no
    breakers, no current limits on its sources, and no faults. A network that has none of these is
    its own island.
    """
    if all(part.without_limits() is part for part in grid.components):
        return [grid]
    pieces = list(nx.connected_components(grid.graph(closed_only=True)))
    piece_of = {bus: k for k, buses in enumerate(pieces) for bus in buses}
    closed = [p for p in grid.components if p.closed is not False and not p.is_disturbance]
    live = dict.fromkeys(piece_of[p.buses[0]] for p in grid.sources if p.closed is not False)
    return [
        grid.holding(
            (part.without_limits().explicit() for part in closed if piece_of[part.buses[0]] == k),
            labels={},
            left_out=(),
            whole=grid.whole or grid,
        )
        for k in live
    ]


def only_island(grid: Microgrid) -> Microgrid:
    """Return the one island that has controlled sources, which a linear model can describe."""
    found = islands(grid)
    with_control = [island for island in found if island.controlled] or found
    if len(with_control) != 1:
        raise InputError(
            f"with its breakers as they are, the network is {len(with_control)} live islands, "
            "and a linear model describes one. Take one of pycontrol.islands(microgrid)."
        )
    return with_control[0]


def dead_buses(grid: Microgrid) -> set[str]:
    """The buses that no closed source reaches."""
    fed = {source.buses[0] for source in grid.sources if source.closed is not False}
    pieces = nx.connected_components(grid.graph(closed_only=True))
    return {bus for buses in pieces if not buses & fed for bus in buses}


def backbone(island: Microgrid) -> frozenset[str]:
    """The names of an island's sources and branches, which tell it from any other."""
    return frozenset(part.name for part in island.components if part.role != "shunt")


def controlled_islands(networks: Iterable[Microgrid]) -> dict[frozenset[str], Microgrid]:
    """Return the islands off the main grid, each as it first appears, by their backbones."""
    found: dict[frozenset[str], Microgrid] = {}
    for network in networks:
        for island in islands(network):
            if not island.is_on_grid:
                found.setdefault(backbone(island), island)
    return found


class Liveness:
    """Tells from the breakers' contacts which parts of a network count.

    Each method takes the states, or a row of them for each instant, and returns flags likewise.
    """

    def __init__(self, grid: Microgrid) -> None:
        self._grid = grid
        self._commands = list(grid.topology_breakers)
        self._places = [grid.places[p.breaker_contact] for p in grid.topology_breakers.values()]
        self._found: dict[bytes, list[Flags]] = {}

    def buses(self, x: Array) -> Flags:
        """Whether a source feeds each bus."""
        return self._flags(x, 0, breaker.CLOSED)

    def closed(self, x: Array) -> Flags:
        """Whether each controlled source is closed."""
        return self._flags(x, 1, breaker.CLOSED)

    def regulated(self, x: Array) -> Flags:
        """Whether each controlled source is closed and off the main grid."""
        return self.closed(x) & self._flags(x, 2, breaker.OPEN)

    def _flags(self, x: Array, which: int, threshold: float) -> Flags:
        closed = x[..., self._places] > threshold
        if x.ndim == 1:
            return self._flags_for(closed)[which]
        if not self._places:
            return np.tile(self._flags_for(np.zeros(0, bool))[which], (len(x), 1))
        kinds, kind_of = np.unique(closed, axis=0, return_inverse=True)
        kinds = kinds if len(kinds) else np.ones((1, closed.shape[1]), bool)
        return np.array([self._flags_for(kind)[which] for kind in kinds])[kind_of.ravel()]

    def _flags_for(self, closed: Flags) -> list[Flags]:
        if (key := closed.tobytes()) not in self._found:
            changes = dict(zip(self._commands, map(float, closed), strict=True))
            grid = self._grid.replace(changes) if changes else self._grid
            dead = dead_buses(grid)
            own = {i.name for part in islands(grid) if not part.is_on_grid for i in part.controlled}
            self._found[key] = [
                np.array([bus not in dead for bus in grid.buses], bool),
                np.array([source.closed is not False for source in grid.controlled], bool),
                np.array([source.name in own for source in grid.controlled], bool),
            ]
        return self._found[key]

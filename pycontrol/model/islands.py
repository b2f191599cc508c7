"""What the open breakers leave of a network."""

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
    if all(part.smooth() is part for part in grid.components):
        return [grid]
    pieces = list(nx.connected_components(grid.graph(closed_only=True)))
    piece_of = {bus: k for k, buses in enumerate(pieces) for bus in buses}
    closed = [p for p in grid.components if p.closed is not False and not p.is_disturbance]
    live = dict.fromkeys(piece_of[p.buses[0]] for p in grid.sources if p.closed is not False)
    return [
        grid.holding(
            (part.smooth().pinned() for part in closed if piece_of[part.buses[0]] == k),
            labels={},
            left_out=(),
            whole=grid.whole or grid,
        )
        for k in live
    ]


def only_island(grid: Microgrid) -> Microgrid:
    """Return the one island that has inverters, which a linear model can describe."""
    found = islands(grid)
    with_inverters = [island for island in found if island.inverters] or found
    if len(with_inverters) != 1:
        raise InputError(
            f"with its breakers as they are, the network is {len(with_inverters)} live islands, "
            "and a linear model describes one. Take one of pycontrol.islands(microgrid)."
        )
    return with_inverters[0]


def dead_buses(grid: Microgrid) -> set[str]:
    """The buses that no closed source reaches."""
    fed = {source.buses[0] for source in grid.sources if source.closed is not False}
    pieces = nx.connected_components(grid.graph(closed_only=True))
    return {bus for buses in pieces if not buses & fed for bus in buses}


def backbone(island: Microgrid) -> frozenset[str]:
    """The names of an island's sources and branches, which tell it from any other."""
    return frozenset(part.name for part in island.components if part.role != "shunt")


class Liveness:
    """Tells from the breakers' contacts which parts of a network count.

    Each method takes the states, or a row of them for each instant, and returns flags likewise.
    """

    def __init__(self, grid: Microgrid) -> None:
        self._grid = grid
        self._switched = [p for p in grid.components if p.closed is not None and p.role != "shunt"]
        self._places = [grid.places[f"{part.name}.contact"] for part in self._switched]
        self._found: dict[bytes, list[Flags]] = {}

    def buses(self, x: Array) -> Flags:
        """Whether a source feeds each bus."""
        return self._flags(x, 0, breaker.CLOSED)

    def closed(self, x: Array) -> Flags:
        """Whether each inverter is closed."""
        return self._flags(x, 1, breaker.CLOSED)

    def regulated(self, x: Array) -> Flags:
        """Whether each inverter is closed and off the main grid, so that its voltage is its own."""
        return self.closed(x) & self._flags(x, 2, breaker.OPEN)

    def _flags(self, x: Array, which: int, threshold: float) -> Flags:
        closed = x[..., self._places] > threshold
        if x.ndim == 1:
            return self._survey(closed)[which]
        if not self._places:
            return np.tile(self._survey(np.zeros(0, bool))[which], (len(x), 1))
        kinds, kind_of = np.unique(closed, axis=0, return_inverse=True)
        kinds = kinds if len(kinds) else np.ones((1, closed.shape[1]), bool)
        return np.array([self._survey(kind)[which] for kind in kinds])[kind_of.ravel()]

    def _survey(self, closed: Flags) -> list[Flags]:
        if (key := closed.tobytes()) not in self._found:
            names = (f"{part.name}.closed" for part in self._switched)
            changes = dict(zip(names, map(float, closed), strict=True))
            grid = self._grid.replace(changes) if changes else self._grid
            dead = dead_buses(grid)
            own = {i.name for part in islands(grid) if not part.is_on_grid for i in part.inverters}
            self._found[key] = [
                np.array([bus not in dead for bus in grid.buses], bool),
                np.array([inverter.closed is not False for inverter in grid.inverters], bool),
                np.array([inverter.name in own for inverter in grid.inverters], bool),
            ]
        return self._found[key]

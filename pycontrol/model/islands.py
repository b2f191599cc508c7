"""The islands into which open breakers split a network."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from pycontrol.components import Component, breaker
from pycontrol.errors import InputError
from pycontrol.model.network import Array, Microgrid

Flags = NDArray[np.bool_]


def islands(grid: Microgrid) -> list[Microgrid]:
    """Split a network into its energised islands.

    Parameters
    ----------
    grid
        The network, with its breakers in the positions of interest.

    Returns
    -------
    list of Microgrid
        One for each connected group of buses with a closed source, in the order of `grid.sources`.
        An island has the closed components only, without breakers, limits on its sources, or
        faults. A network that has none of these is returned as its own island.
    """
    return islands_of(grid, lambda part: part.without_limits())


def islands_of(grid: Microgrid, simplified: Callable[[Component], Component]) -> list[Microgrid]:
    """Split a network into its energised islands, with each part replaced by `simplified`."""
    if all(simplified(part) is part for part in grid.components):
        return [grid]
    pieces = list(nx.connected_components(grid.graph(closed_only=True)))
    piece_of = {bus: k for k, buses in enumerate(pieces) for bus in buses}
    closed = [p for p in grid.components if p.closed is not False and not p.is_disturbance]
    live = dict.fromkeys(piece_of[p.buses[0]] for p in grid.sources if p.closed is not False)
    return [
        grid.holding(
            (simplified(part).explicit() for part in closed if piece_of[part.buses[0]] == k),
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
    """Return the buses that no closed source reaches."""
    fed = {source.buses[0] for source in grid.sources if source.closed is not False}
    pieces = nx.connected_components(grid.graph(closed_only=True))
    return {bus for buses in pieces if not buses & fed for bus in buses}


def sharing_problems(grid: Microgrid, *, with_grids: bool = True) -> Iterator[str]:
    """Find sources with no droop that would fight over one frequency, or one bus's voltage."""
    closed = [source for source in grid.controlled if source.closed is not False]
    isochronous = [source for source in closed if source.mp == 0]
    for buses in nx.connected_components(grid.graph(closed_only=True)) if isochronous else ():
        names = [source.name for source in isochronous if source.bus in buses]
        stiff = [s for s in grid.sources if s.role == "stiff source" and s.closed is not False]
        mains = [source.name for source in stiff if with_grids and source.buses[0] in buses]
        if len(names) > 1:
            yield (
                f"{' and '.join(names)} are isochronous (droop = 0) on one island, so nothing "
                "decides how they share the load. Give all but one a droop."
            )
        elif names and mains:
            yield (
                f"{names[0]} is isochronous (droop = 0) while {mains[0]} holds the frequency, so "
                "nothing decides its power. Give it a droop while it is on the grid."
            )
    rigid: dict[str, list[str]] = {}
    for source in closed:
        if source.is_machine and source.parameters().get("nq") == 0:
            rigid.setdefault(source.bus, []).append(source.name)
    for bus, names in rigid.items():
        if len(names) > 1:
            yield (
                f"{' and '.join(names)} hold the voltage of {bus} with voltage_droop = 0, so "
                "nothing decides how they share the reactive power. Give all but one a droop."
            )


def paralleled_machines(grid: Microgrid) -> list[str]:
    """Name the machines on the first bus that has several. They all measure one voltage."""
    by_bus: dict[str, list[str]] = {}
    for source in grid.controlled:
        if source.is_machine:
            by_bus.setdefault(source.bus, []).append(source.name)
    return next((names for names in by_bus.values() if len(names) > 1), [])


def island_key(island: Microgrid) -> frozenset[str]:
    """Return the names of an island's sources and branches, which identify the island."""
    return frozenset(part.name for part in island.components if part.role != "shunt")


def controlled_islands(networks: Iterable[Microgrid]) -> dict[frozenset[str], Microgrid]:
    """Return the islands off the main grid, each as it first appears, by their `island_key`."""
    found: dict[frozenset[str], Microgrid] = {}
    for network in networks:
        for island in islands(network):
            if not island.is_on_grid:
                found.setdefault(island_key(island), island)
    return found


class _Status(NamedTuple):
    """The flags of a network for one combination of breaker positions."""

    energised: Flags  # of each bus
    closed: Flags  # of each controlled source
    islanded: Flags  # of each controlled source


class ConnectionStatus:
    """Finds the energised buses and the connected sources from the breakers' contacts.

    Each method takes a state vector, or an array with one in each row, and returns a vector of
    flags, or an array with one in each row.
    """

    def __init__(self, grid: Microgrid) -> None:
        self._grid = grid
        self._commands = list(grid.topology_breakers)
        self._places = [grid.places[p.breaker_contact] for p in grid.topology_breakers.values()]
        self._found: dict[bytes, _Status] = {}

    def buses(self, x: Array) -> Flags:
        """Tell whether a source feeds each bus."""
        return self._flags(x, "energised", breaker.CLOSED)

    def closed(self, x: Array) -> Flags:
        """Tell whether each controlled source is closed."""
        return self._flags(x, "closed", breaker.CLOSED)

    def regulated(self, x: Array) -> Flags:
        """Tell whether each controlled source is closed and off the main grid."""
        return self.closed(x) & self._flags(x, "islanded", breaker.OPEN)

    def _flags(self, x: Array, field: str, threshold: float) -> Flags:
        def flags_for(positions: Flags) -> Flags:
            flags: Flags = getattr(self._status(positions), field)
            return flags

        closed = x[..., self._places] > threshold
        if x.ndim == 1:
            return flags_for(closed)
        if not self._places:
            return np.tile(flags_for(np.zeros(0, bool)), (len(x), 1))
        combinations, of_row = np.unique(closed, axis=0, return_inverse=True)
        if not len(combinations):
            combinations = np.ones((1, closed.shape[1]), bool)
        return np.array([flags_for(each) for each in combinations])[of_row.ravel()]

    def _status(self, closed: Flags) -> _Status:
        if (key := closed.tobytes()) not in self._found:
            changes = dict(zip(self._commands, map(float, closed), strict=True))
            grid = self._grid.replace(changes) if changes else self._grid
            dead = dead_buses(grid) if changes else set()
            off_grid = [island for island in islands(grid) if not island.is_on_grid]
            islanded = {source.name for island in off_grid for source in island.controlled}
            self._found[key] = _Status(
                energised=np.array([bus not in dead for bus in grid.buses], bool),
                closed=np.array([source.closed is not False for source in grid.controlled], bool),
                islanded=np.array([source.name in islanded for source in grid.controlled], bool),
            )
        return self._found[key]

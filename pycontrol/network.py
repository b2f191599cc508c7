"""A microgrid: its components, its states and their per-unit bases."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycontrol.components import Component, Inverter, Line, Load, parameters_of
from pycontrol.errors import InputError
from pycontrol.rules import POSITIVE, number, suggest, validate

Array = NDArray[np.float64]
_C = TypeVar("_C", Inverter, Line, Load)

SIZE_LIMITS = {"inverters": 200, "buses": 500, "lines": 1000, "loads": 1000}


@dataclasses.dataclass(frozen=True)
class Microgrid:
    """An islanded network. Buses exist by being named. The first inverter gives the frame."""

    inverters: Sequence[Inverter]
    lines: Sequence[Line] = ()
    loads: Sequence[Load] = ()
    frequency: float = number(POSITIVE, 50.0)
    virtual_resistance: float = number(POSITIVE, 1000.0)

    def __post_init__(self) -> None:
        for name in ("inverters", "lines", "loads"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        sizes = {name: len(getattr(self, name)) for name in SIZE_LIMITS}
        validate(self, "", list(size_problems(sizes)) or self._network_problems())

    def _network_problems(self) -> Iterator[str]:
        if not self.inverters:
            yield "the network has no inverter. Add an [[inverter]] with a name and a bus."
            return
        named = [(c.kind, c.name) for c in self.components] + [("bus", bus) for bus in self.buses]
        for lower, count in Counter(name.lower() for _, name in named).items():
            if count > 1:
                users = " and ".join(f'{k} "{name}"' for k, name in named if name.lower() == lower)
                yield (
                    f"duplicate name: {users}. Components and buses need names that differ "
                    "in more than letter case."
                )
        reached = nx.node_connected_component(self.graph(), self.inverters[0].bus)
        if apart := [bus for bus in self.buses if bus not in reached]:
            yield (
                f"the network is in pieces: {', '.join(apart[:8])} "
                f"{'is' if len(apart) == 1 else 'are'} not connected to {self.inverters[0].bus}. "
                "Add a line, or check the names of the buses."
            )

    @functools.cached_property
    def components(self) -> tuple[Component, ...]:
        return (*self.inverters, *self.lines, *self.loads)

    @functools.cached_property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(bus for part in self.components for bus in part.buses))

    def graph(self) -> "nx.Graph[str]":
        """The buses, joined by the lines."""
        graph = nx.Graph()
        graph.add_nodes_from(self.buses)
        graph.add_edges_from(line.buses for line in self.lines)
        return graph

    @functools.cached_property
    def state_units(self) -> Mapping[str, str]:
        """The unit of each state, in the order of the state vector."""
        return {f"{c.name}.{s}": unit for c in self.components for s, unit in c.states.items()}

    @functools.cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(self.state_units)

    def indices(self, *states: str) -> list[int]:
        """Find states in the state vector, by full name ("der1.vod") or by kind ("vod")."""
        wanted = set(states)
        if unknown := wanted - {*self.state_names, *Inverter("a", "b").states, "iD", "iQ"}:
            name = unknown.pop()
            raise InputError(f'there is no state "{name}".{suggest(name, self.state_names)}')
        return [
            k
            for k, name in enumerate(self.state_names)
            if name in wanted or name.partition(".")[2] in wanted
        ]

    @property
    def vset(self) -> Array:
        return np.array([inverter.vset for inverter in self.inverters])

    def per_inverter(self, values: ArrayLike | None) -> Array:
        """Spread one voltage, or one for each inverter, over the inverters. None gives `vset`."""
        if values is None:
            return self.vset
        array = np.array(values, dtype=float, ndmin=1)
        if array.shape not in {(1,), (len(self.inverters),)}:
            raise InputError(f"expected 1 or {len(self.inverters)} voltages, not {array.size}.")
        return np.broadcast_to(array, len(self.inverters)).copy()

    @property
    def state_bases(self) -> Array:
        """The per-unit base of each state. Lines and loads take the inverters' mean current."""
        bases: list[float] = []
        for inverter in self.inverters:
            power, voltage = inverter.rating, inverter.vset
            current = power / voltage
            bases += [1.0, power, power]
            bases += [current / inverter.Kiv] * 2 + [voltage / inverter.Kic] * 2
            bases += [current] * 2 + [voltage] * 2 + [current] * 2
        mean = math.fsum(i.rating / i.vset for i in self.inverters) / len(self.inverters)
        return np.array(bases + [mean] * (len(self.state_names) - len(bases)))

    def parameters(self) -> dict[str, float]:
        """Return every number of the network, under names such as "der1.mp"."""
        values = {"frequency": self.frequency, "virtual_resistance": self.virtual_resistance}
        for part in self.components:
            values |= {f"{part.name}.{key}": value for key, value in parameters_of(part).items()}
        return values

    def replace(self, values: Mapping[str, float]) -> Self:
        """Return the network with some of its `parameters()` changed."""
        known = self.parameters()
        changes: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            if key not in known:
                raise InputError(f'the network has no parameter "{key}".{suggest(key, known)}')
            owner, _, name = key.rpartition(".")
            changes.setdefault(owner, {})[name] = value

        def changed(parts: Sequence[_C]) -> list[_C]:
            return [
                dataclasses.replace(p, **changes[p.name]) if p.name in changes else p for p in parts
            ]

        return dataclasses.replace(
            self,
            inverters=changed(self.inverters),
            lines=changed(self.lines),
            loads=changed(self.loads),
            **changes.get("", {}),
        )

    @functools.cached_property
    def topology(self) -> "Microgrid":
        """The same network with stock numbers: equal for networks that differ in numbers alone."""
        return Microgrid(
            [Inverter(inverter.name, inverter.bus) for inverter in self.inverters],
            [Line(line.name, line.from_bus, line.to_bus, 0.2, 0.1) for line in self.lines],
            [Load(load.name, load.bus, 25.0, 1.0 if load.x else 0.0) for load in self.loads],
        )


def size_problems(sizes: Mapping[str, int]) -> Iterator[str]:
    """Compare counts of inverters, buses, lines and loads with their limits."""
    for name, size in sizes.items():
        if size > SIZE_LIMITS[name]:
            yield f"the network has {size} {name}; the limit is {SIZE_LIMITS[name]}."

"""A microgrid: its components, its buses and its parameters."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import networkx as nx
import numpy as np

from pycontrol.components import KINDS, Component, ControlledSource, Inverter, Line, Load
from pycontrol.components.base import Site, label_problem
from pycontrol.errors import InputError
from pycontrol.model.layout import Array as Array
from pycontrol.model.layout import SignalLayout
from pycontrol.model.levels import level_problems, nominal_voltages, virtual_draw
from pycontrol.model.signals import split_name
from pycontrol.released import ReleasedNames
from pycontrol.rules import DERIVED, POSITIVE, LeftOut, number, show, suggest, validate

_C = TypeVar("_C", bound=Component)

MOST_BUSES = 1000

_FIELDS = {Inverter: "inverters", Line: "lines", Load: "loads"}
_FRAME_SOURCES = 3


@dataclasses.dataclass(frozen=True)
class Microgrid(SignalLayout, ReleasedNames):
    """A network of components. A bus exists as soon as a component names it.

    Parameters
    ----------
    inverters, lines, loads
        The components of these kinds.
    frequency
        The nominal frequency, in Hz.
    virtual_resistance
        The large resistance from each bus to neutral that defines the bus's voltage, in Ω at
        `voltage`. If `voltage` is given, the default is scaled to the load.
    voltage
        The nominal voltage, in V. If it is given, the components' default values are scaled to
        their ratings and buses.
    others
        The components of all other kinds.
    labels
        Free text for some buses, by name, for plots and reports.
    steered
        The setpoints of each source that a secondary controller sets: "vset", and maybe "fset".

    Raises
    ------
    InputError
        If the network has no source, is not connected, repeats a name, has inconsistent voltage
        levels, or is too large.

    Examples
    --------
    >>> import pycontrol as pc
    >>> load = pc.Load("load1", "bus1", r=25.0)
    >>> grid = pc.Microgrid(inverters=[pc.Inverter("der1", "bus1")], loads=[load])
    >>> grid.buses, grid.setpoint_names
    (('bus1',), ('der1.vset',))
    """

    has_network: ClassVar[bool] = True  # a `BlackBox` has none, and so no equations
    released_names: ClassVar[Mapping[str, str]] = {
        "equipped": "with_inputs",
        "per_inverter": "per_source",
        "inverter_numbers": "source_numbers",
        "of_inverters": "source_places",
    }

    inverters: Sequence[Inverter] = ()
    lines: Sequence[Line] = ()
    loads: Sequence[Load] = ()
    frequency: float = number(POSITIVE, 50.0, unit="Hz")
    virtual_resistance: float = number(POSITIVE, 1000.0, unit="Ohm")
    voltage: float | None = number(POSITIVE, None, unit="V")
    others: Sequence[Component] = ()
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False, kw_only=True)
    steered: tuple[str, ...] = dataclasses.field(default=("vset",), kw_only=True)
    # The values that took their defaults, and the network of which this one is an island
    left_out: tuple[tuple[str, float], ...] = dataclasses.field(
        default=(), kw_only=True, compare=False, repr=False, metadata=DERIVED
    )
    whole: "Microgrid | None" = dataclasses.field(
        default=None, kw_only=True, compare=False, repr=False, metadata=DERIVED
    )

    def __post_init__(self) -> None:
        is_default = isinstance(self.virtual_resistance, LeftOut)
        is_default |= ("virtual_resistance", self.virtual_resistance) in self.left_out
        self._store_components([*self.inverters, *self.lines, *self.loads, *self.others])
        sizes = Counter(type(part) for part in self.components)
        too_many = [problem for pair in sizes.items() for problem in size_problems(*pair)]
        validate(self, "", too_many)
        validate(self, "", self._network_problems())
        self._store_components([part.fitted(self.site(part)) for part in self.components])
        if is_default and self.voltage:
            draw = virtual_draw(self.components, self.nominal_voltages, self.demand or self.power)
            resistance = self.voltage**2 / draw
            object.__setattr__(self, "virtual_resistance", float(f"{resistance:.3g}"))
        is_default &= bool(self.voltage) or self.virtual_resistance == Microgrid.virtual_resistance
        marks = (("virtual_resistance", self.virtual_resistance),)
        object.__setattr__(self, "left_out", marks if is_default else ())

    def _store_components(self, parts: Sequence[Component]) -> None:
        """Sort the components into the fields of their kinds, and clear the cached lists."""
        if invalid := [part for part in parts if not isinstance(part, Component)]:
            raise InputError(f"a network holds components, not {show(invalid[0])}.")
        for kind, field in _FIELDS.items():
            object.__setattr__(self, field, tuple(p for p in parts if isinstance(p, kind)))
        rank = {kind: k for k, kind in enumerate(KINDS)}
        others = [part for part in parts if not isinstance(part, tuple(_FIELDS))]
        others.sort(key=lambda part: rank.get(type(part), len(rank)))
        object.__setattr__(self, "others", tuple(others))
        for name in ("components", "sources", "controlled"):
            vars(self).pop(name, None)

    def _network_problems(self) -> Iterator[str]:
        if not self.sources:
            yield "the network has no inverter, generator or grid. Add one, with a name and a bus."
            return
        if not (self.voltage or self.controlled or self.whole):
            yield "a network with no inverter needs its nominal voltage. Add `voltage` at the top."
        if len(self.buses) > MOST_BUSES:
            yield f"the network has {len(self.buses)} buses; the limit is {MOST_BUSES}."
            return
        yield from self._name_problems()
        root = self.sources[0].buses[0]
        reached = nx.node_connected_component(self.graph(), root)
        if disconnected := [bus for bus in self.buses if bus not in reached]:
            yield (
                f"the network is in pieces: {', '.join(disconnected[:8])} "
                f"{'is' if len(disconnected) == 1 else 'are'} not connected to {root}. "
                "Add a line, or check the names of the buses."
            )
        for bus, label in self.labels.items():
            if bus not in self.buses:
                yield f"labels: there is no bus {show(bus)}.{suggest(str(bus), self.buses)}"
            elif problem := label_problem(label):
                yield f"bus {bus}: {problem}"
        if not self.whole:
            yield from level_problems(self.components, self.voltage)

    def _name_problems(self) -> Iterator[str]:
        named = [(c.kind, c.name) for c in self.components] + [("bus", bus) for bus in self.buses]
        for lower, count in Counter(name.lower() for _, name in named).items():
            if count > 1:
                users = " and ".join(f'{k} "{name}"' for k, name in named if name.lower() == lower)
                yield (
                    f"duplicate name: {users}. Components and buses need names that differ "
                    "in more than letter case."
                )

    # Parts and buses

    @functools.cached_property
    def components(self) -> tuple[Component, ...]:
        return (*self.inverters, *self.lines, *self.loads, *self.others)

    @functools.cached_property
    def parts(self) -> Mapping[str, Component]:
        """Each component, by its name."""
        return {part.name: part for part in self.components}

    def of(self, kind: type[_C]) -> list[_C]:
        """Return the components of one kind."""
        return [part for part in self.components if isinstance(part, kind)]

    @functools.cached_property
    def sources(self) -> tuple[Component, ...]:
        """The components that form a voltage, the stiff ones first."""
        found = (part for part in self.components if part.is_source)
        return tuple(sorted(found, key=lambda part: part.role != "stiff source"))

    @functools.cached_property
    def controlled(self) -> tuple[ControlledSource, ...]:
        """The sources under secondary control, in the order of the setpoints."""
        return tuple(part for part in self.components if isinstance(part, ControlledSource))

    @functools.cached_property
    def branches(self) -> tuple[Component, ...]:
        """The components that join two buses."""
        return tuple(part for part in self.components if part.role == "branch")

    @functools.cached_property
    def breakers(self) -> Mapping[str, Component]:
        """Each component that has a breaker, by the name of the input that works it."""
        return {part.breaker_command: part for part in self.components if part.closed is not None}

    @functools.cached_property
    def topology_breakers(self) -> Mapping[str, Component]:
        """Those of `breakers` that can split or join islands: the sources' and the branches'."""
        return {name: part for name, part in self.breakers.items() if part.role != "shunt"}

    @property
    def is_on_grid(self) -> bool:
        """Whether a stiff source is part of it."""
        return self.sources[0].role == "stiff source"

    @property
    def frame(self) -> Sequence[Component]:
        """The sources that can lead the common frame: the first closed one does, else the last."""
        first = self.sources[:_FRAME_SOURCES]
        for k, source in enumerate(first):
            if source.closed is None:  # it has no breaker, so no later source is ever needed
                return first[: k + 1]
        return first

    @functools.cached_property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(bus for part in self.components for bus in part.buses))

    def graph(self, *, closed_only: bool = False) -> "nx.Graph[str]":
        """Return the buses, joined by the branches."""
        graph = nx.Graph()
        graph.add_nodes_from(self.buses)
        for part in self.components:
            if not (closed_only and part.closed is False):
                nx.add_path(graph, part.buses)
        return graph

    def title(self, name: str) -> str:
        """Return the name of a component or a bus in plots and reports."""
        return self.parts[name].title if name in self.parts else self.labels.get(name) or name

    @functools.cached_property
    def nominal_voltages(self) -> Mapping[str, float]:
        """Each bus's nominal voltage in V. Without `voltage`, the first source's `vset`."""
        if self.whole:
            return {bus: self.whole.nominal_voltages[bus] for bus in self.buses}
        found = nominal_voltages(self.components, self.voltage or self.controlled[0].own_voltage())
        return {bus: found[bus] for bus in self.buses}

    @functools.cached_property
    def demand(self) -> float:
        """The apparent powers of all loads at their nominal voltages, added up."""
        return math.fsum(part.demand(self._bare_site(part)) for part in self.components)

    @functools.cached_property
    def power(self) -> float:
        """The base power in VA: the total load, or the sources' mean rating if that is more."""
        ratings = [source.rating for source in self.controlled]
        return max(self.demand, math.fsum(ratings) / max(len(ratings), 1)) or 1e6

    def _bare_site(self, part: Component) -> Site:
        voltages = [self.nominal_voltages[bus] for bus in part.buses]
        return Site(voltages, (), self.frequency, 0.0, self.voltage is not None, self.has_machine)

    @functools.cached_property
    def has_machine(self) -> bool:
        """Whether it has a rotating machine. An island answers for its whole network."""
        return any(source.is_machine for source in (self.whole or self).sources)

    @functools.cached_property
    def _mean_current(self) -> float:
        sources = self.controlled or (self.whole or self).controlled
        return math.fsum(source.rating / source.vset for source in sources) / len(sources)

    def site(self, part: Component) -> Site:
        """Return the nominal values at a component's terminals."""
        site = self._bare_site(part)
        currents = [self.power / v if self.voltage else self._mean_current for v in site.voltages]
        return dataclasses.replace(site, currents=currents, power=self.power)

    # Numbers

    def parameters(self) -> dict[str, float]:
        """Return every number of the network, under names such as "der1.mp"."""
        values = {"frequency": self.frequency, "virtual_resistance": self.virtual_resistance}
        for part in self.components:
            values |= {f"{part.name}.{key}": value for key, value in part.parameters().items()}
        return values

    def levels(self) -> dict[str, float]:
        """Return each bus's nominal voltage over `voltage` as "<bus>.level", if that is given."""
        voltage = self.voltage
        return {f"{b}.level": v / voltage for b, v in self.nominal_voltages.items() if voltage}

    def numbers(self) -> Array:
        """Return the vector p of the equations: `parameters`, and then `levels`."""
        return np.array([*self.parameters().values(), *self.levels().values()])

    def replace(self, values: Mapping[str, float]) -> Self:
        """Return a copy of the network with some parameters changed.

        Parameters
        ----------
        values
            New values in SI units, under the names of `parameters()`, such as "der1.mp".

        Returns
        -------
        Microgrid
            The copy. All other values stay as they are, including those that were defaults.

        Raises
        ------
        InputError
            If a name is unknown, or a value is invalid.
        """
        known = self.parameters()
        changes: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            if key not in known:
                raise InputError(f'the network has no parameter "{key}".{suggest(key, known)}')
            owner, name = split_name(key) if "." in key else ("", key)
            changes.setdefault(owner, {})[name] = value
        parts = [
            part.changed(changes[part.name]) if part.name in changes else part.explicit()
            for part in self.components
        ]
        return self.holding(parts, left_out=(), **changes.get("", {}))

    def holding(self, parts: Iterable[Component], **changes: Any) -> Self:
        """Return the network with these components, of any kinds, in place of its own."""
        return dataclasses.replace(
            self, inverters=(), lines=(), loads=(), others=tuple(parts), **changes
        )

    def with_inputs(self, names: Iterable[str]) -> Self:
        """Return the network with each of `names`, such as "line1.closed", among its inputs."""
        parts = dict(self.parts)
        for owner, key in map(split_name, names):
            parts[owner] = parts[owner].with_input(key, self.site(parts[owner]))
        return self if parts == self.parts else self.holding(parts.values())

    @functools.cached_property
    def topology(self) -> "Microgrid":
        """The network with placeholder values: equal for networks that differ in numbers alone."""
        return type(self)(
            voltage=400.0 if self.voltage else None,
            virtual_resistance=1000.0,
            others=[part.topology for part in self.components],
            steered=self.steered,
            whole=self.whole.topology if self.whole else None,
        )


def size_problems(kind: type[Component], count: int) -> Iterator[str]:
    """Compare the number of components of one kind with its limit."""
    if count > kind.most:
        plural = f"{kind.kind}es" if kind.kind.endswith("ch") else f"{kind.kind}s"
        yield f"the network has {count} {plural}; the limit is {kind.most}."

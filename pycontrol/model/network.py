"""A microgrid: its components, and the names, units and per-unit bases of its signals."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycontrol.components import KINDS, Component, ControlledSource, Inverter, Line, Load
from pycontrol.components.base import Site, label_problem
from pycontrol.components.signals import State
from pycontrol.errors import InputError
from pycontrol.model.levels import level_problems, nominal_voltages, virtual_draw
from pycontrol.model.signals import Signal, split_name
from pycontrol.released import ReleasedNames
from pycontrol.rules import DERIVED, POSITIVE, LeftOut, number, show, suggest, validate

Array = NDArray[np.float64]
_C = TypeVar("_C", bound=Component)

MOST_BUSES = 500

_FIELDS = {Inverter: "inverters", Line: "lines", Load: "loads"}
_FRAME_SOURCES = 3
_ALWAYS_KNOWN = {*Inverter("a", "b").states, "iD", "iQ"}  # to `indices`, in any network


@dataclasses.dataclass(frozen=True)
class Microgrid(ReleasedNames):
    """A network. Buses exist by being named. `others` holds the components of all other kinds.

    With `voltage`, the nominal one in V, each value that was left out is scaled to its part's
    rating and bus. `virtual_resistance` is that of a bus at `voltage`. `labels` has free text
    for buses. `steered` names the inputs of each source that a secondary controller sets.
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
    # As a component's; and the network that this one is an island of
    left_out: tuple[tuple[str, float], ...] = dataclasses.field(
        default=(), kw_only=True, compare=False, repr=False, metadata=DERIVED
    )
    whole: "Microgrid | None" = dataclasses.field(
        default=None, kw_only=True, compare=False, repr=False, metadata=DERIVED
    )

    def __post_init__(self) -> None:
        is_default = isinstance(self.virtual_resistance, LeftOut)
        is_default |= ("virtual_resistance", self.virtual_resistance) in self.left_out
        self._hold([*self.inverters, *self.lines, *self.loads, *self.others])
        sizes = Counter(type(part) for part in self.components)
        too_many = [problem for pair in sizes.items() for problem in size_problems(*pair)]
        validate(self, "", too_many)
        validate(self, "", self._network_problems())
        self._hold([part.fitted(self.site(part)) for part in self.components])
        if is_default and self.voltage:
            draw = virtual_draw(self.components, self.nominal_voltages, self.demand or self.power)
            resistance = self.voltage**2 / draw
            object.__setattr__(self, "virtual_resistance", float(f"{resistance:.3g}"))
        is_default &= bool(self.voltage) or self.virtual_resistance == Microgrid.virtual_resistance
        marks = (("virtual_resistance", self.virtual_resistance),)
        object.__setattr__(self, "left_out", marks if is_default else ())

    def _hold(self, parts: Sequence[Component]) -> None:
        """Put each part into the field of its kind, and forget what was derived from the last."""
        if strangers := [part for part in parts if not isinstance(part, Component)]:
            raise InputError(f"a network holds components, not {show(strangers[0])}.")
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
            yield "the network has no inverter. Add an [[inverter]] with a name and a bus."
            return
        if not (self.voltage or self.controlled or self.whole):
            yield "a network with no inverter needs its nominal voltage. Add `voltage` at the top."
        if len(self.buses) > MOST_BUSES:
            yield f"the network has {len(self.buses)} buses; the limit is {MOST_BUSES}."
            return
        yield from self._name_problems()
        root = self.sources[0].buses[0]
        reached = nx.node_connected_component(self.graph(), root)
        if apart := [bus for bus in self.buses if bus not in reached]:
            yield (
                f"the network is in pieces: {', '.join(apart[:8])} "
                f"{'is' if len(apart) == 1 else 'are'} not connected to {root}. "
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
        """The components of one kind."""
        return [part for part in self.components if isinstance(part, kind)]

    @functools.cached_property
    def sources(self) -> tuple[Component, ...]:
        """The components that form a voltage, the stiff ones first."""
        found = (part for part in self.components if part.is_source)
        return tuple(sorted(found, key=lambda part: part.role != "stiff source"))

    @functools.cached_property
    def controlled(self) -> tuple[ControlledSource, ...]:
        """The sources that a secondary controller steers, in the order of its setpoints."""
        return tuple(part for part in self.components if isinstance(part, ControlledSource))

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
        """The common frame follows the first of these sources that is closed, or else the last."""
        first = self.sources[:_FRAME_SOURCES]
        return first[: next((k + 1 for k, part in enumerate(first) if part.closed is None), None)]

    @functools.cached_property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(bus for part in self.components for bus in part.buses))

    def graph(self, *, closed_only: bool = False) -> "nx.Graph[str]":
        """The buses, joined by the branches."""
        graph = nx.Graph()
        graph.add_nodes_from(self.buses)
        for part in self.components:
            if not (closed_only and part.closed is False):
                nx.add_path(graph, part.buses)
        return graph

    def title(self, name: str) -> str:
        """What plots and reports call a component or a bus."""
        return self.parts[name].title if name in self.parts else self.labels.get(name) or name

    @functools.cached_property
    def nominal_voltages(self) -> Mapping[str, float]:
        """Each bus's. Without `voltage`, it is the first controlled source's `vset`."""
        if self.whole:
            return {bus: self.whole.nominal_voltages[bus] for bus in self.buses}
        found = nominal_voltages(self.components, self.voltage or self.controlled[0].vset)
        return {bus: found[bus] for bus in self.buses}

    @functools.cached_property
    def demand(self) -> float:
        """The apparent powers of all loads at their nominal voltages, added up."""
        return math.fsum(part.demand(self._bare_site(part)) for part in self.components)

    @functools.cached_property
    def power(self) -> float:
        """The network's size in VA: its load, or the sources' mean rating if that is more."""
        ratings = [source.rating for source in self.controlled]
        return max(self.demand, math.fsum(ratings) / max(len(ratings), 1)) or 1e6

    def _bare_site(self, part: Component) -> Site:
        voltages = [self.nominal_voltages[bus] for bus in part.buses]
        return Site(voltages, (), self.frequency, 0.0, self.voltage is not None)

    @functools.cached_property
    def _mean_current(self) -> float:
        sources = self.controlled or (self.whole or self).controlled
        return math.fsum(source.rating / source.vset for source in sources) / len(sources)

    def site(self, part: Component) -> Site:
        """Say where a component stands."""
        site = self._bare_site(part)
        currents = [self.power / v if self.voltage else self._mean_current for v in site.voltages]
        return dataclasses.replace(site, currents=currents, power=self.power)

    # States

    @functools.cached_property
    def states(self) -> Mapping[str, State]:
        """What each state is, in the order of the state vector."""
        return {f"{c.name}.{k}": s for c in self.components for k, s in c.all_states().items()}

    @functools.cached_property
    def state_units(self) -> Mapping[str, str]:
        """The unit of each state, in the order of the state vector."""
        return {name: state.unit for name, state in self.states.items()}

    @functools.cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(self.states)

    @functools.cached_property
    def places(self) -> Mapping[str, int]:
        """The place of each state in the state vector."""
        return {name: k for k, name in enumerate(self.states)}

    def indices(self, *states: str) -> list[int]:
        """Find states in the state vector, by full name ("der1.vod") or by kind ("vod")."""
        found = [{name, self.signals[name].key} for name in self.states]
        if unknown := set(states).difference(*found, _ALWAYS_KNOWN):
            name = unknown.pop()
            raise InputError(f'there is no state "{name}".{suggest(name, self.state_names)}')
        return [k for k, names in enumerate(found) if not names.isdisjoint(states)]

    def source_signals(self, quantity: str) -> list[str]:
        """Name one signal of each controlled source, such as its "voltage", "P" or "fset"."""
        return [source.signal(quantity) for source in self.controlled]

    def source_places(self, quantity: str) -> list[int]:
        """Find each controlled source's "voltage", "P" or "Q" in the state vector."""
        return [self.places[name] for name in self.source_signals(quantity)]

    @functools.cached_property
    def sensed(self) -> list[int]:
        """The places of the states that sensors measure. The others are a controller's own."""
        reported = {name for key in ("voltage", "P", "Q") for name in self.source_signals(key)}
        states = enumerate(self.states.items())
        return [k for k, (name, state) in states if state.sensed or name in reported]

    @functools.cached_property
    def free(self) -> list[int]:
        """The places of all states but the angles that are zero by definition."""
        fixed = [p for p in self.sources if p.role == "stiff source"] or self.sources[:1]
        angles = {p.angle_state for p in fixed if self.has_network and self.frame[0].closed is None}
        return [k for k, name in enumerate(self.states) if name not in angles]

    @functools.cached_property
    def _state_bases(self) -> Array:
        return np.array([self.signals[name].base for name in self.states])

    @property
    def state_bases(self) -> Array:
        """The per-unit base of each state."""
        return self._state_bases.copy()

    # Inputs and outputs

    @property
    def vset(self) -> Array:
        """Each controlled source's voltage setpoint, in V."""
        return np.array([source.vset for source in self.controlled])

    @property
    def setpoint_keys(self) -> tuple[str, ...]:
        """The inputs of each source that a secondary controller sets: "vset", and maybe "fset"."""
        return self.steered

    def per_source(self, values: ArrayLike | None) -> Array:
        """Spread one voltage, or one for each source, over the sources. None gives `vset`."""
        if values is None:
            return self.vset
        array = np.array(values, dtype=float, ndmin=1)
        if array.shape not in {(1,), (len(self.controlled),)}:
            raise InputError(f"expected 1 or {len(self.controlled)} voltages, not {array.size}.")
        return np.broadcast_to(array, len(self.controlled)).copy()

    def source_numbers(self, island: "Microgrid") -> list[int]:
        """Find each of an island's controlled sources among this network's."""
        numbers = {source.name: k for k, source in enumerate(self.controlled)}
        return [numbers[source.name] for source in island.controlled]

    @functools.cached_property
    def setpoint_names(self) -> tuple[str, ...]:
        """The entries of u: each source's `vset`, and then each one's `fset` if that is set."""
        return tuple(name for key in self.setpoint_keys for name in self.source_signals(key))

    @property
    def setpoints(self) -> Array:
        """u without secondary control, which is also its per-unit base."""
        return np.array([getattr(s, key) for key in self.setpoint_keys for s in self.controlled])

    @functools.cached_property
    def input_names(self) -> tuple[str, ...]:
        """All that can change during a run: the setpoints, and then the other inputs."""
        names = (f"{part.name}.{key}" for part in self.components for key in part.inputs())
        return tuple(dict.fromkeys([*self.setpoint_names, *names]))

    @functools.cached_property
    def extra_inputs(self) -> Mapping[str, float]:
        """The inputs that only a case's `[plant]` table knows of. A network has none."""
        return {}

    @functools.cached_property
    def output_units(self) -> Mapping[str, str]:
        """The unit of each output: the components', and then each bus's voltage."""
        units = {f"{c.name}.{k}": unit for c in self.components for k, unit in c.outputs().items()}
        return units | {f"{bus}.v": "V" for bus in self.buses}

    @functools.cached_property
    def signals(self) -> Mapping[str, Signal]:
        """Every parameter, output and state, by its name.

        The base of a power is its part's rating, or else the network's size. That of a voltage or
        a frequency is the nominal one. A setpoint, and any other parameter, is its own base.
        """
        found = [
            Signal("", "frequency", "Hz", self.frequency),
            Signal("", "virtual_resistance", "Ohm", self.virtual_resistance),
            *(Signal(bus, "v", "V", volts) for bus, volts in self.nominal_voltages.items()),
            *(signal for part in self.components for signal in self._signals_of(part)),
        ]
        return {signal.name: signal for signal in found}

    def _signals_of(self, part: Component) -> Iterator[Signal]:
        site, values = self.site(part), part.parameters()
        by_unit = dict.fromkeys(["W", "var", "VA"], values.get("rating", self.power))
        by_unit |= {"V": site.voltages[0], "Hz": self.frequency} if site.voltages else {}
        for key, value in values.items():
            unit, is_setpoint = part.unit(key), key in self.setpoint_keys
            base = None if is_setpoint else by_unit.get(unit)
            yield Signal(part.name, key, unit, base or abs(value) or 1.0)
        for key, unit in part.outputs().items():
            yield Signal(part.name, key, unit, by_unit.get(unit, 1.0))
        bases = part.bases(site)
        for key, unit in part.states.items():
            yield Signal(part.name, key, unit, bases.get(key, 1.0))

    def bases(self, names: Iterable[str]) -> Array:
        """Return the per-unit base of each of some `signals`."""
        return np.array([self.signals[name].base for name in names])

    def owner(self, name: str) -> Component:
        """Return the component that one of the `signals` belongs to."""
        return self.parts[self.signals[name].owner]

    # Numbers

    def parameters(self) -> dict[str, float]:
        """Return every number of the network, under names such as "der1.mp"."""
        values = {"frequency": self.frequency, "virtual_resistance": self.virtual_resistance}
        for part in self.components:
            values |= {f"{part.name}.{key}": value for key, value in part.parameters().items()}
        return values

    def levels(self) -> dict[str, float]:
        """Each bus's nominal voltage over `voltage`, as "<bus>.level". Empty without `voltage`."""
        voltage = self.voltage
        return {f"{b}.level": v / voltage for b, v in self.nominal_voltages.items() if voltage}

    def numbers(self) -> Array:
        """The vector p of the equations: `parameters`, and then `levels`."""
        return np.array([*self.parameters().values(), *self.levels().values()])

    def replace(self, values: Mapping[str, float]) -> Self:
        """Return the network with some of its `parameters()` changed, and no other."""
        known = self.parameters()
        changes: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            if key not in known:
                raise InputError(f'the network has no parameter "{key}".{suggest(key, known)}')
            owner, name = split_name(key) if "." in key else ("", key)
            changes.setdefault(owner, {})[name] = value
        return self.holding(
            (
                p.changed(changes[p.name]) if p.name in changes else p.explicit()
                for p in self.components
            ),
            left_out=(),
            **changes.get("", {}),
        )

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
            voltage=self.voltage and 400.0,
            virtual_resistance=1000.0,
            others=[part.topology for part in self.components],
            steered=self.steered,
            whole=self.whole and self.whole.topology,
        )


def size_problems(kind: type[Component], count: int) -> Iterator[str]:
    """Compare the number of components of one kind with its limit."""
    if count > kind.most:
        yield f"the network has {count} {kind.kind}s; the limit is {kind.most}."

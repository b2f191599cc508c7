"""The names, order, units and per-unit bases of a network's signals."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycontrol.components import Component, ControlledSource, Inverter
from pycontrol.components.base import Site
from pycontrol.components.signals import State
from pycontrol.errors import InputError
from pycontrol.model.signals import Signal
from pycontrol.rules import suggest

Array = NDArray[np.float64]

_ALWAYS_KNOWN = {*Inverter("a", "b").states, "iD", "iQ"}  # keys that `indices` always accepts


class SignalLayout:
    """The part of `Microgrid` that lays out its states, inputs and outputs as vectors."""

    if TYPE_CHECKING:  # `Microgrid` provides these
        has_network: ClassVar[bool]
        frequency: float
        virtual_resistance: float
        steered: tuple[str, ...]

        @property
        def components(self) -> tuple[Component, ...]: ...

        @property
        def parts(self) -> Mapping[str, Component]: ...

        @property
        def sources(self) -> tuple[Component, ...]: ...

        @property
        def controlled(self) -> tuple[ControlledSource, ...]: ...

        @property
        def buses(self) -> tuple[str, ...]: ...

        @property
        def nominal_voltages(self) -> Mapping[str, float]: ...

        @property
        def power(self) -> float: ...

        @property
        def frame(self) -> Sequence[Component]: ...

        def site(self, part: Component) -> Site: ...

    # States

    @functools.cached_property
    def states(self) -> Mapping[str, State]:
        """The description of each state by its name, in the order of the state vector."""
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
        """The index of each state in the state vector, by its name."""
        return {name: k for k, name in enumerate(self.states)}

    def indices(self, *states: str) -> list[int]:
        """Find states in the state vector.

        Parameters
        ----------
        *states
            Full names such as "der1.vod", or keys such as "vod", which match in every component.

        Returns
        -------
        list of int
            The indices of the matching states, in ascending order.

        Raises
        ------
        InputError
            If a name is unknown.
        """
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
        """The indices of the states that have a sensor, and so are subject to noise."""
        reported = {name for key in ("voltage", "P", "Q") for name in self.source_signals(key)}
        states = enumerate(self.states.items())
        return [k for k, (name, state) in states if state.sensed or name in reported]

    @functools.cached_property
    def free(self) -> list[int]:
        """The indices of all states except the angles that are zero by definition."""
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
        """Return one voltage for each source, from one value or one each. None gives `vset`."""
        if values is None:
            return self.vset
        array = np.array(values, dtype=float, ndmin=1)
        if array.shape not in {(1,), (len(self.controlled),)}:
            raise InputError(f"expected 1 or {len(self.controlled)} voltages, not {array.size}.")
        return np.broadcast_to(array, len(self.controlled)).copy()

    def source_numbers(self, island: "SignalLayout") -> list[int]:
        """Find each of an island's controlled sources among this network's."""
        numbers = {source.name: k for k, source in enumerate(self.controlled)}
        return [numbers[source.name] for source in island.controlled]

    @functools.cached_property
    def setpoint_names(self) -> tuple[str, ...]:
        """The entries of u: each source's `vset`, and then each one's `fset` if that is set."""
        return tuple(name for key in self.setpoint_keys for name in self.source_signals(key))

    @property
    def setpoints(self) -> Array:
        """The base setpoints: u without secondary control. They are also u's per-unit base."""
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

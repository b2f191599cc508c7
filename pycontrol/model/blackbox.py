"""A plant that is known by its inverters' terminals alone: it has no network and no equations."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

import networkx as nx

from pycontrol.components.base import Component, Site, si
from pycontrol.components.inverter import STATES, Inverter
from pycontrol.components.signals import Behaviour, Input, State, Surroundings
from pycontrol.errors import InputError
from pycontrol.model.network import Microgrid
from pycontrol.rules import ANY, DERIVED, LeftOut, Rule

SIGNALS = ("vod", "P", "Q", "frequency")  # what an inverter may show
NO_EQUATIONS = "a case with no network has no equations."

_SAME_LEVEL = 1.15
_UNRATED = 1e9  # VA; the base of a power that has no rating to be compared with


@dataclasses.dataclass(frozen=True)
class Opaque(Component):
    """A part of which only some `further` inputs are known, as pairs of key and value."""

    kind = "part"

    further: tuple[tuple[str, float], ...] = dataclasses.field(
        default=(), kw_only=True, metadata=DERIVED
    )

    @property
    def modelica_class(self) -> str:
        raise InputError(NO_EQUATIONS)

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        raise InputError(NO_EQUATIONS)

    def own_inputs(self) -> Mapping[str, Input]:
        return {key: Input("A further input") for key, _ in self.further}

    def bases(self, site: Site) -> Mapping[str, float]:
        return {}

    def parameters(self) -> dict[str, float]:
        return dict(self.further)

    def model_parameters(self) -> Sequence[str]:
        return tuple(self.own_inputs())

    def changeable(self) -> Sequence[str]:
        return tuple(self.own_inputs())

    def rule(self, key: str) -> Rule:
        return ANY if key in dict(self.further) else super().rule(key)

    def unit(self, key: str) -> str:
        return "" if key in dict(self.further) else super().unit(key)

    def changed(self, values: Mapping[str, Any]) -> Self:
        further = tuple((key, values.get(key, value)) for key, value in self.further)
        own = {key: value for key, value in values.items() if key not in dict(further)}
        return super().changed(own | {"further": further})

    def stock(self) -> dict[str, Any]:
        return super().stock() | {"further": tuple((key, 0.0) for key, _ in self.further)}


@dataclasses.dataclass(frozen=True)
class BareInverter(Opaque, Inverter):
    """An inverter with a setpoint, and those of `SIGNALS` that it `shows`. It has no physics.

    Its `bus` only stands for its terminals.
    """

    kind = "inverter"
    keys = ("name", "label", "rating", "vset", "fset")  # of a case file

    bus: str = dataclasses.field(default="", compare=False)
    shows: tuple[str, ...] = dataclasses.field(default=("vod",), kw_only=True, metadata=DERIVED)
    is_rated: bool = dataclasses.field(default=True, kw_only=True, metadata=DERIVED)

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_rated", self.is_rated and not isinstance(self.rating, LeftOut))
        object.__setattr__(self, "bus", "terminals")
        super().__post_init__()
        object.__setattr__(self, "bus", f"terminals of {self.name}")

    def own_states(self) -> Mapping[str, State]:
        return {key: STATES[key] for key in SIGNALS if key in self.shows and key in STATES}

    def outputs(self) -> Mapping[str, str]:
        return {"frequency": "Hz"} if "frequency" in self.shows else {}

    def own_inputs(self) -> Mapping[str, Input]:
        keys = ["vset", *["fset"] * (self.fset is not None)]
        return {key: Input("A setpoint") for key in keys} | dict(super().own_inputs())

    def parameters(self) -> dict[str, float]:
        own = {
            "rating": self.rating if self.is_rated else None,
            "vset": self.vset,
            "fset": self.fset,
        }
        return {key: value for key, value in own.items() if value is not None} | dict(self.further)

    def changeable(self) -> Sequence[str]:
        return tuple(dict.fromkeys([*self.own_inputs(), "fset"]))

    def equipped(self, key: str, site: Site) -> Self:
        return self if key in self.own_inputs() else super().equipped(key, site)

    def defaults(self, site: Site) -> Mapping[str, float]:
        return {"vset": site.voltages[0]} | ({} if self.fset is None else {"fset": site.frequency})

    def bases(self, site: Site) -> Mapping[str, float]:
        return {"vod": self.vset} | dict.fromkeys("PQ", self.rating if self.is_rated else _UNRATED)

    def description(self) -> str:
        return super().description() if self.is_rated else si(self.vset, "V")


@dataclasses.dataclass(frozen=True)
class BlackBox(Microgrid):
    """`BareInverter`s and `Opaque` parts, which are taken as one island.

    The inverters count as neighbours in the order in which they are listed.
    """

    has_network = False

    def _network_problems(self) -> Iterator[str]:
        yield from self._name_problems()
        for inverter in self.inverters:
            if not self.voltage and "vset" in dict(inverter.left_out):
                yield (
                    f'inverter "{inverter.name}": with no network, it needs its vset. Give that, '
                    "or `voltage` at the top."
                )

    def graph(self, *, closed_only: bool = False) -> "nx.Graph[str]":
        return nx.path_graph(self.buses)

    @functools.cached_property
    def nominal_voltages(self) -> Mapping[str, float]:
        """`voltage`, or the `vset` of an inverter that is at another level."""

        def nominal(inverter: Inverter) -> float:
            if not self.voltage:
                return inverter.vset
            is_near = 1 / _SAME_LEVEL < inverter.vset / self.voltage < _SAME_LEVEL
            return self.voltage if is_near or "vset" in dict(inverter.left_out) else inverter.vset

        return {inverter.bus: nominal(inverter) for inverter in self.inverters}

    @functools.cached_property
    def output_units(self) -> Mapping[str, str]:
        return {f"{i.name}.{k}": unit for i in self.inverters for k, unit in i.outputs().items()}

    def levels(self) -> dict[str, float]:
        return {}

    @property
    def further(self) -> dict[str, float]:
        """The inputs and parameters of the plant that are no setpoints, and their values."""
        parts = self.of(Opaque)
        return {f"{part.name}.{key}": value for part in parts for key, value in part.further}

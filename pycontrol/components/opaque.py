"""The parts of a plant with no network, which are known by their inputs and outputs alone."""

import dataclasses
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

from pycontrol.components.base import Component, Site, si
from pycontrol.components.inverter import STATES, Inverter
from pycontrol.components.signals import Behaviour, Input, State, Surroundings
from pycontrol.errors import InputError
from pycontrol.rules import ANY, DERIVED, LeftOut, Rule

SIGNALS = ("vod", "P", "Q", "frequency")  # the signals that an inverter may expose
NO_EQUATIONS = "a case with no network has no equations."

_UNRATED = 1e9  # VA; the base of a power that has no rating to be compared with


@dataclasses.dataclass(frozen=True)
class Opaque(Component):
    """A component with no equations. Only its `extra_inputs` are known, as (key, value) pairs."""

    kind = "part"

    extra_inputs: tuple[tuple[str, float], ...] = dataclasses.field(
        default=(), kw_only=True, metadata=DERIVED
    )

    @property
    def modelica_class(self) -> str:
        raise InputError(NO_EQUATIONS)

    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        raise InputError(NO_EQUATIONS)

    def own_inputs(self) -> Mapping[str, Input]:
        return {key: Input("An extra input") for key, _ in self.extra_inputs}

    def bases(self, site: Site) -> Mapping[str, float]:
        return {}

    def parameters(self) -> dict[str, float]:
        return dict(self.extra_inputs)

    def model_parameters(self) -> Sequence[str]:
        return tuple(self.own_inputs())

    def changeable(self) -> Sequence[str]:
        return tuple(self.own_inputs())

    def rule(self, key: str) -> Rule:
        return ANY if key in dict(self.extra_inputs) else super().rule(key)

    def unit(self, key: str) -> str:
        return "" if key in dict(self.extra_inputs) else super().unit(key)

    def changed(self, values: Mapping[str, Any]) -> Self:
        extra_inputs = tuple((key, values.get(key, value)) for key, value in self.extra_inputs)
        own = {key: value for key, value in values.items() if key not in dict(extra_inputs)}
        return super().changed(own | {"extra_inputs": extra_inputs})

    def placeholder_values(self) -> dict[str, Any]:
        return super().placeholder_values() | {
            "extra_inputs": tuple((key, 0.0) for key, _ in self.extra_inputs)
        }


@dataclasses.dataclass(frozen=True)
class BareInverter(Opaque, Inverter):
    """An inverter with no equations, known by its setpoints and the signals that it exposes.

    `shows` lists those signals, out of `SIGNALS`. Its `bus` is a placeholder for its terminals.
    """

    kind = "inverter"
    current_keys = ()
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
        keys = ["vset"] if self.fset is None else ["vset", "fset"]
        return {key: Input("A setpoint") for key in keys} | dict(super().own_inputs())

    def parameters(self) -> dict[str, float]:
        own = {
            "rating": self.rating if self.is_rated else None,
            "vset": self.vset,
            "fset": self.fset,
        }
        given = {key: value for key, value in own.items() if value is not None}
        return given | dict(self.extra_inputs)

    def changeable(self) -> Sequence[str]:
        return tuple(dict.fromkeys([*self.own_inputs(), "fset"]))

    def with_input(self, key: str, site: Site) -> Self:
        return self if key in self.own_inputs() else super().with_input(key, site)

    def defaults(self, site: Site) -> Mapping[str, float]:
        return {"vset": site.voltages[0]} | ({} if self.fset is None else {"fset": site.frequency})

    def bases(self, site: Site) -> Mapping[str, float]:
        return {"vod": self.vset} | dict.fromkeys("PQ", self.rating if self.is_rated else _UNRATED)

    def design_voltage(self) -> float:
        return self.vset

    def description(self) -> str:
        return super().description() if self.is_rated else si(self.vset, "V")

"""The base class of the sources that take setpoints from a secondary controller."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pycontrol.components.base import Component, Site, si
from pycontrol.components.signals import Input, Scalar
from pycontrol.rules import Rule

PER_UNIT_DROOP = Rule(
    'at least 0 and below 0.5 (it is in per unit: write 3 % as 0.03 or as "3 %")',
    lambda value: 0 <= value < 0.5,
)
DROOP_SHORTHANDS = {"droop": "mp", "voltage_droop": "nq"}
POWER_LIMIT_INPUTS = {
    "p_min": Input("Least active power", optional=True),
    "p_max": Input("Most active power", optional=True),
}
DROOP_INPUTS = {
    "mp": Input("Frequency droop", optional=True),
    "nq": Input("Voltage droop", optional=True),
}

_OPTIONAL_SETPOINTS = {
    "fset": Input("Frequency setpoint", optional=True),
    "pset": Input("Active power at the frequency setpoint", optional=True),
    "qset": Input("Reactive power at the voltage setpoint", optional=True),
}


class ControlledSource(Component):
    """A source that forms a voltage under droop, and takes setpoints from a secondary controller.

    Objectives, controllers, metrics, the synchroniser and the reports know a source only through
    this class. A subclass is a frozen data class with these fields:

    ========  ===================================================================================
    `bus`     where it is connected
    `rating`  its rated apparent power, in VA
    `vset`    its voltage setpoint, in V. It is always an input
    `mp`      its frequency droop, in rad/(s·W). It may be a property instead
    `fset`    its frequency setpoint, in Hz. If it is None, it gets a value when it must move
    `pset`    optional: its active power at `fset`, in W
    `qset`    optional: its reactive power at `vset`, in var
    ========  ===================================================================================

    Its states include an angle, the magnitude of the voltage that it regulates, and its active and
    reactive power. `state_keys` names the last three, unless they are "voltage", "P" and "Q". Its
    equations give the output "frequency" in Hz, and the `slip` of a frame that follows it.
    """

    role = "source"
    state_keys: ClassVar[Mapping[str, str]] = {}
    current_keys: ClassVar[tuple[str, ...]] = ()  # the two states that are its output current
    # Whether it keeps in step with its bus while it is open. If not, a synchroniser steers it.
    tracks_its_bus: ClassVar[bool] = True

    if TYPE_CHECKING:
        bus: str
        rating: float
        vset: float
        mp: float
    fset: float | None = None
    pset: float | None = None
    qset: float | None = None

    def key(self, quantity: str) -> str:
        """Return its own key for "voltage", "P" or "Q". Any other key is the same in all kinds."""
        return self.state_keys.get(quantity, quantity)

    def signal(self, quantity: str) -> str:
        """Return the full name of one of its signals, such as "der1.vod" for "voltage"."""
        return f"{self.name}.{self.key(quantity)}"

    def own_voltage(self) -> float:
        """Return the voltage in V that it gives a network with no nominal `voltage`."""
        return self.vset

    def design_voltage(self) -> float:
        """Return the voltage for which its hardware is sized, in V, to expose a mistyped `vset`."""
        return self.vset

    def power_filter_corner(self) -> float:
        """Return the corner frequency, in rad/s, of the filter between its power and state P."""
        return math.inf

    def setpoint_bandwidth(self) -> float:
        """Return the rate, in rad/s, at which its frequency follows `fset`."""
        return math.inf

    @property
    def droop_power_state(self) -> str:
        """The full name of the state that is the power in its droop law."""
        return self.signal("P")

    def is_at_power_limit(self, values: Callable[[str], Scalar]) -> Scalar:
        """Tell whether a limit holds its power off the droop line.

        `values` returns one of its states or parameters by key, as an array over time.
        """
        return False

    def expanded(self, shorthands: Mapping[str, float], site: Site) -> Mapping[str, float]:
        bases = {"droop": 2 * math.pi * site.frequency, "voltage_droop": site.voltages[0]}
        return {self.shorthands[k]: v * bases[k] / self.rating for k, v in shorthands.items()}

    def own_inputs(self) -> Mapping[str, Input]:
        given = {k: each for k, each in _OPTIONAL_SETPOINTS.items() if getattr(self, k) is not None}
        return {"vset": Input("Voltage setpoint"), **given}

    def outputs(self) -> Mapping[str, str]:
        return {"frequency": "Hz"}

    def defaults(self, site: Site) -> Mapping[str, float]:
        return {} if self.fset is None else {"fset": site.frequency}

    def bases(self, site: Site) -> Mapping[str, float]:
        by_unit = {"W": self.rating, "var": self.rating, "V": self.vset}
        by_unit["A"] = self.rating / self.vset
        return {key: by_unit.get(state.unit, 1.0) for key, state in self.own_states().items()}

    def changeable(self) -> Sequence[str]:
        fields = {field.name for field in dataclasses.fields(self)}
        optional = [key for key in _OPTIONAL_SETPOINTS if key in fields]
        return tuple(dict.fromkeys(["vset", *optional, *super().changeable()]))

    def with_input(self, key: str, site: Site) -> Self:
        if key not in _OPTIONAL_SETPOINTS or getattr(self, key) is not None:
            return super().with_input(key, site)
        neutral: Any = site.frequency if key == "fset" else 0.0
        left_out = (*self.left_out, (key, neutral))
        return dataclasses.replace(self, **{key: neutral}, left_out=left_out)

    def description(self) -> str:
        return f"{si(self.rating, 'VA')}, {si(self.vset, 'V')}"

"""The base class of all components."""

import abc
import copy
import dataclasses
import functools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar, Literal, Self

from pycontrol.components import breaker
from pycontrol.components.protection import Protection
from pycontrol.components.signals import Behaviour, Input, State, Surroundings
from pycontrol.components.typical import TypicalRange
from pycontrol.released import ReleasedNames
from pycontrol.rules import DERIVED, LeftOut, Rule, show, validate

LONGEST_LABEL = 200

_SWITCH = Rule("true or false", lambda value: value in {0, 1})


def name_problem(name: object, *, bus: bool = False) -> str | None:
    """Return an error message if `name` is invalid, or else None.

    Names are written into Modelica models, FMUs and reports, so their characters are restricted.
    """
    first = "A-Za-z0-9" if bus else "A-Za-z"
    if isinstance(name, str) and re.fullmatch(rf"[{first}][A-Za-z0-9_]{{0,63}}", name):
        return None
    return (
        f"{show(name)} is not a valid name. A name has up to 64 letters (A to Z, no accents), "
        f"digits and underscores, and starts with a letter{' or a digit' if bus else ''}."
    )


def label_problem(label: object) -> str | None:
    """Return an error message if `label` is not text or is too long, or else None."""
    if isinstance(label, str) and len(label) <= LONGEST_LABEL:
        return None
    return f"label must be text of up to {LONGEST_LABEL} characters, not {show(label)}."


@functools.cache
def number_fields(kind: type[Any]) -> "dict[str, dataclasses.Field[Any]]":
    """Return the fields of a data class that hold numbers."""
    return {field.name: field for field in dataclasses.fields(kind) if "rule" in field.metadata}


@dataclasses.dataclass(frozen=True)
class Site:
    """The nominal values of a network at the place where a component is connected.

    Attributes
    ----------
    voltages, currents
        The nominal voltage in V, and the base current in A, of each terminal.
    frequency
        The nominal frequency, in Hz.
    power
        The network's base power, in VA.
    scaled
        Whether the network has a nominal `voltage`, to which default values are scaled.
    has_machine
        Whether a rotating machine is among the network's sources.
    """

    voltages: Sequence[float]
    currents: Sequence[float]
    frequency: float
    power: float
    scaled: bool
    has_machine: bool = False


@dataclasses.dataclass(frozen=True)
class Component(ReleasedNames, abc.ABC):
    """The base class of every part of a network.

    A kind of component is a frozen data class whose fields are its keys in a case file. It must
    define `kind`, `modelica_class` and `equations`. The other methods have defaults that suit a
    passive component.

    Parameters
    ----------
    name
        Up to 64 letters, digits and underscores, starting with a letter. Unique in its network.
    label
        Free text that replaces the name in plots and reports.
    closed
        The initial position of its breaker. With None, it has no breaker.

    Raises
    ------
    InputError
        If a name or a value is invalid. The error lists every problem.
    """

    kind: ClassVar[str]  # its table in a case file
    # A source forms the voltage; a stiff one also holds the frequency.
    role: ClassVar[Literal["stiff source", "source", "branch", "shunt"]] = "shunt"
    needs_source: ClassVar[bool] = False  # it must be tripped when its bus is dead
    is_machine: ClassVar[bool] = False  # it is a source with a rotor
    is_disturbance: ClassVar[bool] = False  # no controller is designed for it
    # Alternative sets of keys, if it has several. The first key of a set identifies that set.
    forms: ClassVar[tuple[tuple[str, ...], ...]] = ()
    # Each key that is a second way to give a parameter, and that parameter
    shorthands: ClassVar[Mapping[str, str]] = {}
    # Each key that turns an option on, and the keys that have no effect without it
    details: ClassVar[Mapping[str, Collection[str]]] = {}
    most: ClassVar[int] = 2000  # the largest number of them in one network
    modelica_file: ClassVar[Path | None] = None  # for a model that is not in the library
    typical_ranges: ClassVar[Mapping[str, TypicalRange]] = {}
    # An SVG path that starts at the end of its lead, and fits 22 to the right and 10 up and down
    symbol: ClassVar[str] = "m0-7h22v14h-22z"
    color: ClassVar[str] = "#1c2127"
    released_names: ClassVar[Mapping[str, str]] = {
        "usual": "typical_ranges",
        "stock": "placeholder_values",
        "equipped": "with_input",
        "smooth": "without_limits",
        "pinned": "explicit",
    }

    name: str
    label: str | None = dataclasses.field(default=None, kw_only=True)
    closed: bool | None = dataclasses.field(default=None, kw_only=True)
    # Each value that was left out, and the default that it took
    left_out: tuple[tuple[str, float], ...] = dataclasses.field(
        default=(), kw_only=True, compare=False, repr=False, metadata=DERIVED
    )

    def __post_init__(self) -> None:
        fields = number_fields(type(self))
        unset = {k: float(v) for k in fields if isinstance(v := getattr(self, k), LeftOut)}
        place = f"{self.kind} {show(self.name)}"
        validate(self, place, self._common_problems())
        kept = {key: value for key, value in self.left_out if getattr(self, key) == value}
        object.__setattr__(self, "left_out", tuple((kept | unset).items()))
        validate(self, place, [*self._key_problems(), *self.problems()])
        object.__setattr__(self, "closed", None if self.closed is None else bool(self.closed))

    def _common_problems(self) -> Iterator[str]:
        names = [name_problem(self.name), *(name_problem(bus, bus=True) for bus in self.buses)]
        yield from filter(None, names)
        if len(self.buses) == 2 and self.buses[0] == self.buses[1]:
            yield f"it runs from bus {show(self.buses[0])} to itself. Name two buses."
        if self.label is not None and (problem := label_problem(self.label)):
            yield problem
        if self.closed not in (None, False, True):
            yield f"closed must be true or false, not {show(self.closed)}."

    def _key_problems(self) -> Iterator[str]:
        given = self.given()
        for shorthand, key in self.shorthands.items():
            if shorthand in given and key in given:
                yield f"{shorthand} and {key} say the same in two ways. Keep one."
        for option, details in self.details.items():
            if getattr(self, option) is None and (stray := [k for k in details if k in given]):
                yield f"{stray[0]} has no effect without {option}. Add that, or remove it."

    # Methods that a kind of component overrides

    @property
    @abc.abstractmethod
    def modelica_class(self) -> str:
        """Its Modelica class, whose parameters and states have the names that they have here."""

    @abc.abstractmethod
    def equations(self, s: SimpleNamespace, net: Surroundings) -> Behaviour:
        """State the component's differential equations and terminal currents.

        Take every number from `s`, and none from `self`: the equations are shared by all components
        with the same `topology`.

        Parameters
        ----------
        s
            Its states and parameters, as CasADi symbols in SI units.
        net
            The terminal voltages, the speed of the common frame, and the state of its breaker.

        Returns
        -------
        Behaviour
            The derivative of each state, the current into each terminal, and the outputs.
        """

    @property
    def buses(self) -> tuple[str, ...]:
        """The bus at each terminal: its fields `bus`, or `from_bus` and `to_bus`."""
        return tuple(v for k, v in vars(self).items() if k == "bus" or k.endswith("_bus"))

    @property
    def pins(self) -> tuple[str, ...]:
        """The Modelica connector of each terminal."""
        return ("pin",) if len(self.buses) == 1 else ("a", "b")

    @property
    def is_slow(self) -> bool:
        """Whether it takes seconds to settle, so that a run must be longer by default."""
        return self.is_machine

    @property
    def modelica_speed(self) -> str:
        """The Modelica variable that gives the common frame's speed, if this source leads it."""
        return "omega"

    def own_states(self) -> Mapping[str, State]:
        """Return its states, without its breaker's."""
        return {}

    def own_inputs(self) -> Mapping[str, Input]:
        """Return the parameters that can change during a run, without `closed`."""
        return {}

    def outputs(self) -> Mapping[str, str]:
        """Return the name and unit of each value that a run records beside the states."""
        return {}

    def problems(self) -> Iterator[str]:
        """Yield an error message for each invalid combination of parameters."""
        yield from ()

    def defaults(self, site: Site) -> Mapping[str, float]:
        """Return default values that suit `site`, for the parameters that may be left out."""
        return {}

    def expanded(self, shorthands: Mapping[str, float], site: Site) -> Mapping[str, float]:
        """Convert the values of some `shorthands` to those of the parameters that they give."""
        return {}

    def proportional(self, key: str) -> Mapping[str, float]:
        """Return the inputs that keep a fixed ratio to the input `key`, with those ratios."""
        return {}

    def bases(self, site: Site) -> Mapping[str, float]:
        """Return the per-unit base of each state."""
        by_unit = {"A": site.currents[-1], "V": site.voltages[-1]}
        return {name: by_unit.get(state.unit, 1.0) for name, state in self.own_states().items()}

    def guess(self, site: Site) -> Mapping[str, float]:
        """Return an initial guess of the slow states that are far from zero in steady state."""
        return {}

    def idle_guess(self, site: Site) -> Mapping[str, float]:
        """Return the `guess` for when it is open, or its bus is dead."""
        return self.guess(site)

    def demand(self, site: Site) -> float:
        """Return the apparent power that it takes as a load, at the nominal voltage."""
        return 0.0

    def capacity(self, site: Site) -> float:
        """Estimate the most power that a branch can pass, or a stiff source deliver, in VA."""
        return math.inf

    def rated_currents(self) -> tuple[float, float] | None:
        """Return a branch's rated RMS current at each of its ends, in A, if it has a rating."""
        return None

    def impedance(self) -> float:
        """Return the magnitude of a branch's series impedance in Ω, at its first terminal."""
        return 0.0

    def windings(self) -> tuple[float, ...] | None:
        """Return the nominal voltage at each terminal, if it joins two levels."""
        return None

    def phase_shift(self) -> float:
        """Return the no-load phase lag across a branch, or the phase lead of a source, in rad."""
        return 0.0

    def shortfall(self) -> str | None:
        """Return a warning if it cannot deliver its setpoint, or else None."""
        return None

    def schedule(self) -> Sequence[tuple[float, str, float]]:
        """Return the time, input and value of each change that it makes by itself."""
        return ()

    def unscheduled(self) -> Self:
        """Return the part without the times from which its `schedule` follows."""
        fields = number_fields(type(self)).items()
        times: dict[str, Any] = {
            key: None for key, field in fields if field.metadata["use"] == "timing"
        }
        return dataclasses.replace(self, **times) if times else self

    def changeable(self) -> Sequence[str]:
        """Return the parameters that an event may set, after `with_input`."""
        return (*self.own_inputs(), "closed")

    def with_input(self, key: str, site: Site) -> Self:
        """Return the part with `key`, one of `changeable`, among its inputs."""
        return self if key in self.inputs() else dataclasses.replace(self, closed=True)

    def without_limits(self) -> Self:
        """Return the component as controllers are designed for it: with no breaker or limit."""
        return self if self.closed is None else dataclasses.replace(self, closed=None)

    def with_resting_limits(self) -> Self:
        """Return it without breaker or current limit, but with its steady-state power limits."""
        return self.without_limits()

    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """Return the lowest and highest steady-state value of each state that has limits."""
        return {}

    def stand_in(self) -> Self:
        """Return a simpler part for the power flow, with the same steady state at its bus."""
        return self

    def from_stand_in(self, state: Mapping[str, float]) -> Mapping[str, float]:
        """Convert a steady state of `stand_in` to its own."""
        return state

    def protection(self, site: Site) -> Protection | None:
        """Return the rules by which it trips itself, if it has any."""
        return None

    def closing_delay(self) -> float:
        """Return the time in s that a source needs to start, before its breaker can close."""
        return 0.0

    def placeholder_values(self) -> dict[str, Any]:
        """Return the values that replace its parameters in `topology`.

        They must give the same equations, so a None, or a zero that selects a model, is kept.
        """
        fields = number_fields(type(self)).items()
        return {
            key: float(field.default) if isinstance(field.default, float) else 1.0
            for key, field in fields
            if getattr(self, key) is not None
        } | dict.fromkeys(self.shorthands)

    def modelica_options(self) -> Sequence[str]:
        """Return the modifiers that select among the equations of its Modelica class."""
        return ()

    def model_parameters(self) -> Sequence[str]:
        """Return those of its parameters that the Modelica class has."""
        return tuple(self.parameters())

    def description(self) -> str:
        """Describe its main parameters in a few words."""
        fields = number_fields(type(self))
        main = [(k, v) for k, v in self.parameters().items() if k in fields][:3]
        return ", ".join(f"{k} = {v:.3g} {fields[k].metadata['unit']}".strip() for k, v in main)

    # Methods that are derived from those above

    @property
    def is_source(self) -> bool:
        return self.role.endswith("source")

    @property
    def angle_state(self) -> str:
        """The full name of the state that is its angle against the common frame."""
        key = next(key for key, state in self.own_states().items() if state.frame == "angle")
        return f"{self.name}.{key}"

    @property
    def breaker_command(self) -> str:
        """The full name of the input that opens and closes its breaker."""
        return f"{self.name}.closed"

    @property
    def breaker_contact(self) -> str:
        """The full name of the state that is its breaker's position."""
        return f"{self.name}.contact"

    @property
    def title(self) -> str:
        """Its name in plots and reports: the label, if it has one."""
        return self.label or self.name

    @property
    def states(self) -> dict[str, str]:
        """The names of its states, and their units."""
        return {name: state.unit for name, state in self.all_states().items()}

    def all_states(self) -> dict[str, State]:
        """Return its states, including its breaker's."""
        return {**self.own_states(), **({} if self.closed is None else breaker.STATES)}

    def inputs(self) -> dict[str, Input]:
        """Return its inputs, including its breaker's."""
        return {**self.own_inputs(), **({} if self.closed is None else breaker.INPUTS)}

    def parameters(self) -> dict[str, float]:
        """Return every number that describes it, by its key. `closed` is 1 or 0."""
        values = {
            key: value
            for key, field in number_fields(type(self)).items()
            if (value := getattr(self, key)) is not None
            and field.metadata["use"] in {"physical", "exact"}
        }
        return values if self.closed is None else values | {"closed": float(self.closed)}

    def given(self) -> dict[str, float]:
        """Return the numbers that the user gave, by key, without those that took a default."""
        values = {key: getattr(self, key) for key in number_fields(type(self))}
        left_out = dict(self.left_out)
        return {k: value for k, value in values.items() if value is not None and k not in left_out}

    def rule(self, key: str) -> Rule:
        """Return the rule that the value of a parameter must satisfy."""
        return _SWITCH if key == "closed" else number_fields(type(self))[key].metadata["rule"]

    def unit(self, key: str) -> str:
        """Return the unit of a parameter, as Modelica spells it."""
        return "1" if key == "closed" else number_fields(type(self))[key].metadata["unit"]

    def uncertain(self) -> list[str]:
        """Return the keys of the physical parameters, whose true values are uncertain."""
        fields = number_fields(type(self))
        return [
            k for k in self.parameters() if k in fields and fields[k].metadata["use"] == "physical"
        ]

    def fitted(self, site: Site) -> Self:
        """Return the part with each value that was left out chosen for its site."""
        fields, left_out = number_fields(type(self)), dict(self.left_out)
        defaults = self.defaults(site)
        chosen = {
            k: float(v) for k, v in defaults.items() if k in left_out or getattr(self, k) is None
        }
        defaulted = {k: v for k, v in left_out.items() if v == fields[k].default} | chosen
        if defaulted == left_out:
            return self
        return dataclasses.replace(self, **chosen, left_out=tuple(defaulted.items()))  # type: ignore[arg-type]

    def changed(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with some parameters changed. Defaults are not computed again."""
        changes: dict[str, Any] = {**dict.fromkeys(self.shorthands), **values}
        return dataclasses.replace(self, **changes, left_out=())

    def explicit(self) -> Self:
        """Return the part as if all of its parameters had been given, and no shorthand."""
        if not self.left_out:
            return self
        part = copy.copy(self)
        for key, value in {"left_out": (), **dict.fromkeys(self.shorthands)}.items():
            object.__setattr__(part, key, value)
        return part

    @property
    def topology(self) -> Self:
        """The same part with placeholder values: equal for parts that differ in numbers alone."""
        closed = None if self.closed is None else True
        part = self.unscheduled()
        return dataclasses.replace(
            part, **part.placeholder_values(), label=None, closed=closed, left_out=()
        )


def si(value: float, unit: str) -> str:
    """Write a value with an SI prefix, such as "630 kVA"."""
    for size, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g} {prefix}{unit}"
    return f"{value:.4g} {unit}"

"""Inverters, lines and loads, in SI units."""

import dataclasses
import re
from collections.abc import Iterator
from typing import ClassVar

from pycontrol.rules import NON_NEGATIVE, POSITIVE, number, show, validate

INVERTER_STATES = {
    "delta": "rad",
    "P": "W",
    "Q": "var",
    "phid": "V.s",
    "phiq": "V.s",
    "gammad": "A.s",
    "gammaq": "A.s",
    "ild": "A",
    "ilq": "A",
    "vod": "V",
    "voq": "V",
    "iod": "A",
    "ioq": "A",
}
BRANCH_STATES = {"iD": "A", "iQ": "A"}
SENSED_STATES = ("ild", "ilq", "vod", "voq", "iod", "ioq", "iD", "iQ")  # the others are computed


def name_problem(name: object, *, bus: bool = False) -> str | None:
    """Names end up in models, FMUs, pages and tables, so only harmless ones are taken."""
    first = "A-Za-z0-9" if bus else "A-Za-z"
    if isinstance(name, str) and re.fullmatch(rf"[{first}][A-Za-z0-9_]{{0,63}}", name):
        return None
    return (
        f"{show(name)} is not a valid name. A name has up to 64 letters (A to Z, no accents), "
        f"digits and underscores, and starts with a letter{' or a digit' if bus else ''}."
    )


def _name_problems(name: object, *buses: object) -> Iterator[str]:
    yield from filter(None, [name_problem(name), *(name_problem(bus, bus=True) for bus in buses)])


@dataclasses.dataclass(frozen=True)
class Inverter:
    """A droop-controlled inverter.

    The defaults are the 10 kVA inverter of Pogaku, Prodanovic and Green (2007).
    """

    kind: ClassVar[str] = "inverter"

    name: str
    bus: str
    rating: float = number(POSITIVE, 10e3)
    vset: float = number(POSITIVE, 380.0)
    mp: float = number(POSITIVE, 9.4e-5)
    nq: float = number(NON_NEGATIVE, 1.3e-3)
    wc: float = number(POSITIVE, 31.41)
    Kpv: float = number(POSITIVE, 0.05)
    Kiv: float = number(POSITIVE, 390.0)
    Kpc: float = number(POSITIVE, 10.5)
    Kic: float = number(POSITIVE, 16000.0)
    F: float = number(NON_NEGATIVE, 0.75)
    Lf: float = number(POSITIVE, 1.35e-3)
    rf: float = number(NON_NEGATIVE, 0.1)
    Cf: float = number(POSITIVE, 50e-6)
    Lc: float = number(POSITIVE, 0.35e-3)
    rc: float = number(NON_NEGATIVE, 0.03)

    def __post_init__(self) -> None:
        validate(self, f"inverter {show(self.name)}", _name_problems(self.name, self.bus))

    @property
    def buses(self) -> tuple[str, ...]:
        return (self.bus,)

    @property
    def states(self) -> dict[str, str]:
        """The names of its states, and their units."""
        return INVERTER_STATES


@dataclasses.dataclass(frozen=True)
class Line:
    """A series RL line. Its current is positive from `from_bus` to `to_bus`."""

    kind: ClassVar[str] = "line"

    name: str
    from_bus: str
    to_bus: str
    r: float = number(NON_NEGATIVE)
    x: float = number(
        dataclasses.replace(
            POSITIVE, text="positive (a line's current is the state of its inductance)"
        )
    )

    def __post_init__(self) -> None:
        problems = list(_name_problems(self.name, *self.buses))
        if self.from_bus == self.to_bus:
            problems.append(f"it runs from bus {show(self.to_bus)} to itself. Name two buses.")
        validate(self, f"line {show(self.name)}", problems)

    @property
    def buses(self) -> tuple[str, ...]:
        return (self.from_bus, self.to_bus)

    @property
    def states(self) -> dict[str, str]:
        return BRANCH_STATES


@dataclasses.dataclass(frozen=True)
class Load:
    """A resistive load, or with `x` above zero a series RL load, which has two states."""

    kind: ClassVar[str] = "load"

    name: str
    bus: str
    r: float = number(POSITIVE)
    x: float = number(NON_NEGATIVE, 0.0)

    def __post_init__(self) -> None:
        validate(self, f"load {show(self.name)}", _name_problems(self.name, self.bus))

    @property
    def buses(self) -> tuple[str, ...]:
        return (self.bus,)

    @property
    def states(self) -> dict[str, str]:
        return BRANCH_STATES if self.x else {}


Component = Inverter | Line | Load


def parameters_of(component: Component) -> dict[str, float]:
    """Return every number of a component, by its field's name."""
    fields = (field.name for field in dataclasses.fields(component) if "rule" in field.metadata)
    return {name: getattr(component, name) for name in fields}

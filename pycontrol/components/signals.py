"""What a component's equations are given, and what they return."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import casadi as ca

from pycontrol.released import ReleasedNames

Scalar = Any  # a number, or a CasADi expression

# An open breaker drains the current of its inductors, and the charge of its capacitors, at this
# rate in 1/s.
QUENCH = 1000.0


class State(NamedTuple):
    """A state's unit, and how the rest of the code may treat it.

    `frame` marks an angle against the common frame, or an axis of a vector in it; the Q axis
    follows its D axis. `sensed` states are measured, and so get noise. With the `slow` states
    held, the equations of all others must be linear, which the search for an operating point needs.
    """

    unit: str
    frame: Literal["angle", "D", "Q"] | None = None
    sensed: bool = False
    slow: bool = False


def vector_states(name: str, unit: str) -> dict[str, State]:
    """The two measured states of a vector in the common frame, such as iD and iQ."""
    return {f"{name}D": State(unit, "D", sensed=True), f"{name}Q": State(unit, "Q", sensed=True)}


class Input(NamedTuple):
    """A parameter that can change during a run.

    In Modelica it is a `RealInput`, or if `optional` a variable whose binding is replaced.
    """

    text: str
    optional: bool = False


@dataclasses.dataclass(frozen=True)
class Vector:
    """D + jQ. It takes part in sums and products as a complex number does."""

    D: Scalar
    Q: Scalar = 0.0

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.D + other.D, self.Q + other.Q)

    def __neg__(self) -> "Vector":
        return Vector(-self.D, -self.Q)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.D - other.D, self.Q - other.Q)

    def __mul__(self, other: "Vector | Scalar") -> "Vector":
        if isinstance(other, Vector):
            return Vector(self.D * other.D - self.Q * other.Q, self.D * other.Q + self.Q * other.D)
        return Vector(self.D * other, self.Q * other)

    def __truediv__(self, other: Scalar) -> "Vector":
        return Vector(self.D / other, self.Q / other)

    def conjugate(self) -> "Vector":
        return Vector(self.D, -self.Q)

    def squared(self) -> Scalar:
        """The square of its magnitude."""
        return self.D**2 + self.Q**2

    def named(self, name: str) -> dict[str, Scalar]:
        """Its axes, under the names of `vector_states`."""
        return {f"{name}D": self.D, f"{name}Q": self.Q}


@dataclasses.dataclass(frozen=True)
class Surroundings(ReleasedNames):
    """The network, as one component sees it.

    `v` has each terminal's voltage. The common frame turns at `wn + slip`. `gate` is 1 while the
    component's breaker is closed, and falls to 0 as it opens.
    """

    released_names: ClassVar[Mapping[str, str]] = {"turn": "rotation"}

    v: Sequence[Vector]
    wn: Scalar
    slip: Scalar
    gate: Scalar
    assumptions: bool

    def speed(self, slip: Scalar) -> Scalar:
        """A frame's speed as an inductor or a capacitor sees it. The paper takes it as nominal."""
        return self.wn if self.assumptions else self.wn + slip

    def rotation(self, delta: Scalar) -> Vector:
        """exp(jδ). The paper takes it as 1 + jδ."""
        return Vector(1.0, delta) if self.assumptions else Vector(ca.cos(delta), ca.sin(delta))

    def inductor(self, v: Vector, i: Vector, r: Scalar, L: Scalar, slip: Scalar = None) -> Vector:
        """di/dt of a series RL behind the breaker, in a frame with `slip` (default: the common).

        L di/dt = gate v − (r + jωL) i − (1 − gate) QUENCH L i
        """
        omega = self.speed(self.slip if slip is None else slip)
        rate: Vector = (v * self.gate - i * r) / L - i * Vector((1 - self.gate) * QUENCH, omega)
        return rate


@dataclasses.dataclass(frozen=True)
class Behaviour:
    """Each state's derivative, the current drawn at each terminal, and each output.

    A current may depend on its own terminal's voltage, linearly. A source gives its `slip`: the
    speed, less the nominal one, of a common frame that follows it. A source or a branch gives the
    voltages on the two `sides` of its breaker, on one level, unless those are its terminals'.
    """

    rates: Mapping[str, Scalar]
    currents: Sequence[Vector]
    outputs: Mapping[str, Scalar] = dataclasses.field(default_factory=dict)
    slip: Scalar = 0.0
    sides: tuple[Vector, Vector] | None = None


POWERS = {"P": "W", "Q": "var"}


def powers(v: Vector, i: Vector) -> dict[str, Scalar]:
    """P + jQ = v i*, under the names of `POWERS`."""
    power = v * i.conjugate()
    return {"P": power.D, "Q": power.Q}

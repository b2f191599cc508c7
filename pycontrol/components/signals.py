"""The arguments and the result of a component's equations."""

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
    """The description of one state variable.

    Attributes
    ----------
    unit
        Its SI unit, as Modelica spells it.
    frame
        Marks an angle relative to the common frame, or an axis of a vector in that frame. A Q axis
        must come directly after its D axis.
    sensed
        Whether a sensor measures it, so that it is subject to noise.
    slow
        Whether it is held fixed while the circuit is solved for an operating point. With the slow
        states fixed, the equations of all other states must be linear.
    stored
        Whether it is a store that has no steady value, such as a battery's charge. It starts at
        the part's field of the same name, and `without_limits` must remove it.
    """

    unit: str
    frame: Literal["angle", "D", "Q"] | None = None
    sensed: bool = False
    slow: bool = False
    stored: bool = False


def vector_states(name: str, unit: str) -> dict[str, State]:
    """Return the two measured states of a vector in the common frame, such as iD and iQ."""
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
        """Return the square of its magnitude."""
        return self.D**2 + self.Q**2

    def named(self, name: str) -> dict[str, Scalar]:
        """Return its axes, under the names of `vector_states`."""
        return {f"{name}D": self.D, f"{name}Q": self.Q}


@dataclasses.dataclass(frozen=True)
class Surroundings(ReleasedNames):
    """The network, as one component sees it.

    `v` has each terminal's voltage. The common frame rotates at `wn + slip`. `gate` is 1 while the
    component's breaker is closed, and falls to 0 as it opens.
    """

    released_names: ClassVar[Mapping[str, str]] = {"turn": "rotation"}

    v: Sequence[Vector]
    wn: Scalar
    slip: Scalar
    gate: Scalar
    assumptions: bool

    def speed(self, slip: Scalar) -> Scalar:
        """Return ω in rad/s for the cross-coupling terms. Under `assumptions`, it is ωn."""
        return self.wn if self.assumptions else self.wn + slip

    def rotation(self, delta: Scalar) -> Vector:
        """Return exp(jδ). Under `assumptions`, it is 1 + jδ."""
        return Vector(1.0, delta) if self.assumptions else Vector(ca.cos(delta), ca.sin(delta))

    def inductor(self, v: Vector, i: Vector, r: Scalar, L: Scalar, slip: Scalar = None) -> Vector:
        """Return di/dt of a series RL branch behind the breaker.

        L di/dt = gate v − (r + jωL) i − (1 − gate) QUENCH L i

        ω is the speed of a frame with `slip`, which is the common frame by default.
        """
        omega = self.speed(self.slip if slip is None else slip)
        rate: Vector = (v * self.gate - i * r) / L - i * Vector((1 - self.gate) * QUENCH, omega)
        return rate


@dataclasses.dataclass(frozen=True)
class Behaviour:
    """The result of a component's equations.

    Attributes
    ----------
    rates
        The time derivative of each state.
    currents
        The current into each terminal. It may depend linearly on that terminal's voltage.
    outputs
        The value of each output.
    slip
        Of a source: its angular frequency minus the nominal one, in rad/s.
    sides
        Of a source or a branch: the voltages on both sides of its breaker, referred to one voltage
        level. The default is the terminal voltages.
    """

    rates: Mapping[str, Scalar]
    currents: Sequence[Vector]
    outputs: Mapping[str, Scalar] = dataclasses.field(default_factory=dict)
    slip: Scalar = 0.0
    sides: tuple[Vector, Vector] | None = None


def clip(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """Return `value`, held between two limits."""
    return ca.fmin(ca.fmax(value, low), high)


def magnitude(v: Vector) -> Scalar:
    """Return the magnitude of a vector in per unit, rounded off so that it has a slope at zero."""
    return ca.sqrt(v.squared() + 1e-12)


POWERS = {"P": "W", "Q": "var"}


def powers(v: Vector, i: Vector) -> dict[str, Scalar]:
    """Return P + jQ = v i*, under the names of `POWERS`."""
    power = v * i.conjugate()
    return {"P": power.D, "Q": power.Q}

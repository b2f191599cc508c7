"""What the master needs from an FMU instance, and what an importer must provide for it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from cosim.errors import FmuTermination
from pycontrol.model.network import Array

Call = Callable[[], None]


class Instance(Protocol):
    """A running FMU. Variables are real scalars, named by value reference (see scalars.py).

    A failed call raises `FmuError`. The compiled master runs an instance that has a `stepper`,
    and whose readers and writers are `Transfer`s (native.py).
    """

    def initialize(
        self, starts: Mapping[int, float], inputs: Mapping[int, float], tolerance: float
    ) -> None:
        """Set parameters, start values and inputs, and initialise at time 0."""

    def reader(self, references: Sequence[int], values: Array) -> Call:
        """Return a call that reads variables into `values`."""

    def writer(self, references: Sequence[int], values: Array) -> Call:
        """Return a call that sets variables from `values`."""

    def step(self, time: float, span: float) -> None:
        """Advance from `time` by `span`, with the inputs held."""

    def directional_derivative(self, unknowns: Sequence[int], known: int) -> Array:
        """Return ∂unknowns/∂known."""

    def close(self) -> None:
        """Free the instance."""


class EventUpdate(NamedTuple):
    """The outcome of one event iteration."""

    again: bool
    terminate: bool
    next_time: float | None


class ContinuousModel(Instance, Protocol):
    """An instance for model exchange. It is left in event mode, and does not step by itself."""

    def set_time(self, time: float) -> None: ...
    def set_states(self, x: Array) -> None: ...
    def get_states(self, x: Array) -> None: ...
    def get_nominals(self, x: Array) -> None: ...
    def get_derivatives(self, dx: Array) -> None: ...
    def get_indicators(self, z: Array) -> None: ...
    def enter_event_mode(self) -> None: ...
    def update_events(self) -> EventUpdate: ...
    def enter_continuous_mode(self) -> None: ...
    def complete_step(self) -> tuple[bool, bool]:
        """Return whether the FMU asks for an event, and whether it asks to stop."""


def termination(time: float, logged: str = "") -> FmuTermination:
    """Return the error for an FMU that has ended the run in order, with what it has logged."""
    return FmuTermination(f"the FMU ended the run at t = {time:.9g} s. {logged}".strip())


def write_once(instance: Instance, values: Mapping[int, float]) -> None:
    """Set some variables."""
    if values:
        instance.writer(list(values), np.array(list(values.values()), dtype=float))()


def read_once(instance: Instance, references: Sequence[int]) -> Array:
    """Read some variables."""
    values = np.zeros(len(references))
    instance.reader(references, values)()
    return values

"""The errors of a run that has begun."""

from typing import Any


class FmuError(RuntimeError):
    """A call to an FMU failed. The message holds what the FMU logged."""


class FmuCrash(FmuError):
    """The native code of an FMU crashed. The instance can no longer be used."""


class FmuTermination(FmuError):
    """An FMU ended the simulation in order, as Modelica's `terminate` does."""


class FmuLag(FmuError):
    """An FMU took a step, but its own time did not arrive at the step's end."""


class ControllerError(RuntimeError):
    """A user's controller raised, or returned something that is not setpoints."""


class SimulationError(RuntimeError):
    """A run stopped early. `result` is a `Result` with the rows so far."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run or a sweep. `result` holds what was finished."""

    result: Any = None

"""The errors of a run that has begun."""

from typing import Any


class FmuError(RuntimeError):
    """A call to an FMU failed. The message holds what the FMU logged."""


class ControllerError(RuntimeError):
    """A user's controller raised, or returned something that is not setpoints."""


class SimulationError(RuntimeError):
    """A run stopped early. `result` is a `Result` with the rows so far."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run or a sweep. `result` holds what was finished."""

    result: Any = None

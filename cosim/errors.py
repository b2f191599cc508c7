"""The errors of a run that has begun."""

import runpy
import traceback
from pathlib import Path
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


class ActorError(ControllerError):
    """A user's actor raised."""


class SimulationError(RuntimeError):
    """A run stopped early, because it diverged or its FMU, controller or an actor failed.

    Attributes
    ----------
    result
        The `Result` with the rows up to the failure, or None where no rows were recorded.
    """

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run or a sweep. `result` holds what was finished."""

    result: Any = None


def describe_exception(error: BaseException, caller: str) -> str:
    """Describe an error in the user's code, with its file and line.

    `caller` is the file that called that code. Its frames are skipped.
    """
    ours = {caller, runpy.__file__, "<frozen runpy>"}
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename not in ours]
    frames = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"

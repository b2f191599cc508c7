"""Calls to an FMU, described by function pointers and buffers so that C code can make them too."""

import ctypes
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from cosim.errors import FmuError
from cosim.fmi.crash_guard import CrashGuard
from pycontrol.model.network import Array

WARNING = 1  # the worst status of a call that succeeded
DISCARD = 2  # the status of a step that ended early
MOST_LAG = 1e-3  # of a step, by which an FMU's time may miss the step's end; also in loop.c


@dataclasses.dataclass(frozen=True)
class Entry:
    """A ctypes function with the signature that FMI gives it, and its first argument."""

    function: Any
    component: ctypes.c_void_p
    is_fmi3: bool
    guard: CrashGuard


class StepReport(ctypes.Structure):
    """The result of the last step. Only FMI 3.0 returns `reached` and `terminates` from a step."""

    _fields_ = (
        ("reached", ctypes.c_double),
        ("status", ctypes.c_int),
        ("terminates", ctypes.c_bool),
    )


@dataclasses.dataclass(frozen=True)
class Stepper:
    """`fmi2DoStep` or `fmi3DoStep`.

    `failure` makes the error for a step from a given time, once the caller has filled `report`.
    """

    entry: Entry
    failure: Callable[[float], FmuError]
    report: StepReport = dataclasses.field(default_factory=StepReport)


class Transfer:
    """A call that gets or sets the variables `references` through the buffer `values`."""

    def __init__(
        self,
        entry: Entry,
        references: Sequence[int],
        values: Array,
        failure: Callable[[], FmuError],
    ) -> None:
        self.entry, self.values, self.failure = entry, values, failure
        self.references = (ctypes.c_uint * len(references))(*references)
        count, buffer = ctypes.c_size_t(len(references)), ctypes.c_void_p(values.ctypes.data)
        self._function = entry.guard.wrap(entry.function)
        self._arguments: tuple[Any, ...] = (entry.component, self.references, count, buffer)
        if entry.is_fmi3:  # it also takes the number of values
            self._arguments += (count,)

    def __call__(self) -> None:
        if self._function(*self._arguments) > WARNING:
            raise self.failure()

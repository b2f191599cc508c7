"""FMI 2.0 and 3.0 instances on FMPy."""

import collections
import contextlib
import ctypes
import functools
import itertools
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from fmpy import fmi1, fmi2, fmi3

from cosim.errors import FmuCrash, FmuError, FmuLag
from cosim.fmi.archive import Archive
from cosim.fmi.crash_guard import CrashGuard, function_address
from cosim.fmi.interface import Call, EventUpdate, termination, write_once
from cosim.fmi.native import DISCARD, MOST_LAG, WARNING, Entry, Stepper, Transfer
from cosim.fmi.scalars import Block, Converter
from pycontrol.model.network import Array

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_numbers = itertools.count(1)
_loading = threading.Lock()  # FMPy changes the working folder while it loads a binary
_logs: dict[bytes, collections.deque[str]] = {}


def _record(log: collections.deque[str], status: int, message: bytes | None) -> None:
    if status >= WARNING and message:
        log.append(message.decode(errors="replace").strip())


def _route(environment: Any, name: bytes, status: int, category: bytes, message: bytes) -> None:
    if name in _logs:
        _record(_logs[name], status, message)
    else:
        fmi1.printLogMessage(environment, name, status, category, message)


_FMI2_LOGGER = fmi2.fmi2CallbackLoggerTYPE(_route)


def _fmi2_callbacks() -> Any:
    """Make the callbacks of an FMI 2.0 instance, and install our logger in FMPy's proxy.

    The proxy formats log messages, and keeps one logger for the whole process. `fmpy.simulate_fmu`
    leaves a freed logger there, so each instance installs ours again.
    """
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = _FMI2_LOGGER
    callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
    callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
    with contextlib.suppress(AttributeError):  # there is no proxy for some platforms
        fmi2.addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


class FmpyInstance:
    """An instance for either interface.

    FMPy loads and initialises it. The calls of the master's loop go straight to the same binary
    with arguments that are converted once, which saves most of the cost of a step.
    """

    def __init__(self, archive: Archive) -> None:
        self.is_fmi3 = archive.is_fmi3
        self._name = f"plant{next(_numbers)}"
        self._log = _logs[self._name.encode()] = collections.deque(maxlen=5)
        self._failed = False
        self.guard = CrashGuard(archive.label)
        self._converter = Converter(self, archive.elements)
        kinds = {
            (False, "cs"): fmi2.FMU2Slave,
            (False, "me"): fmi2.FMU2Model,
            (True, "cs"): fmi3.FMU3Slave,
            (True, "me"): fmi3.FMU3Model,
        }
        try:
            with _loading, contextlib.chdir(os.getcwd()):
                self._fmu = kinds[archive.is_fmi3, archive.interface](
                    guid=archive.description.guid,
                    modelIdentifier=archive.capabilities.modelIdentifier,
                    unzipDirectory=str(archive.folder),
                    instanceName=self._name,
                )
            functions = self._fmu._functions  # the table through which FMPy makes every call
            functions.update({name: self.guard.wrap(each) for name, each in functions.items()})
            if archive.is_fmi3:
                self._fmu.instantiate(logMessage=lambda _, s, __, text: _record(self._log, s, text))
            else:
                self._fmu.instantiate(callbacks=_fmi2_callbacks())
        except Exception as error:  # FMPy raises plain Exception
            del _logs[self._name.encode()]
            if isinstance(error, FmuCrash):
                raise
            if hasattr(self, "_fmu"):
                self._fmu.freeLibrary()  # or Windows would not let go of the archive's folder
            raise self._error(f"{archive.label} could not be loaded. {error}") from None
        self._component = ctypes.c_void_p(self._fmu.component)
        if archive.interface == "cs":
            entry = self._entry("fmi3DoStep" if archive.is_fmi3 else "fmi2DoStep")
            self.stepper = Stepper(entry, self._step_error)
            self._time, self._span = ctypes.c_double(), ctypes.c_double()
            self._do_step = self._bind_do_step()

    def logged(self) -> str:
        """Return the warnings and errors that the FMU has logged since the last call."""
        text = " ".join(dict.fromkeys(self._log))
        self._log.clear()
        return text

    def _error(self, fallback: str) -> FmuError:
        self._failed = True
        logged = self.logged()
        return FmuError(f"{logged} ({fallback})" if logged else fallback)

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        try:
            return getattr(self._fmu, method)(*arguments, **options)
        except fmi1.FMICallException as error:
            raise self._error(f"{error.function} failed") from None

    def _bind_do_step(self) -> Callable[[], int]:
        do_step = self.guard.wrap(self.stepper.entry.function)
        step = functools.partial(do_step, self._component, self._time, self._span)
        if not self.is_fmi3:
            return functools.partial(step, ctypes.c_int(1))
        report, unused = self.stepper.report, ctypes.pointer(ctypes.c_bool())
        terminates = ctypes.byref(report, type(report).terminates.offset)
        reached = ctypes.byref(report, type(report).reached.offset)
        return functools.partial(step, ctypes.c_bool(True), unused, terminates, unused, reached)

    def _entry(self, function: str) -> Entry:
        # Indexing gives a fresh function object, without the checks of argument types.
        return Entry(self._fmu.dll[function], self._component, self.is_fmi3, self.guard)

    def _transfer(self, verb: str, references: Sequence[int], values: Array) -> Call:
        name = f"fmi3{verb}Float64" if self.is_fmi3 else f"fmi2{verb}Real"
        failure = functools.partial(self._error, f"{name} failed")
        return Transfer(self._entry(name), references, values, failure)

    def _step_error(self, time: float) -> FmuError:
        report = self.stepper.report
        if report.status == DISCARD and not self.is_fmi3:
            with contextlib.suppress(fmi1.FMICallException):  # an FMU need not answer
                report.terminates = bool(self._fmu.getBooleanStatus(fmi2.fmi2Terminated))
                report.reached = self._fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime)
        if report.status <= DISCARD and report.terminates:
            return termination(report.reached, self.logged())
        if report.status > WARNING:
            return self._error(f"the FMU did not complete the step from t = {time:.9g} s")
        return FmuLag(
            f"in the step from t = {time:.9g} s, the FMU's own time went to {report.reached:.9g} s "
            "and not to the step's end. It probably takes fixed steps of its own: make "
            "simulation.step, and the times of events and rows, multiples of those."
        )

    def initialize(
        self, starts: Mapping[int, float], inputs: Mapping[int, float], tolerance: float
    ) -> None:
        write_once(self, starts)
        if self.is_fmi3:
            self._call("enterInitializationMode", tolerance=tolerance)
        else:
            self._call("setupExperiment", tolerance=tolerance)
            self._call("enterInitializationMode")
        write_once(self, inputs)
        self._call("exitInitializationMode")

    def reader(self, references: Sequence[int], values: Array) -> Call:
        return self._converter.reader(references, values)

    def writer(self, references: Sequence[int], values: Array) -> Call:
        return self._converter.writer(references, values)

    def real_reader(self, references: Sequence[int], values: Array) -> Call:
        return self._transfer("Get", references, values)

    def real_writer(self, references: Sequence[int], values: Array) -> Call:
        return self._transfer("Set", references, values)

    def get_block(self, block: Block) -> Sequence[float]:
        size = {"nValues": len(block.starts)} if self.is_fmi3 else {}
        return list(self._call(f"get{block.type}", [block.reference], **size))

    def set_block(self, block: Block, values: Sequence[float]) -> None:
        self._call(f"set{block.type}", [block.reference], values)

    def step(self, time: float, span: float) -> None:
        self.guard.time = self._time.value = time
        self._span.value = span
        report = self.stepper.report
        report.reached = end = time + span
        report.status = status = self._do_step()
        if status > WARNING or report.terminates or abs(report.reached - end) > MOST_LAG * span:
            raise self._step_error(time)

    def directional_derivative(self, unknowns: Sequence[int], known: int) -> Array:
        return np.array(self._call("getDirectionalDerivative", unknowns, [known], [1.0]))

    def close(self) -> None:
        if _logs.pop(self._name.encode(), None) is None:
            return
        # After a crash the guard refuses both calls, and the instance is not freed.
        if not self._failed:
            with contextlib.suppress(FmuError):
                self._call("terminate")
        with contextlib.suppress(FmuCrash):
            self._fmu.freeInstance()

    def native(self, function: str) -> tuple[int, int]:
        """Return the addresses of one of the FMU's functions, and of the instance that it takes."""
        return function_address(self._fmu.dll[function]), self._component.value or 0

    def failure(self, reason: str) -> FmuError:
        """Return the error for a native call that has failed, with what the FMU has logged."""
        return self._error(reason)

    def _array_call(self, method: str, array: Array) -> None:
        self._call(method, array.ctypes.data_as(_DOUBLES), len(array))

    def set_time(self, time: float) -> None:
        self.guard.time = time
        self._call("setTime", time)

    def set_states(self, x: Array) -> None:
        self._array_call("setContinuousStates", x)

    def get_states(self, x: Array) -> None:
        self._array_call("getContinuousStates", x)

    def get_nominals(self, x: Array) -> None:
        self._array_call("getNominalsOfContinuousStates", x)

    def get_derivatives(self, dx: Array) -> None:
        self._array_call("getContinuousStateDerivatives" if self.is_fmi3 else "getDerivatives", dx)

    def get_indicators(self, z: Array) -> None:
        self._array_call("getEventIndicators", z)

    def enter_event_mode(self) -> None:
        self._call("enterEventMode")

    def update_events(self) -> EventUpdate:
        method = "updateDiscreteStates" if self.is_fmi3 else "newDiscreteStates"
        again, terminate, _, _, has_next, next_time = self._call(method)
        return EventUpdate(bool(again), bool(terminate), next_time if has_next else None)

    def enter_continuous_mode(self) -> None:
        self._call("enterContinuousTimeMode")

    def complete_step(self) -> tuple[bool, bool]:
        event, terminate = self._call("completedIntegratorStep")
        return bool(event), bool(terminate)

"""C entry points for an instance that only Python can call, so that our solver can drive it."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from fmpy.fmi2 import fmi2EventInfo

from cosim.errors import FmuError
from cosim.fmi.crash_guard import CrashGuard, function_address
from cosim.fmi.interface import ContinuousModel, write_once
from pycontrol.model.network import Array

_OK, _ERROR = 0, 3
_DOUBLES, _FLAG = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int)
_SIZE = ctypes.c_size_t


class PythonEntryPoints:
    """The model-exchange functions of FMI 2.0, as callbacks into `model`."""

    is_fmi3 = False

    def __init__(self, model: ContinuousModel, label: str) -> None:
        self.guard = CrashGuard(label)
        self._model = model
        self._errors: list[Exception] = []
        references = ctypes.POINTER(ctypes.c_uint)
        self._callbacks = {
            "SetTime": self._callback(model.set_time, ctypes.c_double),
            "SetContinuousStates": self._vector_callback(model.set_states),
            "GetContinuousStates": self._vector_callback(model.get_states),
            "GetNominalsOfContinuousStates": self._vector_callback(model.get_nominals),
            "GetDerivatives": self._vector_callback(model.get_derivatives),
            "GetEventIndicators": self._vector_callback(model.get_indicators),
            "EnterEventMode": self._callback(model.enter_event_mode),
            "NewDiscreteStates": self._callback(self._update, ctypes.POINTER(fmi2EventInfo)),
            "EnterContinuousTimeMode": self._callback(model.enter_continuous_mode),
            "CompletedIntegratorStep": self._callback(self._complete, ctypes.c_int, _FLAG, _FLAG),
            "SetReal": self._callback(self._set_real, references, _SIZE, _DOUBLES),
        }

    def native(self, function: str) -> tuple[int, int]:
        """Return a function's address, or 0 if it is not offered, and a null instance."""
        callback = self._callbacks.get(function.removeprefix("fmi2"))
        return function_address(callback) if callback else 0, 0

    def logged(self) -> str:
        """Return the message of the last call that failed."""
        return str(self._errors.pop()) if self._errors else ""

    def failure(self, reason: str) -> FmuError:
        return FmuError(f"{self.logged()} {reason}".strip())

    def _callback(self, method: Callable[..., None], *types: Any) -> Any:
        def call(_instance: int | None, *arguments: Any) -> int:
            try:
                method(*arguments)
            except Exception as error:  # none can pass through C
                self._errors[:] = [error]
                return _ERROR
            return _OK

        return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *types)(call)

    def _vector_callback(self, method: Callable[[Array], None]) -> Any:
        def call(address: int, size: int) -> None:
            if size:
                method(np.ctypeslib.as_array((ctypes.c_double * size).from_address(address)))

        return self._callback(call, ctypes.c_void_p, _SIZE)

    def _update(self, pointer: Any) -> None:
        update, info = self._model.update_events(), pointer.contents
        info.newDiscreteStatesNeeded, info.terminateSimulation = update.again, update.terminate
        info.nominalsOfContinuousStatesChanged = info.valuesOfContinuousStatesChanged = True
        info.nextEventTimeDefined = update.next_time is not None
        info.nextEventTime = update.next_time or 0.0

    def _complete(self, _is_final: int, has_event: Any, terminates: Any) -> None:
        has_event[0], terminates[0] = self._model.complete_step()

    def _set_real(self, references: Any, size: int, values: Any) -> None:
        write_once(self._model, dict(zip(references[:size], values[:size], strict=True)))

"""Stepping a model-exchange FMU with CVODE, through its time, state and step events."""

import math
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.errors import FmuError
from cosim.fmi.interface import Call, ContinuousModel, termination
from cosim.support.interrupts import deferred_interrupt
from pycontrol import InputError
from pycontrol.model.network import Array

# A multistep method starts again at first order after each new input, and its errors add up.
_TOLERANCE_FACTOR = 1e-2
_MAX_EVENTS = 10_000  # in one step, or in one event iteration


class ModelExchange:
    """Gives a model-exchange instance the interface of a co-simulation one."""

    def __init__(self, model: ContinuousModel, states: int, indicators: int) -> None:
        self._model = model
        self._sizes = states, indicators
        self._time = 0.0
        self._next_event = math.inf
        self._failure: FmuError | None = None
        self._solver: Any = None
        self.reader = model.reader
        self.directional_derivative = model.directional_derivative
        self.close = model.close

    def initialize(
        self, starts: Mapping[int, float], inputs: Mapping[int, float], tolerance: float
    ) -> None:
        self._model.initialize(starts, inputs, tolerance)
        self._tolerance = tolerance
        self._settle()

    def _start_solver(self) -> None:
        """Create the CVODE solver at the first step, so that all else works without CVODE."""
        try:
            from fmpy.sundials import CVodeSolver
        except OSError as error:
            raise InputError(
                "this run needs CVODE, which FMPy ships only for Linux and Windows on x86-64 and "
                "for macOS on ARM. Take our own solver, with the default importer and a C compiler "
                "(pip install ziglang), or run the FMU for co-simulation (--interface cs). "
                f"CVODE could not be loaded: {error}"
            ) from None
        model = self._model
        self._solver = CVodeSolver(
            *self._sizes,
            get_x=self._callback(model.get_states),
            set_x=self._callback(model.set_states),
            get_dx=self._callback(model.get_derivatives),
            get_z=self._callback(model.get_indicators),
            get_nominals=self._callback(self._get_nominals),
            set_time=self._set_time,
            input=types.SimpleNamespace(apply=lambda _time: None),
            startTime=self._time,
            relativeTolerance=max(self._tolerance * _TOLERANCE_FACTOR, 1e-11),
            maxNumSteps=20_000,
        )

    def _set_time(self, time: float) -> None:
        """Set the time for CVODE, which would swallow an exception. The next callback fails too."""
        try:
            self._model.set_time(time)
        except FmuError as error:
            self._failure = self._failure or error

    def _get_nominals(self, values: Array) -> None:
        """Read the nominal values. A 0 would give no absolute tolerance, so it becomes 1."""
        self._model.get_nominals(values)
        values[:] = np.where(np.isfinite(values) & (values != 0), abs(values), 1.0)

    def _callback(self, method: Callable[[Array], None]) -> Callable[[Any, int], None]:
        """Wrap a method for CVODE. An exception is stored, and NaN makes the solver fail."""

        def call(pointer: Any, size: int) -> None:
            values = np.ctypeslib.as_array(pointer, (size,))
            try:
                method(values)
            except FmuError as error:
                self._failure = self._failure or error
                values[:] = np.nan

        return call

    def _settle(self) -> None:
        """Iterate the events at this instant, and return to continuous time."""
        for _ in range(_MAX_EVENTS):
            update = self._model.update_events()
            if update.terminate:
                raise termination(self._time)
            if not update.again:
                self._next_event = math.inf if update.next_time is None else update.next_time
                self._model.enter_continuous_mode()
                return
        raise FmuError(f"the FMU's events at t = {self._time:.9g} s do not settle.")

    def _handle_event(self, change: Call = lambda: None) -> None:
        self._model.enter_event_mode()
        change()
        self._settle()
        if self._solver:
            self._solver.reset(self._time)

    def place(self, indices: Sequence[int], values: Array) -> None:
        """Set some of the continuous states, by their indices in the FMU's state vector."""
        x = np.zeros(self._sizes[0])
        self._model.get_states(x)
        x[indices] = values
        self._model.set_states(x)
        self._model.complete_step()
        self._handle_event()

    def writer(self, references: Sequence[int], values: Array) -> Call:
        write = self._model.writer(references, values)
        written = np.full_like(values, np.nan)

        def write_as_event() -> None:
            if (values != written).any():
                self._handle_event(write)
                written[:] = values

        return write_as_event

    def step(self, time: float, span: float) -> None:
        if not self._solver:
            self._start_solver()
        end = time + span
        instant = 1e-13 * max(1.0, abs(end))  # times closer than this count as equal
        for _ in range(_MAX_EVENTS):
            if end - self._time <= instant:
                return
            timed = self._next_event <= end + instant
            target = self._next_event if timed else end
            crossed = self._integrate(target) if target - self._time > instant else False
            asked, terminate = self._model.complete_step()
            if terminate:
                raise termination(self._time)
            if crossed or asked or timed:
                self._handle_event()
        raise FmuError(f"the FMU chatters: over {_MAX_EVENTS} events by t = {self._time:.9g} s.")

    def _integrate(self, target: float) -> bool:
        """Integrate to `target`, or to a zero crossing before it. Return whether there was one."""
        try:
            with deferred_interrupt():  # Ctrl-C inside a callback would be swallowed
                crossed, _, self._time = self._solver.step(self._time, target)
        except RuntimeError as error:
            raise self._failure or FmuError(
                f"CVODE failed after t = {self._time:.9g} s: {str(error).rpartition(': ')[2]}"
            ) from None
        if self._failure:
            raise self._failure
        self._model.set_time(self._time)
        return bool(crossed)

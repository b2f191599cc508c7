"""Stepping a model-exchange FMU in native code, with the solver of our own FMUs."""

import ctypes
import dataclasses
import functools
import itertools
import weakref
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import FmuError, FmuTermination
from cosim.fmi.entry_points import PythonEntryPoints
from cosim.fmi.fmpy_instance import FmpyInstance
from cosim.fmi.interface import Call, ContinuousModel
from cosim.fmi.jacobian_plan import JacobianPlan, plan_jacobian
from cosim.fmi.model_exchange import ModelExchange
from cosim.fmi.native import Entry, Stepper, Transfer
from cosim.fmi.scalars import FIRST_CONVERTED
from cosim.support.interrupts import deferred_interrupt
from fmu_build.embedded.lu_pattern import lu_pattern
from fmu_build.library import local_library
from fmu_build.packaging.package import Source, runtime_sources
from pycontrol.model.network import Array

# In the order of `Fmu` in exchange.h. Where the versions differ, FMI 2's name comes first.
_FUNCTIONS = """SetTime SetContinuousStates GetContinuousStates GetNominalsOfContinuousStates
    GetDerivatives/GetContinuousStateDerivatives GetEventIndicators EnterEventMode
    NewDiscreteStates/UpdateDiscreteStates EnterContinuousTimeMode CompletedIntegratorStep
    SetReal/SetFloat64 GetDirectionalDerivative""".split()

EntryPoints = FmpyInstance | PythonEntryPoints

_POINTER, _INT, _DOUBLE = ctypes.c_void_p, ctypes.c_int, ctypes.c_double


class _Fmu(ctypes.Structure):
    _fields_ = (
        ("instance", _POINTER),
        ("is_fmi3", _INT),
        ("n_indicators", _INT),
        ("functions", _POINTER * len(_FUNCTIONS)),
    )


class _Structure(ctypes.Structure):
    _fields_ = (
        ("n", _INT),
        ("pattern", ctypes.POINTER(ctypes.c_uint) * 4),
        ("n_colours", _INT),
        ("tables", ctypes.POINTER(ctypes.c_uint) * 7),
    )


@functools.cache
def _library() -> ctypes.CDLL:
    own = {
        file.name: file.read_text(encoding="utf-8")
        for file in sorted(Path(__file__).parent.glob("exchange*.[ch]"))
    }

    def sources() -> dict[str, Source]:
        return runtime_sources("radau.c", "sparse_lu.c", "switches.c") | {
            name: Source(text.replace('#include "exchange.h"', own["exchange.h"]), "-O2")
            for name, text in own.items()
            if name.endswith(".c")
        }

    library = local_library("solver", own.values(), sources)
    library.exchange_new.restype = _POINTER
    library.exchange_new.argtypes = _POINTER, _POINTER, _DOUBLE, _DOUBLE, _DOUBLE
    library.exchange_message.restype = ctypes.c_char_p
    library.exchange_free.restype = None
    library.exchange_do_step.argtypes = _POINTER, _DOUBLE, _DOUBLE, _INT
    return library


class NativeExchange(ModelExchange):
    """Python initialises the FMU, and exchange.c then drives it.

    To native code it is a co-simulation FMU: its `stepper` and its writers call the solver, and its
    readers call the FMU. Without a C compiler, making one raises `BuildError`.
    """

    def __init__(self, model: ContinuousModel, description: Any, label: str) -> None:
        self._library = _library()
        sizes = description.numberOfContinuousStates, description.numberOfEventIndicators
        super().__init__(model, *sizes)
        self._description = description
        self._instance: EntryPoints = (
            model if isinstance(model, FmpyInstance) else PythonEntryPoints(model, label)
        )
        self._handle = _POINTER()  # it gets its value in `initialize`
        self._failure_of = functools.partial(_failure, self._handle, self._instance, description)
        failure = self._failure_of
        self._new, self._event, self._step = (
            self._instance.guard.wrap(getattr(self._library, f"exchange_{name}"))
            for name in ("new", "event", "do_step")
        )
        if self._instance is not model:  # a Ctrl-C inside a callback would be swallowed
            self._event, self._step = map(deferred_interrupt(), (self._event, self._step))
        self.stepper = Stepper(self._entry("exchange_do_step"), lambda _time: failure())

    def _entry(self, function: str) -> Entry:
        return Entry(self._library[function], self._handle, False, self._instance.guard)

    def initialize(
        self, starts: Mapping[int, float], inputs: Mapping[int, float], tolerance: float
    ) -> None:
        super().initialize(starts, inputs, tolerance)
        plan = plan_jacobian(self._model, self._description)
        is_fmi3 = self._instance.is_fmi3
        if is_fmi3:
            names = [f"fmi3{name.split('/')[-1]}" for name in _FUNCTIONS]
        else:
            names = [f"fmi2{name.split('/')[0]}" for name in _FUNCTIONS]
        if not self._instance.native(names[-1])[0]:
            plan = dataclasses.replace(plan, states=[], derivatives=[])
        found = [
            self._instance.native(name) for name in (names if plan.derivatives else names[:-1])
        ]
        fmu = _Fmu(found[0][1], is_fmi3, self._sizes[1], tuple(address for address, _ in found))
        self._structure = _structure(plan)  # it keeps the arrays alive
        self._handle.value = self._new(
            *map(ctypes.byref, (fmu, self._structure)), tolerance, self._time, self._next_event
        )
        if not self._handle:
            raise MemoryError
        weakref.finalize(self, self._library.exchange_free, self._handle)

    def _handle_event(self, change: Call = lambda: None) -> None:
        if self._event(self._handle):
            raise self._failure_of()

    def writer(self, references: Sequence[int], values: Array) -> Call:
        if max(references, default=0) < FIRST_CONVERTED:
            return self._real_writer(references, values)
        is_direct = np.array(references) < FIRST_CONVERTED
        reals, others = values[is_direct], values[~is_direct]
        write_reals = self._real_writer([k for k in references if k < FIRST_CONVERTED], reals)
        write_others = self._model.writer([k for k in references if k >= FIRST_CONVERTED], others)

        def write() -> None:
            """Set the other types in an event from Python, then the reals through the C solver."""
            reals[:], others[:] = values[is_direct], values[~is_direct]
            self._model.enter_event_mode()
            write_others()
            self._settle()
            self._handle_event()
            write_reals()

        return write

    def _real_writer(self, references: Sequence[int], values: Array) -> Call:
        write = Transfer(self._entry("exchange_set_real"), references, values, self._failure_of)
        return write if self._instance is self._model else deferred_interrupt()(write)

    def step(self, time: float, span: float) -> None:
        self._instance.guard.time = time
        if self._step(self._handle, time, span, 1):
            raise self._failure_of()


def _failure(handle: ctypes.c_void_p, model: EntryPoints, description: Any) -> FmuError:
    message = _library().exchange_message(handle).decode()
    if _library().exchange_has_terminated(handle):
        return FmuTermination(f"{message} {model.logged()}".strip())
    if (k := _library().exchange_culprit(handle)) >= 0:
        unknowns = description.derivatives
        is_listed = len(unknowns) == description.numberOfContinuousStates
        state = unknowns[k].variable.derivative if is_listed else None
        message = message.replace("{state}", state.name if state else f"state {k + 1}")
    return model.failure(message)


def _array(items: Iterable[int]) -> "ctypes.Array[ctypes.c_uint]":
    listed = list(items)
    return (ctypes.c_uint * len(listed))(*listed)


def _structure(plan: JacobianPlan) -> _Structure:
    n, coloured = len(plan.columns), list(itertools.chain(*plan.colours))
    nonzeros = [(i, j) for j, rows in enumerate(plan.columns) for i in rows]
    pattern = lu_pattern(n, nonzeros)
    factors = pattern.row_start, pattern.diagonal, pattern.column, pattern.rank
    tables: list[Iterable[int]] = [
        itertools.accumulate(map(len, plan.colours), initial=0),
        coloured,
        [plan.states[j] for j in coloured if plan.states],
        plan.derivatives,
        itertools.accumulate(map(len, plan.columns), initial=0),
        [i for i, _ in nonzeros],
        [pattern.entry[place] for place in nonzeros],
    ]
    return _Structure(n, tuple(map(_array, factors)), len(plan.colours), tuple(map(_array, tables)))

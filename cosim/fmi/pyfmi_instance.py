"""FMI 2.0 and 3.0 instances on PyFMI, which is optional."""

import contextlib
import io
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.errors import FmuError
from cosim.fmi.archive import Archive
from cosim.fmi.crash_guard import announcing_crashes
from cosim.fmi.interface import Call, EventUpdate, termination, write_once
from cosim.fmi.native import DISCARD, WARNING
from cosim.fmi.scalars import Block, Converter
from pycontrol import InputError
from pycontrol.model.network import Array

_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3  # fmi2StatusKind
_LOG_WARNINGS = 3


class PyfmiInstance:
    """An instance for either interface."""

    def __init__(self, archive: Archive) -> None:
        try:
            import pyfmi
            from pyfmi.fmi import FMUException
        except ImportError as error:
            raise InputError(
                f"PyFMI could not be imported ({error}). Install it with: "
                "conda install -c conda-forge pyfmi. Or use the default importer, fmpy."
            ) from None
        self._exception = FMUException
        self._is_fmi3 = archive.is_fmi3
        self._log = io.StringIO()
        self._open = True
        self._converter = Converter(self, archive.elements)
        logging.getLogger().addHandler(quiet := logging.NullHandler())  # PyFMI logs to the root
        try:
            with (
                contextlib.ExitStack() as stack,
                self._checked(f"PyFMI could not load {archive.label}: "),
            ):
                stack.enter_context(announcing_crashes())
                self._fmu = pyfmi.load_fmu(
                    str(archive.folder),
                    log_file_name=self._log,
                    kind=archive.interface.upper(),
                    log_level=_LOG_WARNINGS,
                    allow_unzipped_fmu=True,
                )
                self._stop_announcing = stack.pop_all().close
        finally:
            logging.getLogger().removeHandler(quiet)

    def _error(self, reason: str) -> FmuError:
        logged = " ".join(self._log.getvalue().splitlines()[-3:])
        return FmuError(f"{reason} {logged}".strip())

    @contextlib.contextmanager
    def _checked(self, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except self._exception as error:
            raise self._error(f"{prefix}{error}") from None

    def initialize(
        self, starts: Mapping[int, float], inputs: Mapping[int, float], tolerance: float
    ) -> None:
        write_once(self, starts)
        experiment = {"tolerance_defined": True, "tolerance": tolerance, "start_time": 0.0}
        with self._checked():
            if self._is_fmi3:
                self._fmu.enter_initialization_mode(**experiment)
            else:
                self._fmu.setup_experiment(**experiment)
                self._fmu.enter_initialization_mode()
            write_once(self, inputs)
            self._fmu.exit_initialization_mode()

    def reader(self, references: Sequence[int], values: Array) -> Call:
        return self._converter.reader(references, values)

    def writer(self, references: Sequence[int], values: Array) -> Call:
        return self._converter.writer(references, values)

    def real_reader(self, references: Sequence[int], values: Array) -> Call:
        get = self._fmu.get_float64 if self._is_fmi3 else self._fmu.get_real
        packed = np.array(references, dtype=np.uint32)

        def read() -> None:
            with self._checked():
                values[:] = get(packed)

        return read

    def real_writer(self, references: Sequence[int], values: Array) -> Call:
        put = self._fmu.set_float64 if self._is_fmi3 else self._fmu.set_real
        packed = np.array(references, dtype=np.uint32)

        def write() -> None:
            with self._checked():
                put(packed, values)

        return write

    def get_block(self, block: Block) -> Sequence[float]:
        return list(self._access("get", block))

    def set_block(self, block: Block, values: Sequence[float]) -> None:
        self._access("set", block, values)

    def _access(self, verb: str, block: Block, *values: Sequence[float]) -> Any:
        if len(block.starts) > 1:
            raise InputError("PyFMI cannot pass an array. Use the default importer, fmpy.")
        with self._checked():
            return getattr(self._fmu, f"{verb}_{block.type.lower()}")([block.reference], *values)

    def step(self, time: float, span: float) -> None:
        with self._checked():
            status = self._fmu.do_step(time, span, True)
        if status == DISCARD and not self._is_fmi3:
            with contextlib.suppress(self._exception):  # an FMU need not answer
                if self._fmu.get_boolean_status(_TERMINATED):
                    raise termination(self._fmu.get_real_status(_LAST_SUCCESSFUL_TIME))
        if status > WARNING:
            raise self._error(f"the FMU did not complete the step from t = {time:.9g} s.")

    def directional_derivative(self, unknowns: Sequence[int], known: int) -> Array:
        with self._checked():
            return np.array(self._fmu.get_directional_derivative([known], list(unknowns), [1.0]))

    def close(self) -> None:
        if self._open:
            self._open = False
            with contextlib.suppress(self._exception):
                self._fmu.terminate()
            self._fmu.free_instance()
            self._stop_announcing()

    def set_time(self, time: float) -> None:
        with self._checked():
            self._fmu.time = time

    def set_states(self, x: Array) -> None:
        with self._checked():
            self._fmu.continuous_states = x

    def get_states(self, x: Array) -> None:
        with self._checked():
            x[:] = self._fmu.continuous_states

    def get_nominals(self, x: Array) -> None:
        with self._checked():
            x[:] = self._fmu.nominal_continuous_states

    def get_derivatives(self, dx: Array) -> None:
        with self._checked():
            dx[:] = self._fmu.get_derivatives()

    def get_indicators(self, z: Array) -> None:
        with self._checked():
            z[:] = self._fmu.get_event_indicators()

    def enter_event_mode(self) -> None:
        with self._checked():
            self._fmu.enter_event_mode()

    def update_events(self) -> EventUpdate:
        with self._checked():
            self._fmu.event_update()  # iterates until the discrete states converge
        info = self._fmu.get_event_info()
        next_time = info.nextEventTime if info.nextEventTimeDefined else None
        return EventUpdate(False, bool(info.terminateSimulation), next_time)

    def enter_continuous_mode(self) -> None:
        with self._checked():
            self._fmu.enter_continuous_time_mode()

    def complete_step(self) -> tuple[bool, bool]:
        with self._checked():
            event, terminate = self._fmu.completed_integrator_step()
        return bool(event), bool(terminate)

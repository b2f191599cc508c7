"""A controller that is an FMU."""

import contextlib
import dataclasses
import logging
import os
from pathlib import Path

import numpy as np

from cosim.casefile.case import Case
from cosim.controllers.fmu_ports import ControllerPorts
from cosim.controllers.running import ExternalController
from cosim.errors import ControllerError, FmuError, FmuLag
from cosim.fmi.archive import Archive
from cosim.fmi.loading import instantiate
from cosim.plant.building import FmuLike, read_fmu
from cosim.support.diagnostics import Diagnostic
from fmu_build import Fmu
from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.synthesis.closed_loop import steps_until

_log = logging.getLogger(__name__)
# An output below this share of its base setpoint is probably in per unit, or only a correction.
_LEAST_SHARE = 0.1


def as_fmu(given: object) -> Fmu | None:
    """Return the FMU that `given` is or names, or None for any other kind of controller."""
    if isinstance(given, str | os.PathLike):
        is_fmu = os.fspath(given).lower().endswith(".fmu") or not isinstance(given, str)
        return read_fmu(given) if is_fmu else None
    return given if isinstance(given, Fmu) else None


def fmu_name(given: FmuLike) -> str:
    """Return the FMU's file name, or a generic name for one that was built in memory."""
    if not isinstance(given, Fmu):
        return Path(given).name
    return given.compiler if given.compiler.lower().endswith(".fmu") else "the controller FMU"


@dataclasses.dataclass(frozen=True)
class WiredFmu:
    """A controller FMU that is known to fit a case."""

    fmu: Fmu
    ports: ControllerPorts


def wire(fmu: Fmu, case: Case) -> WiredFmu:
    """Match the FMU's variables to the case's signals, or raise `InputError`."""
    fmu = dataclasses.replace(fmu, compiler=fmu_name(fmu))
    with contextlib.closing(Archive(fmu)) as archive:
        return WiredFmu(fmu, ControllerPorts(case, archive, archive.label))


class FmuController(ExternalController):
    """Runs a controller FMU.

    Each sample sets the inputs, takes a step, and then reads the outputs. Many FMUs update their
    outputs only in a step, and FMI 2.0 (4.2.4) allows no other order. The setpoints act from the
    instant of the measurement.

    The FMU's clock starts from 0 at the takeover, because FMUs from Simulink accept no other start
    time. An FMU with a `takeover_time` parameter waits by itself, so it runs on the plant's clock.
    """

    def __init__(self, wired: WiredFmu, case: Case) -> None:
        ports = wired.ports
        super().__init__(
            case,
            tuple(ports.measured),
            sees_breakers=ports.sees_breakers,
            keeps_own_clock=ports.has_takeover,
        )
        self._ports, self._label = ports, wired.fmu.compiler
        self._tolerance = case.simulation.tolerance
        self.is_local = ports.is_local
        self._calls_before_takeover = self._calls = self._steps = 0
        if ports.has_takeover:
            self.first_call = 0.0
            self._calls_before_takeover = steps_until(case.controller.start, case.simulation.step)

        self._setpoints = self._base.copy()
        self._floor = _LEAST_SHARE * self._base[: len(ports.setpoints)]
        self._measured_indices = np.array(list(map(self.measured_names.index, ports.measured)), int)
        self._command_indices = np.array(
            [list(case.commands).index(name) for name in ports.commands], int
        )
        self._inputs, self._commands = (
            np.zeros(len(self._measured_indices)),
            np.zeros(len(self._command_indices)),
        )
        self._outputs = np.zeros(len(ports.setpoints))

        with contextlib.ExitStack() as stack:
            archive = stack.enter_context(contextlib.closing(Archive(wired.fmu)))
            try:
                self._instance = stack.enter_context(contextlib.closing(instantiate(archive)))
            except FmuError as error:
                raise InputError(f"the controller could not be started: {error}") from None
            self._resources = stack.pop_all()
        self._write_inputs = self._instance.writer(list(ports.measured.values()), self._inputs)
        self._write_commands = self._instance.writer(list(ports.commands.values()), self._commands)
        self._read = self._instance.reader(list(ports.setpoints.values()), self._outputs)
        if self.first_call:
            _log.info("The clock of %s starts from 0 at the takeover.", self._label)

    def close(self) -> None:
        self._resources.close()

    def answer(self, time: float, measured: Array, commands: Array) -> Array:
        is_acting = self._calls >= self._calls_before_takeover
        if self._calls % self._ports.stride == 0:
            try:
                self._sample(measured, commands)
            except FmuError as error:
                raise ControllerError(
                    f"at t = {time:.6g} s {self._label} failed: {error}"
                ) from None
            if is_acting:
                self._accept(time)
        self._calls += 1
        return self._setpoints

    def _sample(self, x: Array, reference: Array) -> None:
        ports, commands = self._ports, reference[self._command_indices]
        self._inputs[:] = x[self._measured_indices]
        if not self._steps:
            self._commands[:] = commands
            inputs = dict(zip(ports.measured.values(), self._inputs.tolist(), strict=True))
            inputs |= zip(ports.commands.values(), commands.tolist(), strict=True)
            self._instance.initialize(ports.starts | inputs, inputs, self._tolerance)
        elif (commands != self._commands).any():  # a write may be slow, so only on a change
            self._commands[:] = commands
            self._write_commands()
        if ports.measured:
            self._write_inputs()
        for _ in range(ports.repeats):
            with contextlib.suppress(FmuLag):  # an FMU that lags holds its last outputs
                self._instance.step(self._steps * ports.span, ports.span)
            self._steps += 1
        self._read()

    def _accept(self, time: float) -> None:
        outputs = self._outputs
        if not ((outputs > self._floor) & (outputs < np.inf)).all():
            self._check_outputs(time)
        self._setpoints[: len(outputs)] = outputs

    def _check_outputs(self, time: float) -> None:
        """Raise for an output that is not finite, and warn if an early one is far too small."""
        answers = dict(zip(self._ports.setpoints, self._outputs.tolist(), strict=True))
        for (name, value), floor in zip(answers.items(), self._floor, strict=True):
            lead = f"at t = {time:.6g} s {self._label} gave {name} = {value:.6g}"
            if not np.isfinite(value):
                raise ControllerError(f"{lead}.")
            if (
                abs(value) <= floor
                and not self.diagnostics
                and self._steps <= 10 * self._ports.repeats
            ):
                remedy = (
                    "A setpoint is whole, in V or Hz: not per unit, nor a correction. A delay in "
                    "the FMU needs it as its start value."
                )
                message = f"{lead}, and the lower limit acted."
                self.diagnostics.append(Diagnostic("doubtful-scale", message, remedy))

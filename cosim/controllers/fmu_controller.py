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
_TINY = 0.1  # of the setpoint at rest; an answer below it is likely in per unit, or a correction


def as_fmu(given: object) -> Fmu | None:
    """Return the FMU that `given` is or names, or None for any other kind of controller."""
    if isinstance(given, str | os.PathLike):
        is_fmu = os.fspath(given).lower().endswith(".fmu") or not isinstance(given, str)
        return read_fmu(given) if is_fmu else None
    return given if isinstance(given, Fmu) else None


def fmu_name(given: FmuLike) -> str:
    """An `Fmu` that was built here has its compiler's name, and no file's."""
    if not isinstance(given, Fmu):
        return Path(given).name
    return given.compiler if given.compiler.lower().endswith(".fmu") else "the controller FMU"


@dataclasses.dataclass(frozen=True)
class WiredFmu:
    """A controller FMU that is known to fit a case."""

    fmu: Fmu
    ports: ControllerPorts


def wire(fmu: Fmu, case: Case) -> WiredFmu:
    """Find the FMU's ports, or raise `InputError`."""
    fmu = dataclasses.replace(fmu, compiler=fmu_name(fmu))
    with contextlib.closing(Archive(fmu)) as archive:
        return WiredFmu(fmu, ControllerPorts(case, archive, archive.label))


class FmuController(ExternalController):
    """Runs a controller FMU.

    A sample sets the inputs, steps, and then reads: many FMUs give an answer only after a step, and
    FMI 2.0 (4.2.4) allows no other order. The answer acts from the instant of the measurement.

    Its clock starts from 0 at the takeover, since FMUs from Simulink take no other start time. One
    with a `takeover_time` waits by itself, and so runs on the plant's clock.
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
        self._waiting = self._calls = self._steps = 0  # the first counts the calls before it acts
        if ports.has_takeover:
            self.first_call = 0.0
            self._waiting = steps_until(case.controller.start, case.simulation.step)

        self._answer = self._base.copy()
        self._floor = _TINY * self._base[: len(ports.setpoints)]
        self._seen = np.array(list(map(self.measured_names.index, ports.measured)), int)
        self._heard = np.array([list(case.commands).index(name) for name in ports.commands], int)
        self._inputs, self._commands = np.zeros(len(self._seen)), np.zeros(len(self._heard))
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
        is_acting = self._calls >= self._waiting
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
        return self._answer

    def _sample(self, x: Array, reference: Array) -> None:
        ports, commands = self._ports, reference[self._heard]
        self._inputs[:] = x[self._seen]
        if not self._steps:
            self._commands[:] = commands
            inputs = dict(zip(ports.measured.values(), self._inputs.tolist(), strict=True))
            inputs |= zip(ports.commands.values(), commands.tolist(), strict=True)
            self._instance.initialize(ports.starts | inputs, inputs, self._tolerance)
        elif (commands != self._commands).any():  # a new parameter may be dear to an FMU
            self._commands[:] = commands
            self._write_commands()
        if ports.measured:
            self._write_inputs()
        for _ in range(ports.repeats):
            with contextlib.suppress(FmuLag):  # it then samples more slowly, and holds its answer
                self._instance.step(self._steps * ports.span, ports.span)
            self._steps += 1
        self._read()

    def _accept(self, time: float) -> None:
        outputs = self._outputs
        if not ((outputs > self._floor) & (outputs < np.inf)).all():
            self._doubt(time)
        self._answer[: len(outputs)] = outputs

    def _doubt(self, time: float) -> None:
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

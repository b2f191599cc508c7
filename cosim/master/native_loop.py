"""Running the C loop (loop.c), and serving its requests for work that needs Python."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.casefile.case import Case
from cosim.controllers.law_controller import LawController
from cosim.errors import FmuCrash
from cosim.fmi.crash_guard import function_address
from cosim.master import native_layout as c
from cosim.master.channel import Channel
from cosim.master.measuring import ReadWithOutputs
from cosim.master.native_layout import Request, address
from cosim.master.samples import SampleBuffer
from cosim.master.timeline import Timeline
from cosim.plant.bound_plant import BoundPlant
from cosim.support.interrupts import deferred_interrupt
from pycontrol.model.network import Array

_POLL_INTERVAL = 0.02  # s between checks for Ctrl-C and updates of the progress bar
_SAMPLES = 256


def is_native(plant: BoundPlant) -> bool:
    """Tell whether the C loop can read, write and step this plant."""
    return all([plant.stepper, c.native_part(plant.read), c.native_part(plant.send_setpoints)])


class NativeLoop:
    """One run of the C loop, which works directly on the buffers of the Python objects.

    The loop returns to Python at each event, at each step while an actor is due, and for outputs
    that the FMU does not expose. It fills `rows`, except for the time column.
    """

    def __init__(
        self,
        case: Case,
        plant: BoundPlant,
        timeline: Timeline,
        measure: Callable[[], None],
        measured: Array,
        rows: Array,
        extras: Sequence[str],
    ) -> None:
        assert plant.stepper
        self._case, self._plant, self._timeline, self._measure = case, plant, timeline, measure
        self._extra_names, self._extras = extras, np.zeros(len(extras))
        self._shift = np.zeros(len(plant.setpoints))
        self._samples = np.empty((_SAMPLES, 1 + len(plant.x) + len(plant.observed)))
        reading = measure.read if isinstance(measure, ReadWithOutputs) else measure
        calls = {
            Request.READ_FAILED: plant.read,
            Request.MEASURE_FAILED: reading,
            Request.OBSERVE_FAILED: plant.read_observed,
            Request.WRITE_FAILED: plant.send_setpoints,
        }
        self._transfers: dict[int, Any] = {k: c.native_part(call) for k, call in calls.items()}
        self._guard = plant.stepper.entry.guard
        self._run = self._guard.wrap(c.master_run())
        self._state = c.Master(
            h=case.simulation.step,
            is_step_fixed=bool(plant.fixed_step),
            step=c.entry(plant.stepper.entry),
            report=ctypes.addressof(plant.stepper.report),
            read=c.transfer(plant.read, plant.x),
            measure=c.transfer(reading, measured),
            observe=c.transfer(plant.read_observed, plant.observed),
            write=c.transfer(plant.send_setpoints, plant.setpoints),
            centre=address(plant.monitor.centre),
            inverse=address(plant.monitor.inverse),
            extras=address(self._extras),
            n_extras=len(extras),
            rows=address(rows),
        )

    @property
    def count(self) -> int:
        """The number of rows that are filled."""
        return int(self._state.n_rows)

    def connect(self, channel: Channel | None, controller: LawController, takeover: int) -> None:
        """Close the loop from sample `takeover` on. Channel and controller must be fresh."""
        self._channel, self._controller = channel, controller
        self._state.controller.takeover = takeover
        self._connect_law()
        if channel:
            arrays = map(address, (channel.seen, channel.noisy, channel.deviations))
            self._state.channel = c.Channel(
                c.ring(channel.line), bool(channel.lead), *arrays, len(channel.noisy)
            )

    def _connect_law(self) -> None:
        """Point the C loop to the controller's law, which a new topology may replace."""
        law, links, described = self._controller.law, self._controller.links, self._state.controller
        self._law = law
        described.sample = function_address(law.function)
        described.v, described.gain, described.work = map(address, law.arguments)
        described.inputs, described.outputs = address(law.inputs), address(law.outputs)
        described.memory = address(law.memory)
        if links and len(links.sent):
            described.sent = address(links.sent)
            described.links = c.Ring(address(links.line), *links.line.shape, described.links.oldest)

    def run(
        self,
        marks: Iterator[NDArray[Any]],
        progress: Callable[[float], None] | None,
        record: SampleBuffer,
    ) -> None:
        """Run the loop through all blocks of marks."""
        self._record, self._blocks = record, marks
        self._state.samples = c.Samples(address(self._samples), 0, _SAMPLES)
        self._pass_changes_to_c()
        is_over = False
        while not is_over:
            # Raised inside the FMU's call to our logger, a Ctrl-C would be lost.
            with deferred_interrupt() as interrupts:
                try:
                    is_over = self._run_until(interrupts, progress)
                finally:
                    self._flush_samples()

    def _run_until(self, interrupts: list[Any], progress: Callable[[float], None] | None) -> bool:
        state, reported = self._state, -1.0
        arguments = ctypes.byref(state), ctypes.c_double(_POLL_INTERVAL)
        while not interrupts:
            try:
                request = self._run(*arguments)
            except FmuCrash:
                self._guard.time = state.k * state.h + state.into
                raise self._guard.crash() from None
            now = self._guard.time = state.k * state.h + state.into
            if progress and now > reported:
                progress(reported := now)
            if request != Request.NEEDS_MARKS:
                self._serve(request, now)
            elif (marks := next(self._blocks, None)) is None:
                return True
            else:
                self._marks = marks
                state.mark, state.end = address(marks), address(marks) + marks.nbytes
        return False

    def _serve(self, request: int, now: float) -> None:
        state, plant = self._state, self._plant
        match request:
            case Request.NEEDS_TICK:
                plant.monitor.passed(state.checked)
                self._timeline.sample(now)
                self._pass_changes_to_c()
            case Request.NEEDS_INPUTS:
                plant.send_inputs()
                state.has_inputs = False
            case Request.NEEDS_EVENT:
                plant.monitor.passed(state.checked)
                mark = self._marks[(state.mark - address(self._marks)) // self._marks.itemsize]
                plant.read()
                self._timeline.pass_instant(self._timeline.instants[mark["number"]])
                self._pass_changes_to_c()
            case Request.NEEDS_MEASURE:
                self._measure()
            case Request.NEEDS_CHECK:
                plant.check(now, plant.x)
            case Request.NEEDS_OUTPUTS:
                plant.observed[:] = plant.observe()
            case Request.NEEDS_ROOM:
                self._flush_samples()
            case Request.NEEDS_DRAWS:
                assert self._channel
                self._draws = self._channel.draw()
                state.channel.is_lost, state.channel.normals = map(address, self._draws)
                state.channel.n_draws = len(self._draws[0])
            case Request.STEP_FAILED:
                assert plant.stepper
                raise plant.stepper.failure(
                    state.steps_taken * state.h if plant.fixed_step else now
                )
            case _ if request != Request.PAUSED:
                raise self._transfers[request].failure()

    def _pass_changes_to_c(self) -> None:
        """Pass the inputs, commands and law that the actors have changed to the C loop."""
        state, plant, timeline = self._state, self._plant, self._timeline
        state.due, state.has_inputs = timeline.due, plant.has_inputs
        state.has_setpoints |= plant.has_setpoints
        plant.has_setpoints = False
        if self._controller.law is not self._law:
            self._connect_law()
        self._controller.command(timeline.commands)
        if timeline.shift is not None:
            self._shift[:] = timeline.shift
            state.shift = state.shift or address(self._shift)
        if self._extra_names:
            self._extras[:] = [plant.inputs[name] for name in self._extra_names]

    def _flush_samples(self) -> None:
        rows, edge = self._samples[: self._state.samples.count], 1 + len(self._plant.x)
        self._state.samples.count = 0
        self._record.extend(rows[:, 0], rows[:, 1:edge], rows[:, edge:])

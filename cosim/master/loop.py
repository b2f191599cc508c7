"""The co-simulation master: read the states, run the controller, inject the setpoints, step."""

from collections.abc import Callable, Generator, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.casefile.case import Case
from cosim.casefile.names import recorded_inputs
from cosim.controllers.law_controller import LawController
from cosim.controllers.running import RunningController
from cosim.master.channel import Channel
from cosim.master.marks import EVENT, ROW, SEND, mark_blocks, row_times
from cosim.master.measuring import measurer
from cosim.master.native_loop import NativeLoop, is_native
from cosim.master.samples import SampleBuffer, Samples
from cosim.master.timeline import Timeline
from cosim.plant.bound_plant import BoundPlant
from cosim.plant.whole_steps import on_whole_steps
from pycontrol.model.network import Array
from pycontrol.synthesis.closed_loop import steps_until


class Master:
    """One closed-loop run. `frame()` gives the rows so far, however `run()` ended.

    `samples` passes the signals at each row, each event and every millisecond on to its observers.
    """

    def __init__(
        self, case: Case, plant: BoundPlant, controller: RunningController, *, quiet: bool = False
    ) -> None:
        if plant.time_grid:
            case, moved = on_whole_steps(case, plant.time_grid)
            if not quiet:
                plant.warn(moved)
        grid, settings = case.microgrid, case.channel
        self._case, self._plant, self._controller = case, plant, controller
        self.timeline = Timeline(case, plant)
        self.timeline.on_topology = controller.adapt
        self._extras = recorded_inputs(grid)[len(grid.setpoint_names) :]
        names, is_local = controller.measured_names, controller.is_local
        self.measured, self._measure = measurer(plant, grid, names)
        self._measure()
        is_ideal = not (settings.noise or (not is_local and (settings.delay or settings.loss)))
        self._channel = None if is_ideal else Channel(case, names, self.measured, local=is_local)
        self._columns = ["time", *grid.state_names, *recorded_inputs(grid), *grid.output_units]
        self._times = row_times(case)
        self._rows = np.empty((len(self._times), len(self._columns)))
        self._count = 0
        self._flow_names = plant.flows.names
        self._flow_rows = np.empty((len(self._times), len(self._flow_names)))
        self._flow_count = 0
        self.samples = SampleBuffer(case, plant)
        self.samples.observers.append(self._fill_flow_rows)
        self.timeline.on_input = self.samples.input_changed

    def frame(self) -> pd.DataFrame:
        """Return the rows so far. This also brings the observers of `samples` up to date."""
        self.samples.flush()
        rows = self._rows[: self._count]
        rows[:, 0] = [float(f"{time:.14g}") for time in self._times[: self._count]]
        frame = pd.DataFrame(rows, columns=self._columns, copy=False)
        flows = pd.DataFrame(self._flow_rows[: self._count], columns=self._flow_names, copy=False)
        frame = pd.concat([frame, flows], axis=1)
        given_up = set(self._flow_names).difference(self._plant.flows.names)
        unavailable = [*self._plant.view.unavailable, *given_up]
        return frame.drop(columns=unavailable) if unavailable else frame

    def _fill_flow_rows(self, samples: Samples) -> None:
        """Take the flows of the rows from the samples, among which is one for each row."""
        times = self._times[self._flow_count :]
        round_off = 1e-6 * min(self._case.simulation.step, self._case.simulation.row_interval)
        count = int(np.searchsorted(times, samples.time[-1] + round_off))
        at_rows = np.searchsorted(samples.time, times[:count] - round_off)
        rows = slice(self._flow_count, self._flow_count + count)
        self._flow_rows[rows] = samples.columns(self._flow_names)[at_rows]
        self._flow_count += count

    @property
    def is_native(self) -> bool:
        """Whether `run` uses the C loop (loop.c), which gives the same rows as the Python one."""
        return isinstance(self._controller, LawController) and is_native(self._plant)

    def run(self, progress: Callable[[float], None] | None = None) -> None:
        """Run to the stop time. `progress` is called periodically with the simulation time."""
        if self.is_native:
            self._run_natively(progress)
            return
        sample = self.sampler()
        for k in self.instants(progress):
            sample(k)

    def _run_natively(self, progress: Callable[[float], None] | None) -> None:
        assert isinstance(self._controller, LawController)
        case, channel = self._case, self._channel
        loop = NativeLoop(
            case, self._plant, self.timeline, self._measure, self.measured, self._rows, self._extras
        )
        loop.connect(channel, self._controller, self._takeover())
        try:
            loop.run(self._mark_blocks(), progress, self.samples)
        finally:
            self._count = loop.count

    def _mark_blocks(self) -> Iterator[NDArray[np.void]]:
        lead = self._channel.lead if self._channel else 0.0
        return mark_blocks(
            self._case,
            self.timeline.instants,
            self._times,
            lead,
            is_fixed=bool(self._plant.time_grid),
        )

    def _takeover(self) -> int:
        return steps_until(self._controller.first_call, self._case.simulation.step)

    def apply(self, setpoints: Array) -> None:
        """Replace the setpoints that the controller gave at the latest sample."""
        shift = self.timeline.shift
        self._plant.setpoints[:] = setpoints if shift is None else setpoints + shift
        self._plant.write()

    def instants(
        self, progress: Callable[[float], None] | None = None
    ) -> Generator[int, None, None]:
        """Advance the plant, and yield the number of each sample when it is due.

        This also handles the events and records the rows. The caller takes each sample with the
        function that `sampler` returns.
        """
        plant, channel, h = self._plant, self._channel, self._case.simulation.step
        read, advance, x = plant.read, plant.advance, plant.x
        n, m = len(x), len(plant.setpoints)
        edges = np.cumsum([1, n, m, len(self._extras)])
        states, setpoints, extras, observed = np.hsplit(self._rows, edges)[1:]

        k, into, is_sampled = 0, 0.0, False  # the plant is `into` seconds past the k-th step
        marks = (mark for block in self._mark_blocks() for mark in block.tolist())
        for mark_k, mark_into, kind, number in marks:
            if k < mark_k:
                if not is_sampled:
                    yield k
                advance(k * h + into, h - into)
                for whole in range(k + 1, mark_k):
                    yield whole
                    advance(whole * h, h)
                k, into, is_sampled = mark_k, 0.0, False
            if not is_sampled and (mark_into or kind != EVENT):
                yield k
                is_sampled = True
            if mark_into - into > 1e-8 * h:
                advance(k * h + into, mark_into - into)
                into = mark_into
                read()

            if kind == EVENT:
                read()
                self.timeline.pass_instant(self.timeline.instants[number])
            elif kind == SEND and channel:
                self._measure()
                channel.send(self.measured)
            else:
                plant.check(k * h + into, x)
                outputs = plant.observe()
                self.samples.add(k * h + into, x, outputs)
                if kind == ROW:
                    states[number], setpoints[number] = x, plant.setpoints
                    observed[number] = outputs
                    if self._extras:
                        extras[number] = [plant.inputs[name] for name in self._extras]
                    self._count = number + 1
                if progress:
                    progress(k * h + into)

    def sampler(self) -> Callable[[int], None]:
        """Return the function that measures and controls at sample k. This is the hot path."""
        plant, channel, h = self._plant, self._channel, self._case.simulation.step
        read, write, x, setpoints = self._measure, plant.write, self.measured, plant.setpoints
        control, timeline, commands = self._controller.step, self.timeline, self.timeline.commands
        takeover = self._takeover()

        def sample(k: int) -> None:
            read()
            if k * h >= timeline.due:
                timeline.sample(k * h)
            seen = x
            if channel:
                if not channel.lead:
                    channel.send(x)
                seen = channel.receive()
            if k >= takeover:
                setpoints[:] = control(k * h, seen, commands)
                if timeline.shift is not None:
                    np.add(setpoints, timeline.shift, setpoints)
                write()

        return sample

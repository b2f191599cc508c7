"""The co-simulation master: read the states, run the controller, inject the setpoints, step."""

from collections.abc import Callable, Generator

import numpy as np
import pandas as pd

from cosim.casefile.case import Case
from cosim.casefile.names import recorded_inputs
from cosim.master.channel import Channel
from cosim.controllers.law_controller import CompiledController
from cosim.master.measuring import measurer
from cosim.master.native_loop import NativeLoop, Recorder, is_native
from cosim.master.marks import EVENT, ROW, SEND, mark_blocks, marks, row_times
from cosim.controllers.python_controller import Controller
from cosim.plant.bound_plant import BoundPlant
from cosim.master.timeline import Operator
from cosim.plant.whole_steps import on_whole_steps
from pycontrol.synthesis.closed_loop import split_time
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names


class Master:
    """One closed-loop run. `frame()` gives the rows so far, however `run()` ended."""

    def __init__(
        self, case: Case, plant: BoundPlant, controller: Controller, *, quiet: bool = False
    ) -> None:
        if plant.time_grid:
            case, moved = on_whole_steps(case, plant.time_grid)
            plant.warn([] if quiet else moved)
        grid, settings = case.microgrid, case.channel
        self._case, self._plant, self._controller = case, plant, controller
        self.operator = Operator(case, plant)
        self._extras = recorded_inputs(grid)[len(grid.setpoint_names) :]
        names = getattr(controller, "measured_names", measured_names(grid))
        self.measured, self._measure = measurer(plant, grid, names)
        self._measure()
        is_local = getattr(controller, "is_local", False)
        is_ideal = not (settings.noise or (not is_local and (settings.delay or settings.loss)))
        self._channel = (
            None if is_ideal else Channel(case, self.measured, local=is_local, names=names)
        )
        self._columns = ["time", *grid.state_names, *recorded_inputs(grid), *grid.output_units]
        self._times = row_times(case)
        self._rows = np.empty((len(self._times), len(self._columns)))
        self._count = 0

    def frame(self) -> pd.DataFrame:
        rows = self._rows[: self._count]
        rows[:, 0] = [float(f"{time:.14g}") for time in self._times[: self._count]]
        frame, binding = pd.DataFrame(rows, columns=self._columns, copy=False), self._plant.binding
        if not binding.hidden:
            return frame
        unseen = [name for name in self._case.microgrid.output_units if not binding.find(name)]
        return frame.drop(columns=[*binding.hidden, *unseen])

    @property
    def is_native(self) -> bool:
        """Whether `run` takes the loop of master.c. It gives the same rows as the one here."""
        return isinstance(self._controller, CompiledController) and is_native(self._plant)

    def run(
        self, progress: Callable[[float], None] | None = None, record: Recorder | None = None
    ) -> None:
        """Run to the stop time.

        `progress` is told the time now and then. At each row, event and millisecond, `record` gets
        the time, the states and the observed values.
        """
        if self.is_native:
            self._run_natively(progress, record)
            return
        sample = self.sampler()
        for k in self.instants(progress, record.add if record else None):
            sample(k)

    def _run_natively(
        self, progress: Callable[[float], None] | None, record: Recorder | None
    ) -> None:
        assert isinstance(self._controller, CompiledController)
        case, channel = self._case, self._channel
        loop = NativeLoop(
            case, self._plant, self.operator, self._measure, self.measured, self._rows, self._extras
        )
        loop.connect(channel, self._controller, self._takeover())
        try:
            blocks = mark_blocks(case, self._times, channel.lead if channel else 0.0)
            loop.run(blocks, progress, record)
        finally:
            self._count = loop.count

    def _takeover(self) -> int:
        first = getattr(self._controller, "first_call", self._case.controller.start)
        whole, remainder = split_time(first, self._case.simulation.step)
        return whole + (remainder > 0)

    def apply(self, setpoints: Array) -> None:
        """Replace the controller's answer to the sample that was just taken."""
        shift = self.operator.shift
        self._plant.setpoints[:] = setpoints if shift is None else setpoints + shift
        self._plant.write()

    def instants(
        self,
        progress: Callable[[float], None] | None = None,
        record: Callable[[float, Array, Array], None] | None = None,
    ) -> Generator[int, None, None]:
        """Do all of `run` but the samples: halt at each, and yield its number for `sampler`."""
        plant, channel, h = self._plant, self._channel, self._case.simulation.step
        read, advance, x = plant.read, plant.advance, plant.x
        n, m = len(x), len(plant.setpoints)
        edges = np.cumsum([1, n, m, len(self._extras)])
        states, setpoints, extras, observed = np.hsplit(self._rows, edges)[1:]

        k, into, is_sampled = 0, 0.0, False  # the plant is `into` seconds past the k-th step
        for mark_k, mark_into, kind, number in marks(
            self._case, self._times, channel.lead if channel else 0.0
        ):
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
                if not (event := self._case.changes[number]).ramp:
                    self.operator.set(event.set, event.value, event.time)
            elif kind == SEND and channel:
                self._measure()
                channel.send(self.measured)
            else:
                plant.check(k * h + into, x)
                outputs = plant.observe()
                if record:
                    record(k * h + into, x, outputs)
                if kind == ROW:
                    states[number], setpoints[number] = x, plant.setpoints
                    observed[number] = outputs
                    if self._extras:
                        extras[number] = [plant.inputs[name] for name in self._extras]
                    self._count = number + 1
                if progress:
                    progress(k * h + into)

    def sampler(self) -> Callable[[int], None]:
        """Return what happens at the k-th communication point. This is the hot path."""
        plant, channel, h = self._plant, self._channel, self._case.simulation.step
        read, write, x, setpoints = self._measure, plant.write, self.measured, plant.setpoints
        control, operator, reference = self._controller.step, self.operator, self.operator.reference
        takeover = self._takeover()

        def sample(k: int) -> None:
            read()
            if k * h >= operator.due:
                operator.tick(k * h)
            seen = x
            if channel:
                if not channel.lead:
                    channel.send(x)
                seen = channel.receive()
            if k >= takeover:
                setpoints[:] = control(k * h, seen, reference)
                if operator.shift is not None:
                    np.add(setpoints, operator.shift, setpoints)
                write()

        return sample

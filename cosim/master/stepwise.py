"""The plant step by step, for users who own the loop."""

import contextlib
import math
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.no_network import further_names
from cosim.casefile.reader import CaseLike, load_case
from cosim.errors import FmuError, SimulationError
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import FmuLike, plant_source
from cosim.master.timeline import Operator
from cosim.plant.setpoints import as_setpoints
from cosim.plant.voltage_scale import completed
from cosim.plant.whole_steps import events_on_whole_steps, require_whole_steps
from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.rules import POSITIVE, show, suggest


class Plant:
    """A case's plant FMU, with the case's start and plant events. Use it in a `with` block.

    It has no controller, limits or channel. `time` is the simulated time in seconds.
    """

    def __init__(
        self,
        case: CaseLike = DEFAULT_CASE,
        *,
        fmu: FmuLike | None = None,
        compiler: str = "auto",
        importer: str = "fmpy",
        interface: str | None = None,
    ) -> None:
        self.case = load_case(case)
        self._source = plant_source(self.case, fmu, compiler, importer, interface)
        if not self.case.microgrid.has_network:
            self.case = completed(self.case, self._source.fmu)
        self._stack = contextlib.ExitStack()
        self._has_warned = False
        self.reset()

    def reset(self) -> Array:
        """Go back to time 0, and return the states."""
        self.close()
        # A new instance is the one kind of reset that every exporter gets right.
        self._bound = self._stack.enter_context(
            open_plant(self.case, self._source, quiet=self._has_warned)
        )
        self._is_open = True
        self._operator = Operator(self.case, self._bound)
        self._events = events = [
            e
            for e in self.case.changes
            if not e.ramp and not e.set.endswith((".reference", ".link"))
        ]
        if self._bound.time_grid:
            self._events, moved = events_on_whole_steps(events, self._bound.time_grid)
            self._bound.warn([] if self._has_warned else moved)
        self._has_warned = True
        self.time = 0.0
        self._advance(0.0)
        return self._bound.x.copy()

    def step(self, setpoints: ArrayLike | None = None, duration: float | None = None) -> Array:
        """Hold `setpoints` (default: the last) for `duration` (default: the case's step).

        Returns the states at the end, in the order of `case.microgrid.state_names`.
        """
        self._require_open()
        duration = self.case.simulation.step if duration is None else duration
        if problem := POSITIVE.problem(duration):
            raise InputError(f"duration {problem}")
        if self._bound.time_grid:
            duration = require_whole_steps(duration, self._bound.time_grid)
        if setpoints is not None:
            given = as_setpoints(setpoints, self.case.microgrid)
            self._bound.setpoints[: len(given)] = given
            self._bound.write()
        self._advance(self.time + duration)
        return self._bound.x.copy()

    def read(self) -> "pd.Series[float]":
        """Return the states and the outputs, such as frequencies and bus voltages, by name."""
        self._require_open()
        grid = self.case.microgrid
        values = [*self._bound.x, *self._bound.observe()]
        return pd.Series(values, [*grid.state_names, *grid.output_units], float, self.time)

    def set(self, name: str, value: float) -> None:
        """Change an input now, as an event does. `case.microgrid.input_names` lists them."""
        self._require_open()
        grid = self.case.microgrid
        owner, _, key = name.partition(".")
        if name not in grid.input_names:
            is_possible = owner in grid.parts and key in grid.parts[owner].changeable()
            hint = (
                " Give it a value in the case, or an event."
                if is_possible
                else suggest(name, grid.input_names)
            )
            raise InputError(f"the plant has no input {show(name)}.{hint}")
        is_switch = key == "closed" or name in further_names(grid)
        value = float(value) if is_switch and isinstance(value, bool | np.bool_) else value
        if problem := grid.parts[owner].rule(key).problem(value):
            raise InputError(f"{name} {problem}")
        self._operator.set(name, value, self.time)

    def close(self) -> None:
        """Free the FMU and remove its temporary folder."""
        self._is_open = False
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if not self._is_open:
            raise InputError("the plant is closed. Call reset() to start it again.")

    def _step_to(self, end: float) -> None:
        """Take one step, or the case's steps while a ramp or a synchroniser is at work."""
        step = self.case.simulation.step
        while self.time < end:
            if self.time >= self._operator.due:
                self._bound.read()
                self._operator.tick(self.time)
            steps = (min(self._operator.due, end) - self.time) / step
            target = self.time + step * max(1, math.ceil(steps - 1e-3))
            target = end if target > end - 1e-3 * step else target
            self._bound.advance(self.time, target - self.time)
            self.time = target

    def _advance(self, end: float) -> None:
        instant = 1e-11 * max(end, 1.0)  # the sum of many steps is not exact
        try:
            while True:
                is_due = bool(self._events) and self._events[0].time <= end + instant
                target = self._events[0].time if is_due else end
                if target - self.time > (instant if self._events or target != end else 0.0):
                    self._step_to(target)
                if not is_due:
                    break
                event = self._events.pop(0)
                self._operator.set(event.set, event.value, self.time)
                if end - self.time <= instant:
                    end = self.time
            self._bound.read()
        except FmuError as error:
            raise SimulationError(str(error)) from None
        self._bound.check(self.time, self._bound.x)

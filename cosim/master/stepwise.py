"""The plant step by step, for users who own the loop."""

import collections
import contextlib
import math
from typing import Self

import pandas as pd
from numpy.typing import ArrayLike

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.schedule import command_problem
from cosim.errors import ActorError, FmuError, SimulationError
from cosim.master.timeline import Timeline
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import FmuLike, plant_source
from cosim.plant.setpoints import as_setpoints
from cosim.plant.view import fitted_to_fmu
from cosim.plant.whole_steps import events_rounded, require_whole_steps
from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.model.signals import split_name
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
            self.case = fitted_to_fmu(self.case, self._source.fmu)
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
        case = self.case
        if self._bound.time_grid:
            case, moved = events_rounded(case, self._bound.time_grid)
            self._bound.warn([] if self._has_warned else moved)
        self._timeline = Timeline(case, self._bound)
        self._instants = collections.deque(self._timeline.instants)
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
        owner, key = split_name(name)
        if name not in grid.input_names:
            is_possible = owner in grid.parts and key in grid.parts[owner].changeable()
            hint = (
                " Give it a value in the case, or an event."
                if is_possible
                else suggest(name, grid.input_names)
            )
            raise InputError(f"the plant has no input {show(name)}.{hint}")
        if problem := command_problem(grid, name, value):
            raise InputError(f"{name} {problem}")
        self._timeline.command(name, value, self.time, "Plant.set")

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
        """Take one step, or the case's steps while an actor is due."""
        step = self.case.simulation.step
        while self.time < end:
            if self.time >= self._timeline.due:
                self._bound.read()
                self._timeline.sample(self.time)
            steps = (min(self._timeline.due, end) - self.time) / step
            target = self.time + step * max(1, math.ceil(steps - 1e-3))
            target = end if target > end - 1e-3 * step else target
            self._bound.advance(self.time, target - self.time)
            self.time = target

    def _advance(self, end: float) -> None:
        instant = 1e-11 * max(end, 1.0)  # the sum of many steps is not exact
        try:
            while True:
                is_due = bool(self._instants) and self._instants[0] <= end + instant
                target = self._instants[0] if is_due else end
                if target - self.time > (instant if self._instants or target != end else 0.0):
                    self._step_to(target)
                if not is_due:
                    break
                self._bound.read()
                self._timeline.pass_instant(self._instants.popleft())
                if end - self.time <= instant:
                    end = self.time
            self._bound.read()
        except (FmuError, ActorError) as error:
            raise SimulationError(str(error)) from None
        self._bound.check(self.time, self._bound.x)

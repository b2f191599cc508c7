"""Stepping the plant from a loop that the user writes."""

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
    """A case's plant FMU, to be stepped from your own loop. Use it in a `with` block.

    It starts from the case's initial state and applies the case's events. It has no controller,
    setpoint limits or channel.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    fmu, compiler, importer, interface
        As for `run`.

    Attributes
    ----------
    case
        The loaded `Case`.
    time
        The simulation time, in s.

    Raises
    ------
    InputError
        If the case or the FMU cannot be used.

    Examples
    --------
    >>> import cosim
    >>> with cosim.Plant("three-inverter") as plant:
    ...     x = plant.step([381.0, 381.0, 381.0], duration=0.01)
    ...     print(round(plant.time, 6), round(plant.read()["der1.vod"], -1))
    0.01 380.0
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
        """Restart the plant at time 0, also after `close`.

        Returns
        -------
        numpy.ndarray
            The initial states in SI units, in the order of `case.microgrid.state_names`.
        """
        self.close()
        # A new instance is the one kind of reset that every exporter gets right.
        self._bound = self._stack.enter_context(
            open_plant(self.case, self._source, quiet=self._has_warned)
        )
        self._is_open = True
        case = self.case
        if self._bound.time_grid:
            case, moved = events_rounded(case, self._bound.time_grid)
            if not self._has_warned:
                self._bound.warn(moved)
        self._timeline = Timeline(case, self._bound)
        self._instants = collections.deque(self._timeline.instants)
        self._has_warned = True
        self.time = 0.0
        self._advance(0.0)
        return self._bound.x.copy()

    def step(self, setpoints: ArrayLike | None = None, duration: float | None = None) -> Array:
        """Advance the plant with constant setpoints.

        Parameters
        ----------
        setpoints
            Each source's `vset` in V, or with `frequency = "restored"` the pair (vset, fset), with
            `fset` in Hz. By default the last setpoints are held.
        duration
            The time to advance, in s. The default is the case's `simulation.step`.

        Returns
        -------
        numpy.ndarray
            The states at the end in SI units, in the order of `case.microgrid.state_names`.

        Raises
        ------
        InputError
            If the setpoints or the duration are invalid, or the plant is closed.
        SimulationError
            If the plant diverges, or its FMU or an actor fails.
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
        """Read the states and the outputs, such as frequencies and bus voltages.

        Returns
        -------
        pandas.Series
            The values in SI units, by signal name. The name of the series is the present time.

        Raises
        ------
        InputError
            If the plant is closed.
        """
        self._require_open()
        grid = self.case.microgrid
        values = [*self._bound.x, *self._bound.observe()]
        return pd.Series(values, [*grid.state_names, *grid.output_units], float, self.time)

    def set(self, name: str, value: float) -> None:
        """Change an input of the plant now, as an event does.

        Parameters
        ----------
        name
            One of `case.microgrid.input_names`.
        value
            The new value in SI units. For a breaker, 1 closes it and 0 opens it.

        Raises
        ------
        InputError
            If there is no such input, the value is invalid, or the plant is closed.
        """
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
        """Advance to `end` in one step, or in the case's steps while an actor is due."""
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
        """Advance to `end`, and carry out the events on the way."""
        round_off = 1e-11 * max(end, 1.0)  # the sum of many steps is not exact
        try:
            while True:
                is_due = bool(self._instants) and self._instants[0] <= end + round_off
                target = self._instants[0] if is_due else end
                if target - self.time > (round_off if self._instants or target != end else 0.0):
                    self._step_to(target)
                if not is_due:
                    break
                self._bound.read()
                self._timeline.pass_instant(self._instants.popleft())
                if end - self.time <= round_off:
                    end = self.time
            self._bound.read()
        except (FmuError, ActorError) as error:
            raise SimulationError(str(error)) from None
        self._bound.check(self.time, self._bound.x)

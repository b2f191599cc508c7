"""Driving the FMU and the Python model through the same changes of inputs, with no controller."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping

import casadi as ca
import numpy as np

from cosim.errors import FmuError, SimulationError
from cosim.fmi.interface import read_once
from cosim.plant.bound_plant import BoundPlant
from pycontrol import DesignError, Dynamics, Microgrid
from pycontrol.model.equations import expressions, symbols
from pycontrol.model.network import Array

Changes = Mapping[int, Mapping[str, float]]  # the inputs that change at a row

_TOLERANCE = 1e-11


class Recording:
    """An FMU's states, its exposed outputs, and the changes of its inputs, row by row.

    A row's outputs are from before that row's changes.
    """

    def __init__(self, plant: BoundPlant, outputs: Iterable[str] = ()) -> None:
        self._plant, self._inputs = plant, dict(plant.inputs)
        self.exposed = [name for name in outputs if plant.binding.find(name)]
        self._references = [plant.binding.find(name).valueReference for name in self.exposed]
        self.times: list[float] = []
        self.rows: list[Array] = []
        self.outputs: list[Array] = []
        self.changes: dict[int, dict[str, float]] = {}
        self.failure: Exception | None = None
        self._record_row(0.0)

    def advance(self, end: float) -> bool:
        """Step to `end`. Return false, and keep the cause, if the FMU cannot go on."""
        plant, time = self._plant, self.times[-1]
        if changed := {k: v for k, v in plant.inputs.items() if v != self._inputs[k]}:
            self.changes[len(self.rows) - 1] = changed
            self._inputs |= changed
        try:
            plant.advance(time, end - time)
            plant.read()
            self._record_row(end)  # also a row that is out of bounds, so that it is compared
            plant.check(end, plant.x)
        except (FmuError, SimulationError) as error:
            self.failure = error
        return self.failure is None

    def follow(self, times: Array, changes: Changes) -> None:
        """Step through the evenly spaced `times`, until the end or until the FMU fails."""
        plant = self._plant
        if plant.fixed_step:  # any constant step will do, so choose one that divides the spacing
            span = float(times[1] - times[0])
            plant.fixed_step = span / math.ceil(span / plant.fixed_step - 1e-6)
        for row, end in enumerate(times[1:].tolist()):
            for name, value in changes.get(row, {}).items():
                plant.change(name, value)
            if not self.advance(end):
                break

    def _record_row(self, time: float) -> None:
        exposed = read_once(self._plant.instance, self._references) if self.exposed else np.zeros(0)
        self.outputs.append(exposed)
        self.times.append(time)
        self.rows.append(self._plant.x.copy())


def drive_fmu(plant: BoundPlant, times: Array, changes: Changes) -> tuple[Array, Exception | None]:
    """Return the FMU's states at each time that it reached, and what stopped it, if anything."""
    recording = Recording(plant)
    recording.follow(times, changes)
    return np.array(recording.rows), recording.failure


def drive_model(
    grid: Microgrid,
    start: Array,
    times: Array,
    changes: Changes,
    *,
    assumptions: bool = False,
    tolerance: float = _TOLERANCE,
) -> Array:
    """Return the Python model's states at each time."""
    rows = np.empty((len(times), len(start)))
    rows[0] = start
    edges = sorted({0, len(times) - 1, *(row for row in changes if row < len(times))})
    model = DrivenModel(grid, assumptions=assumptions)
    for first, last in itertools.pairwise(edges):
        model.update(changes.get(first, {}))
        rows[first + 1 : last + 1] = model.advance(rows[first], times[first : last + 1], tolerance)
    return rows


class DrivenModel(Dynamics):
    """The Python model, with inputs that can be updated. `u` has its present setpoints."""

    def __init__(self, microgrid: Microgrid, *, assumptions: bool = False) -> None:
        super().__init__(microgrid, assumptions=assumptions)
        self._kind = microgrid.topology, assumptions

    @property
    def u(self) -> Array:
        return self._setpoints

    def advance(self, x: Array, times: Array, tolerance: float = _TOLERANCE) -> Array:
        """Integrate from `x` at the first of `times`, and return a row for each of the others.

        The solver is CVODES. LSODA is dense, and starts with an explicit method that it may never
        leave when a network as stiff as a feeder is near steady state.
        """
        span, bases = times[-1] - times[0], self.microgrid.state_bases
        shares = tuple(((times[1:] - times[0]) / span).round(13).tolist())
        numbers = np.concatenate([[span], bases, self.u, self._p])
        try:
            found = _integrator(*self._kind, shares, tolerance)(x0=x / bases, p=numbers)
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            raise DesignError(
                f"the Python model could not be integrated from {times[0]:g} s to {times[-1]:g} s; "
                "is the network unstable?"
            ) from None
        return np.asarray(np.array(found["xf"]).T * bases)


@functools.lru_cache(maxsize=16)
def _integrator(
    topology: Microgrid, assumptions: bool, shares: tuple[float, ...], tolerance: float
) -> ca.Function:
    """Build an integrator in per unit and normalised time, so that intervals can share it."""
    options = {"abstol": tolerance, "reltol": tolerance, "max_num_steps": 100_000}
    options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
    return ca.integrator("model", "cvodes", _per_unit(topology, assumptions), 0, shares, options)


@functools.lru_cache(maxsize=4)
def _per_unit(topology: Microgrid, assumptions: bool) -> dict[str, ca.SX]:
    x, u, p = symbols(topology)
    span, bases = ca.SX.sym("span"), ca.SX.sym("bases", x.numel())
    derivatives = ca.densify(
        expressions(topology, x * bases, u, p, assumptions=assumptions).derivative
    )
    return {"x": x, "p": ca.vertcat(span, bases, u, p), "ode": span * derivatives / bases}

"""The two runs of a crosscheck, under droop: a step of each input, and the case's own events."""

import collections
import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.schedule import is_command
from cosim.master.timeline import Timeline
from cosim.plant.bound_plant import BoundPlant
from cosim.studies.crosscheck.open_loop import Changes, DrivenModel, Recording, drive_model
from cosim.support.text import listing
from pycontrol import Microgrid
from pycontrol.model.islands import dead_buses
from pycontrol.model.network import Array


class _Step(NamedTuple):
    row: int  # at which the inputs step
    share: float  # of each input's value


_TIMES = np.linspace(0.0, 0.6, 601)
_STEPS = {  # by the role of the part
    "source": _Step(row=20, share=0.02),
    "stiff source": _Step(row=100, share=0.02),
    "shunt": _Step(row=200, share=-0.2),
    "branch": _Step(row=400, share=0.2),
}
_SHUNTS_SWITCH, _SHUNTS_RETURN, _ALL_SWITCH = 460, 500, 550

_ROWS = 200  # evenly spaced, in the event scenario. A ramp or a profile holds between rows.
_AFTER = np.array([0, 1, 2, 5, 10, 20, 50]) * 1e-3  # s from an event to each further row
_TAIL = 0.3  # s that follow the last change
_SYNCHRONISING = 0.01  # s between rows while a breaker waits for synchronism
_LONGEST_WAIT = 10.0  # s for which such a breaker is followed


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """Both models' states at `times`, and the largest differences in per unit.

    `failure` is what ended it early, and `warnings` say what it left out.
    """

    times: Array
    changes: Changes
    fmu: Array
    python: Array
    state_errors: dict[str, float]
    output_errors: dict[str, float]
    failure: Exception | None
    warnings: list[str]


def step_scenario(grid: Microgrid, plant: BoundPlant) -> Scenario:
    """Step every input of the FMU, each by a different share, to reveal swapped inputs."""
    names = [name for name in grid.input_names if name in plant.binding.inputs]
    changes, recording = _steps(grid, names), Recording(plant, grid.output_units)
    recording.follow(_TIMES, changes)
    warnings = []
    if recording.failure:
        made = {name for values in recording.changes.values() for name in values}
        missed = [name for name in names if name not in made]
        remark = f" These inputs were never stepped: {listing(missed)}." if missed else ""
        warnings.append(f"{_early_stop_warning('steps', recording, _TIMES[-1])}{remark}")
    return _compared(grid, recording, warnings)


def _steps(grid: Microgrid, names: list[str]) -> Changes:
    values = grid.parameters()
    changes: dict[int, dict[str, float]] = collections.defaultdict(dict)
    for role, (row, share) in _STEPS.items():
        own = [(name, grid.owner(name)) for name in names if grid.owner(name).role == role]
        for k, (name, part) in enumerate(own):
            value, unit = values[name], grid.signals[name].unit
            step = share * (1 - 0.25 * k / len(own))
            if name in grid.breakers:
                changes[_ALL_SWITCH][name] = 1 - value
                if role == "shunt":
                    changes[_SHUNTS_SWITCH][name], changes[_SHUNTS_RETURN][name] = 1 - value, value
            elif not value and unit in {"W", "var"}:
                size = part.parameters().get("rating", grid.power / len(own))
                changes[row][name] = 0.02 * size * step / share
            else:  # frequency steps are smaller: 1 % would move a source by its whole rating
                changes[row][name] = value * (1 + step / (20 if unit == "Hz" else 1))
    return dict(_with_dead_bus_trips(grid, changes, names))


def _with_dead_bus_trips(
    grid: Microgrid, changes: Changes, inputs: list[str]
) -> Iterator[tuple[int, dict[str, float]]]:
    """Adjust the changes so that no part that needs a source stays closed on a dead bus.

    Such a part is tripped. If the FMU has no input for its breaker, the opening that would
    de-energise its bus is left out.
    """
    followers = {p.breaker_command: p.buses[0] for p in grid.components if p.needs_source}
    must_stay_live = {bus for name, bus in followers.items() if name not in inputs}
    for row in sorted({0, *changes}):
        values = dict(changes.get(row, {}))
        openings = [name for name, value in values.items() if name in grid.breakers and not value]
        grid = grid.replace({k: v for k, v in values.items() if k not in openings})
        for name in openings:
            if must_stay_live & dead_buses(opened := grid.replace({name: 0.0})):
                del values[name]
            else:
                grid = opened
        dead = dead_buses(grid)
        yield row, values | {k: 0.0 for k, bus in followers.items() if bus in dead and k in inputs}


def moved_inputs(case: Case) -> list[str]:
    """List the plant's inputs that the case's events, profiles and actors move."""
    moved = [*case.tracks(), *case.actor_inputs]
    return [name for name in dict.fromkeys(moved) if not is_command(name)]


def event_scenario(case: Case, plant: BoundPlant) -> Scenario:
    """Apply the case's events to the FMU, and then the same inputs to the Python model."""
    grid, step, timeline = case.plant_microgrid(), case.simulation.step, Timeline(case, plant)
    ends = [track.times[-1] for name, track in case.tracks().items() if not is_command(name)]
    final = max(math.floor(case.simulation.stop / step + 1e-6), 1)
    last = final if case.actor_inputs else min(math.ceil((max(0, *ends) + _TAIL) / step), final)
    instants = collections.deque(timeline.instants)
    times = [np.linspace(0, last * step, _ROWS + 1), *(instant + _AFTER for instant in instants)]
    marks = np.unique(np.round(np.concatenate(times) / step).astype(int).clip(0, last))

    recording = Recording(plant, grid.output_units)
    closing_since: dict[str, float] = {}  # for each source or branch that waits to close
    k = 0
    while True:
        while instants and round(instants[0] / step) <= k:
            timeline.pass_instant(instants.popleft())
        if k * step >= timeline.due:
            timeline.sample(k * step)
        closing = filter(timeline.is_closing, grid.topology_breakers)
        closing_since = {name: closing_since.get(name, k * step) for name in closing}
        waits = any(k * step < since + _LONGEST_WAIT for since in closing_since.values())
        last = min(max(last, k + math.ceil(_TAIL / step)), final) if waits else last
        if k >= last:
            break
        short = k + max(round(_SYNCHRONISING / step), 1)
        following = int(marks[marks > k][0]) if k < marks[-1] else short
        k = min(following, short if waits else last, last)
        if not recording.advance(k * step):
            break
    early = (
        [_early_stop_warning("case's events", recording, last * step)] if recording.failure else []
    )
    return _compared(grid, recording, early + [f"under droop, {w}" for w in timeline.diagnostics()])


def _early_stop_warning(what: str, recording: Recording, end: float) -> str:
    reached = f"{recording.times[-1]:.6g} s of {end:.6g} s"
    return f"the test with the {what} stopped early, after {reached}: {recording.failure}"


def _compared(grid: Microgrid, recording: Recording, warnings: list[str]) -> Scenario:
    times, fmu_states, changes = (
        np.array(recording.times),
        np.array(recording.rows),
        recording.changes,
    )
    python_states = drive_model(grid, fmu_states[0], times, changes)
    model, exposed = DrivenModel(grid), recording.exposed
    places = [list(grid.output_units).index(name) for name in exposed]
    # A virtual resistor amplifies the solver's current error into a bus voltage error. So each
    # output is compared with Python's at both models' states, and the smaller difference counts.
    gaps = np.empty((len(times), len(exposed)))
    for row, outputs in enumerate(recording.outputs):
        either = [abs(model.observe(x[row])[places] - outputs) for x in (python_states, fmu_states)]
        gaps[row] = np.minimum(*either)
        model.update(changes.get(row, {}))

    def largest(names: list[str], gaps: Array) -> dict[str, float]:
        errors = np.nan_to_num(gaps.max(axis=0) / grid.bases(names), nan=np.inf)
        return dict(zip(names, errors.tolist(), strict=True))

    errors = (
        largest(list(grid.state_names), abs(fmu_states - python_states)),
        largest(exposed, gaps),
    )
    return Scenario(times, changes, fmu_states, python_states, *errors, recording.failure, warnings)

"""An experiment on a plant: excite the setpoints of one island, and record what it shows."""

import dataclasses
import math

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.mapping import given
from cosim.casefile.settings import ChannelSettings, ControllerSettings, UncertaintySettings
from cosim.casefile.switching import stranded_parts
from cosim.plant.bound_plant import BoundPlant, open_plant
from cosim.plant.building import PlantSource
from cosim.plant.voltage_scale import far_voltages
from pycontrol import DesignError, Microgrid
from pycontrol.identification.fitting import Data, excitation
from pycontrol.model.network import Array

SHARES = (1.0, 0.05)  # of the amplitude, for vset and fset. A droop makes much of a small fset.

_GLANCE = 0.2  # s over which a plant that is ready has stood still
_STILL = 2e-3  # of vset
_PATIENCE = 60.0  # s
_IS_RIGHT = "If the scale is right, confirm it by giving each vod its gain."
_WATCHED = 64  # samples between two looks for divergence


def bare_case(case: Case, grid: Microgrid, *, is_ours: bool) -> Case:
    """The nominal plant `grid`, with nothing in its case that an experiment does not depend on."""
    asked, step = case.controller, case.simulation.step
    start = "steady" if is_ours else case.simulation.start
    settings = ControllerSettings(
        kind="droop",
        frequency=asked.frequency,
        start=0.0 if is_ours else asked.start,
        measure=asked.measure,
    )
    timing = dataclasses.replace(case.simulation, stop=step, output_step=None, start=start)
    initial = {} if is_ours or start != "fmu" else case.initial
    table = {} if is_ours else case.plant
    grid = grid.holding(part.unscheduled() for part in grid.components)
    if stranded := list(stranded_parts(grid)):
        grid = grid.replace(dict.fromkeys(stranded, 0.0))
    return Case(
        grid,
        settings,
        ChannelSettings(),
        timing,
        UncertaintySettings(),
        initial,
        plant=table,
        name=case.name,
    )


def signal(island: Microgrid, samples: int, amplitude: float) -> Array:
    """What an experiment adds to the setpoints, with a row for each step."""
    shares = np.repeat(SHARES[: len(island.setpoint_keys)], len(island.controlled))
    return np.asarray(excitation(samples, len(shares)) * amplitude * shares * island.setpoints)


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """`case` is a `bare_case`. Each run has an instance of its own, so none needs a reset."""

    case: Case
    source: PlantSource
    island: Microgrid
    outputs: tuple[str, ...]

    def run(self, samples: int, amplitude: float) -> Data:
        """Move each `vset` by up to the share `amplitude`, and return the plant's answer.

        What the plant does when it is left alone is taken off. So the rest of a start-up, a drift
        or an event inside the FMU does not pass for an answer.
        """
        island, grid = self.island, self.case.microgrid
        u = signal(island, samples, amplitude)
        with open_plant(self.case, self.source, quiet=True) as plant:
            course = _Course(self, plant)
            waited = course.settle()
            is_at_rest = not self.source.is_users
            alone = course.follow(np.zeros_like(u[:1] if is_at_rest else u))
        with open_plant(self.case, self.source, quiet=True) as plant:
            course = _Course(self, plant)
            course.wait(waited)
            y = course.follow(u) - alone
        # Signals other than voltages and frequencies get bases that make them about as large.
        known = {source.signal("voltage"): source.vset for source in island.controlled}
        known |= dict.fromkeys(island.source_signals("frequency"), grid.frequency)
        spread = y.std(axis=0) / amplitude
        sizes = [known.get(name, own) for name, own in zip(self.outputs, spread, strict=True)]
        rest, bases = np.append(alone[0], island.setpoints), np.append(sizes, island.setpoints)
        return Data(
            self.outputs, island.setpoint_names, self.case.simulation.step, y, u, rest, bases
        )


class _Course:
    """One instance, from its start on."""

    def __init__(self, experiment: Experiment, plant: BoundPlant) -> None:
        self._experiment, self._plant, self._count = experiment, plant, 0
        self._step, grid = experiment.case.simulation.step, experiment.case.microgrid
        self._moved = [grid.setpoint_names.index(k) for k in experiment.island.setpoint_names]
        self._values = np.zeros(len(experiment.outputs))
        references = [plant.binding.find(name).valueReference for name in experiment.outputs]
        self._read = plant.instance.reader(references, self._values)

    def wait(self, steps: int) -> None:
        for _ in range(steps):
            self._advance()

    def settle(self) -> int:
        """Wait for the takeover's time, and then for still voltages. Returns the steps taken."""
        case, plant = self._experiment.case, self._plant
        if not self._experiment.source.is_users:
            return 0
        self.wait(math.ceil(case.controller.start / self._step))
        grid, steps = case.microgrid, max(math.ceil(_GLANCE / self._step), 2)
        island, outputs = self._experiment.island, self._experiment.outputs
        columns = list(map(outputs.index, island.source_signals("voltage")))
        for _ in range(math.ceil(_PATIENCE / (steps * self._step))):
            voltages = self.follow(np.zeros((steps, len(self._moved))))[:, columns] / island.vset
            first, second = (half.mean(axis=0) for half in np.array_split(voltages, 2))
            if (abs(second - first) < _STILL).all() and second.min() > 0.5:
                break
        plant.read()
        gains = (given(case.plant, name, "gain") for name in grid.source_signals("voltage"))
        if not grid.has_network and not all(gains):
            for far in far_voltages(case, plant.binding, plant.x, self._count * self._step):
                raise DesignError(f"the plant cannot be identified: {far} {_IS_RIGHT}")
        return self._count

    def follow(self, u: Array) -> Array:
        """Add each row to the setpoints for one step, and return the outputs before each."""
        plant, y = self._plant, np.empty((len(u), len(self._values)))
        setpoints = np.tile(plant.base_setpoints, (len(u), 1))
        setpoints[:, self._moved] += u
        changes = np.diff(setpoints, axis=0, prepend=[plant.setpoints]).any(axis=1)
        for row, now, is_new in zip(y, setpoints, np.asarray(changes).tolist(), strict=True):
            self._read()
            row[:] = self._values
            if is_new:
                plant.setpoints[:] = now
                plant.write()
            self._advance()
        return y

    def _advance(self) -> None:
        self._plant.advance(self._count * self._step, self._step)
        self._count += 1
        if self._count % _WATCHED == 0:
            self._plant.read()
            self._plant.check(self._count * self._step, self._plant.x)

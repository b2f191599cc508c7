"""An identification experiment: excite the setpoints of one island, and record the response."""

import dataclasses
import math

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.mapping import scale_setting
from cosim.casefile.settings import ChannelSettings, ControllerSettings, UncertaintySettings
from cosim.casefile.switching import stranded_parts
from cosim.plant.bound_plant import BoundPlant, open_plant
from cosim.plant.building import PlantSource
from cosim.plant.voltage_scale import far_voltages
from pycontrol import DesignError, Microgrid
from pycontrol.identification.fitting import Data, excitation
from pycontrol.model.network import Array

RELATIVE_AMPLITUDES = (1.0, 0.05)  # of vset and fset; a small step of fset moves much power

_SETTLING_WINDOW = 0.2  # s over which the voltages must be constant
_SETTLED_CHANGE = 2e-3  # of vset
_MAX_SETTLING_TIME = 60.0  # s
_CONFIRM_SCALE = "If the scale is right, confirm it by giving each vod its gain."
_CHECK_INTERVAL = 64  # samples between two checks for divergence


def bare_case(case: Case, grid: Microgrid, *, is_ours: bool) -> Case:
    """Build the case of an experiment on `grid`: droop control, with no events or uncertainty."""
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
    """Return the excitation that is added to the setpoints, with one row for each step."""
    shares = np.repeat(RELATIVE_AMPLITUDES[: len(island.setpoint_keys)], len(island.controlled))
    return np.asarray(excitation(samples, len(shares)) * amplitude * shares * island.setpoints)


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """An experiment on a `bare_case`. Each run uses a new FMU instance, so none needs a reset."""

    case: Case
    source: PlantSource
    island: Microgrid
    outputs: tuple[str, ...]

    def run(self, samples: int, amplitude: float) -> Data:
        """Excite each `vset` by up to the fraction `amplitude`, and return the plant's response.

        The response without excitation is subtracted. That removes what is left of a start-up
        transient, a drift, or an event inside the FMU.
        """
        island, grid = self.island, self.case.microgrid
        u = signal(island, samples, amplitude)
        with open_plant(self.case, self.source, quiet=True) as plant:
            recorder = _Recorder(self, plant)
            waited = recorder.settle()
            starts_steady = not self.source.is_users
            free_response = recorder.follow(np.zeros_like(u[:1] if starts_steady else u))
        with open_plant(self.case, self.source, quiet=True) as plant:
            recorder = _Recorder(self, plant)
            recorder.wait(waited)
            y = recorder.follow(u) - free_response
        # Signals other than voltages and frequencies get bases that make them about as large.
        known = {source.signal("voltage"): source.vset for source in island.controlled}
        known |= dict.fromkeys(island.source_signals("frequency"), grid.frequency)
        spread = y.std(axis=0) / amplitude
        sizes = [known.get(name, own) for name, own in zip(self.outputs, spread, strict=True)]
        operating_point, bases = (
            np.append(free_response[0], island.setpoints),
            np.append(sizes, island.setpoints),
        )
        return Data(
            self.outputs,
            island.setpoint_names,
            self.case.simulation.step,
            y,
            u,
            operating_point,
            bases,
        )


class _Recorder:
    """Steps one plant instance from time 0, and records its outputs."""

    def __init__(self, experiment: Experiment, plant: BoundPlant) -> None:
        self._experiment, self._plant, self._count = experiment, plant, 0
        self._step, grid = experiment.case.simulation.step, experiment.case.microgrid
        self._excited = [grid.setpoint_names.index(k) for k in experiment.island.setpoint_names]
        self._values = np.zeros(len(experiment.outputs))
        references = [plant.binding.find(name).valueReference for name in experiment.outputs]
        self._read = plant.instance.reader(references, self._values)

    def wait(self, steps: int) -> None:
        for _ in range(steps):
            self._advance()

    def settle(self) -> int:
        """Step to the takeover time, and on until the voltages settle. Return the steps taken."""
        case, plant = self._experiment.case, self._plant
        if not self._experiment.source.is_users:
            return 0
        self.wait(math.ceil(case.controller.start / self._step))
        grid, steps = case.microgrid, max(math.ceil(_SETTLING_WINDOW / self._step), 2)
        island, outputs = self._experiment.island, self._experiment.outputs
        columns = list(map(outputs.index, island.source_signals("voltage")))
        for _ in range(math.ceil(_MAX_SETTLING_TIME / (steps * self._step))):
            voltages = self.follow(np.zeros((steps, len(self._excited))))[:, columns] / island.vset
            first, second = (half.mean(axis=0) for half in np.array_split(voltages, 2))
            if (abs(second - first) < _SETTLED_CHANGE).all() and second.min() > 0.5:
                break
        plant.read()
        gains = (scale_setting(case.plant, name, "gain") for name in grid.source_signals("voltage"))
        if not grid.has_network and not all(gains):
            for far in far_voltages(case, plant.binding, plant.x, self._count * self._step):
                raise DesignError(f"the plant cannot be identified: {far} {_CONFIRM_SCALE}")
        return self._count

    def follow(self, u: Array) -> Array:
        """Add each row to the setpoints for one step, and return the outputs before each."""
        plant, y = self._plant, np.empty((len(u), len(self._values)))
        setpoints = np.tile(plant.base_setpoints, (len(u), 1))
        setpoints[:, self._excited] += u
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
        if self._count % _CHECK_INTERVAL == 0:
            self._plant.read()
            self._plant.check(self._count * self._step, self._plant.x)

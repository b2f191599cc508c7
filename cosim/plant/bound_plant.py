"""An FMU instance that is set up for one case, with buffers for its states and setpoints."""

import contextlib
import logging
from collections.abc import Iterator, Mapping

import numpy as np

from cosim.casefile.case import Case
from cosim.errors import FmuError
from cosim.fmi.archive import Archive
from cosim.fmi.interface import Call, Instance, write_once
from cosim.fmi.native import Stepper
from cosim.fmi.quirks import quirk_warnings
from cosim.plant.binding import Binding
from cosim.plant.building import PlantSource
from cosim.plant.extra_inputs import unit_warnings
from cosim.plant.unexposed import hidden_warning, partial_reader, synchronising_problems
from cosim.plant.start import Start
from cosim.plant.voltage_scale import far_voltages, setpoint_warnings
from cosim.plant.divergence import Watch
from cosim.plant.whole_steps import require_step_on_grid
from pycontrol import Dynamics, Fault, InputError
from pycontrol.model.network import Array

_log = logging.getLogger(__name__)


class BoundPlant:
    """`read()` fills `x`, `write()` applies `setpoints`, and `advance(time, span)` steps.

    FMI 2.0 (4.2.4) forbids a read between setting an input and the next step, so new inputs wait
    here until `advance`. `fixed_step` is the one step that the FMU gets, if it cannot vary it.
    `time_grid` is the span of which every instant must be a multiple, if there is one.

    `instance` works in our units. Where the FMU has others, it is a `ScaledInstance` around the
    FMU's own.
    """

    def __init__(self, case: Case, archive: Archive, binding: Binding, instance: Instance) -> None:
        grid = case.microgrid
        self.archive, self.binding, self.instance = archive, binding, instance
        self.warnings = [*exporter_warnings(case, archive), *binding.warnings]
        self._setpoint_names = grid.setpoint_names
        self.x = np.zeros(len(grid.state_names))
        self.setpoints = grid.setpoints
        self.rest = grid.setpoints  # with no secondary control, as events leave it
        if problems := list(synchronising_problems(case, binding.hidden)):
            raise binding.refusal(problems)
        self.read = (
            partial_reader(instance, binding, grid.state_names, self.x)
            if binding.hidden
            else instance.reader(binding.states, self.x)
        )
        references = [binding.inputs[name] for name in self._setpoint_names]
        self.send_setpoints = instance.writer(references, self.setpoints)
        self.fixed_step = None if archive.can_vary_step else case.simulation.step
        self.time_grid = self.fixed_step or archive.internal_step
        require_step_on_grid(case.simulation.step, archive)
        self._step = instance.step if archive.can_vary_step else self._whole_steps
        self.stepper: Stepper | None = getattr(instance, "stepper", None)
        self._steps_taken = 0
        self.has_setpoints = False
        self._waiting: dict[str, float] = {}
        self.watch = Watch(grid, binding.hidden)
        self.check = self.watch.check

        self._real = case.plant_microgrid()
        values = self._real.parameters()
        self.inputs = {name: values[name] for name in grid.input_names}  # as they were last set
        self._sent = dict(self.inputs)  # as the FMU has them
        self._dynamics: Dynamics | None = None
        self.observed = np.zeros(len(grid.output_units))
        self.read_observed: Call | None = None
        if binding.hidden:
            self.warnings.append(hidden_warning(case, binding.hidden))
            outputs = list(grid.output_units)
            self.read_observed = partial_reader(instance, binding, outputs, self.observed)
        elif binding.observed:
            self.read_observed = instance.reader(binding.observed, self.observed)
        elif grid.has_network:
            self.warnings.append(
                "the FMU does not show every <inverter>.frequency, <bus>.v and other output, so "
                "these columns are computed from its states by the Python model."
            )

    def warn(self, warnings: list[str]) -> None:
        """Log warnings that arise once the plant is open, and keep them."""
        self.warnings += warnings
        for warning in warnings:
            _log.warning("%s", warning)

    def write(self) -> None:
        """Have `setpoints` act from now on."""
        self.has_setpoints = True

    def change(self, name: str, value: float) -> None:
        """Set an input. A setpoint moves under whatever correction it has."""
        self.inputs[name] = value
        if name in self._setpoint_names:
            k = self._setpoint_names.index(name)
            self.setpoints[k] += value - self.rest[k]
            self.rest[k] = value
            self.write()
        elif name in self.binding.inputs:
            self._waiting[name] = value
            self.watch.change(name, value)
        else:
            raise self.binding.refusal([f"it has no input for {name}."])

    def advance(self, time: float, span: float) -> None:
        """Hand over the new inputs, and step."""
        if self.has_setpoints:
            self.has_setpoints = False
            self.send_setpoints()
        if self._waiting:
            self.send_inputs()
        self._step(time, span)

    @property
    def has_inputs(self) -> bool:
        """Whether inputs other than the setpoints wait for the next step."""
        return bool(self._waiting)

    def send_inputs(self) -> None:
        write_once(self.instance, {self.binding.inputs[k]: v for k, v in self._waiting.items()})
        self._sent |= self._waiting
        self._waiting.clear()

    def _whole_steps(self, time: float, span: float) -> None:
        step = self.fixed_step
        assert step
        for _ in range(round(span / step)):
            self.instance.step(self._steps_taken * step, step)
            self._steps_taken += 1

    def observe(self) -> Array:
        """Return the outputs that go with `x`.

        The FMU cannot tell how they jump with an input until it has stepped. The Python model
        tells, if it agrees with the FMU just before. If not, they are those from just before.
        """
        if not self._real.has_network:
            if self.read_observed:
                self.read_observed()
            return self.observed
        if self.read_observed:
            self.read_observed()
            if not self._waiting or self.binding.hidden:
                return self.observed
            if not np.allclose(self._model(self._sent).observe(self.x), self.observed, rtol=1e-6):
                return self.observed
        return self._model(self.inputs).observe(self.x, self.setpoints)

    def sides(self, part: str) -> tuple[complex, complex]:
        """Return the voltages on both sides of a part's breaker that go with `x`."""
        return self._model(self._sent).sides(self.x, part)

    def _model(self, inputs: Mapping[str, float]) -> Dynamics:
        self._dynamics = self._dynamics or Dynamics(self._real)
        self._dynamics.update(inputs)
        return self._dynamics


def exporter_warnings(case: Case, archive: Archive) -> list[str]:
    """Warn of the quirks of an FMU's exporter that can change the results of this case."""
    has_fault = any(isinstance(part, Fault) for part in case.microgrid.components)
    return list(quirk_warnings(archive, case.simulation.tolerance, has_fault=has_fault))


@contextlib.contextmanager
def open_plant(
    case: Case, source: PlantSource, *, quiet: bool = False, tolerance: float | None = None
) -> Iterator[BoundPlant]:
    """Unpack, instantiate and initialise a plant, and leave nothing of it behind.

    The user's FMU is compared with the case, unless `quiet`. `tolerance` replaces the case's.
    """
    with contextlib.ExitStack() as stack:
        archive = stack.enter_context(contextlib.closing(Archive(source.fmu, source.interface)))
        start = Start(case, source, archive)
        has_network = case.microgrid.has_network
        doubts = [] if has_network else list(setpoint_warnings(case, start.binding))
        doubts += unit_warnings(case, start.binding)
        is_compared = source.imposed is not None and has_network and not quiet
        probed = start.probe() if is_compared else []
        try:
            instance = stack.enter_context(contextlib.closing(start.instantiate()))
            plant = BoundPlant(case, archive, start.binding, instance)
            starts, left = start.values()
            start.initialize(instance, starts, tolerance or case.simulation.tolerance)
            plant.read()
            found = start.compare(instance, probed) if is_compared else []
        except FmuError as error:
            raise InputError(f"the plant could not be started: {error}") from None
        start.require(starts, plant.x, found)
        doubts += [] if has_network else far_voltages(case, start.binding, plant.x, 0.0)
        plant.warnings += left + found + doubts
        for warning in [] if quiet else plant.warnings:
            _log.warning("%s", warning)
        yield plant

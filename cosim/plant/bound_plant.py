"""An FMU instance that is set up for one case, with buffers for its states and setpoints."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from cosim.casefile.case import Case
from cosim.errors import FmuError, SimulationError
from cosim.fmi.archive import Archive
from cosim.fmi.interface import Call, Instance, write_once
from cosim.fmi.native import Stepper
from cosim.fmi.quirks import exporter_quirks
from cosim.plant.binding import Binding
from cosim.plant.building import PlantSource
from cosim.plant.divergence import DivergenceMonitor
from cosim.plant.extra_inputs import unit_diagnostics
from cosim.plant.flows import PlantFlows
from cosim.plant.start import Start
from cosim.plant.unexposed import signal_reader
from cosim.plant.view import plant_view, signal_listing, view_diagnostics
from cosim.plant.voltage_scale import far_voltages, setpoint_diagnostics
from cosim.plant.whole_steps import require_step_on_grid
from cosim.support.diagnostics import Diagnostic, log_warnings
from pycontrol import Dynamics, InputError
from pycontrol.model.network import Array


class BoundPlant:
    """An initialised plant FMU, with buffers for the states and setpoints of one case.

    `read()` fills `x`, `write()` applies `setpoints`, and `advance(time, span)` takes a step. FMI
    2.0 (4.2.4) forbids a read between setting an input and the next step, so new inputs are kept
    here until `advance`.

    `fixed_step` is the step size of an FMU that cannot vary it. If `time_grid` is not None, every
    communication point must be a multiple of it. `instance` works in our units: if the FMU has
    others, it is a `ScaledInstance`.
    """

    def __init__(self, case: Case, archive: Archive, binding: Binding, instance: Instance) -> None:
        grid = case.microgrid
        self.archive, self.binding, self.instance = archive, binding, instance
        self.view = plant_view(case, binding)
        self.diagnostics = [*exporter_diagnostics(case, archive), *binding.diagnostics]
        self.diagnostics += view_diagnostics(grid, self.view)
        self.flows = PlantFlows(case, self.view)
        self._setpoint_names, self._grid = grid.setpoint_names, grid
        self.x = np.zeros(len(grid.state_names))
        self.setpoints = grid.setpoints
        self.base_setpoints = grid.setpoints  # with no secondary control, as events leave them
        self.read = signal_reader(instance, binding, grid.state_names, self.x)
        references = [binding.inputs[name] for name in self._setpoint_names]
        self.send_setpoints = instance.writer(references, self.setpoints)
        self.fixed_step = None if archive.can_vary_step else case.simulation.step
        self.time_grid = self.fixed_step or archive.internal_step
        require_step_on_grid(case.simulation.step, archive)
        self._step = instance.step if archive.can_vary_step else self._whole_steps
        self.stepper: Stepper | None = getattr(instance, "stepper", None)
        self._steps_taken = 0
        self.has_setpoints = False
        self._pending_inputs: dict[str, float] = {}
        self.monitor = DivergenceMonitor(grid, binding.unexposed)
        self.check = self.monitor.check

        values = case.plant_microgrid().parameters()
        self.inputs = {name: values[name] for name in grid.input_names}  # as they were last set
        self._sent = dict(self.inputs)  # as the FMU has them
        self._dynamics: Dynamics | None = None
        self.observed = np.zeros(len(grid.output_units))
        self.read_observed: Call | None = None
        if not self.view.computed:
            outputs = list(grid.output_units)
            self.read_observed = signal_reader(instance, binding, outputs, self.observed)

    def warn(self, diagnostics: list[Diagnostic]) -> None:
        """Log warnings that arise once the plant is open, and keep them."""
        self.diagnostics += diagnostics
        log_warnings(diagnostics)

    def write(self) -> None:
        """Mark `setpoints` to be sent to the FMU before the next step."""
        self.has_setpoints = True

    def change(self, name: str, value: float) -> None:
        """Set an input. A setpoint keeps the controller's correction on top of its new value."""
        self.inputs[name] = value
        if name in self._setpoint_names:
            k = self._setpoint_names.index(name)
            self.setpoints[k] += value - self.base_setpoints[k]
            self.base_setpoints[k] = value
            self.write()
        elif name in self.binding.inputs:
            self._pending_inputs[name] = value
            self.monitor.change(name, value)
        else:
            raise self.binding.refusal([f"it has no input for {name}."])

    def advance(self, time: float, span: float) -> None:
        """Send the new inputs to the FMU, and step from `time` by `span`."""
        if self.has_setpoints:
            self.has_setpoints = False
            self.send_setpoints()
        if self._pending_inputs:
            self.send_inputs()
        self._step(time, span)

    @property
    def has_inputs(self) -> bool:
        """Whether inputs other than the setpoints wait for the next step."""
        return bool(self._pending_inputs)

    def send_inputs(self) -> None:
        write_once(
            self.instance, {self.binding.inputs[k]: v for k, v in self._pending_inputs.items()}
        )
        self._sent |= self._pending_inputs
        self._pending_inputs.clear()

    def _whole_steps(self, time: float, span: float) -> None:
        step = self.fixed_step
        assert step
        for _ in range(round(span / step)):
            self.instance.step(self._steps_taken * step, step)
            self._steps_taken += 1

    def observe(self) -> Array:
        """Return the outputs at the state `x`.

        An output can jump when an input changes, but the FMU reports that only after its next step.
        So while inputs are pending, the Python model computes the outputs, provided that it agrees
        with the FMU at the old inputs. Otherwise the FMU's outputs at the old inputs are returned.
        """
        if self.read_observed:
            self.read_observed()
            if not (self._pending_inputs and self.view.model):
                return self.observed
            if not np.allclose(self._model(self._sent).observe(self.x), self.observed, rtol=1e-6):
                return self.observed
        return self._model(self.inputs).observe(self.x, self.setpoints)

    def read_signals(self) -> dict[str, float]:
        """Return the states and outputs that the plant has now, by name.

        The states are those of the last `read`.
        """
        names = [*self._grid.state_names, *self._grid.output_units]
        values = dict(zip(names, [*self.x.tolist(), *self.observe().tolist()], strict=True))
        return {name: value for name, value in values.items() if name not in self.view.unavailable}

    def read_flows(self) -> dict[str, float]:
        """Return the flows and loadings at the states of the last `read`."""
        inputs = np.array([list(self.inputs.values())])
        flows = self.flows.compute(self.x[None], self.observe()[None], inputs)
        return {name: float(values[0]) for name, values in flows.items()}

    def breaker_voltages(self, part: str) -> tuple[complex, complex]:
        """Compute the voltage phasors on both sides of a part's breaker, at the state `x`."""
        return self._model(self._sent).sides(self.x, part)

    def _model(self, inputs: Mapping[str, float]) -> Dynamics:
        if not self.view.model:
            unexposed = signal_listing(self._grid, self.binding.unexposed)
            raise SimulationError(
                f"closing in step needs every state, and the FMU hides {unexposed}."
            )
        self._dynamics = self._dynamics or Dynamics(self.view.model)
        self._dynamics.update(inputs)
        return self._dynamics


def exporter_diagnostics(case: Case, archive: Archive) -> list[Diagnostic]:
    """Warn of the quirks of an FMU's exporter that can change the results of this case."""
    has_fault = any(part.is_disturbance for part in case.microgrid.components)
    return list(exporter_quirks(archive, case.simulation.tolerance, has_fault=has_fault))


@contextlib.contextmanager
def open_plant(
    case: Case, source: PlantSource, *, quiet: bool = False, tolerance: float | None = None
) -> Iterator[BoundPlant]:
    """Unpack, instantiate and initialise a plant. Free it and remove its files on exit.

    The user's FMU is compared with the case, unless `quiet`. `tolerance` replaces the case's.
    """
    with contextlib.ExitStack() as stack:
        archive = stack.enter_context(contextlib.closing(Archive(source.fmu, source.interface)))
        start = Start(case, source, archive)
        has_network = case.microgrid.has_network
        warnings = [] if has_network else list(setpoint_diagnostics(case, start.binding))
        warnings += unit_diagnostics(case, start.binding)
        is_compared = source.is_users and has_network and not quiet
        probed = start.probe() if is_compared else []
        try:
            instance = stack.enter_context(contextlib.closing(start.instantiate()))
            plant = BoundPlant(case, archive, start.binding, instance)
            starts, start_warnings = start.values()
            start.initialize(instance, starts, tolerance or case.simulation.tolerance)
            plant.read()
            differences = start.compare(instance, probed) if is_compared else []
        except FmuError as error:
            raise InputError(f"the plant could not be started: {error}") from None
        start.require(starts, plant.x, differences)
        if not has_network:
            warnings += far_voltages(case, start.binding, plant.x, 0.0)
        plant.diagnostics += start_warnings + differences + warnings
        if not quiet:
            log_warnings(plant.diagnostics)
        yield plant

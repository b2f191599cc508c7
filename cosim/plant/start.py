"""Initialising an FMU with a case's values, and checking that it has accepted them."""

import contextlib
from collections.abc import Mapping

from cosim.casefile.case import Case
from cosim.casefile.names import plant_values
from cosim.errors import FmuError
from cosim.fmi.archive import Archive
from cosim.fmi.interface import Instance
from cosim.fmi.loading import instantiate
from cosim.fmi.scaling import scaled
from cosim.plant.binding import Binding
from cosim.plant.building import PlantSource
from cosim.plant.differences import Sample, differences, probe, probe_states, take_sample
from cosim.plant.view import signal_listing
from cosim.support.diagnostics import Diagnostic
from pycontrol.model.network import Array


class Start:
    """The parameters and inputs that one case gives to the instances of one FMU."""

    def __init__(self, case: Case, source: PlantSource, archive: Archive) -> None:
        self._case, self._importer, self._archive = case, source.importer, archive
        renamed = {} if not source.is_users else case.plant
        self.binding = Binding(case, archive.description, archive.label, renamed)
        self._real = case.plant_microgrid()
        values, nominal = plant_values(self._real), plant_values(case.microgrid)
        imposed = source.imposed
        if imposed is not None:
            imposed |= {name for name, value in values.items() if value != nominal[name]}
            imposed |= set(case.microgrid.extra_inputs)
        self._imposed = imposed or frozenset()
        self._parameters = self.binding.parameters(values, imposed)
        self._inputs = {reference: values[name] for name, reference in self.binding.inputs.items()}

    def instantiate(self) -> Instance:
        """Make an instance that is read and set in our units."""
        return scaled(instantiate(self._archive, self._importer), self.binding.scales)

    def values(self) -> tuple[dict[str, float], list[Diagnostic]]:
        """Return the states to set, and a warning if the FMU must keep its own start values.

        It keeps them if an unexposed state cannot be set. Setting only the others would give an
        inconsistent mixture of two initial states.
        """
        case, starts = self._case, self._case.start_values()
        unsettable = [k for k in self.binding.unexposed if self.binding.start_reference(k) is None]
        if not starts.keys() & unsettable:
            return starts, []
        asked = [f"initial: {name}" for name in unsettable if name in case.initial]
        if case.uncertainty.start:
            asked.append("uncertainty.start")
        if asked:
            hint = 'Name the variable that sets each in [plant], as "<state>.start".'
            lead = f"{', '.join(asked)} cannot be applied"
            raise self.binding.refusal(
                [f"{lead}: it hides {signal_listing(case.microgrid, unsettable)}. {hint}"]
            )
        message = (
            f'the FMU keeps its own start in place of simulation.start = "{case.simulation.start}"'
            ", since the states that it hides cannot be set."
        )
        return dict(case.initial), [Diagnostic("own-start", message, '"fmu" says so in the case.')]

    def initialize(self, instance: Instance, starts: Mapping[str, float], tolerance: float) -> None:
        settings = dict(self._parameters)
        for name, value in starts.items():
            if (reference := self.binding.start_reference(name)) is not None:
                settings[reference] = value
        instance.initialize(settings | self._inputs, self._inputs, tolerance)

    def probe(self) -> list[Sample]:
        """Sample a temporary instance, and free it, since some FMUs allow only one at a time."""
        timing = self._case.simulation
        if self.binding.unexposed:
            return []
        try:
            with contextlib.closing(self.instantiate()) as temporary:
                self.initialize(temporary, probe_states(self._real), min(timing.tolerance, 1e-8))
                return [probe(self._real, self.binding, temporary, timing.step)]
        except FmuError:
            return []  # it may reject only these states; a real fault shows when the run starts

    def compare(self, instance: Instance, probed: list[Sample]) -> list[Diagnostic]:
        """Compare the initialised instance and the probed samples with the case's model."""
        samples = [take_sample(self._real, self.binding, instance), *probed]
        return differences(self._real, self.binding, samples, self._imposed)

    def _round_off(self, name: str) -> float:
        return 1e-6 if self.binding.find(name).type == "Float32" else 1e-8

    def require(self, starts: Mapping[str, float], x: Array, causes: list[Diagnostic]) -> None:
        """Raise `InputError` if the FMU has accepted a start value but ignored it."""
        grid = self._case.microgrid
        ignored = [
            f"{name} starts at {found:.9g}, not at {starts[name]:.9g}."
            for name, found, base in zip(grid.state_names, x, grid.state_bases, strict=True)
            if name in starts
            and name not in self.binding.unexposed
            and not abs(found - starts[name]) <= self._round_off(name) * (base + abs(found))
        ]
        if ignored:
            hint = (
                "It cannot take these start values. Name the variable that sets each in [plant], "
                'as "<state>.start", or keep the FMU\'s own with simulation.start = "fmu".'
            )
            raise self.binding.refusal([*map(str, causes), *ignored, hint])

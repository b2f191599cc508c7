"""Comparing an FMU's equations with Python's, through the model-exchange interface."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.names import plant_values
from cosim.errors import FmuError
from cosim.fmi.interface import read_once, write_once
from cosim.fmi.model_exchange import ModelExchange
from cosim.fmi.scaling import scaling
from cosim.plant.bound_plant import BoundPlant, open_plant
from cosim.plant.building import PlantSource
from cosim.plant.sample_points import Point, SamplePoints
from cosim.studies.crosscheck.open_loop import DrivenModel
from pycontrol import Component, Microgrid
from pycontrol.model.network import Array

_POINTS, _FEW_POINTS = 24, 6
_JACOBIANS = 3  # compared at the last sample points, which include each sort of point


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """The FMU's equations, evaluated at sample points.

    `values` has a row for each point: the derivatives, and then the outputs. `sizes` has the
    typical magnitude of each column.
    """

    points: Sequence[Point]
    values: Array
    sizes: Array


class Bench:
    """A test bench that evaluates the FMU's and Python's equations at any states and inputs.

    `names` has the states, and then the exposed outputs.
    """

    def __init__(
        self, grid: Microgrid, plant: BoundPlant, pairs: list[tuple[int, int]], trajectory: Array
    ) -> None:
        inner = getattr(plant.instance, "inner", plant.instance)
        assert isinstance(inner, ModelExchange)
        self._inner = inner
        self.grid, self._plant, self._fmu = grid, plant, plant.instance
        self._states, self._derivatives = (list(each) for each in zip(*pairs, strict=True))
        self._places = list(map(_derivative_references(plant).index, self._derivatives))
        self.outputs = [name for name in grid.output_units if plant.binding.find(name)]
        self.names = [*grid.state_names, *self.outputs]
        self._exposed = [list(grid.output_units).index(name) for name in self.outputs]
        self._read = self._derivatives + [
            plant.binding.find(n).valueReference for n in self.outputs
        ]
        self._bases = grid.bases(self.names)
        self._model, self._parameters = DrivenModel(grid), grid.parameters()
        self._sample_points = SamplePoints(grid, plant.binding.inputs)
        # The later rows of a diverging trajectory would dominate the errors.
        bounded = trajectory[(abs(trajectory - trajectory[0]) < 3 * grid.state_bases).all(axis=1)]
        self._centres = bounded[np.linspace(0, len(bounded) - 1, _POINTS).astype(int)]
        self.samples = self._sample(self._sample_points.around(self._centres))

    def without(self, part: Component) -> Samples | None:
        """Sample at points where `part` draws no current. None if its buses need that part."""
        points = self._sample_points.around(self._centres[:_FEW_POINTS], part)
        return self._sample(points) if points else None

    def assume(self, values: Mapping[str, float]) -> None:
        """Give the Python model other parameters from now on."""
        self._parameters |= values
        self._model.update(values)

    def residuals(self, samples: Samples, changed: Mapping[str, float] | None = None) -> Array:
        """Return the normalised differences, FMU minus Python, with the `changed` parameters."""
        model, python = self._model, np.empty_like(samples.values)
        model.update(changed or {})
        for point, row in zip(samples.points, python, strict=True):
            model.update(point.inputs)
            row[:] = [*model.derivative(point.x, model.u), *model.observe(point.x)[self._exposed]]
        model.update({name: self._parameters[name] for name in changed or {}})
        return np.asarray(np.nan_to_num((samples.values - python) / samples.sizes, nan=1.0))

    @functools.cached_property
    def errors(self) -> dict[str, float]:
        """Each equation's relative error, as a root mean square over the points."""
        errors = np.sqrt(np.mean(self.residuals(self.samples) ** 2, axis=0))
        return dict(zip(self.names, errors.tolist(), strict=True))

    def jacobian_errors(self) -> dict[str, float] | None:
        """Return the largest relative error in each row of the Jacobian, if the FMU has one.

        Each entry is compared with its own size, so that a stiff term does not mask the others.
        """
        if not self._plant.archive.capabilities.providesDirectionalDerivative:
            return None
        bases, worst = self.grid.state_bases, []
        for point in self.samples.points[-_JACOBIANS:]:
            self._move_to(point)
            self._model.update(point.inputs)
            columns = [self._fmu.directional_derivative(self._derivatives, k) for k in self._states]
            fmu = np.transpose(columns) * bases
            python = self._model.jacobians(point.x, self._model.u)[0].toarray() * bases
            size = np.maximum(abs(python), abs(fmu))
            floor = 1e-6 * np.maximum(size.max(axis=1), bases)
            gaps = np.nan_to_num(abs(fmu - python) / (size + floor[:, None]), nan=1)
            worst.append(gaps.max(axis=1))
        return dict(zip(self.grid.state_names, np.max(worst, axis=0).tolist(), strict=True))

    def parameters(self) -> dict[str, float | None]:
        """Return the parameters that are not inputs, with the FMU's value or None if unexposed."""
        binding = self._plant.binding
        names = [name for name in plant_values(self.grid) if name in self._parameters]
        return {
            name: float(read_once(self._fmu, [variable.valueReference])[0]) if variable else None
            for name, variable in zip(names, map(binding.find, names), strict=True)
            if name not in binding.inputs and name not in self.grid.breakers
        }

    def _move_to(self, point: Point) -> None:
        references = self._plant.binding.inputs
        write_once(self._fmu, {references[name]: value for name, value in point.inputs.items()})
        gains, offsets = scaling(self._plant.binding.scales, self._states) or (1.0, 0.0)
        self._inner.place(self._places, (point.x - offsets) / gains)

    def _sample(self, points: Sequence[Point]) -> Samples:
        values = np.empty((len(points), len(self.names)))
        for point, row in zip(points, values, strict=True):
            self._move_to(point)
            row[:] = read_once(self._fmu, self._read)
        sizes = np.sqrt(np.mean(np.nan_to_num(values) ** 2, axis=0))
        return Samples(points, values, np.maximum(sizes, self._bases))


@contextlib.contextmanager
def open_bench(
    case: Case, source: PlantSource, trajectory: Array, warnings: list[str]
) -> Iterator[Bench | None]:
    """Sample an FMU around a trajectory. If that cannot be done, add the cause to `warnings`."""
    grid, bench = case.plant_microgrid(), None
    with open_plant(case, dataclasses.replace(source, interface="me"), quiet=True) as plant:
        derivatives = set(_derivative_references(plant))
        pairs = {name: plant.binding.continuous_state(name) for name in grid.state_names}
        found = [pair for pair in pairs.values() if pair and pair[1] in derivatives]
        if len(found) < len(pairs):
            name = next(name for name, pair in pairs.items() if pair not in found)
            warnings.append(f"the equations were not compared: {name} is no state in the FMU.")
        else:
            try:
                bench = Bench(grid, plant, found, trajectory)
            except FmuError as error:
                warnings.append(f"the equations were not compared far from rest: {error}")
        yield bench


def _derivative_references(plant: BoundPlant) -> list[int]:
    return [unknown.variable.valueReference for unknown in plant.archive.description.derivatives]

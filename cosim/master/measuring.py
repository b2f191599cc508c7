"""What a controller measures on the plant."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from cosim.plant.bound_plant import BoundPlant
from cosim.plant.unexposed import signal_reader
from pycontrol import Microgrid
from pycontrol.model.network import Array


@dataclasses.dataclass(frozen=True)
class ReadWithOutputs:
    """One call that reads the states and then some outputs. The plant's `x` gets the `states`."""

    read: Callable[[], None]
    states: Array
    x: Array

    def __call__(self) -> None:
        self.read()
        self.x[:] = self.states


def measurer(
    plant: BoundPlant, grid: Microgrid, names: Sequence[str]
) -> tuple[Array, Callable[[], None]]:
    """Return a buffer for `names`, the states and then outputs, and a call to fill it and `x`."""
    n = len(plant.x)
    if len(names) == n:
        return plant.x, plant.read
    measured = np.zeros(len(names))
    x, outputs = measured[:n], measured[n:]
    if {*names}.isdisjoint(plant.view.computed):
        read = signal_reader(plant.instance, plant.binding, names, measured)
        return measured, ReadWithOutputs(read, x, plant.x)

    places = [list(grid.output_units).index(name) for name in names[n:]]

    def compute() -> None:
        plant.read()
        x[:] = plant.x
        outputs[:] = plant.observe()[places]

    return measured, compute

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
    """Reads the states and some outputs in one FMI call, and copies the states to `x`."""

    read: Callable[[], None]
    states: Array
    x: Array

    def __call__(self) -> None:
        self.read()
        self.x[:] = self.states


def measurer(
    plant: BoundPlant, grid: Microgrid, names: Sequence[str]
) -> tuple[Array, Callable[[], None]]:
    """Return a buffer for the signals `names`, and a function that fills it from the plant.

    `names` has all states first, and then any outputs. The function also updates `plant.x`.
    """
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

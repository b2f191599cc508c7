"""Reading an FMU that exposes only some of its case's signals. The others are NaN in a run."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.casefile.case import Case
from cosim.fmi.interface import Instance
from cosim.plant.variables import Variables
from pycontrol.model.network import Array


def required_names(case: Case, renamed: Mapping[str, str], variables: Variables) -> list[str]:
    """List the states and outputs that the case requires an FMU with unexposed states to expose."""
    grid = case.microgrid
    if not (unexposed := [name for name in grid.states if not variables.find(name)]):
        return []
    required = {
        *grid.source_signals("voltage"),
        *(p.breaker_contact for p in grid.breakers.values()),
    }
    if case.controller.measure:
        required |= set(case.measured)

    def patterns(name: str) -> set[str]:
        return {grid.signals[name].wildcard, f"{grid.signals[name].owner}.*"}

    # A wildcard of [plant] that finds no state at all is a mistake.
    unmatched = renamed.keys() - {
        p for name in grid.states.keys() - unexposed for p in patterns(name)
    }
    required |= {name for name in unexposed if name not in renamed and patterns(name) & unmatched}
    return [name for name in [*unexposed, *grid.output_units] if name in required]


@dataclasses.dataclass(frozen=True)
class PartialRead:
    """A reader whose `call` fills `exposed`, which is then copied to `values[places]`."""

    call: Callable[[], None]
    exposed: Array
    places: NDArray[np.int64]
    values: Array

    def __call__(self) -> None:
        self.call()
        self.values[self.places] = self.exposed


def signal_reader(
    instance: Instance, variables: Variables, names: Sequence[str], values: Array
) -> Callable[[], None]:
    """Return a call that reads `names` into `values`. Unexposed signals are NaN."""
    found = {k: v.valueReference for k, name in enumerate(names) if (v := variables.find(name))}
    if len(found) == len(names) > 0:
        return instance.reader(list(found.values()), values)
    places, exposed = np.array(list(found), np.int64), np.zeros(len(found))
    values[:] = np.nan
    if not found:
        return lambda: None
    return PartialRead(instance.reader(list(found.values()), exposed), exposed, places, values)

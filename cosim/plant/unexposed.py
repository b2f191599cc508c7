"""Coping with an FMU that shows only some of its case's states. The others are NaN in a run."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.casefile.case import Case
from cosim.casefile.switching import sides
from cosim.fmi.interface import Instance
from cosim.plant.variables import Variables
from pycontrol.model.network import Array
from pycontrol.synthesis.sensors import shorthand


def needed_names(case: Case, renamed: Mapping[str, str], variables: Variables) -> list[str]:
    """The states and outputs that an FMU must show, if it hides any state."""
    grid = case.microgrid
    hidden = [name for name in grid.state_names if not variables.find(name)]
    asked = set(case.measured) if case.controller.measure and hidden else set()
    mapped = {f"*.{name.partition('.')[2]}" for name in hidden if name not in renamed}
    mapped -= {f"*.{name.partition('.')[2]}" for name in grid.states if name not in hidden}
    mapped |= {f"{name.partition('.')[0]}.*" for name in hidden}
    mapped -= {f"{name.partition('.')[0]}.*" for name in grid.states if name not in hidden}
    # A wildcard that finds no state at all is a mistake, and no sign of a hidden one.
    void = mapped & renamed.keys()
    return [
        name
        for name in [*hidden, *(name for name in grid.output_units if name in asked)]
        if name in asked
        or name.endswith((".vod", ".contact"))
        or void & {f"*.{name.partition('.')[2]}", f"{name.partition('.')[0]}.*"}
    ]


def synchronising_problems(case: Case, hidden: Sequence[str]) -> Iterator[str]:
    """The voltages on both sides of a breaker are computed from all states."""
    now = case.microgrid
    for event in (event for event in case.changes if event.is_switching and hidden):
        part = now.parts[event.set.partition(".")[0]]
        if event.value and not part.closed and sides(now, part):
            yield (
                f"closing {part.name} in step at {event.time:g} s needs every state, and it does "
                f"not show {listed(case, hidden)}. Show them, or leave that event out."
            )
        now = now.replace({event.set: event.value})


def listed(case: Case, names: Sequence[str]) -> str:
    short = shorthand(case.microgrid, names)
    return ", ".join(short[:20]) + f" and {len(short) - 20} more" * (len(short) > 20)


def hidden_warning(case: Case, hidden: Sequence[str]) -> str:
    """Say what a run cannot see."""
    lacks = {
        name.partition(".")[2] for name in hidden if name.partition(".")[0] in _inverters(case)
    }
    blind = ["lost synchronism"] * bool(lacks & {"delta", "P"})
    blind += ["an overload"] * bool(lacks & {"P", "Q"})
    return (
        f"the FMU does not show {listed(case, hidden)}. The rows, the metrics and the extremes "
        "leave them out, and the FMU's equations were not compared with the case's."
        + f" The run cannot notice {' or '.join(blind)}." * bool(blind)
        + " If it has them under other names, map those in [plant]."
    )


def _inverters(case: Case) -> set[str]:
    return {inverter.name for inverter in case.microgrid.inverters}


@dataclasses.dataclass(frozen=True)
class PartialRead:
    """A `call` that reads into `shown`, from where the values go to their `places`."""

    call: Callable[[], None]
    shown: Array
    places: NDArray[np.int64]
    values: Array

    def __call__(self) -> None:
        self.call()
        self.values[self.places] = self.shown


def partial_reader(
    instance: Instance, variables: Variables, names: Sequence[str], values: Array
) -> Callable[[], None]:
    """Return a call that fills `values` where the FMU shows `names`. The rest is NaN."""
    found = {k: v.valueReference for k, name in enumerate(names) if (v := variables.find(name))}
    places, shown = np.array(list(found), np.int64), np.zeros(len(found))
    values[:] = np.nan
    if not found:
        return lambda: None
    return PartialRead(instance.reader(list(found.values()), shown), shown, places, values)

"""The samples of a run, collected in batches and completed with the inputs and the flows."""

import bisect
import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from cosim.casefile.case import Case
from cosim.plant.bound_plant import BoundPlant
from pycontrol.model.islands import ConnectionStatus, Flags
from pycontrol.model.network import Array

_BATCH = 4096  # samples that are processed at once
_MOST_VALUES = 2**19  # in a batch, so a large network has fewer samples in each
_ROUND_OFF = 1e-6  # of a step


@dataclasses.dataclass(frozen=True)
class Samples:
    """Consecutive samples of a run: one at each row, each event and each monitoring instant.

    Attributes
    ----------
    time
        The time of each sample, in s. A sample at an event has the values just after it.
    x
        A row of states for each sample.
    signals
        Each state, output, input and flow that is available, by name.
    """

    time: Array
    x: Array
    signals: Mapping[str, Array]
    _status: ConnectionStatus

    def columns(self, names: Sequence[str]) -> Array:
        """Return a column for each name. That of an unavailable signal is NaN."""
        found = np.full((len(names), len(self.time)), np.nan)
        for k, name in enumerate(names):
            if name in self.signals:
                found[k] = self.signals[name]
        return found.T

    @functools.cached_property
    def live(self) -> Flags:
        """Whether a source feeds each bus."""
        return self._status.buses(self.x)

    @functools.cached_property
    def closed(self) -> Flags:
        """Whether each controlled source is closed."""
        return self._status.closed(self.x)

    @functools.cached_property
    def regulated(self) -> Flags:
        """Whether each controlled source is closed and off the main grid."""
        return self._status.regulated(self.x)


Observer = Callable[[Samples], None]


class SampleBuffer:
    """Takes the master's samples, and passes them on to its `observers` in batches.

    Its memory does not grow with the length of the run. Call `flush` before reading an observer.
    """

    def __init__(self, case: Case, plant: BoundPlant) -> None:
        grid = case.microgrid
        self.observers: list[Observer] = []
        self._grid, self._plant, self._status = grid, plant, ConnectionStatus(grid)
        self._round_off = _ROUND_OFF * case.simulation.step
        self._inputs = dict(plant.inputs)  # as of the last sample that was passed on
        self._changes: dict[str, tuple[list[float], list[float]]] = {}  # the times and the values
        width = len(grid.states) + len(grid.output_units)
        size = min(_BATCH, 1 + _MOST_VALUES // width)
        self._count, self._times = 0, np.empty(size)
        self._states = np.empty((size, len(grid.states)))
        self._outputs = np.empty((size, len(grid.output_units)))

    def input_changed(self, time: float, name: str, value: float) -> None:
        """Record that an input of the plant has a new value from `time` on."""
        times, values = self._changes.setdefault(name, ([], []))
        times.append(time - self._round_off)
        values.append(value)

    def add(self, time: float, x: Array, outputs: Array) -> None:
        """Record the states and outputs of one sample."""
        k = self._count
        self._times[k], self._states[k], self._outputs[k] = time, x, outputs
        self._count += 1
        if self._count == len(self._times):
            self.flush()

    def extend(self, times: Array, x: Array, outputs: Array) -> None:
        """Record several samples, with a row for each."""
        while n := min(len(times), len(self._times) - self._count):
            room = slice(self._count, self._count + n)
            self._times[room], self._states[room] = times[:n], x[:n]
            self._outputs[room] = outputs[:n]
            times, x, outputs = times[n:], x[n:], outputs[n:]
            self._count += n
            if self._count == len(self._times):
                self.flush()

    def flush(self) -> None:
        """Pass the buffered samples on."""
        count, self._count = self._count, 0
        if not count:
            return
        grid, time = self._grid, self._times[:count].round(12)
        x, outputs, inputs = self._states[:count], self._outputs[:count], self._inputs_at(time)
        signals = _named(grid.state_names, x) | _named(grid.output_units, outputs)
        signals |= _named(grid.input_names, inputs) | self._plant.flows.compute(x, outputs, inputs)
        samples = Samples(time, x, signals, self._status)
        for observer in self.observers:
            observer(samples)

    def _inputs_at(self, time: Array) -> Array:
        """Return a row of inputs for each time, and forget the changes up to the last one."""
        inputs = np.tile(list(self._inputs.values()), (len(time), 1))
        for k, name in enumerate(self._inputs):
            times, values = self._changes.get(name, ([], []))
            if passed := bisect.bisect_right(times, time[-1]):
                steps = np.array([self._inputs[name], *values[:passed]])
                inputs[:, k] = steps[np.searchsorted(times[:passed], time, "right")]
                self._inputs[name] = values[passed - 1]
                del times[:passed], values[:passed]
        return inputs


def _named(names: Iterable[str], rows: Array) -> dict[str, Array]:
    return dict(zip(names, rows.T, strict=True))

"""An instance whose variables are read and set in other units than the FMU's own."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.fmi.interface import Call, Instance
from pycontrol.model.network import Array


class Scale(NamedTuple):
    """A linear conversion: our value = gain × the FMU's value + offset."""

    gain: float = 1.0
    offset: float = 0.0


Scales = Mapping[int, Scale]  # by value reference; a variable that is absent stays as it is
Scaling = tuple[Array, Array]  # the gain and the offset of each value


def scaling(scales: Scales, references: Sequence[int]) -> Scaling | None:
    """Return the scales of some variables as arrays, or None if none of them has one."""
    if not scales.keys() & set(references):
        return None
    gains, offsets = np.array([scales.get(reference, Scale()) for reference in references]).T
    return gains.copy(), offsets.copy()


@dataclasses.dataclass(frozen=True)
class ScaledCall:
    """A read or write of `values`, in our units, by a `call` on `theirs`, in the FMU's units."""

    call: Call
    values: Array
    theirs: Array
    gains: Array
    offsets: Array


class ScaledRead(ScaledCall):
    def __call__(self) -> None:
        self.call()
        np.add(self.theirs * self.gains, self.offsets, self.values)


class ScaledWrite(ScaledCall):
    def __call__(self) -> None:
        np.divide(self.values - self.offsets, self.gains, self.theirs)
        self.call()


class ScaledInstance:
    """An `Instance` in our units. `inner` is the same one in the FMU's."""

    def __init__(self, inner: Instance, scales: Scales) -> None:
        self.inner, self._scales = inner, scales
        self.step, self.close = inner.step, inner.close
        self.stepper = getattr(inner, "stepper", None)

    def initialize(
        self, starts: Mapping[int, float], inputs: Mapping[int, float], tolerance: float
    ) -> None:
        self.inner.initialize(self._theirs(starts), self._theirs(inputs), tolerance)

    def _theirs(self, values: Mapping[int, float]) -> dict[int, float]:
        scales = {reference: self._scales.get(reference, Scale()) for reference in values}
        return {k: (values[k] - offset) / gain for k, (gain, offset) in scales.items()}

    def reader(self, references: Sequence[int], values: Array) -> Call:
        read, found = self.inner.reader(references, values), scaling(self._scales, references)
        return ScaledRead(read, values, values, *found) if found else read

    def writer(self, references: Sequence[int], values: Array) -> Call:
        if not (found := scaling(self._scales, references)):
            return self.inner.writer(references, values)
        theirs = np.zeros(len(references))
        return ScaledWrite(self.inner.writer(references, theirs), values, theirs, *found)

    def directional_derivative(self, unknowns: Sequence[int], known: int) -> Array:
        gains = np.array([self._scales.get(k, Scale()).gain for k in [*unknowns, known]])
        return np.asarray(
            self.inner.directional_derivative(unknowns, known) * gains[:-1] / gains[-1]
        )


def scaled(instance: Instance, scales: Scales) -> Instance:
    """Wrap an instance so that it works in our units. Without scales, return it unchanged."""
    return ScaledInstance(instance, scales) if scales else instance

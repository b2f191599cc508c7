"""Unrolling a large, sparse gain into straight-line code that skips its zeros."""

import dataclasses
from typing import Protocol

import casadi as ca
import numpy as np
from numpy.typing import NDArray

# The gains that are unrolled.
_MIN_ENTRIES = 20_000
_MAX_DENSITY = 0.15
_MAX_NONZEROS = 20_000


class SampledLaw(Protocol):
    """A law in three stages, so that a large gain becomes a loop and not unrolled code:

        z = features(inputs, memory, constants)
        y = gain @ z[:gain.shape[1]]
        outputs, memory = update(inputs, memory, constants, z, y, period)

    The memory starts at zero. The gain and the constants are data: changing them compiles nothing,
    unless the zeros of a large and sparse gain move.
    """

    @property
    def features(self) -> ca.Function: ...
    @property
    def update(self) -> ca.Function: ...
    @property
    def gain(self) -> NDArray[np.float64]: ...
    @property
    def constants(self) -> NDArray[np.float64]: ...


@dataclasses.dataclass(frozen=True, eq=False)
class _Unrolled:
    features: ca.Function
    update: ca.Function
    gain: NDArray[np.float64]
    constants: NDArray[np.float64]


def unrolled(law: SampledLaw) -> SampledLaw:
    """Move a large, sparse gain's entries into the constants, and its product into `update`."""
    gain = law.gain
    most_nonzeros = min(_MAX_DENSITY * gain.size, _MAX_NONZEROS)
    if gain.size < _MIN_ENTRIES or np.count_nonzero(gain) > most_nonzeros:
        return law
    rows, columns = np.nonzero(gain)
    sizes = map(law.update.numel_in, (0, 1, 2, 3, 5))
    inputs, memory, constants, z, period = (ca.SX.sym("a", size) for size in sizes)
    entries = ca.SX.sym("gain", len(rows))
    # Stored by rows, each sum is finished before the next begins.
    transposed = ca.Sparsity.triplet(z.numel(), len(gain), columns.tolist(), rows.tolist())
    y = ca.densify(ca.mtimes(z.T, ca.SX(transposed, entries)).T)
    shared = [inputs, memory, ca.vertcat(constants, entries)]
    results = law.update(inputs, memory, constants, z, y, period)
    return _Unrolled(
        ca.Function("features", shared, [law.features(inputs, memory, constants)]),
        ca.Function("update", [*shared, z, ca.SX(0, 1), period], list(results)),
        np.zeros((0, 0)),
        np.append(law.constants, gain[rows, columns]),
    )

"""A Koopman model whose observables are delays of the outputs and inputs (Hankel DMDc).

With w[k] = [y[k]; u[k−1]], the observables z[k] are w[k], w[k−1] and further delays of it, and

    y[k+1] = Θ [z[k]; u[k]]

Each further delay is an all-pass stage with the same `pole`, which makes them Laguerre functions.
A pole of 0 gives delays of one sample. A pole near 1 reaches far back with few observables, as a
step that is short against the plant's dynamics needs.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy  # loads scipy.signal at its first use
from numpy.typing import NDArray

from pycontrol.model.network import Array

if TYPE_CHECKING:
    import control

Complex = NDArray[np.complex128]

DIMENSIONLESS = 2  # stages that are the newest samples themselves


def delay_line(pole: float, order: int) -> Array:
    """Return F of s[k+1] = F s[k] + [w[k+1], 0, …], for the stages s of one signal w."""
    F, spread = np.eye(order, k=-1), 1 - pole**2
    for i in range(DIMENSIONLESS, order):
        F[i, DIMENSIONLESS - 1] = math.sqrt(spread) * (-pole) ** (i - DIMENSIONLESS)
        F[i, DIMENSIONLESS:i] = spread * (-pole) ** np.arange(i - DIMENSIONLESS)[::-1]
        F[i, i] = pole
    return F


def delayed(w: Array, pole: float, order: int) -> Iterator[Array]:
    """Yield each stage of signals that start from zero. Time runs along the rows of `w`."""
    for stage in range(order):
        yield w
        if stage < DIMENSIONLESS - 1:
            w = scipy.signal.lfilter([0, 1], [1], w)
        else:
            numerator = [0, math.sqrt(1 - pole**2)] if stage < DIMENSIONLESS else [-pole, 1]
            w = scipy.signal.lfilter(numerator, [1, -pole], w)


@dataclasses.dataclass(frozen=True, eq=False)
class FittedModel:
    """z[k+1] = A z[k] + B u[k], and y[k] is the first entries of z[k]. A sample lasts `step`.

    y and u are the `outputs` and `inputs`, minus the operating point `rest`, over their `bases`.
    Both of these arrays have the outputs first.
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    step: float
    pole: float
    theta: Array
    rest: Array
    bases: Array

    @property
    def size(self) -> int:
        """The number of observables."""
        return int(self.theta.shape[1]) - len(self.inputs)

    @property
    def order(self) -> int:
        """The number of stages of each signal."""
        return self.size // len(self.bases)

    @functools.cached_property
    def matrices(self) -> tuple[Array, Array]:
        """A and B."""
        p, m, n = len(self.outputs), len(self.inputs), self.size
        A, B = np.kron(delay_line(self.pole, self.order), np.eye(p + m)), np.eye(n, m, -p)
        A[:p], B[:p] = self.theta[:, :n], self.theta[:, n:]
        return np.asarray(A, float), B

    @property
    def system(self) -> "control.StateSpace":
        """The model in discrete time, from and to deviations in SI units, with named signals."""
        import control  # slow to load

        (A, B), p = self.matrices, len(self.outputs)
        names = {k: [n.replace(".", "_") for n in getattr(self, k)] for k in ("inputs", "outputs")}
        C = self.bases[:p, None] * np.eye(p, self.size)
        return control.ss(A, B / self.bases[p:], C, 0, self.step, **names)

    def poles(self) -> Complex:
        """Return the equivalent continuous-time poles in 1/s, slowest first."""
        z = np.linalg.eigvals(self.matrices[0]).astype(complex)
        poles = np.log(z[abs(z) > 1e-9]) / self.step
        return np.asarray(poles[np.argsort(-poles.real)])

    def stages(self, z: Complex) -> Complex:
        """Return the transfer function of each stage, in a row for each value of z."""
        shifted = z[:, None, None] * np.eye(self.order) - delay_line(self.pole, self.order)
        return np.asarray(np.linalg.inv(shifted)[:, :, 0] * z[:, None])

    def by_signal(self, gain: Array, z: Complex) -> tuple[Complex, Complex]:
        """Return the transfer matrices from y and from u to `gain` @ the observables, at each z."""
        each = gain.reshape(len(gain), self.order, len(self.bases))
        total, p = np.einsum("fs,rsc->frc", self.stages(z), each), len(self.outputs)
        return total[..., :p], total[..., p:] / z[:, None, None]

    def response(self, z: Complex) -> Complex:
        """Return the transfer matrix from u to y at each z."""
        by_y, by_u = self.by_signal(self.theta[:, : self.size], z)
        shift = z[:, None, None] * np.eye(len(self.outputs))
        return np.asarray(np.linalg.solve(shift - by_y, by_u + self.theta[:, self.size :]), complex)


def simulate(A: Array, B: Array, u: Array, stride: int) -> Array:
    """Run x[k+1] = A x[k] + B u[k] from zero, and return x at each `stride`-th sample.

    `u` has a row for each sample. The stride is a power of 2, and is taken in one product.
    """
    with np.errstate(all="ignore"):  # an unstable model gives infinities, which rule it out
        for _ in range(stride.bit_length() - 1):
            A, B = A @ A, np.hstack([A @ B, B])
            A[abs(A) < 1e-100] = 0.0  # subnormal numbers are very slow
        count = len(u) // stride
        x = np.vstack([np.zeros(len(A)), u[: count * stride].reshape(count, -1) @ B.T])
        for before, after in itertools.pairwise(x):
            after += A @ before
    return x[:count]

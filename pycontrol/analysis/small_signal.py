"""The small-signal model of a network under droop control, and its modes."""

import dataclasses

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from pycontrol.analysis.steady_state import OperatingPoint, droop_point
from pycontrol.model.dynamics import Dynamics
from pycontrol.model.islands import islands
from pycontrol.model.network import Array, Microgrid


@dataclasses.dataclass(frozen=True, eq=False)
class Mode:
    """A mode of the linearised network.

    Attributes
    ----------
    pole
        The eigenvalue, in 1/s. Of a complex pair, the one with the positive imaginary part.
    participation
        The participation factor of each state, by name. The factors sum to 1.
    shape
        The right eigenvector in SI units: the amplitude and phase of each state, by name.
    """

    pole: complex
    participation: dict[str, float]
    shape: dict[str, complex] = dataclasses.field(default_factory=dict, repr=False)

    @property
    def frequency(self) -> float:
        """The frequency of oscillation, in Hz."""
        return self.pole.imag / (2 * np.pi)

    @property
    def damping(self) -> float:
        """The damping ratio."""
        return -self.pole.real / abs(self.pole) if self.pole else 0.0


def linearize(grid: Microgrid, point: OperatingPoint) -> tuple[Array, Array]:
    """Linearise the plant in per unit, on the states `grid.free`."""
    A, B = (matrix.toarray() for matrix in Dynamics(grid).jacobians(point.x, point.u))
    base = grid.state_bases
    A, B = A * base / base[:, None], B * grid.setpoints / base[:, None]
    return A[np.ix_(grid.free, grid.free)], B[grid.free]


def droop_poles(microgrid: Microgrid) -> NDArray[np.complex128]:
    """Return the poles of all islands at the droop operating point, in 1/s, slowest first."""
    matrices = [linearize(island, droop_point(island))[0] for island in islands(microgrid)]
    poles: NDArray[np.complex128] = np.concatenate(
        [np.zeros(0, complex), *map(linalg.eigvals, matrices)]
    )
    return poles[np.argsort(-poles.real, kind="stable")]


def modes(microgrid: Microgrid) -> list[Mode]:
    """Find the modes of a network at its operating point under droop control.

    Parameters
    ----------
    microgrid
        The network. The modes of all its islands are included.

    Returns
    -------
    list of Mode
        One for each real pole and each complex pair, by descending real part.

    Raises
    ------
    DesignError
        If an island has no operating point.

    Examples
    --------
    >>> import pycontrol as pc
    >>> load = pc.Load("load1", "bus1", r=25.0)
    >>> grid = pc.Microgrid(inverters=[pc.Inverter("der1", "bus1")], loads=[load])
    >>> all(mode.pole.real < 0 for mode in pc.modes(grid))
    True
    """
    found = [mode for island in islands(microgrid) for mode in _modes(island)]
    return sorted(found, key=lambda mode: -mode.pole.real)


def _modes(microgrid: Microgrid) -> list[Mode]:
    A, _ = linearize(microgrid, droop_point(microgrid))
    poles, left, right = linalg.eig(A, left=True)
    shares = abs(left * right)
    shares /= np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
    names = [microgrid.state_names[k] for k in microgrid.free]
    shapes = right.astype(complex) * microgrid.state_bases[microgrid.free, None]
    return [
        Mode(
            complex(poles[k]),
            dict(zip(names, shares[:, k].tolist(), strict=True)),
            dict(zip(names, shapes[:, k].tolist(), strict=True)),
        )
        for k in np.argsort(-poles.real, kind="stable")
        if poles[k].imag >= 0
    ]

"""The check of the real sampled loop: plant, law, hold and delay, linearised together.

A stable lifted design proves nothing about the plant, because the virtual inputs do not exist.
"""

import copy
import dataclasses
import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from pycontrol.model.network import Array, Microgrid
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.linear_parts import LinearLaw, LinearPlant, linearize_law

_DELAY_STATES = 300  # beyond this many, the delay line is checked at a longer step
_INTEGRAL_STEP = 1e-3  # s between the samples of an error integral
_INTEGRAL_SAMPLES = 2000
_ZERO_POLE = 1e-3  # 1/s, within which a pole that is zero by design is found


@dataclasses.dataclass(frozen=True, eq=False)
class LoopCheck:
    """The stability check of a sampled loop.

    Attributes
    ----------
    poles
        The equivalent continuous-time poles log(z) / step, in 1/s, by descending real part.
    exact
        False if the timing was approximated, as when a long delay is checked at a longer step with
        the same mean delay.
    """

    poles: NDArray[np.complex128]
    exact: bool = True

    @property
    def growth(self) -> float:
        """The largest real part of a pole."""
        return float(self.poles[0].real) if len(self.poles) else -math.inf

    @property
    def stable(self) -> bool:
        """Whether every pole has a negative real part."""
        return self.growth < 0


def split_time(time: float, step: float) -> tuple[int, float]:
    """Split a time into whole steps and a remainder in s. A round-off error leaves none."""
    steps = time / step
    if abs(steps - round(steps)) <= 1e-9 + 1e-15 * steps:
        return round(steps), 0.0
    return math.floor(steps), round(steps % 1, 9) * step


def steps_until(time: float, step: float) -> int:
    """Return the number of the first sample at or after `time`."""
    whole, remainder = split_time(time, step)
    return whole + 1 if remainder else whole


def link_steps(delay: float, step: float) -> int:
    """Return the samples from sending a message to using it: at least one."""
    return max(steps_until(delay, step), 1)


class LinearLoop:
    """A law and its island, linearised where the objectives are met, for checks at any timing.

    `plant` is the real island, if its parameters, loads or followers differ from the design's.
    """

    def __init__(
        self, law: Law, reference: ArrayLike | None = None, plant: Microgrid | None = None
    ) -> None:
        grid = plant or law.microgrid
        self._plant = LinearPlant(law.microgrid, grid, law.objectives, grid.per_source(reference))
        self._law = law
        self._linear: dict[float, LinearLaw] = {}

    def with_law(self, law: Law) -> Self:
        """Return the loop of another law for the same island and objectives."""
        other = copy.copy(self)
        other._law, other._linear = law, {}
        return other

    @property
    def size(self) -> int:
        """About the number of its states, without those of a delay."""
        return self._plant.size + len(self._law.sent) + len(self._plant.setpoint_bases)

    def check(self, step: float, delay: float = 0.0) -> LoopCheck:
        """Find the poles when the law is sampled at `step` and sees states `delay` late."""
        step, delay, exact = self._tractable_timing(step, delay)
        transition, _ = self._transition(step, delay)
        if not np.isfinite(transition).all():
            return LoopCheck(np.array([complex(np.inf)]), exact)
        z = linalg.eigvals(transition)
        poles = np.log(z[abs(z) > 1e-9]) / step
        nearest = np.argsort(abs(poles))[: self._law.neutral]
        poles = np.delete(poles, nearest[abs(poles[nearest]) < _ZERO_POLE])
        return LoopCheck(poles[np.argsort(-poles.real, kind="stable")], exact)

    def noise_gain(self, step: float, delay: float = 0.0) -> float:
        """Return the largest voltage noise in a stable loop, over the sensors' noise.

        Both are standard deviations in per unit. The noise is drawn anew at each step.
        """
        longer, delay, _ = self._tractable_timing(step, delay)
        transition, noise_input = self._transition(longer, delay)
        if self._law.neutral:
            transition *= math.exp(-10 * _ZERO_POLE * longer)
        covariance = linalg.solve_discrete_lyapunov(transition, noise_input @ noise_input.T)
        return float(
            np.sqrt(abs(covariance.diagonal()[self._plant.voltages]).max() * step / longer)
        )

    def error_integral(self, step: float, delay: float = 0.0) -> float:
        """Return the integral of the mean voltage error in pu·s, after a takeover from droop.

        This holds for a stable loop, and a law whose memory is zero in steady state.
        """
        step, delay, _ = self._tractable_timing(step, delay)
        transition, _ = self._transition(step, delay)
        stride = max(round(_INTEGRAL_STEP / step), 1)
        transition = np.linalg.matrix_power(transition, stride)
        start = self._plant.under_droop()
        state, total = np.pad(start, (0, len(transition) - len(start))), 0.0
        for _ in range(_INTEGRAL_SAMPLES):
            state = transition @ state
            total += abs(state[self._plant.voltages]).mean()
        return float(total + abs(start[self._plant.voltages]).mean() / 2) * stride * step

    def _tractable_timing(self, step: float, delay: float) -> tuple[float, float, bool]:
        """Return a step and a delay with the same mean delay, and whether they are unchanged."""
        if self._law.sent:
            longest = max(_DELAY_STATES // len(self._law.sent), 3)
        else:
            longest = max(_DELAY_STATES // len(self._plant.setpoint_bases), 10)
        if delay <= longest * step * (1 + 1e-9):
            return step, delay, True
        longer = (delay + step / 2) / (longest + 0.5)
        if self._law.retimed and longer not in self._linear:
            retimed_law = self._law.retimed(longer, longest * longer)
            self._linear[longer] = linearize_law(retimed_law, self._plant, longer)
        return longer, longest * longer, False

    def _transition(self, step: float, delay: float) -> tuple[Array, Array]:
        """Return the transition matrix of [plant; memory; delay line], and the noise input matrix.

        In a linear loop a delay may be moved from the measurements to the fewer setpoints.
        """
        if step not in self._linear:
            self._linear[step] = linearize_law(self._law, self._plant, step)
        plant, law = self._plant, self._linear[step]
        n, (m, undelayed) = plant.size, law.setpoints.shape
        whole, remainder = (0, 0.0) if self._law.sent else split_time(delay, step)
        first, lags = law.setpoints, whole + 1 if remainder > 0 else whole
        if self._law.sent:
            first, lags = law.memory[law.sent], link_steps(delay, step) - 1
        width = len(first)
        # Row block k gives the setpoints, or the messages, that were computed k steps ago.
        delay_line = linalg.block_diag(first, np.eye(width * lags))
        transition = np.zeros((undelayed + width * lags,) * 2)
        transition[n:undelayed, :undelayed] = law.memory
        transition[undelayed:] = delay_line[: width * lags]
        late, late_input = plant.hold(step - remainder)
        if self._law.sent:
            transition[[n + k for k in law.sent]] = delay_line[width * lags :]
            transition[:n, :undelayed] = late_input @ law.setpoints
        else:
            transition[:n] = late_input @ delay_line[m * whole : m * (whole + 1)]
        if remainder:
            early, early_input = plant.hold(remainder)
            transition[:n] += late @ early_input @ delay_line[-m:]
            late = late @ early
        # Sensor noise enters as the states do, except through the plant's own dynamics.
        noise_input = transition[:, : len(plant.noise_scales)] * plant.noise_scales
        transition[:n, :n] += late
        return transition, noise_input


def check_loop(
    law: Law, *, step: float, delay: float = 0.0, reference: ArrayLike | None = None
) -> LoopCheck:
    """Find the poles of the sampled loop of a law and its network, linearised at the reference.

    Parameters
    ----------
    law
        The control law. The loop of each island that it serves is included.
    step, delay
        The sampling period and the delay of the measurements, in s.
    reference
        The voltage reference in V: one value, or one for each controlled source. The default is
        each source's `vset`.

    Returns
    -------
    LoopCheck
        The poles in 1/s, and whether the loop is `stable`.

    Raises
    ------
    DesignError
        If there is no operating point at the reference.

    Examples
    --------
    >>> import pycontrol as pc
    >>> load = pc.Load("load1", "bus1", r=25.0)
    >>> grid = pc.Microgrid(inverters=[pc.Inverter("der1", "bus1")], loads=[load])
    >>> law = pc.design(grid, pc.Tuning("pi", kp=0.0, ki=100.0)).law
    >>> [pc.check_loop(law, step=1e-3, delay=delay).stable for delay in (0.0, 0.05)]
    [True, False]
    """
    return joined_check(loop.check(step, delay) for loop in linear_loops(law, reference))


def linear_loops(law: Law, reference: ArrayLike | None = None) -> list[LinearLoop]:
    """Linearise the loop of each island that `law` serves."""
    grid, wanted = law.microgrid, law.microgrid.per_source(reference)
    return [LinearLoop(own, wanted[grid.source_numbers(own.microgrid)]) for own in law.pieces]


def joined_check(checks: Iterable[LoopCheck]) -> LoopCheck:
    """Put the poles of several loops together."""
    checks = list(checks)
    poles = np.concatenate([np.zeros(0, complex), *(check.poles for check in checks)])
    return LoopCheck(poles[np.argsort(-poles.real, kind="stable")], all(c.exact for c in checks))

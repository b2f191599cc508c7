"""The tables of a case that hold settings."""

import dataclasses
from collections.abc import Iterator, Sequence

from pycontrol import Tuning
from pycontrol.rules import (
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    SEED,
    SHARE,
    LeftOut,
    Rule,
    choice,
    number,
    validate,
)

MAX_STEPS = 10**9
MAX_ROWS = 10**7

_STEP = Rule("at least 1e-09 s", lambda value: value >= 1e-9)
_TOLERANCE = Rule("between 1e-12 and 0.01", lambda value: 1e-12 <= value <= 1e-2)


@dataclasses.dataclass(frozen=True)
class ControllerSettings(Tuning):
    """The `[controller]` table. It also has all the fields of `pycontrol.Tuning`.

    Attributes
    ----------
    start
        The time at which the secondary controller takes over, in s.
    reference
        The voltage to restore, in V: one value, or one for each controlled source. The default is
        each source's `vset`.
    limit
        The largest deviation of a voltage setpoint from `vset`, as a fraction of `vset`.
    band
        The tolerance within which a voltage counts as restored, in V. The default is 0.01 V at
        380 V to 400 V, and in proportion to `vset` at other levels.
    frequency_limit
        The largest deviation of a frequency setpoint from `fset`, as a fraction of `fset`.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    start: float = number(NON_NEGATIVE, 1.0, unit="s")
    reference: float | Sequence[float] | None = number(POSITIVE, None, many=True, unit="V")
    limit: float = number(SHARE, 0.2)
    band: float | None = number(POSITIVE, None, unit="V")
    frequency_limit: float = number(SHARE, 0.05)

    @property
    def limits(self) -> list[float]:
        """The relative limit of each kind of setpoint in use: voltage, then frequency."""
        if self.restores_frequency:
            return [self.limit, self.frequency_limit]
        return [self.limit]


@dataclasses.dataclass(frozen=True)
class ChannelSettings:
    """The `[channel]` table: the communication channel from the sensors to the controller.

    Attributes
    ----------
    delay
        The transport delay, in s. It need not be a multiple of the step.
    loss
        The probability that all measurements of a step are lost. The last ones are then held.
    noise
        The standard deviation of the measurement noise, in per unit.
    seed
        The seed of the random losses and noise.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    delay: float = number(NON_NEGATIVE, 0.0, unit="s")
    loss: float = number(FRACTION, 0.0)
    noise: float = number(FRACTION, 0.0)
    seed: int = number(SEED, 0)

    def __post_init__(self) -> None:
        validate(self, "channel")


@dataclasses.dataclass(frozen=True)
class SimulationSettings:
    """The `[simulation]` table: the time grid, the initial state and the solver's tolerance.

    Attributes
    ----------
    stop
        The duration of the run, in s. The default is 2, or for a network with slow parts such as
        a generator, the time that its slowest mode needs after the last event.
    step
        The communication step, which is also the controller's sample time, in s.
    output_step
        The time between rows of the result, in s. The default is 1 ms, or `step` if that is longer.
    start
        The initial state: "steady" for the operating point under droop, "zero", or "fmu" for the
        start values of your own FMU.
    tolerance
        The relative tolerance of the FMU's solver.

    Raises
    ------
    InputError
        If a value is out of range, or the run would have too many steps or rows.
    """

    stop: float = number(POSITIVE, 2.0, unit="s")
    step: float = number(_STEP, 1e-4, unit="s")
    output_step: float | None = number(_STEP, None, unit="s")
    start: str = choice("steady", "zero", "fmu")
    tolerance: float = number(_TOLERANCE, 1e-6)

    def __post_init__(self) -> None:
        stop = self.stop
        validate(self, "simulation")
        validate(self, "simulation", self._timing_problems())
        if isinstance(stop, LeftOut):  # a `Case` chooses it anew
            object.__setattr__(self, "stop", stop)

    def _timing_problems(self) -> Iterator[str]:
        if self.step > self.stop:
            yield f"step ({self.step:g} s) is longer than the run (stop = {self.stop:g} s)."
        if (steps := self.stop / self.step) > MAX_STEPS:
            yield (
                f"the run has {steps:.3g} steps; the limit is {MAX_STEPS:.0e}. Lower stop "
                f"({self.stop:g} s), or lengthen step ({self.step:g} s)."
            )
        if (rows := self.stop / self.row_interval) > MAX_ROWS:
            yield (
                f"the run has {rows:.3g} rows; the limit is {MAX_ROWS:.0e}. Lower stop "
                f"({self.stop:g} s), or lengthen output_step ({self.row_interval:g} s)."
            )

    @property
    def row_interval(self) -> float:
        """The time between rows of the result, in s: `output_step`, or its default."""
        return self.output_step or max(1e-3, self.step)


@dataclasses.dataclass(frozen=True)
class UncertaintySettings:
    """The `[uncertainty]` table: random errors in the plant, which the controller does not know.

    Each error is relative, and uniformly distributed: 0.1 means up to ±10 %.

    Attributes
    ----------
    start
        The largest relative error of each initial state.
    parameters
        The largest relative error of each uncertain parameter.
    seed
        The seed of the random errors.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    start: float = number(NON_NEGATIVE, 0.0)
    parameters: float = number(FRACTION, 0.0)
    seed: int = number(SEED, 0)

    def __post_init__(self) -> None:
        validate(self, "uncertainty")

"""The one interface behind which every form of controller runs."""

import abc

import numpy as np

from cosim.casefile.case import Case
from cosim.support.diagnostics import Diagnostic
from pycontrol import Microgrid
from pycontrol.model.islands import Liveness
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names


class RunningController(abc.ABC):
    """A controller during one run. The master calls `step` at each sample, and then `close`.

    Attributes
    ----------
    measured_names
        What `step` is given: all states, and then the outputs that this controller takes.
    first_call
        The time of the first `step`, in s.
    is_local
        Whether it sits at the sensors. The channel's delay and loss then act on its links only.
    diagnostics
        What it has found so far.
    """

    def __init__(self, case: Case, outputs: tuple[str, ...] = ()) -> None:
        self.measured_names = tuple(dict.fromkeys([*measured_names(case.microgrid), *outputs]))
        self.first_call = case.controller.start
        self.is_local = False
        self.diagnostics: list[Diagnostic] = []

    @abc.abstractmethod
    def step(self, time: float, measured: Array, commands: Array) -> Array:
        """Return every setpoint, from `measured_names` and the values of `case.commands`."""

    def adapt(self, network: Microgrid, time: float) -> None:  # noqa: B027
        """Take note that a source or a branch has opened or closed, and left this network."""

    def close(self) -> None:  # noqa: B027
        """Free what it holds. It is called once, however the run ends."""


class ExternalController(RunningController):
    """A controller of the user's, which may know nothing of breakers or of the case's limits.

    A source that is open, or on the main grid, keeps its base setpoints. The controller is told
    that such a source's reference is what it measures, so that its integrator rests.
    """

    def __init__(
        self,
        case: Case,
        outputs: tuple[str, ...],
        *,
        sees_breakers: bool = False,
        keeps_own_clock: bool = False,
    ) -> None:
        super().__init__(case, outputs)
        grid = case.microgrid
        self._base, self._kinds = grid.setpoints, len(grid.setpoint_keys)
        limits = np.repeat(case.controller.limits, len(grid.controlled))
        self._low, self._high = self._base * (1 - limits), self._base * (1 + limits)
        can_idle = (grid.is_on_grid or grid.breakers) and not sees_breakers
        self._liveness = Liveness(grid) if can_idle else None
        self._keeps_own_clock = keeps_own_clock
        restored = [*grid.source_signals("voltage"), *grid.source_signals("frequency")]
        restored = restored[: len(self._base)]
        self._restored = list(map(self.measured_names.index, restored))
        self._is_unmeasured = ~np.isin(restored, case.measured)

    @abc.abstractmethod
    def answer(self, time: float, measured: Array, commands: Array) -> Array:
        """Ask the user's controller for every setpoint."""

    def step(self, time: float, measured: Array, commands: Array) -> Array:
        if not self._liveness:
            return self._limited(self.answer(time, measured, commands))
        is_regulated = np.tile(self._liveness.regulated(measured), self._kinds)
        if not (is_regulated.any() or self._keeps_own_clock):
            return self._base
        told, count = commands.copy(), len(self._base)
        keeps_reference = is_regulated | self._is_unmeasured
        told[:count] = np.where(keeps_reference, commands[:count], measured[self._restored])
        return np.where(is_regulated, self._limited(self.answer(time, measured, told)), self._base)

    def _limited(self, setpoints: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(setpoints, self._low), self._high))

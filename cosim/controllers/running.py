"""The common interface of a compiled law, a Python controller and a controller FMU."""

import abc

import numpy as np

from cosim.casefile.case import Case
from cosim.support.diagnostics import Diagnostic
from pycontrol import Microgrid
from pycontrol.model.islands import ConnectionStatus
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names


class RunningController(abc.ABC):
    """A controller during one run. The master calls `step` at each sample, and then `close`.

    Attributes
    ----------
    measured_names
        The signals that `step` receives: all states, then the outputs that this controller uses.
    first_call
        The time of the first `step`, in s.
    is_local
        Whether it measures locally. The channel's delay and loss then act on its links only.
    diagnostics
        Its warnings so far.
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
        """React to a new topology, after the breaker of a source or a branch has switched."""

    def close(self) -> None:  # noqa: B027
        """Free the controller's resources. This is called once, however the run ends."""


class ExternalController(RunningController):
    """A user's controller, which may know nothing of breakers or of the setpoint limits.

    A source that is disconnected, or on the main grid, keeps its base setpoints. Its reference is
    replaced by its measurement, so that the controller's integrator does not wind up.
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
        self._liveness = ConnectionStatus(grid) if can_idle else None
        self._keeps_own_clock = keeps_own_clock
        regulated_names = [*grid.source_signals("voltage"), *grid.source_signals("frequency")]
        regulated_names = regulated_names[: len(self._base)]
        self._regulated_indices = list(map(self.measured_names.index, regulated_names))
        self._is_unmeasured = ~np.isin(regulated_names, case.measured)

    @abc.abstractmethod
    def answer(self, time: float, measured: Array, commands: Array) -> Array:
        """Ask the user's controller for every setpoint."""

    def step(self, time: float, measured: Array, commands: Array) -> Array:
        if not self._liveness:
            return self._limited(self.answer(time, measured, commands))
        is_regulated = np.tile(self._liveness.regulated(measured), self._kinds)
        if not (is_regulated.any() or self._keeps_own_clock):
            return self._base
        adjusted, count = commands.copy(), len(self._base)
        keeps_reference = is_regulated | self._is_unmeasured
        adjusted[:count] = np.where(
            keeps_reference, commands[:count], measured[self._regulated_indices]
        )
        return np.where(
            is_regulated, self._limited(self.answer(time, measured, adjusted)), self._base
        )

    def _limited(self, setpoints: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(setpoints, self._low), self._high))

"""A controller that is a Python object."""

import inspect
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cosim.casefile.case import Case
from cosim.controllers.running import ExternalController
from cosim.errors import ControllerError, describe_exception
from cosim.plant.setpoints import as_setpoints
from cosim.plant.view import signal_listing
from cosim.support.diagnostics import Diagnostic
from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names


@runtime_checkable
class Controller(Protocol):
    """A secondary controller in Python. The master calls it at each step from the takeover on.

    If it has a method `close`, that is called once, however the run ends.
    """

    def step(self, time: float, x: Array, reference: Array) -> ArrayLike:
        """Return the setpoints for one sample. The master applies the case's limits.

        Parameters
        ----------
        time
            The time of the sample, in s.
        x
            The measured states in SI units, in the order of `case.microgrid.state_names`. A state
            that `case.measured` lacks is NaN.
        reference
            Each source's wanted voltage, in V.
        measurements, frequency, frequency_reference
            Given only if the method has arguments of these names. The first maps each name of
            `case.measured` to its value. The others are each source's measured and wanted
            frequency in Hz, in a case with `frequency = "restored"`.

        Returns
        -------
        array_like
            Each source's `vset` in V, or with `frequency = "restored"` the pair (vset, fset).
        """


_FREQUENCIES = ("frequency", "frequency_reference")
_MEASUREMENTS = "measurements"


class PythonController(ExternalController):
    """Runs a user's `Controller`, and reports its exceptions with the simulation time."""

    def __init__(self, controller: Controller, case: Case) -> None:
        self._arguments = _optional_arguments(controller, case)
        super().__init__(case, case.measured if _MEASUREMENTS in self._arguments else ())
        self._controller, self._grid = controller, case.microgrid
        self._measured_places = {
            name: k for k, name in enumerate(self.measured_names) if name in case.measured
        }
        self._unmeasured = np.flatnonzero(~np.isin(self.measured_names, case.measured))

    def answer(self, time: float, measured: Array, commands: Array) -> Array:
        n, m = len(self._grid.states), len(self._grid.controlled)
        values = measured.copy()
        values[self._unmeasured] = np.nan
        optional: dict[str, object] = {}
        for name in self._arguments:
            if name == _MEASUREMENTS:
                optional[name] = {key: float(values[k]) for key, k in self._measured_places.items()}
            elif name == "frequency":
                optional[name] = values[n : n + m]
            else:
                optional[name] = commands[m : 2 * m].copy()
        try:
            answer = self._controller.step(time, values[:n], commands[:m].copy(), **optional)
        except (Exception, SystemExit) as error:
            raised = describe_exception(error, __file__)
            raise ControllerError(f"at t = {time:.6g} s the controller raised {raised}") from error
        try:
            given = as_setpoints(answer, self._grid)
        except InputError as error:
            hint = " A state that is not measured is NaN in x." if len(self._unmeasured) else ""
            lead = f"at t = {time:.6g} s the controller failed"
            raise ControllerError(f"{lead}: {error}{hint}") from None
        return given if len(given) == len(self._base) else np.append(given, self._base[m:])

    def close(self) -> None:
        try:
            if callable(close := getattr(self._controller, "close", None)):
                close()
        except Exception as error:  # only warn, so that the run's results are not lost
            message = f"the controller's close raised {describe_exception(error, __file__)}"
            self.diagnostics.append(Diagnostic("close-failed", message))


def unreachable_outputs(controller: Controller, case: Case) -> list[Diagnostic]:
    """Warn of measured outputs that the controller's `step` has no argument for."""
    grid = case.microgrid
    outputs = [name for name in case.measured if name not in measured_names(grid)]
    if _MEASUREMENTS in _optional_arguments(controller, case) or not outputs:
        return []
    message = f"controller.measure has {signal_listing(grid, outputs)}, but x holds only states."
    remedy = f'To get them, give the controller\'s step an argument "{_MEASUREMENTS}".'
    return [Diagnostic("measurements-unused", message, remedy)]


def _optional_arguments(controller: Controller, case: Case) -> list[str]:
    """Find which of the optional arguments the controller's `step` takes."""
    try:
        parameters = list(inspect.signature(controller.step).parameters.values())[3:]
    except (TypeError, ValueError):  # compiled code may have no signature
        return []
    names = [each.name for each in parameters if each.name == _MEASUREMENTS]
    frequencies = [each for each in parameters if each.name in _FREQUENCIES]
    if case.controller.restores_frequency:
        names += [each.name for each in frequencies]
        if "frequency" in names:
            taken = case.microgrid.source_signals("frequency")
            require_measured("the controller's step", taken, case)
    elif needed := [each.name for each in frequencies if each.default is each.empty]:
        raise InputError(
            f'the controller\'s step takes "{needed[0]}", which only a case with '
            'controller.frequency = "restored" measures. Set that.'
        )
    return names


def require_measured(subject: str, names: Sequence[str], case: Case) -> None:
    """Raise `InputError` if the controller needs a signal that the case does not measure."""
    if lacking := [name for name in names if name not in case.measured]:
        raise InputError(
            f"{subject} takes {signal_listing(case.microgrid, lacking)}, which controller.measure "
            "lacks or the plant does not show."
        )

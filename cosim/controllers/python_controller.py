"""The controller protocol, and loading and guarding a user's own controller."""

import dataclasses
import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cosim.casefile.case import Case
from cosim.errors import ControllerError
from cosim.controllers.fmu_controller import WiredFmu, as_fmu, fmu_name, wire
from cosim.plant.building import FmuLike
from cosim.plant.unexposed import listed
from cosim.plant.setpoints import as_setpoints
from fmu_build import Fmu
from pycontrol import InputError, Law, islands
from pycontrol.model.islands import Liveness
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names
from pycontrol.synthesis.partial_measurement import read_names
from pycontrol.rules import show, suggest
from pycontrol.synthesis.supervision import supervised_law


@runtime_checkable
class Controller(Protocol):
    """A secondary controller. The master calls it at each step from the takeover on."""

    def step(self, time: float, x: Array, reference: Array) -> ArrayLike:
        """Return a setpoint in volts for each inverter.

        `x` is the measured states, in the order of `case.microgrid.state_names`, and
        `reference` is each inverter's wanted `vod`. The master applies the case's limits.
        A state that `case.measured` lacks is NaN.

        In a case with `frequency = "restored"` it may return the pair (vset, fset), the latter in
        Hz. If it has arguments named `frequency` or `frequency_reference`, it then gets each
        inverter's measured and wanted frequency.
        """


ControllerLike = Controller | Law | Callable[[Case], Controller | Law | Fmu] | FmuLike

_FREQUENCIES = ("frequency", "frequency_reference")


class Guarded:
    """A user's controller behind the case's limits, with its failures given a time.

    Its `step` takes all that is measured and all of `case.commands`, and returns all setpoints.
    """

    def __init__(self, controller: Controller, case: Case) -> None:
        self._controller, self._grid = controller, case.microgrid
        self._n, self._m = len(self._grid.states), len(self._grid.inverters)
        self._rest = rest = self._grid.setpoints
        limit = np.repeat(case.controller.limits, self._m)
        self._low, self._high = rest * (1 - limit), rest * (1 + limit)
        is_switched = self._grid.is_on_grid or any(
            p.closed is not None for p in self._grid.components
        )
        self._liveness = Liveness(self._grid) if is_switched else None
        frequencies = range(self._n, len(measured_names(self._grid)))
        self._outputs = [*self._grid.of_inverters("vod"), *frequencies]
        self._extras = _frequency_arguments(controller, case)
        self._unseen = np.flatnonzero(~np.isin(measured_names(self._grid), case.measured))

    def step(self, time: float, x: Array, reference: Array) -> Array:
        reference = reference[: len(self._rest)]
        if len(self._unseen):
            x = x.copy()
            x[self._unseen] = np.nan
        if not self._liveness:
            return self._ask(time, x, reference)
        regulated = np.tile(self._liveness.regulated(x), len(self._grid.steered))
        if not regulated.any():
            return self._rest
        # With no error, the integrator of an inverter that is open or on the main grid rests.
        idle = x[self._outputs]
        answer = self._ask(time, x, np.where(regulated | np.isnan(idle), reference, idle))
        return np.where(regulated, answer, self._rest)

    def _ask(self, time: float, x: Array, reference: Array) -> Array:
        n, m = self._n, self._m
        offered = dict(zip(_FREQUENCIES, (x[n:], reference[m:]), strict=True))
        extras = {name: offered[name].copy() for name in self._extras}
        try:
            answer = self._controller.step(time, x[:n].copy(), reference[:m].copy(), **extras)
        except (Exception, SystemExit) as error:
            raise ControllerError(
                f"at t = {time:.6g} s the controller raised {_describe(error)}"
            ) from error
        try:
            given = as_setpoints(answer, self._grid)
        except InputError as error:
            hint = " A state that is not measured is NaN in x." * bool(len(self._unseen))
            lead = f"at t = {time:.6g} s the controller failed"
            raise ControllerError(f"{lead}: {error}{hint}") from None
        u = given if len(given) == len(self._rest) else np.append(given, self._rest[m:])
        return np.asarray(np.minimum(np.maximum(u, self._low), self._high))


def _frequency_arguments(controller: Controller, case: Case) -> list[str]:
    """Find which of the frequencies the controller's `step` asks for."""
    try:
        parameters = list(inspect.signature(controller.step).parameters.values())[3:]
    except (TypeError, ValueError):  # compiled code may have no signature
        return []
    asked = [each for each in parameters if each.name in _FREQUENCIES]
    if case.controller.restores_frequency:
        if any(each.name == "frequency" for each in asked):
            taken = measured_names(case.microgrid)[len(case.microgrid.states) :]
            _require_measured("the controller's step", taken, case)
        return [each.name for each in asked]
    if needed := [each.name for each in asked if each.default is each.empty]:
        raise InputError(
            f'the controller\'s step takes "{needed[0]}", which only a case with '
            'controller.frequency = "restored" measures. Set that.'
        )
    return []


def _require_measured(taker: str, names: Sequence[str], case: Case) -> None:
    if lacking := [name for name in names if name not in case.measured]:
        raise InputError(
            f"{taker} takes {listed(case, lacking)}, which controller.measure lacks or the plant "
            "does not show."
        )


def make_controller(given: ControllerLike, case: Case) -> Controller | Law | WiredFmu:
    """Turn a class, a function of the case, an FMU or "FILE.py:NAME" into what can be run."""
    made = resolved(given)
    if isinstance(made, type) or (callable(made) and not isinstance(made, Controller)):
        try:
            made = made(case)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"making the controller from the case raised {_describe(error)}"
            ) from error
    if isinstance(made, Fmu):
        return wire(made, case)
    if isinstance(made, Law):
        law = _fitted(made, case)
        _require_measured("the law", read_names(law) if case.controller.measure else (), case)
        return law
    if not isinstance(made, Controller):
        raise InputError(
            f"a controller needs a method step(time, x, reference); {type(made).__name__} has none."
        )
    return made


def resolved(given: ControllerLike) -> Any:
    """Return what a file holds, if `given` names one."""
    return as_fmu(given) or (load_controller(given) if isinstance(given, str) else given)


def _fitted(law: Law, case: Case) -> Law:
    """Put a law to work on the case's network, or on the island of it that it was made for."""
    grid = case.microgrid
    if law.microgrid.steered != grid.steered:
        raise InputError(
            f"the law sets {' and '.join(law.microgrid.steered)}, but the case has "
            f'controller.frequency = "{case.controller.frequency}". Change that, or the law.'
        )
    if law.microgrid.topology == grid.topology and not grid.is_on_grid:
        return dataclasses.replace(law, microgrid=grid)
    if law.microgrid.topology == grid.topology and law.supervised is not None:
        return law
    for network in [grid, *case.topologies().values()]:
        for island in islands(network):
            if law.microgrid.topology == island.topology and not island.is_on_grid:
                return supervised_law(grid, [dataclasses.replace(law, microgrid=island)])
    raise InputError("the law was designed for a network of another topology.")


def controller_name(given: ControllerLike) -> str:
    """Name a user's controller for a summary."""
    if isinstance(given, Fmu | str | os.PathLike):
        return fmu_name(given)
    return str(getattr(given, "__name__", type(given).__name__))


def load_controller(spec: str) -> Any:
    """Run FILE.py, and return its NAME."""
    file, _, name = spec.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"{show(spec)} is not of the form FILE.py:NAME or FILE.fmu.")
    if not os.path.isfile(file):
        raise InputError(f"{file}: there is no such file.")
    if (folder := str(Path(file).resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the file's own imports
    try:
        names = runpy.run_path(file, run_name="cosim_user_controller")
    except (Exception, SystemExit) as error:
        raise InputError(f"{file}: running it raised {_describe(error)}") from error
    if name not in names:
        public = [key for key in names if not key.startswith("_")]
        raise InputError(f'{file}: it defines no "{name}".{suggest(name, public)}')
    return names[name]


def _describe(error: BaseException) -> str:
    """Give the error, and the first place in the user's code on the way to it."""
    ours = {__file__, runpy.__file__, "<frozen runpy>"}
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename not in ours]
    frames = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"

"""Turning what the user gives as a controller into a Python object, a law or a wired FMU."""

import dataclasses
import os
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.casefile.case import Case
from cosim.controllers.fmu_controller import WiredFmu, as_fmu, fmu_name, wire
from cosim.controllers.python_controller import Controller, require_measured
from cosim.errors import describe_exception
from cosim.plant.building import FmuLike
from fmu_build import Fmu
from pycontrol import CONTROLLER_KINDS, InputError, Law, islands
from pycontrol.rules import show, suggest
from pycontrol.synthesis.partial_measurement import used_measurements
from pycontrol.synthesis.supervision import supervised_law

ControllerLike = Controller | Law | Callable[[Case], Controller | Law | Fmu] | FmuLike


def named_kind(given: object) -> str | None:
    """Return the name of the registered kind that `given` spells, if it does."""
    name = given.strip().lower() if isinstance(given, str) else None
    return next((kind.name for kind in CONTROLLER_KINDS if kind.name == name), None)


def make_controller(given: ControllerLike, case: Case) -> Controller | Law | WiredFmu:
    """Turn a class, a function of the case, an FMU or "FILE.py:NAME" into a controller."""
    made = file_contents(given)
    if isinstance(made, type) or (callable(made) and not isinstance(made, Controller)):
        try:
            made = made(case)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"making the controller from the case raised {describe_exception(error, __file__)}"
            ) from error
    if isinstance(made, Fmu):
        return wire(made, case)
    if isinstance(made, Law):
        law = _bind_law(made, case)
        require_measured("the law", used_measurements(law) if case.controller.measure else (), case)
        return law
    if not isinstance(made, Controller):
        raise InputError(
            f"a controller needs a method step(time, x, reference); {type(made).__name__} has none."
        )
    return made


def file_contents(given: ControllerLike) -> Any:
    """Load the FMU or the Python object that `given` names. Return anything else unchanged."""
    return as_fmu(given) or (load_controller(given) if isinstance(given, str) else given)


def _bind_law(law: Law, case: Case) -> Law:
    """Bind a law to the case's network, or to the island that it was designed for."""
    grid = case.microgrid
    if law.microgrid.setpoint_keys != grid.setpoint_keys:
        raise InputError(
            f"the law sets {' and '.join(law.microgrid.setpoint_keys)}, but the case has "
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
        kinds = suggest(spec, (kind.name for kind in CONTROLLER_KINDS))
        raise InputError(
            f"{show(spec)} is not of the form FILE.py:NAME or FILE.fmu, nor a kind.{kinds}"
        )
    if not os.path.isfile(file):
        raise InputError(f"{file}: there is no such file.")
    if (folder := str(Path(file).resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the file's own imports
    try:
        names = runpy.run_path(file, run_name="cosim_user_controller")
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{file}: running it raised {describe_exception(error, __file__)}"
        ) from error
    if name not in names:
        public = [key for key in names if not key.startswith("_")]
        raise InputError(f'{file}: it defines no "{name}".{suggest(name, public)}')
    return names[name]

"""Test microgrid controllers against a Modelica plant, through FMI co-simulation."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim.casefile.actor import Actor
    from cosim.casefile.case import Case
    from cosim.casefile.limits import Limits
    from cosim.casefile.reader import load_case
    from cosim.casefile.relay import Relay
    from cosim.casefile.schedule import Event, Profile
    from cosim.casefile.settings import (
        ChannelSettings,
        ControllerSettings,
        SimulationSettings,
        UncertaintySettings,
    )
    from cosim.controllers.python_controller import Controller
    from cosim.errors import SimulationError
    from cosim.master.stepwise import Plant
    from cosim.network_import.converting import from_pandapower
    from cosim.plant.building import build_model, build_plant
    from cosim.reports.saving import save
    from cosim.results.result import Result, load_result
    from cosim.studies.analysis.study import analyze
    from cosim.studies.crosscheck.study import crosscheck
    from cosim.studies.export.study import export
    from cosim.studies.identification import identify
    from cosim.studies.learning.making import make_env
    from cosim.studies.reproduction import reproduce
    from cosim.studies.running import run
    from cosim.studies.screening.study import screen
    from cosim.studies.sweep.study import sweep
    from pycontrol import InputError

__all__ = [
    "Actor",
    "Case",
    "ChannelSettings",
    "Controller",
    "ControllerSettings",
    "Event",
    "InputError",
    "Limits",
    "Plant",
    "Profile",
    "Relay",
    "Result",
    "SimulationError",
    "SimulationSettings",
    "UncertaintySettings",
    "analyze",
    "build_model",
    "build_plant",
    "crosscheck",
    "export",
    "from_pandapower",
    "identify",
    "load_case",
    "load_result",
    "make_env",
    "reproduce",
    "run",
    "save",
    "screen",
    "sweep",
]

_MODULES = {
    "casefile.actor": "Actor",
    "casefile.case": "Case",
    "casefile.limits": "Limits",
    "casefile.reader": "load_case InputError",
    "casefile.relay": "Relay",
    "casefile.schedule": "Event Profile",
    "casefile.settings": "ChannelSettings ControllerSettings SimulationSettings "
    "UncertaintySettings",
    "network_import.converting": "from_pandapower",
    "errors": "SimulationError",
    "controllers.python_controller": "Controller",
    "plant.building": "build_model build_plant",
    "master.stepwise": "Plant",
    "reports.saving": "save",
    "results.result": "Result load_result",
    "studies.analysis.study": "analyze",
    "studies.crosscheck.study": "crosscheck",
    "studies.export.study": "export",
    "studies.identification": "identify",
    "studies.learning.making": "make_env",
    "studies.reproduction": "reproduce",
    "studies.running": "run",
    "studies.screening.study": "screen",
    "studies.sweep.study": "sweep",
}


def __getattr__(name: str) -> object:
    """Import a public name at its first use, so that `cosim --help` loads no numerical library."""
    for module, names in _MODULES.items():
        if name in names.split():
            found = getattr(importlib.import_module(f"cosim.{module}"), name)
            return globals().setdefault(name, found)
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

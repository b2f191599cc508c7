"""The parts that the studies' summaries share."""

import logging
import platform
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.controllers.preparation import Prepared
from cosim.plant.bound_plant import BoundPlant
from cosim.plant.building import PlantSource

FORMAT_VERSION = 1

Summary = dict[str, Any]

_log = logging.getLogger(__name__)
_PACKAGES = ("microgrid-cosim", "numpy", "scipy", "casadi", "fmpy", "rumoca")


def start_summary(command: str, case_name: str, passed: bool, verdict: str) -> Summary:
    """`passed` is false when a run stopped early or a check failed: exit status 1."""
    versions = {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "case": case_name,
        "passed": bool(passed),
        "verdict": verdict,
        "warnings": [],
        "versions": versions,
    }


def announce(prepared: Prepared) -> None:
    """Log the warnings that are known before a run."""
    for warning in prepared.warnings:
        _log.warning("%s: %s", prepared.case.name, warning)


def describe_poles(poles: NDArray[np.complex128]) -> list[Summary]:
    """List the 30 slowest poles; of a pair, the upper one."""
    return [{"real": pole.real, "imag": pole.imag} for pole in poles[poles.imag >= 0][:30].tolist()]


def describe_plant(source: PlantSource, plant: BoundPlant) -> Summary:
    description = plant.archive.description
    tool = f"{source.fmu.compiler}, made by {description.generationTool or 'an unknown tool'}"
    return {
        "compiler": source.fmu.compiler if source.imposed is None else tool,
        "fmi_version": description.fmiVersion,
        "importer": source.importer,
        "interface": plant.archive.interface,
    }


def describe_controller(prepared: Prepared) -> Summary:
    design, settings = prepared.design, prepared.case.controller
    check = design.check if design else None
    return {
        "kind": prepared.name,
        "frequency": settings.frequency,
        "voltage": settings.voltage,
        **(design.chosen if design else {}),
        **({"links": list(map(list, prepared.case.links))} if prepared.name == "consensus" else {}),
        "riccati_residual": design.residual if design else None,
        "loop_stable": check.stable if check else None,
        "loop_growth": check.growth if check else None,
        "loop_check_exact": check.exact if check else None,
    }

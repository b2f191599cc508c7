"""The parts that the studies' summaries share."""

import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.controllers.preparation import Prepared
from cosim.plant.bound_plant import BoundPlant
from cosim.plant.building import PlantSource
from cosim.support.diagnostics import Diagnostic, warning_texts

FORMAT_VERSION = 1

Summary = dict[str, Any]

_PACKAGES = ("microgrid-cosim", "numpy", "scipy", "casadi", "fmpy", "rumoca")


def start_summary(
    command: str,
    case_name: str,
    passed: bool,
    verdict: str,
    diagnostics: Sequence[Diagnostic] = (),
) -> Summary:
    """Return the entries that every study's summary begins with.

    `passed` is false if a run stopped early or a check failed. The exit status is then 1.
    """
    versions = {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "case": case_name,
        "passed": bool(passed),
        "verdict": verdict,
        "warnings": warning_texts(diagnostics),
        "diagnostics": [each.as_json() for each in diagnostics],
        "versions": versions,
    }


def describe_poles(poles: NDArray[np.complex128]) -> list[Summary]:
    """List the 30 slowest poles. Of a conjugate pair, only the upper one is listed."""
    return [{"real": pole.real, "imag": pole.imag} for pole in poles[poles.imag >= 0][:30].tolist()]


def describe_plant(source: PlantSource, plant: BoundPlant) -> Summary:
    description = plant.archive.description
    tool = f"{source.fmu.compiler}, made by {description.generationTool or 'an unknown tool'}"
    return {
        "compiler": source.fmu.compiler if not source.is_users else tool,
        "fmi_version": description.fmiVersion,
        "importer": source.importer,
        "interface": plant.archive.interface,
    }


def describe_controller(prepared: Prepared) -> Summary:
    design, settings = prepared.design, prepared.case.controller
    uses_links = settings.uses_links and not prepared.is_users
    check = design.check if design else None
    return {
        "kind": prepared.name,
        "frequency": settings.frequency,
        "voltage": settings.voltage,
        **(design.chosen if design else {}),
        **({"links": list(map(list, prepared.case.links))} if uses_links else {}),
        "riccati_residual": design.residual if design else None,
        "loop_stable": check.stable if check else None,
        "loop_growth": check.growth if check else None,
        "loop_check_exact": check.exact if check else None,
    }

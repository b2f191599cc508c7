"""Exporter quirks: what some tools' FMUs are known to get wrong without saying so."""

import math
from collections.abc import Iterator

from cosim.fmi.archive import Archive
from cosim.support.diagnostics import Diagnostic
from fmu_build.openmodelica import LATE_EVENTS, has_corrected_solver, has_events, has_only_euler

_DEFAULT_TOLERANCE = 1e-6  # OpenModelica's, and a case's


def exporter_quirks(archive: Archive, tolerance: float, *, has_fault: bool) -> Iterator[Diagnostic]:
    """Warn of each quirk that can change a run at this tolerance, with or without a fault."""
    if not archive.is_openmodelicas or archive.interface != "cs":
        return
    description = archive.description
    if has_events(description):
        yield Diagnostic("late-events", LATE_EVENTS)
    if has_only_euler(archive.folder) and description.numberOfContinuousStates:
        yield Diagnostic(
            "euler-solver",
            "in co-simulation this FMU takes a single Euler step for each of the master's, with no "
            "error control.",
            "Build it with `cosim build`, or use model exchange (--interface me).",
        )
        return
    if has_fault and not has_corrected_solver(archive.folder):
        yield Diagnostic(
            "stale-jacobian",
            "the case has a fault, and in co-simulation the solver of OpenModelica's FMUs can be "
            "wrong by the whole voltage in a short circuit.",
            "`cosim build` corrects that solver, with CMake 3.21 or later. Model exchange "
            "(--interface me) is right as it is.",
        )
    built = float(getattr(description.defaultExperiment, "tolerance", None) or _DEFAULT_TOLERANCE)
    is_enough = tolerance == _DEFAULT_TOLERANCE and built < tolerance
    if not is_enough and not math.isclose(built, tolerance, rel_tol=1e-3):
        yield Diagnostic(
            "tolerance-ignored",
            f"simulation.tolerance = {tolerance:g} does not reach the FMU: in co-simulation "
            f"OpenModelica's FMUs keep the one that they were built with, here {built:g}.",
            f"Build it with annotation(experiment(Tolerance={tolerance:g})), or use "
            "--interface me.",
        )

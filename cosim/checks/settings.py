"""Settings of a case that will not act as the user may expect."""

from collections.abc import Iterator, Mapping

from cosim.casefile.case import Case
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from pycontrol.synthesis.sensors import noise_bases

_BARELY = 0.2  # of the time to a profile's next row
_OPTIONS = {"controller": "--controller", "fmu": "--fmu", "actors": "Case.actors"}


def profile_diagnostics(case: Case) -> Iterator[Diagnostic]:
    """Pass on the warnings from reading each profile, and warn if the run is too short for it."""
    stop = case.simulation.stop
    for profile in case.profiles:
        for note in profile.notes:
            yield Diagnostic("profile", f"{profile.file}: {note}")
        following = next((time for time in profile.times if time > 0), 0.0)
        if stop <= _BARELY * following and profile.times[0] <= 0:
            yield Diagnostic(
                "profile-outlasts-run",
                f"{profile.file}: its next row is at {following:g} s, and the run ends at {stop:g} "
                "s, so it sees next to nothing of the profile.",
                "Lengthen simulation.stop.",
            )


def late_takeover(case: Case) -> Iterator[Diagnostic]:
    """Warn if the run ends before the controller takes over."""
    start, stop = case.controller.start, case.simulation.stop
    if case.microgrid.controlled and start >= stop:
        yield Diagnostic(
            "late-takeover",
            f"the controller takes over at {start:g} s, but the run ends at {stop:g} s.",
            "Lower controller.start, or raise simulation.stop.",
        )


def noise_without_base(case: Case) -> Iterator[Diagnostic]:
    """Warn of measured powers that get no noise, since they have no per-unit base."""
    grid = case.microgrid
    powers = [*grid.source_signals("P"), *grid.source_signals("Q")]
    powers = [name for name in powers if name in case.measured and case.channel.noise]
    if noiseless := [
        name for name, base in zip(powers, noise_bases(grid, powers), strict=True) if not base
    ]:
        message = f"channel.noise is in per unit, so it does not reach {listing(noiseless)}."
        yield Diagnostic("noise-without-base", message, "Give each source its rating.")


def differences_from_saved_run(case: Case, given: Mapping[str, str]) -> Iterator[Diagnostic]:
    """Warn if the case was saved by a run that had a controller, an FMU or actors of the user's.

    `given` names those that this run has.
    """
    for key, name in case.saved_run.items():
        if key not in given:
            yield Diagnostic(
                "not-the-saved-run",
                f"this case was saved by a run with the {key} {name}, which this run lacks.",
                f"To repeat that run, give {_OPTIONS.get(key, key)} again. Otherwise, delete the "
                "table [saved_run].",
            )

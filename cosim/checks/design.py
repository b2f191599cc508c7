"""Warnings about a controller's design: unchecked gains, islands left out, and instability."""

import numpy as np

from cosim.casefile.case import Case
from cosim.checks.implausible import likely_cause
from cosim.support.diagnostics import Diagnostic
from pycontrol import Design, Tuning
from pycontrol.components.base import number_fields
from pycontrol.controllers.tuning import PAPERS_KIND, why_not_papers_kind
from pycontrol.rules import LeftOutChoice


def design_diagnostics(case: Case, design: Design) -> list[Diagnostic]:
    """Warn of guessed gains, of islands that stay under droop, and of an unstable sampled loop."""
    found = []
    if design.unchecked:
        message = (
            "the loop is not checked, and the gains that the case leaves open are a cautious "
            f"guess, since {design.unchecked}"
        )
        found.append(Diagnostic("loop-unchecked", message))
    for reason in design.skipped:
        found.append(Diagnostic("no-design", f"{reason} That island stays under droop."))
    if design.check and not design.check.stable:
        found.append(_unstable_loop(case, design.check.growth))
    return found


def other_default(case: Case) -> list[Diagnostic]:
    """Say so if the case names no kind of controller, and does not get the paper's."""
    kind = case.controller.kind
    if not (isinstance(kind, LeftOutChoice) and (obstacle := why_not_papers_kind(case.microgrid))):
        return []
    return [other_kind_note(kind, PAPERS_KIND, obstacle)]


def other_kind_note(kind: str, usual: str, why: str) -> Diagnostic:
    """Say which kind of controller runs in place of the usual one, and why."""
    message = f"The controller is {kind}, and not {usual}: {why.rstrip('.')}."
    return Diagnostic("other-default", message, severity="note")


def _unstable_loop(case: Case, growth: float) -> Diagnostic:
    if case.controller.recovery == "unweighted":
        remedy = 'Use recovery = "weighted".'
    else:
        remedy = (
            "Leave the weights and gains to their defaults, lower them, or shorten the step or "
            "the delay."
        )
    given = [*explicit_tuning(case), f"simulation.step = {case.simulation.step:g} s"]
    if case.channel.delay:
        given.append(f"channel.delay = {case.channel.delay:g} s")
    return Diagnostic(
        "unstable-loop",
        f"the sampled loop is unstable, with a pole at {growth:+.3g} 1/s.",
        f"{remedy} The case has {', '.join(given)}.{likely_cause(case)}",
    )


def explicit_tuning(case: Case) -> list[str]:
    """List the weights and gains that the user chose, with their values."""
    settings, given = case.controller, []
    for key, field in {**number_fields(Tuning), **settings.definition.keys}.items():
        value = settings.value(key)
        if np.ndim(value) or value != field.default:
            given.append(f"controller.{key}" if np.ndim(value) else f"controller.{key} = {value:g}")
    return given

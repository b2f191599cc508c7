"""Designing a case's built-in controller, and suggesting another kind if the design fails."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import pycontrol
from cosim.casefile.case import Case
from cosim.casefile.requirements import require_model_free
from cosim.checks.design import explicit_tuning, other_default, other_kind_note
from cosim.checks.stability import loop_instabilities
from cosim.support.diagnostics import Diagnostic
from fmu_build.cache import cached, source_digest
from pycontrol import CONTROLLER_KINDS, Design, DesignError, Tuning
from pycontrol.controllers.selection import Fitter
from pycontrol.model.network import Array
from pycontrol.rules import LeftOutChoice
from pycontrol.synthesis.riccati import solve_riccati

_log = logging.getLogger(__name__)
_SLOW_DESIGN = 1800  # states, above which a Riccati equation takes minutes to solve
_MOST_STATES_TO_TRY = 400  # no other kinds are designed on trial for a larger plant
# The diagnostic codes of the failures that another kind of controller may avoid
_FAILURES = {"no-design", "unstable-loop", "unstable-stage-loop"}


def design_for(case: Case, fit: Fitter | None = None) -> Design:
    """Design the case's controller, and cache its Riccati solutions on disk."""
    require_model_free(case)
    has_warned = False

    def riccati(A: Array, B: Array, q: Array, r: Array) -> Array:
        def solve() -> bytes:
            nonlocal has_warned
            if len(A) > _SLOW_DESIGN and not has_warned:
                has_warned = True
                _log.warning("%s: %s", case.name, _slow_design_warning(case, len(A)))
            return solve_riccati(A, B, q, r).tobytes()

        key: list[str | bytes] = [source_digest(Path(pycontrol.__file__).parent)]
        key += [matrix.tobytes() for matrix in (A, B, q, r)]
        return np.frombuffer(cached("riccati", key, solve)).reshape(A.shape).copy()

    return pycontrol.design(
        case.microgrid,
        case.controller,
        reference=case.reference,
        step=case.simulation.step,
        delay=case.channel.delay,
        noise=case.channel.noise,
        loss=case.channel.loss,
        solver=riccati,
        later=list(case.topologies().values()),
        fit=fit,
    )


def _slow_design_warning(case: Case, size: int) -> str:
    kind = case.controller.definition
    return (
        f'designing {kind.name} for {size} states takes minutes, once. controller.kind = "pi" or '
        f'"consensus" needs no Riccati equation. {kind.advice_on_size}'
    ).strip()


def with_other_kind(case: Case, diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    """Append the advice of `other_kind` to the first diagnostic of a failed design."""
    for k, found in enumerate(diagnostics):
        if found.code in _FAILURES:
            advised = dataclasses.replace(found, remedy=found.remedy + other_kind(case))
            return [*diagnostics[:k], advised, *diagnostics[k + 1 :]]
    return diagnostics


def other_kind(case: Case) -> str:
    """Return a sentence that suggests a kind of controller with a stable loop.

    It is empty if the case has no network or has its own tuning, or if no other kind is stable.
    """
    if not (kinds := _other_kinds(case)):
        return ""
    if len(case.microgrid.states) > _MOST_STATES_TO_TRY:
        return f' Try controller.kind = "{kinds[-1]}", which was not checked on so large a network.'
    found = _first_sound(case, kinds)
    return (
        f' With controller.kind = "{found[0].controller.kind}" the loop is stable.' if found else ""
    )


def default_design(case: Case, fit: Fitter | None) -> tuple[Case, Design, list[Diagnostic]]:
    """Design the case's controller. If the case names no kind and that fails, take one that works.

    Return the case with that kind, the design, and a note if the kind is not the usual one.
    """
    kinds = _other_kinds(case) if isinstance(case.controller.kind, LeftOutChoice) else []
    outcome: Design | DesignError
    try:
        outcome = design_for(case, fit)
        failure = _failure(outcome)
    except DesignError as error:
        outcome, failure = error, f"its design failed, as {error}"
    if failure and (found := _first_sound(case, kinds)):
        note = other_kind_note(found[0].controller.kind, case.controller.kind, failure)
        return *found, [note]
    if isinstance(outcome, DesignError):
        raise outcome
    return case, outcome, other_default(case)


def _failure(design: Design) -> str | None:
    if design.skipped:
        return f"its design failed {design.skipped[0]}"
    return "its sampled loop is unstable" if design.check and not design.check.stable else None


def _other_kinds(case: Case) -> list[str]:
    """List the kinds to fall back on. A case with no network, or its own tuning, has none."""
    settings = case.controller
    has_tuning = explicit_tuning(case) or settings.recovery != Tuning().recovery
    if has_tuning or not case.microgrid.has_network:
        return []
    ranked = {kind.fallback_rank: kind.name for kind in CONTROLLER_KINDS if kind.fallback_rank}
    return [name for _, name in sorted(ranked.items()) if name != settings.kind]


def _first_sound(case: Case, kinds: Sequence[str]) -> tuple[Case, Design] | None:
    """Return the case with the first of some kinds whose loops are all stable, and its design."""
    for kind in kinds:
        other = dataclasses.replace(
            case, controller=dataclasses.replace(case.controller, kind=kind)
        )
        try:
            design = design_for(other)
        except (DesignError, np.linalg.LinAlgError):
            continue
        if design.check and not _failure(design) and not any(loop_instabilities(other, design)):
            return other, design
    return None

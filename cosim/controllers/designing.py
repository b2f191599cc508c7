"""Designing a case's built-in controller, and naming a kind that works where that one does not."""

import dataclasses
import logging
from pathlib import Path

import numpy as np

import pycontrol
from cosim.casefile.case import Case
from cosim.casefile.requirements import require_model_free
from cosim.checks.stability import loop_instabilities
from fmu_build.cache import cached, source_digest
from pycontrol import Design, DesignError, Objectives, Tuning
from pycontrol.controllers.consensus import consensus_law
from pycontrol.controllers.pi import first_gains, pi_law
from pycontrol.controllers.selection import Fitter
from pycontrol.model.network import Array
from pycontrol.synthesis.riccati import solve_riccati

_log = logging.getLogger(__name__)
_SLOW_DESIGN = 1800  # states of a Riccati equation
_CAUTIOUS = 1.0  # 1/s, the integral gain where there is no model to choose it by
_CHEAP = 400  # states of a plant, up to which other kinds are tried
_WEIGHTS = ("q", "q_integral", "q_chained", "r", "omega_b")
_GAINS = ("kp", "ki", "ki_frequency", "k_damping", "k_sharing", "k_links", "k_links_frequency")


def design_for(case: Case, fit: Fitter | None = None) -> Design:
    """Design for the case's timing and topologies. Solved Riccati equations are kept on disk."""
    has_warned = False

    def riccati(A: Array, B: Array, q: Array, r: Array) -> Array:
        def solve() -> bytes:
            nonlocal has_warned
            if len(A) > _SLOW_DESIGN and not has_warned:
                has_warned = True
                _log.warning("%s: %s", case.name, _slow_design(case, len(A)))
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


def design_blind(case: Case, fit: Fitter) -> tuple[Design, list[str]]:
    """Design for a plant with no network. Returns the warnings too.

    A PI law needs a model only to choose and check its gains, so it can do without.
    """
    require_model_free(case)
    settings, grid = case.controller, case.microgrid
    try:
        if settings.kind in {"pi", "consensus"}:
            fit(grid)
    except DesignError as error:
        # A slow integrator on each error; the neighbours agree at that rate.
        slow = min(_CAUTIOUS, 0.1 / (case.simulation.step + case.channel.delay))
        gains = first_gains(settings) | {"kp": 0.0}
        gains |= dict.fromkeys(gains.keys() & {"ki", "ki_frequency"}, slow)
        if is_linked := settings.kind == "consensus" and settings.objectives != Objectives():
            gains |= {"k_links": slow, "k_links_frequency": slow}
        gains |= {k: value for k in gains if (value := getattr(settings, k)) is not None}
        law = (
            consensus_law(grid, settings.objectives, case.links, gains)
            if is_linked
            else pi_law(grid, settings.objectives, gains)
        )
        text = (
            "the loop is not checked, and the gains that the case leaves open are a cautious guess"
        )
        return Design(law, dict(gains), None), [f"{text}, since {error}"]
    return design_for(case, fit), []


def _slow_design(case: Case, size: int) -> str:
    text = (
        f"designing {case.controller.kind} for {size} states takes minutes, once. "
        'controller.kind = "pi" or "consensus" needs no Riccati equation'
    )
    if case.controller.kind == "koopman-lqi":
        text += ', and "koopman-feedforward" a much smaller one'
    return f"{text}."


def given_tuning(case: Case) -> list[str]:
    """The weights and gains that the user chose."""
    defaults = Tuning()
    return [
        f"controller.{key}" + (f" = {value:g}" if np.ndim(value) == 0 else "")
        for key in (*_WEIGHTS, *_GAINS)
        if not np.array_equal(value := getattr(case.controller, key), getattr(defaults, key))
    ]


def other_kind(case: Case) -> str:
    """A sentence that names a kind whose loop is stable, where the default tuning has failed."""
    settings = case.controller
    if (
        not case.microgrid.has_network
        or given_tuning(case)
        or settings.recovery != Tuning().recovery
    ):
        return ""
    kinds = [kind for kind in ("koopman-feedforward", "pi") if kind != settings.kind]
    if len(case.microgrid.states) > _CHEAP:
        return f' Try controller.kind = "{kinds[-1]}", which was not checked on so large a network.'
    for kind in kinds:
        other = dataclasses.replace(case, controller=dataclasses.replace(settings, kind=kind))
        try:
            found = design_for(other)
        except (DesignError, np.linalg.LinAlgError):
            continue
        is_stable = found.check and found.check.stable and not found.skipped
        if is_stable and not any(loop_instabilities(other, found)):
            return f' With controller.kind = "{kind}" the loop is stable.'
    return ""

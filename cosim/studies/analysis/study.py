"""What the linear models say about a case. Nothing here is simulated."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.requirements import require_network
from cosim.casefile.settings import ControllerSettings
from cosim.checks.explanations import explaining_errors
from cosim.controllers.loading import ControllerLike
from cosim.controllers.preparation import Prepared, prepare
from cosim.results.summary import (
    Summary,
    describe_controller,
    describe_poles,
    start_summary,
)
from cosim.studies.analysis.islands import IslandAnalysis, analyze_islands, describe_points
from cosim.studies.analysis.locus import Locus, root_locus
from cosim.support.diagnostics import Diagnostic, log_warnings
from pycontrol import DesignError, KoopmanModel, Objectives, lift
from pycontrol.controllers.koopman_lqi import KOOPMAN_LQI
from pycontrol.controllers.tuning import why_not_papers_kind
from pycontrol.model.network import Array

_DEFAULT_LOCUS = "*.mp"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result of `analyze`.

    Attributes
    ----------
    case
        The case, with every default and every chosen value written out.
    summary
        The contents of summary.json: the operating points, the modes, the margins and more.
    model, gain
        The Koopman model, and the LQI gain K for `model.augmented`. Both are of the first island
        under secondary control, and None if there is none.
    loop_poles
        The poles of the sampled loop in 1/s, or None if the controller has no linear model.
    locus
        The root locus, or None if there is no controlled source and no locus was asked for.
    islands
        The analysis of each island that arises in the case, in the order of time.
    """

    case: Case
    summary: Summary
    model: KoopmanModel | None
    gain: Array | None
    loop_poles: NDArray[np.complex128] | None
    locus: Locus | None
    islands: Sequence[IslandAnalysis] = ()


def analyze(
    case: CaseLike = DEFAULT_CASE,
    *,
    controller: ControllerLike | None = None,
    locus: str = _DEFAULT_LOCUS,
    span: Sequence[float] | None = None,
) -> Analysis:
    """Find a case's operating points, modes, linear models, loop poles, margins and a root locus.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    controller
        Replaces the case's, as for `run`.
    locus
        The key of the case that the root locus varies. The default is every source's `mp`.
    span
        The lowest and the highest value of that key, in its SI unit. The default is from a tenth to
        ten times the case's value.

    Returns
    -------
    Analysis
        Also of an unstable case; `summary["passed"]` is then false.

    Raises
    ------
    InputError
        If the case has no network or no operating point, or an argument is invalid.

    Examples
    --------
    >>> import cosim
    >>> analysis = cosim.analyze("three-inverter", controller="pi")
    >>> analysis.summary["passed"], bool(analysis.loop_poles.real.max() < 0)
    (True, True)
    """
    case = load_case(case)
    require_network(case, "an analysis")
    prepared = prepare(case, controller)
    log_warnings(prepared.diagnostics, case.name)
    case, notes = prepared.case, []
    with explaining_errors(case):
        islands = analyze_islands(prepared)
        points = describe_points(case.microgrid, case.reference, case.controller)
    try:
        model, gain = koopman_design(prepared) if _has_own_island(islands) else (None, None)
    except DesignError as error:
        model, gain = None, None
        notes.append(Diagnostic("no-koopman-model", f"there is no Koopman model: {error}"))
        log_warnings(notes)
    networks = [island.microgrid for island in islands if island.model]
    has_locus = any(grid.controlled for grid in networks) or (locus, span) != (_DEFAULT_LOCUS, None)
    traced = root_locus(case, locus, span, controller, networks) if has_locus else None
    check = prepared.design.check if prepared.design else None

    is_stable = all(island.summary["stable"] for island in islands)
    verdict = " ".join(_verdict_sentences(islands, prepared))
    at_start = [island.summary for island in islands if 0 in island.summary["times"]]
    initial_modes = [mode for island in at_start for mode in island["modes"]]
    loop = None
    if check:
        loop = _least_margins(islands, case) | {"poles": describe_poles(check.poles)}
    diagnostics = [*prepared.diagnostics, *notes]
    summary = start_summary("analyze", case.name, is_stable, verdict, diagnostics) | {
        "operating_points": points,
        "modes": sorted(initial_modes, key=lambda mode: -mode["real"]),
        "islands": [island.summary for island in islands],
        "lifted": None if model is None or gain is None else _describe_lift(model, gain),
        "controller": describe_controller(prepared),
        "loop": loop,
        "locus": traced.summary() if traced else None,
    }
    return Analysis(case, summary, model, gain, check.poles if check else None, traced, islands)


def koopman_design(prepared: Prepared) -> tuple[KoopmanModel, Array]:
    """Return the first controlled island's lifted model and LQI gain.

    For another controller, they are those of the paper's.
    """
    case = prepared.case
    if prepared.is_users or case.controller.definition is not KOOPMAN_LQI:
        if obstacle := why_not_papers_kind(case.microgrid):
            raise DesignError(f"{obstacle}.")
        settings = ControllerSettings(kind=KOOPMAN_LQI.name, reference=case.controller.reference)
        prepared = prepare(dataclasses.replace(case, controller=settings))
    tuning, design = prepared.case.controller, prepared.design
    assert design
    first = design.islands[0] if design.islands else design
    if first.gain is None:
        raise DesignError(*design.skipped or ["no island is off the main grid."])
    grid = Objectives().with_setpoints(first.law.microgrid)
    model = lift(grid, assumptions=tuning.assumptions, omega_b=tuning.omega_b)
    return model, first.gain


def _has_own_island(found: Sequence[IslandAnalysis]) -> bool:
    return any(not island.microgrid.is_on_grid for island in found)


def _describe_lift(model: KoopmanModel, gain: Array) -> Summary:
    A, B, _ = model.augmented_matrices()
    growth = linalg.eigvals(A - B @ gain).real.max()
    return {
        "inverters": [source.name for source in model.microgrid.controlled],
        "states": len(model.microgrid.state_names),
        "observables": model.B.shape[0],
        "inputs": model.B.shape[1],
        "omega_b": model.omega_b,
        # A stabilising gain proves this. A rank test would depend on a numerical threshold.
        "stabilisable": bool(growth < 0),
        "lqi_growth": float(growth),
    }


def _least_margins(found: Sequence[IslandAnalysis], case: Case) -> Summary:
    loops = [island.summary["loop"] for island in found if island.summary["loop"]]
    margins: Summary = {"step": case.simulation.step, "delay": case.channel.delay}
    for key in ("longest_step", "longest_delay"):
        values = [loop[key] for loop in loops]
        margins[key] = None if None in values else min(values, default=None)
    return margins


def _verdict_sentences(found: Sequence[IslandAnalysis], prepared: Prepared) -> Iterator[str]:
    """Yield sentences on the least stable islands, and on those with no operating point."""
    figures = [island.summary for island in found]

    def where(island: Summary) -> str:
        return f", in {island['name']}" if len(found) > 1 else ""

    if with_modes := [island for island in figures if island["modes"]]:
        worst = max(with_modes, key=lambda island: island["modes"][0]["real"])
        mode = worst["modes"][0]
        yield (
            f"{'Stable' if mode['real'] < 0 else 'Unstable'} under droop, with the slowest mode at "
            f"{mode['real']:.4g} ± j{mode['imag']:.4g} 1/s{where(worst)}."
        )
    if controlled := [island for island in figures if island["loop"]]:
        worst = max(controlled, key=lambda island: island["loop"]["growth"])
        growth = worst["loop"]["growth"]
        yield (
            f"The sampled loop with {prepared.name} is {'stable' if growth < 0 else 'unstable'}, "
            f"with its slowest pole at {growth:+.3g} 1/s{where(worst)}."
        )
    yield from (f"In {i['name']}, {i['problem']}" for i in figures if i["problem"])
    if not found:
        yield "No source is ever closed, so there is nothing to analyse."

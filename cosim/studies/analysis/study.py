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
from pycontrol.model.network import Array

_DEFAULT_LOCUS = "*.mp"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The figures are in `summary`. `gain` is the Koopman LQI's K for `model.augmented`.

    Both are of the first island that a secondary controller serves, and None if there is none.
    `islands` has each island that the case's breakers leave, in the order of their times.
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

    `locus` is a key of the case, and `span` its lowest and highest value. The default span is
    from a tenth to ten times the case's value.
    """
    case = load_case(case)
    require_network(case, "an analysis")
    prepared = prepare(case, controller)
    log_warnings(prepared.diagnostics, case.name)
    case, notes = prepared.case, []
    with explaining_errors(case):
        found = analyze_islands(prepared)
        points = describe_points(case.microgrid, case.reference, case.controller)
    try:
        model, gain = koopman_design(prepared) if _has_own_island(found) else (None, None)
    except DesignError as error:
        model, gain = None, None
        notes.append(Diagnostic("no-koopman-model", f"there is no Koopman model: {error}"))
        log_warnings(notes)
    networks = [island.microgrid for island in found if island.model]
    has_locus = any(grid.controlled for grid in networks) or (locus, span) != (_DEFAULT_LOCUS, None)
    traced = root_locus(case, locus, span, controller, networks) if has_locus else None
    check = prepared.design.check if prepared.design else None

    is_stable = all(island.summary["stable"] for island in found)
    verdict = " ".join(_findings(found, prepared))
    first = [mode for i in found if 0 in i.summary["times"] for mode in i.summary["modes"]]
    diagnostics = [*prepared.diagnostics, *notes]
    summary = start_summary("analyze", case.name, is_stable, verdict, diagnostics) | {
        "operating_points": points,
        "modes": sorted(first, key=lambda mode: -mode["real"]),
        "islands": [island.summary for island in found],
        "lifted": None if model is None or gain is None else _describe_lift(model, gain),
        "controller": describe_controller(prepared),
        "loop": check and _least_margins(found, case) | {"poles": describe_poles(check.poles)},
        "locus": traced and traced.summary(),
    }
    return Analysis(case, summary, model, gain, check.poles if check else None, traced, found)


def koopman_design(prepared: Prepared) -> tuple[KoopmanModel, Array]:
    """Return the first controlled island's lifted model and LQI gain.

    For another controller, they are those of the default one.
    """
    case = prepared.case
    if prepared.is_users or case.controller.definition is not KOOPMAN_LQI:
        settings = ControllerSettings(reference=case.controller.reference)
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
        # A gain that stabilises is a proof, where a rank test would hang on a threshold.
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


def _findings(found: Sequence[IslandAnalysis], prepared: Prepared) -> Iterator[str]:
    """Word the least stable island under droop and under control, and those that cannot rest."""
    figures = [island.summary for island in found]

    def where(island: Summary) -> str:
        return f", in {island['name']}" if len(found) > 1 else ""

    if resting := [island for island in figures if island["modes"]]:
        worst = max(resting, key=lambda island: island["modes"][0]["real"])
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

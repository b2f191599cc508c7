"""Preparing a case's controller: designing it, checking its loop, and compiling it."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator

import numpy as np

from cosim.casefile.case import Case
from cosim.controllers.law_controller import CompiledController
from cosim.controllers.designing import design_blind, design_for, given_tuning, other_kind
from cosim.controllers.fmu_controller import FmuController, WiredFmu
from cosim.controllers.identifying import model_of
from cosim.checks.feasibility import droop_warnings, limit_warnings, link_warnings, shortfalls
from cosim.checks.stability import Instability, droop_instabilities, loop_instabilities
from cosim.controllers.python_controller import (
    Controller,
    ControllerLike,
    Guarded,
    controller_name,
    make_controller,
)
from cosim.plant.building import PlantSource, plant_source
from cosim.plant.network_summary import nominal_voltages, total_load
from cosim.checks.implausible import likely_cause, wrong_levels
from pycontrol import (
    Design,
    DesignError,
    Law,
    Microgrid,
    check_loop,
    droop_point,
)
from pycontrol.identification.model import FittedModel

_PHANTOM_LOAD = 0.05  # of the load; virtual resistors may draw so much
_IDLE = 1e-3  # of the ratings; a load below it is none
_OVERFLOW = "the network's equations cannot be solved in floating point."


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A controller that is ready to start. Only a `Law` has a design, and so a loop check."""

    name: str
    case: Case  # with every default and every chosen value written out
    design: Design | None
    custom: Controller | WiredFmu | None
    warnings: list[str]
    instabilities: tuple[Instability, ...] = ()

    @property
    def is_droop(self) -> bool:
        """Whether no secondary controller acts."""
        return self.name == "droop" and self.custom is None

    def start(self) -> Controller:
        if isinstance(self.custom, WiredFmu):
            return FmuController(self.custom, self.case)
        if self.custom:
            return Guarded(self.custom, self.case)
        assert self.design
        return CompiledController(self.design.law, self.case)

    def running(self) -> contextlib.AbstractContextManager[Controller]:
        """Start the controller for a `with` block, which frees an FMU at its end."""
        started = self.start()
        is_fmu = isinstance(started, FmuController)
        return contextlib.closing(started) if is_fmu else contextlib.nullcontext(started)  # type: ignore[type-var]


@contextlib.contextmanager
def blamed_on(case: Case) -> Iterator[None]:
    """Put the case's file in front of the problems that its numbers cause, and name the numbers."""
    try:
        yield
    except DesignError as error:
        label = case.path.name if case.path else case.name
        raise DesignError(*(f"{label}: {_blame(case, text)}" for text in error.problems)) from None
    except np.linalg.LinAlgError:
        raise DesignError(f"{case.name}: {_blame(case, _OVERFLOW)}") from None


def _blame(case: Case, problem: str) -> str:
    """Replace the general advice of the stage that failed, where the case shows a better one."""
    cause, given = likely_cause(case), given_tuning(case)
    if "Riccati" in problem and "fitted" not in problem:
        if given:
            return f"{problem} The case has {', '.join(given)}.{cause}"
        hint = " Its values span too many decades."
        return f"no LQI can be designed for this network.{cause or hint}{other_kind(case)}"
    if cause:
        problem = re.sub(r" Look for a line.*?unit\.", "", problem)
    lead, gap, last = problem.partition(" To simulate it anyway")
    return f"{lead}{cause}{gap}{last}"


def prepare(
    case: Case,
    controller: ControllerLike | None = None,
    plant: Callable[[], PlantSource] | None = None,
) -> Prepared:
    """Design the case's controller, or take the user's, and find what to warn of before a run.

    `plant` gives the plant to identify, if the design needs that. The default builds the case's.
    """
    timing = {"step": case.simulation.step, "delay": case.channel.delay}
    design, custom, doubts = None, None, list[str]()
    has_network = case.microgrid.has_network

    def fit(island: Microgrid) -> FittedModel:
        return model_of(case, plant() if plant else plant_source(case), island)

    with blamed_on(case):
        _require_start(case)
        unstable = list(droop_instabilities(case)) if has_network else []
    made = None if controller is None else make_controller(controller, case)
    with blamed_on(case):
        if made is None:
            design, doubts = (design_for(case, fit), []) if has_network else design_blind(case, fit)
        elif isinstance(made, Law):
            check = check_loop(made, reference=case.reference, **timing) if has_network else None
            design = Design(made, {}, check)
        else:
            custom = made
    chosen = {**(design.chosen if design else {}), "reference": tuple(case.reference) or None}
    resolved = dataclasses.replace(
        case,
        controller=dataclasses.replace(case.controller, **chosen),  # type: ignore[arg-type]
        simulation=dataclasses.replace(case.simulation, output_step=case.simulation.row_interval),
    )
    name = case.controller.kind if controller is None else controller_name(controller)
    later = list(loop_instabilities(case, design)) if has_network else []
    if later and made is None:
        later[0] = dataclasses.replace(later[0], warning=later[0].warning + other_kind(case))
    unstable += later
    warnings = [*_network_warnings(case), *doubts, *(found.warning for found in unstable)]
    if name != "droop":
        warnings += [*_loop_warnings(case, design, is_ours=made is None), *limit_warnings(case)]
        warnings += [*link_warnings(case), *droop_warnings(case)] if controller is None else []
    if isinstance(custom, WiredFmu):
        warnings += custom.ports.warnings
    elif case.controller_parameters:
        warnings.append("[controller_parameters] has no effect without --controller FILE.fmu.")
    return Prepared(name, resolved, design, custom, warnings, tuple(unstable))


def _require_start(case: Case) -> None:
    if case.simulation.start == "steady":
        try:
            droop_point(case.plant_microgrid())
        except DesignError as error:
            hint = ' To simulate it anyway, use simulation.start = "zero" and kind = "droop".'
            raise DesignError(f"{error}{hint}") from None


def _network_warnings(case: Case) -> Iterator[str]:
    grid = case.microgrid
    if not grid.has_network:
        return
    yield from (f"{text}." for text in itertools.islice(wrong_levels(grid), 3))
    yield from shortfalls(case)
    load = max(total_load(grid), total_load(case.network_at(case.simulation.stop)))
    what = "the load"
    if load < _IDLE * (rated := sum(inverter.rating for inverter in grid.inverters)):
        load, what = rated, "the ratings"
    levels = [grid.voltage or volts for volts in nominal_voltages(grid).values()]
    drawn = sum(volts * volts for volts in levels) / grid.virtual_resistance
    if drawn > _PHANTOM_LOAD * load > 0:
        better = float(f"{grid.virtual_resistance * drawn / (0.01 * load):.1g}")
        yield (
            f"the buses' virtual resistors draw {drawn / 1e3:.4g} kW, which is "
            f"{100 * drawn / load:.3g} % of {what}, and the inverters supply it. Raise "
            f"virtual_resistance from {grid.virtual_resistance:g} to {better:g} Ω for about 1 %."
        )


def _loop_warnings(case: Case, design: Design | None, *, is_ours: bool) -> Iterator[str]:
    if case.microgrid.inverters and case.controller.start >= case.simulation.stop:
        yield (
            f"the controller takes over at {case.controller.start:g} s, but the run ends at "
            f"{case.simulation.stop:g} s. Lower controller.start, or raise simulation.stop."
        )
    for reason in design.skipped if design else ():
        yield f"{reason} That island stays under droop." + (
            other_kind(case) if "Riccati" in reason else ""
        )
    if design and design.check and not design.check.stable:
        remedy = (
            'Use recovery = "weighted".'
            if case.controller.recovery == "unweighted"
            else "Leave the weights and gains to their defaults, lower them, or shorten the step "
            "or the delay."
        )
        growth = design.check.growth
        given = [*given_tuning(case), f"simulation.step = {case.simulation.step:g} s"]
        given += [f"channel.delay = {case.channel.delay:g} s"] * (case.channel.delay > 0)
        yield (
            f"the sampled loop is unstable, with a pole at {growth:+.3g} 1/s. {remedy} The case "
            f"has {', '.join(given)}.{likely_cause(case)}{other_kind(case) if is_ours else ''}"
        )

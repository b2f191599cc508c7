"""Preparing a case's controller: designing it or taking the user's, and checking its loop."""

import dataclasses
import functools
from collections.abc import Callable

from cosim.casefile.case import Case
from cosim.checks.design import design_diagnostics
from cosim.checks.explanations import explaining_errors
from cosim.checks.feasibility import link_diagnostics, setpoint_limits, unmeasured_frequencies
from cosim.checks.network import network_diagnostics, require_start
from cosim.checks.settings import late_takeover, noise_without_base, profile_diagnostics
from cosim.checks.stability import Instability, droop_instabilities, loop_instabilities
from cosim.controllers.designing import default_design, other_kind, with_other_kind
from cosim.controllers.fmu_controller import FmuController, WiredFmu
from cosim.controllers.identifying import model_of
from cosim.controllers.law_controller import LawController
from cosim.controllers.loading import ControllerLike, controller_name, make_controller, named_kind
from cosim.controllers.python_controller import PythonController, unreachable_outputs
from cosim.controllers.running import RunningController
from cosim.plant.building import PlantSource, plant_source
from cosim.support.diagnostics import Diagnostic
from pycontrol import Design, Law, Microgrid, check_loop
from pycontrol.identification.model import FittedModel


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A controller that is ready to start, with the results of the checks before a run.

    Attributes
    ----------
    name
        Its kind, or the name of the user's controller.
    case
        The case with every default and every chosen value written out.
    design
        The law and the stability check of its loop. None for a Python object or an FMU.
    starter
        Starts the controller for `case`, or for a copy of it with other random seeds.
    is_users
        Whether the user's controller replaces the case's own kind.
    diagnostics
        The warnings of the checks.
    instabilities
        The instabilities that the linear models predict, under droop and in closed loop.
    """

    name: str
    case: Case
    design: Design | None
    starter: Callable[[Case], RunningController]
    is_users: bool
    diagnostics: list[Diagnostic]
    instabilities: tuple[Instability, ...] = ()

    @property
    def is_droop(self) -> bool:
        """Whether no secondary controller acts."""
        return not self.is_users and self.case.controller.is_droop

    @property
    def takeover(self) -> float:
        """The time in s from which the metrics count: the takeover, or 0 if there is none."""
        start = self.case.controller.start
        return 0.0 if self.is_droop or start >= self.case.simulation.stop else start

    def start(self) -> RunningController:
        """Start the controller. The caller closes it."""
        return self.starter(self.case)


def prepare(
    case: Case,
    controller: ControllerLike | None = None,
    plant: Callable[[], PlantSource] | None = None,
) -> Prepared:
    """Design the case's controller or load the user's, and run the checks before a run.

    `plant` returns the plant to identify, if the design needs a fitted model. By default the case's
    own plant is built.
    """
    if kind := named_kind(controller):
        settings = dataclasses.replace(case.controller, kind=kind)
        case, controller = dataclasses.replace(case, controller=settings), None
    has_model = case.microgrid.has_network

    def fit(island: Microgrid) -> FittedModel:
        return model_of(case, plant() if plant else plant_source(case), island)

    with explaining_errors(case):
        require_start(case)
        instabilities = list(droop_instabilities(case)) if has_model else []
    made = None if controller is None else make_controller(controller, case)
    design: Design | None = None
    starter: Callable[[Case], RunningController]
    if isinstance(made, WiredFmu):
        starter, diagnostics = functools.partial(FmuController, made), made.ports.diagnostics
    elif made is None or isinstance(made, Law):
        with explaining_errors(case, other_kind):
            if made is None:
                case, design, notes = default_design(case, fit)
            else:
                design, notes = _checked(made, case), []
        starter, diagnostics = (
            functools.partial(LawController, design),
            [*design_diagnostics(case, design), *notes],
        )
    else:
        starter, diagnostics = (
            functools.partial(PythonController, made),
            unreachable_outputs(made, case),
        )

    in_closed_loop = list(loop_instabilities(case, design)) if has_model else []
    diagnostics = [*(each.diagnostic for each in [*instabilities, *in_closed_loop]), *diagnostics]
    if made is None:
        diagnostics = with_other_kind(case, diagnostics)
    if has_model:
        diagnostics[:0] = network_diagnostics(case)
    if made is not None or not case.controller.is_droop:
        diagnostics += [*late_takeover(case), *noise_without_base(case)]
        if has_model:
            diagnostics += setpoint_limits(case)
        if made is None:
            diagnostics += [
                *link_diagnostics(case),
                *unmeasured_frequencies(case),
            ]
    diagnostics += profile_diagnostics(case)
    if case.controller_parameters and not isinstance(made, WiredFmu):
        message = "[controller_parameters] has no effect without --controller FILE.fmu."
        diagnostics.append(Diagnostic("no-effect", message))
    return Prepared(
        case.controller.kind if controller is None else controller_name(controller),
        _resolved(case, design),
        design,
        starter,
        made is not None,
        diagnostics,
        (*instabilities, *in_closed_loop),
    )


def _checked(law: Law, case: Case) -> Design:
    """Wrap the user's law in a `Design`, with a stability check if the network is known."""
    if not case.microgrid.has_network:
        return Design(law, {}, None)
    step, delay = case.simulation.step, case.channel.delay
    return Design(law, {}, check_loop(law, step=step, delay=delay, reference=case.reference))


def _resolved(case: Case, design: Design | None) -> Case:
    """Write the values that the design chose, and the defaults, into the case.

    Where an actor can bring about further islands, their designs are left to choose their own.
    """
    is_final = design and not case.microgrid.topology_breakers.keys() & set(case.actor_inputs)
    gains = design.chosen if design and is_final else {}
    chosen = {**gains, "reference": tuple(case.reference) or None}
    stop, row_interval = float(case.simulation.stop), case.simulation.row_interval
    timing = dataclasses.replace(case.simulation, stop=stop, output_step=row_interval)
    settings = case.controller.with_values(chosen)
    return dataclasses.replace(case, controller=settings, simulation=timing)

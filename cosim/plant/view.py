"""The plant view: which signals the FMU exposes, and which the Python model can compute."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

from cosim.casefile.case import Case
from cosim.casefile.mapping import variable_names
from cosim.casefile.switching import synchronised_closings
from cosim.fmi.archive import Archive
from cosim.plant.binding import Binding
from cosim.plant.building import FmuLike, plant_source, read_fmu
from cosim.plant.variables import Variables
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from pycontrol import Microgrid
from pycontrol.components.opaque import SIGNALS
from pycontrol.synthesis.sensors import wildcard_patterns


@dataclasses.dataclass(frozen=True)
class PlantView:
    """The signals of one case's plant FMU that are available to a run.

    Attributes
    ----------
    model
        The real network, if its equations can be evaluated at the FMU's states. It is None for a
        case with no network, and for an FMU that does not expose every state.
    unavailable
        The states and outputs that can neither be read nor computed. They are NaN in a run.
    computed
        The outputs that the FMU does not expose, and the model computes.
    """

    model: Microgrid | None
    unavailable: tuple[str, ...]
    computed: tuple[str, ...]


def plant_view(case: Case, binding: Binding) -> PlantView:
    """Determine which signals are available. Raise `InputError` if the case needs more."""
    grid = case.microgrid
    outputs = tuple(name for name in grid.output_units if not binding.find(name))
    if grid.has_network and not binding.unexposed:
        return PlantView(case.plant_microgrid(), (), outputs)
    problems = [
        f"closing {event.owner} in step at {event.time:g} s needs every state, and it does not "
        f"show {signal_listing(grid, binding.unexposed)}. Show them, or leave that event out."
        for event in synchronised_closings(grid, case.changes)
    ]
    if problems:
        raise binding.refusal(problems)
    return PlantView(None, (*binding.unexposed, *outputs), ())


def signal_listing(grid: Microgrid, names: Sequence[str]) -> str:
    """List signals for a message, with a wildcard wherever one fits."""
    return listing(wildcard_patterns(grid, names), 20)


def view_diagnostics(grid: Microgrid, view: PlantView) -> Iterator[Diagnostic]:
    """Warn of the signals that are unavailable, or are computed instead of read from the FMU."""
    if view.computed:
        yield Diagnostic(
            "outputs-computed",
            "the FMU does not show every <inverter>.frequency, <bus>.v and other output, so these "
            "columns are computed from its states by the Python model.",
        )
    if not (states := [name for name in view.unavailable if name in grid.states]):
        return
    needed_for = {
        "lost synchronism": [*grid.source_signals("P"), *(s.angle_state for s in grid.controlled)],
        "an overload": [*grid.source_signals("P"), *grid.source_signals("Q")],
    }
    unnoticed = [what for what, needed in needed_for.items() if {*needed} & {*states}]
    message = (
        f"the FMU does not show {signal_listing(grid, states)}. The rows, the metrics and the "
        "extremes leave them out, and the FMU's equations were not compared with the case's."
    )
    if unnoticed:
        message += f" The run cannot notice {' or '.join(unnoticed)}."
    remedy = "If it has them under other names, map those in [plant]."
    yield Diagnostic("states-unexposed", message, remedy)


def fitted_to_fmu(case: Case, fmu: FmuLike | None) -> Case:
    """Complete a case from the variables of the user's FMU.

    A case with no network gains the signals that the FMU exposes, and its inputs' start values. If
    the FMU leaves a network's state unexposed, `controller.measure` is written out.
    """
    if not case.microgrid.has_network:
        return _with_exposed_signals(case, plant_source(case, fmu).fmu)
    if fmu is None or case.controller.measure:
        return case
    with contextlib.closing(Archive(read_fmu(fmu), to_run=False)) as archive:
        variables = Variables(archive.description, archive.label, variable_names(case.plant))
        if all(map(variables.find, case.microgrid.state_names)):
            return case
        Binding(case, archive.description, archive.label, case.plant)  # refuses one with too few
    exposed = wildcard_patterns(case.microgrid, list(filter(variables.find, case.measured)))
    settings = dataclasses.replace(case.controller, measure=exposed or None)
    return dataclasses.replace(case, controller=settings)


def _with_exposed_signals(case: Case, fmu: FmuLike) -> Case:
    with contextlib.closing(Archive(read_fmu(fmu), to_run=False)) as archive:
        binding = Binding(case, archive.description, archive.label, case.plant)
    grid = case.microgrid
    names = (source.signal(key) for source in grid.controlled for key in SIGNALS)
    known = {*grid.states, *grid.output_units}
    found = {name: v.name for name in names if name not in known and (v := binding.find(name))}
    starts = {name: binding.start_of(name) or 0.0 for name in grid.extra_inputs}
    return dataclasses.replace(
        case, plant={**case.plant, **found}, initial={**starts, **case.initial}
    )

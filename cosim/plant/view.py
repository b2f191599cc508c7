"""Giving a controller what the user's FMU shows, where the case does not say what it measures."""

import contextlib
import dataclasses

from cosim.casefile.case import Case
from cosim.casefile.mapping import variable_names
from cosim.fmi.archive import Archive
from cosim.plant.binding import Binding
from cosim.plant.building import FmuLike, plant_source, read_fmu
from cosim.plant.voltage_scale import completed
from cosim.plant.variables import Variables
from pycontrol.synthesis.sensors import shorthand


def as_shown(case: Case, fmu: FmuLike | None) -> Case:
    """Return the case with `controller.measure` written out, if the FMU hides a state.

    A case with no network gains the signals that the FMU shows.
    """
    if not case.microgrid.has_network:
        return completed(case, plant_source(case, fmu).fmu)
    if fmu is None or case.controller.measure:
        return case
    with contextlib.closing(Archive(read_fmu(fmu), to_run=False)) as archive:
        variables = Variables(archive.description, archive.label, variable_names(case.plant))
        if all(map(variables.find, case.microgrid.state_names)):
            return case
        Binding(case, archive.description, archive.label, case.plant)  # refuses one with too few
    shown = shorthand(case.microgrid, list(filter(variables.find, case.measured)))
    settings = dataclasses.replace(case.controller, measure=shown or None)
    return dataclasses.replace(case, controller=settings)

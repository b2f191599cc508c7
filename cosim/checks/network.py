"""Checks of a case's network that do not depend on its controller."""

import itertools
from collections.abc import Iterator

from cosim.casefile.case import Case
from cosim.casefile.voltage_levels import nominal_voltages
from cosim.checks.feasibility import component_shortfalls, unreachable_start
from cosim.checks.implausible import wrong_levels
from cosim.plant.network_summary import total_load
from cosim.support.diagnostics import Diagnostic
from pycontrol import DesignError, droop_point

_MAX_VIRTUAL_LOAD = 0.05  # the fraction of the load that the virtual resistors may draw
_NO_LOAD = 1e-3  # of the ratings; a smaller load counts as none


def require_start(case: Case) -> None:
    """Raise `DesignError` if the case starts from an operating point that does not exist."""
    if case.simulation.start == "steady":
        try:
            droop_point(case.plant_microgrid())
        except DesignError as error:
            hint = ' To simulate it anyway, use simulation.start = "zero" and kind = "droop".'
            raise DesignError(f"{error}{hint}") from None


def network_diagnostics(case: Case) -> Iterator[Diagnostic]:
    """Warn of wrong voltage levels, parts that cannot deliver, and heavy virtual resistors."""
    grid = case.microgrid
    for text in itertools.islice(wrong_levels(grid), 3):
        yield Diagnostic("wrong-level", f"{text}.")
    yield from component_shortfalls(case)
    yield from unreachable_start(case)
    load = max(total_load(grid), total_load(case.network_at(case.simulation.stop)))
    what = "the load"
    if load < _NO_LOAD * (rated := sum(source.rating for source in grid.controlled)):
        load, what = rated, "the ratings"
    levels = [grid.voltage or volts for volts in nominal_voltages(grid).values()]
    drawn = sum(volts * volts for volts in levels) / grid.virtual_resistance
    if drawn > _MAX_VIRTUAL_LOAD * load > 0:
        better = float(f"{grid.virtual_resistance * drawn / (0.01 * load):.1g}")
        yield Diagnostic(
            "virtual-load",
            f"the buses' virtual resistors draw {drawn / 1e3:.4g} kW, which is "
            f"{100 * drawn / load:.3g} % of {what}, and the sources supply it.",
            f"Raise virtual_resistance from {grid.virtual_resistance:g} to {better:g} Ω for about "
            "1 %.",
        )

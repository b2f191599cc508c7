"""The active-power setpoints at which each island runs at its nominal frequency."""

from collections.abc import Mapping

from cosim.network_import.draft import Draft, rounded
from cosim.network_import.power_flow import (
    PowerFlow,
    remark_on_current_limits,
    solve,
    target_voltage,
)
from cosim.network_import.remarks import listing, power_text
from pycontrol import DesignError, Grid, InputError, Inverter, Microgrid
from pycontrol.components.base import si
from pycontrol.model.islands import dead_buses, islands

_MAX_ITERATIONS = 10  # in which the losses and the setpoints settle
_BALANCE_TOLERANCE = 1e-6  # of the balancing units' rating
# A generator is reported if it is this far from the network's values.
_VOLTAGE_TOLERANCE = 2e-4  # per unit
_POWER_TOLERANCE = 2e-3  # of its rating


def dispatch_islands(draft: Draft) -> None:
    """Balance the active power of each island that has no external grid.

    The added inverters take the balance, by rating. Without them the slack generators do, and
    without those, all generators share the load by rating.

    Parameters
    ----------
    draft
        A circuit whose sources are set, with the external grids' breakers in their final state.

    Raises
    ------
    InputError
        If an island has no operating point.
    """
    grid = draft.microgrid()
    _remark_on_unsupplied_parts(draft, grid)
    for island in islands(grid):
        if not island.is_on_grid:
            _dispatch(draft, island)


def _remark_on_unsupplied_parts(draft: Draft, grid: Microgrid) -> None:
    """Report the parts that lose their supply when the external grids' breakers open."""
    reclosed = {f"{part.name}.closed": 1.0 for part in grid.of(Grid) if part.closed is False}
    dead = dead_buses(grid) - dead_buses(grid.replace(reclosed))
    for name, power in draft.delivered.items():
        if name in grid.parts and grid.parts[name].buses[0] in dead:
            text = f"dead, since no inverter reaches it ({grid.parts[name].kind})"
            draft.remarks.add("Note", draft.origins[name], text, power)


def _balancing_units(draft: Draft, island: Microgrid) -> dict[Inverter, float]:
    """Return the units that take the balance, each with the power in W that its share adds to."""
    if added := [unit for unit in island.inverters if unit.name in draft.added_inverters]:
        return dict.fromkeys(added, 0.0)
    if slacks := [unit for unit in island.inverters if unit.name in draft.slack_angles]:
        return {unit: unit.pset or 0.0 for unit in slacks}
    return dict.fromkeys(island.inverters, 0.0)


def _dispatch(draft: Draft, island: Microgrid) -> None:
    base_powers = _balancing_units(draft, island)
    names, rating = [unit.name for unit in base_powers], sum(unit.rating for unit in base_powers)
    others = [part.name for part in island.components if part.name not in names]
    load = -sum((draft.delivered.get(name, 0j) for name in others), 0j)
    duty = f"{listing(names)}, rated {si(rating, 'VA')} in all, must carry {power_text(load)}"
    share = (load.real - sum(base_powers.values())) / rating  # in per unit of each rating
    for _ in range(_MAX_ITERATIONS):
        island = _with_shares(island, base_powers, share)
        try:
            flow = solve(island)
        except DesignError:
            if abs(load) > rating:
                remedy = "Raise their ratings, or add more"
            else:
                remedy = (
                    "The voltage collapses: raise their ratings, or put them nearer to the loads"
                )
            raise InputError(f"the island has no operating point: {duty}. {remedy}.") from None
        excess = sum(flow.measured_power(i).real - (i.pset or 0.0) for i in island.inverters)
        share += excess / rating
        if abs(excess) < _BALANCE_TOLERANCE * rating:
            break
    for unit, base in base_powers.items():
        draft.change(unit.name, pset=rounded(base + share * unit.rating, 5))
    remark_on_current_limits(draft, island, flow)
    for unit in island.inverters:
        if unit.name not in draft.added_inverters:
            _remark_on_deviation(draft, unit, flow)
        if (power := abs(flow.measured_power(unit))) > unit.rating:
            subject = f"{unit.name} ({si(power, 'VA')} of {si(unit.rating, 'VA')})"
            draft.remarks.add("Overloaded", subject, f"{duty}. Raise the ratings, or add inverters")


def _with_shares(
    island: Microgrid, base_powers: Mapping[Inverter, float], share: float
) -> Microgrid:
    changed = {
        unit.name: unit.changed({"pset": base + share * unit.rating})
        for unit, base in base_powers.items()
    }
    return island.holding((dict(island.parts) | changed).values())


def _remark_on_deviation(draft: Draft, generator: Inverter, flow: PowerFlow) -> None:
    """Report a generator that the island moves off the power or the voltage in its table."""
    row, nominal = draft.origins[generator.name], draft.voltages[generator.bus]
    power, scheduled = flow.bus_power(generator).real, draft.delivered.get(generator.name, 0j).real
    is_slack = generator.name in draft.slack_angles
    if not is_slack and abs(power - scheduled) > _POWER_TOLERANCE * generator.rating:
        subject = f"{row} ({si(power, 'W')}, not {si(scheduled, 'W')})"
        why = "the island has no slack, so its generators share the load by rating"
        draft.remarks.add("Redispatched", subject, why)
    voltage = abs(flow.voltages[generator.bus]) / nominal
    target = target_voltage(draft, generator) / nominal
    if abs(voltage - target) > _VOLTAGE_TOLERANCE:
        subject = f"{row} ({voltage:.4f} per unit, not {target:.4f})"
        draft.remarks.add("Note", subject, "in the island, droop moves it off its voltage setpoint")

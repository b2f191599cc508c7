"""Ratings and setpoints at which the sources, with their impedances, give the power flow."""

import cmath
import math
from collections.abc import Sequence

from cosim.network_import.draft import Draft, rounded
from cosim.network_import.power_flow import (
    PowerFlow,
    remark_on_current_limits,
    solve_with_ideal_sources,
    target_voltage,
)
from cosim.network_import.tables import Row
from pycontrol import Grid, Inverter, Microgrid
from pycontrol.components.base import si

_RATING_MARGIN = 1.25  # a generator's assumed rating, over its power
_LEAST_RATING = 0.01  # a generator's assumed rating, over the network's size
_STIFF = 1e5  # the short-circuit power of a stiff grid, over the network's size
_BASE_RATIO = 10  # a rating this many times the generator's limits is only a per-unit base
_UNLIMITED = 9999  # MW or Mvar: from here on, a limit is the customary mark for none


def set_sources(draft: Draft, *, island: bool, is_stiff: bool = False) -> None:
    """Set each external grid and generator so that its bus is at its `vm_pu`.

    Parameters
    ----------
    draft
        A complete circuit, with the external grids' breakers closed.
    island
        Whether those breakers will be opened. The power flow is then solved only for generators.
    is_stiff
        Whether a grid of unknown strength is to hold its bus's voltage as the load changes.

    Raises
    ------
    InputError
        If the network has no power flow.
    """
    grid = draft.microgrid()
    external_grids = grid.of(Grid)
    generators = [part for part in grid.inverters if part.name not in draft.added_inverters]
    for part in external_grids:
        draft.change(part.name, voltage=target_voltage(draft, part))
        if "short_circuit_power" in dict(part.left_out):
            power = rounded(_STIFF * grid.power if is_stiff else part.short_circuit_power or 0.0, 2)
            draft.change(part.name, short_circuit_power=power)
            text = f"it has no short-circuit power, and takes {si(power, 'VA')}"
            draft.remarks.add("Assumed", draft.origins[part.name], text)
    if not generators and (island or not external_grids):
        return
    flow = solve_with_ideal_sources(draft)
    remark_on_current_limits(draft, grid, flow)
    _set_external_grids(draft, draft.microgrid().of(Grid), flow)
    for generator in generators:
        _set_generator(draft, generator, flow, grid)


def _set_external_grids(draft: Draft, grids: Sequence[Grid], flow: PowerFlow) -> None:
    """Set the voltage behind each grid's impedance, and its angle against the first grid."""
    reference = None
    for part in grids:
        z_magnitude = draft.voltages[part.bus] ** 2 / (part.short_circuit_power or 0.0)
        z = complex(part.rx, 1) / math.hypot(part.rx, 1) * z_magnitude
        internal = flow.voltages[part.bus] + z * flow.currents[part.name]
        reference = reference or internal
        angle = cmath.phase(internal / reference)
        draft.change(part.name, voltage=abs(internal), angle=angle if abs(angle) > 1e-9 else None)


def _set_generator(draft: Draft, generator: Inverter, flow: PowerFlow, grid: Microgrid) -> None:
    """Rate a generator, and set its voltage and power behind its coupling impedance."""
    name, row, power = generator.name, draft.origins[generator.name], flow.bus_power(generator)
    rating = _rating(draft, row, power, grid)
    draft.change(name, rating=rating)
    if abs(power) > rating:
        subject = f"{row} ({si(abs(power), 'VA')} of {si(rating, 'VA')})"
        why = "in the network's own power flow, its voltage setpoint takes more Q than its limit"
        draft.remarks.add("Overloaded", subject, why)
    scaled = draft.parts[name].fitted(grid.site(draft.parts[name]))
    assert isinstance(scaled, Inverter)
    coupling = complex(scaled.rc, math.tau * grid.frequency * scaled.Lc)
    internal = flow.voltages[generator.bus] + coupling * flow.currents[name]
    measured = internal * flow.currents[name].conjugate()
    draft.change(name, vset=abs(internal), pset=measured.real, qset=measured.imag)
    if not draft.has_machines or row.table != "gen":
        how = "a grid-forming inverter under droop, with no inertia and no limit on Q"
        draft.remarks.approximate(row, how, power)


def _rating(draft: Draft, row: Row, power: complex, grid: Microgrid) -> float:
    """Choose a rating in VA: the stated one, or else from the limits, or else from `power`."""
    stated, from_limits = row.number("sn_mva", 0) * 1e6, _rating_from_limits(row)
    is_stated = stated > 0 and not 0 < _BASE_RATIO * from_limits <= stated
    if is_stated and stated >= abs(power):
        return stated
    if not is_stated and from_limits > 0 and from_limits >= abs(power.real):
        rating = from_limits
        why = "rated by its limits on P and Q, since its mBase or sn_mva is not a usable rating"
    else:
        rating = rounded(max(_RATING_MARGIN * abs(power), _LEAST_RATING * grid.power), 2)
        why = "it has no rating that covers its power, and takes one that does"
    draft.remarks.add("Assumed", f"{row} ({si(rating, 'VA')})", why)
    return rating


def _rating_from_limits(row: Row) -> float:
    """Return the apparent power in VA at the largest P and Q, or 0 if P has no upper limit."""

    def limit(column: str) -> float | None:
        if row.get(column) in (None, math.inf, -math.inf):
            return None
        size = abs(row.number(column))
        return size if size < _UNLIMITED else None

    if (max_p := limit("max_p_mw")) is None:
        return 0.0
    p = max(max_p, limit("min_p_mw") or 0.0)
    q = max(limit("max_q_mvar") or 0.0, limit("min_q_mvar") or 0.0)
    return rounded(math.hypot(p, q) * 1e6, 3)

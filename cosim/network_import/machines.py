"""Gensets and batteries in place of the inverters and followers that stand for them."""

import dataclasses
import math

from cosim.network_import.draft import Draft, rounded
from cosim.network_import.power_flow import PowerFlow, solve
from cosim.network_import.tables import Row
from pycontrol import DesignError, Follower, Generator, InputError, Inverter, Microgrid
from pycontrol.components.base import si

_JOULES_PER_MWH = 3.6e9
_HEADROOM = 1.1  # a rating or a power limit, over the power that the network asks for
_ASSUMED_HOURS = 1.0  # for which a battery of unknown energy lasts at its rating
_ROOM = 0.05  # the least distance of a state of charge from its bounds


def let_storage_form_the_island(draft: Draft) -> None:
    """Turn the storage into inverters that share an island's load, as added ones do."""
    for part in _storage(draft):
        rating = draft.origins[part.name].number("sn_mva", 0) * 1e6 or part.rating
        draft.parts[part.name] = Inverter(part.name, part.bus, rating or math.hypot(part.p, part.q))
        draft.added_inverters.append(part.name)


def add_machines(draft: Draft) -> None:
    """Replace each `gen` by a genset and each `storage` by a battery, at the same operating point.

    Raises
    ------
    InputError
        If the network has no operating point.
    """
    grid = draft.microgrid()
    try:
        flow = solve(grid)
    except DesignError as error:
        raise InputError(str(error)) from None
    for name, row in draft.origins.items():
        part = grid.parts.get(name)
        if row.table == "gen" and isinstance(part, Inverter):
            draft.parts[name] = _genset(draft, row, part, flow)
        elif row.table == "storage" and isinstance(part, Follower | Inverter):
            if isinstance(part, Follower):
                draft.parts[name] = _forming(draft, part, grid, flow)
            _give_energy(draft, row, name)


def _storage(draft: Draft) -> list[Follower]:
    parts = (draft.parts.get(name) for name, row in draft.origins.items() if row.table == "storage")
    return [part for part in parts if isinstance(part, Follower)]


def _genset(draft: Draft, row: Row, part: Inverter, flow: PowerFlow) -> Generator:
    genset = Generator(part.name, part.bus, part.rating, label=part.label)
    values = {}
    if part.name in flow.currents:
        power, nominal = flow.bus_power(part), draft.voltages[part.bus]
        loss = genset.ra * nominal**2 / part.rating * abs(flow.currents[part.name]) ** 2
        values = {
            "vset": abs(flow.voltages[part.bus]),
            "pset": power.real + loss,
            "qset": power.imag,
        }
        stated = row.get("max_p_mw") or 0.0
        most = 1e6 * stated if 0 < 1e6 * stated <= part.rating else 0.88 * part.rating
        values["p_max"] = max(most, _HEADROOM * values["pset"])
        if values["pset"] < 0:
            values["p_min"] = _HEADROOM * values["pset"]
            draft.remarks.add("Note", row, "it takes power, as no engine can, so p_min is negative")
    draft.remarks.add("Assumed", row, "a genset with the default machine, governor and AVR")
    return dataclasses.replace(genset, **{k: rounded(v) for k, v in values.items()})  # type: ignore[arg-type]


def _forming(draft: Draft, part: Follower, grid: Microgrid, flow: PowerFlow) -> Inverter:
    """Return an inverter that delivers what a follower does."""
    power = complex(part.p, part.q)
    rating = rounded(max(part.rating or 0.0, _HEADROOM * abs(power)), 4)
    inverter = Inverter(part.name, part.bus, rating, label=part.label)
    if not (voltage := abs(flow.voltages.get(part.bus, 0.0))):
        return dataclasses.replace(inverter, closed=False)
    scaled, current = inverter.fitted(grid.site(inverter)), power.conjugate() / voltage
    internal = voltage + complex(scaled.rc, math.tau * grid.frequency * scaled.Lc) * current
    measured = internal * current.conjugate()
    vset, pset, qset = map(rounded, (abs(internal), measured.real, measured.imag))
    return dataclasses.replace(inverter, vset=vset, pset=pset, qset=qset)


def _give_energy(draft: Draft, row: Row, name: str) -> None:
    rating = draft.parts[name].parameters()["rating"]
    if (energy := _JOULES_PER_MWH * row.number("max_e_mwh", 0)) <= 0:
        energy = _ASSUMED_HOURS * 3600 * rating
        draft.remarks.add("Assumed", f"{row} ({si(energy / 3600, 'Wh')})", "it has no max_e_mwh")
    least = min(max(_JOULES_PER_MWH * row.number("min_e_mwh", 0) / energy, 0.0), 0.8)
    soc = row.number("soc_percent", -1) / 100
    if not least + _ROOM <= soc <= 1 - _ROOM:
        soc = (least + 1) / 2
        why = "half charged, since its soc_percent is missing, or leaves it no room to work"
        draft.remarks.add("Assumed", row, why)
    draft.change(name, energy=energy, soc=soc, soc_min=least)

"""Transformers of two and of three windings, by pandapower's conventions."""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

from cosim.network_import.branches import add_stub, add_transformer, series_impedance
from cosim.network_import.draft import Draft, rounded
from cosim.network_import.switches import Switches
from cosim.network_import.tables import Row
from cosim.network_import.taps import SIDES, tap_changers, tap_factor, with_tap_table
from pycontrol import InputError
from pycontrol.rules import show

_SMALL_CORE = 1e-3  # |z y| below which the T and the π circuit differ by under 2e-5 per unit
_NEGLIGIBLE_ERROR = 2e-5  # of a voltage, in per unit
_LEAST_LEG = 1e-3  # the least reactance of a leg of a star, over that between two sides


class _Winding(NamedTuple):
    bus: str
    is_connected: bool
    voltage: complex  # rated, in V, with the tap and the phase shift


def add_transformers(draft: Draft, switches: Switches) -> None:
    """Add the transformers. One of three windings becomes a star of three.

    Parameters
    ----------
    draft
        Receives the parts.
    switches
        The switches at their ends.

    Raises
    ------
    InputError
        If a transformer's data are invalid.
    """
    for table, sides in SIDES.items():
        columns = [f"{side}_bus" for side in sides]
        for row in draft.network[table]:
            buses = [bus for column in columns if (bus := draft.bus(row, column))]
            if not row.in_service or len(buses) < 2:
                draft.remarks.leave_out(row, "out of service")
                continue
            row = with_tap_table(draft, row)
            connected = switches.connected(row, *columns)
            if table == "trafo":
                _add_two_windings(draft, row, buses, connected)
            else:
                _add_star(draft, row, connected)


def _add_two_windings(draft: Draft, row: Row, buses: list[str], connected: list[bool]) -> None:
    hv, lv = (row.positive(f"vn_{side}_kv") * 1e3 * tap_factor(row, side) for side in ("hv", "lv"))
    hv *= cmath.rect(1, math.radians(row.number("shift_degree", 0)))
    rating, count = row.positive("sn_mva") * 1e6, row.positive("parallel", 1)
    z, core = _short_circuit_impedance(row, ""), _core_power(row, rating)
    _remark_on_leakage_ratios(draft, row, z, abs(core) / rating)
    primary, secondary = _Winding(buses[0], connected[0], hv), _Winding(buses[1], connected[1], lv)
    _add_pair(draft, row, row.part_name, primary, secondary, rating * count, z, core * count)


def _remark_on_leakage_ratios(draft: Draft, row: Row, z: complex, no_load_current: float) -> None:
    """Report a core that is off the middle of the T circuit. Both values are in per unit."""
    columns = "leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"
    r_offset, x_offset = (row.number(column, 0.5) - 0.5 for column in columns)
    error = abs(complex(z.real * r_offset, z.imag * x_offset)) * no_load_current
    if error > _NEGLIGIBLE_ERROR:
        how = f"{' and '.join(columns)} are taken as 0.5"
        draft.remarks.approximate(f"{row} (voltages off by about {error:.1e} per unit)", how)


def _add_pair(
    draft: Draft,
    row: Row,
    name: str,
    primary: _Winding,
    secondary: _Winding,
    rating: float,
    z: complex,
    core: complex,
) -> None:
    """Add two windings. `z` in per unit, and `core` in VA, hold at the windings' voltages."""
    if primary.bus == secondary.bus:
        draft.remarks.leave_out(row, "with both ends on one bus", -core)
        return
    hv, lv = (winding.voltage / draft.voltages[winding.bus] for winding in (primary, secondary))
    if primary.is_connected and not secondary.is_connected:
        add_stub(draft, row, name, primary.bus, core / abs(hv) ** 2)
    elif secondary.is_connected and not primary.is_connected:
        add_stub(draft, row, name, secondary.bus, core / abs(lv) ** 2)
    if abs(zy := z * core.conjugate() / rating) > _SMALL_CORE:  # from the T to the π circuit
        z, core = z * (1 + zy / 4), core / (1 + zy / 4).conjugate()
        if min(z.real, core.real) < 0:
            how = "its large magnetising current is drawn at its ends"
            draft.remarks.approximate(row, how, -core)
        z = complex(max(z.real, 0), z.imag)
    tap, core = rounded(abs(hv / lv)), core / abs(lv) ** 2
    add_transformer(
        draft,
        row,
        name,
        (primary.bus, secondary.bus),
        series_impedance(draft, row, z) * abs(lv) ** 2 / rating,
        rating,
        tap=None if tap == 1 else tap,
        shift=cmath.phase(hv / lv),
        pfe=max(core.real, 0.0),
        qm=max(core.imag, 0.0),
        closed=None if primary.is_connected and secondary.is_connected else False,
    )


def _short_circuit_impedance(row: Row, suffix: str) -> complex:
    """Return r + jx in per unit, from the columns vk<suffix>_percent and vkr<suffix>_percent."""
    uk, ur = row.number(f"vk{suffix}_percent") / 100, row.number(f"vkr{suffix}_percent") / 100
    if abs(ur) > abs(uk):
        raise InputError(f"{row}: vkr{suffix}_percent is above vk{suffix}_percent.")
    return complex(ur, math.copysign(math.sqrt(uk**2 - ur**2), uk))


def _core_power(row: Row, rating: float) -> complex:
    """Return the no-load power P + jQ, in W and var."""
    loss, apparent = row.number("pfe_kw", 0) * 1e3, row.number("i0_percent", 0) / 100 * rating
    if loss < 0:
        raise InputError(f"{row}: pfe_kw is negative.")
    return complex(loss, math.sqrt(max(apparent**2 - loss**2, 0)))


def _star_impedances(draft: Draft, row: Row, ratings: Mapping[str, float]) -> dict[str, complex]:
    """Return each leg's impedance in per unit of 1 VA. The paths from hv are always exact."""
    # Each short-circuit test is between one side and the next, on the smaller of their ratings.
    hv_mv, mv_lv, lv_hv = (
        _short_circuit_impedance(row, f"_{side}") / min(ratings[side], ratings[other])
        for side, other in (("hv", "mv"), ("mv", "lv"), ("lv", "hv"))
    )
    exact, x = (hv_mv + lv_hv - mv_lv) / 2, min(hv_mv.imag, lv_hv.imag)
    hv_leg = complex(
        min(max(exact.real, 0), hv_mv.real, lv_hv.real),
        min(max(exact.imag, _LEAST_LEG * x), (1 - _LEAST_LEG) * x),
    )
    if error := 2 * abs(hv_leg - exact) * min(ratings["mv"], ratings["lv"]):
        how = f"its star has a negative leg, so from mv to lv it is off by {error:.2g} per unit"
        draft.remarks.approximate(row, how)
    return {"hv": hv_leg, "mv": hv_mv - hv_leg, "lv": lv_hv - hv_leg}


def _add_star(draft: Draft, row: Row, connected: list[bool]) -> None:
    sides = SIDES["trafo3w"]
    ratings = {side: row.positive(f"sn_{side}_mva") * 1e6 for side in sides}
    impedances, core = _star_impedances(draft, row, ratings), _core_power(row, ratings["hv"])
    if (loss_side := row.values.get("loss_side", "hv")) not in sides:
        why = f"as in pandapower, since its loss_side is {show(loss_side)} and not hv, mv or lv"
        draft.remarks.leave_out(f"the core of {row}", why, -core)
    at_star_point = row.flag("tap_at_star_point")
    is_tapped = any(t.steps and not (t.has_table or t.invalid_column()) for t in tap_changers(row))
    if at_star_point and is_tapped and row.get("tap_step_degree") is None:
        text = "its tap acts here, and in pandapower only if you set its tap_step_degree to 0"
        draft.remarks.add("Note", row, text)
    star, star_voltage = f"star{row.index}", row.positive("vn_hv_kv") * 1e3
    draft.voltages[star] = rounded(star_voltage)
    for side, is_connected in zip(sides, connected, strict=True):
        if not (bus := draft.bus(row, f"{side}_bus")):
            draft.remarks.leave_out(f"the {side} side of {row}", "at a bus that is out of service")
            continue
        tap, rated = tap_factor(row, side), row.positive(f"vn_{side}_kv") * 1e3
        shift = cmath.rect(1, math.radians(row.number(f"shift_{side}_degree", 0)))
        outer = _Winding(bus, is_connected, rated if at_star_point else rated * tap)
        inner = _Winding(
            star, True, shift * (star_voltage / tap if at_star_point else star_voltage)
        )
        primary, secondary = (outer, inner) if side == "hv" else (inner, outer)
        name, z = f"{row.part_name}_{side}", impedances[side] * ratings[side]
        own_core = core if side == loss_side else 0j
        _add_pair(draft, row, name, primary, secondary, ratings[side], z, own_core)

"""The elements at one bus: loads, generators, storage, shunts and external grids."""

import math
from collections.abc import Callable
from typing import NamedTuple

from cosim.network_import.branches import series_impedance
from cosim.network_import.draft import Draft, rounded
from cosim.network_import.tables import Row
from pycontrol import Grid, InputError, Inverter, Line, Load


class _Share(NamedTuple):
    """The fractions of a load's P and Q that follow one voltage dependence."""

    model: str
    p: float
    q: float


class _Conversion(NamedTuple):
    """How the elements of one table are converted."""

    delivered: Callable[[Draft, Row], complex | None]  # P + jQ in W and var, if it is given
    add: Callable[[Draft, Row, str, complex], None]  # takes the bus and that power


def add_injections(draft: Draft) -> None:
    """Add each element at a bus that is in service, and report the others with their power.

    Parameters
    ----------
    draft
        Receives the parts.

    Raises
    ------
    InputError
        If an element's data are invalid.
    """
    for table, conversion in _CONVERSIONS.items():
        for row in draft.network[table]:
            power, bus = conversion.delivered(draft, row), draft.bus(row)
            if not (row.in_service and bus):
                draft.remarks.leave_out(row, f"out of service ({table})", power)
            elif power == 0 and table in {"shunt", "asymmetric_sgen"}:
                draft.remarks.leave_out(row, "of no power", power)
            else:
                conversion.add(draft, row, bus, power or 0j)
    _remark_on_shared_buses(draft)


def _zip_shares(row: Row) -> tuple[_Share, ...]:
    """Return the shares of constant power, current and impedance, in this order."""

    def percent(kind: str, axis: str) -> float:
        return row.number(f"const_{kind}_{axis}_percent", row.number(f"const_{kind}_percent", 0))

    zp, zq, ip, iq = percent("z", "p"), percent("z", "q"), percent("i", "p"), percent("i", "q")
    if max(zp + ip, zq + iq) > 100:
        raise InputError(f"{row}: its shares of constant impedance and current exceed 100 %.")
    return (
        _Share("power", (100 - zp - ip) / 100, (100 - zq - iq) / 100),
        _Share("current", ip / 100, iq / 100),
        _Share("impedance", zp / 100, zq / 100),
    )


def _add_load(draft: Draft, row: Row, bus: str, power: complex) -> None:
    drawn = {s.model: -complex(power.real * s.p, power.imag * s.q) for s in _zip_shares(row)}
    drawn = {model: share for model, share in drawn.items() if share}
    if not drawn:  # an event or a profile may raise it
        draft.add(row, Load, row.part_name, bus, p=0.0)
    for model, share in drawn.items():
        name = f"{row.part_name}_{model}" if len(drawn) > 1 else row.part_name
        draft.add_load(row, name, bus, share, model)
    if row.table == "motor":
        draft.remarks.approximate(row, "a load of constant power, with no inertia", power)


def _remark_on_shared_buses(draft: Draft) -> None:
    """Report where pandapower applies the mean of the loads' shares to the net power of a bus."""
    rows = {str(row): row for row in draft.origins.values() if row.table in _PQ_TABLES}
    dependences: dict[str | None, set[tuple[_Share, ...]]] = {}
    for row in rows.values():
        dependences.setdefault(draft.bus(row), set()).add(_zip_shares(row))
    for row in rows.values():
        is_constant_power = _Share("power", p=1, q=1) in _zip_shares(row)
        if len(dependences[draft.bus(row)]) > 1 and not is_constant_power:
            text = (
                "it keeps its own dependence on voltage, while pandapower spreads the mean over "
                "all at its bus, so the power flows differ"
            )
            draft.remarks.add("Note", row, text, -row.power())


def _add_follower(draft: Draft, row: Row, bus: str, power: complex) -> None:
    rating = row.number("sn_mva", 0) * 1e6
    if not power and rating <= 0:
        rating = 1e6 * abs(complex(row.number("p_mw"), row.number("q_mvar", 0)))
    if not power and not rating:
        rating = rounded(sum(abs(each.power()) for each in draft.network["load"]), 2) or 1e6
        why = "it is idle and has no sn_mva, so it is rated for the network's load"
        draft.remarks.add("Assumed", row, why)
    draft.add_follower(row, row.part_name, bus, power, rating)
    if row.table == "storage" and not draft.has_machines:
        draft.remarks.approximate(
            row,
            "a follower at a fixed power, with no state of charge. --machines makes it a battery",
            power,
        )


def _add_balanced(draft: Draft, row: Row, bus: str, power: complex) -> None:
    if not power:
        draft.add(row, Load, row.part_name, bus, p=0.0)
    draft.add_load(row, row.part_name, bus, -power)
    draft.remarks.approximate(row, "spread evenly over the phases", power)


def _sum_of_phases(row: Row) -> complex:
    return sum(row.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")


def _motor_power(_: Draft, row: Row) -> complex:
    shaft = row.number("pn_mech_mw") * row.number("loading_percent", 100) * row.number("scaling", 1)
    p = shaft / row.positive("efficiency_percent", 100) * 1e6
    return -complex(p, p * math.tan(math.acos(min(row.positive("cos_phi"), 1))))


def _shunt_power(draft: Draft, row: Row) -> complex:
    if row.flag("step_dependency_table"):
        drawn = _shunt_table_entry(draft, row).power()
    else:
        drawn = row.power() * row.number("step", 1)
    if not (bus := draft.bus(row)):
        return -drawn
    bus_kv = draft.voltages[bus] / 1e3
    return -drawn * (bus_kv / row.positive("vn_kv", bus_kv)) ** 2


def _shunt_table_entry(draft: Draft, row: Row) -> Row:
    characteristic, step = row.number("id_characteristic_table"), row.number("step")
    for entry in draft.network["shunt_characteristic_table"]:
        if entry.get("id_characteristic") == characteristic and entry.get("step") == step:
            return entry
    raise InputError(f"{row}: shunt_characteristic_table has no row for its step.")


def _add_shunt(draft: Draft, row: Row, bus: str, power: complex) -> None:
    draft.add_load(row, row.part_name, bus, -power, "impedance")


def _ward_power(_: Draft, row: Row) -> complex:
    return -row.power("ps_mw", "qs_mvar") - row.power("pz_mw", "qz_mvar")


def _add_ward(draft: Draft, row: Row, bus: str, _: complex) -> None:
    draft.add_load(row, row.part_name, bus, row.power("ps_mw", "qs_mvar"))
    draft.add_load(row, f"{row.part_name}_z", bus, row.power("pz_mw", "qz_mvar"), "impedance")
    if row.table == "xward":  # a voltage of no active power, behind an impedance
        inner = f"inside{row.index}"
        draft.voltages[inner] = draft.voltages[bus]
        z = series_impedance(draft, row, complex(row.number("r_ohm"), row.number("x_ohm")))
        draft.add(row, Line, f"{row.part_name}_line", bus, inner, r=z.real, x=z.imag)
        draft.add(row, Inverter, f"{row.part_name}_source", inner, pset=0.0)


def _add_generator(draft: Draft, row: Row, bus: str, power: complex) -> None:
    """Add a generator. Its rating and setpoints follow later, from the power flow."""
    draft.add(row, Inverter, row.part_name, bus, pset=power.real)
    draft.delivered[row.part_name] = power
    if row.flag("slack"):
        draft.slack_angles[row.part_name] = 0.0


def _add_grid(draft: Draft, row: Row, bus: str, _: complex) -> None:
    name = "grid" if len(draft.network["ext_grid"]) == 1 else f"grid{row.index}"
    values = {}
    if (power := _first_given(row, "s_sc_max_mva", "s_sc_min_mva")) is not None:
        values["short_circuit_power"] = power * 1e6
    if (rx := _first_given(row, "rx_max", "rx_min")) is not None:
        values["rx"] = rx
    draft.add(row, Grid, name, bus, **values)
    draft.slack_angles[name] = math.radians(row.number("va_degree", 0))


def _first_given(row: Row, *columns: str) -> float | None:
    given = (row.number(column) for column in columns if row.get(column) not in (None, math.inf))
    return next(given, None)


_CONVERSIONS = {
    "ext_grid": _Conversion(lambda _, row: None, _add_grid),
    "gen": _Conversion(lambda _, row: row.power(), _add_generator),
    "load": _Conversion(lambda _, row: -row.power(), _add_load),
    "motor": _Conversion(_motor_power, _add_load),
    "sgen": _Conversion(lambda _, row: row.power(), _add_follower),
    "storage": _Conversion(lambda _, row: -row.power(), _add_follower),
    "asymmetric_load": _Conversion(lambda _, row: -_sum_of_phases(row), _add_balanced),
    "asymmetric_sgen": _Conversion(lambda _, row: _sum_of_phases(row), _add_balanced),
    "shunt": _Conversion(_shunt_power, _add_shunt),
    "ward": _Conversion(_ward_power, _add_ward),
    "xward": _Conversion(_ward_power, _add_ward),
}
# The tables whose powers pandapower adds up to the net power of a bus
_PQ_TABLES = _CONVERSIONS.keys() - {"ext_grid", "gen", "shunt"}

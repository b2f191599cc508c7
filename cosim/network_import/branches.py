"""Lines and impedances, and the steps that they share with transformers."""

import math
from collections.abc import Sequence

import networkx as nx

from cosim.network_import.draft import Draft, Tie, rounded
from cosim.network_import.remarks import listing
from cosim.network_import.switches import Switches
from cosim.network_import.tables import Row
from pycontrol import InputError, Line, Switch, Transformer

_LEAST_X = 1e-4  # of the resistance, for a branch that has no reactance
_DISCONNECTOR = "DS"  # the type of a switch that cannot break a current
_SWITCH_RX = 2.0  # pandapower's default
_NO_RATING = 1000.0  # kA; converters write 99999 for a line that has no rating
_ASSUMED_UK = 0.1  # per unit, for a transformer whose rating is only a base


def merge_buses(draft: Draft, switches: Switches) -> None:
    """Merge the buses that a closed disconnector, or a line of no impedance, connects.

    Parameters
    ----------
    draft
        A draft that has no parts yet.
    switches
        The switches at the lines' ends.

    Raises
    ------
    InputError
        If such an element connects two voltage levels.
    """
    ties = [
        Tie(row, row.integer("bus"), row.integer("element"))
        for row in draft.network["switch"]
        if row.get("et") == "b" and row.flag("closed", True) and row.number("z_ohm", 0) <= 0
        if str(row.get("type")).upper() == _DISCONNECTOR
    ]
    ties += [
        Tie(row, row.integer("from_bus"), row.integer("to_bus"))
        for row in draft.network["line"]
        if row.in_service and not _line_impedance(row)
        if all(switches.connected(row, "from_bus", "to_bus"))
    ]
    draft.merge(ties)


def add_lines(draft: Draft, switches: Switches) -> None:
    """Add the lines, the impedances, and the switches between two buses.

    Parameters
    ----------
    draft
        Receives the parts.
    switches
        The switches at the lines' ends.

    Raises
    ------
    InputError
        If a value is missing, or a resistance or reactance is negative.
    """
    for row in draft.network["line"]:
        if row.in_service:
            _add_line(draft, row, switches.connected(row, "from_bus", "to_bus"))
    for row in draft.network["impedance"]:
        _add_impedance(draft, row)
    for row in draft.network["switch"]:
        is_closed = row.flag("closed", True)
        if row.get("et") == "b" and (size := row.number("z_ohm", 0)) > 0:
            z = complex(_SWITCH_RX, 1) * size / math.hypot(_SWITCH_RX, 1)
            ends = [draft.bus(row), draft.bus(row, "element")]
            is_live = is_closed and all(ends)
            _add_pi_circuit(draft, row, ends, (is_live, is_live), z, 0j)
        elif row.get("et") == "b":
            _add_switch(draft, row, is_closed=is_closed)


def _add_switch(draft: Draft, row: Row, *, is_closed: bool) -> None:
    a, b = draft.bus(row), draft.bus(row, "element")
    if not (a and b):
        draft.remarks.leave_out(row, "at a bus that is out of service")
    elif draft.voltages[a] != draft.voltages[b]:
        if is_closed:
            ends = listing([row.integer("bus"), row.integer("element")])
            raise InputError(f"{row} joins two voltage levels, at buses {ends}.")
        draft.remarks.leave_out(row, "open, between two voltage levels")
    elif a != b:
        rating = row.get("in_ka")
        amperes = 1e3 * rating if isinstance(rating, float) and 0 < rating < _NO_RATING else None
        draft.add(row, Switch, row.part_name, a, b, max_current=amperes, closed=is_closed)


def add_open_ties(draft: Draft) -> None:
    """Add the out-of-service lines that alone join two supplied pieces, and report the others."""
    pieces = nx.utils.UnionFind()
    for part in draft.parts.values():
        pieces.union(*part.buses)
    sources = [part.buses[0] for part in draft.parts.values() if part.is_source]
    for row in (row for row in draft.network["line"] if not row.in_service):
        ends = {pieces[draft.bus(row, key)] for key in ("from_bus", "to_bus")}
        if len(ends & {pieces[bus] for bus in sources}) == 2:
            _add_line(draft, row, (False, False))
            pieces.union(*ends)
            draft.remarks.add(
                "Note", row, "out of service, and kept as an open tie between two feeders"
            )
        else:
            draft.remarks.leave_out(row, "out of service")


def _add_line(draft: Draft, row: Row, live: Sequence[bool]) -> None:
    length = row.number("length_km") * row.positive("parallel", 1)
    b = math.tau * draft.network.frequency * row.number("c_nf_per_km", 0) * 1e-9
    y = complex(row.number("g_us_per_km", 0) * 1e-6, b) * length
    ends = [draft.bus(row, "from_bus"), draft.bus(row, "to_bus")]
    _add_pi_circuit(draft, row, ends, live, _line_impedance(row), y, _max_current(row))


def _max_current(row: Row) -> float | None:
    """Return a line's rating in A, or None if the file has none."""
    each = row.get("max_i_ka")
    if not (isinstance(each, int | float) and 0 < each < _NO_RATING):
        return None
    return 1e3 * each * row.positive("df", 1) * row.positive("parallel", 1)


def _line_impedance(row: Row) -> complex:
    z = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
    return z * row.number("length_km") / row.positive("parallel", 1)


def _add_pi_circuit(
    draft: Draft,
    row: Row,
    ends: Sequence[str | None],
    live: Sequence[bool],
    z: complex,
    y: complex,
    max_current: float | None = None,
) -> None:
    """Add a series `z` in Ω and a total shunt `y` in S, both at the first end's voltage."""
    name, (a, b) = row.part_name, ends
    voltage = draft.voltages.get(a or b or "", 0.0)
    shunt = y.conjugate() * voltage**2
    if live[0] != live[1] and y:
        stub = y / 2 + y / (2 + z * y)
        live_bus = a if live[0] else b
        add_stub(draft, row, name, live_bus, complex(y.real, -stub.imag) * voltage**2)
    if not (a and b):
        draft.remarks.leave_out(row, "at a bus that is out of service")
        return
    if a == b or not z:
        why = "of no impedance" if not z else "with both ends on one bus"
        draft.remarks.leave_out(
            row, f"{why}; its buses are one" if all(live) else f"open, and {why}"
        )
        if all(live):
            draft.add_load(row, f"{name}_shunt", a, shunt, "impedance")
        return
    z, closed = series_impedance(draft, row, z), None if all(live) else False
    if draft.voltages[a] != draft.voltages[b]:
        add_transformer(draft, row, name, (a, b), z / voltage**2, closed=closed)
    else:
        c = max(y.imag, 0) / (2 * math.pi * draft.network.frequency)
        values = {"r": z.real, "x": z.imag, "c": c or None, "max_current": max_current}
        draft.add(row, Line, name, a, b, **values, closed=closed)
        shunt = complex(shunt.real, max(shunt.imag, 0))
    if all(live):
        draft.add_load(row, f"{name}_from", a, shunt / 2, "impedance")
        draft.add_load(row, f"{name}_to", b, shunt / 2, "impedance")


def _add_impedance(draft: Draft, row: Row) -> None:
    a, b = draft.bus(row, "from_bus"), draft.bus(row, "to_bus")
    if not (row.in_service and a and b):
        draft.remarks.leave_out(row, "out of service")
        return
    base = row.positive("sn_mva") * 1e6
    z = complex(row.number("rft_pu"), row.number("xft_pu"))
    back = complex(row.number("rtf_pu", z.real), row.number("xtf_pu", z.imag))
    if not z + back:
        raise InputError(f"{row} is zero. Join its buses with a switch.")
    if back != z:
        draft.remarks.approximate(row, "it differs by direction, and the mean is taken")
    _add_pi_circuit(
        draft, row, (a, b), (True, True), (z + back) / 2 * draft.voltages[a] ** 2 / base, 0j
    )
    for end, bus in (("f", a), ("t", b)):
        shunt = complex(row.number(f"g{end}_pu", 0), -row.number(f"b{end}_pu", 0)) * base
        draft.add_load(row, f"impedance{row.index}_{end}", bus, shunt, "impedance")


def add_stub(draft: Draft, row: Row, name: str, bus: str | None, power: complex) -> None:
    """Add the load of a branch that is open at one end only.

    Parameters
    ----------
    draft
        Receives the part.
    row, name
        The branch, and its name in the case.
    bus
        The end that is connected.
    power
        The no-load power P + jQ that it draws there, in W and var.
    """
    if bus and power:
        draft.add_load(row, f"{name}_stub", bus, power, "impedance")
        how = (
            "open at one end; here it is open at both, and a part named <name>_stub takes its "
            "no-load power. Open that part when you close the branch"
        )
        draft.remarks.approximate(row, how, -power)


def series_impedance(draft: Draft, row: Row, z: complex) -> complex:
    """Check a branch's series impedance, and give it the inductance that its current needs.

    Parameters
    ----------
    draft
        Receives a remark if the reactance is raised.
    row
        The branch.
    z
        r + jx, in any unit.

    Returns
    -------
    complex
        `z`, with a reactance of at least 1e-4 of its resistance.

    Raises
    ------
    InputError
        If `z` is zero, or has a negative part.
    """
    if z.real < 0 or z.imag < 0 or not z:
        if not z:
            what = "no impedance"
        else:
            what = "a negative reactance" if z.imag < 0 else "a negative resistance"
        raise InputError(
            f"{row} has {what}, as series capacitors and network equivalents do. A branch here is "
            "a resistor and an inductor."
        )
    if z.imag < _LEAST_X * z.real:
        draft.remarks.approximate(
            row, f"a branch needs a reactance, and takes {_LEAST_X:g} of its r"
        )
    return complex(z.real, max(z.imag, _LEAST_X * z.real))


def add_transformer(
    draft: Draft,
    row: Row,
    name: str,
    ends: Sequence[str],
    z: complex,
    rating: float = math.inf,
    **values: float | None,
) -> None:
    """Add a two-winding transformer between the nominal voltages of two buses.

    Parameters
    ----------
    draft
        Receives the part.
    row, name
        The element that it comes from, and its name in the case.
    ends
        Its two buses.
    z
        Its series impedance, in per unit of 1 VA and the second bus's voltage.
    rating
        In VA. If it makes `uk` 50 % or more, it is replaced by the rating that makes `uk` 10 %.
    values
        Further parameters of `Transformer`. Those that are 0 or None keep their defaults.
    """
    if (is_base := abs(z) * rating >= 0.5) or row.get("is_rated") is False:
        rating = rounded(_ASSUMED_UK / abs(z), 2) if is_base else rating
        text = "it has no usable rating, so the one in the case, and its loading, are a guess"
        draft.remarks.add("Assumed", row, text)
    given = {key: value for key, value in values.items() if value or value is False}
    draft.add(
        row,
        Transformer,
        name,
        *ends,
        rating=rating,
        voltage_from=draft.voltages[ends[0]],
        voltage_to=draft.voltages[ends[1]],
        uk=max(abs(z), z.real * (1 + 1e-7)) * rating,  # so that ur stays below it when rounded
        ur=z.real * rating,
        **given,
    )

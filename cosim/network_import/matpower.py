"""Translating the fields of a MATPOWER case into pandapower's tables."""

import dataclasses
import math
from collections.abc import Iterator, Mapping

import numpy as np

from cosim.network_import.remarks import UNKNOWN, Remarks, listing, quoted
from cosim.network_import.tables import Network, Row
from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.rules import show


@dataclasses.dataclass(frozen=True)
class _Layout:
    """The columns of one of MATPOWER's tables."""

    required: str  # the names of the first columns
    optional: str  # the names of further columns that are read
    width: int  # of the full table, whose other columns are limits and results


_LAYOUTS = {
    "bus": _Layout("number type Pd Qd Gs Bs area Vm Va baseKV", "", width=17),
    "gen": _Layout("bus Pg Qg Qmax Qmin Vg mBase status", "Pmax Pmin", width=25),
    "branch": _Layout("fbus tbus r x b rateA rateB rateC ratio angle status", "", width=21),
    "dcline": _Layout("fbus tbus status Pf", "", width=23),
    "load3p": _Layout("number bus status Pd1 Pd2 Pd3", "", width=9),
}
NUMERIC_FIELDS = frozenset({*_LAYOUTS, "baseMVA", "freq"})
# Labels, then data of the optimal power flow, then results and solvers' working data
_HARMLESS_FIELDS = frozenset(
    """bus_name gentype genfuel areas basekVA
    gencost dclinecost reserves if softlims A l u N H Cw fparm z0 zl zu
    success et iterations f x mu om var lin nle nli qdc nlc raw order internal""".split()
)
_THREE_PHASE_FIELDS = frozenset("bus3p buslink line3p xfmr3p gen3p shunt3p lc".split())
_THREE_PHASE = "MATPOWER's three-phase tables are not read, so the power flow differs"

_PQ, _PV, _SLACK, _ISOLATED = 1, 2, 3, 4
_DEFAULT_FREQUENCY = 50.0  # Hz
_DEFAULT_KV = 100.0
_CUSTOMARY_BASE = 100.0  # MVA, which files give as mBase whatever the machine's size


@dataclasses.dataclass
class CaseFields:
    """The fields of a MATPOWER case, as a reader collects them.

    Attributes
    ----------
    matrices
        The value of each of the `NUMERIC_FIELDS` that the case has, as a 2-D array.
    version
        The version of the case format.
    unread
        The names of the other fields that are not empty.
    notes
        Sentences that tell the user what else in the file was left out.
    """

    matrices: dict[str, Array] = dataclasses.field(default_factory=dict)
    version: str = "2"
    unread: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)


def to_network(fields: CaseFields, frequency: float | None) -> Network:
    """Translate a case so that pandapower's conventions give MATPOWER's power flow.

    Parameters
    ----------
    fields
        The case.
    frequency
        The nominal frequency in Hz, for a case that has no `freq`. By default it is 50 Hz.

    Returns
    -------
    Network
        The tables, with a note on each field and column that is neither read nor harmless.

    Raises
    ------
    InputError
        If a table is missing or too narrow, or a value is invalid.
    """
    matrices, remarks = fields.matrices, Remarks(fields.notes)
    if fields.version not in {"1", "2", "1.0", "2.0"}:  # they agree in all the columns that we read
        raise InputError(f"mpc.version is {show(fields.version)}, and the import reads version 2.")
    for name in ("baseMVA", "bus", "branch"):
        if name not in matrices:
            raise InputError(f"this is not a MATPOWER case of version 2: it has no mpc.{name}.")
    base = _positive_scalar(matrices, "baseMVA")
    if "freq" in matrices and matrices["freq"].size:
        frequency = _positive_scalar(matrices, "freq")
    elif frequency is None:
        frequency = _DEFAULT_FREQUENCY
        remarks.add("Assumed", f"{frequency:g} Hz", "the file has no frequency. Give --frequency")
    _remark_on_unread_data(fields, remarks)
    buses = _buses_by_number(_rows(matrices, "bus"), remarks)
    elements = [element for row in buses.values() for element in _bus_elements(row)]
    elements += _generators(_rows(matrices, "gen"), buses, base, remarks)
    for row in _rows(matrices, "branch"):
        elements += _branch_elements(row, buses, base, frequency)
    for row in _rows(matrices, "dcline"):
        values = {"p_mw": row.get("Pf"), "in_service": row.number("status") > 0}
        elements.append(Row("dcline", row.index, values))
    tables: dict[str, list[Row]] = {}
    for element in elements:
        tables.setdefault(element.table, []).append(element)
    return Network(tables, frequency, notes=tuple(remarks.sentences()))


def _positive_scalar(matrices: Mapping[str, Array], name: str) -> float:
    if matrices[name].size != 1:
        raise InputError(f"mpc.{name} must be one number.")
    return Row("the", "case", {name: matrices[name].item()}).positive(name)


def _rows(matrices: Mapping[str, Array], table: str) -> list[Row]:
    """Return a table's rows under MATPOWER's column names, counted from 1."""
    if table not in matrices or not matrices[table].size:
        return []
    matrix, required = matrices[table], _LAYOUTS[table].required.split()
    if matrix.ndim != 2 or matrix.shape[1] < len(required):
        raise InputError(f"mpc.{table} needs at least {len(required)} columns.")
    columns = required + _LAYOUTS[table].optional.split()
    return [
        Row(table, index, dict(zip(columns, values, strict=False)))
        for index, values in enumerate(matrix.tolist(), 1)
    ]


def _remark_on_unread_data(fields: CaseFields, remarks: Remarks) -> None:
    for name in fields.unread:
        if name in _THREE_PHASE_FIELDS:
            remarks.leave_out(f"mpc.{name}", _THREE_PHASE)
        elif name not in _HARMLESS_FIELDS:
            remarks.leave_out(f"mpc.{quoted(name)}", UNKNOWN)
    for row in _rows(fields.matrices, "load3p"):
        drawn = sum(row.number(f"Pd{phase}") for phase in "123") * 1e3
        remarks.leave_out("mpc.load3p", _THREE_PHASE, -drawn if row.number("status") > 0 else 0j)
    for table, layout in _LAYOUTS.items():
        if table in fields.matrices:
            is_filled = np.nan_to_num(fields.matrices[table][:, layout.width :]).any(axis=0)
            for number in layout.width + 1 + np.flatnonzero(is_filled):
                remarks.leave_out(f"column {number} of mpc.{table}", UNKNOWN)


def _buses_by_number(rows: list[Row], remarks: Remarks) -> dict[int, Row]:
    buses = {}
    for row in rows:
        if row.integer("number") in buses:
            raise InputError("two buses have one number.")
        if (kind := row.integer("type")) not in {_PQ, _PV, _SLACK, _ISOLATED}:
            raise InputError(f"bus {row.integer('number')}: its type must be 1 to 4, not {kind}.")
        buses[row.integer("number")] = row.with_values(
            {"baseKV": row.number("baseKV") or _DEFAULT_KV}
        )
    if without := [row.integer("number") for row in rows if not row.number("baseKV")]:
        remarks.add("Assumed", f"{_DEFAULT_KV:g} kV", f"baseKV is 0 at bus {listing(without, 8)}")
    return buses


def _bus_of(row: Row, column: str, buses: Mapping[int, Row]) -> Row:
    if (number := row.integer(column)) not in buses:
        raise InputError(f"{row}: the network has no bus {number}.")
    return buses[number]


def _bus_elements(row: Row) -> Iterator[Row]:
    """Yield the bus itself, its load and its shunt."""
    number, in_service = row.integer("number"), row.integer("type") != _ISOLATED
    yield Row("bus", number, {"vn_kv": row.number("baseKV"), "in_service": in_service})
    drawn = {
        "load": complex(row.number("Pd"), row.number("Qd")),
        "shunt": complex(row.number("Gs"), -row.number("Bs")),
    }
    for table, power in drawn.items():
        if power:
            yield Row(table, number, {"bus": number, "p_mw": power.real, "q_mvar": power.imag})


def _generators(
    rows: list[Row], buses: Mapping[int, Row], base: float, remarks: Remarks
) -> Iterator[Row]:
    """Yield an external grid for each slack, a gen at a PV bus, and an sgen at a PQ bus."""
    running: dict[int, list[Row]] = {}
    for row in rows:
        if row.number("status") > 0:
            running.setdefault(row.integer("bus"), []).append(row)
    types = {number: bus.integer("type") for number, bus in buses.items() if number in running}
    substitute_slack = None
    if _SLACK not in types.values() and _PV in types.values():
        substitute_slack = next(number for number, kind in types.items() if kind == _PV)
        why = "no generator runs at a bus of type 3, and MATPOWER then takes the first of type 2"
        remarks.add("Assumed", f"bus {substitute_slack} is the slack", why)
    for row in rows:
        bus, number = _bus_of(row, "bus", buses), row.integer("bus")
        common = {"bus": number, "in_service": row.number("status") > 0}
        if bus.integer("type") not in {_PV, _SLACK}:
            power = {"p_mw": row.number("Pg"), "q_mvar": row.number("Qg")}
            yield Row("sgen", row.index, common | power)
            continue
        # Of the generators at one bus, the first takes the slack and the last sets the voltage.
        at_bus = running.get(number, [])
        is_first = bool(at_bus) and at_bus[0] is row
        voltage = at_bus[-1].number("Vg") if at_bus else None
        if is_first and bus.integer("type") == _SLACK:
            yield Row(
                "ext_grid", row.index, {**common, "vm_pu": voltage, "va_degree": bus.get("Va")}
            )
            continue
        is_default_base = row.get("mBase") in {base, _CUSTOMARY_BASE}
        values = {
            **common,
            "vm_pu": voltage,
            "p_mw": row.number("Pg"),
            "slack": is_first and number == substitute_slack,
            "sn_mva": None if is_default_base else row.get("mBase"),
            "min_p_mw": row.get("Pmin"),
            "max_p_mw": row.get("Pmax"),
            "min_q_mvar": row.get("Qmin"),
            "max_q_mvar": row.get("Qmax"),
        }
        yield Row("gen", row.index, values)


def _branch_elements(
    row: Row, buses: Mapping[int, Row], base: float, frequency: float
) -> Iterator[Row]:
    """Yield a line, or a transformer with a shunt at each end for its charging."""
    ends = [_bus_of(row, column, buses) for column in ("fbus", "tbus")]
    from_bus, to_bus = (bus.integer("number") for bus in ends)
    from_kv, to_kv = (bus.number("baseKV") for bus in ends)
    # MATPOWER drops a branch at an isolated bus, while pandapower would charge it from one end.
    in_service = row.number("status") > 0 and all(bus.integer("type") != _ISOLATED for bus in ends)
    z, charging = complex(row.number("r"), row.number("x")), row.number("b")
    ratio = row.number("ratio") or 1.0
    if ratio == 1 and not row.number("angle") and from_kv == to_kv:
        z_base = from_kv**2 / base
        line = {
            "in_service": in_service,
            "from_bus": from_bus,
            "to_bus": to_bus,
            "length_km": 1.0,
            "r_ohm_per_km": z.real * z_base,
            "x_ohm_per_km": z.imag * z_base,
            "c_nf_per_km": charging / z_base / (math.tau * frequency) * 1e9,
            "max_i_ka": (row.get("rateA") or 0) / (math.sqrt(3) * from_kv),
        }
        yield Row("line", row.index, line)
        return
    is_rated = 0 < (row.get("rateA") or 0) < math.inf
    rating = row.number("rateA") if is_rated else base
    transformer = {
        "in_service": in_service,
        "hv_bus": from_bus,
        "lv_bus": to_bus,
        "sn_mva": rating,
        "is_rated": is_rated,
        "vn_hv_kv": ratio * from_kv,
        "vn_lv_kv": to_kv,
        "vk_percent": math.copysign(abs(z), z.imag) * 100 * rating / base,
        "vkr_percent": z.real * 100 * rating / base,
        "shift_degree": row.number("angle"),
    }
    yield Row("trafo", row.index, transformer)
    if charging and in_service:
        q_mvar, name = -charging / 2 * base, f"_trafo{row.index}"
        yield Row(
            "shunt", f"{name}_from", {"bus": from_bus, "p_mw": 0, "q_mvar": q_mvar / ratio**2}
        )
        yield Row("shunt", f"{name}_to", {"bus": to_bus, "p_mw": 0, "q_mvar": q_mvar})

"""Reporting the tap positions that pandapower ignores, and the voltages that they would give."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

from cosim.network_import.draft import Draft
from cosim.network_import.power_flow import solve_with_ideal_sources
from cosim.network_import.tables import Network
from cosim.network_import.taps import SIDES, TapChanger, tap_changers
from pycontrol import InputError


def remark_on_ignored_taps(draft: Draft, build_circuit: Callable[[Network], Draft]) -> None:
    """Report each tap that is off its neutral position and has no effect.

    pandapower 3 ignores a tap with no `tap_changer_type`, as SimBench's grids have them. The case
    does the same, and the remark compares the power flows without and with those taps.

    Parameters
    ----------
    draft
        A complete circuit.
    build_circuit
        Builds the circuit of another network in the same way.
    """
    transformers = {str(row): row for row in draft.origins.values() if row.table in SIDES}
    untyped = []
    for tap in (tap for row in transformers.values() for tap in tap_changers(row)):
        if not (tap.steps or tap.has_table) or not (column := tap.invalid_column()):
            continue
        if not column.endswith("_changer_type"):
            why = f"its {column} is missing or invalid, so pandapower ignores it too"
            draft.remarks.leave_out(f"{tap.prefix}_pos of {tap.row}", why)
        elif tap.change:
            untyped.append(tap)
    if not untyped:
        return
    try:
        without = _bus_voltages(draft)
        with_taps = _bus_voltages(build_circuit(_with_ratio_type(draft.network, untyped)))
    except InputError:  # With no power flow to compare, the remark gives only the tap's size.
        without, with_taps = {}, {}
    for tap in untyped:
        effect = f"{tap.change * 100:+.3g} % on {tap.side}"
        ends = [draft.bus(tap.row, f"{side}_bus") for side in SIDES[tap.row.table]]
        if live := [bus for bus in ends if bus and bus in without and bus in with_taps]:
            bus = max(live, key=lambda bus: abs(with_taps[bus] - without[bus]))
            effect += f"; {bus} would be at {with_taps[bus]:.3f} per unit, not {without[bus]:.3f}"
        column = f"{tap.prefix}_changer_type"
        why = (
            f"it has no valid {column}, so pandapower 3 ignores it too. To apply it, set "
            f'net.{tap.row.table}["{column}"] = "Ratio"'
        )
        draft.remarks.leave_out(f"the tap of {tap.row} ({effect})", why)


def _bus_voltages(draft: Draft) -> Mapping[str, float]:
    """Return the voltage of each live bus in the power flow, in per unit."""
    phasors = solve_with_ideal_sources(draft).voltages
    return {bus: abs(phasor) / draft.voltages[bus] for bus, phasor in phasors.items()}


def _with_ratio_type(network: Network, taps: Sequence[TapChanger]) -> Network:
    types: dict[str, dict[str, str]] = {}
    for tap in taps:
        types.setdefault(str(tap.row), {})[f"{tap.prefix}_changer_type"] = "Ratio"
    changed = {
        table: [row.with_values(types.get(str(row), {})) for row in network[table]]
        for table in SIDES
    }
    return dataclasses.replace(network, tables={**network.tables, **changed})

"""Comparing an imported case's operating point with pandapower's power flow."""

import cmath
import copy
from typing import NamedTuple

import pandapower as pp

import cosim
from pycontrol import Dynamics, Grid, droop_point, islands


class Errors(NamedTuple):
    voltage: float  # per unit
    slack_power: float  # over the load


def _matching_power_flow(net, case):
    """Solve a copy of the network with the injections of the case's added inverters.

    In an island, the first is the slack. Also return the case's bus voltages and slack powers.
    """
    net, voltages, slacks = copy.deepcopy(net), {}, {}
    if any(grid.closed is False for grid in case.microgrid.of(Grid)):
        net.ext_grid["in_service"] = False
    for island in islands(case.microgrid):
        x = droop_point(island).x
        s = dict(zip(island.states, x, strict=True))
        v = dict(zip(island.buses, Dynamics(island).phasors(x), strict=True))
        voltages |= {int(b[1:]): abs(v[b]) / island.nominal_voltages[b] for b in v if b[0] == "b"}
        for k, der in enumerate(i for i in island.inverters if i.name.startswith("der")):
            iod, ioq, delta = (s[f"{der.name}.{key}"] for key in ("iod", "ioq", "delta"))
            power, bus = v[der.bus] * complex(iod, -ioq) * cmath.rect(1, -delta), int(der.bus[1:])
            if k == 0 and not island.is_on_grid:
                slacks[pp.create_ext_grid(net, bus, vm_pu=voltages[bus])] = power
            else:
                pp.create_sgen(net, bus, power.real / 1e6, power.imag / 1e6)
        for grid in island.of(Grid):
            current = complex(s[f"{grid.name}.iD"], s[f"{grid.name}.iQ"])
            slacks[int(grid.name[4:] or net.ext_grid.index[0])] = v[grid.bus] * current.conjugate()
    pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
    return net, voltages, slacks


def errors(net, case):
    """Return the largest differences between a case and pandapower's power flow."""
    net, voltages, slacks = _matching_power_flow(net, case)
    theirs = (net.res_ext_grid.p_mw + 1j * net.res_ext_grid.q_mvar) * 1e6
    load = net.res_load.p_mw.sum() * 1e6
    return Errors(
        voltage=abs(net.res_bus.vm_pu[list(voltages)].to_numpy() - list(voltages.values())).max(),
        slack_power=max(
            (abs(power - theirs[k]) / load for k, power in slacks.items()), default=0.0
        ),
    )


def branch_error(net, case):
    """Return the largest difference of a run's first flows from pandapower's, over the rating."""
    net = _matching_power_flow(net, case)[0]
    timing = {"simulation.stop": 0.002, "controller.kind": "droop"}
    ours, grid = cosim.run(cosim.load_case(case, timing)).frame.iloc[0], case.microgrid
    found = []
    for part in (part for part in grid.branches if part.closed is not False):
        if part.kind == "switch":  # pandapower merges its buses, and gives it no flow
            continue
        table, end = ("line", "from") if part.kind == "line" else ("trafo", "hv")
        theirs = net[f"res_{table}"].loc[int(part.name.removeprefix(table))]
        volts = grid.nominal_voltages[part.from_bus]
        # With no rating in the file, the error counts against the whole load.
        amperes = (part.rated_currents() or [grid.demand / volts / 3**0.5])[0]
        power = complex(theirs[f"p_{end}_mw"], theirs[f"q_{end}_mvar"]) * 1e6
        own = complex(ours[f"{part.name}.P"], ours[f"{part.name}.Q"])
        found.append(abs(own - power) / (3**0.5 * volts * amperes))
        found.append(abs(ours[f"{part.name}.current"] - 1e3 * theirs[f"i_{end}_ka"]) / amperes)
        found.append(abs(ours.get(f"{part.name}.loading", 0) - theirs["loading_percent"] / 100))
    return max(found)


def assert_same_flow(net, case):
    found = errors(net, case)
    assert found.voltage < 2e-4
    assert found.slack_power < 2e-3


def bus_voltages(case):
    """Return each bus's voltage at the operating point, in per unit."""
    (island,) = islands(case.microgrid)
    phasors = Dynamics(island).phasors(droop_point(island).x)
    pairs = zip(island.buses, phasors, strict=True)
    return {bus: abs(phasor) / island.nominal_voltages[bus] for bus, phasor in pairs}


def inverter_powers(case):
    """Return the active power that each inverter delivers to its bus, in W."""
    (island,) = islands(case.microgrid)
    x = droop_point(island).x
    states = dict(zip(island.states, x, strict=True))
    voltages = dict(zip(island.buses, Dynamics(island).phasors(x), strict=True))
    powers = {}
    for inverter in island.inverters:
        iod, ioq, delta = (states[f"{inverter.name}.{key}"] for key in ("iod", "ioq", "delta"))
        current = complex(iod, ioq) * cmath.rect(1, delta)
        powers[inverter.name] = (voltages[inverter.bus] * current.conjugate()).real
    return powers


def feeder(f_hz=50.0):
    """A grid at 110 kV, and cables at 20 kV through buses 1, 2 and 3, with a load at the end."""
    net = pp.create_empty_network(f_hz=f_hz)
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02, s_sc_max_mva=1000, rx_max=0.2)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for bus in (1, 2):
        pp.create_line(net, bus, bus + 1, 4.0, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 3, 6.0, 2.0)
    return net


def street():
    """Cables at 400 V through buses 0 to 3, with 110 kW of load and no source."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 0.4)
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], 0.15, "NAYY 4x150 SE")
    pp.create_loads(net, [1, 2], [0.05, 0.06], [0.01, 0.02])
    return net

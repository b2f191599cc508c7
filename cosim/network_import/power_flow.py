"""The power flow of a draft, found as the operating point of its dynamic model."""

import cmath
import dataclasses
import math
from collections.abc import Mapping

from cosim.network_import.draft import Draft
from cosim.network_import.remarks import listing
from pycontrol import (
    Component,
    DesignError,
    Dynamics,
    Follower,
    Grid,
    InputError,
    Inverter,
    Microgrid,
    droop_point,
)
from pycontrol.model.islands import islands
from pycontrol.rules import LARGEST

_IDEAL_STRENGTH = 1e7  # an ideal source's short-circuit power, over the network's size
_LOWEST_VOLTAGE = 0.7  # per unit; below it, a load turns into an impedance


@dataclasses.dataclass(frozen=True)
class PowerFlow:
    """The operating point of a network's live islands.

    Attributes
    ----------
    states
        The value of each state, in SI units.
    voltages
        The phasor of each live bus, in V.
    currents
        The phasor that each source delivers, in A, such that its power is v times conj(i).
    """

    states: Mapping[str, float]
    voltages: Mapping[str, complex]
    currents: Mapping[str, complex]

    def measured_power(self, inverter: Inverter) -> complex:
        """Return P + jQ that an inverter's droop measures, in W and var."""
        return complex(self.states[f"{inverter.name}.P"], self.states[f"{inverter.name}.Q"])

    def bus_power(self, source: Component) -> complex:
        """Return P + jQ that a source delivers to its bus, in W and var."""
        return self.voltages[source.buses[0]] * self.currents[source.name].conjugate()


def solve(grid: Microgrid) -> PowerFlow:
    """Find the operating point of a network under droop control.

    Parameters
    ----------
    grid
        The network, which may be several islands.

    Returns
    -------
    PowerFlow
        The operating point.

    Raises
    ------
    DesignError
        If there is none, or a load's voltage is too low for it to draw its power.
    """
    states: dict[str, float] = {}
    voltages: dict[str, complex] = {}
    currents: dict[str, complex] = {}
    for island in islands(grid):
        x = droop_point(island).x
        states.update(zip(island.states, x.tolist(), strict=True))
        voltages.update(zip(island.buses, Dynamics(island).phasors(x).tolist(), strict=True))
        for source in island.sources:
            name = source.name
            if isinstance(source, Grid):
                currents[name] = complex(states[f"{name}.iD"], states[f"{name}.iQ"])
            else:
                in_own_frame = complex(states[f"{name}.iod"], states[f"{name}.ioq"])
                currents[name] = in_own_frame * cmath.rect(1, states[source.angle_state])
    for load in grid.loads:
        nominal = grid.nominal_voltages[load.bus]
        voltage = abs(voltages.get(load.bus, nominal))
        if load.model != "impedance" and voltage < _LOWEST_VOLTAGE * nominal:
            raise DesignError(
                f"the voltage at {load.bus} falls below {_LOWEST_VOLTAGE:g} per unit."
            )
    return PowerFlow(states, voltages, currents)


def solve_with_ideal_sources(draft: Draft) -> PowerFlow:
    """Solve the power flow as pandapower does, with the added inverters in place.

    Each external grid and slack generator holds its bus's voltage and angle. Any other generator
    holds its bus's voltage and its active power.

    Parameters
    ----------
    draft
        A complete circuit.

    Returns
    -------
    PowerFlow
        The operating point.

    Raises
    ------
    InputError
        If two sources hold one bus at different voltages, or there is no solution.
    """
    try:
        return solve(draft.microgrid(_ideal_sources(draft)))
    except DesignError:
        raise InputError(
            f"the network has no power flow with its loads above {_LOWEST_VOLTAGE:g} per unit. "
            "Look for a load that its lines cannot carry, or a value in the wrong unit."
        ) from None


def target_voltage(draft: Draft, source: Component) -> float:
    """Return the voltage in V at which an external grid or a generator is to hold its bus."""
    return draft.origins[source.name].positive("vm_pu", 1) * draft.voltages[source.buses[0]]


def remark_on_current_limits(draft: Draft, grid: Microgrid, flow: PowerFlow) -> None:
    """Report each follower of `grid` that its current limit keeps from its power in `flow`."""
    for part in grid.of(Follower):
        voltage = abs(flow.voltages.get(part.bus, math.inf)) / draft.voltages[part.bus]
        power = complex(part.p, part.q)
        if abs(power) > part.current_limit * (part.rating or 0.0) * voltage:
            how = "at its low voltage, its current limit keeps it from its power"
            draft.remarks.approximate(draft.origins[part.name], how, power)


def _ideal_sources(draft: Draft) -> list[Component]:
    """Return a source of negligible impedance for each external grid and generator."""
    grid = draft.microgrid()
    strength = min(_IDEAL_STRENGTH * grid.power, LARGEST)
    ideal: list[Component] = []
    first_at_bus: dict[str, Component] = {}
    for source in grid.sources:
        if source.name in draft.added_inverters:
            continue
        name, bus, voltage = source.name, source.buses[0], target_voltage(draft, source)
        first = first_at_bus.setdefault(bus, source)
        if not math.isclose(target_voltage(draft, first), voltage):
            rows = listing([draft.origins[first.name], draft.origins[name]])
            raise InputError(f"{rows}: they hold one bus at two voltages. Give them one vm_pu.")
        if name in draft.slack_angles:
            ideal.append(Grid(name, bus, strength, voltage=voltage, angle=draft.slack_angles[name]))
        else:
            inductance = voltage**2 / strength / (math.tau * grid.frequency)
            pset = draft.delivered.get(name, 0j).real
            ideal.append(
                Inverter(name, bus, grid.power, voltage, nq=0.0, Lc=inductance, rc=0.0, pset=pset)
            )
    return ideal

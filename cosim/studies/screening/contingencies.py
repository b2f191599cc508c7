"""The single contingencies of a network, and the case that has one of them."""

import dataclasses
import fnmatch
from collections.abc import Iterable, Sequence

from cosim.casefile.case import Case
from cosim.casefile.limits import Limits
from cosim.casefile.reader import load_case
from cosim.casefile.schedule import Event
from pycontrol import Consumer, Fault, InputError, Microgrid
from pycontrol.model.islands import dead_buses
from pycontrol.rules import show, suggest

_FAULT_RESISTANCE = 0.05  # per unit of the bus's voltage and the network's base power


@dataclasses.dataclass(frozen=True)
class Contingency:
    """One failure: the parts that it `opens`, or the bus at which it is a fault."""

    name: str
    opens: tuple[str, ...] = ()
    faulted_bus: str | None = None


def contingencies_of(grid: Microgrid) -> list[Contingency]:
    """List the single failures of whatever is in service."""
    dead = dead_buses(grid)
    parts = [p for p in grid.components if p.closed is not False and p.buses[0] not in dead]
    grids = [part.name for part in parts if part.role == "stiff source"]
    lost = [part.name for part in parts if part.role == "source" or part.needs_source]
    if len(grids) > 1:
        lost += grids
    if loads := [part for part in parts if isinstance(part, Consumer)]:
        lost.append(max(loads, key=lambda load: load.demand(grid.site(load))).name)
    return [
        *(Contingency(f"lose {name}", (name,)) for name in lost),
        *(Contingency(f"trip {p.name}", (p.name,)) for p in parts if p.role == "branch"),
        *(Contingency(f"fault {bus}", faulted_bus=bus) for bus in grid.buses if bus not in dead),
        *([Contingency("island", tuple(grids))] if grids else []),
    ]


def fits(name: str, patterns: Iterable[str]) -> bool:
    """Tell whether a contingency's name fits a pattern such as "trip cable", "trip *" or "trip"."""
    forms = (name.lower(), name.split()[0])
    return any(fnmatch.fnmatchcase(f, " ".join(p.lower().split())) for p in patterns for f in forms)


def require_matches(patterns: Iterable[str], names: Sequence[str]) -> None:
    """Raise `InputError` for each pattern that fits none of the names."""
    unknown = [p for p in patterns if not any(fits(name, [p]) for name in names)]
    if unknown:
        raise InputError(*(f"no contingency fits {show(p)}.{suggest(p, names)}" for p in unknown))


def undisturbed(case: Case) -> Case:
    """Return the case in its first state, at rest: with no event, profile or scheduled fault."""
    grid = case.microgrid
    kept = [part for part in grid.components if not (part.is_disturbance and part.schedule())]
    calm = dataclasses.replace(
        case,
        microgrid=grid.holding(kept),
        events=(),
        profiles=(),
        initial={},
        simulation=dataclasses.replace(case.simulation, start="steady"),
        uncertainty=dataclasses.replace(case.uncertainty, start=0.0),
        limits=case.limits or Limits(),
        saved_run={},
    )
    # Reading it again drops the lags that its events had given to its loads.
    return load_case(calm, {"simulation.start": "steady"})


def ready_for(
    case: Case, contingencies: Sequence[Contingency], fault_resistance: float | None
) -> Case:
    """Add every breaker and fault that the contingencies need, so that one FMU serves them all."""
    grid = case.microgrid
    switched = [name for each in contingencies for name in each.opens]
    switched += [part.name for part in grid.components if part.needs_source and switched]
    grid = grid.with_inputs(grid.parts[name].breaker_command for name in switched)
    faults = [
        Fault(
            _fault_name(case.microgrid, bus),
            bus,
            fault_resistance or _FAULT_RESISTANCE * grid.nominal_voltages[bus] ** 2 / grid.power,
        )
        for each in contingencies
        if (bus := each.faulted_bus)
    ]
    return dataclasses.replace(case, microgrid=grid.holding([*grid.components, *faults]))


def with_contingency(
    ready: Case, contingency: Contingency, time: float, duration: float, clearing_time: float
) -> Case:
    """Return the case in which the contingency occurs at `time`, and is followed for `duration`."""
    events = [Event(time, f"{name}.closed", False) for name in contingency.opens]
    if bus := contingency.faulted_bus:
        *_, fault = (part for part in ready.microgrid.of(Fault) if part.bus == bus)
        events.append(Event(time, fault.breaker_command, True))
        events.append(Event(round(time + clearing_time, 12), fault.breaker_command, False))
    timing = dataclasses.replace(ready.simulation, stop=round(time + duration, 12))
    return dataclasses.replace(ready, events=events, simulation=timing)


def _fault_name(grid: Microgrid, bus: str) -> str:
    """Return a name for the fault at a bus that no part or bus has."""
    taken = {name.lower() for name in [*grid.parts, *grid.buses]}
    name = f"fault_{bus}" if len(bus) < 50 else f"fault{grid.buses.index(bus)}"
    while name.lower() in taken:
        name += "x"
    return name

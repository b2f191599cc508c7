"""Whether what a case asks for is within its limits: of setpoints, currents and links."""

from collections.abc import Iterator

from cosim.casefile.case import Case
from cosim.checks.implausible import likely_cause
from pycontrol import InputError, Objectives, islands, restored_point
from pycontrol.model.links import link_name, linked_groups
from pycontrol.model.objectives import measured_names
from pycontrol.synthesis.sensors import shorthand

_BEYOND = [
    ("reference", "V", "limit", "move the reference"),
    ("nominal frequency", "Hz", "frequency_limit", "lower mp"),
]


def shortfalls(case: Case) -> Iterator[str]:
    """Ask each part whether it can do what it is set to, at the start and at each input's peak."""
    grid, stop, tracks = case.microgrid, case.simulation.stop, case.tracks()
    for part in grid.components:
        own = {k: tracks[name] for k in part.inputs() if (name := f"{part.name}.{k}") in tracks}
        peaks = [
            max([stop, *(t for t in track.times if 0 <= t < stop)], key=lambda t: abs(track.at(t)))
            for track in own.values()
        ]
        states = (part.changed({k: track.at(t) for k, track in own.items()}) for t in peaks)
        if found := next(filter(None, (each.shortfall() for each in [part, *states])), None):
            yield found


def limit_warnings(case: Case) -> Iterator[str]:
    """Check the setpoints that the references need: at the start, and after each change of them.

    A change of topology counts as one.
    """
    grid = case.microgrid
    times = {e.time + e.ramp for e in case.changes if e.set.endswith(".reference")}
    networks = {**dict.fromkeys([0.0, *times], grid), **case.topologies()}
    network, said = grid, set()
    for time in sorted(networks) if grid.inverters and grid.has_network else []:
        network = network if networks[time] is grid else networks[time]
        when = f" from {time:g} s on" if time else ""
        try:
            needed = restored_point(network, case.reference_at(time), case.controller).u
        except InputError:
            cause = likely_cause(case, time)
            yield f"the network has no operating point at the reference{when}.{cause}"
            continue
        shares = abs(needed / grid.setpoints - 1).reshape(len(grid.steered), -1)
        for kind, (share, limit) in enumerate(zip(shares, case.controller.limits, strict=True)):
            k = int(share.argmax())
            if share[k] > limit and (value := needed[kind * len(share) + k]) not in said:
                said.add(value)
                what, unit, key, remedy = _BEYOND[kind]
                yield (
                    f"the {what}{when} is beyond the limits: {grid.inverters[k].name} needs a "
                    f"setpoint of {value:.2f} {unit}, {share[k]:.1%} from its "
                    f"{grid.steered[kind]}. Raise controller.{key} above {share[k]:.3g}, "
                    f"or {remedy}." + likely_cause(case, time)
                )


def link_warnings(case: Case) -> Iterator[str]:
    """Find the times from which the inverters of an island cannot all hear each other."""
    failures = [event for event in case.changes if event.set.endswith(".link")]
    settings = case.controller
    if settings.kind != "consensus" or settings.objectives == Objectives():
        if failures or settings.links is not None:
            yield (
                'links have no effect: only controller.kind = "consensus" uses them, with '
                'frequency = "restored" or voltage = "shared".'
            )
        return
    networks, tracks, said = {0.0: case.microgrid, **case.topologies()}, case.tracks(), set()
    network = case.microgrid
    for time in sorted({*networks, *(event.time for event in failures)}):
        network = networks.get(time, network)
        failed = {event.set for event in failures if not tracks[event.set].at(time)}
        working = [link for link in case.links if link_name(link) not in failed]
        for island in islands(network):
            groups = linked_groups(island, working)
            apart = ", ".join(min(groups, key=len, default=[])[:8])
            if len(groups) > 1 and not island.is_on_grid and apart not in said:
                said.add(apart)
                yield (
                    f"{f'from {time:g} s on, ' if time else ''}no link joins {apart} to the other "
                    "inverters of the island, so power will not be shared with them. Add to "
                    "controller.links."
                )


def droop_warnings(case: Case) -> Iterator[str]:
    """Say if a built-in law has to take a frequency from the power, by the droop's equation."""
    grid = case.microgrid
    names = [name for name in measured_names(grid)[len(grid.states) :] if name not in case.measured]
    if names:
        yield (
            f"{', '.join(shorthand(grid, names)[:8])} is not measured, so the controller takes it "
            "from P, with the case's first mp, pset and fset. Where the plant has others, the "
            "frequency keeps an error."
        )

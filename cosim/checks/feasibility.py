"""Whether what a case asks for is feasible with its setpoint limits, ratings and links."""

from collections.abc import Iterator
from typing import NamedTuple

from cosim.casefile.case import Case
from cosim.checks.implausible import likely_cause
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from pycontrol import InputError, droop_point, islands, restored_point
from pycontrol.analysis.steady_state import beyond_limits
from pycontrol.components.base import si
from pycontrol.model.links import link_name, linked_groups
from pycontrol.model.objectives import measured_names
from pycontrol.synthesis.sensors import wildcard_patterns


class _Objective(NamedTuple):
    """The terms that a message uses for one kind of setpoint."""

    target: str
    unit: str
    limit_key: str
    remedy: str


_OBJECTIVES = [
    _Objective("reference", "V", "limit", "move the reference"),
    _Objective("nominal frequency", "Hz", "frequency_limit", "lower mp"),
]


def component_shortfalls(case: Case) -> Iterator[Diagnostic]:
    """Check that each component can deliver its setpoint, at the start and at each peak of it."""
    grid, stop, tracks = case.microgrid, case.simulation.stop, case.tracks()
    for part in grid.components:
        own = {k: tracks[name] for k in part.inputs() if (name := f"{part.name}.{k}") in tracks}
        peaks = [
            max([stop, *(t for t in track.times if 0 <= t < stop)], key=lambda t: abs(track.at(t)))
            for track in own.values()
        ]
        states = (part.changed({k: track.at(t) for k, track in own.items()}) for t in peaks)
        if found := next(filter(None, (each.shortfall() for each in [part, *states])), None):
            yield Diagnostic("shortfall", found, parts=[part.name])


def unreachable_start(case: Case) -> Iterator[Diagnostic]:
    """Warn if the run starts from an operating point that its sources' limits do not allow."""
    grid = case.plant_microgrid()
    if case.simulation.start != "steady" or not any(part.ranges() for part in grid.components):
        return
    for name, value, limit in beyond_limits(grid, grid, droop_point(grid).x):
        unit = grid.state_units[name].replace("1", "per unit")
        yield Diagnostic(
            "start-beyond-limits",
            f"the run does not start at rest: to carry the load, {name} would be "
            f"{si(value, unit)}, where its limit is {si(limit, unit)}.",
            "Check the ratings and the limits against the load and the followers' power.",
            [grid.signals[name].owner],
        )


def setpoint_limits(case: Case) -> Iterator[Diagnostic]:
    """Check that the setpoints needed to reach the references are within their limits.

    This is checked at the start, and after each change of a reference or of the topology.
    """
    grid = case.microgrid
    times = {e.time + e.ramp for e in case.changes if e.key == "reference"}
    networks = {**dict.fromkeys([0.0, *times], grid), **case.topologies()}
    network, reported = grid, set()
    for time in sorted(networks) if grid.controlled else []:
        network = network if networks[time] is grid else networks[time]
        when = f" from {time:g} s on" if time else ""
        try:
            needed = restored_point(network, case.reference_at(time), case.controller).u
        except InputError:
            cause = likely_cause(case, time)
            message = f"the network has no operating point at the reference{when}."
            yield Diagnostic("reference-infeasible", message, cause)
            continue
        shares = abs(needed / grid.setpoints - 1).reshape(len(grid.setpoint_keys), -1)
        for kind, (share, limit) in enumerate(zip(shares, case.controller.limits, strict=True)):
            k = int(share.argmax())
            if share[k] > limit and (value := needed[kind * len(share) + k]) not in reported:
                reported.add(value)
                words, name = _OBJECTIVES[kind], grid.controlled[k].name
                yield Diagnostic(
                    "beyond-setpoint-limits",
                    f"the {words.target}{when} is beyond the limits: {name} needs a setpoint of "
                    f"{value:.2f} {words.unit}, {share[k]:.1%} from its "
                    f"{grid.setpoint_keys[kind]}.",
                    f"Raise controller.{words.limit_key} above {share[k]:.3g}, or {words.remedy}."
                    + likely_cause(case, time),
                    [name],
                )


def link_diagnostics(case: Case) -> Iterator[Diagnostic]:
    """Warn when the working links no longer connect all the sources of an island."""
    failures = [event for event in case.changes if event.is_on_link]
    settings = case.controller
    if not settings.uses_links:
        if failures or settings.links is not None:
            yield Diagnostic(
                "no-effect",
                'links have no effect: only controller.kind = "consensus" uses them, with '
                'frequency = "restored" or voltage = "shared".',
            )
        return
    networks, tracks, reported = {0.0: case.microgrid, **case.topologies()}, case.tracks(), set()
    network = case.microgrid
    for time in sorted({*networks, *(event.time for event in failures)}):
        network = networks.get(time, network)
        failed = {event.set for event in failures if not tracks[event.set].at(time)}
        working = [link for link in case.links if link_name(link) not in failed]
        for island in islands(network):
            groups = linked_groups(island, working)
            isolated = listing(min(groups, key=len, default=[]))
            if len(groups) > 1 and not island.is_on_grid and isolated not in reported:
                reported.add(isolated)
                when = f"from {time:g} s on, " if time else ""
                yield Diagnostic(
                    "links-split",
                    f"{when}no link joins {isolated} to the other "
                    "sources of the island, so power will not be shared with them.",
                    "Add to controller.links.",
                )


def unmeasured_frequencies(case: Case) -> Iterator[Diagnostic]:
    """Warn if a built-in law must estimate a frequency from the power, by the droop equation."""
    grid = case.microgrid
    names = [name for name in measured_names(grid)[len(grid.states) :] if name not in case.measured]
    if names:
        yield Diagnostic(
            "frequency-estimated",
            f"{listing(wildcard_patterns(grid, names))} is not measured, so the controller takes "
            "it from P, with the case's first mp, pset and fset. Where the plant has others, the "
            "frequency keeps an error.",
        )

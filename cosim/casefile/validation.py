"""Checks that the tables of a case are consistent with its network and with each other.

Each function yields one message for each problem. `Case` raises them together as an `InputError`.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cosim.casefile.actor import Actor
from cosim.casefile.limits import Limits, limit_problems
from cosim.casefile.link_events import link_event_problems
from cosim.casefile.mapping import plant_problems
from cosim.casefile.names import controller_names, identifier_problems, mapping_problems
from cosim.casefile.no_network import no_network_problems
from cosim.casefile.relay import Relay, breaker_problems, signal_problems
from cosim.casefile.schedule import event_targets, settable_hint
from cosim.casefile.tables import CaseTables
from pycontrol import InputError
from pycontrol.model.links import Link, link_problems
from pycontrol.model.signals import split_name
from pycontrol.rules import ANY, show, suggest
from pycontrol.synthesis.sensors import measure_problems

MAX_VALUES = 250 * 10**6  # in the rows, and in the delay line: 2 GB each


def problems_before_inputs(case: CaseTables) -> Iterator[str]:
    """Check what must be valid before the network is given the inputs that the run needs."""
    grid = case.microgrid
    yield from _event_problems(case)
    yield from _profile_problems(case)
    yield from _actor_problems(case)
    if strangers := [each for each in case.relays if not isinstance(each, Relay)]:
        yield f"relays: each must be an instance of cosim.Relay, not {show(strangers[0])}."
    else:
        yield from breaker_problems(case.relays, grid)
    yield from no_network_problems(
        grid, case.controller, case.simulation.start, case.uncertainty.parameters
    )
    yield from link_problems(grid, case.controller.links or ())


def problems_with_inputs(case: CaseTables, links: Callable[[], Sequence[Link]]) -> Iterator[str]:
    """Check the link events, and all that names a signal, once the network has its inputs."""
    if isinstance(case.limits, Limits):
        yield from limit_problems(case.limits, case.microgrid)
    elif case.limits is not None:
        yield f"limits must be an instance of cosim.Limits, not {show(case.limits)}."
    yield from signal_problems(case.relays, case.microgrid)
    yield from link_event_problems(case.events, links)
    yield from measure_problems(case.microgrid, case.controller.measure)


def table_problems(case: CaseTables) -> Iterator[str]:
    """Check the names, the size of the run, the initial values and the mappings to FMUs."""
    grid = case.microgrid
    yield from identifier_problems(grid)
    yield from _size_problems(case)
    yield from _initial_problems(case)
    yield from plant_problems(case.plant, grid)
    yield from mapping_problems("controller_fmu", case.controller_fmu, controller_names, grid)
    for name, value in case.controller_parameters.items():
        if problem := ANY.problem(value):
            yield f"controller_parameters: {name} {problem}"


def _size_problems(case: CaseTables) -> Iterator[str]:
    grid, timing = case.microgrid, case.simulation
    m = len(grid.controlled)
    if (given := np.size(case.controller.reference or 0)) not in {1, m}:
        yield f"controller: reference needs 1 or {m} voltages, not {given}."
    flows = m + 3 * len(grid.branches)
    columns = 1 + len(grid.state_names) + m + len(grid.output_units) + flows
    if (values := timing.stop / timing.row_interval * columns) > MAX_VALUES:
        yield (
            f"simulation: the rows would hold {values:.3g} values; the limit is "
            f"{MAX_VALUES:.3g}. Lower stop ({timing.stop:g} s), or lengthen output_step."
        )
    if case.channel.delay >= timing.stop:
        yield f"channel: delay ({case.channel.delay:g} s) is as long as the run, or longer."
    elif (values := case.channel.delay / timing.step * columns) > MAX_VALUES:
        yield (
            f"channel: the delay would hold {values:.3g} values; the limit is "
            f"{MAX_VALUES:.3g}. Lower delay, or lengthen simulation.step."
        )
    if timing.start == "fmu" and case.uncertainty.start:
        yield 'uncertainty: start cannot scatter the FMU\'s own start. Use start = "steady".'


def _initial_problems(case: CaseTables) -> Iterator[str]:
    names = (*case.microgrid.state_names, *case.microgrid.extra_inputs)
    fixed = case.microgrid.states.keys() - {names[k] for k in case.microgrid.free}
    for name, value in case.initial.items():
        if name not in names:
            yield f"initial: there is no state {show(name)}.{suggest(name, names)}"
        elif problem := ANY.problem(value):
            yield f"initial: {name} {problem}"
        elif value and name in fixed:
            yield f"initial: {name} must be 0, because its part gives the frame."
        elif name in case.microgrid.states and case.microgrid.states[name].stored:
            try:
                case.microgrid.owner(name).changed({split_name(name)[1]: value})
            except InputError as error:
                yield from (f"initial: {problem}" for problem in error.problems)


def _event_problems(case: CaseTables) -> Iterator[str]:
    targets = event_targets(case.microgrid)
    for count, event in enumerate(case.events, 1):
        if event.is_on_link:
            pass  # checked once the links are known
        elif event.set not in targets:
            yield (
                f"event {count}: there is nothing called {show(event.set)} that an event can "
                f"set.{settable_hint(str(event.set), targets)}"
            )
        elif problem := targets[event.set].problem(event.value):
            yield f"event {count}: the value of {event.set} {problem}"
        elif event.is_switching and event.ramp:
            yield f"event {count}: a breaker takes no ramp."
        if event.time > case.simulation.stop:
            yield (
                f"event {count}: time ({event.time:g} s) is after the end of the run "
                f"(simulation.stop = {case.simulation.stop:g} s)."
            )
    for part in case.microgrid.components:
        if (schedule := part.schedule()) and schedule[0][0] > case.simulation.stop:
            yield (
                f'{part.kind} "{part.name}": time ({schedule[0][0]:g} s) is after the end of the '
                f"run (simulation.stop = {case.simulation.stop:g} s)."
            )


def _actor_problems(case: CaseTables) -> Iterator[str]:
    targets = event_targets(case.microgrid)
    for actor in case.actors:
        if not isinstance(actor, Actor):
            yield f"actors: each must be an instance of cosim.Actor, not {show(actor)}."
            continue
        for name in [actor.sets] if isinstance(actor.sets, str) else actor.sets:
            if name is actor.sets:
                yield f"{type(actor).__name__}: sets must be a list of names, not one text."
            elif name not in targets:
                lead = f"{type(actor).__name__}: there is nothing called {show(name)} to set."
                yield lead + settable_hint(name, targets)


def _profile_problems(case: CaseTables) -> Iterator[str]:
    targets, taken = event_targets(case.microgrid), {event.set for event in case.events}
    for profile in case.profiles:
        if profile.times[0] > case.simulation.stop:
            yield (
                f"{profile.file}: its first time ({profile.times[0]:g} s) is after the end of "
                f"the run (simulation.stop = {case.simulation.stop:g} s). Count from 0."
            )
        if profile.is_excerpt and profile.times[-1] < case.simulation.stop:
            yield (
                f"{profile.file} is a saved run's part of a longer table, and ends at "
                f"{profile.times[-1]:g} s, before the run does. Name that table in its place."
            )
        for name, values in profile.columns.items():
            lead = f"{profile.file}: column {show(name)}"
            if name not in targets:
                yield f"{lead} is nothing that can be set.{settable_hint(name, targets)}"
            elif split_name(name)[1] == "closed":
                yield f"{lead}: a breaker has no values between its rows. Use an [[event]]."
            elif name in taken:
                yield f"{lead} is also set by an event or by another profile. Keep one."
            else:
                for time, value in zip(profile.times, values, strict=True):
                    if problem := targets[name].problem(value):
                        yield f"{lead}: the value at {time:g} s {problem}"
                        break
            taken.add(name)

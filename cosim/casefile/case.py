"""A case: a network, its controller and channel, and what happens to them."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.casefile.actor import Actor
from cosim.casefile.link_events import spelled
from cosim.casefile.mapping import PlantTable, flat
from cosim.casefile.no_network import described
from cosim.casefile.schedule import Event, Profile, Track, is_command
from cosim.casefile.settings import (
    ChannelSettings,
    ControllerSettings,
    SimulationSettings,
    UncertaintySettings,
)
from cosim.casefile.switching import with_switching_inputs
from cosim.casefile.validation import problems_before_inputs, problems_with_inputs, table_problems
from pycontrol import Component, Microgrid, droop_point
from pycontrol.model.links import Link, links_of
from pycontrol.model.network import Array
from pycontrol.model.objectives import references
from pycontrol.model.signals import split_name
from pycontrol.rules import validate
from pycontrol.synthesis.sensors import sensors

_BAND = 0.01  # V, at 380 V to 400 V


@dataclasses.dataclass(frozen=True)
class Case:
    """Everything that a run needs. Each field is a part of the case file."""

    microgrid: Microgrid
    controller: ControllerSettings = dataclasses.field(default_factory=ControllerSettings)
    channel: ChannelSettings = dataclasses.field(default_factory=ChannelSettings)
    simulation: SimulationSettings = dataclasses.field(default_factory=SimulationSettings)
    uncertainty: UncertaintySettings = dataclasses.field(default_factory=UncertaintySettings)
    initial: Mapping[str, float] = dataclasses.field(default_factory=dict)
    events: Sequence[Event] = ()
    plant: PlantTable = dataclasses.field(default_factory=dict)
    name: str = dataclasses.field(default="case", compare=False)
    path: Path | None = dataclasses.field(default=None, compare=False)
    profiles: Sequence[Profile] = ()
    controller_fmu: Mapping[str, str] = dataclasses.field(default_factory=dict)
    controller_parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    actors: Sequence[Actor] = dataclasses.field(default=(), kw_only=True)
    # What the run that saved this case had besides it: its "controller", "fmu" and "actors"
    saved_run: Mapping[str, str] = dataclasses.field(
        default_factory=dict, kw_only=True, compare=False
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "actors", tuple(self.actors))
        object.__setattr__(self, "events", tuple(spelled(e, self.microgrid) for e in self.events))
        object.__setattr__(self, "profiles", tuple(self.profiles))
        object.__setattr__(self, "plant", flat(self.plant))
        grid = described(self.microgrid, self.plant, self.initial, self.controller)
        object.__setattr__(self, "microgrid", grid)
        if not grid.has_network and self.simulation.start == "steady":
            object.__setattr__(
                self, "simulation", dataclasses.replace(self.simulation, start="fmu")
            )
        problems = list(problems_before_inputs(self))
        if not problems:
            grid = self.controller.with_setpoints(self._with_inputs())
            object.__setattr__(self, "microgrid", grid)
            problems += problems_with_inputs(self)
        problems += table_problems(self)
        validate(self, "", problems)

    def _with_inputs(self) -> Microgrid:
        """The network with the inputs that the run needs, starting where its profiles do."""
        moved = [event.set for event in self.changes] + list(self.profile_tracks)
        names = [name for name in moved if not is_command(name)]
        unforeseen = [name for actor in self.actors for name in actor.sets if not is_command(name)]
        grid = with_switching_inputs(self.microgrid, self.changes, names, unforeseen)
        parts = dict(grid.parts)
        for name in self.profile_tracks.keys() & names:
            owner, key = split_name(name)
            if (value := self.profile_tracks[name].at(0.0)) != parts[owner].parameters()[key]:
                parts[owner] = _starting_at(parts[owner], {key: value}, grid)
        return grid if parts == grid.parts else grid.holding(parts.values())

    @functools.cached_property
    def changes(self) -> tuple[Event, ...]:
        """The events, with those that parts such as faults make, in the order of their times."""
        own = [
            Event(time, f"{part.name}.{key}", value)
            for part in self.microgrid.components
            for time, key, value in part.schedule()
            if time <= self.simulation.stop
        ]
        return tuple(sorted([*own, *self.events], key=lambda event: event.time))

    @functools.cached_property
    def profile_tracks(self) -> Mapping[str, Track]:
        """The course of each value that a profile sets."""
        return {k: Track(p.times, values) for p in self.profiles for k, values in p.columns.items()}

    def tracks(self, grid: Microgrid | None = None) -> dict[str, Track]:
        """The course of each value that is set during the run, from its value in `grid`."""
        starts = (grid or self.microgrid).parameters()
        starts |= self.commands
        events: dict[str, list[Event]] = {}
        for event in self.changes:
            events.setdefault(event.set, []).append(event)
        found = {name: Track.of_events(starts[name], each) for name, each in events.items()}
        return found | dict(self.profile_tracks)

    def gradual_tracks(self) -> dict[str, Track]:
        """The real plant's course of each value that has a ramp or a profile."""
        names = {event.set for event in self.changes if event.ramp} | self.profile_tracks.keys()
        tracks = self.tracks(self.plant_microgrid()) if names else {}
        return {name: track for name, track in tracks.items() if name in names}

    def network_at(self, time: float, *, real: bool = True) -> Microgrid:
        """The network as events and profiles leave it at `time`: the real one, or the nominal."""
        grid = self.plant_microgrid() if real else self.microgrid
        tracks = self.tracks(grid).items()
        values = {name: track.at(time) for name, track in tracks if not is_command(name)}
        return grid.replace(values) if values else grid

    def topologies(self) -> dict[float, Microgrid]:
        """The `topology_at` each time that an event switches a source or a branch."""
        times = {e.time for e in self.changes if e.set in self.microgrid.topology_breakers}
        return {time: self.topology_at(time) for time in sorted(times)}

    def topology_at(self, time: float, breakers_of: Microgrid | None = None) -> Microgrid:
        """The nominal network at `time`, for which a controller is designed.

        Each setpoint stays as it was, since a controller is not told when that changes. The
        breakers are where the events leave them, or where they are in `breakers_of`.
        """
        grid = self.microgrid
        values = dict(zip(grid.setpoint_names, grid.setpoints.tolist(), strict=True))
        if breakers_of:
            values |= {name: float(bool(p.closed)) for name, p in breakers_of.breakers.items()}
        return self.network_at(time, real=False).replace(values)

    @property
    def commands(self) -> dict[str, float]:
        """What the controller is told at the start: its references, and each link that fails."""
        grid = self.microgrid
        keys = ["reference", "frequency_reference"][: len(grid.setpoint_keys)]
        names = [name for key in keys for name in grid.source_signals(key)]
        values = dict(zip(names, references(grid, self.reference).tolist(), strict=True))
        return values | {event.set: 1.0 for event in self.events if event.is_on_link}

    @functools.cached_property
    def links(self) -> tuple[Link, ...]:
        """The pairs of inverters that hear each other under `consensus`."""
        return links_of(self.microgrid, self.controller.links, list(self.topologies().values()))

    @functools.cached_property
    def measured(self) -> tuple[str, ...]:
        """The names of what the controller gets: `controller.measure`, or else every state."""
        return sensors(self.microgrid, self.controller.measure)

    def reference_at(self, time: float) -> Array:
        """Each inverter's voltage reference at `time`."""
        tracks, reference = self.tracks(), self.reference
        for k, source in enumerate(self.microgrid.controlled):
            if track := tracks.get(source.signal("reference")):
                reference[k] = track.at(time)
        return reference

    @property
    def band(self) -> Array:
        """How near to its reference each inverter's voltage counts as restored, in V."""
        vset = self.microgrid.vset
        scaled = _BAND * np.where((vset >= 380) & (vset <= 400), 1.0, vset / 380)
        return scaled if self.controller.band is None else np.full(len(vset), self.controller.band)

    @property
    def reference(self) -> Array:
        """Each inverter's voltage reference at the start."""
        return self.microgrid.per_source(self.controller.reference)

    def sample(self, number: int) -> "Case":
        """The case with `number` added to the seeds of its channel and its uncertainty."""
        tables: dict[str, Any] = {"channel": self.channel, "uncertainty": self.uncertainty}
        seeded: dict[str, Any] = {
            name: dataclasses.replace(table, seed=table.seed + number)
            for name, table in tables.items()
        }
        return dataclasses.replace(self, **seeded)

    def plant_microgrid(self) -> Microgrid:
        """The network as it really is: `microgrid`, with the errors of `uncertainty`."""
        if not self.uncertainty.parameters:
            return self.microgrid
        values = {
            name: getattr(part, key)
            for part in self.microgrid.components
            for key in part.uncertain()
            if (name := f"{part.name}.{key}") not in self.profile_tracks
        }
        scaled = self._scatter(np.array(list(values.values())), self.uncertainty.parameters, 0)
        return self.microgrid.replace(dict(zip(values, scaled.tolist(), strict=True)))

    def start_values(self) -> dict[str, float]:
        """The states at time 0. With `start = "fmu"`, only those in `initial`."""
        grid, names = self.microgrid, self.microgrid.state_names
        contacts = {p.breaker_contact: float(bool(p.closed)) for p in grid.breakers.values()}
        values = {} if self.simulation.start == "fmu" else dict.fromkeys(names, 0.0) | contacts
        if self.simulation.start == "steady":
            values.update(zip(names, droop_point(self.plant_microgrid()).x.tolist(), strict=True))
        values.update({k: value for k, value in self.initial.items() if k in grid.states})
        scattered = self._scatter(np.array(list(values.values())), self.uncertainty.start, 1)
        # A breaker's position is no uncertain quantity.
        pairs = zip(values.items(), scattered.tolist(), strict=True)
        return {name: exact if name in contacts else moved for (name, exact), moved in pairs}

    def _scatter(self, values: Array, share: float, stream: int) -> Array:
        random = np.random.default_rng([self.uncertainty.seed, stream])
        return values * (1 + random.uniform(-share, share, len(values)))


def _starting_at(part: Component, values: Mapping[str, float], grid: Microgrid) -> Component:
    """No default follows a profile's first row. Those that ignore it still follow other keys."""
    changed = part.changed(values)
    refitted = dataclasses.replace(changed, left_out=part.left_out).fitted(grid.site(part))
    kept = tuple(
        pair for pair in part.left_out if pair in refitted.left_out and pair[0] not in values
    )
    return dataclasses.replace(changed, left_out=kept)

"""A case: a network, its controller and channel, and the events of a run."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.casefile.duration import LONGEST, SHORTEST, has_slow_parts, last_change, settling_time
from cosim.casefile.link_events import with_canonical_link
from cosim.casefile.mapping import flatten_entries
from cosim.casefile.no_network import with_declared_signals
from cosim.casefile.profiles.reading import as_profile
from cosim.casefile.schedule import Event, Track, dependent_inputs, expanded, is_command
from cosim.casefile.switching import with_switching_inputs
from cosim.casefile.tables import CaseTables
from cosim.casefile.validation import problems_before_inputs, problems_with_inputs, table_problems
from pycontrol import Component, InputError, Microgrid, droop_point
from pycontrol.model.islands import sharing_problems
from pycontrol.model.links import Link, links_of
from pycontrol.model.network import Array
from pycontrol.model.objectives import references
from pycontrol.model.signals import split_name
from pycontrol.rules import LeftOut, validate
from pycontrol.synthesis.sensors import sensors

_DEFAULT_BAND = 0.01  # V, at 380 V to 400 V
_SHARING_KEYS = {"closed", "mp", "nq"}


@dataclasses.dataclass(frozen=True)
class Case(CaseTables):
    """A network with its controller, its events and the settings of a run.

    A case is immutable. To vary one, use `load_case` with overrides, or `dataclasses.replace`.

    Attributes
    ----------
    microgrid
        The nominal network, with the inputs and breakers that the events and actors need.
    controller
        The kind, tuning, references and limits of the secondary controller.
    channel
        The delay, loss and noise of the measurements.
    simulation
        The duration, the step sizes and the kind of initial state.
    uncertainty
        Random errors in the plant's parameters and initial state.
    initial
        Initial values by name, such as "der1.vod". States are in SI units.
    events
        Steps, ramps and breaker commands.
    plant
        For your own plant FMU: the variable, gain and offset for each of the case's signals.
    name
        The name used in messages and reports.
    path
        The file from which the case was read, if any.
    profiles
        Time series for inputs and references: each a `Profile`, or a DataFrame with the time as
        its index or in a column.
    controller_fmu
        For a controller FMU: the variable for each of the case's signals.
    controller_parameters
        For a controller FMU: parameter values, by the FMU's own names.
    actors
        Your own `Actor` objects, which act on the plant during a run.
    relays
        Protection and automation that work breakers on a measured signal.
    limits
        What the run must keep within. With None, the default `Limits` apply, and a violation is
        only a warning.
    saved_run
        In a case that a run has saved: the names of that run's own "controller", "fmu" and
        "actors", which a case file cannot hold.

    Raises
    ------
    InputError
        If the fields are inconsistent. It lists every problem found.

    Examples
    --------
    >>> import dataclasses, cosim
    >>> case = cosim.load_case("three-inverter")
    >>> case = dataclasses.replace(case, events=[cosim.Event(1.5, "load1.r", 20.0)])
    >>> case.network_at(2.0).parameters()["load1.r"]
    20.0
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "actors", tuple(self.actors))
        object.__setattr__(self, "relays", tuple(self.relays))
        events = (with_canonical_link(event, self.microgrid) for event in self.events)
        object.__setattr__(self, "events", tuple(expanded(e, self.microgrid) for e in events))
        object.__setattr__(self, "controller", self.controller.suited_to(self.microgrid))
        object.__setattr__(self, "plant", flatten_entries(self.plant))
        grid = with_declared_signals(self.microgrid, self.plant, self.initial, self.controller)
        object.__setattr__(self, "microgrid", grid)
        if not grid.has_network and self.simulation.start == "steady":
            object.__setattr__(
                self, "simulation", dataclasses.replace(self.simulation, start="fmu")
            )
        chooses_stop = isinstance(self.simulation.stop, LeftOut) and has_slow_parts(grid)
        if chooses_stop:
            self._stop_after(SHORTEST)
        horizon = self.simulation.stop + (LONGEST if chooses_stop else 0.0)
        profiles = tuple(as_profile(each, grid, horizon) for each in _listed(self.profiles))
        object.__setattr__(self, "profiles", profiles)
        problems = list(problems_before_inputs(self))
        if not problems:
            grid = self.controller.with_setpoints(self._with_inputs())
            object.__setattr__(self, "microgrid", grid)
            problems += problems_with_inputs(self, lambda: self.links)
            problems += self._sharing_problems()
        if chooses_stop and not problems:
            self._stop_after(settling_time([self.network_at(last_change(self), real=False)]))
        problems += table_problems(self)
        validate(self, "", problems)

    def _stop_after(self, settling: float) -> None:
        stop = LeftOut(round(last_change(self) + settling, 9))
        object.__setattr__(self, "simulation", dataclasses.replace(self.simulation, stop=stop))

    def _sharing_problems(self) -> list[str]:
        """Find sources with no droop that would fight, at the start or after an event."""
        if not self.microgrid.has_machine:
            return []
        found = dict.fromkeys(sharing_problems(self.microgrid), 0.0)
        for time in sorted({e.time + e.ramp for e in self.changes if e.key in _SHARING_KEYS}):
            for problem in sharing_problems(self.network_at(time, real=False), with_grids=False):
                found.setdefault(problem, time)
        return [f"from {time:g} s on, {text}" if time else text for text, time in found.items()]

    def _with_inputs(self) -> Microgrid:
        """Return the network with the inputs that the run needs, at the profiles' first values."""
        scheduled = [event.set for event in self.changes] + list(self.profile_tracks)
        names = [name for name in scheduled if not is_command(name)]
        actor_inputs = [name for name in self.actor_inputs if not is_command(name)]
        grid = with_switching_inputs(self.microgrid, self.changes, names, actor_inputs)
        parts = dict(grid.parts)
        for name in self.profile_tracks.keys() & self._named.intersection(names):
            owner, key = split_name(name)
            if (value := self.profile_tracks[name].at(0.0)) != parts[owner].parameters()[key]:
                parts[owner] = _starting_at(parts[owner], {key: value}, grid)
        return grid if parts == grid.parts else grid.holding(parts.values())

    @property
    def actor_inputs(self) -> list[str]:
        """The inputs that actors, relays and parts' own protection may set, at unknown times."""
        grid = self.microgrid
        own = [name for actor in self.actors for name in actor.sets]
        own += [p.breaker_command for p in grid.components if p.protection(grid.site(p))]
        return own + [name for relay in self.relays for name in relay.actions]

    @functools.cached_property
    def changes(self) -> tuple[Event, ...]:
        """All events in time order, including those that components such as faults schedule."""
        from_components = [
            Event(time, f"{part.name}.{key}", value)
            for part in self.microgrid.components
            for time, key, value in part.schedule()
            if time <= self.simulation.stop
        ]
        following = [
            dataclasses.replace(event, set=name, value=ratio * event.value)
            for event in self.events
            for name, ratio in dependent_inputs(self.microgrid, event.set, self._named).items()
        ]
        return tuple(sorted([*from_components, *self.events, *following], key=lambda e: e.time))

    @functools.cached_property
    def _named(self) -> set[str]:
        """What the events and the profiles set by name."""
        return {event.set for event in self.events}.union(*(p.columns for p in self.profiles))

    @functools.cached_property
    def profile_tracks(self) -> Mapping[str, Track]:
        """The trajectory of each value that a profile sets, by name."""
        found = {
            k: Track(p.times, values) for p in self.profiles for k, values in p.columns.items()
        }
        for leading, track in list(found.items()):
            for name, ratio in dependent_inputs(self.microgrid, leading, self._named).items():
                found[name] = Track(track.times, [ratio * value for value in track.values])
        return found

    def tracks(self, grid: Microgrid | None = None) -> dict[str, Track]:
        """Compute the trajectory of each value that an event or a profile sets.

        Parameters
        ----------
        grid
            The network that gives the values before the first event. The default is `microgrid`.

        Returns
        -------
        dict of str to Track
            Piecewise linear functions of time in SI units, by names such as "load1.r".
        """
        starts = (grid or self.microgrid).parameters()
        starts |= self.commands
        events: dict[str, list[Event]] = {}
        for event in self.changes:
            events.setdefault(event.set, []).append(event)
        found = {name: Track.of_events(starts[name], each) for name, each in events.items()}
        return found | dict(self.profile_tracks)

    def gradual_tracks(self) -> dict[str, Track]:
        """Compute the trajectory, in the real plant, of each value with a ramp or a profile.

        Returns
        -------
        dict of str to Track
            Those `tracks` of `plant_microgrid()` that do not change in steps alone.
        """
        names = {event.set for event in self.changes if event.ramp} | self.profile_tracks.keys()
        tracks = self.tracks(self.plant_microgrid()) if names else {}
        return {name: track for name, track in tracks.items() if name in names}

    def network_at(self, time: float, *, real: bool = True) -> Microgrid:
        """Apply the events and profiles up to a given time to the network.

        Parameters
        ----------
        time
            In s. An event at exactly this time is included.
        real
            Whether to start from `plant_microgrid()`, with its parameter errors, or from the
            nominal network.

        Returns
        -------
        Microgrid
            The network with the parameters and breaker positions of that time.
        """
        grid = self.plant_microgrid() if real else self.microgrid
        tracks = self.tracks(grid).items()
        values = {name: track.at(time) for name, track in tracks if not is_command(name)}
        return grid.replace(values) if values else grid

    def topologies(self) -> dict[float, Microgrid]:
        """List the topologies that the events lead to.

        Returns
        -------
        dict of float to Microgrid
            `topology_at` for each time, in s, at which an event switches a source or a branch.
        """
        times = {e.time for e in self.changes if e.set in self.microgrid.topology_breakers}
        return {time: self.topology_at(time) for time in sorted(times)}

    def topology_at(self, time: float, breakers_of: Microgrid | None = None) -> Microgrid:
        """Return the nominal network for which a controller is designed at a given time.

        The setpoints keep their initial values, since a controller is not told when they change.

        Parameters
        ----------
        time
            In s.
        breakers_of
            A network whose breaker positions replace those that the events give.

        Returns
        -------
        Microgrid
            The network without the errors of `uncertainty`.
        """
        grid = self.microgrid
        values = dict(zip(grid.setpoint_names, grid.setpoints.tolist(), strict=True))
        if breakers_of:
            values |= {name: float(bool(p.closed)) for name, p in breakers_of.breakers.items()}
        return self.network_at(time, real=False).replace(values)

    @property
    def commands(self) -> dict[str, float]:
        """The controller's initial commands: its references, and 1 for each link with an event."""
        grid = self.microgrid
        keys = ["reference", "frequency_reference"][: len(grid.setpoint_keys)]
        names = [name for key in keys for name in grid.source_signals(key)]
        values = dict(zip(names, references(grid, self.reference).tolist(), strict=True))
        return values | {event.set: 1.0 for event in self.events if event.is_on_link}

    @functools.cached_property
    def links(self) -> tuple[Link, ...]:
        """The pairs of sources that exchange measurements under `consensus`."""
        return links_of(self.microgrid, self.controller.links, list(self.topologies().values()))

    @functools.cached_property
    def measured(self) -> tuple[str, ...]:
        """The names of the measured signals: `controller.measure`, or by default every state."""
        return sensors(self.microgrid, self.controller.measure)

    def reference_at(self, time: float) -> Array:
        """Return the voltage references at a given time.

        Parameters
        ----------
        time
            In s.

        Returns
        -------
        ndarray
            One voltage for each controlled source, in V.
        """
        tracks, reference = self.tracks(), self.reference
        for k, source in enumerate(self.microgrid.controlled):
            if track := tracks.get(source.signal("reference")):
                reference[k] = track.at(time)
        return reference

    @property
    def band(self) -> Array:
        """The tolerance within which each source's voltage counts as restored, in V."""
        vset = self.microgrid.vset
        scaled = _DEFAULT_BAND * np.where((vset >= 380) & (vset <= 400), 1.0, vset / 380)
        return scaled if self.controller.band is None else np.full(len(vset), self.controller.band)

    @property
    def reference(self) -> Array:
        """Each controlled source's initial voltage reference, in V."""
        return self.microgrid.per_source(self.controller.reference)

    def sample(self, number: int) -> "Case":
        """Return one Monte Carlo sample of the case.

        Parameters
        ----------
        number
            Added to the seeds of `channel` and `uncertainty`.

        Returns
        -------
        Case
            A copy that differs only in those seeds.
        """
        tables: dict[str, Any] = {"channel": self.channel, "uncertainty": self.uncertainty}
        seeded: dict[str, Any] = {
            name: dataclasses.replace(table, seed=table.seed + number)
            for name, table in tables.items()
        }
        return dataclasses.replace(self, **seeded)

    def plant_microgrid(self) -> Microgrid:
        """Return the network that the plant simulates.

        Returns
        -------
        Microgrid
            `microgrid`, with the random errors of `uncertainty.parameters`. Where they would make
            a part impossible, such as a machine with xd2 above xd1, its errors are halved.
        """
        if not self.uncertainty.parameters:
            return self.microgrid
        values = {
            name: getattr(part, key)
            for part in self.microgrid.components
            for key in part.uncertain()
            if (name := f"{part.name}.{key}") not in self.profile_tracks
        }
        nominal = np.array(list(values.values()))
        scaled = self._perturb(nominal, self.uncertainty.parameters, 0)
        drawn = dict(zip(values, scaled.tolist(), strict=True))
        for part in self.microgrid.components:
            own = {key: name for key in part.uncertain() if (name := f"{part.name}.{key}") in drawn}
            while not _can_take(part, {key: drawn[name] for key, name in own.items()}):
                drawn |= {name: (drawn[name] + values[name]) / 2 for name in own.values()}
        return self.microgrid.replace(drawn)

    def start_values(self) -> dict[str, float]:
        """Compute the initial state of the plant, with the errors of `uncertainty.start`.

        Returns
        -------
        dict of str to float
            The states by name, in SI units. With `start = "fmu"`, only those in `initial`.

        Raises
        ------
        DesignError
            If `start = "steady"` and the network has no operating point.
        """
        grid, names = self.microgrid, self.microgrid.state_names
        known = {p.breaker_contact: float(bool(p.closed)) for p in grid.breakers.values()}
        for name in (name for name, state in grid.states.items() if state.stored):
            part = grid.owner(name)
            known[name] = part.guess(grid.site(part))[grid.signals[name].key]
        values = {} if self.simulation.start == "fmu" else dict.fromkeys(names, 0.0) | known
        if self.simulation.start == "steady":
            values.update(zip(names, droop_point(self.plant_microgrid()).x.tolist(), strict=True))
        values.update({k: value for k, value in self.initial.items() if k in grid.states})
        perturbed = self._perturb(np.array(list(values.values())), self.uncertainty.start, 1)
        # Breaker positions and stored energy are not perturbed.
        pairs = zip(values.items(), perturbed.tolist(), strict=True)
        return {name: exact if name in known else moved for (name, exact), moved in pairs}

    def _perturb(self, values: Array, share: float, stream: int) -> Array:
        """Give each value a uniform relative error of up to `share`, from one random stream."""
        random = np.random.default_rng([self.uncertainty.seed, stream])
        return values * (1 + random.uniform(-share, share, len(values)))


def _listed(profiles: Any) -> Sequence[Any]:
    return [profiles] if isinstance(profiles, pd.DataFrame) else profiles


def _can_take(part: Component, values: Mapping[str, float]) -> bool:
    try:
        part.changed(values)
    except InputError:
        return False
    return True


def _starting_at(part: Component, values: Mapping[str, float], grid: Microgrid) -> Component:
    """Set a part's inputs to the first values of their profiles, keeping its other values.

    A default that would change with these inputs becomes explicit. The other defaults stay
    defaults, so they still follow a later override.
    """
    changed = part.changed(values)
    refitted = dataclasses.replace(changed, left_out=part.left_out).fitted(grid.site(part))
    kept = tuple(
        pair for pair in part.left_out if pair in refitted.left_out and pair[0] not in values
    )
    shorthands: dict[str, Any] = {
        shorthand: value
        for shorthand, key in part.shorthands.items()
        if (value := getattr(part, shorthand)) is not None and key not in {*values, *part.given()}
    }
    kept += tuple((k, getattr(part, k)) for k in map(part.shorthands.__getitem__, shorthands))
    return dataclasses.replace(changed, **shorthands, left_out=kept).fitted(grid.site(part))

"""The built-in actors: a case's events, its ramps and profiles, and the trip on a dead bus."""

import collections
import math
from collections.abc import Iterable, Mapping

from cosim.casefile.actor import Actor, Site
from cosim.casefile.schedule import Event, Track
from pycontrol import Component
from pycontrol.model.islands import dead_buses

EVENT = "event"  # the cause of a switching that the case asks for
DEAD_BUS = "its bus is dead"

_ROUND_OFF = 1e-6  # of a step


class Events(Actor):
    """Carries out each event that has no ramp, at its exact time."""

    due = math.inf

    def __init__(self, events: Iterable[Event]) -> None:
        self._waiting = collections.deque(events)
        self.instants = [event.time for event in self._waiting]

    def act(self, site: Site) -> None:
        while self._waiting and self._waiting[0].time <= site.time + _ROUND_OFF * site.step:
            event = self._waiting.popleft()
            if not event.ramp:
                site.set(event.set, event.value, EVENT)


class Tracks(Actor):
    """Updates each input that follows a ramp or a profile, at every sample while it changes."""

    def __init__(self, tracks: Mapping[str, Track]) -> None:
        self._tracks = tracks
        self.due = 0.0 if tracks else math.inf

    def act(self, site: Site) -> None:
        round_off = _ROUND_OFF * site.step
        later = site.time + round_off
        for name, track in self._tracks.items():
            if (value := track.at(later if site.time else 0.0)) != site.value(name):
                site.set(name, value)
        self.due = min(track.next_change(later) for track in self._tracks.values()) - 2 * round_off


class DeadBusTrip(Actor):
    """Keeps a part that needs a source, such as a follower, open while its bus is dead."""

    due = math.inf

    def start(self, site: Site) -> None:
        self.after_switching(site)

    def intercepts(self, site: Site, part: Component, closed: bool, cause: str) -> bool:
        return closed and part.needs_source and part.buses[0] in dead_buses(site.network)

    def after_switching(self, site: Site) -> None:
        parts = [part for part in site.network.breakers.values() if part.needs_source]
        dead = dead_buses(site.network) if parts else set()
        for part in parts:
            if part.buses[0] in dead:
                site.switch(part.name, False, DEAD_BUS)
            elif site.value(part.breaker_command):
                site.switch(part.name, True, "its bus is live")

"""The protection that is built into parts, such as a battery's or a follower's, during a run."""

import math

from cosim.casefile.actor import Actor, Site
from cosim.master.actors import DEAD_BUS
from pycontrol import Component
from pycontrol.components.protection import Protection, Trip, Window
from pycontrol.model.islands import dead_buses

RETURN = "return to service"  # the cause of a switching

_INTERVAL = 1e-3  # s between two samples, or the step if that is longer
_ROUND_OFF = 1e-9  # s


class BuiltInProtection(Actor):
    """Trips each part that has a `Protection`, and returns it to service.

    A part that something else has opened stays open. One that is told to close while the cause of
    its trip lasts trips again.
    """

    def __init__(self) -> None:
        self._watches: dict[str, _Watch] = {}
        self._is_commanding = False

    def start(self, site: Site) -> None:
        for part in site.network.components:
            if protection := part.protection(site.network.site(part)):
                self._watches[part.name] = _Watch(protection)
        self.after_switching(site)

    def act(self, site: Site) -> None:
        waits = []
        for name, watch in self._watches.items():
            part = site.network.parts[name]
            if part.closed and (trip := watch.trip(site)):
                self._command(site, part, False, trip.cause)
            elif watch.is_tripped and watch.may_return(site):
                self._command(site, part, True, RETURN)
            waits.append(watch.safe_time(site) if part.closed else 0.0)
        self.due = site.time + max(min(waits, default=math.inf), _INTERVAL) - _ROUND_OFF

    def intercepts(self, site: Site, part: Component, closed: bool, cause: str) -> bool:
        if watch := self._watches.get(part.name):
            watch.restart(is_tripped=self._is_commanding and not closed)
        return False

    def after_switching(self, site: Site) -> None:
        parts = [site.network.parts[name] for name in self._watches]
        fed = [part for part in parts if part.needs_source and site.value(part.breaker_command)]
        dead = dead_buses(site.network) if fed else set()
        for part in fed:
            if part.buses[0] in dead:
                self._command(site, part, False, DEAD_BUS)

    def _command(self, site: Site, part: Component, closed: bool, cause: str) -> None:
        self._is_commanding = True
        site.set(part.breaker_command, closed, cause)
        self._is_commanding = False


def _interval_start(site: Site) -> float:
    """Return the start of the interval for which the present sample stands, as with a relay."""
    return max(site.time - max(site.step, _INTERVAL), 0.0)


def _holds(window: Window, site: Site) -> bool:
    return window.margin(site.read(window.signal)) >= 0


class _Watch:
    """The timers of one part's protection."""

    def __init__(self, protection: Protection) -> None:
        self._protection = protection
        self.restart(is_tripped=False)

    def restart(self, *, is_tripped: bool) -> None:
        self.is_tripped = is_tripped
        self._outside: dict[Trip, tuple[float, float]] = {}  # the first and the last time
        self._fit_since: float | None = None

    def trip(self, site: Site) -> Trip | None:
        """Return the trip that is due. A return to the window for under a cycle resets no timer."""
        for trip in self._protection.trips:
            first, last = self._outside.get(trip, (_interval_start(site), site.time))
            if not _holds(trip.window, site):
                self._outside[trip] = first, site.time
                is_armed = not trip.only_while or _holds(trip.only_while, site)
                if is_armed and site.time - first >= trip.delay - _ROUND_OFF:
                    return trip
            elif site.time - last >= 1 / site.network.frequency:
                del self._outside[trip]
        return None

    def may_return(self, site: Site) -> bool:
        rule = self._protection.returns
        if not rule or not all(_holds(window, site) for window in rule.windows):
            self._fit_since = None
            return False
        if self._fit_since is None:
            self._fit_since = _interval_start(site)
        return site.time - self._fit_since >= rule.delay - _ROUND_OFF

    def safe_time(self, site: Site) -> float:
        """Return the time in s within which no signal can leave its window."""
        trips = self._protection.trips
        return min(
            each.window.margin(site.read(each.window.signal)) / each.fastest for each in trips
        )

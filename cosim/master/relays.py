"""A case's relays during a run."""

import collections
import math
from collections.abc import Iterator, Sequence

from cosim.casefile.actor import Actor, Site
from cosim.casefile.relay import Relay
from cosim.support.diagnostics import Diagnostic
from pycontrol import Component, InputError

_ROUND_OFF = 1e-9
_FEWEST_STEPS = 2  # in an operating time that the samples can resolve


class Relays(Actor):
    """Times each relay at every sample, and works its breakers.

    A breaker that several relays have worked goes back when the last of them resets. One that
    something else has commanded since then is left alone.
    """

    def __init__(self, relays: Sequence[Relay]) -> None:
        self._timers = [RelayTimer(relay) for relay in relays]
        self._holders: dict[str, set[str]] = {}  # the relays that hold each breaker's command
        self._is_commanding = False
        self._too_quick: dict[str, float] = {}  # the operating times that the step cannot resolve
        self.due = 0.0 if relays else math.inf

    def start(self, site: Site) -> None:
        for timer in self._timers:
            try:
                site.read(timer.relay.measure)
            except InputError as error:
                raise InputError(f"{timer.relay.title}: {error}") from None

    def act(self, site: Site) -> None:
        # All relays read before any acts, so that their order in the case does not matter.
        for timer in self._timers:
            timer.update(site)
        for timer in self._timers:
            if timer.has_operated:
                self._operate(site, timer)
            elif timer.has_reset:
                self._reset(site, timer.relay)

    def intercepts(self, site: Site, part: Component, closed: bool, cause: str) -> bool:
        if not self._is_commanding:
            self._holders.pop(part.breaker_command, None)
        return False

    def diagnostics(self) -> Iterator[Diagnostic]:
        for name, time in self._too_quick.items():
            message = (
                f'relay "{name}" was to operate in {time:.3g} s, which the step cannot resolve.'
            )
            yield Diagnostic("relay-unresolved", message, "Shorten simulation.step.", [name])

    def _operate(self, site: Site, timer: "RelayTimer") -> None:
        relay = timer.relay
        for command, closed in relay.actions.items():
            if bool(site.value(command)) != closed:
                self._command(site, command, closed, f"relay {relay.name}")
                self._holders[command] = set()
                if 0 < timer.operating_time < _FEWEST_STEPS * site.step:
                    self._too_quick[relay.name] = timer.operating_time
            if command in self._holders:
                self._holders[command].add(relay.name)

    def _reset(self, site: Site, relay: Relay) -> None:
        for command, closed in relay.actions.items():
            if relay.name in (holders := self._holders.get(command, set())):
                holders.remove(relay.name)
                if not holders:
                    del self._holders[command]
                    self._command(site, command, not closed, f"relay {relay.name} resets")

    def _command(self, site: Site, command: str, closed: bool, cause: str) -> None:
        self._is_commanding = True
        site.set(command, closed, cause)
        self._is_commanding = False


class RelayTimer:
    """The measuring and timing of one relay. A sample stands for the interval before it."""

    def __init__(self, relay: Relay) -> None:
        self.relay = relay
        self.operating_time = math.inf  # at the last value at which it was picked up
        self._travel = 0.0  # the integral of 1 / operating time, since it picked up
        self._time_dropped_out = 0.0
        self._last_time = 0.0
        self._cycle: collections.deque[float] = collections.deque()  # the last cycle's squares

    @property
    def has_operated(self) -> bool:
        return self._travel >= 1 - _ROUND_OFF

    @property
    def has_reset(self) -> bool:
        reclose = self.relay.reclose
        return reclose is not None and self._time_dropped_out >= reclose - _ROUND_OFF

    def update(self, site: Site) -> None:
        interval, self._last_time = site.time - self._last_time, site.time
        if (time := self.relay.operating_time(self._measure(site))) is None:
            self._travel = 0.0
            self._time_dropped_out += interval
        else:
            self._travel += interval / time if time else 1.0
            self.operating_time, self._time_dropped_out = time, 0.0

    def _measure(self, site: Site) -> float:
        """Read the signal. A bus's voltage is the RMS over a cycle, since a load step spikes it."""
        value, grid = site.read(self.relay.measure), site.network
        if self.relay.measure.removesuffix(".v") not in grid.nominal_voltages:
            return value
        if not self._cycle:
            length = max(round(1 / (grid.frequency * site.step)), 1)
            self._cycle = collections.deque([value**2] * length, length)
        self._cycle.append(value**2)
        return math.sqrt(sum(self._cycle) / len(self._cycle))

"""The energy that each load demands during a run, and the part of it that goes unserved."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.limits import Limits
from cosim.master.actors import EVENT
from cosim.master.samples import Samples
from cosim.master.timeline import Switching
from pycontrol import Consumer
from pycontrol.model.islands import Flags
from pycontrol.model.network import Array

DARK, SHED, SHORT = "dark", "shed", "short"


@dataclasses.dataclass(frozen=True)
class Outage:
    """What one load has missed: first at `start`, for `duration` in all (s), and `energy` in J.

    `cause` is that of its first outage: DARK, SHED or SHORT. `is_open` tells that it lasted to the
    last sample.
    """

    load: str
    cause: str
    start: float
    duration: float
    energy: float
    is_open: bool

    def followed_by(self, later: "Outage") -> "Outage":
        """Add a later outage of the same load."""
        return dataclasses.replace(
            self,
            duration=self.duration + later.duration,
            energy=self.energy + later.energy,
            is_open=later.is_open,
        )


class SupplyMonitor:
    """Observes the samples of a run, and accounts for each load's energy.

    A load is unserved while its bus is dead, while an actor such as a relay has shed it, and while
    it is short of power, or stalled, for longer than `limits.grace`. One that an event has
    switched off demands nothing. `switchings` is the timeline's log, which grows during the run.
    """

    def __init__(self, case: Case, switchings: Sequence[Switching]) -> None:
        grid = self._grid = case.plant_microgrid()
        self._loads = grid.of(Consumer)  # type: ignore[type-abstract]
        self._switchings, self._grace = switchings, (case.limits or Limits()).grace
        self._bus_numbers = [grid.buses.index(load.buses[0]) for load in self._loads]
        self._sites = [grid.site(load) for load in self._loads]
        self._parameters = [load.parameters() for load in self._loads]
        self._last: tuple[Array, Array] | None = None  # the last sample's time and powers
        self._outages: dict[int, Outage] = {}
        self._shortages: dict[int, Outage] = {}  # those still under way
        self.demanded = 0.0  # J

    def observe(self, samples: Samples) -> None:
        if not self._loads:
            return
        time, powers = samples.time, self._powers(samples)
        if self._last:
            time = np.concatenate([self._last[0], time])
            powers = np.concatenate([self._last[1], powers], axis=2)
        self._last = time[-1:], powers[:, :, -1:]
        # A sample's powers hold until the next sample.
        demand, dark, shed, short = powers[:, :, :-1]
        self.demanded += float(demand.sum(axis=0) @ np.diff(time))
        affected = np.flatnonzero(powers[1:].any(axis=(0, 2))).tolist()
        for k in {*affected, *self._outages, *self._shortages} if len(time) > 1 else ():
            self._account(k, time, {DARK: dark[k], SHED: shed[k], SHORT: short[k]})

    def outages(self) -> list[Outage]:
        """Return what each load has missed so far, the most energy first."""
        found = dict(self._outages)
        for k, shortage in self._shortages.items():
            self._add(found, k, shortage)
        return sorted(found.values(), key=lambda each: (-each.energy, each.load))

    @property
    def unserved_energy(self) -> float | None:
        """The energy that all loads have missed, in J. None for a plant with no network."""
        return (
            sum((each.energy for each in self.outages()), 0.0) if self._grid.has_network else None
        )

    def _powers(self, samples: Samples) -> Array:
        """Return the demand, and the power missed when dark, shed and short, by load and sample."""
        powers = np.zeros((4, len(self._loads), len(samples.time)))
        demand, dark, shed, short = powers
        for k, load in enumerate(self._loads):
            inputs = {key: samples.signals[f"{load.name}.{key}"] for key in load.inputs()}
            asked = load.active_demand(self._parameters[k] | inputs, self._sites[k])
            is_closed = np.asarray(inputs.get("closed", 1.0)) > 0
            is_live = samples.live[:, self._bus_numbers[k]]
            shed[k] = 0.0 if is_closed.all() else asked * self._is_shed(load, samples.time)
            demand[k] = asked * is_closed + shed[k]
            dark[k] = asked * (is_closed & ~is_live)
            missed = load.missed_power(lambda name: samples.columns([name])[:, 0], asked)
            short[k] = missed * (is_closed & is_live)
        return powers

    def _is_shed(self, load: Consumer, time: Array) -> Flags:
        """Tell when a load is open although the case and its events have it closed."""
        own = [each for each in self._switchings if each.part == load.name]
        is_wanted, is_shed = bool(load.closed), [False]
        for each in own:
            is_wanted = each.closed if each.cause == EVENT else is_wanted
            is_shed.append(is_wanted and not each.closed)
        return np.array(is_shed)[np.searchsorted([each.time for each in own], time, "right")]

    def _account(self, k: int, time: Array, missed: dict[str, Array]) -> None:
        """Add the outages of load `k`. `missed` has the power of each cause, between the times."""
        found = []
        for cause, power in missed.items():
            edges = np.flatnonzero(np.diff(power > 0, prepend=False, append=False))
            for first, after in edges.reshape(-1, 2).tolist():
                energy = float(power[first:after] @ np.diff(time[first : after + 1]))
                start, duration = float(time[first]), float(time[after] - time[first])
                is_open = after == len(power)
                found.append(Outage(self._loads[k].name, cause, start, duration, energy, is_open))
        found.sort(key=lambda each: each.start)
        if k in self._outages:
            self._outages[k] = dataclasses.replace(self._outages[k], is_open=False)
        if earlier := self._shortages.pop(k, None):
            if missed[SHORT][0]:
                found[0] = earlier.followed_by(found[0])
            else:
                found.insert(0, dataclasses.replace(earlier, is_open=False))
        for outage in found:
            if outage.cause == SHORT and outage.is_open:
                self._shortages[k] = outage
            else:
                self._add(self._outages, k, outage)

    def _add(self, outages: dict[int, Outage], k: int, outage: Outage) -> None:
        if outage.cause != SHORT or outage.duration > self._grace:
            outages[k] = outages[k].followed_by(outage) if k in outages else outage

"""Watching each limited signal through a run, for the times at which it is beyond its limits."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.limits import MARGIN, Limits, SignalLimit, signal_limits
from cosim.master.samples import Samples
from pycontrol.model.islands import Flags
from pycontrol.model.network import Array

_ROUND_OFF = 1e-9  # s


@dataclasses.dataclass(frozen=True)
class Excursion:
    """An interval, from `start` to `end` in s, in which a signal is beyond one of its limits.

    `worst` is the value furthest beyond it, in the limit's unit. `is_open` tells that the signal
    was still beyond at the last sample.
    """

    limits: SignalLimit
    is_high: bool
    start: float
    end: float
    worst: float
    is_open: bool

    @property
    def limit(self) -> float:
        return self.limits.high if self.is_high else self.limits.low

    @property
    def duration(self) -> float:
        return round(self.end - self.start, 12)

    @property
    def excess(self) -> float:
        """How far `worst` is beyond the limit, in per unit."""
        return abs(self.worst - self.limit) / self.limits.base


class LimitMonitor:
    """Observes the samples of a run, and keeps the worst violation of each signal's two limits.

    A bus counts while it is live, and a source while it is closed. An excursion is a violation if
    it lasts longer than `limits.grace`.
    """

    def __init__(self, case: Case) -> None:
        grid, table = case.microgrid, case.limits or Limits()
        self.limits = signal_limits(table, grid)
        self._grace = table.grace
        self._names = [each.signal.name for each in self.limits]
        self._scales = np.array([each.scale for each in self.limits])
        self._low = np.array([each.low - MARGIN * each.base for each in self.limits])
        self._high = np.array([each.high + MARGIN * each.base for each in self.limits])
        # Each signal's column among the flags of the buses and the sources, or the last: always
        owners = [*grid.buses, *(source.name for source in grid.controlled)]
        places = {name: k for k, name in enumerate(owners)}
        self._flag_columns = [places.get(each.signal.owner, -1) for each in self.limits]
        self._at_buses = [k for k, at in enumerate(self._flag_columns) if 0 <= at < len(grid.buses)]
        self._rms = CycleRms(1 / grid.frequency, [event.time for event in case.changes])
        self._open: dict[tuple[int, bool], Excursion] = {}
        self._worst: dict[tuple[int, bool], Excursion] = {}
        self._is_unavailable = np.zeros(len(self.limits), bool)

    def observe(self, samples: Samples) -> None:
        values = samples.columns(self._names) / self._scales
        self._is_unavailable |= np.isnan(values[-1])
        if buses := self._at_buses:
            recent = self._rms.add(samples.time, values[:, buses])
            # The RMS of values that are within the limits is within them too.
            if ((recent < self._low[buses]) | (recent > self._high[buses])).any():
                values[:, buses] = self._rms.values()
            else:
                values[:, buses] = recent[-len(values) :]
        for is_high, beyond in ((False, values < self._low), (True, values > self._high)):
            if beyond.any():
                always = np.ones((len(values), 1), bool)
                beyond &= np.hstack([samples.live, samples.closed, always])[:, self._flag_columns]
            unfinished = {k for k, side in self._open if side == is_high}
            for k in unfinished.union(np.flatnonzero(beyond.any(axis=0)).tolist()):
                self._follow((k, is_high), samples.time, values[:, k], beyond[:, k])

    def violations(self) -> list[Excursion]:
        """Return the worst violation of each limit of each signal, the furthest beyond first."""
        found = dict(self._worst)
        for key, excursion in self._open.items():
            self._keep(found, key, excursion)
        return sorted(found.values(), key=lambda each: (-each.excess, each.limits.signal.name))

    def undecided(self) -> list[Excursion]:
        """Return the excursions that the end of the run cut short, before their grace was over."""
        return [
            each
            for key, each in self._open.items()
            if not self._is_violation(each) and key not in self._worst
        ]

    def unwatched(self) -> list[str]:
        """Name the limited signals that the plant does not show."""
        return [
            name for name, lacks in zip(self._names, self._is_unavailable, strict=True) if lacks
        ]

    def _follow(self, key: tuple[int, bool], time: Array, values: Array, beyond: Flags) -> None:
        """Extend, close or begin the excursions of one signal beyond one of its limits."""
        limits, is_high = self.limits[key[0]], key[1]
        earlier = self._open.pop(key, None)
        if earlier and not beyond[0]:
            ended = dataclasses.replace(earlier, end=float(time[0]), is_open=False)
            self._keep(self._worst, key, ended)
        edges = np.flatnonzero(np.diff(beyond, prepend=False, append=False))
        for first, after in edges.reshape(-1, 2).tolist():
            start, end = float(time[first]), float(time[min(after, len(time) - 1)])
            extremes = [float(values[first:after].min()), float(values[first:after].max())]
            if earlier and first == 0:
                start, extremes = earlier.start, [*extremes, earlier.worst]
            worst = max(extremes) if is_high else min(extremes)
            excursion = Excursion(limits, is_high, start, end, worst, after == len(time))
            if excursion.is_open:
                self._open[key] = excursion
            else:
                self._keep(self._worst, key, excursion)

    def _is_violation(self, excursion: Excursion) -> bool:
        return not self._grace or excursion.duration > self._grace + _ROUND_OFF

    def _keep(
        self, worst: dict[tuple[int, bool], Excursion], key: tuple[int, bool], excursion: Excursion
    ) -> None:
        if self._is_violation(excursion) and (
            key not in worst or excursion.excess > worst[key].excess
        ):
            worst[key] = excursion


class CycleRms:
    """The RMS value of signals over the last `period`, from samples that come in batches.

    A step at one of `instants` can cause a spike of microseconds, which the sample at that instant
    would spread over a whole interval. So that sample is replaced by the one before it.
    """

    def __init__(self, period: float, instants: Sequence[float]) -> None:
        self._period, self._instants = period, np.unique([*instants, math.inf])
        self._times, self._values = np.empty(0), np.empty((0, 0))  # a batch, and the cycle before
        self._count = 0  # of the samples in that batch

    def add(self, time: Array, values: Array) -> Array:
        """Take the next batch, and return the values on which its RMS values depend.

        Before the first sample, a signal counts as constant.
        """
        if self._count:
            kept = np.searchsorted(self._times, self._times[-1] - self._period, "right") - 1
            old_time, old_values = self._times[kept:], self._values[kept:]
        else:
            old_time, old_values = time[:1] - 2 * self._period, values[:1]
        self._times, self._values = (
            np.concatenate([old_time, time]),
            np.vstack([old_values, values]),
        )
        self._count = len(time)
        following = self._instants[np.searchsorted(self._instants, time - _ROUND_OFF)]
        for row in len(old_time) + np.flatnonzero(following <= time + _ROUND_OFF):
            self._values[row] = self._values[row - 1]
        return self._values

    def values(self) -> Array:
        """Return the RMS values at each time of the last batch."""
        times, squares = self._times, self._values**2
        # The integral of the squares, which are taken as linear between the samples
        areas = np.diff(times)[:, None] * (squares[1:] + squares[:-1]) / 2
        integral = np.vstack([np.zeros(squares.shape[1]), areas.cumsum(axis=0)])
        begins = times[-self._count :] - self._period
        k = np.searchsorted(times, begins, "right") - 1
        into = (begins - times[k])[:, None]
        slope = (squares[k + 1] - squares[k]) / (times[k + 1] - times[k])[:, None]
        at_begin = integral[k] + into * (squares[k] + slope * into / 2)
        return np.asarray(np.sqrt(abs(integral[-self._count :] - at_begin) / self._period))

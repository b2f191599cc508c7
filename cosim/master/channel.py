"""The path of measurements from the plant to the controller: delay, loss and noise."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.casefile.case import Case
from pycontrol.synthesis.closed_loop import split_time
from pycontrol.model.network import Array

_BLOCK = 512  # samples whose random numbers are drawn at once


class Channel:
    """Call `send` once a step, `lead` seconds before a sample, and `receive` at the sample.

    So a delay between whole steps is exact: nothing is interpolated. Until the first delayed
    measurement arrives, the controller sees the start state. A `local` controller sits at the
    sensors, and gets only their noise. Bus voltages among the `names` of `start` have sensors too.
    """

    def __init__(
        self, case: Case, start: Array, *, local: bool = False, names: Sequence[str] = ()
    ) -> None:
        settings, grid = case.channel, case.microgrid
        settings = dataclasses.replace(settings, delay=0.0, loss=0.0) if local else settings
        whole, self.lead = split_time(settings.delay, case.simulation.step)
        self.line = np.tile(start, (whole + 1, 1))
        self._slots = itertools.cycle(self.line)
        self._oldest = next(self._slots)
        self.seen = start.copy()
        deviation = np.pad(settings.noise * grid.state_bases, (0, len(start) - len(grid.states)))
        buses = {f"{bus}.v": volts for bus, volts in grid.nominal_voltages.items()}
        volts = {k: buses[name] for k, name in enumerate(names) if name in buses}
        deviation[list(volts)] = settings.noise * np.array(list(volts.values()))
        self.noisy = np.array([*grid.sensed, *volts] if settings.noise else [], np.int64)
        self.deviations = deviation[self.noisy]
        self._loss = settings.loss
        self._losses, self._noises = np.random.default_rng(settings.seed).spawn(2)
        self._samples = self._each_draw()

    def draw(self) -> tuple[NDArray[np.bool_], Array]:
        """Return the next samples' fates, and their noise in units of `deviations`.

        Two streams keep one from changing the other.
        """
        is_lost = self._losses.random(_BLOCK) < self._loss
        return is_lost, self._noises.standard_normal((_BLOCK, len(self.noisy)))

    def _each_draw(self) -> Iterator[tuple[bool, Array]]:
        noise = np.zeros((_BLOCK, len(self.seen)))
        rows = list(noise)
        while True:
            is_lost, normals = self.draw()
            noise[:, self.noisy] = normals * self.deviations
            yield from zip(is_lost.tolist(), rows, strict=True)

    def send(self, x: Array) -> None:
        self._oldest[:] = x
        self._oldest = next(self._slots)

    def receive(self) -> Array:
        is_lost, noise = next(self._samples)
        if not is_lost:
            np.add(self._oldest, noise, self.seen)
        return self.seen


class LinkDelay:
    """Holds back the messages `sent` of a law's `memory`. Call `advance` after each sample.

    The memory itself is one sample of delay, and this adds `lags` more.
    """

    def __init__(self, memory: Array, sent: Sequence[int], lags: int) -> None:
        self._memory, self.sent = memory, np.array(sent, np.int64)
        self.line = np.zeros((lags, len(sent)))
        self._slots = itertools.cycle(self.line)

    def advance(self) -> None:
        oldest, newest = next(self._slots), self._memory[self.sent]
        self._memory[self.sent] = oldest
        oldest[:] = newest

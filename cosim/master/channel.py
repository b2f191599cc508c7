"""The path of measurements from the plant to the controller: delay, loss and noise."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.casefile.case import Case
from pycontrol.model.network import Array
from pycontrol.synthesis.closed_loop import split_time
from pycontrol.synthesis.sensors import noise_bases

_BLOCK = 512  # samples whose random numbers are drawn at once


class Channel:
    """The communication channel from the sensors to the controller.

    Call `send` once a step, `lead` seconds before a sample, and `receive` at the sample. A delay of
    a fraction of a step is then exact, with no interpolation. Until the first delayed measurement
    arrives, the controller receives `start`, the initial values of the signals `names`. A `local`
    controller gets the noise, but no delay or loss.
    """

    def __init__(
        self, case: Case, names: Sequence[str], start: Array, *, local: bool = False
    ) -> None:
        settings, grid = case.channel, case.microgrid
        settings = dataclasses.replace(settings, delay=0.0, loss=0.0) if local else settings
        whole, self.lead = split_time(settings.delay, case.simulation.step)
        self.line = np.tile(start, (whole + 1, 1))
        self._slots = itertools.cycle(self.line)
        self._oldest = next(self._slots)
        self.seen = start.copy()
        deviations = settings.noise * noise_bases(grid, names)
        self.noisy = np.flatnonzero(deviations).astype(np.int64)
        self.deviations = deviations[self.noisy]
        self._loss = settings.loss
        self._losses, self._noises = np.random.default_rng(settings.seed).spawn(2)
        self._samples = self._each_draw()

    def draw(self) -> tuple[NDArray[np.bool_], Array]:
        """Draw which of the next samples are lost, and their noise in units of `deviations`.

        Loss and noise have separate random streams, so that changing one does not affect the other.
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
        """Put a measurement into the delay line."""
        self._oldest[:] = x
        self._oldest = next(self._slots)

    def receive(self) -> Array:
        """Return the delayed measurement with noise, or the previous one if this one is lost."""
        is_lost, noise = next(self._samples)
        if not is_lost:
            np.add(self._oldest, noise, self.seen)
        return self.seen

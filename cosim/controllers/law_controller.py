"""A `Law` in machine code, set up for a case."""

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.settings import ChannelSettings
from cosim.master.channel import LinkDelay
from fmu_build.law import CompiledLaw
from pycontrol import Law
from pycontrol.controllers.consensus import MODULUS
from pycontrol.synthesis.closed_loop import link_steps
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names


def link_settings(channel: ChannelSettings) -> dict[str, float]:
    """The settings with which a law loses the messages on its links."""
    seed = int(np.random.default_rng(channel.seed).integers(1, MODULUS))
    return {"loss": channel.loss, "seed": seed}


class CompiledController:
    """Its `step` takes all that is measured and all of `case.commands`. The law applies the limits.

    A law with links `is_local`: the channel's delay and loss are on those, not on its measurements.
    """

    def __init__(self, law: Law, case: Case) -> None:
        grid, channel, step = case.microgrid, case.channel, case.simulation.step
        self.law = CompiledLaw(law, step)
        n, self._count = len(measured_names(grid)), len(grid.setpoint_names)
        self._x, self._reference, limits, self._settings = np.split(
            self.law.inputs, np.cumsum([n, self._count, len(grid.steered)])
        )
        limits[:] = case.controller.limits
        ours = link_settings(channel)
        self._settings[:] = [ours.get(name, value) for name, value in law.settings.items()]
        # The place of each command that is one of the law's settings, among both
        commands, settings = list(case.commands), list(law.settings)
        self._routes = [(commands.index(k), settings.index(k)) for k in commands if k in settings]

        self.is_local = bool(law.sent)
        lags = link_steps(channel.delay, step) - 1
        self.links = LinkDelay(self.law.memory, law.sent, lags) if law.sent and lags else None
        self._sample, self._setpoints = self.law.sample, self.law.outputs

    def command(self, reference: Array) -> None:
        """Take the values of `case.commands` for the samples to come."""
        self._reference[:] = reference[: self._count]
        for command, setting in self._routes:
            self._settings[setting] = reference[command]

    def step(self, time: float, x: Array, reference: Array) -> Array:
        """One sample. `control` in master.c does the same."""
        self._x[:] = x
        self.command(reference)
        self._sample()
        if self.links:
            self.links.advance()
        return self._setpoints

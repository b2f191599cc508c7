"""Running a compiled control law (`pycontrol.Law`) on a case."""

from collections.abc import Sequence

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.settings import ChannelSettings
from cosim.checks.design import design_diagnostics
from cosim.controllers.running import RunningController
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from fmu_build.law import CompiledLaw
from pycontrol import Design, Microgrid
from pycontrol.controllers.consensus import MODULUS
from pycontrol.model.islands import controlled_islands, island_key
from pycontrol.model.network import Array
from pycontrol.synthesis.closed_loop import link_steps


def link_settings(channel: ChannelSettings) -> dict[str, float]:
    """Return the loss rate and the random seed for the messages on a law's links."""
    seed = int(np.random.default_rng(channel.seed).integers(1, MODULUS))
    return {"loss": channel.loss, "seed": seed}


class LinkDelay:
    """A delay line of `lags` samples for the messages on a law's communication links.

    The messages are the entries `sent` of the law's memory, which itself adds one more sample of
    delay. `control` in loop.c does the same.
    """

    def __init__(self, sent: Sequence[int], lags: int) -> None:
        self.sent = np.array(sent, np.int64)
        self.line = np.zeros((lags, len(sent)))
        self._oldest = 0

    def extend(self, sent: Sequence[int]) -> None:
        """Widen the delay line for the messages of a law that has been extended."""
        self.line = np.pad(self.line, [(0, 0), (0, len(sent) - len(self.sent))])
        self.sent = np.array(sent, np.int64)

    def advance(self, memory: Array) -> None:
        """Swap the newest messages in `memory` for the oldest."""
        oldest, newest = self.line[self._oldest], memory[self.sent]
        memory[self.sent] = oldest
        oldest[:] = newest
        self._oldest = (self._oldest + 1) % len(self.line)


class LawController(RunningController):
    """Runs a designed control law, which applies the setpoint limits itself.

    If an island arises that the design does not cover, a law for it is designed at that moment.
    `design` then holds all laws so far, and `law` their compiled code.
    """

    def __init__(self, design: Design, case: Case) -> None:
        super().__init__(case)
        self._case = case
        self._uncovered: set[frozenset[str]] = set()
        self.is_local = bool(design.law.sent or (design.designer and case.controller.uses_links))
        lags = link_steps(case.channel.delay, case.simulation.step) - 1
        self.links = LinkDelay((), lags) if self.is_local and lags else None
        self._load(design, np.zeros(0))

    def _load(self, design: Design, memory: Array) -> None:
        case, law, grid = self._case, design.law, self._case.microgrid
        self.design, self.law = design, CompiledLaw(law, case.simulation.step)
        self.law.memory[: len(memory)] = memory
        sizes = [len(self.measured_names), len(grid.setpoint_names), len(grid.setpoint_keys)]
        self._measured, self._references, limits, self._settings = np.split(
            self.law.inputs, np.cumsum(sizes)
        )
        limits[:] = case.controller.limits
        self._settings[:] = [
            link_settings(case.channel).get(*pair) for pair in law.settings.items()
        ]
        # For each command that sets one of the law's settings: (command index, setting index)
        commands, settings = list(case.commands), list(law.settings)
        self._routes = [(commands.index(k), settings.index(k)) for k in commands if k in settings]
        if self.links:
            self.links.extend(law.sent)

    def command(self, commands: Array) -> None:
        """Take the values of `case.commands` for the samples to come."""
        self._references[:] = commands[: len(self._references)]
        for command, setting in self._routes:
            self._settings[setting] = commands[command]

    def step(self, time: float, measured: Array, commands: Array) -> Array:
        self._measured[:] = measured
        self.command(commands)
        self.law.sample()
        if self.links:
            self.links.advance(self.law.memory)
        return self.law.outputs

    def adapt(self, network: Microgrid, time: float) -> None:
        if designer := self.design.designer:
            nominal = self._case.topology_at(time, network)
            # A designer serves many runs, and may know islands that this run's law lacks.
            if not controlled_islands([nominal]).keys() <= self.design.covered:
                self._extend(designer.extend(self.design, [nominal]))
        elif not self._case.controller.is_droop or self.design.check:
            self._warn_of_uncovered_islands(network, time)

    def _extend(self, design: Design) -> None:
        before = design_diagnostics(self._case, self.design)
        self._load(design, self.law.memory)
        self.diagnostics += [d for d in design_diagnostics(self._case, design) if d not in before]

    def _warn_of_uncovered_islands(self, network: Microgrid, time: float) -> None:
        """Warn once of each island that the user's law does not cover."""
        known = {island_key(law.microgrid) for law in self.design.law.pieces} | self._uncovered
        for key, island in controlled_islands([network]).items():
            if key not in known:
                self._uncovered.add(key)
                names = [source.name for source in island.controlled]
                message = (
                    f"from {time:g} s, the island of {listing(names)} runs under droop: your law "
                    "was made for another topology."
                )
                self.diagnostics.append(Diagnostic("no-law", message, parts=names))

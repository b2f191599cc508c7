"""One run of the master, halted at each sample until its setpoints are given."""

import contextlib

import numpy as np

from cosim.casefile.case import Case
from cosim.controllers.running import RunningController
from cosim.master.loop import Master
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import PlantSource
from cosim.results.supply import SupplyMonitor
from pycontrol import Microgrid
from pycontrol.model.network import Array
from pycontrol.synthesis.closed_loop import steps_until


class Agent(RunningController):
    """The master's stand-in for the agent: it stores each sample, and returns `setpoints`."""

    def __init__(self, case: Case) -> None:
        super().__init__(case, case.measured)
        self.setpoints = case.microgrid.setpoints
        self.time, self.measured, self.commands = 0.0, np.zeros(0), np.zeros(0)
        self.topologies: list[tuple[Microgrid, float]] = []  # not yet passed to the baseline

    def step(self, time: float, measured: Array, commands: Array) -> Array:
        self.time, self.measured, self.commands = time, measured, commands
        return self.setpoints

    def adapt(self, network: Microgrid, time: float) -> None:
        self.topologies.append((network, time))


class Episode:
    """A run, paused at the takeover. `agent` has the latest sample, and `plant` the true values."""

    def __init__(self, case: Case, source: PlantSource, *, quiet: bool) -> None:
        self.case, self.agent = case, Agent(case)
        self._last = steps_until(case.simulation.stop, case.simulation.step)
        with contextlib.ExitStack() as stack:
            self.plant = stack.enter_context(open_plant(case, source, quiet=quiet))
            self.master = Master(case, self.plant, self.agent, quiet=quiet)
            self.supply = SupplyMonitor(case, self.master.timeline.switchings)
            self.master.samples.observers.append(self.supply.observe)
            self._sample, self._instants = self.master.sampler(), self.master.instants()
            stack.callback(self._instants.close)
            for _ in range(steps_until(case.controller.start, case.simulation.step) + 1):
                self._sample(next(self._instants))
            self.time = self.agent.time
            self.close = stack.pop_all().close

    def advance(self, setpoints: Array) -> bool:
        """Apply setpoints until the next sample. Return whether the run has reached its stop."""
        self.agent.setpoints = setpoints
        self.master.apply(setpoints)
        if (k := next(self._instants, None)) is None:  # the stop lies between two samples
            self.time = self.case.simulation.stop
            return True
        self._sample(k)
        self.time = self.agent.time
        self.plant.check(self.time, self.plant.x)
        if k >= self._last:
            next(self._instants, None)  # for the last row
        return k >= self._last

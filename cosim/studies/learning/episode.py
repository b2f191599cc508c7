"""One run of the master, halted at each sample until its setpoints are given."""

import contextlib

import numpy as np

from cosim.casefile.case import Case
from cosim.master.loop import Master
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import PlantSource
from pycontrol.synthesis.closed_loop import split_time
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names


class Relay:
    """Stands in for a controller: it keeps what it is told, and answers with `setpoints`."""

    def __init__(self, case: Case) -> None:
        self.setpoints = case.microgrid.setpoints
        self.measured_names = tuple(dict.fromkeys(measured_names(case.microgrid) + case.measured))
        self.time, self.seen, self.reference = 0.0, np.zeros(0), np.zeros(0)

    def step(self, time: float, x: Array, reference: Array) -> Array:
        self.time, self.seen, self.reference = time, x, reference
        return self.setpoints


class Episode:
    """Starts at the takeover. `relay` has the present sample, and `plant` the true values."""

    def __init__(self, case: Case, source: PlantSource, *, quiet: bool) -> None:
        self.case, self.relay = case, Relay(case)
        self._last = steps_to(case.simulation.stop, case)
        with contextlib.ExitStack() as stack:
            self.plant = stack.enter_context(open_plant(case, source, quiet=quiet))
            self.master = Master(case, self.plant, self.relay, quiet=quiet)
            self._sample, self._instants = self.master.sampler(), self.master.instants()
            stack.callback(self._instants.close)
            for _ in range(steps_to(case.controller.start, case) + 1):
                self._sample(next(self._instants))
            self.time = self.relay.time
            self.close = stack.pop_all().close

    def advance(self, setpoints: Array) -> bool:
        """Apply setpoints until the next sample. Return whether the run has reached its stop."""
        self.relay.setpoints = setpoints
        self.master.apply(setpoints)
        if (k := next(self._instants, None)) is None:  # the stop lies between two samples
            self.time = self.case.simulation.stop
            return True
        self._sample(k)
        self.time = self.relay.time
        self.plant.check(self.time, self.plant.x)
        if k >= self._last:
            next(self._instants, None)  # for the last row
        return k >= self._last


def steps_to(time: float, case: Case) -> int:
    """The number of the first sample at or after `time`."""
    whole, remainder = split_time(time, case.simulation.step)
    return whole + (remainder > 0)

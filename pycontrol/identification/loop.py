"""The check of a sampled loop in which a fitted model stands for the plant."""

import math

import numpy as np

from pycontrol.identification.model import FittedModel
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import measured_names, references
from pycontrol.synthesis.closed_loop import LinearLoop, split_time
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.sensors import noise_bases


class FittedPlant:
    """A fitted model with the interface of a `LinearPlant`. Its states are the observables."""

    def __init__(self, grid: Microgrid, model: FittedModel, reference: Array) -> None:
        names, p = measured_names(grid), len(model.outputs)
        self.model, self.size, self.scales = model, model.size, model.bases[:p]
        self.setpoint_bases = model.bases[p:]
        self.places = {k: names.index(name) for k, name in enumerate(model.outputs)}
        self.noise_scales = noise_bases(grid, model.outputs) / self.scales
        self.voltages = list(map(model.outputs.index, grid.source_signals("voltage")))
        # The built-in laws are linear, so any point with no error serves.
        measured = np.zeros(len(names))
        measured[grid.source_places("voltage")] = reference
        measured[len(grid.states) :] = grid.frequency
        self.inputs = np.append(measured, references(grid, reference))

    def hold(self, span: float) -> tuple[Array, Array]:
        """Return the state-transition and input matrices over `span`, rounded to whole samples."""
        (A, B), n, m = self.model.matrices, self.size, len(self.setpoint_bases)
        both = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]])
        rows = np.linalg.matrix_power(both, round(span / self.model.step))[:n]
        return rows[:, :n], rows[:, n:]


class FittedLoop(LinearLoop):
    """The loop of a law and a fitted model. Delays are rounded up to whole samples of the model."""

    def __init__(self, law: Law, reference: Array, model: FittedModel) -> None:
        self._plant = FittedPlant(law.microgrid, model, reference)  # type: ignore[assignment]
        self._law, self._linear, self._sample = law, {}, model.step

    def _tractable_timing(self, step: float, delay: float) -> tuple[float, float, bool]:
        longer, equivalent_delay, exact = super()._tractable_timing(step, delay)
        whole = max(math.floor(longer / self._sample + 1e-9), 1) * self._sample
        lag, remainder = split_time(equivalent_delay + (longer - whole) / 2, self._sample)
        if remainder > 0:
            lag += 1
        return whole, lag * self._sample, exact and not remainder

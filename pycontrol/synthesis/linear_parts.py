"""The plant and the law of a sampled loop, each linearised where the objectives are met."""

import dataclasses
import functools
import math

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph

from pycontrol.analysis.small_signal import linearize
from pycontrol.analysis.steady_state import droop_point, restored_point
from pycontrol.errors import DesignError
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives, frequency_jacobian, measured_names, references
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.sensors import noise_bases

_PERTURBATION = 1e-6  # per unit, for the law's central differences
_MEMORY_PERTURBATION = 1e-4
_WARM_UP = 3  # samples, in which a law's messages arrive


class LinearPlant:
    """A linearised island in per unit. Its states are `grid.free`, then the measured frequencies.

    `known` is the island for which the law was designed. `inputs` has the law's measurements and
    references at the operating point. One per unit of state k changes input `places[k]` by
    `scales[k]`. `noise_scales` has the noise on each state for a channel noise of 1 per unit.
    """

    def __init__(
        self, known: Microgrid, grid: Microgrid, objectives: Objectives, reference: Array
    ) -> None:
        point = restored_point(grid, reference, objectives)
        self._A, self._B = linearize(grid, point)
        self._grid, self._x0 = grid, point.x
        self.setpoint_bases = grid.setpoints
        n, names = len(grid.states), measured_names(grid)
        frequencies = np.full(len(names) - n, grid.frequency)
        self._frequencies = np.zeros((0, sum(self._B.shape)))
        if len(frequencies):
            jacobian = frequency_jacobian(grid).toarray() * np.append(
                grid.state_bases, grid.setpoints
            )
            kept = [*grid.free, *range(n, jacobian.shape[1])]
            self._frequencies = jacobian[:, kept] / grid.frequency

        is_same = known.states == grid.states
        x_design = point.x if is_same else restored_point(known, reference, objectives).x
        values = dict(zip(measured_names(known), np.append(x_design, frequencies), strict=True))
        places = {name: k for k, name in enumerate(values)}
        values |= {name: point.x[k] for k, name in enumerate(grid.states) if name in values}
        self.inputs = np.append(list(values.values()), references(grid, reference))
        dynamic = [*grid.free, *range(n, len(names))]
        bases = np.append(grid.state_bases, frequencies)
        self.size, self.scales = len(dynamic), bases[dynamic]
        self.places = {k: places[names[j]] for k, j in enumerate(dynamic) if names[j] in places}
        self.voltages = np.searchsorted(grid.free, grid.source_places("voltage"))
        self.noise_scales = noise_bases(grid, [names[j] for j in dynamic]) / self.scales
        self._quarters: dict[float, tuple[Array, Array]] = {}  # see `_exponential`
        self.hold = functools.lru_cache(maxsize=8)(self._hold)

    def under_droop(self) -> Array:
        """Return the deviation of the droop point, or 1 % in each state if there is none."""
        grid = self._grid
        try:
            return ((droop_point(grid).x - self._x0) / grid.state_bases)[grid.free]
        except DesignError:
            return np.full(len(grid.free), 0.01)

    def _hold(self, span: float) -> tuple[Array, Array]:
        """Return the state-transition and input matrices of a zero-order hold over `span`."""
        n = len(self._A)
        with np.errstate(all="ignore"):
            both = self._exponential(span)
            rows = np.vstack([both[:n], self._frequencies @ both])
        return np.pad(rows[:, :n], [(0, 0), (0, self.size - n)]), rows[:, n:]

    def _exponential(self, span: float) -> Array:
        """Return exp([A B; 0 0] span), which takes most of a large design's time.

        The check of a margin asks for a span that is a quarter longer than the last. So the last
        span's exponential is kept, with that of its quarter.
        """
        for last, (whole, quarter) in self._quarters.items():
            if math.isclose(span, 1.25 * last):
                return whole @ quarter
        n, m = self._B.shape
        quarter = linalg.expm(np.block([[self._A, self._B], [np.zeros((m, n + m))]]) * (span / 4))
        self._quarters = {span: (np.linalg.matrix_power(quarter, 4), quarter)}
        return self._quarters[span][0]


@dataclasses.dataclass(frozen=True)
class LinearLaw:
    """The Jacobians of the `setpoints` and of the next `memory` by [plant state; memory].

    Memory that no measurement affects, or that affects no setpoint, is left out. `sent` has the
    indices of the messages in the remaining memory.
    """

    setpoints: Array
    memory: Array
    sent: list[int]


def linearize_law(law: Law, plant: LinearPlant, step: float) -> LinearLaw:
    """Linearise a law by central differences, near its initial memory."""
    evaluate, count = law.evaluator(step), len(plant.setpoint_bases)
    no_limits = np.full(len(law.microgrid.setpoint_keys), np.inf)
    inputs = np.concatenate([plant.inputs, no_limits, list(law.settings.values())])
    memory = np.zeros(law.memory_size)
    for _ in range(_WARM_UP):
        _, memory = evaluate(inputs, memory)

    def derivative(vector: Array, k: int, perturbation: float) -> Array:
        middle = vector[k]
        vector[k] = middle + perturbation
        above = np.concatenate(evaluate(inputs, memory))
        vector[k] = middle - perturbation
        below = np.concatenate(evaluate(inputs, memory))
        vector[k] = middle
        return np.asarray((above - below) / (2 * perturbation))

    read = {k for f in (law.features, law.update) for k in _read_inputs(f)}
    jacobian = np.zeros((count + len(memory), plant.size + len(memory)))
    for k, place in plant.places.items():
        if place in read:
            jacobian[:, k] = (
                derivative(inputs, place, _PERTURBATION * plant.scales[k]) * plant.scales[k]
            )
    for k, value in enumerate(memory.tolist()):
        jacobian[:, plant.size + k] = derivative(
            memory, k, _MEMORY_PERTURBATION * max(abs(value), 1.0)
        )
    jacobian[:count] /= plant.setpoint_bases[:, None]

    links = jacobian[count:, plant.size :] != 0
    moved = _reachable(links.T, jacobian[count:, : plant.size])
    live = np.flatnonzero(moved & _reachable(links, jacobian[:count, plant.size :].T))
    jacobian = jacobian[:, [*range(plant.size), *(plant.size + live)]]
    sent = np.flatnonzero(np.isin(live, law.sent)).tolist()
    return LinearLaw(jacobian[:count], jacobian[count + live], sent)


@functools.lru_cache(maxsize=8)
def _read_inputs(function: ca.Function) -> set[int]:
    patterns = (function.jac_sparsity(k, 0) for k in range(function.n_out()))
    return {k for pattern in patterns for k in pattern.get_col()}


def _reachable(edges: NDArray[np.bool_], jacobian: Array) -> NDArray[np.bool_]:
    """Flag the nodes that `edges` (row to column) reach from the nonzero rows of `jacobian`."""
    starts = np.asarray(jacobian.any(axis=1))
    if not starts.any():
        return starts
    graph, first = sparse.csr_array(edges), np.flatnonzero(starts)
    return np.asarray(np.isfinite(csgraph.dijkstra(graph, indices=first, min_only=True)))

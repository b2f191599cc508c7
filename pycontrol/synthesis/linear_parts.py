"""The two halves of a sampled loop, each linearised where the objectives are met."""

import dataclasses
import functools

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph

from pycontrol.analysis.small_signal import linearize
from pycontrol.analysis.steady_state import droop_point, restored_point
from pycontrol.errors import DesignError
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives, frequency_slopes, measured_names, references
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.sensors import noise_bases

_NUDGE = 1e-6  # per unit, for the law's central differences
_MEMORY_NUDGE = 1e-4
_WARM_UP = 3  # samples, in which a law's messages arrive


class LinearPlant:
    """An island in per unit. Its state is `grid.free`, and then each measured frequency.

    `known` is the island that a law takes it for. `inputs` is what that law measures and is asked
    for at rest, and state k moves input `places[k]` by `scales[k]`. `noise_scales` has
    the noise on each state, for a channel with a noise of 1 per unit.
    """

    def __init__(
        self, known: Microgrid, grid: Microgrid, objectives: Objectives, reference: Array
    ) -> None:
        point = restored_point(grid, reference, objectives)
        self._A, self._B = linearize(grid, point)
        self._grid, self._rest = grid, point.x
        self.setpoint_bases = grid.setpoints
        n, names = len(grid.states), measured_names(grid)
        frequencies = np.full(len(names) - n, grid.frequency)
        self._frequencies = np.zeros((0, sum(self._B.shape)))
        if len(frequencies):
            slopes = frequency_slopes(grid).toarray() * np.append(grid.state_bases, grid.setpoints)
            kept = [*grid.free, *range(n, slopes.shape[1])]
            self._frequencies = slopes[:, kept] / grid.frequency

        is_same = known.states == grid.states
        theirs = point.x if is_same else restored_point(known, reference, objectives).x
        values = dict(zip(measured_names(known), np.append(theirs, frequencies), strict=True))
        places = {name: k for k, name in enumerate(values)}
        values |= {name: point.x[k] for k, name in enumerate(grid.states) if name in values}
        self.inputs = np.append(list(values.values()), references(grid, reference))
        moving = [*grid.free, *range(n, len(names))]
        bases = np.append(grid.state_bases, frequencies)
        self.size, self.scales = len(moving), bases[moving]
        self.places = {k: places[names[j]] for k, j in enumerate(moving) if names[j] in places}
        self.voltages = np.searchsorted(grid.free, grid.source_places("voltage"))
        self.noise_scales = noise_bases(grid, [names[j] for j in moving]) / self.scales
        self.hold = functools.lru_cache(maxsize=8)(self._hold)

    def under_droop(self) -> Array:
        """The states `grid.free` with no secondary control, or all 1 % off if there is no rest."""
        grid = self._grid
        try:
            return ((droop_point(grid).x - self._rest) / grid.state_bases)[grid.free]
        except DesignError:
            return np.full(len(grid.free), 0.01)

    def _hold(self, span: float) -> tuple[Array, Array]:
        """The slopes of the state after `span`, by the state and by the setpoints that are held."""
        n, m = self._B.shape
        with np.errstate(all="ignore"):
            both = linalg.expm(np.block([[self._A, self._B], [np.zeros((m, n + m))]]) * span)
            rows = np.vstack([both[:n], self._frequencies @ both])
        return np.pad(rows[:, :n], [(0, 0), (0, self.size - n)]), rows[:, n:]


@dataclasses.dataclass(frozen=True)
class LinearLaw:
    """The slopes of the `setpoints` and of the next `memory`, by [the plant's state; memory].

    Memory that no measurement moves, or that moves no setpoint, is left out. `sent` has the places
    of the messages in the rest.
    """

    setpoints: Array
    memory: Array
    sent: list[int]


def linearize_law(law: Law, plant: LinearPlant, step: float) -> LinearLaw:
    """Differentiate a law with any memory, near the zero from which that starts."""
    evaluate, count = law.evaluator(step), len(plant.setpoint_bases)
    no_limits = np.full(len(law.microgrid.setpoint_keys), np.inf)
    inputs = np.concatenate([plant.inputs, no_limits, list(law.settings.values())])
    memory = np.zeros(law.memory_size)
    for _ in range(_WARM_UP):
        _, memory = evaluate(inputs, memory)

    def slope(vector: Array, k: int, nudge: float) -> Array:
        middle, ends = vector[k], []
        for vector[k] in (middle + nudge, middle - nudge):
            ends.append(np.concatenate(evaluate(inputs, memory)))
        vector[k] = middle
        return np.asarray((ends[0] - ends[1]) / (2 * nudge))

    read = {k for f in (law.features, law.update) for k in _read_inputs(f)}
    slopes = np.zeros((count + len(memory), plant.size + len(memory)))
    for k, place in plant.places.items():
        if place in read:
            slopes[:, k] = slope(inputs, place, _NUDGE * plant.scales[k]) * plant.scales[k]
    for k, value in enumerate(memory.tolist()):
        slopes[:, plant.size + k] = slope(memory, k, _MEMORY_NUDGE * max(abs(value), 1.0))
    slopes[:count] /= plant.setpoint_bases[:, None]

    links = slopes[count:, plant.size :] != 0
    moved = _reached(links.T, slopes[count:, : plant.size])
    live = np.flatnonzero(moved & _reached(links, slopes[:count, plant.size :].T))
    slopes = slopes[:, [*range(plant.size), *(plant.size + live)]]
    sent = np.flatnonzero(np.isin(live, law.sent)).tolist()
    return LinearLaw(slopes[:count], slopes[count + live], sent)


@functools.lru_cache(maxsize=8)
def _read_inputs(function: ca.Function) -> set[int]:
    patterns = (function.jac_sparsity(k, 0) for k in range(function.n_out()))
    return {k for pattern in patterns for k in pattern.get_col()}


def _reached(edges: NDArray[np.bool_], slopes: Array) -> NDArray[np.bool_]:
    """Which nodes a walk can reach, from row to column, from those whose row has `slopes`."""
    starts = np.asarray(slopes.any(axis=1))
    if not starts.any():
        return starts
    graph, first = sparse.csr_array(edges), np.flatnonzero(starts)
    return np.asarray(np.isfinite(csgraph.dijkstra(graph, indices=first, min_only=True)))

"""The power and the current of each branch, and the loading of whatever has a rating."""

import functools
import math
from collections.abc import Mapping

import casadi as ca
import numpy as np

from pycontrol.model.equations import solve_buses, symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import known_ratings
from pycontrol.model.signals import Signal

_CHUNK = 64  # samples in one call of CasADi
_SHORT = 300  # instructions; a function this short is written out for each sample, to save calls


def flow_signals(grid: Microgrid) -> dict[str, Signal]:
    """Describe the signals that `Flows` computes, by name.

    They are "P", "Q" and "current" of each branch at its `from` end, the "current" of each
    controlled source, and the "loading" of each of both that has a rating.
    """
    found = []
    for part in grid.branches:
        current = grid.site(part).currents[0] / math.sqrt(3)
        found += [
            Signal(part.name, "P", "W", grid.power),
            Signal(part.name, "Q", "var", grid.power),
        ]
        found.append(Signal(part.name, "current", "A", current))
    found += [
        Signal(source.name, "current", "A", source.rating / source.vset / math.sqrt(3))
        for source in grid.controlled
        if source.current_keys
    ]
    rated = [part for part in grid.branches if part.rated_currents()]
    rated += [
        source
        for source, rating in zip(grid.controlled, known_ratings(grid), strict=True)
        if rating > 0 and source.signal("P") in grid.states and source.signal("Q") in grid.states
    ]
    found += [Signal(part.name, "loading", "1", 1.0) for part in rated]
    own = {*grid.states, *grid.output_units}
    return {signal.name: signal for signal in found if signal.name not in own}


class Flows:
    """Computes the `flow_signals` of a network from its states and inputs, in batches.

    A current is the RMS value in one conductor. A branch's loading is the larger of its two ends'
    currents over their ratings, and a source's is √(P² + Q²) over its rating.
    """

    def __init__(self, grid: Microgrid) -> None:
        self.signals: Mapping[str, Signal] = flow_signals(grid)
        self._grid, self._numbers = grid, grid.numbers()
        self._evaluators: dict[int, Evaluator] = {}  # by their number of samples

    def of_sources(self, x: Array) -> dict[str, Array]:
        """Return the sources' currents and loadings. `x` has a row of states for each sample."""
        found, places = {}, self._grid.places
        for source in self._grid.controlled:
            if (name := source.signal("current")) in self.signals:
                d, q = (x[:, places[source.signal(key)]] for key in source.current_keys)
                found[name] = np.hypot(d, q) / math.sqrt(3)
            if (name := source.signal("loading")) in self.signals:
                P, Q = (x[:, places[source.signal(key)]] for key in "PQ")
                found[name] = np.hypot(P, Q) / source.rating
        return found

    def of_branches(self, x: Array, inputs: Array) -> tuple[dict[str, Array], Array]:
        """Return the branches' signals, and the magnitudes of the bus voltages that they rest on.

        `x` and `inputs` have a row for each sample, in the order of the network's `state_names`
        and `input_names`.
        """
        values = iter(self._evaluate(x, inputs))
        found: dict[str, Array] = {}
        for part in self._grid.branches:
            own = {key: next(values) for key in ("P", "Q", "current")}
            if rated := part.rated_currents():
                own["loading"] = np.maximum(own["current"] / rated[0], next(values) / rated[1])
            found |= {f"{part.name}.{key}": column for key, column in own.items()}
        flows = {name: column for name, column in found.items() if name in self.signals}
        return flows, np.array(list(values)).T

    def _evaluate(self, x: Array, inputs: Array) -> Array:
        """Return each result of `_function`, as a row over the samples."""
        count = _CHUNK if len(x) >= _CHUNK else 1
        if count not in self._evaluators:
            rated = frozenset(part.name for part in self._grid.branches if part.rated_currents())
            self._evaluators[count] = Evaluator(_function(self._grid.topology, rated, count))
        blocks = []
        for first in range(0, len(x), count):
            start = min(first, len(x) - count)  # the last block overlaps the one before it
            rows = slice(start, start + count)
            (block,) = self._evaluators[count](x[rows].ravel(), inputs[rows].ravel(), self._numbers)
            blocks.append(block.reshape(count, -1)[first - start :])
        return np.concatenate(blocks).T


@functools.lru_cache(maxsize=16)
def _function(grid: Microgrid, rated: frozenset[str], count: int) -> ca.Function:
    """Return the function (x, inputs, p) -> flows, for `count` samples with the same p.

    It gives each branch's P, Q and current, and if it is `rated` the current at its far end too.
    Each bus's voltage magnitude follows.
    """
    x, _, p = symbols(grid)
    inputs = ca.SX.sym("inputs", len(grid.input_names))
    named = dict(zip([*grid.parameters(), *grid.levels()], ca.vertsplit(p), strict=True))
    named |= dict(zip(grid.state_names, ca.vertsplit(x), strict=True))
    named |= {name: inputs[k] for k, name in enumerate(grid.input_names)}
    solution = solve_buses(grid, named, assumptions=False)
    results = []
    for part in grid.branches:
        v = solution.voltages[part.buses[0]]
        i, i_to = (solution.current(part, terminal) for terminal in (0, 1))
        results += [ca.dot(v, i), v[1] * i[0] - v[0] * i[1]]
        ends = (i, i_to) if part.name in rated else (i,)
        results += [ca.norm_2(current) / math.sqrt(3) for current in ends]
    results += [ca.norm_2(solution.voltages[bus]) for bus in grid.buses]
    single = ca.Function("flows", [x, inputs, p], [ca.cse(ca.densify(ca.vertcat(*results)))])
    many = single.map("many_flows", "serial", count, [2], [])
    return many.expand() if single.n_instructions() < _SHORT else many

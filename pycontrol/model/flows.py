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


def flow_signals(grid: Microgrid) -> dict[str, Signal]:
    """Describe the signals that `Flows` computes, by name.

    They are "P", "Q" and "current" of each branch at its `from` end, and the "loading" of each
    branch and each controlled source that has a rating.
    """
    found = []
    for part in grid.branches:
        current = grid.site(part).currents[0] / math.sqrt(3)
        found += [
            Signal(part.name, "P", "W", grid.power),
            Signal(part.name, "Q", "var", grid.power),
        ]
        found.append(Signal(part.name, "current", "A", current))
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
        self._grid, self._parameters = grid, grid.numbers()

    def of_sources(self, x: Array) -> dict[str, Array]:
        """Return the sources' loadings. `x` has a row of states for each sample."""
        found, places = {}, self._grid.places
        for source in self._grid.controlled:
            if (name := source.signal("loading")) in self.signals:
                P, Q = (x[:, places[source.signal(key)]] for key in "PQ")
                found[name] = np.hypot(P, Q) / source.rating
        return found

    def of_branches(self, x: Array, inputs: Array) -> tuple[dict[str, Array], Array]:
        """Return the branches' signals, and the magnitudes of the bus voltages that they rest on.

        `x` and `inputs` have a row for each sample, in the order of the network's `state_names`
        and `input_names`.
        """
        branches = self._grid.branches
        values = self._evaluate(np.hstack([x, inputs]))
        found: dict[str, Array] = {}
        for k, part in enumerate(branches):
            P, Q, *currents = values[:, 4 * k : 4 * k + 4].T
            own = {"P": P, "Q": Q, "current": currents[0]}
            if rated := part.rated_currents():
                own["loading"] = np.maximum(currents[0] / rated[0], currents[1] / rated[1])
            found |= {f"{part.name}.{key}": column for key, column in own.items()}
        flows = {name: column for name, column in found.items() if name in self.signals}
        return flows, values[:, 4 * len(branches) :]

    def _evaluate(self, rows: Array) -> Array:
        single, chunk = self._evaluators
        if len(rows) == 1:
            return single(rows[0], self._parameters)[0][None]
        padded = np.pad(rows, [(0, -len(rows) % _CHUNK), (0, 0)], "edge")
        blocks = padded.reshape(len(padded) // _CHUNK, -1)
        results = [chunk(block, self._parameters)[0] for block in blocks]
        return np.concatenate(results).reshape(len(padded), -1)[: len(rows)]

    @functools.cached_property
    def _evaluators(self) -> list[Evaluator]:
        return [Evaluator(function) for function in _functions(self._grid.topology)]


@functools.lru_cache(maxsize=16)
def _functions(grid: Microgrid) -> tuple[ca.Function, ca.Function]:
    """Return the function ([x; inputs], p) -> flows for one sample, and for `_CHUNK` of them.

    It gives P, Q and both ends' currents of each branch, and then each bus's voltage magnitude.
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
        results += [ca.norm_2(current) / math.sqrt(3) for current in (i, i_to)]
    results += [ca.norm_2(solution.voltages[bus]) for bus in grid.buses]
    single = ca.Function("flows", [ca.vertcat(x, inputs), p], [ca.densify(ca.vertcat(*results))])
    return single, single.map("many_flows", "serial", _CHUNK, [1], [])

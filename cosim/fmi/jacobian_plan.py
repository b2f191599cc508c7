"""Which entries of a model-exchange FMU's Jacobian to compute, and by what means."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from cosim.errors import FmuError
from cosim.fmi.interface import ContinuousModel
from pycontrol.model.network import Array

_NUDGE = 1e-7  # of a state's size
_MOST_COMPARED = 64  # columns


@dataclasses.dataclass(frozen=True)
class JacobianPlan:
    """`columns[j]` lists the derivatives that state j enters. States of a colour share none.

    `states` and `rates` are value references, and are empty where differences must serve.
    """

    columns: list[list[int]]
    colours: list[list[int]]
    states: list[int]
    rates: list[int]


def plan_jacobian(model: ContinuousModel, description: Any) -> JacobianPlan:
    """Read the FMU's dependencies, and check them and its derivatives against differences.

    The FMU must be in continuous-time mode, and is left as it was.
    """
    n, unknowns = description.numberOfContinuousStates, description.derivatives
    dense = JacobianPlan([list(range(n))] * n, [[j] for j in range(n)], [], [])
    if len(unknowns) != n or not all(unknown.variable.derivative for unknown in unknowns):
        return dense  # its states are arrays
    rates = [unknown.variable.valueReference for unknown in unknowns]
    states = [unknown.variable.derivative.valueReference for unknown in unknowns]
    place = {reference: j for j, reference in enumerate(states)}
    try:
        slopes, noise = _differences(model, n)
    except FmuError:  # its inputs may still be waiting for their values
        return dense
    enters = slopes != 0  # some exporters leave dependencies out
    for i, unknown in enumerate(unknowns):
        if unknown.dependencies is None:
            enters[i] = True
        else:
            listed = (variable.valueReference for variable in unknown.dependencies)
            enters[i, [place[reference] for reference in listed if reference in place]] = True
    columns = [np.flatnonzero(column).tolist() for column in enters.T]
    is_direct = description.modelExchange.providesDirectionalDerivative
    if not (is_direct and _agrees(model, rates, states, slopes, noise)):
        states = rates = []
    return JacobianPlan(columns, _colours(columns), states, rates)


def _differences(model: ContinuousModel, n: int) -> tuple[Array, Array]:
    """Return the change of the derivatives by each state, and a bound on its error."""
    x, nominals, base, slopes = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((n, n))
    if not n:
        return slopes, slopes
    model.get_states(x)
    model.get_nominals(nominals)
    model.get_derivatives(base)
    size = abs(x) + np.where(np.isfinite(nominals) & (nominals != 0), abs(nominals), 1.0)
    try:
        for j, row in enumerate(slopes):
            moved = x.copy()
            moved[j] += _NUDGE * size[j]
            model.set_states(moved)
            model.get_derivatives(row)
            row[:] = (row - base) / (moved[j] - x[j])
    finally:
        model.set_states(x)
    model.get_derivatives(base)
    terms = size @ abs(slopes) + abs(base) + size
    return slopes.T, 1e-5 * np.outer(terms, 1 / size)


def _agrees(
    model: ContinuousModel, rates: list[int], states: list[int], slopes: Array, noise: Array
) -> bool:
    try:
        for j in range(0, len(states), len(states) // _MOST_COMPARED + 1):
            error = abs(model.directional_derivative(rates, states[j]) - slopes[:, j])
            if not (error <= 0.01 * abs(slopes[:, j]) + noise[:, j]).all():
                return False
    except FmuError:
        return False
    return True


def _colours(columns: list[list[int]]) -> list[list[int]]:
    """Give each state, from the fullest column on, the first colour that has none of its rows."""
    colours: list[list[int]] = []
    taken: list[set[int]] = []
    for j in sorted(range(len(columns)), key=lambda j: -len(columns[j])):
        k = next(k for k in itertools.count() if k == len(taken) or taken[k].isdisjoint(columns[j]))
        if k == len(taken):
            colours.append([])
            taken.append(set())
        colours[k].append(j)
        taken[k].update(columns[j])
    return colours

"""Which entries of a model-exchange FMU's Jacobian to compute, and by what means."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from cosim.errors import FmuError
from cosim.fmi.interface import ContinuousModel
from pycontrol.model.network import Array

_RELATIVE_STEP = 1e-7  # of a state's size
_MAX_COMPARED = 64  # columns


@dataclasses.dataclass(frozen=True)
class JacobianPlan:
    """The sparsity pattern of a Jacobian, and a colouring of its columns.

    `columns[j]` lists the derivatives that depend on state j. States of one colour affect no common
    derivative, so they can be perturbed together. `states` and `derivatives` are the value
    references for directional derivatives. They are empty if finite differences must be used.
    """

    columns: list[list[int]]
    colours: list[list[int]]
    states: list[int]
    derivatives: list[int]


def plan_jacobian(model: ContinuousModel, description: Any) -> JacobianPlan:
    """Read the FMU's dependencies, and check them and its derivatives against differences.

    The FMU must be in continuous-time mode, and is left as it was.
    """
    n, unknowns = description.numberOfContinuousStates, description.derivatives
    dense = JacobianPlan([list(range(n))] * n, [[j] for j in range(n)], [], [])
    if len(unknowns) != n or not all(unknown.variable.derivative for unknown in unknowns):
        return dense  # its states are arrays
    derivatives = [unknown.variable.valueReference for unknown in unknowns]
    states = [unknown.variable.derivative.valueReference for unknown in unknowns]
    place = {reference: j for j, reference in enumerate(states)}
    try:
        jacobian, error_bound = _differences(model, n)
    except FmuError:  # its inputs may still be waiting for their values
        return dense
    sparsity = jacobian != 0  # some exporters leave dependencies out
    for i, unknown in enumerate(unknowns):
        if unknown.dependencies is None:
            sparsity[i] = True
        else:
            listed = (variable.valueReference for variable in unknown.dependencies)
            sparsity[i, [place[reference] for reference in listed if reference in place]] = True
    columns = [np.flatnonzero(column).tolist() for column in sparsity.T]
    is_direct = description.modelExchange.providesDirectionalDerivative
    if not (is_direct and _agrees(model, derivatives, states, jacobian, error_bound)):
        states = derivatives = []
    return JacobianPlan(columns, _colours(columns), states, derivatives)


def _differences(model: ContinuousModel, n: int) -> tuple[Array, Array]:
    """Compute the Jacobian by forward differences, and a bound on the error of each entry."""
    x, nominals, base, jacobian = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((n, n))
    if not n:
        return jacobian, jacobian
    model.get_states(x)
    model.get_nominals(nominals)
    model.get_derivatives(base)
    size = abs(x) + np.where(np.isfinite(nominals) & (nominals != 0), abs(nominals), 1.0)
    try:
        for j, row in enumerate(jacobian):
            perturbed = x.copy()
            perturbed[j] += _RELATIVE_STEP * size[j]
            model.set_states(perturbed)
            model.get_derivatives(row)
            row[:] = (row - base) / (perturbed[j] - x[j])
    finally:
        model.set_states(x)
    model.get_derivatives(base)
    terms = size @ abs(jacobian) + abs(base) + size
    return jacobian.T, 1e-5 * np.outer(terms, 1 / size)


def _agrees(
    model: ContinuousModel,
    derivatives: list[int],
    states: list[int],
    jacobian: Array,
    error_bound: Array,
) -> bool:
    """Tell whether the FMU's directional derivatives agree with the finite differences."""
    try:
        for j in range(0, len(states), len(states) // _MAX_COMPARED + 1):
            error = abs(model.directional_derivative(derivatives, states[j]) - jacobian[:, j])
            if not (error <= 0.01 * abs(jacobian[:, j]) + error_bound[:, j]).all():
                return False
    except FmuError:
        return False
    return True


def _colours(columns: list[list[int]]) -> list[list[int]]:
    """Colour the columns greedily, densest first, so that no two of a colour share a row."""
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

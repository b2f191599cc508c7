"""Deriving the Koopman observables of a topology from its equations."""

import dataclasses
import functools

import casadi as ca

from pycontrol.model.equations import expressions, symbols
from pycontrol.model.network import Microgrid

_MAX_CHAIN_LENGTH = 3  # the setpoints reach the powers and the currents in their third derivative


@dataclasses.dataclass(frozen=True)
class Lifting:
    """The lift of one topology, as functions of the states `x` and the parameters `p`."""

    observables: list[tuple[int, int]]  # a state, and the order of its Lie derivative
    chained: list[int]  # the state of each virtual input
    lengths: list[int]  # of its chain
    matrices: ca.Function  # p -> A, B, c
    maps: ca.Function  # x, p -> g, F, G


def lift_obstacle(grid: Microgrid) -> str | None:
    """Say why the lift cannot take a network, or return None.

    It needs setpoints that enter the equations linearly. A machine's pass through its limiters.
    """
    if machine := next((source for source in grid.sources if source.is_machine), None):
        return f"the paper's lift has no place for a rotating machine, such as {machine.name}"
    return None


def lifted_size(grid: Microgrid) -> int:
    """Estimate the number of observables. All but some nine states of each source have a chain."""
    linear = 9 * len(grid.controlled)
    return linear + _MAX_CHAIN_LENGTH * (len(grid.states) - linear)


def _groups(grid: Microgrid, approximate: ca.SX, x: ca.SX, u: ca.SX) -> list[list[int]]:
    """Group the states that are lifted as chains of Lie derivatives, as the paper does.

    Each controlled source has a group: its states whose equations stay nonlinear under the
    assumptions. Those that depend on another component go to the last group instead, the network's,
    which also has all states of the other components.
    """
    nonlinear = ca.which_depends(approximate, ca.vertcat(x, u), 2, True)
    owners = [grid.signals[name].owner for name in grid.states]
    pattern = ca.jacobian_sparsity(approximate, x).get_triplet()
    depends_on: dict[int, set[int]] = {k: set() for k in grid.free}
    for row, column in zip(*pattern, strict=True):
        depends_on.setdefault(row, set()).add(column)
    groups: dict[str, list[int]] = {source.name: [] for source in grid.controlled}
    network = []
    for k in grid.free:
        is_coupled = any(owners[j] != owners[k] for j in depends_on[k])
        if owners[k] not in groups or (nonlinear[k] and is_coupled):
            network.append(k)
        elif nonlinear[k]:
            groups[owners[k]].append(k)
    return [group for group in [*groups.values(), network] if group]


@functools.lru_cache(maxsize=16)
def lifting(topology: Microgrid, assumptions: bool) -> Lifting:
    """Take the Lie derivatives symbolically."""
    all_states, u, p = symbols(topology)
    free, m = topology.free, u.numel()
    x = ca.SX.zeros(all_states.numel())  # with zero for each angle that is so by definition
    x[free] = all_states[free]
    approximate = expressions(topology, x, u, p, assumptions=True).derivative
    f = expressions(topology, x, u, p, assumptions=assumptions).derivative
    drift = ca.substitute(f, u, ca.SX.zeros(m))[free] if m else f[free]
    input_jacobian = ca.jacobian(f, u)
    actuated = sorted(set(input_jacobian.sparsity().row()))

    groups = _groups(topology, approximate, all_states, u)
    chained = [k for group in groups for k in group]
    linear = sorted(set(free) - set(chained))
    # Lⁿh of every chained state, up to the last, or to the first that a setpoint would enter
    chain = [x[chained]]
    G_virtual = ca.jacobian(chain[-1], all_states[actuated]) @ input_jacobian[actuated, :]
    while len(chain) < _MAX_CHAIN_LENGTH and not G_virtual.nnz():
        chain.append(ca.jtimes(chain[-1], x[free], drift))
        G_virtual = ca.jacobian(chain[-1], all_states[actuated]) @ input_jacobian[actuated, :]
    length = len(chain)

    observables = [(k, 0) for k in linear]
    observables += [(k, order) for group in groups for order in range(length) for k in group]
    position = {observable: k for k, observable in enumerate(observables)}

    def rows(states: list[int], order: int) -> list[int]:
        return [position[k, order] for k in states]

    # The linear parts are the Jacobians of the approximate equations, at the origin. A state
    # that is never near zero, as a load's admittance, is taken as 1.
    unloaded = ca.SX.zeros(x.numel())
    guessed = [
        topology.places[f"{part.name}.{key}"]
        for part in topology.components
        for key in part.guess(topology.site(part))
    ]
    unloaded[guessed] = 1
    by_state = ca.sparsify(
        ca.substitute(ca.jacobian(approximate, all_states), all_states, unloaded)
    )
    size = len(observables)
    A, B, c = ca.SX(size, size), ca.SX(size, m + len(chained)), ca.SX(size, 1)
    A[rows(linear, 0), rows(linear + chained, 0)] = by_state[linear, linear + chained]
    B[rows(linear, 0), :m] = ca.jacobian(approximate, u)[linear, :]
    both = ca.vertcat(all_states, u)
    c[rows(linear, 0)] = ca.substitute(approximate[linear], both, ca.SX.zeros(both.numel()))
    linear_part = ca.diagcat(*(by_state[group, group] for group in groups))
    A[rows(chained, length - 1), rows(chained, length - 1)] = linear_part
    for j, k in enumerate(chained):
        for order in range(1, length):
            A[position[k, order - 1], position[k, order]] = 1
        B[position[k, length - 1], m + j] = 1

    g = ca.SX.zeros(size)
    g[rows(linear, 0)] = x[linear]
    for order, derivative in enumerate(chain):
        g[rows(chained, order)] = derivative
    F = ca.vertcat(ca.SX.zeros(m), ca.jtimes(chain[-1], x[free], drift) - linear_part @ chain[-1])
    return Lifting(
        observables,
        chained,
        [length] * len(chained),
        ca.Function("matrices", [p], [A, B, c]),
        ca.Function("maps", [all_states, p], [g, F, ca.vertcat(ca.SX.eye(m), G_virtual)]),
    )

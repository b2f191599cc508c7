"""A supervisor that switches between the laws of the islands that a network can form.

An island's law is active while its sources and branches are closed, those around it are open, and
none of its voltages has collapsed. It sees angles and vectors in the frame of its first source. At
each activation it restarts from the present setpoints. The setpoints of a source with no active law
return to their base values.
"""

import casadi as ca
import numpy as np
from scipy import linalg

from pycontrol.components import breaker
from pycontrol.components.signals import Vector
from pycontrol.model.islands import island_key
from pycontrol.model.network import Microgrid
from pycontrol.model.objectives import objectives_of
from pycontrol.synthesis.law import Law, column, input_symbols, limited

_BLEND_TIME = 0.02  # s: time constant of the transfer to a newly active law
_RETURN_TIME = 0.1  # s: time constant of the return to the base setpoints
_COLLAPSED = 0.7  # of the reference. A fault is not a voltage error to integrate.


def supervised_law(grid: Microgrid, laws: list[Law]) -> Law:
    """Join the laws of some islands of `grid`, no two of which have the same key.

    Each law has a block of the memory, in their order. So with one more law at the end, the
    memory of the others stays in its place, and a run can go on from it.
    """
    settings = {name: value for law in laws for name, value in law.settings.items()}
    count, step = len(grid.setpoint_names), ca.SX.sym("step")
    inputs, (x, frequency, reference, limits, given) = input_symbols(grid, len(settings))
    named = dict(zip(settings, given.elements(), strict=True))
    base, corrections, offsets = (ca.SX.sym(name, count) for name in ("rest", "last", "offset"))
    was_active, has_begun = ca.SX.sym("active", len(laws)), ca.SX.sym("begun")
    memories = [ca.SX.sym("memory", law.memory_size) for law in laws]
    constants = [ca.SX.sym("constants", len(law.constants)) for law in laws]
    factors = [np.zeros(0) if law.handover is None else law.handover for law in laws]
    handovers = [ca.SX.sym("handover", len(each)) for each in factors]
    heads = [ca.SX.sym("head", law.gain.shape[1]) for law in laws]  # of z: what the gain takes
    tails = [ca.SX.sym("tail", law.features.numel_out(0) - law.gain.shape[1]) for law in laws]
    products = [ca.SX.sym("y", len(law.gain)) for law in laws]

    u = base + corrections * ca.exp(-step / _RETURN_TIME)
    next_offsets, features, next_blocks = ca.SX.zeros(count), [], []
    for k, law in enumerate(laws):
        island = law.microgrid
        own = [grid.setpoint_names.index(name) for name in island.setpoint_names]
        numbers, local = grid.source_numbers(island), _in_island_frame(island, grid, x)
        measured = column(local, frequency[numbers]) if frequency.numel() else local
        asked = column(reference[own], limits, *(named[name] for name in law.settings))
        memory = memories[k]
        if law.handover is not None:
            found = column(handovers[k] * corrections[own], ca.SX(law.memory_size - len(own), 1))
            memory = ca.if_else(was_active[k], memory, found)
        shared = [column(measured, asked), memory, constants[k]]
        features.append(law.features(*shared))
        demand, memory = law.update(*shared, ca.vertcat(heads[k], tails[k]), products[k], step)

        is_healthy = (
            ca.mmin(local[island.source_places("voltage")] - _COLLAPSED * reference[numbers]) > 0
        )
        active = ca.logic_and(_is_formed(island, grid, x), is_healthy)
        gap = base[own] + corrections[own] - demand
        if law.objectives.restores_frequency:
            # A blend would double its settling time, so the first takeover is as with no breaker.
            gap = ca.if_else(has_begun, gap, 0)
        offset = ca.if_else(was_active[k], offsets[own] * ca.exp(-step / _BLEND_TIME), gap)
        u[own] = ca.if_else(active, limited(demand + offset, base[own], limits), u[own])
        next_offsets[own] = ca.if_else(active, offset, next_offsets[own])
        next_blocks.append(column(active, ca.if_else(active, memory, 0)))

    blocks = [column(was_active[k], memory) for k, memory in enumerate(memories)]
    whole_memory = column(corrections, offsets, has_begun, *blocks)
    shared = [inputs, whole_memory, column(base, *constants, *handovers)]
    starts = np.cumsum([2 * count + 2, *(1 + law.memory_size for law in laws)]).tolist()
    split = [
        ca.vertsplit(z, [0, h.numel(), z.numel()]) for z, h in zip(features, heads, strict=True)
    ]
    z = column(*(head for head, _ in split), *(tail for _, tail in split))
    results = [column(u), column(u - base, next_offsets, ca.SX(1), *next_blocks)]
    return Law(
        grid,
        ca.Function("features", shared, [z]),
        linalg.block_diag(np.zeros((0, 0)), *(law.gain for law in laws)),
        ca.Function("update", [*shared, column(*heads, *tails), column(*products), step], results),
        np.concatenate([grid.setpoints, *(law.constants for law in laws), *factors]),
        tuple(laws),
        objectives=laws[0].objectives if laws else objectives_of(grid),
        settings=settings,
        sent=[start + k for start, law in zip(starts, laws, strict=False) for k in law.sent],
    )


def _is_formed(island: Microgrid, grid: Microgrid, x: ca.SX) -> ca.SX:
    """Return the condition that the breakers in and around an island form exactly that island."""
    inside, buses, result = island_key(island), set(island.buses), ca.SX(1)
    for part in grid.topology_breakers.values():
        if buses & set(part.buses):
            contact = x[grid.places[part.breaker_contact]]
            is_right = contact > breaker.CLOSED if part.name in inside else contact < breaker.OPEN
            result = ca.logic_and(result, is_right)
    return result


def _in_island_frame(island: Microgrid, grid: Microgrid, x: ca.SX) -> ca.SX:
    """Return the island's states in its own frame, with the angles wrapped to ±π."""
    local = x[[grid.places[name] for name in island.states]]
    origin = x[grid.places[island.sources[0].angle_state]]
    rotation = Vector(ca.cos(origin), -ca.sin(origin))
    for k, state in enumerate(island.states.values()):
        if state.frame == "angle":
            local[k] = ca.atan2(ca.sin(local[k] - origin), ca.cos(local[k] - origin))
        elif state.frame == "D":
            rotated = Vector(local[k], local[k + 1]) * rotation
            local[k], local[k + 1] = rotated.D, rotated.Q
    return local

"""One law for a network with breakers, made of a law for each island that they can leave.

An island's law acts while its sources and branches are closed, those around it are open, and no
voltage in it has collapsed. It sees angles and vectors in the frame of its own first source, and
starts afresh at each takeover, from the setpoints that it finds. While no law acts for an inverter,
its setpoints return to rest.
"""

import casadi as ca
import numpy as np
from scipy import linalg

from pycontrol.components import breaker
from pycontrol.components.signals import Vector
from pycontrol.model.islands import backbone
from pycontrol.model.network import Microgrid
from pycontrol.model.objectives import objectives_of
from pycontrol.synthesis.law import Law, column, input_symbols, limited

_BLEND = 0.02  # s in which a law's setpoints replace those that it found
_RETURN = 0.1  # s in which setpoints with no law return to rest
_COLLAPSED = 0.7  # of the reference. A fault is not a voltage error to integrate.


def supervised_law(grid: Microgrid, laws: list[Law]) -> Law:
    """Join the laws of some islands of `grid`, no two of which have the same backbone.

    Each law has a stretch of the memory, in their order. So with one more law at the end, the
    memory of the others stays in its place, and a run can go on from it.
    """
    settings = {name: value for law in laws for name, value in law.settings.items()}
    count, step = len(grid.setpoint_names), ca.SX.sym("step")
    inputs, (x, frequency, reference, limits, given) = input_symbols(grid, len(settings))
    named = dict(zip(settings, given.elements(), strict=True))
    rest, corrections, offsets = (ca.SX.sym(name, count) for name in ("rest", "last", "offset"))
    was_active, has_begun = ca.SX.sym("active", len(laws)), ca.SX.sym("begun")
    memories = [ca.SX.sym("memory", law.memory_size) for law in laws]
    constants = [ca.SX.sym("constants", len(law.constants)) for law in laws]
    factors = [np.zeros(0) if law.handover is None else law.handover for law in laws]
    handovers = [ca.SX.sym("handover", len(each)) for each in factors]
    heads = [ca.SX.sym("head", law.gain.shape[1]) for law in laws]  # of z: what the gain takes
    tails = [ca.SX.sym("tail", law.features.numel_out(0) - law.gain.shape[1]) for law in laws]
    products = [ca.SX.sym("y", len(law.gain)) for law in laws]

    u = rest + corrections * ca.exp(-step / _RETURN)
    next_offsets, features, next_stretches = ca.SX.zeros(count), [], []
    for k, law in enumerate(laws):
        island = law.microgrid
        own = [grid.setpoint_names.index(name) for name in island.setpoint_names]
        numbers, seen = grid.source_numbers(island), _seen_from(island, grid, x)
        measured = column(seen, frequency[numbers]) if frequency.numel() else seen
        asked = column(reference[own], limits, *(named[name] for name in law.settings))
        memory = memories[k]
        if law.handover is not None:
            found = column(handovers[k] * corrections[own], ca.SX(law.memory_size - len(own), 1))
            memory = ca.if_else(was_active[k], memory, found)
        shared = [column(measured, asked), memory, constants[k]]
        features.append(law.features(*shared))
        demand, memory = law.update(*shared, ca.vertcat(heads[k], tails[k]), products[k], step)

        is_up = ca.mmin(seen[island.source_places("voltage")] - _COLLAPSED * reference[numbers]) > 0
        active = ca.logic_and(_is_formed(island, grid, x), is_up)
        gap = rest[own] + corrections[own] - demand
        if law.objectives.restores_frequency:
            # A blend would double its settling time, so the first takeover is as with no breaker.
            gap = ca.if_else(has_begun, gap, 0)
        offset = ca.if_else(was_active[k], offsets[own] * ca.exp(-step / _BLEND), gap)
        u[own] = ca.if_else(active, limited(demand + offset, rest[own], limits), u[own])
        next_offsets[own] = ca.if_else(active, offset, next_offsets[own])
        next_stretches.append(column(active, ca.if_else(active, memory, 0)))

    stretches = [column(was_active[k], memory) for k, memory in enumerate(memories)]
    whole_memory = column(corrections, offsets, has_begun, *stretches)
    shared = [inputs, whole_memory, column(rest, *constants, *handovers)]
    starts = np.cumsum([2 * count + 2, *(1 + law.memory_size for law in laws)]).tolist()
    split = [
        ca.vertsplit(z, [0, h.numel(), z.numel()]) for z, h in zip(features, heads, strict=True)
    ]
    z = column(*(head for head, _ in split), *(tail for _, tail in split))
    results = [column(u), column(u - rest, next_offsets, ca.SX(1), *next_stretches)]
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
    inside, buses, result = backbone(island), set(island.buses), ca.SX(1)
    for part in grid.topology_breakers.values():
        if buses & set(part.buses):
            contact = x[grid.places[part.breaker_contact]]
            is_right = contact > breaker.CLOSED if part.name in inside else contact < breaker.OPEN
            result = ca.logic_and(result, is_right)
    return result


def _seen_from(island: Microgrid, grid: Microgrid, x: ca.SX) -> ca.SX:
    """The island's states in its own frame, with no angle more than half a turn from zero."""
    seen = x[[grid.places[name] for name in island.states]]
    origin = x[grid.places[island.sources[0].angle_state]]
    back = Vector(ca.cos(origin), -ca.sin(origin))
    for k, state in enumerate(island.states.values()):
        if state.frame == "angle":
            seen[k] = ca.atan2(ca.sin(seen[k] - origin), ca.cos(seen[k] - origin))
        elif state.frame == "D":
            turned = Vector(seen[k], seen[k + 1]) * back
            seen[k], seen[k + 1] = turned.D, turned.Q
    return seen

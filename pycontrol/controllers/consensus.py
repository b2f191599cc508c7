"""Distributed averaging: each source uses its own measurements and its neighbours' messages.

With sums over the neighbours j of source i, q = Q / rating, and Ω = fset − its base value:

    dΩ_i/dt = ki_frequency (reference − f_i) + k_links_frequency Σ (Ω_j − Ω_i)
    ē_i = (reference − voltage_i) / level + Σ (s_j − s_i),    ds_i/dt = k_links ē_i
    vset_i = base value + PI of level (ē_i + k_sharing Σ (q_j − q_i))

The first line is that of Simpson-Porco et al. ē estimates the mean voltage error. Sources send
the integral s of their estimates, so that a late or lost message leaves no lasting error.
"""

import dataclasses
import functools
from collections.abc import Sequence

import casadi as ca
import numpy as np

from pycontrol.controllers.kind import ControllerKind
from pycontrol.controllers.pi import (
    cautious_gains,
    cautious_pi,
    design_pi,
    first_gains,
    integral_gains,
    pi_demand,
)
from pycontrol.controllers.selection import Gains, Task
from pycontrol.controllers.tuning import Design, Tuning
from pycontrol.model.links import Link, link_name, linked_groups
from pycontrol.model.network import Microgrid
from pycontrol.model.objectives import SHARING, Objectives
from pycontrol.synthesis.law import Law, LawSymbols, column, common_constants, split

# Park and Miller's generator, which decides the losses. Its products are exact in a double.
MODULUS, MULTIPLIER = 2**31 - 1, 48271


def design_consensus(task: Task) -> Design:
    """Design the consensus controller of one island, by a search over its gains."""
    grid, tuning = task.grid, task.tuning
    if not tuning.uses_links:
        return design_pi(task)
    names = {source.name for source in grid.controlled}
    links = tuple(link for link in tuning.links or () if set(link) <= names)
    rate = min(100.0, 0.1 / task.step)
    start = {key: value for key, value in first_gains(tuning).items() if key != "k_damping"}
    if tuning.shares_voltage:
        start["k_links"] = rate
    if tuning.restores_frequency:
        start["k_links_frequency"] = rate

    groups = linked_groups(grid, links)
    neutral = 0  # the number of poles that are zero by design
    if tuning.shares_voltage:  # only the differences of s within a group have an effect
        neutral += sum(len(group) > 1 for group in groups)
    if tuning.restores_frequency:  # groups with no link between them can share P in any ratio
        neutral += len(groups) - 1

    def make(gains: Gains) -> Design:
        law = consensus_law(grid, tuning.objectives, links, gains)
        return Design(dataclasses.replace(law, neutral=neutral), dict(gains), None)

    return task.search(make, start)


def cautious_consensus(task: Task) -> Design:
    """Return a design with low integral and consensus gains, which needs no model."""
    if not task.tuning.uses_links:
        return cautious_pi(task)
    gains = cautious_gains(task, "k_links", "k_links_frequency")
    law = consensus_law(task.grid, task.tuning.objectives, task.tuning.links or (), gains)
    return Design(law, dict(gains), None)


def _needs_communication(tuning: Tuning) -> bool:
    return tuning.objectives != Objectives()


def consensus_law(
    grid: Microgrid, objectives: Objectives, links: Sequence[Link], gains: Gains
) -> Law:
    """Return the law for `gains`, which have the names that they have in a `Tuning`.

    Its settings are each link (1, or 0 once it has failed), the share of the messages that is
    lost, and a seed. A source keeps the last message that it got over a link that works.
    """
    features, update, sent = _functions(grid.topology, objectives, tuple(links))
    ki = integral_gains(grid, gains)
    agreement = gains.get("k_links_frequency", 0.0) / gains.get("ki_frequency", 1.0)
    own = [gains["kp"], gains.get("k_links", 0.0), agreement]
    return Law(
        grid,
        features,
        np.zeros((0, 0)),
        update,
        np.concatenate([common_constants(grid, gains.get("k_sharing", SHARING)), ki, own]),
        objectives=objectives,
        settings=dict.fromkeys(map(link_name, links), 1.0) | {"loss": 0.0, "seed": 1.0},
        sent=sent,
        handover=1 / ki,
    )


@functools.lru_cache(maxsize=16)
def _functions(
    topology: Microgrid, objectives: Objectives, links: tuple[Link, ...]
) -> tuple[ca.Function, ca.Function, range]:
    m, count = len(topology.controlled), len(topology.setpoint_names)
    message_fields = ["valid"]
    if objectives.shares_voltage:
        message_fields += ["s", "q"]
    if objectives.restores_frequency:
        message_fields.append("correction")
    numbers = {source.name: k for k, source in enumerate(topology.controlled)}
    directed_links = [(numbers[a], numbers[b]) for link in links for a, b in (link, link[::-1])]
    sizes = [len(message_fields) * m, len(message_fields) * len(directed_links), m, 1]
    gains = {"ki": count, "kp": 1, "k_links": 1, "agreement": 1}
    s = LawSymbols(topology, objectives, extra=sum(sizes), settings=len(links) + 2, **gains)
    c, (arriving, kept, integrals, random) = s.constants, split(s.own, sizes)
    *link_status, loss, seed = s.settings.elements()

    arriving, received = (
        ca.reshape(arriving, m, len(message_fields)),
        ca.reshape(kept, len(directed_links), len(message_fields)),
    )
    random = ca.if_else(random > 0, random, seed)
    for k, (_, sender) in enumerate(directed_links):
        random = MULTIPLIER * random - MODULUS * ca.floor(MULTIPLIER * random / MODULUS)
        latest = ca.if_else(random < loss * MODULUS, received[k, :], arriving[sender, :])
        received[k, :] = ca.if_else(link_status[k // 2] > 0.5, latest, 0)

    def disagreement(field: str, own: ca.SX) -> ca.SX:
        """Return Σ (neighbour's − own), over the neighbours whose message has arrived."""
        sums = ca.SX.zeros(m)
        for k, (receiver, _) in enumerate(directed_links):
            gap = received[k, message_fields.index(field)] - own[receiver]
            sums[receiver] += ca.if_else(received[k, 0] > 0.5, gap, 0)
        return sums

    estimate, voltage_error = ca.SX.zeros(m), s.voltage_deviation
    if objectives.shares_voltage:
        estimate = s.voltage_deviation / c["levels"] + disagreement("s", integrals)
        voltage_error = c["levels"] * (estimate + c["sharing"] * disagreement("q", s.loading))

    def advance(u: ca.SX, step: ca.SX) -> tuple[ca.SX, ca.SX]:
        errors, messages = [voltage_error], [ca.SX.ones(m)]
        later = integrals + step * c["k_links"] * estimate
        if objectives.shares_voltage:
            messages += [later, s.loading]
        if objectives.restores_frequency:
            correction = (u - c["rest"])[m:]
            errors.append(
                s.frequency_deviation + c["agreement"] * disagreement("correction", correction)
            )
            messages.append(correction)
        return column(*errors), column(*messages, ca.vec(received), later, random)

    functions = s.functions(column(), 0, lambda *_: pi_demand(s, voltage_error), advance)
    return *functions, range(count, count + sizes[0])


CONSENSUS = ControllerKind(
    "consensus",
    design_consensus,
    needs_network=False,
    cautious_design=cautious_consensus,
    uses_links=_needs_communication,
)

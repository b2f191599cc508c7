"""Distributed averaging: each inverter has its own measurements, and what its links tell it.

With sums over the neighbours j that inverter i hears, q = Q / rating and Ω = fset − its rest:

    dΩ_i/dt = ki_frequency (reference − f_i) + k_links_frequency Σ (Ω_j − Ω_i)
    ē_i = (reference − vod_i) / level + Σ (s_j − s_i),    ds_i/dt = k_links ē_i
    vset_i = rest + PI of level (ē_i + k_sharing Σ (q_j − q_i))

The first line is that of Simpson-Porco et al. ē estimates the mean voltage error. Inverters send
the integral s of their estimates, so that no late or lost message leaves a lasting error in it.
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
    grid, tuning = task.grid, task.tuning
    if not tuning.uses_links:
        return design_pi(task)
    names = {source.name for source in grid.controlled}
    links = tuple(link for link in tuning.links or () if set(link) <= names)
    rate = min(100.0, 0.1 / task.step)
    start = {key: value for key, value in first_gains(tuning).items() if key != "k_damping"}
    start |= {"k_links": rate} if tuning.shares_voltage else {}
    start |= {"k_links_frequency": rate} if tuning.restores_frequency else {}

    groups = linked_groups(grid, links)
    # Only differences of s act. And groups that do not hear each other can share P in any way.
    neutral = sum(len(group) > 1 for group in groups) * tuning.shares_voltage
    neutral += (len(groups) - 1) * tuning.restores_frequency

    def make(gains: Gains) -> Design:
        law = consensus_law(grid, tuning.objectives, links, gains)
        return Design(dataclasses.replace(law, neutral=neutral), dict(gains), None)

    return task.search(make, start)


def cautious_consensus(task: Task) -> Design:
    """Return slow integrators, with neighbours that agree at the same rate. It needs no model."""
    if not task.tuning.uses_links:
        return cautious_pi(task)
    gains = cautious_gains(task, "k_links", "k_links_frequency")
    law = consensus_law(task.grid, task.tuning.objectives, task.tuning.links or (), gains)
    return Design(law, dict(gains), None)


def _has_something_to_agree_on(tuning: Tuning) -> bool:
    return tuning.objectives != Objectives()


def consensus_law(
    grid: Microgrid, objectives: Objectives, links: Sequence[Link], gains: Gains
) -> Law:
    """Return the law for `gains`, which have the names that they have in a `Tuning`.

    Its settings are each link (1, or 0 once it has failed), the share of the messages that is
    lost, and a seed. An inverter keeps the last message that it got over a link that works.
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
    topics = ["valid"]
    if objectives.shares_voltage:
        topics += ["s", "q"]
    if objectives.restores_frequency:
        topics.append("correction")
    numbers = {source.name: k for k, source in enumerate(topology.controlled)}
    ways = [(numbers[a], numbers[b]) for link in links for a, b in (link, link[::-1])]
    sizes = [len(topics) * m, len(topics) * len(ways), m, 1]
    gains = {"ki": count, "kp": 1, "k_links": 1, "agreement": 1}
    s = LawSymbols(topology, objectives, extra=sum(sizes), settings=len(links) + 2, **gains)
    c, (arriving, kept, integrals, random) = s.constants, split(s.own, sizes)
    *works, loss, seed = s.settings.elements()

    arriving, heard = ca.reshape(arriving, m, len(topics)), ca.reshape(kept, len(ways), len(topics))
    random = ca.if_else(random > 0, random, seed)
    for k, (_, sender) in enumerate(ways):
        random = MULTIPLIER * random - MODULUS * ca.floor(MULTIPLIER * random / MODULUS)
        latest = ca.if_else(random < loss * MODULUS, heard[k, :], arriving[sender, :])
        heard[k, :] = ca.if_else(works[k // 2] > 0.5, latest, 0)

    def gaps(topic: str, own: ca.SX) -> ca.SX:
        """Σ (theirs − own), over the neighbours that have been heard."""
        sums = ca.SX.zeros(m)
        for k, (receiver, _) in enumerate(ways):
            gap = heard[k, topics.index(topic)] - own[receiver]
            sums[receiver] += ca.if_else(heard[k, 0] > 0.5, gap, 0)
        return sums

    estimate, voltage_error = ca.SX.zeros(m), s.voltage_deviation
    if objectives.shares_voltage:
        estimate = s.voltage_deviation / c["levels"] + gaps("s", integrals)
        voltage_error = c["levels"] * (estimate + c["sharing"] * gaps("q", s.loading))

    def advance(u: ca.SX, step: ca.SX) -> tuple[ca.SX, ca.SX]:
        errors, messages = [voltage_error], [ca.SX.ones(m)]
        later = integrals + step * c["k_links"] * estimate
        if objectives.shares_voltage:
            messages += [later, s.loading]
        if objectives.restores_frequency:
            correction = (u - c["rest"])[m:]
            errors.append(s.frequency_deviation + c["agreement"] * gaps("correction", correction))
            messages.append(correction)
        return column(*errors), column(*messages, ca.vec(heard), later, random)

    functions = s.functions(column(), 0, lambda *_: pi_demand(s, voltage_error), advance)
    return *functions, range(count, count + sizes[0])


CONSENSUS = ControllerKind(
    "consensus",
    design_consensus,
    needs_network=False,
    cautious_design=cautious_consensus,
    uses_links=_has_something_to_agree_on,
)

"""The equations as the solvers evaluate them: switches on time held, and relations freezable."""

import dataclasses
from collections.abc import Sequence

import casadi as ca

from fmu_build.embedded import relations
from fmu_build.embedded.graph import column
from fmu_build.embedded.relations import Relation
from fmu_build.embedded.timing import hold_switches


@dataclasses.dataclass(frozen=True)
class Switching:
    """Equations over the model's symbols and those in `held` and `bounds`."""

    observed: list[ca.SX]
    derivatives: list[ca.SX]
    free_derivatives: list[ca.SX]  # the same, as co-simulation has them: with no relation frozen
    free_conditions: list[ca.SX]  # of the checks
    held: list[ca.SX]  # a symbol for each switch on time
    schedule: list[ca.SX]  # their values after a time event, and then the times of their next
    bounds: list[ca.SX]  # two symbols for each relation
    relations: list[ca.SX]
    indicators: list[ca.SX]


def prepare_switches(
    found: Sequence[Relation],
    observed: Sequence[ca.SX],
    conditions: Sequence[ca.SX],
    time: ca.SX,
    states: Sequence[ca.SX],
    real_inputs: Sequence[ca.SX],
    discrete_inputs: Sequence[ca.SX],
) -> Switching:
    """`observed` are the solved equations, of which the first are the states' derivatives."""
    n, m = len(states), len(found)
    timing = hold_switches(
        [*(x.value for x in found), *(x.argument for x in found), *observed, *conditions],
        time,
        states,
        [*real_inputs, *discrete_inputs],
        n_relations=m,
    )
    timed = [
        dataclasses.replace(x, value=timing.values[k], argument=timing.values[m + k])
        for k, x in enumerate(found)
    ]
    derivatives = timing.values[2 * m : 2 * m + n]

    # The other relations can change only at an event, so they need not be frozen.
    continuous = column([time, *states, *real_inputs])
    moving = [k for k in range(m) if ca.depends_on(found[k].value, continuous)]
    discrete = [found[k] for k in sorted(set(range(m)) - set(moving))]
    bounds = [ca.SX.sym("relation bound") for _ in range(2 * len(moving))]

    def freezable(expressions: Sequence[ca.SX], versions: Sequence[Relation]) -> list[ca.SX]:
        frozen = relations.bounded(expressions, [versions[k] for k in moving], bounds)
        return relations.free(frozen, discrete)

    indicated = [x for x in timed if ca.depends_on(x.value, continuous)]
    indicated.sort(key=lambda x: not ca.depends_on(x.value, column(states)))
    return Switching(
        observed=freezable(observed, found),
        derivatives=freezable(derivatives, timed),
        free_derivatives=relations.free(derivatives, found),
        free_conditions=relations.free(timing.values[2 * m + len(observed) :], found),
        held=timing.held,
        schedule=relations.free(timing.updates + timing.instants, found),
        bounds=bounds,
        relations=freezable([timed[k].value for k in moving], timed),
        indicators=freezable([*map(relations.indicator, indicated), *timing.indicators], timed),
    )

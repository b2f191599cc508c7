"""Relations that generate events, which model exchange freezes between them (FMI 3.0, 3.1.1).

`floor` and the other rounding functions count as relations. The translator writes each as
`value + offset`, with a symbol of its own for the offset, so that it can be found again in the
solved equations. An offset of zero leaves the relation free.
"""

import dataclasses
import graphlib
from collections.abc import Sequence
from typing import Literal

import casadi as ca

from fmu_build.embedded.graph import column

Kind = Literal["comparison", "floor", "ceil", "truncation"]

_TINY = 1e-100  # gives an indicator a sign where its argument is exactly on the threshold


@dataclasses.dataclass(frozen=True)
class Relation:
    """A comparison is true where its argument is positive. The other kinds round theirs."""

    kind: Kind
    value: ca.SX
    argument: ca.SX
    offset: ca.SX = dataclasses.field(default_factory=lambda: ca.SX.sym("relation offset"))


def free(expressions: Sequence[ca.SX], relations: Sequence[Relation]) -> list[ca.SX]:
    """Let the relations in `expressions` follow their operands."""
    offsets = column(relation.offset for relation in relations)
    return _substituted(expressions, offsets, ca.SX.zeros(len(relations)))


def bounded(
    expressions: Sequence[ca.SX], relations: Sequence[Relation], bounds: Sequence[ca.SX]
) -> list[ca.SX]:
    """Keep relation `k` between `bounds[2 k]` and `bounds[2 k + 1]`, which the runtime sets."""
    if not relations:
        return list(expressions)
    number = {relation.offset.element_hash(): k for k, relation in enumerate(relations)}
    inner = {
        k: [number[s.element_hash()] for s in ca.symvar(x.value) if s.element_hash() in number]
        for k, x in enumerate(relations)
    }
    order = list(graphlib.TopologicalSorter(inner).static_order())
    offsets = column(relations[k].offset for k in order)
    definitions = column(
        ca.fmin(ca.fmax(relations[k].value, bounds[2 * k]), bounds[2 * k + 1]) - relations[k].value
        for k in order
    )
    (resolved,), _ = ca.substitute_inplace([offsets], [definitions], [], False)
    return _substituted(expressions, offsets, resolved)


def indicator(relation: Relation) -> ca.SX:
    """The event indicator, which changes its sign where the frozen value is no longer right."""
    argument, frozen = relation.argument, relation.value + relation.offset
    if relation.kind == "comparison":
        return ca.if_else(argument == 0, _TINY * (2 * frozen - 1), argument)
    below, above = {
        "floor": (0, 1),
        "ceil": (1, 0),
        "truncation": (frozen <= 0, frozen >= 0),
    }[relation.kind]
    inside = ca.fmin(argument - (frozen - below), frozen + above - argument)
    return ca.if_else(relation.offset == 0, ca.fmax(inside, _TINY), ca.fmin(inside, -_TINY))


def _substituted(expressions: Sequence[ca.SX], symbols: ca.SX, values: ca.SX) -> list[ca.SX]:
    if not expressions or symbols.is_empty():
        return list(expressions)
    return list(ca.vertsplit(ca.densify(ca.substitute(column(expressions), symbols, values))))

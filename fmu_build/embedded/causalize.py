"""Sorting residual equations and solving them symbolically for their unknowns."""

import dataclasses
import graphlib
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fmu_build.embedded import linear
from fmu_build.embedded.flatten import Equation
from fmu_build.embedded.refusals import mistake, unsupported


@dataclasses.dataclass(frozen=True)
class Solution:
    """By the name of each unknown: its expression, in which no unknown is left."""

    values: dict[str, ca.SX]
    # The unknowns that may leave a function's domain with no derivative showing it, and where.
    unguarded: dict[str, str]


def solve(
    equations: Sequence[Equation], derivatives: list[ca.SX], algebraic: list[ca.SX]
) -> Solution:
    """Solve for the derivatives and the algebraic variables."""
    unknowns = derivatives + algebraic
    if len(equations) != len(unknowns):
        raise mistake(f"the model has {len(equations)} equations for {len(unknowns)} unknowns.")
    symbols: list[ca.SX] = []
    solutions: list[ca.SX] = []
    partial: dict[str, str] = {}
    for rows, columns in _blocks(equations, unknowns):
        block = [unknowns[k] for k in columns]
        symbols += block
        solutions += _solve_block([equations[k] for k in rows], block)
        for row, unknown in zip(rows, block, strict=True):
            if equations[row].is_partial:
                partial[unknown.name()] = equations[row].where
    feeding = {derivative.name() for derivative in derivatives}
    for symbol, solution in zip(symbols[::-1], solutions[::-1], strict=True) if partial else []:
        if symbol.name() in feeding:
            feeding.update(needed.name() for needed in ca.symvar(solution))
    unguarded = {name: where for name, where in partial.items() if name not in feeding}
    return Solution(resolve(symbols, solutions), unguarded)


def resolve(symbols: Sequence[ca.SX], definitions: Sequence[ca.SX]) -> dict[str, ca.SX]:
    """Expand definitions, each of which may use the symbols before its own."""
    if not symbols:
        return {}
    (expanded,), _ = ca.substitute_inplace(
        [ca.vertcat(*symbols)], [ca.vertcat(*definitions)], [], False
    )
    return {s.name(): value for s, value in zip(symbols, ca.vertsplit(expanded), strict=True)}


def _blocks(
    equations: Sequence[Equation], unknowns: Sequence[ca.SX]
) -> Iterator[tuple[list[int], list[int]]]:
    """Yield the smallest sets of equations and unknowns that can be solved one after another."""
    column_of = {unknown.name(): k for k, unknown in enumerate(unknowns)}
    incidence = sparse.lil_array((len(equations), len(unknowns)), dtype=np.int8)
    for row, equation in enumerate(equations):
        for symbol in ca.symvar(equation.residual):
            if (column := column_of.get(symbol.name())) is not None:
                incidence[row, column] = 1
    row_of = csgraph.maximum_bipartite_matching(incidence.tocsr())
    if unmatched := [name for name, k in column_of.items() if row_of[k] < 0]:
        spare = min(set(range(len(equations))) - set(row_of.tolist()))
        raise unsupported(
            "constraints between states (index reduction), or an equation too many here: "
            f"no equation is left for {', '.join(unmatched[:5])}",
            equations[spare].where,
        )
    needs = incidence.tocsr()[row_of]
    _, block_of = csgraph.connected_components(needs, connection="strong")
    members: dict[int, list[int]] = {}
    order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for column, block in enumerate(block_of.tolist()):
        members.setdefault(block, []).append(column)
        needed = block_of[needs.indices[needs.indptr[column] : needs.indptr[column + 1]]]
        order.add(block, *sorted(set(needed.tolist()) - {block}))
    for block in order.static_order():
        yield row_of[members[block]].tolist(), members[block]


def _solve_block(equations: Sequence[Equation], unknowns: Sequence[ca.SX]) -> list[ca.SX]:
    y = ca.vertcat(*unknowns)
    residual = ca.vertcat(*(equation.residual for equation in equations))
    matrix = ca.jacobian(residual, y)
    names = [unknown.name() for unknown in unknowns]
    where = next((equation.where for equation in equations if equation.where), "")
    if ca.depends_on(matrix, y) or any(e.switches.intersection(names) for e in equations):
        raise unsupported(f"equations that are nonlinear in {', '.join(names[:5])}", where)
    right = -ca.substitute(residual, y, ca.SX.zeros(len(unknowns)))
    rows: list[dict[int, ca.SX]] = [{} for _ in equations]
    for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[i][j] = ca.SX(entry)
    try:
        return linear.solve(rows, ca.vertsplit(right))
    except linear.SingularError:
        raise mistake(f"the equations for {', '.join(names[:5])} are singular.", where) from None

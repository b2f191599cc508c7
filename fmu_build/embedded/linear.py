"""Solving a sparse linear system whose entries are expressions."""

from collections import Counter

import casadi as ca
import numpy as np

Row = dict[int, ca.SX]

_THRESHOLD = 0.1  # the least share of its row that a constant pivot has
_ROUND_OFF = 1e-14


class SingularError(Exception):
    """The system has no single solution, whatever its symbols' values."""


def solve(rows: list[Row], right: list[ca.SX]) -> list[ca.SX]:
    """Eliminate at constant pivots, which removes the aliases that connections make.

    Any other entry may be zero at run time, so the other rows choose their pivots then.
    """
    if len(rows) == 1:
        if rows[0].get(0, ca.SX(0)).is_zero():
            raise SingularError
        return [right[0] / rows[0][0]]
    rows = [{j: entry for j, entry in row.items() if not entry.is_zero()} for row in rows]
    candidates = {i: _constant_pivots(row) for i, row in enumerate(rows)}
    pivots: list[tuple[int, int]] = []
    while pivot := _next_pivot(rows, candidates):
        i, j = pivot
        del candidates[i]
        pivots.append((i, j))
        for other in [k for k in candidates if j in rows[k]]:
            _subtract(rows, right, other, i, j)
            candidates[other] = _constant_pivots(rows[other])

    open_rows = list(candidates)
    remaining = sorted(set(range(len(rows))) - {j for _, j in pivots})
    solution: dict[int, ca.SX] = {}
    if remaining:
        matrix = ca.blockcat([[rows[i].get(j, ca.SX(1, 1)) for j in remaining] for i in open_rows])
        if _is_singular(matrix):
            raise SingularError
        if len(remaining) <= 2:  # Cramer's rule needs no pivot, and is accurate at this size
            values = ca.solve(matrix, ca.vertcat(*(right[i] for i in open_rows)))
            solution.update(zip(remaining, ca.vertsplit(ca.densify(values)), strict=True))
        else:
            pivots += _pivot_at_run_time(rows, right, open_rows, remaining)
    for i, j in reversed(pivots):
        known = sum(entry * solution[k] for k, entry in rows[i].items() if k != j)
        solution[j] = (right[i] - known) / rows[i][j]
    return [solution[j] for j in range(len(rows))]


def _next_pivot(rows: list[Row], candidates: dict[int, list[int]]) -> tuple[int, int] | None:
    """Choose a row of constants, or else the unknown that is in the fewest rows.

    That keeps a node's potential for last. Taken as a large resistance times the difference of
    nearly equal flows, it would lose most of its digits.
    """
    plain = [(len(own), i, own[0]) for i, own in candidates.items() if 0 < len(own) == len(rows[i])]
    if plain:
        return min(plain)[1:]
    uses = Counter(j for i in candidates for j in rows[i])
    usable = [(uses[j], len(rows[i]), i, j) for i, own in candidates.items() for j in own]
    return min(usable)[2:] if usable else None


def _constant_pivots(row: Row) -> list[int]:
    """The columns whose entries are constant and not small. Other entries count as 1."""
    sizes = {j: abs(float(entry)) for j, entry in row.items() if entry.is_constant()}
    largest = max([*sizes.values(), float(len(sizes) < len(row))])
    return sorted(j for j, size in sizes.items() if size >= _THRESHOLD * largest)


def _subtract(rows: list[Row], right: list[ca.SX], other: int, i: int, j: int) -> None:
    """Clear column j of another row with row i."""
    factor = rows[other].pop(j) / rows[i][j]
    right[other] = right[other] - factor * right[i]
    for column in rows[i].keys() - {j}:
        term = factor * rows[i][column]
        entry = rows[other].pop(column, 0) - term
        is_constant = entry.is_constant() and term.is_constant()
        if not (entry.is_zero() or (is_constant and abs(float(entry / term)) < _ROUND_OFF)):
            rows[other][column] = entry


def _pivot_at_run_time(
    rows: list[Row], right: list[ca.SX], open_rows: list[int], columns: list[int]
) -> list[tuple[int, int]]:
    """Gaussian elimination with partial pivoting, in which a row swap is a choice of values."""
    zero, pivots = ca.SX(0), []
    while columns:
        holders = {j: [i for i in open_rows if j in rows[i]] for j in columns}
        j = min(columns, key=lambda j: len({k for i in holders[j] for k in rows[i]}))
        if not holders[j]:
            raise SingularError
        first, *others = holders[j]
        for other in others:
            a, b = rows[first] | {-1: right[first]}, rows[other] | {-1: right[other]}
            swap = ca.fabs(b[j]) > ca.fabs(a[j])
            for i, x, y in ((first, a, b), (other, b, a)):
                rows[i] = {k: ca.if_else(swap, y.get(k, zero), x.get(k, zero)) for k in a | b}
                right[i] = rows[i].pop(-1)
        for other in others:
            _subtract(rows, right, other, first, j)
        open_rows.remove(first)
        columns.remove(j)
        pivots.append((first, j))
    return pivots


def _is_singular(matrix: ca.SX) -> bool:
    """Whether the matrix is singular at each of several arbitrary values of its symbols."""
    if matrix.is_scalar():
        return bool(matrix.is_zero())
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(matrix))
    at = ca.Function("matrix", [symbols], [matrix])
    random = np.random.default_rng(0)
    for low, high in [(0.5, 2.0), (0.0, 1.0), (-3.0, 3.0), (-1e3, 1e3)] * 3:
        values = at(random.uniform(low, high, symbols.numel())).full()
        if not np.isfinite(values).all():
            return False
        for axis in (1, 0):
            values /= np.maximum(abs(values).max(axis=axis, keepdims=True), 1e-300)
        if np.linalg.matrix_rank(values) == len(values):
            return False
    return True

"""Smaller designs for large networks: a model of the slow states, and a law that reads no others.

These are approximations, so the sampled loop is still checked on the full model.
"""

import dataclasses
import functools
from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy import linalg

from pycontrol.model.network import Array
from pycontrol.synthesis.law import Law, arguments, column

LARGE = 600  # states, above which an island's design is reduced
_NEGLIGIBLE = 0.01  # a gain below this share of the largest comparable one is dropped
_MAX_DENSITY = 0.15  # the largest share of the gains that may remain, for pruning to be worthwhile


def residualized(A: Array, B: Array, kept: list[int]) -> tuple[Array, Array]:
    """Return A and B for the states `kept`, with all others in quasi-steady state."""
    fast, both = np.setdiff1d(range(len(A)), kept), np.hstack([A[:, kept], B])
    reduced = both[kept] - A[kept][:, fast] @ linalg.solve(A[fast][:, fast], both[fast])
    return reduced[:, : len(kept)], reduced[:, len(kept) :]


def pruned(gain: Array, keys: Sequence[str]) -> Array:
    """Drop the gains on far parts, if that leaves few. `keys` has the quantity of each column.

    In each row, an entry is compared with the largest on the same kind of state.
    """
    kinds, kept = np.array(keys), gain.copy()
    for kind in set(kinds):
        block = gain[:, kinds == kind]
        kept[:, kinds == kind] *= abs(block) >= _NEGLIGIBLE * abs(block).max(axis=1, keepdims=True)
    return kept if np.count_nonzero(kept) <= _MAX_DENSITY * np.count_nonzero(gain) else gain


def without_unused_features(law: Law) -> Law:
    """Return the same law without the features that have no gain, which then cost nothing."""
    used = np.flatnonzero(law.gain.any(axis=0))
    features, update = _reduced_functions(law.features, law.update, tuple(used.tolist()))
    return dataclasses.replace(law, features=features, gain=law.gain[:, used], update=update)


@functools.lru_cache(maxsize=16)
def _reduced_functions(
    features: ca.Function, update: ca.Function, used: tuple[int, ...]
) -> tuple[ca.Function, ca.Function]:
    *shared, z, y, step = arguments(update)
    direct = {k for out in (0, 1) for k in update.jac_sparsity(out, 3).get_col()}
    kept = [*used, *sorted(direct - {*used})]
    return (
        ca.Function("features", shared, [column(features(*shared)[kept])]),
        ca.Function("update", [*shared, z[kept], y, step], list(update(*shared, z, y, step))),
    )

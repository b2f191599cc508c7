"""Smaller designs for large networks: a model of the slow states, and a law that reads no others.

Nothing here is trusted. The check of the sampled loop is made on the whole plant.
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
_FAINT, _FEW = 0.01, 0.15


def residualized(A: Array, B: Array, kept: list[int]) -> tuple[Array, Array]:
    """Return A and B for the states `kept`, with all others at rest at each instant."""
    fast, both = np.setdiff1d(range(len(A)), kept), np.hstack([A[:, kept], B])
    slopes = both[kept] - A[kept][:, fast] @ linalg.solve(A[fast][:, fast], both[fast])
    return slopes[:, : len(kept)], slopes[:, len(kept) :]


def pruned(gain: Array, keys: Sequence[str]) -> Array:
    """Drop the gains on far parts, if that leaves few. `keys` has the quantity of each column.

    In each row, an entry is compared with the largest on the same kind of state.
    """
    kinds, kept = np.array(keys), gain.copy()
    for kind in set(kinds):
        block = gain[:, kinds == kind]
        kept[:, kinds == kind] *= abs(block) >= _FAINT * abs(block).max(axis=1, keepdims=True)
    return kept if np.count_nonzero(kept) <= _FEW * np.count_nonzero(gain) else gain


def thinned(law: Law) -> Law:
    """Return the same law without the features that have no gain, which then cost nothing."""
    used = np.flatnonzero(law.gain.any(axis=0))
    features, update = _thinned(law.features, law.update, tuple(used.tolist()))
    return dataclasses.replace(law, features=features, gain=law.gain[:, used], update=update)


@functools.lru_cache(maxsize=16)
def _thinned(
    features: ca.Function, update: ca.Function, used: tuple[int, ...]
) -> tuple[ca.Function, ca.Function]:
    *shared, z, y, step = arguments(update)
    direct = {k for out in (0, 1) for k in update.jac_sparsity(out, 3).get_col()}
    kept = [*used, *sorted(direct - {*used})]
    return (
        ca.Function("features", shared, [column(features(*shared)[kept])]),
        ca.Function("update", [*shared, z[kept], y, step], list(update(*shared, z, y, step))),
    )

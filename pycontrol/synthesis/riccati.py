"""The continuous-time algebraic Riccati equation, by structure-preserving doubling.

The iteration is that of Chu, Fan and Lin (2005). It needs only products and LU factors of n × n
matrices, where the usual Schur method works on a pencil of more than twice that size.
"""

import contextlib
import warnings

import numpy as np
import threadpoolctl
from scipy import linalg

from pycontrol.errors import DesignError
from pycontrol.model.network import Array

RESIDUAL_LIMIT = 1e-8
_DOUBLINGS = 60
_NEWTON_STEPS = 4
_THREADED_FROM = 400  # states; below it, one thread is as fast, and the same on any machine


def _terms(A: Array, B: Array, q: Array, r: Array, P: Array) -> list[Array]:
    linear, PB = A.T @ P, P @ B
    return [linear, linear.T, -(PB / r) @ PB.T, np.diag(q)]


def riccati_residual(A: Array, B: Array, q: Array, r: Array, P: Array) -> float:
    """Return ‖AᵀP + PA − PBR⁻¹BᵀP + Q‖ over the sum of its terms' norms (Frobenius)."""
    terms = _terms(A, B, q, r, P)
    return float(linalg.norm(sum(terms)) / sum(linalg.norm(term) for term in terms))


def solve_riccati(A: Array, B: Array, q: Array, r: Array) -> Array:
    """Solve AᵀP + PA − PBR⁻¹BᵀP + Q = 0 for the stabilising P, with Q = diag(q), R = diag(r).

    Solvers can return nonsense without a word on such stiff models, so the residual is checked.
    Where doubling leaves too much of it, Newton's method removes the rest.
    """
    best = np.inf
    with (
        threadpoolctl.threadpool_limits(1 if len(A) < _THREADED_FROM else None),
        contextlib.suppress(linalg.LinAlgError, ValueError),
        warnings.catch_warnings(action="ignore"),
    ):
        P = _doubling(A, B, q, r)
        for _ in range(_NEWTON_STEPS):
            best = min(best, residual := riccati_residual(A, B, q, r, P))
            if residual < RESIDUAL_LIMIT / 10:
                break
            closed = A - (B / r) @ (B.T @ P)
            change = linalg.solve_continuous_lyapunov(closed.T, -sum(_terms(A, B, q, r, P)))
            P = P + (change + change.T) / 2
        else:
            best = min(best, residual := riccati_residual(A, B, q, r, P))
        # Of the equation's solutions, only the stabilising one is positive semidefinite.
        if residual < RESIDUAL_LIMIT and linalg.eigvalsh(P)[0] > -1e-9 * linalg.norm(P):
            return P
    if best < RESIDUAL_LIMIT:
        raise DesignError("the Riccati equation has no stabilising solution with these weights.")
    raise DesignError(
        f"the Riccati equation is too ill-conditioned: its relative residual is {best:.1e}, above "
        f"{RESIDUAL_LIMIT:g}. Bring the weights and omega_b nearer to their defaults."
    )


def _doubling(A: Array, B: Array, q: Array, r: Array) -> Array:
    identity = np.eye(len(A))
    G = (B / r) @ B.T
    # The Cayley shift serves best at the geometric mean of the slowest and the fastest pole.
    shift = np.sqrt(10.0 * max(linalg.norm(A, 1), 1.0))
    inverse = np.linalg.inv(A - shift * identity)
    W = np.linalg.inv((A - shift * identity).T + (q[:, None] * inverse) @ G)
    E = identity + 2 * shift * W.T
    G = 2 * shift * inverse @ G @ W
    return solve_discrete_riccati(E, G, 2 * shift * (W * q) @ inverse)


def solve_discrete_riccati(E: Array, G: Array, H: Array) -> Array:
    """Solve the discrete-time equation P = Eᵀ P (I + G P)⁻¹ E + H. The caller checks the result."""
    identity, E, G, H = np.eye(len(E)), E.copy(), G.copy(), H.copy()
    for _ in range(_DOUBLINGS):
        for matrix in (E, G, H):
            matrix[abs(matrix) < 1e-100] = 0.0  # subnormal numbers are very slow
        M = np.linalg.inv(identity + G @ H)
        M[abs(M) < 1e-100] = 0.0
        ME = M @ E
        change = E.T @ (H @ ME)
        H = H + (change + change.T) / 2
        if not linalg.norm(change) > 1e-14 * linalg.norm(H):
            break
        G = G + (E @ (M @ G)) @ E.T
        G = (G + G.T) / 2
        E = E @ ME
    return np.asarray((H + H.T) / 2)

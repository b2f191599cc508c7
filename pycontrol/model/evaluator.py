"""Calling CasADi functions on NumPy arrays."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pycontrol.model.network import Array


class Evaluator:
    """Evaluates a function through its buffers, some 20 times as fast as through `casadi.DM`."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for k, array in enumerate(self._inputs):
            self._buffer.set_arg(k, array.data)
        for k, array in enumerate(self._outputs):
            self._buffer.set_res(k, array.data)

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Return the nonzeros of each result."""
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return [array.copy() for array in self._outputs]

    def matrices(self, *arguments: ArrayLike) -> list[sparse.csc_array]:
        """Return each result as a sparse matrix."""
        patterns = map(self._function.sparsity_out, range(self._function.n_out()))
        return [
            sparse.csc_array((values, pattern.row(), pattern.colind()), pattern.shape)
            for values, pattern in zip(self(*arguments), patterns, strict=True)
        ]

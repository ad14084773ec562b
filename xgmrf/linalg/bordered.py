"""Factor around a dense border with no dense array larger than the border's own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from xgmrf._types import Array
from xgmrf.linalg.factor import Factor, SelectedInverse, dense_cholesky
from xgmrf.linalg.matrix import LatticeMatrix, pad
from xgmrf.linalg.threads import parallel_blas, parallel_map, thread_count


class BorderedFactor(Factor):
    """A sparse factor of the interior, and a dense one of its Schur complement on the border.

    The complement costs one sparse solve for each border cell, done in parallel batches. This is
    Proposition 3 of Guinness and Ipsen, with its triangular factors in the order that holds.
    """

    def __init__(
        self, matrix: LatticeMatrix, active: Array, solver: Callable[[LatticeMatrix, Array], Factor]
    ) -> None:
        self._matrix = matrix
        self._border = border = matrix.border[active[matrix.border]]
        interior = active.copy()
        interior[border] = False
        unbordered = replace(matrix, border=border[:0], border_block=np.empty((0, 0)))
        self._interior = solver(unbordered, interior)
        self._coupling = matrix.sparse_block(border, np.arange(matrix.size))
        width = int(np.clip(len(border) ** 2 // matrix.size, 1, 32))
        self._batches = [slice(i, i + width) for i in range(0, len(border), width)]

        complement = self._coupling[:, border].toarray() + matrix.active_border_block(active)

        def reduce(batch: slice) -> None:
            solved = self._interior.solve(self._coupling[batch].toarray())
            complement[batch] -= solved @ self._coupling.T

        parallel_map(reduce, self._batches)
        with parallel_blas():
            self._lower, log_det = dense_cholesky(complement)
        self.log_det = self._interior.log_det + log_det

    def forward(self, vectors: Array) -> Array:
        result = self._interior.forward(vectors)
        rest = vectors[:, self._border] - self._interior.backward(result) @ self._coupling.T
        result[:, self._border] = solve_triangular(self._lower, rest.T, lower=True).T
        return result

    def backward(self, vectors: Array) -> Array:
        edge = solve_triangular(self._lower, vectors[:, self._border].T, lower=True, trans="T").T
        result = self._interior.backward(vectors - self._interior.forward(edge @ self._coupling))
        result[:, self._border] = edge
        return result

    def border_factor(self) -> Array:
        return self._lower

    def selected_inverse(self) -> SelectedInverse:
        matrix, border = self._matrix, self._border
        reach, (rows, columns) = np.abs(matrix.offsets).max(axis=0), matrix.shape

        def outer_products(batches: list[slice]) -> Array:
            """The border's columns of ``inv(L')`` add their outer products to the inverse."""
            sums = np.zeros((len(matrix.offsets), rows, columns))
            for batch in batches:
                units = (np.arange(matrix.size) == border[batch, None]).astype(float)
                fields = self.backward(units).reshape(-1, rows, columns)
                padded = np.stack([pad(field, reach, matrix.periodic) for field in fields])
                for total, (i, j) in zip(sums, matrix.offsets + reach, strict=True):
                    shifted = padded[:, i : i + rows, j : j + columns]
                    total += np.einsum("bij,bij->ij", fields, shifted)
            return sums.reshape(len(sums), -1).T

        shares = [self._batches[i :: thread_count()] for i in range(thread_count())]
        entries = self._interior.selected_inverse().entries
        entries += sum(parallel_map(outer_products, shares))
        return SelectedInverse(entries, cho_solve((self._lower, True), np.eye(len(border))))

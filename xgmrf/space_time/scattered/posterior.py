"""A stack given noisy values in a few of its cells, whose covariance is ``C``."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from xgmrf._types import Array
from xgmrf.linalg.factor import dense_cholesky
from xgmrf.space_time.scattered.covariance import Cells, StackCovariance
from xgmrf.space_time.scattered.neighbourhoods import Neighbourhoods

MAX_STEPS = 500
_PAIRS_AT_ONCE = 200_000


class CellPosterior:
    """Weights come from conjugate gradients on ``C``, and variances from the values nearby."""

    def __init__(
        self, covariance: StackCovariance, cells: Cells, noise: Array, on_step: Callable[[], object]
    ) -> None:
        self.covariance, self.cells, self.converged = covariance, cells, True
        self._noise, self._on_step = noise, on_step
        self._without_noise = covariance.product(cells)
        self._around = Neighbourhoods(covariance, cells)
        self._whitening, self._scales = self._approximate_root()

    def _root(self, chosen: Array) -> Array:
        """The lower triangle ``R`` with ``R' R = inv(C)``, for these values alone."""
        cells = self.cells.at(chosen)
        matrix = self.covariance.between(cells, cells)
        matrix.flat[:: len(matrix) + 1] += self._noise[chosen]
        return np.asarray(dtrtri(dense_cholesky(matrix)[0], lower=True, overwrite_c=True)[0])

    def _approximate_root(self) -> tuple[scipy.sparse.csr_array, Array]:
        """Such an ``R`` for all, with each block given only its neighbours; and its diagonal."""
        count = len(self._noise)
        entries, columns, lengths = [np.empty(0)], [np.empty(0, np.int32)], [0]
        scales = np.empty(count)
        for block, earlier in self._around.blocks():
            both = np.concatenate([earlier, block]).astype(np.int32)
            root = self._root(both)
            scales[block] = root.diagonal()[len(earlier) :]
            entries.append(root[len(earlier) :].ravel())
            columns.append(np.tile(both, len(block)))
            lengths += [len(both)] * len(block)
        parts = np.concatenate(entries), np.concatenate(columns), np.cumsum(lengths)
        return scipy.sparse.csr_array(parts, (count, count)), scales

    def size_of(self, values: Array) -> float:
        """About the root of ``values' inv(C) values``."""
        return float(np.linalg.norm(self._whitening @ values))

    def weights(self, values: Array, tolerance: float, guess: Array | None = None) -> Array:
        """``inv(C) @ values``, for values changed by under this share of their surprise.

        A value's surprise is its standard deviation given its neighbours.
        """
        solution = np.zeros(len(values)) if guess is None else guess.copy()
        residual = values - self._product(solution) if solution.any() else values.copy()
        direction, size = np.zeros(len(values)), 1.0
        for step in range(MAX_STEPS):
            white = self._whitening @ residual
            worst = max(np.abs(own).max(initial=0) for own in (white, residual * self._scales))
            if worst <= (tolerance if step else 1e-9):
                return solution
            size, previous = white @ white, size
            direction = white @ self._whitening + size / previous * direction
            product = self._product(direction)
            length = size / (direction @ product)
            solution += length * direction
            residual -= length * product
            self._on_step()
        self.converged = False
        return solution

    def _product(self, weights: Array) -> Array:
        return np.asarray(self._without_noise(weights) + self._noise * weights)

    def variances(self, targets: Cells) -> Array:
        """Given the values near each. The others could only lower them, and by little."""
        result = self.covariance.variances(targets)
        for group, near in self._around.groups(targets) if len(self._noise) else ():
            root, cells = self._root(near), self.cells.at(near)
            for part in np.array_split(group, len(group) * len(near) // _PAIRS_AT_ONCE + 1):
                cross = self.covariance.between(targets.at(part), cells)
                white = dtrmm(1.0, root, cross.T, lower=True, overwrite_b=True)
                result[part] -= np.einsum("ij,ij->j", white, white)
        return result.clip(0)  # Rounding may leave a pinned cell a hair below zero.

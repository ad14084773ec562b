"""The interface that every solver offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.linalg

from xgmrf._types import Array
from xgmrf.errors import NumericalError


class SelectedInverse(NamedTuple):
    """The entries of a matrix's inverse at the places where the matrix has entries."""

    entries: Array  # per cell and stencil offset; zero where either cell is inactive
    border: Array  # dense, among the active border cells

    @property
    def diagonal(self) -> Array:
        """The diagonal, for every cell."""
        return self.entries[:, self.entries.shape[1] // 2]


class Factor(ABC):
    """A factorisation ``L L'`` of a lattice matrix, restricted to its active cells.

    Vectors are rows over the whole flattened lattice. Inactive cells are ignored on the way in,
    and zero on the way out.
    """

    log_det: float

    @abstractmethod
    def forward(self, vectors: Array) -> Array:
        """Apply ``inv(L)``."""

    @abstractmethod
    def backward(self, vectors: Array) -> Array:
        """Apply ``inv(L')``. White noise becomes a draw with the matrix as its precision."""

    @abstractmethod
    def selected_inverse(self) -> SelectedInverse:
        """The inverse on the matrix's own pattern."""

    @abstractmethod
    def border_factor(self) -> Array:
        """The dense corner of ``L``: the factor of the Schur complement on the active border."""

    def solve(self, vectors: Array) -> Array:
        """Apply the inverse of the matrix."""
        return self.backward(self.forward(vectors))


def indefinite() -> NumericalError:
    """The error for a factorisation that met a pivot that is not positive."""
    return NumericalError(
        "The Cholesky factorisation failed: the model is too ill-conditioned for double "
        "precision on this grid. Use a larger kappa, a smaller nu or a coarser grid."
    )


def dense_cholesky(matrix: Array) -> tuple[Array, float]:
    """The lower Cholesky factor of a dense matrix, and the matrix's log determinant."""
    try:
        lower = scipy.linalg.cholesky(matrix.T, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        raise indefinite() from None
    return lower, 2 * float(np.log(lower.diagonal()).sum())

"""Approximations that guess the precision among the partially neighboured cells."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xgmrf._types import Array, Periodic
from xgmrf.engines.base import Engine
from xgmrf.engines.posterior import Posterior, Prior, Terms, sparse_log_det
from xgmrf.errors import DataError, ModelError
from xgmrf.lattice.precision import Precision
from xgmrf.linalg.matrix import LatticeMatrix


class _TruncatedEngine(Engine):
    """Takes a sparse matrix on the observed cells to be the field's precision there."""

    @abstractmethod
    def _matrix(self, precision: Precision) -> LatticeMatrix: ...

    def _stencil(self, precision: Precision, periodic: Periodic) -> LatticeMatrix:
        shape = self.problem.shape
        return LatticeMatrix.uniform(shape, periodic, precision.offsets, precision.weights)

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        matrix, solver = self._matrix(precision), self.problem.solver
        observed = self.problem.observed.ravel()
        log_det = sparse_log_det(matrix, observed, solver)
        prior = Prior(matrix, observed, np.flatnonzero(observed), log_det, solver)
        return Posterior(prior, noise).terms(batches)


class UnadjustedEngine(_TruncatedEngine):
    """The stencil as it is, which fixes every unobserved cell at the mean."""

    def _matrix(self, precision: Precision) -> LatticeMatrix:
        return self._stencil(precision, self.problem.periodic)


class PeriodicEngine(_TruncatedEngine):
    """The stencil wrapped round a complete rectangle."""

    def _matrix(self, precision: Precision) -> LatticeMatrix:
        if gaps := np.count_nonzero(~self.problem.observed):
            raise DataError(
                f"method='periodic' needs a complete rectangle of values, and {gaps:,} cells are "
                "missing. Use method='auto', which is exact on any mask."
            )
        return self._stencil(precision, (True, True))


class PrecisionEngine(_TruncatedEngine):
    """Each diagonal entry shrunk in proportion to the weight of the neighbours that it lacks."""

    def _matrix(self, precision: Precision) -> LatticeMatrix:
        center, links = precision.center, np.abs(precision.weights)
        links[len(links) // 2] = 0
        if not 0 < links.sum() < center:
            raise ModelError(
                "method='precision' needs a diagonally dominant stencil, such as Matern(nu=0). "
                "Use method='auto' for this model."
            )
        matrix = self._stencil(precision, self.problem.periodic)
        observed = self.problem.observed.ravel()
        present = replace(matrix, table=links.reshape(1, 1, -1)).apply(
            observed[None].astype(float)
        )[0]
        if isolated := np.count_nonzero(observed & (present == 0)):
            raise DataError(
                f"method='precision' gives zero precision to a cell with no observed neighbour, "
                f"and there are {isolated:,}. Mask them, or use method='auto'."
            )
        return replace(matrix, diagonal=center * (present / links.sum() - 1))

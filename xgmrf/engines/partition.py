"""The partition engine: the method of Guinness and Ipsen, for any stencil.

The precision of a domain equals the stencil, except for a dense block among its partially
neighboured cells, the *ring*. The ring's covariance comes from an FFT.

Without a nugget or latent gaps nothing more is factored (Proposition 1). Otherwise the posterior
precision is factored with the ring last (Proposition 2), or around the ring (Proposition 3).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.linalg import cho_solve, solve_triangular

from xgmrf._types import Array
from xgmrf.engines.base import ExactEngine, ExactPrior, Problem, Terms
from xgmrf.engines.domain import Domain, beyond_ring, plan_domain
from xgmrf.engines.posterior import Posterior, sparse_log_det
from xgmrf.lattice.embedding import Embedding, between, convolve, periods_of
from xgmrf.lattice.precision import Precision, derivative
from xgmrf.linalg.bordered import BorderedFactor
from xgmrf.linalg.factor import Factor, SelectedInverse, dense_cholesky
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.threads import parallel_blas

# The field's variance over its conditional variance, beyond which the shortcut to the ring's
# precision loses more than 1e-7 of log-likelihood to rounding: the loss grows as its 1.5th power.
_WELL_CONDITIONED = 2e4


class PartitionEngine(ExactEngine):
    """Serves any stencil, at a cost that grows with the cube of the ring."""

    _domain: Domain | None = None

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        return Posterior(self.prior(precision), noise).terms(batches)

    def prior(self, precision: Precision) -> "RingPrior":
        self._domain = self._domain or plan_domain(self.problem, precision.offsets)
        return RingPrior(self.problem, self._domain, precision)

    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        return _embed(self.problem, precision).draws(self.problem.shape, rng)


def _embed(problem: Problem, precision: Precision) -> Embedding:
    rows, columns = np.array(problem.shape) - 1 + np.abs(precision.offsets).max(axis=0)
    return Embedding(precision, (rows, columns), periods_of(problem.shape, problem.periodic))


class RingPrior(ExactPrior):
    """The field on a domain. ``S`` is the covariance, ``T`` the stencil and ``R`` the ring.

    The ring's rows of ``Q S = I`` give ``Q11 = (I - Q12 S21) inv(S11)``. As ``T S = I`` on the
    whole lattice, that is ``T11 + T[R, O] S[O, R] inv(S11)``, with ``O`` the cells just outside:
    no sparse solve is needed. Very smooth fields eliminate the interior instead, for accuracy.
    """

    def __init__(self, problem: Problem, domain: Domain, precision: Precision) -> None:
        self._shape, self._plan, self._precision = problem.shape, domain, precision
        self._embedding = _embed(problem, precision)
        self._changes: dict[Precision, Array] = {}
        ring, covariance = domain.ring, self._embedding.covariance
        stencil = LatticeMatrix.uniform(
            problem.shape, problem.periodic, precision.offsets, precision.weights
        )
        self._beyond, *self._links = beyond_ring(domain, stencil)

        self.solver = problem.solver
        border: Array = ring @ (problem.shape[1], 1)
        cells = domain.cells.ravel()
        with parallel_blas():
            self._lower, ring_log_det = dense_cholesky(between(covariance, ring, ring))
        if covariance.max() * precision.center < _WELL_CONDITIONED:
            with parallel_blas():
                block = self._divide(self._leak(precision.weights, covariance))
            interior = cells.copy()
            interior[border] = False
            interior_log_det = sparse_log_det(stencil, interior, problem.solver)
        else:
            block, interior_log_det = self._by_elimination(stencil, border, cells)
        super().__init__(
            replace(stencil, border=border, border_block=(block + block.T) / 2),
            cells,
            np.flatnonzero(problem.observed),
            interior_log_det - ring_log_det,
            problem.solver,
        )

    def _by_elimination(
        self, stencil: LatticeMatrix, border: Array, cells: Array
    ) -> tuple[Array, float]:
        """``Q11 - T11`` from ``Q11 = inv(S11) + Q12 inv(Q22) Q21``, and ``log det Q22``."""
        factor = self.factor(
            replace(stencil, border=border, border_block=np.zeros_like(self._lower)), cells
        )
        corner = factor.border_factor()
        with parallel_blas():
            block = self._divide(np.eye(len(border))) - corner @ corner.T
        return block, factor.log_det - 2 * float(np.log(corner.diagonal()).sum())

    def factor(self, matrix: LatticeMatrix, active: Array) -> Factor:
        if self._plan.proposition == 3:
            return BorderedFactor(matrix, active, self.solver)
        return super().factor(matrix, active)

    @property
    def can_sweep(self) -> bool:
        return super().can_sweep and self._plan.proposition == 2

    def _divide(self, rows: Array) -> Array:
        """``rows @ inv(S11)``."""
        return np.asarray(cho_solve((self._lower, True), rows.T, check_finite=False).T)

    def _leak(self, weights: Array, table: Array) -> Array:
        """``T[R, O] S[O, R]``, for the given stencil weights and covariances by lag."""
        rows, index, steps = self._links
        shape = len(self._plan.ring), len(self._beyond)
        outward = scipy.sparse.csr_matrix((weights[steps], (rows, index)), shape)
        return np.asarray(outward @ between(table, self._beyond, self._plan.ring))

    def _change(self, tangent: Precision) -> Array:
        if tangent not in self._changes:
            self._changes[tangent] = self._embedding.covariance_change(tangent)
        return self._changes[tangent]

    def _convolve(self, table: Array, cells: Array, values: Array) -> Array:
        fields = np.zeros((len(values), self.matrix.size))
        fields[:, cells] = values
        return convolve(table, self._shape, fields)

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        changes = np.empty((len(tangents), *weights.shape))
        for change, tangent in zip(changes, tangents, strict=True):
            change[:] = self._convolve(self._change(tangent), self.cells, weights)[:, self.cells]
        return changes

    def log_det_changes(
        self, tangents: Sequence[Precision], inverse: SelectedInverse, active: Array
    ) -> Array:
        """``trace(Q dS) + trace(V dQ)``, where ``V`` is the posterior covariance."""
        matrix, ring, weights = self.matrix, self._plan.ring, self._precision.weights
        sums = matrix.class_sums(inverse.entries).ravel()
        pairs = np.count_nonzero(self.domain) - np.bincount(self._links[2], minlength=len(weights))
        kept = active[matrix.border]
        with parallel_blas():
            spread = np.zeros((len(inverse.border), len(ring)))
            spread[:, kept] = inverse.border
            spread = self._divide(spread)
            dense = matrix.border_block - matrix.border_block[kept].T @ spread
        results = []
        for tangent in tangents:
            table, moved = self._change(tangent), derivative(tangent.weights)
            near = between(table, matrix.offsets, np.zeros((1, 2), int)).ravel()
            leak = self._leak(moved, self._embedding.covariance) + self._leak(weights, table)
            results.append(
                (pairs * weights) @ near
                + moved @ sums
                + np.vdot(dense, between(table, ring, ring))
                + np.einsum("ij,ij", spread, leak[kept])
            )
        return np.array(results)

    @cached_property
    def _outside(self) -> Array:
        return np.asarray(self._plan.outside @ (self._shape[1], 1))

    def mean_on_box(self, fields: Array) -> Array:
        result, border = fields.copy(), self.matrix.border
        if len(self._outside):
            # The ring screens the rest of the domain from everything outside it.
            kriged = self._convolve(
                self._embedding.covariance, border, self._divide(fields[:, border])
            )
            result[:, self._outside] = kriged[:, self._outside]
        return result

    def variance_on_box(self, inverse: SelectedInverse, active: Array) -> Array:
        result, covariance = inverse.diagonal.copy(), self._embedding.covariance
        kept = active[self.matrix.border]
        with parallel_blas():
            for start in range(0, len(self._outside), 1024):
                batch = slice(start, start + 1024)
                cross = between(covariance, self._plan.outside[batch], self._plan.ring)
                half = solve_triangular(self._lower, cross.T, lower=True, check_finite=False)
                variance = covariance.flat[covariance.size // 2] - np.einsum("ij,ij->j", half, half)
                if kept.any():
                    weights = solve_triangular(self._lower, half, lower=True, trans="T")[kept]
                    variance += np.einsum("ij,ij->j", weights, inverse.border @ weights)
                result[self._outside[batch]] = variance
        return result

    def draws_on_box(self, fields: Array, rng: np.random.Generator) -> Array:
        if not len(self._outside):
            return fields
        source = self._embedding.draws(self._shape, rng)
        free = np.stack([next(source).ravel() for _ in fields])
        return np.asarray(free + self.mean_on_box(fields - free))

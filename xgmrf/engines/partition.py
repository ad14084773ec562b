"""The partition engine: the method of Guinness and Ipsen, for any stencil.

The precision of a domain equals the stencil, except for a dense block among its partially
neighboured cells, the *ring*. The ring's covariance comes from an FFT.

Without a nugget or latent gaps nothing more is factored (Proposition 1). Otherwise the posterior
precision is factored with the ring last (Proposition 2), or around the ring (Proposition 3).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.sparse
from scipy.linalg import cho_solve, solve_triangular

from xgmrf._caching import cached_property
from xgmrf._types import Array, Shape
from xgmrf.engines.base import ExactPrior, Problem, SparseEngine
from xgmrf.engines.domain import Domain, beyond_ring, plan_domain
from xgmrf.engines.posterior import sparse_log_det
from xgmrf.lattice.embedding import Embedding, between, convolve, sums_by_lag
from xgmrf.lattice.precision import Precision, derivative
from xgmrf.linalg.bordered import BorderedFactor
from xgmrf.linalg.factor import Factor, SelectedInverse, dense_cholesky
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.threads import parallel_blas, parallel_map, turn_at

# The field's variance over its conditional variance, beyond which the shortcut to the ring's
# precision loses more than 1e-7 of log-likelihood to rounding: the loss grows as its 1.5th power.
_WELL_CONDITIONED = 2e4
_SMALL_BOX = 40_000
_cached_embedding = lru_cache(maxsize=4)(Embedding)


class PartitionEngine(SparseEngine):
    """Serves any stencil, at a cost that grows with the cube of the ring."""

    _domain: Domain | None = None

    @property
    def depends_on_wanted(self) -> bool:
        return True

    def prior(self, precision: Precision) -> "RingPrior":
        self._domain = self._domain or plan_domain(self.problem, precision.offsets)
        return RingPrior(self.problem, self._domain, precision)

    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        return _embed(self.problem, precision).draws(self.problem.shape, rng)


def _lags(problem: Problem, precision: Precision) -> Shape:
    """The longest between the box and the cells just outside it."""
    rows, columns = np.array(problem.shape) - 1 + np.abs(precision.offsets).max(axis=0)
    return rows, columns


def _embed(problem: Problem, precision: Precision) -> Embedding:
    return Embedding(precision, _lags(problem, precision), problem.periods)


def _shared_embedding(problem: Problem, precision: Precision) -> Embedding | None:
    """On a small box the FFT is most of the work, so the samples of a pool share one."""
    rows, columns = _lags(problem, precision)
    if rows * columns >= _SMALL_BOX:
        return None
    key = precision, (rows | 63, columns | 63), problem.periods
    with turn_at(key):
        return _cached_embedding(*key)


class RingPrior(ExactPrior):
    """The field on a domain. ``S`` is the covariance, ``T`` the stencil and ``R`` the ring.

    The ring's rows of ``Q S = I`` give ``Q11 = (I - Q12 S21) inv(S11)``. As ``T S = I`` on the
    whole lattice, that is ``T11 + T[R, O] S[O, R] inv(S11)``, with ``O`` the cells just outside:
    no sparse solve is needed. Very smooth fields eliminate the interior instead, for accuracy.
    """

    def __init__(self, problem: Problem, domain: Domain, precision: Precision) -> None:
        self._problem, self._plan, self._precision = problem, domain, precision
        self._embedding = _shared_embedding(problem, precision) or self._torus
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
                outward = self._outward(precision.weights)
                block = self._divide(outward @ between(covariance, self._beyond, ring))
            interior = cells.copy()
            interior[border] = False
            interior_log_det = sparse_log_det(stencil, interior, problem.solver)
        else:
            block, interior_log_det = self._by_elimination(stencil, border, cells)
        matrix = replace(stencil, border=border, border_block=(block + block.T) / 2)
        log_det = interior_log_det - ring_log_det
        super().__init__(matrix, cells, np.flatnonzero(problem.observed), log_det, problem.solver)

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

    def _outward(self, weights: Array) -> scipy.sparse.csr_matrix:
        """``T[R, O]``, for the given stencil weights."""
        rows, index, steps = self._links
        shape = len(self._plan.ring), len(self._beyond)
        return scipy.sparse.csr_matrix((weights[steps], (rows, index)), shape)

    def _convolve(self, table: Array, cells: Array, values: Array) -> Array:
        fields = np.zeros((len(values), self.matrix.size))
        fields[:, cells] = values
        return convolve(table, self._problem.shape, fields)

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        changes = np.empty((len(tangents), *weights.shape))
        for change, tangent in zip(changes, tangents, strict=True):
            table = self._embedding.covariance_change(tangent)
            change[:] = self._convolve(table, self.cells, weights)[:, self.cells]
        return changes

    def log_det_changes(
        self, tangents: Sequence[Precision], inverse: SelectedInverse, active: Array
    ) -> Array:
        """``trace(Q dS) + trace(V dQ)``, where ``V`` is the posterior covariance."""
        matrix, ring, weights = self.matrix, self._plan.ring, self._precision.weights
        sums = matrix.class_sums(inverse.entries).ravel()
        pairs = np.count_nonzero(self.domain) - np.bincount(self._links[2], minlength=len(weights))
        kept, covariance = active[matrix.border], self._embedding.covariance
        with parallel_blas():
            spread = np.zeros((len(inverse.border), len(ring)))
            spread[:, kept] = inverse.border
            spread = np.ascontiguousarray(self._divide(spread))
            dense = matrix.border_block[kept].T @ spread
        np.subtract(matrix.border_block, dense, out=dense)

        # The result is linear in the changes of the table and of the stencil.
        def by_lag() -> Array:
            outward = self._outward(weights)[kept].T @ spread
            shape, origin = covariance.shape, np.zeros((1, 2), int)
            return (
                sums_by_lag((pairs * weights)[:, None], shape, matrix.offsets, origin)
                + sums_by_lag(dense, shape, ring, ring)
                + sums_by_lag(outward, shape, self._beyond, ring)
            )

        def by_offset() -> Array:
            (rows, index, steps), place = self._links, np.cumsum(kept) - 1
            products = np.zeros(len(rows))
            for start in range(0, len(ring), 32):
                links = np.flatnonzero((start <= rows) & (rows < start + 32) & kept[rows])
                cells, which = np.unique(index[links], return_inverse=True)
                first = place[rows[links]].min(initial=len(spread))
                cross = between(covariance, self._beyond[cells], ring)
                block = spread[first : first + 32] @ cross.T
                products[links] = block[place[rows[links]] - first, which]
            return np.asarray(sums + np.bincount(steps, products, len(weights)))

        of_table, of_stencil = parallel_map(lambda work: work(), [by_lag, by_offset])
        return np.array([
            np.vdot(of_table, self._embedding.covariance_change(tangent))
            + of_stencil @ derivative(tangent.weights)
            for tangent in tangents
        ])  # fmt: skip

    @cached_property
    def _outside(self) -> Array:
        return np.asarray(self._plan.outside @ (self._problem.shape[1], 1))

    def mean_on_box(self, fields: Array) -> Array:
        result, border = fields.copy(), self.matrix.border
        if len(self._outside):
            # The ring screens the rest of the domain from everything outside it.
            weights = self._divide(fields[:, border])
            kriged = self._convolve(self._embedding.covariance, border, weights)
            result[:, self._outside] = kriged[:, self._outside]
        return result

    def variance_on_box(self, inverse: SelectedInverse, active: Array) -> Array:
        """Outside the domain, ``S[o, o] - S[o, R] w + w' V w``, with ``w = inv(S11) S[R, o]``."""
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

    @cached_property
    def _torus(self) -> Embedding:
        return _embed(self._problem, self._precision)

    def draws_on_box(self, fields: Array, rng: np.random.Generator) -> Array:
        if not len(self._outside):
            return fields
        source = self._torus.draws(self._problem.shape, rng)
        free = np.stack([next(source).ravel() for _ in fields])
        return np.asarray(free + self.mean_on_box(fields - free))

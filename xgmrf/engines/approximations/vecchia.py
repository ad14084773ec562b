"""Vecchia's approximation: the exact covariance, with each value given only a few others."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.engines.base import Engine
from xgmrf.engines.posterior import Terms
from xgmrf.lattice.embedding import Embedding, between
from xgmrf.lattice.precision import Precision
from xgmrf.linalg.factor import indefinite
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import parallel_map


class VecchiaEngine(Engine):
    """Each value conditioned on its nearest ``neighbors`` among those that come before it.

    Cells are ordered from coarse to fine: first those whose row and column are both multiples of
    the largest power of two, then of the next, each level row by row.
    """

    @cached_property
    def conditioning_sets(self) -> Array:
        """For each observation, the indices of those it is conditioned on, padded with -1."""
        problem = self.problem
        cells = np.argwhere(problem.observed)
        count = min(problem.options.get("neighbors", 30), len(cells) - 1)
        require_memory(8 * (64 * len(cells) * count + 8 * count**2), f"neighbors={count}")
        bits = cells[:, 0] | cells[:, 1] | 1 << 30
        order = np.argsort(-(bits & -bits), kind="stable")
        points = cells[order]
        circumference = np.where(problem.periodic, problem.shape, 0)

        sets = np.full((len(cells), count), -1)
        stop = len(cells)
        while stop > 1:
            tree = KDTree(points[:stop], boxsize=circumference)
            pending, asked = np.arange(stop // 2, stop), 3 * count
            while len(pending):
                found = tree.query(points[pending], min(asked, stop))[1]
                earlier = found < pending[:, None]
                nearest = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
                chosen = np.take_along_axis(np.where(earlier, order[found], -1), nearest, axis=1)
                sets[order[pending], : chosen.shape[1]] = chosen
                pending = pending[earlier.sum(axis=1) < np.minimum(count, pending)]
                asked *= 2
            stop //= 2
        return sets

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        problem, cells = self.problem, np.argwhere(self.problem.observed)
        members = np.column_stack([self.conditioning_sets, np.arange(len(cells))])
        lags = problem.shape[0] - 1, problem.shape[1] - 1
        table = Embedding(precision, lags, problem.periods).covariance
        size = members.shape[1]

        def whitening_rows(sets: Array) -> Array:
            present = sets >= 0
            covariance = between(table, cells[sets], cells[sets])
            if not present.all():
                covariance *= present[:, :, None] & present[:, None, :]
            covariance[:, np.arange(size), np.arange(size)] += np.where(present, noise[sets], 1)
            try:
                last = np.linalg.solve(covariance, np.eye(size)[None, :, -1:])[..., 0]
            except np.linalg.LinAlgError:
                raise indefinite() from None
            if (last[:, -1] <= 0).any():
                raise indefinite()
            return np.asarray(last / np.sqrt(last[:, -1:]))

        parts = np.array_split(members, min(len(members), members.size * size // 500_000 + 1))
        rows = np.concatenate(parallel_map(whitening_rows, parts))
        whitening = scipy.sparse.csr_matrix(
            (rows.ravel(), np.maximum(members, 0).ravel(), size * np.arange(len(rows) + 1))
        )
        whites = (whitening @ columns.T for columns in batches)
        return Terms(-2 * float(np.log(rows[:, -1]).sum()), [white.T @ white for white in whites])

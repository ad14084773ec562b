"""Approximations that keep the exact covariance but ignore some of the dependence."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.engines.base import Engine, Terms
from xgmrf.lattice.embedding import Embedding, between, periods_of
from xgmrf.lattice.precision import Precision
from xgmrf.linalg.factor import dense_cholesky, indefinite
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import parallel_map


class BlocksEngine(Engine):
    """Square tiles of ``block_size`` cells a side, treated as independent."""

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        task, side = self.task, self.task.options.get("block_size", 40)
        cells = np.argwhere(task.observed)
        tile = cells // side @ (task.shape[1], 1)
        order = np.argsort(tile, kind="stable")
        blocks = np.split(order, np.flatnonzero(np.diff(tile[order])) + 1)
        require_memory(64 * max(map(len, blocks)) ** 2, f"block_size={side}")
        lags = min(side, task.shape[0]) - 1, min(side, task.shape[1]) - 1
        table = Embedding(precision, lags, periods_of(task.shape, task.periodic)).covariance

        def one_block(members: Array) -> Terms:
            covariance = between(table, cells[members], cells[members])
            covariance.flat[:: len(members) + 1] += noise[members]
            lower, log_det = dense_cholesky(covariance)
            whites = (
                solve_triangular(lower, columns[:, members].T, lower=True) for columns in batches
            )
            return Terms(log_det, [white.T @ white for white in whites])

        log_dets, grams = zip(*parallel_map(one_block, blocks), strict=True)
        return Terms(sum(log_dets), [np.sum(parts, axis=0) for parts in zip(*grams, strict=True)])


class VecchiaEngine(Engine):
    """Each value conditioned on its nearest ``neighbors`` among those that come before it.

    Cells are ordered from coarse to fine: first those whose row and column are both multiples of
    the largest power of two, then of the next, each level row by row.
    """

    @cached_property
    def conditioning_sets(self) -> Array:
        """For each observation, the indices of those it is conditioned on, padded with -1."""
        task = self.task
        cells = np.argwhere(task.observed)
        count = min(task.options.get("neighbors", 30), len(cells) - 1)
        require_memory(8 * (64 * len(cells) * count + 8 * count**2), f"neighbors={count}")
        bits = cells[:, 0] | cells[:, 1] | 1 << 30
        order = np.argsort(-(bits & -bits), kind="stable")
        points = cells[order]
        circumference = np.where(task.periodic, task.shape, 0)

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
                pending, asked = (
                    pending[earlier.sum(axis=1) < np.minimum(count, pending)],
                    2 * asked,
                )
            stop //= 2
        return sets

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        task, cells = self.task, np.argwhere(self.task.observed)
        members = np.column_stack([self.conditioning_sets, np.arange(len(cells))])
        lags = task.shape[0] - 1, task.shape[1] - 1
        table = Embedding(precision, lags, periods_of(task.shape, task.periodic)).covariance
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

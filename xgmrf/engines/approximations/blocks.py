"""The exact covariance within square tiles, and none between them."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from xgmrf._types import Array
from xgmrf.engines.base import Engine
from xgmrf.engines.posterior import Terms
from xgmrf.lattice.embedding import Embedding, between
from xgmrf.lattice.precision import Precision
from xgmrf.linalg.factor import dense_cholesky
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import parallel_map


class BlocksEngine(Engine):
    """Square tiles of ``block_size`` cells a side, treated as independent."""

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        problem, side = self.problem, self.problem.options.get("block_size", 40)
        cells = np.argwhere(problem.observed)
        tile = cells // side @ (problem.shape[1], 1)
        order = np.argsort(tile, kind="stable")
        blocks = np.split(order, np.flatnonzero(np.diff(tile[order])) + 1)
        require_memory(64 * max(map(len, blocks)) ** 2, f"block_size={side}")
        lags = min(side, problem.shape[0]) - 1, min(side, problem.shape[1]) - 1
        table = Embedding(precision, lags, problem.periods).covariance

        def one_block(members: Array) -> Terms:
            covariance = between(table, cells[members], cells[members])
            covariance.flat[:: len(members) + 1] += noise[members]
            lower, log_det = dense_cholesky(covariance)
            whites = (solve_triangular(lower, batch[:, members].T, lower=True) for batch in batches)
            return Terms(log_det, [white.T @ white for white in whites])

        log_dets, grams = zip(*parallel_map(one_block, blocks), strict=True)
        return Terms(sum(log_dets), [np.sum(parts, axis=0) for parts in zip(*grams, strict=True)])

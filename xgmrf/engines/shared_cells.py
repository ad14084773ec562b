"""Several values in one cell are their weighted mean, and a scatter that is all noise.

With weights ``w = 1 / noise``, the mean has the noise ``1 / sum(w)``, and for values ``r``
``r' inv(C) r = mean' inv(C_cells) mean + sum(w (r - mean)**2)``.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from xgmrf._types import Array
from xgmrf.errors import DataError


class Sharing:
    """Which values are in each of the ``occupied`` cells."""

    def __init__(self, cells: Array, size: int) -> None:
        """From the cell of each value, among so many."""
        counts = np.bincount(cells, minlength=size)
        self.occupied = counts > 0
        self.owners = (np.cumsum(self.occupied) - 1)[cells]  # among the occupied cells
        self.crowded = counts[cells] > 1
        self.merged = counts[self.occupied] > 1
        ones, starts = np.ones(len(cells)), np.arange(len(cells) + 1)
        shape = int(self.occupied.sum()), len(cells)
        self._members = scipy.sparse.csc_array((ones, self.owners, starts), shape)

    def sums(self, rows: Array) -> Array:
        """Over the values of each cell."""
        return np.ascontiguousarray((self._members @ rows.T).T)


class Merger:
    """The values of each cell as one, for a given noise."""

    def __init__(self, sharing: Sharing, noise: Array) -> None:
        if (exact := np.count_nonzero(noise[sharing.crowded] <= 0)) > 0:
            raise DataError(
                f"{exact:,} points share a cell with another, and with sigma=0 they could not "
                "differ. Pass a model whose sigma is free or positive, or a finer resolution=."
            )
        self._sharing = sharing
        # A value that is alone has no scatter, and may have no noise.
        self.weights = np.divide(1, noise, out=np.zeros(len(noise)), where=sharing.crowded)
        totals = sharing.sums(self.weights).take(sharing.owners)
        self.shares = np.divide(self.weights, totals, out=np.ones(len(noise)), where=totals > 0)
        self.noise = sharing.sums(self.shares**2 * noise)
        self.log_det = float(
            np.log(noise[sharing.crowded]).sum() - np.log(self.noise[sharing.merged]).sum()
        )

    def split(self, columns: Array) -> tuple[Array, Array, Array]:
        """The cells' means, and the scatter's part of ``inv(C) @ column`` and the Gram matrix."""
        means = self._sharing.sums(columns * self.shares)
        scatter = columns - means.take(self._sharing.owners, axis=1)
        weighted = scatter * self.weights
        return means, weighted, weighted @ scatter.T

    def split_all(self, batches: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """The means and the Gram matrix of the scatter, for each batch."""
        parts = [self.split(columns) for columns in batches]
        return [part[0] for part in parts], [part[2] for part in parts]

    def diagonal(self, of_cells: Array) -> Array:
        """That of ``inv(C)``, from that of ``inv(C_cells)``."""
        own = self.weights * (1 - self.shares)
        return np.asarray(own + self.shares**2 * of_cells[self._sharing.owners])

"""A list of places on a lattice: the cell that each is moved to, and the cells around it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from xgmrf._caching import cached_property
from xgmrf._types import Array, Periodic, Shape


@dataclass(frozen=True, eq=False)
class Placement:
    """Arrays by place end in the axis of places, and maps in the lattice's two."""

    positions: Array  # a row of y and a row of x, in cells from the centre of the first
    shape: Shape
    periodic: Periodic
    barrier: Array | None = None  # a map, across whose edges nothing is interpolated

    def _numbered(self, rows: Array, columns: Array) -> Array:
        modes = tuple("wrap" if wraps else "clip" for wraps in self.periodic)
        indices = rows.astype(np.int64), columns.astype(np.int64)
        return np.asarray(np.ravel_multi_index(indices, self.shape, modes))  # type: ignore[arg-type]

    @cached_property
    def cells(self) -> Array:
        """The nearest to each place, as an index into a flattened map."""
        return self._numbered(*np.floor(self.positions + 0.5))

    @cached_property
    def interpolation(self) -> scipy.sparse.csr_array:
        """The bilinear weights, by place and cell."""
        first = np.floor(self.positions)
        down, across = self.positions - first
        cells, weights = np.empty((len(down), 4), np.int32), np.empty((len(down), 4))
        for corner, (i, j) in enumerate(np.ndindex(2, 2)):
            cells[:, corner] = self._numbered(first[0] + i, first[1] + j)
            weights[:, corner] = (down if i else 1 - down) * (across if j else 1 - across)
        if self.barrier is not None:
            weights *= self.barrier.take(cells) == self.barrier.take(self.cells)[:, None]
            weights /= weights.sum(axis=1, keepdims=True)
        starts = np.arange(0, cells.size + 1, 4, dtype=np.int32)
        shape = len(down), self.shape[0] * self.shape[1]
        matrix = scipy.sparse.csr_array((weights.ravel(), cells.ravel(), starts), shape)
        matrix.eliminate_zeros()
        return matrix

    def around(self, chosen: Array) -> Array:
        """The map of the cells from which the chosen places are interpolated."""
        return np.asarray(chosen.ravel() @ self.interpolation > 0).reshape(self.shape)

    def interpolated(self, maps: Array) -> Array:
        """Maps at the places."""
        flat = maps.reshape(-1, self.interpolation.shape[1])
        return np.asarray(self.interpolation @ flat.T).T.reshape(*maps.shape[:-2], -1)

    def sampled(self, maps: Array, rng: np.random.Generator) -> Array:
        """Each map at one of the cells around each place, chosen with the bilinear weights.

        Random maps keep their variance so, where interpolation would average some of it away.
        """
        result = np.empty((len(maps), len(self.cells)))
        for own, row in zip(maps, result, strict=True):
            cells = self._numbered(*np.floor(self.positions + rng.random((2, 1))))
            if self.barrier is not None:
                same_side = self.barrier.take(cells) == self.barrier.take(self.cells)
                cells = np.where(same_side, cells, self.cells)
            row[:] = own.take(cells)
        return result

    def totals(self, values: Array) -> tuple[Array, Array]:
        """Maps of the sum and of the number of the finite values in each cell."""
        known, size = np.isfinite(values.ravel()), self.shape[0] * self.shape[1]
        sums = np.bincount(self.cells[known], values.ravel()[known], size)
        counts = np.bincount(self.cells[known], minlength=size)
        return sums.reshape(self.shape), counts.reshape(self.shape)

    def binned(self, values: Array) -> Array:
        """The map of their means, with NaN in the cells that have none."""
        sums, counts = self.totals(values)
        return np.asarray(sums / np.where(counts, counts, np.nan))

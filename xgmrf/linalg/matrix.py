"""Symmetric matrices stored as a stencil at each cell of a lattice."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse

from xgmrf._types import Array, Periodic, Shape
from xgmrf.linalg.jit import kernel
from xgmrf.linalg.native import LANES, add_product, address_of, load, splat, store


@dataclass(frozen=True)
class LatticeMatrix:
    """A sparse symmetric matrix over the cells of a lattice, numbered row by row.

    Cell ``(i, j)`` is coupled to ``(i, j) + offsets[k]`` by
    ``table[row_class[i], column_class[j], k]``. Away from the edges all cells share one class, so
    the table stays small however large the lattice is. Offsets are sorted and symmetric: the
    centre is in the middle, and ``offsets[-1 - k] == -offsets[k]``.

    ``diagonal`` is added on the diagonal, and ``border_block`` among the ``border`` cells.
    """

    periodic: Periodic
    offsets: Array
    row_class: Array
    column_class: Array
    table: Array
    diagonal: Array | None = None
    border: Array = field(default_factory=lambda: np.empty(0, np.int64))
    border_block: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def uniform(
        cls, shape: Shape, periodic: Periodic, offsets: Array, weights: Array
    ) -> "LatticeMatrix":
        """The same stencil at every cell."""
        rows, columns = (np.zeros(size, np.int64) for size in shape)
        return cls(periodic, offsets, rows, columns, weights.reshape(1, 1, -1))

    @property
    def shape(self) -> Shape:
        """The shape of the lattice."""
        return len(self.row_class), len(self.column_class)

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.row_class) * len(self.column_class)

    def apply(self, fields: Array) -> Array:
        """Multiply each row of ``fields``, a flattened lattice, by the matrix."""
        reach, result = np.abs(self.offsets).max(axis=0), np.empty((len(fields), self.size))
        lines, stride = np.empty((len(self.offsets), self.shape[1])), self.shape[1] + 2 * reach[1]
        shifts, is_even = (self.offsets + reach) @ (stride, 1), np.empty(self.shape[1], bool)
        scratch, target = address_of(lines), address_of(result)
        for number, source in enumerate(fields):
            padded = pad(source.reshape(self.shape), reach, self.periodic)
            _apply(
                self.table, self.row_class, self.column_class, shifts, is_even, lines, scratch,
                address_of(padded), stride, target + number * self.size,
            )  # fmt: skip
        if self.diagonal is not None:
            result += self.diagonal * fields
        if len(self.border):
            result[:, self.border] += fields[:, self.border] @ self.border_block
        return result

    def weights(self, cells: Array) -> Array:
        """The table's stencil at each of ``cells``."""
        rows, columns = np.divmod(cells, self.shape[1])
        return self.table[self.row_class[rows], self.column_class[columns]]

    def neighbors(self, cells: Array) -> Array:
        """The cell at each offset from each of ``cells``; -1 beyond the edge."""
        rows, columns = np.divmod(cells[:, None], self.shape[1])
        rows, columns = rows + self.offsets[:, 0], columns + self.offsets[:, 1]
        inside = np.ones(rows.shape, bool)
        for index, size, wraps in zip((rows, columns), self.shape, self.periodic, strict=True):
            if wraps:
                index %= size
            inside &= (index >= 0) & (index < size)
        return np.where(inside, rows * self.shape[1] + columns, -1)

    def active_border_block(self, active: Array) -> Array:
        """The border block among the border cells that are ``active``."""
        kept = active[self.border]
        block = self.border_block if kept.all() else self.border_block[np.ix_(kept, kept)]
        return np.ascontiguousarray(block)

    def class_sums(self, entries: Array) -> Array:
        """Sum per-cell stencil entries by class, so that a trace is a product of two tables."""
        sums = np.zeros(self.table.shape)
        _sum_by_class(entries, self.row_class, self.column_class, sums)
        return sums

    def widened(self, offsets: Array) -> "LatticeMatrix":
        """The same matrix on a superset of its offsets."""
        table = np.zeros((*self.table.shape[:2], len(offsets)))
        table[..., offset_index(offsets, self.offsets)] = self.table
        return replace(self, offsets=offsets, table=table)

    def sparse_block(self, rows: Array, columns: Array) -> scipy.sparse.csr_matrix:
        """The submatrix between two lists of cells, without the border block."""
        position = np.full(self.size + 1, -1)
        position[columns] = np.arange(len(columns))
        targets, values = position[self.neighbors(rows)], self.weights(rows)
        if self.diagonal is not None:
            values[:, len(self.offsets) // 2] += self.diagonal[rows]
        kept = targets >= 0
        coordinates = (np.nonzero(kept)[0], targets[kept])
        return scipy.sparse.csr_matrix((values[kept], coordinates), (len(rows), len(columns)))


def offset_index(offsets: Array, wanted: Array) -> Array:
    """Where each of the ``wanted`` offsets stands among the sorted ``offsets``."""
    key = (1 << 20, 1)
    return np.searchsorted(offsets @ key, wanted @ key)


def pad(values: Array, reach: Array, periodic: Periodic) -> Array:
    """Extend a 2-D array by ``reach`` cells a side: wrapped on periodic axes, else with zeros."""
    (rows, columns), (dy, dx) = values.shape, map(int, reach)
    padded = np.zeros((rows + 2 * dy, columns + 2 * dx), values.dtype)
    padded[dy : dy + rows, dx : dx + columns] = values
    if not any(periodic):
        return padded
    views = padded, padded.T
    for view, size, width, wraps in zip(views, values.shape, reach, periodic, strict=True):
        if wraps:
            margin = np.r_[-width:0, size : size + width]
            view[margin + width] = view[margin % size + width]
    return padded


@kernel
def _apply(
    table: Array,
    row_class: Array,
    column_class: Array,
    shifts: Array,
    is_even: Array,
    lines: Array,
    lines_address: int,
    source: int,
    source_stride: int,
    target: int,
) -> None:
    """Where a vector of cells has one class, its weights need not be laid out in ``lines``."""
    columns = len(column_class)
    for j in range(0, columns, LANES):
        is_even[j] = True
        for other in range(j, min(j + LANES, columns)):
            is_even[j] &= column_class[other] == column_class[j]
    for i in range(len(row_class)):
        row, is_new = row_class[i], i == 0 or row_class[i] != row_class[i - 1]
        for j in range(0, columns, LANES):
            running, left, at = splat(0.0), columns - j, source + i * source_stride + j
            if is_even[j]:
                column = column_class[j]
                for k in range(len(shifts)):
                    weights = splat(table[row, column, k])
                    running = add_product(running, weights, load(at + shifts[k], left))
            else:
                for other in range(j, min(j + LANES, columns) if is_new else j):
                    for k in range(len(shifts)):
                        lines[k, other] = table[row, column_class[other], k]
                for k in range(len(shifts)):
                    weights = load(lines_address + k * columns + j, left)
                    running = add_product(running, weights, load(at + shifts[k], left))
            store(target + i * columns + j, left, running)


@kernel
def _sum_by_class(entries: Array, row_class: Array, column_class: Array, sums: Array) -> None:
    for i in range(len(row_class)):
        for j in range(len(column_class)):
            cell, row, column = i * len(column_class) + j, row_class[i], column_class[j]
            for k in range(entries.shape[1]):
                sums[row, column, k] += entries[cell, k]

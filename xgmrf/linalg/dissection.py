"""Geometric nested dissection of any set of lattice cells.

A separator is a band as wide as the stencil's reach, along a row, a column or a diagonal.
Diagonal bands matter: under a diamond-shaped stencil they hold 1/sqrt(2) as many cells per unit
length as straight ones, which halves the arithmetic of the factorisation.
"""

import numpy as np

from xgmrf._types import Array, Periodic, Shape
from xgmrf.linalg.jit import kernel, routine

_LEAF_CELLS = 32
_DIRECTIONS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])


def dissect(
    active: Array, shape: Shape, periodic: Periodic, offsets: Array, last: Array
) -> tuple[Array, Array, Array]:
    """Order the ``active`` cells for elimination, with the cells in ``last`` as the root.

    Returns the order, and each front's number of pivots and parent, children first.
    """
    free = active.copy()
    free[last] = False
    free = free.reshape(shape)
    widths = np.abs(offsets @ _DIRECTIONS.T).max(axis=0)
    # Removing a band from each periodic axis leaves a flat sheet.
    seam = np.zeros(shape, bool)
    if periodic[0]:
        seam[: widths[0]] = True
    if periodic[1]:
        seam[:, : widths[1]] = True
    top = [cells for cells in (np.flatnonzero(free & seam), last) if len(cells)]

    cells = np.empty((np.count_nonzero(free & ~seam), 2), np.int32)
    cells[:, 0], cells[:, 1] = np.nonzero(free & ~seam)
    fronts = np.empty((2 * len(cells) + 1, 2), np.int64)
    counts = np.zeros((4, sum(shape) + widths.max() + 1), np.int64)
    pending, extent = np.empty((len(cells) + 2, 3), np.int64), np.empty((4, 2), np.int64)
    count = _dissect(cells, np.empty_like(cells), shape[1], widths, counts, extent, pending, fronts)

    # Fronts were recorded parents first; reversing them gives a postorder.
    pivots, parent = fronts[count - 1 :: -1, 0], count - 1 - fronts[count - 1 :: -1, 1]
    pivots = np.concatenate([pivots, [len(part) for part in top]]).astype(np.int64)
    parent = np.concatenate([parent, count + 1 + np.arange(len(top))])
    parent[-1] = -1
    order = np.concatenate([cells[:, 0].astype(np.int64) * shape[1] + cells[:, 1], *top])
    return order, pivots, parent


@routine
def _level(direction: int, row: int, column: int, columns: int) -> int:
    """A cell's coordinate across one of the four directions, never negative."""
    if direction == 0:
        return row
    if direction == 1:
        return column
    return row + column if direction == 2 else row - column + columns


@routine
def _best_cut(counts: Array, extent: Array, widths: Array, size: int) -> tuple[int, int, int, int]:
    """The band that is shortest for the balance it gives; clears ``counts`` for the next use."""
    best, choice = np.inf, (-1, 0, 0, 0)
    for direction in range(4):
        low, high, width = extent[direction, 0], extent[direction, 1], widths[direction]
        before, inside = 0, 0
        for level in range(low, low + width):
            inside += counts[direction, level]
        for level in range(low + 1, high - width + 1):
            before += counts[direction, level - 1]
            inside += counts[direction, level - 1 + width] - counts[direction, level - 1]
            after = size - before - inside
            cost = (inside + 1.0) / (before * after)
            if cost < best:
                best, choice = cost, (direction, level, before, after)
        for level in range(low, high + 1):
            counts[direction, level] = 0
    return choice


@kernel
def _dissect(
    cells: Array,
    spare: Array,
    columns: int,
    widths: Array,
    counts: Array,
    extent: Array,
    pending: Array,
    fronts: Array,
) -> int:
    """Reorder ``cells`` in place, and record (pivots, parent) in ``fronts``."""
    pending[0, 0], pending[0, 1], pending[0, 2] = 0, len(cells), -1
    waiting, count = 1, 0
    while waiting:
        waiting -= 1
        start, stop = pending[waiting, 0], pending[waiting, 1]
        fronts[count, 0], fronts[count, 1] = stop - start, pending[waiting, 2]
        count += 1
        if stop - start <= _LEAF_CELLS:
            continue
        for direction in range(4):
            low, high = counts.shape[1], 0
            for i in range(start, stop):
                level = _level(direction, cells[i, 0], cells[i, 1], columns)
                counts[direction, level] += 1
                low, high = min(low, level), max(high, level)
            extent[direction, 0], extent[direction, 1] = low, high
        direction, cut, before, after = _best_cut(counts, extent, widths, stop - start)
        if direction < 0:
            continue

        middle, band = start + before, start + before + after
        first, second, third = start, middle, band
        for i in range(start, stop):
            level = _level(direction, cells[i, 0], cells[i, 1], columns)
            if level < cut:
                place, first = first, first + 1
            elif level >= cut + widths[direction]:
                place, second = second, second + 1
            else:
                place, third = third, third + 1
                # Ordering a band along its length keeps its pieces contiguous in later fronts.
                while direction == 0 and place > band and spare[place - 1, 1] > cells[i, 1]:
                    spare[place, 0], spare[place, 1] = spare[place - 1, 0], spare[place - 1, 1]
                    place -= 1
            spare[place, 0], spare[place, 1] = cells[i, 0], cells[i, 1]
        for i in range(start, stop):
            cells[i, 0], cells[i, 1] = spare[i, 0], spare[i, 1]

        fronts[count - 1, 0] = stop - band
        for low, high in ((start, middle), (middle, band)):
            pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = low, high, count - 1
            waiting += 1
    return count

"""Choose the small blocks of a stack whose exact likelihoods make up its composite likelihood."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.space_time.run import Run

SIDE, DEPTH = 5, 6  # cells, slices: a block costs their product cubed, so many small ones tell more
SEED = 0
_MOST_BLOCKS = 192
_WIDEST_STRIDE = 36  # beyond this, the covariances cost more than they tell
_STEPS = np.sqrt([5 / 4, 2, 3])  # Multiples of these spread evenly over a unit cube.


class Block(NamedTuple):
    """``SIDE`` by ``SIDE`` cells, ``stride`` apart, in a few slices."""

    stride: int
    lags: Array  # in time, between each two of its slices
    slots: Array  # for each value, its slice in the block
    cells: Array  # and its cell
    columns: Array  # the design's basis, then the residuals
    error_variance: Array


def choose_blocks(run: Run, trusted: Array, part_rows: int | None = None) -> list[Block]:
    """Fine and coarse ones; half in slices that follow each other, and half all over the run.

    They hold ``trusted`` values only. On a patchwork of parts with ``part_rows`` rows each, a block
    keeps within one of them.
    """
    rng, basis = np.random.default_rng(SEED), run.basis()
    box = bounding_box(np.asarray(trusted.any(axis=0)), (False, False))
    starts, stops = np.array([(part.start, part.stop) for part in box]).T
    widest = int(np.clip((stops - starts).max() // 8, 1, _WIDEST_STRIDE))
    if part_rows:
        widest = min(widest, max(part_rows // SIDE, 1))
    strides = np.unique(np.geomspace(1, widest, 4).round().astype(int))
    count = int(np.clip(1.25 * trusted.sum() // (DEPTH * SIDE**2), 4, _MOST_BLOCKS))
    blocks = []
    for number, (anchor, *center) in enumerate(_anchors(trusted, count, rng)):
        stride = int(strides[number // 2 % len(strides)])
        sides = []
        if part_rows:
            starts[0] = center[0] - center[0] % part_rows
            stops[0] = starts[0] + part_rows
        for middle, start, stop in zip(center, starts, stops, strict=True):
            line = np.arange(start + (middle - start) % stride, stop, stride)
            first = np.clip((middle - start) // stride - SIDE // 2, 0, max(len(line) - SIDE, 0))
            sides.append(line[first : first + SIDE])
        slices = np.flatnonzero(trusted[:, sides[0][:, None], sides[1]].any(axis=(1, 2)))
        if number % 2:
            slices = np.sort(rng.permutation(slices)[:DEPTH])
        else:
            nearest = np.argsort(np.abs(run.times[slices] - run.times[anchor]), kind="stable")
            slices = np.sort(slices[nearest[:DEPTH]])
        slots, rows, columns = np.nonzero(trusted[np.ix_(slices, *sides)])
        at = slices[slots], sides[0][rows], sides[1][columns]
        times = run.times[slices]
        blocks.append(
            Block(
                stride,
                np.abs(times[:, None] - times),
                slots,
                rows * SIDE + columns,
                np.vstack([basis[:, *at], run.residual[at]]),
                run.error_variance[at],
            )
        )
    return blocks


def _anchors(observed: Array, count: int, rng: np.random.Generator) -> Iterator[tuple[int, ...]]:
    """Observed cells that are evenly spread over the slices, and over the grid.

    The first few are so too, however few are taken.
    """
    points = (rng.random(3) + np.arange(count)[:, None] * _STEPS) % 1
    by_row = observed.sum(axis=2)
    by_slice = by_row.sum(axis=1)

    def quantile(counts: Array, share: float) -> int:
        return int(np.searchsorted(np.cumsum(counts), share * counts.sum(), side="right"))

    for when, down, across in points:
        index = quantile(by_slice, when)
        row = quantile(by_row[index], down)
        yield index, row, quantile(observed[index, row], across)

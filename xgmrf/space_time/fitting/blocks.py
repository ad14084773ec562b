"""Choose the small blocks of a stack whose exact likelihoods make up its composite likelihood."""

from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.space_time.run import Run

SIDE, DEPTH = 7, 8  # cells, slices
_MOST_BLOCKS = 64
_WIDEST_STRIDE = 24  # beyond this, the covariances cost more than they tell


class Block(NamedTuple):
    """``SIDE`` by ``SIDE`` cells, ``stride`` apart, in a few slices."""

    stride: int
    lags: Array  # in time, between each two of its slices
    slots: Array  # for each value, its slice in the block
    cells: Array  # and its cell
    columns: Array  # the design's basis, then the residuals
    error_variance: Array


def choose_blocks(run: Run, part_rows: int | None = None) -> list[Block]:
    """Fine and coarse ones; half in slices that follow each other, and half all over the run.

    On a patchwork of parts with ``part_rows`` rows each, a block keeps within one of them.
    """
    rng, basis = np.random.default_rng(0), run.basis()
    box = bounding_box(run.observed.any(axis=0), (False, False))
    starts, stops = np.array([(part.start, part.stop) for part in box]).T
    widest = int(np.clip((stops - starts).max() // 12, 1, _WIDEST_STRIDE))
    if part_rows:
        widest = min(widest, max(part_rows // SIDE, 1))
    strides = np.unique(np.geomspace(1, widest, 4).round().astype(int))
    seen = np.flatnonzero(run.observed)
    count = int(np.clip(4 * len(seen) // (DEPTH * SIDE**2), 4, _MOST_BLOCKS))
    blocks = []
    for number in range(count):
        anchor, *center = np.unravel_index(rng.choice(seen), run.observed.shape)
        stride = int(strides[number // 2 % len(strides)])
        sides = []
        if part_rows:
            starts[0] = center[0] - center[0] % part_rows
            stops[0] = starts[0] + part_rows
        for middle, start, stop in zip(center, starts, stops, strict=True):
            line = np.arange(start + (middle - start) % stride, stop, stride)
            first = np.clip((middle - start) // stride - SIDE // 2, 0, max(len(line) - SIDE, 0))
            sides.append(line[first : first + SIDE])
        slices = np.flatnonzero(run.observed[:, sides[0][:, None], sides[1]].any(axis=(1, 2)))
        if number % 2:
            slices = np.sort(rng.permutation(slices)[:DEPTH])
        else:
            nearest = np.argsort(np.abs(run.times[slices] - run.times[anchor]), kind="stable")
            slices = np.sort(slices[nearest[:DEPTH]])
        slots, rows, columns = np.nonzero(run.observed[np.ix_(slices, *sides)])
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

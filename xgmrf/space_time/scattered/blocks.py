"""Choose the blocks of neighbouring points whose exact likelihoods make up a composite one."""

from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.lattice.placement import Placement
from xgmrf.linalg.subsets import GOLDEN
from xgmrf.space_time.fitting.blocks import DEPTH, SEED
from xgmrf.space_time.run import Run

_IN_SLICE, _MOST_IN_SLICE = 20, 60  # values; more where there are few slices
_MOST_BLOCKS = 96
_WIDEST = 1 / 3  # the share of a slice's values among which the coarsest blocks choose


class PointBlock(NamedTuple):
    """Some values near each other, in a few slices."""

    lags: Array  # the distinct ones in time
    offsets: Array  # the distinct ones in space: a row of y and a row of x, in cells
    entries: Array  # for each pair of values, its place in a table by lag and offset
    columns: Array  # the design's basis, then the residuals
    error_variance: Array


def choose_point_blocks(run: Run, trusted: Array, places: Placement) -> list[PointBlock]:
    """Fine and coarse ones; half in slices that follow each other, and half all over the run.

    A coarse one takes the nearest of a random share of the places, the same in each of its slices.
    """
    rng = np.random.default_rng(SEED)
    used = np.flatnonzero(trusted.any(axis=0))
    # By cell, so that the order of the list cannot matter.
    used = used[np.lexsort((run.residual[:, 0, used].sum(axis=0), places.cells[used]))]
    cells = np.array(np.divmod(places.cells[used], places.shape[1]))
    seen = trusted[:, 0, used]
    slices, owners = np.nonzero(seen)
    columns = np.vstack([run.design.basis[:, trusted[run.observed]], run.residual[trusted]])
    numbers = np.cumsum(trusted.ravel()).reshape(len(trusted), -1)[:, used] - 1
    known = run.error_variance[trusted]

    depth = int(seen.any(axis=1).sum())
    each = int(np.clip(_IN_SLICE * DEPTH // depth, _IN_SLICE, _MOST_IN_SLICE))
    count = int(np.clip(1.25 * len(slices) // (DEPTH * _IN_SLICE), 4, _MOST_BLOCKS))
    shares = np.geomspace(1, min(each * depth / len(slices) / _WIDEST, 1), 3)
    blocks = []
    for number in range(count):
        anchor = int((number + 0.5) * GOLDEN % 1 * len(slices))
        center = rng.choice(owners[slices == slices[anchor]])
        kept = rng.random(len(used)) < shares[number // 2 % len(shares)]
        kept[center] = True
        apart = offsets_between(cells[:, kept], cells[:, center, None], places)[..., 0]
        near = np.flatnonzero(kept)[np.argsort((apart**2).sum(axis=0), kind="stable")]
        present = seen[:, near]
        own = np.flatnonzero(present.any(axis=1))
        if number % 2:  # Those that come nearest to the centre tell most of what is static.
            ranks = present[own].argmax(axis=1) + 3 * rng.random(len(own))
        else:
            ranks = np.abs(run.times[own] - run.times[slices[anchor]])
        own = np.sort(own[np.argsort(ranks, kind="stable")[: DEPTH * _deeper(present[own], each)]])
        slots, chosen = np.nonzero(present[own] & (present[own].cumsum(axis=1) <= each))
        at, times = numbers[own[slots], near[chosen]], run.times[own[slots]]
        table = _tabulated(times, cells[:, near[chosen]], places)
        blocks.append(PointBlock(*table, columns[:, at], known[at]))
    return blocks


def _deeper(present: Array, each: int) -> int:
    """How many times as many slices a block takes, if they have few values."""
    return int(np.clip(each * len(present) // present.sum(), 1, 4))


def offsets_between(first: Array, second: Array, places: Placement) -> Array:
    """By axis and pair, for rows of y and x; the short way round an axis that wraps."""
    apart = np.abs(first[:, :, None] - second[:, None])
    for axis in np.flatnonzero(places.periodic):
        apart[axis] = np.minimum(apart[axis], places.shape[axis] - apart[axis])
    return np.asarray(apart)


def _tabulated(times: Array, cells: Array, places: Placement) -> tuple[Array, Array, Array]:
    distinct, slots = np.unique(times, return_inverse=True)
    lags, in_time = np.unique(np.abs(distinct[:, None] - distinct).ravel(), return_inverse=True)
    sites, owners = np.unique(cells, axis=1, return_inverse=True)
    down, across = offsets_between(sites, sites, places)
    flat, in_space = np.unique((down * places.shape[1] + across).ravel(), return_inverse=True)
    in_time = in_time.reshape(len(distinct), -1)[np.ix_(slots, slots)]
    in_space = in_space.reshape(down.shape)[np.ix_(owners.ravel(), owners.ravel())]
    return lags, np.array(np.divmod(flat, places.shape[1])), in_space * len(lags) + in_time

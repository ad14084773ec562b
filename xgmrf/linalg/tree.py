"""The symbolic analysis: which cells each front holds, and where its entries go."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array, Periodic, Shape
from xgmrf.linalg.dissection import dissect
from xgmrf.linalg.jit import kernel, routine
from xgmrf.linalg.matrix import LatticeMatrix, pad


class Tree(NamedTuple):
    """An assembly tree in postorder. A front is its pivots, then the later cells they touch."""

    pivots: Array  # per front: cells eliminated there
    sizes: Array  # per front: cells in all
    parent: Array
    children: Array  # per front: two children, -1 where absent
    depth: Array
    first: Array  # per front: the first front of its subtree
    pivot_start: Array  # per front: where its pivots begin in `order` and `targets`
    row_start: Array  # per front: where it begins in `rows` and `slots`
    order: Array  # the cells, in order of elimination
    rows: Array  # the cells of every front
    slots: Array  # for each of those, its row in the parent front
    targets: Array  # per pivot and offset: the neighbour's row in the front; -1 if it came earlier

    def flops(self) -> Array:
        """Floating-point operations to factor each front."""
        pivots = self.pivots.astype(float)
        rest = self.sizes - pivots
        return pivots**3 / 3 + pivots**2 * rest + pivots * rest**2


def analyze(matrix: LatticeMatrix, active: Array) -> Tree:
    """The tree for ``matrix`` restricted to the ``active`` cells, with its border last."""
    offsets, cells = matrix.offsets.astype(np.int64).tobytes(), np.packbits(active).tobytes()
    last = matrix.border[active[matrix.border]].astype(np.int64).tobytes()
    return cached_analysis(matrix.shape, matrix.periodic, offsets, cells, last)


# A search, and the slices of a stack, meet the same few patterns again and again.
@lru_cache(maxsize=4)
def cached_analysis(
    shape: Shape, periodic: Periodic, packed_offsets: bytes, packed_active: bytes, last: bytes
) -> Tree:
    """`analyze`, with hashable arguments."""
    offsets = np.frombuffer(packed_offsets, np.int64).reshape(-1, 2)
    active = np.unpackbits(np.frombuffer(packed_active, np.uint8), count=shape[0] * shape[1])
    order, pivots, parent = dissect(
        active.view(bool), shape, periodic, offsets, np.frombuffer(last, np.int64)
    )
    children = np.full((len(parent), 2), -1)
    depth, first = np.zeros_like(parent), np.arange(len(parent))
    _link(parent, children, depth, first)

    # Positions count from one in the padded lattice, so that zero means "no cell".
    position = np.zeros(len(active), np.int32)
    position[order] = np.arange(1, len(order) + 1)
    reach = np.abs(offsets).max(axis=0)
    padded = pad(position.reshape(shape), reach, periodic)
    corners = order + order // shape[1] * (2 * reach[1])
    shifts = (offsets + reach) @ (padded.shape[1], 1)

    pivot_start = np.concatenate([[0], np.cumsum(pivots)])
    row_start = np.zeros(len(parent) + 1, np.int64)
    targets = np.empty((len(order), len(offsets)), np.int32)
    capacity = 6 * len(order) + 64
    while True:
        rows, slots = np.empty(capacity, np.int32), np.zeros(capacity, np.int32)
        local = np.full((len(order), 2), -1, np.int32)
        if _fill_fronts(
            padded.ravel(), corners, shifts, children, pivot_start, row_start, rows, slots,
            targets, local,
        ):  # fmt: skip
            break
        capacity *= 2
    used = row_start[-1]
    return Tree(
        pivots, np.diff(row_start), parent, children, depth, first, pivot_start, row_start,
        order, order.astype(np.int32)[rows[:used]], slots[:used], targets,
    )  # fmt: skip


@kernel
def _link(parent: Array, children: Array, depth: Array, first: Array) -> None:
    for front in range(len(parent) - 1):
        above = parent[front]
        children[above, 0 if children[above, 0] < 0 else 1] = front
        first[above] = min(first[above], first[front])
    for front in range(len(parent) - 2, -1, -1):
        depth[front] = depth[parent[front]] + 1


@routine
def _remainder(child: int, pivot_start: Array, row_start: Array) -> tuple[int, int]:
    """The range of ``rows`` that a child passes to its parent."""
    if child < 0:
        return 0, 0
    return row_start[child] + pivot_start[child + 1] - pivot_start[child], row_start[child + 1]


@kernel
def _fill_fronts(
    position: Array,
    corners: Array,
    shifts: Array,
    children: Array,
    pivot_start: Array,
    row_start: Array,
    rows: Array,
    slots: Array,
    targets: Array,
    local: Array,
) -> bool:
    """List each front's rows as sorted positions; false if ``rows`` is too short.

    ``local`` holds, for each position, the last front it joined and its row there.
    """
    for front in range(len(children)):
        begin, end = pivot_start[front], pivot_start[front + 1]
        a, a_stop = _remainder(children[front, 0], pivot_start, row_start)
        b, b_stop = _remainder(children[front, 1], pivot_start, row_start)
        start = top = row_start[front]
        added = min((end - begin) * len(shifts), len(corners) - begin)
        if top + added + a_stop - a + b_stop - b > len(rows):
            return False

        for pivot in range(begin, end):
            rows[top], top = pivot, top + 1
        while a < a_stop or b < b_stop:
            if b == b_stop or (a < a_stop and rows[a] <= rows[b]):
                row, a = rows[a], a + 1
            else:
                row, b = rows[b], b + 1
            if row >= end and local[row, 0] != front:
                local[row, 0], rows[top], top = front, row, top + 1
        for pivot in range(begin, end):
            for k in range(len(shifts)):
                row = targets[pivot, k] = position[corners[pivot] + shifts[k]] - 1
                if row >= end and local[row, 0] != front:
                    place, top = top, top + 1
                    while rows[place - 1] > row:
                        rows[place], place = rows[place - 1], place - 1
                    local[row, 0], rows[place] = front, row
        row_start[front + 1] = top

        for place in range(start, top):
            local[rows[place], 1] = place - start
        for pivot in range(begin, end):
            for k in range(len(shifts)):
                row = targets[pivot, k]
                targets[pivot, k] = local[row, 1] if row >= pivot else -1
        for side in range(2):
            a, a_stop = _remainder(children[front, side], pivot_start, row_start)
            for place in range(a, a_stop):
                slots[place] = local[rows[place], 1]
    return True

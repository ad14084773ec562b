"""Kernels for triangular solves. ``vectors`` has one flattened lattice per row."""

from xgmrf._types import Array
from xgmrf.linalg.dense import clear
from xgmrf.linalg.jit import kernel, routine
from xgmrf.linalg.native import (
    LANES,
    LEFT,
    LOWER,
    PLAIN,
    TRANSPOSED,
    add_product,
    gemm,
    lane,
    load,
    peek,
    poke,
    prefetch,
    splat,
    spliced,
    store,
    subtract_multiple,
    total,
    trsm,
)
from xgmrf.linalg.tree import Tree

_MANY_VECTORS = 12  # from here on BLAS repays its overhead
_AHEAD = 4096  # doubles of the factor, by which it is fetched before it is read


@routine
def _forward_columns(corner: int, stride: int, vector: int, rows: int, width: int) -> None:
    """Solve for up to `LANES` pivots, and take their columns off the rest of the vector.

    A load waits long for a store that it only overlaps, so the vector moves in the same pieces.
    """
    head, zero = load(vector, rows), splat(0.0)
    solved = zero
    for k in range(width):
        column = corner + k * stride
        prefetch(column + _AHEAD)
        value = lane(head, k) * (1 / peek(column + k))
        head = subtract_multiple(head, load(column, rows), value)
        solved = spliced(solved, splat(value), k)
    solved = spliced(solved, head, width)
    store(vector, rows, solved)
    for i in range(LANES, rows, LANES):
        rest, at = load(vector + i, rows - i), corner + i
        for k in range(width):
            prefetch(at + k * stride + max(_AHEAD, LANES * stride))
            rest = subtract_multiple(rest, load(at + k * stride, rows - i), peek(vector + k))
        store(vector + i, rows - i, rest)


@routine
def _backward_columns(corner: int, stride: int, vector: int, rows: int, width: int) -> None:
    """The transpose of `_forward_columns`."""
    given, zero = load(vector, rows), splat(0.0)
    solved = spliced(zero, given, width)
    for k in range(width - 1, -1, -1):
        column, owed = corner + k * stride, zero
        prefetch(column - max(_AHEAD, stride))
        for i in range(LANES, rows, LANES):
            prefetch(column + i - max(_AHEAD, stride))
            owed = add_product(owed, load(column + i, rows - i), load(vector + i, rows - i))
        owed = add_product(owed, spliced(zero, load(column, rows), k + 1), solved)
        value = (lane(given, k) - total(owed)) * (1 / peek(column + k))
        solved = spliced(spliced(zero, splat(value), k), solved, k + 1)
    store(vector, rows, solved)


@routine
def forward_front(tree: Tree, front: int, panel: int, blocks: Array, vectors: Array) -> None:
    """Solve for a front's pivots, leaving in its block what they owe to its other rows."""
    pivots, size, block = tree.pivots[front], tree.sizes[front], blocks[front]
    rows, slots, start, count = tree.rows, tree.slots, tree.row_start[front], len(vectors)
    for v in range(count):
        column = block + v * size
        for i in range(pivots):
            poke(column + i, vectors[v, rows[start + i]])
        clear(column + pivots, size - pivots)
        for side in range(2):
            child = tree.children[front, side]
            if child >= 0:
                source, begin = blocks[child] + v * tree.sizes[child], tree.row_start[child]
                for i in range(tree.pivots[child], tree.sizes[child]):
                    entry = column + slots[begin + i]
                    poke(entry, peek(entry) + peek(source + i))
    if count < _MANY_VECTORS:
        for j in range(0, pivots, LANES):
            corner, width = panel + j * size + j, min(LANES, pivots - j)
            for v in range(count):
                _forward_columns(corner, size, block + v * size + j, size - j, width)
    elif pivots:
        trsm(LEFT, LOWER, PLAIN, PLAIN, pivots, count, 1.0, panel, size, block, size)
        gemm(
            PLAIN, PLAIN, size - pivots, count, pivots, -1.0, panel + pivots, size, block, size,
            1.0, block + pivots, size,
        )  # fmt: skip
    for v in range(count):
        for i in range(pivots):
            vectors[v, rows[start + i]] = peek(block + v * size + i)


@kernel
def forward_fronts(
    tree: Tree, first: int, stop: int, panels: Array, blocks: Array, vectors: Array
) -> None:
    """Apply the inverse of the factor over a range of fronts."""
    for front in range(first, stop):
        forward_front(tree, front, panels[front], blocks, vectors)


@kernel
def backward_fronts(
    tree: Tree, first: int, stop: int, panels: Array, blocks: Array, vectors: Array
) -> None:
    """Apply the inverse of the factor's transpose over a range of fronts."""
    rows, count = tree.rows, len(vectors)
    for front in range(stop - 1, first - 1, -1):
        pivots, size, start = tree.pivots[front], tree.sizes[front], tree.row_start[front]
        panel, block = panels[front], blocks[front]
        for v in range(count):
            for i in range(size):
                poke(block + v * size + i, vectors[v, rows[start + i]])
        if count < _MANY_VECTORS:
            for j in range((pivots - 1) // LANES * LANES, -1, -LANES):
                corner, width = panel + j * size + j, min(LANES, pivots - j)
                for v in range(count):
                    _backward_columns(corner, size, block + v * size + j, size - j, width)
        elif pivots:
            gemm(
                TRANSPOSED, PLAIN, pivots, count, size - pivots, -1.0, panel + pivots, size,
                block + pivots, size, 1.0, block, size,
            )  # fmt: skip
            trsm(LEFT, LOWER, TRANSPOSED, PLAIN, pivots, count, 1.0, panel, size, block, size)
        for v in range(count):
            for i in range(pivots):
                vectors[v, rows[start + i]] = peek(block + v * size + i)

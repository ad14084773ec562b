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
    load,
    peek,
    poke,
    prefetch,
    splat,
    store,
    subtract_multiple,
    total,
    trsm,
)
from xgmrf.linalg.tree import Tree

_MANY_VECTORS = 12  # from here on BLAS repays its overhead


@routine
def _forward_columns(corner: int, stride: int, vector: int, rows: int, width: int) -> None:
    """Solve for up to four pivots, and take their columns off the rest of the vector."""
    for j in range(width):
        value = peek(vector + j)
        for k in range(j):
            value -= peek(corner + k * stride + j) * peek(vector + k)
        poke(vector + j, value / peek(corner + j * stride + j))
    # Absent columns repeat the last one, with a factor of zero.
    k1, k2, k3 = min(1, width - 1), min(2, width - 1), width - 1
    x0, x1 = peek(vector), peek(vector + k1) * (width > 1)
    x2, x3 = peek(vector + k2) * (width > 2), peek(vector + k3) * (width > 3)
    for i in range(width, rows, LANES):
        at, n = corner + i, rows - i
        for k in range(4, 8):
            prefetch(at + k * stride)
        rest = subtract_multiple(load(vector + i, n), load(at, n), x0)
        rest = subtract_multiple(rest, load(at + k1 * stride, n), x1)
        rest = subtract_multiple(rest, load(at + k2 * stride, n), x2)
        store(vector + i, n, subtract_multiple(rest, load(at + k3 * stride, n), x3))


@routine
def _backward_columns(corner: int, stride: int, vector: int, rows: int, width: int) -> None:
    """The transpose of `_forward_columns`."""
    k1, k2, k3 = min(1, width - 1), min(2, width - 1), width - 1
    s0 = s1 = s2 = s3 = splat(0.0)
    for i in range(width, rows, LANES):
        at, n = corner + i, rows - i
        for k in range(1, 5):
            prefetch(at - k * stride)
        known = load(vector + i, n)
        s0 = add_product(s0, known, load(at, n))
        s1 = add_product(s1, known, load(at + k1 * stride, n))
        s2 = add_product(s2, known, load(at + k2 * stride, n))
        s3 = add_product(s3, known, load(at + k3 * stride, n))
    sums = total(s0), total(s1), total(s2), total(s3)
    for j in range(width - 1, -1, -1):
        value = peek(vector + j) - sums[j]
        for k in range(j + 1, width):
            value -= peek(corner + j * stride + k) * peek(vector + k)
        poke(vector + j, value / peek(corner + j * stride + j))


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
        for j in range(0, pivots, 4):
            corner, width = panel + j * size + j, min(4, pivots - j)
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
            for j in range((pivots - 1) // 4 * 4, -1, -4):
                corner, width = panel + j * size + j, min(4, pivots - j)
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

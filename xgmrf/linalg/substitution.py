"""Kernels for triangular solves. ``vectors`` has one flattened lattice per row."""

from xgmrf._types import Array
from xgmrf.linalg.dense import clear, dot, subtract
from xgmrf.linalg.jit import kernel, routine
from xgmrf.linalg.native import LEFT, LOWER, PLAIN, TRANSPOSED, gemm, peek, poke, trsm
from xgmrf.linalg.tree import Tree

_MANY_VECTORS = 8  # from here on BLAS repays its overhead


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
        for j in range(pivots):
            diagonal = panel + j * size + j
            for v in range(count):
                entry = block + v * size + j
                value = peek(entry) / peek(diagonal)
                poke(entry, value)
                subtract(entry + 1, diagonal + 1, size - j - 1, value)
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
            for j in range(pivots - 1, -1, -1):
                diagonal = panel + j * size + j
                for v in range(count):
                    entry = block + v * size + j
                    known = dot(diagonal + 1, entry + 1, size - j - 1)
                    poke(entry, (peek(entry) - known) / peek(diagonal))
        elif pivots:
            gemm(
                TRANSPOSED, PLAIN, pivots, count, size - pivots, -1.0, panel + pivots, size,
                block + pivots, size, 1.0, block, size,
            )  # fmt: skip
            trsm(LEFT, LOWER, TRANSPOSED, PLAIN, pivots, count, 1.0, panel, size, block, size)
        for v in range(count):
            for i in range(pivots):
                vectors[v, rows[start + i]] = peek(block + v * size + i)

"""A whole solve for up to `LANES` vectors at once, each in a lane of its own.

Most fronts are small, and gathering their rows costs more than the arithmetic. Here that is done
once for all the vectors, and each entry of the factor is read once in either direction.
"""

from xgmrf._types import Array
from xgmrf.linalg.jit import kernel, routine
from xgmrf.linalg.native import (
    LANES,
    add_product,
    load,
    peek,
    poke,
    splat,
    store,
    subtract_multiple,
)
from xgmrf.linalg.tree import Tree


@routine
def _forward(corner: int, stride: int, block: int, rows: int, width: int) -> None:
    """Solve for up to four pivots, and take their columns off the rest of the block."""
    zero = splat(0.0)
    for j in range(width):
        value = load(block + j * LANES, LANES)
        for k in range(j):
            value = subtract_multiple(
                value, load(block + k * LANES, LANES), peek(corner + k * stride + j)
            )
        store(
            block + j * LANES,
            LANES,
            add_product(zero, value, splat(1 / peek(corner + j * stride + j))),
        )
    # Absent columns repeat the last one, with no lanes.
    k1, k2, k3 = min(1, width - 1) * stride, min(2, width - 1) * stride, (width - 1) * stride
    x0, x1 = load(block, LANES), load(block + LANES, LANES * (width > 1))
    x2, x3 = (
        load(block + 2 * LANES, LANES * (width > 2)),
        load(block + 3 * LANES, LANES * (width > 3)),
    )
    for i in range(width, rows):
        at, row = corner + i, block + i * LANES
        rest = subtract_multiple(load(row, LANES), x0, peek(at))
        rest = subtract_multiple(rest, x1, peek(at + k1))
        rest = subtract_multiple(rest, x2, peek(at + k2))
        store(row, LANES, subtract_multiple(rest, x3, peek(at + k3)))


@routine
def _backward(corner: int, stride: int, block: int, rows: int, width: int) -> None:
    """The transpose of `_forward`."""
    k1, k2, k3 = min(1, width - 1) * stride, min(2, width - 1) * stride, (width - 1) * stride
    zero = s0 = s1 = s2 = s3 = splat(0.0)
    for i in range(width, rows):
        at, known = corner + i, load(block + i * LANES, LANES)
        s0 = subtract_multiple(s0, known, peek(at))
        s1 = subtract_multiple(s1, known, peek(at + k1))
        s2 = subtract_multiple(s2, known, peek(at + k2))
        s3 = subtract_multiple(s3, known, peek(at + k3))
    for j in range(width - 1, -1, -1):
        owed = s3 if j == 3 else s2 if j == 2 else s1 if j == 1 else s0
        value = subtract_multiple(owed, load(block + j * LANES, LANES), -1.0)
        for k in range(j + 1, width):
            value = subtract_multiple(
                value, load(block + k * LANES, LANES), peek(corner + j * stride + k)
            )
        store(
            block + j * LANES,
            LANES,
            add_product(zero, value, splat(1 / peek(corner + j * stride + j))),
        )


@kernel
def solve_side_by_side(
    tree: Tree, panels: Array, blocks: Array, vectors: Array, result: Array
) -> None:
    """Each front has its rows at ``blocks``, and the last of those has room for every cell."""
    rows, cells, count, zero = tree.rows, blocks[-1], len(vectors), splat(0.0)
    for front in range(len(panels)):
        pivots, size, start = tree.pivots[front], tree.sizes[front], tree.row_start[front]
        block = blocks[front]
        for i in range(size):
            store(block + i * LANES, LANES, zero)
        for v in range(count):
            for i in range(pivots):
                poke(block + i * LANES + v, vectors[v, rows[start + i]])
        for side in range(2):
            child = tree.children[front, side]
            if child >= 0:
                source, begin = blocks[child], tree.row_start[child]
                for i in range(tree.pivots[child], tree.sizes[child]):
                    entry, owed = (
                        block + tree.slots[begin + i] * LANES,
                        load(source + i * LANES, LANES),
                    )
                    store(entry, LANES, subtract_multiple(load(entry, LANES), owed, -1.0))
        for j in range(0, pivots, 4):
            _forward(
                panels[front] + j * size + j, size, block + j * LANES, size - j, min(4, pivots - j)
            )
        for i in range(pivots):
            store(cells + rows[start + i] * LANES, LANES, load(block + i * LANES, LANES))

    for front in range(len(panels) - 1, -1, -1):
        pivots, size, start = tree.pivots[front], tree.sizes[front], tree.row_start[front]
        block = blocks[front]
        for i in range(size):
            store(block + i * LANES, LANES, load(cells + rows[start + i] * LANES, LANES))
        for j in range((pivots - 1) // 4 * 4, -1, -4):
            _backward(
                panels[front] + j * size + j, size, block + j * LANES, size - j, min(4, pivots - j)
            )
        for i in range(pivots):
            store(cells + rows[start + i] * LANES, LANES, load(block + i * LANES, LANES))
        for v in range(count):
            for i in range(pivots):
                result[v, rows[start + i]] = peek(block + i * LANES + v)

"""Products and substitutions on tiles that stay in registers.

Most fronts are so small that BLAS would spend longer packing them than multiplying. Matrices are
column-major, and ``stride`` separates columns. The coefficient that column ``j`` takes of column
``k`` is at ``j * down + k * across``. Whole vectors are read, so buffers need `SLACK`.
"""

from xgmrf.linalg.jit import routine
from xgmrf.linalg.native import (
    LANES,
    load,
    peek,
    scaled,
    splat,
    store,
    subtract_multiple,
    tile_update,
)

CORNER = 4  # columns that are solved for together
_update_four, _update_six = tile_update(CORNER), tile_update(6)


@routine
def subtract_product(
    target: int,
    target_stride: int,
    left: int,
    stride: int,
    right: int,
    down: int,
    across: int,
    rows: int,
    columns: int,
    depth: int,
    keep: int,
    slope: int,
) -> None:
    """``target = keep * target - left @ right``; with a ``slope`` of 1, only the lower part."""
    for j in range(0, columns, 6):
        last, step = min(columns - j, 6) - 1, target_stride
        # Absent columns repeat the last one's coefficients and are masked out of loads and stores.
        steps = (
            0, min(1, last) * down, min(2, last) * down, min(3, last) * down, min(4, last) * down,
            last * down,
        )  # fmt: skip
        for i in range(slope * j, rows, LANES):
            at, n0 = target + j * step + i, rows - i
            n1, n2, n3 = n0 * (last > 0), n0 * (last > 1), n0 * (last > 2)
            n4, n5 = n0 * (last > 3), n0 * (last > 4)
            v0 = v1 = v2 = v3 = v4 = v5 = splat(0.0)
            if keep:
                v0, v1, v2 = load(at, n0), load(at + step, n1), load(at + 2 * step, n2)
                v3, v4 = load(at + 3 * step, n3), load(at + 4 * step, n4)
                v5 = load(at + 5 * step, n5)
            v0, v1, v2, v3, v4, v5 = _update_six(
                (v0, v1, v2, v3, v4, v5), steps, left + i, stride, right + j * down, across, depth
            )
            store(at, n0, v0)
            store(at + step, n1, v1)
            store(at + 2 * step, n2, v2)
            store(at + 3 * step, n3, v3)
            store(at + 4 * step, n4, v4)
            store(at + 5 * step, n5, v5)


@routine
def substitute(
    block: int,
    stride: int,
    rows: int,
    factor: int,
    down: int,
    across: int,
    done: int,
    width: int,
    keep: int,
    solve: int,
) -> None:
    """Solve for up to `CORNER` columns of ``block``, given the ``done`` columns before them.

    Each starts from ``keep`` times itself, loses its multiples of the columns before it, and is
    divided by the diagonal. Without ``solve`` it loses only those that are done. Negative steps
    run the substitution from the last column backwards.
    """
    s1, s2, s3 = min(1, width - 1), min(2, width - 1), width - 1
    c0, k0 = factor + done * down, done * across
    c1, c2, c3 = c0 + s1 * down, c0 + s2 * down, c0 + s3 * down
    k1, k2, k3 = k0 + s1 * across, k0 + s2 * across, k0 + s3 * across
    steps = 0, c1 - c0, c2 - c0, c3 - c0
    d0, d1, d2, d3 = 1 / peek(c0 + k0), 1 / peek(c1 + k1), 1 / peek(c2 + k2), 1 / peek(c3 + k3)
    for i in range(0, rows, LANES):
        n0 = rows - i
        n1, n2, n3 = n0 * (width > 1), n0 * (width > 2), n0 * (width > 3)
        at = block + i + done * stride
        v0 = v1 = v2 = v3 = splat(0.0)
        if keep:
            v0, v1 = load(at, n0), load(at + stride, n1)
            v2, v3 = load(at + 2 * stride, n2), load(at + 3 * stride, n3)
        v0, v1, v2, v3 = _update_four((v0, v1, v2, v3), steps, block + i, stride, c0, across, done)
        if solve:
            v0 = scaled(v0, d0)
            v1 = scaled(subtract_multiple(v1, v0, peek(c1 + k0)), d1)
            v2 = subtract_multiple(v2, v0, peek(c2 + k0))
            v2 = scaled(subtract_multiple(v2, v1, peek(c2 + k1)), d2)
            v3 = subtract_multiple(subtract_multiple(v3, v0, peek(c3 + k0)), v1, peek(c3 + k1))
            v3 = scaled(subtract_multiple(v3, v2, peek(c3 + k2)), d3)
        store(at, n0, v0)
        store(at + stride, n1, v1)
        store(at + 2 * stride, n2, v2)
        store(at + 3 * stride, n3, v3)

"""Dense operations on one front. Matrices are column-major; ``stride`` separates columns.

LAPACK's Cholesky and triangular solves run far below ``dgemm`` speed on tall, thin panels, so
both are built here from ``dgemm`` and one register-blocked substitution.
"""

import math

from xgmrf.linalg.jit import routine
from xgmrf.linalg.native import (
    LANES,
    LOWER,
    PLAIN,
    TRANSPOSED,
    gemm,
    load,
    peek,
    poke,
    scaled,
    splat,
    store,
    subtract_multiple,
    syrk,
)

_BLOCK = 32  # columns that are substituted without BLAS
_SMALL_PRODUCT = 1_000_000  # multiplications below which OpenBLAS's dgemm skips packing


@routine
def clear(target: int, count: int) -> None:
    """Set ``count`` doubles to zero."""
    # Whole vectors compile to plain loads and stores, which are faster than masked ones.
    while count >= LANES:
        store(target, LANES, splat(0.0))
        target, count = target + LANES, count - LANES
    store(target, count, splat(0.0))


@routine
def copy_scaled(target: int, source: int, count: int, factor: float) -> None:
    """``target = factor * source``."""
    while count >= LANES:
        store(target, LANES, scaled(load(source, LANES), factor))
        target, source, count = target + LANES, source + LANES, count - LANES
    store(target, count, scaled(load(source, count), factor))


@routine
def subtract(target: int, source: int, count: int, factor: float) -> None:
    """``target -= factor * source``."""
    while count >= LANES:
        store(target, LANES, subtract_multiple(load(target, LANES), load(source, LANES), factor))
        target, source, count = target + LANES, source + LANES, count - LANES
    if count > 0:
        store(target, count, subtract_multiple(load(target, count), load(source, count), factor))


@routine
def transpose(
    target: int, target_stride: int, source: int, source_stride: int, rows: int, columns: int
) -> None:
    """Copy the transpose of a ``rows`` by ``columns`` block."""
    for first in range(0, columns, LANES):
        last = min(first + LANES, columns)
        for i in range(rows):
            for j in range(first, last):
                poke(target + i * target_stride + j, peek(source + j * source_stride + i))


@routine
def subtract_outer(
    target: int,
    target_stride: int,
    source: int,
    stride: int,
    rows: int,
    columns: int,
    depth: int,
    keep: float,
) -> None:
    """``target = keep * target - source @ source[:columns].T``, on and below the diagonal."""
    if rows * depth * 16 > _SMALL_PRODUCT:
        syrk(LOWER, PLAIN, columns, depth, -1.0, source, stride, keep, target, target_stride)
        if rows > columns:
            gemm(
                PLAIN, TRANSPOSED, rows - columns, columns, depth, -1.0, source + columns, stride,
                source, stride, keep, target + columns, target_stride,
            )  # fmt: skip
        return
    for j in range(0, columns, 16):
        gemm(
            PLAIN, TRANSPOSED, rows - j, min(16, columns - j), depth, -1.0, source + j, stride,
            source + j, stride, keep, target + j * target_stride + j, target_stride,
        )  # fmt: skip


@routine
def _substitute(
    block: int, stride: int, rows: int, factor: int, down: int, across: int, done: int, width: int
) -> None:
    """Solve for up to four columns of ``block``, given the ``done`` columns before them.

    Column ``i`` loses ``factor[i * down + k * across]`` times each column ``k < i`` and is divided
    by the diagonal. Negative steps run the substitution from the last column backwards.
    """
    # Absent columns repeat the last one's coefficients and are masked out of loads and stores.
    c0 = factor + done * down
    c1, c2, c3 = (
        c0 + min(1, width - 1) * down,
        c0 + min(2, width - 1) * down,
        c0 + (width - 1) * down,
    )
    k0 = done * across
    k1, k2 = k0 + min(1, width - 1) * across, k0 + min(2, width - 1) * across
    k3 = k0 + (width - 1) * across
    d0, d1, d2, d3 = 1 / peek(c0 + k0), 1 / peek(c1 + k1), 1 / peek(c2 + k2), 1 / peek(c3 + k3)
    for i in range(0, rows, LANES):
        n0 = rows - i
        n1, n2, n3 = n0 * (width > 1), n0 * (width > 2), n0 * (width > 3)
        at = block + i + done * stride
        v0, v1 = load(at, n0), load(at + stride, n1)
        v2, v3 = load(at + 2 * stride, n2), load(at + 3 * stride, n3)
        for k in range(done):
            known, shift = load(block + i + k * stride, n0), k * across
            v0 = subtract_multiple(v0, known, peek(c0 + shift))
            v1 = subtract_multiple(v1, known, peek(c1 + shift))
            v2 = subtract_multiple(v2, known, peek(c2 + shift))
            v3 = subtract_multiple(v3, known, peek(c3 + shift))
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


@routine
def _factor_block(corner: int, stride: int, rows: int, columns: int) -> float:
    """Cholesky of a narrow panel; returns the log determinant, not finite if it is indefinite."""
    log_det = 0.0
    for done in range(0, columns, 4):
        end = min(done + 4, columns)
        product = 1.0
        for j in range(done, end):
            diagonal = corner + j * stride + j
            column = load(diagonal, end - j)
            for k in range(j):
                earlier = corner + k * stride + j
                column = subtract_multiple(column, load(earlier, end - j), peek(earlier))
            store(diagonal, end - j, column)
            root = math.sqrt(peek(diagonal))
            product *= root
            store(diagonal, end - j, scaled(column, 1 / root))
        log_det += 2 * math.log(product)
        _substitute(corner + end, stride, rows - end, corner, 1, stride, done, end - done)
    return log_det


@routine
def factor_panel(panel: int, rows: int, columns: int) -> float:
    """Overwrite the leading columns of a symmetric matrix with those of its Cholesky factor."""
    log_det = 0.0
    for start in range(0, columns, _BLOCK):
        end = min(start + _BLOCK, columns)
        log_det += _factor_block(panel + start * rows + start, rows, rows - start, end - start)
        if end < columns:
            # The lowest set bit gives the order of updates that recursive halving would make.
            depth = end & -end
            target, source = panel + end * rows + end, panel + (end - depth) * rows + end
            width = min(depth, columns - end)
            subtract_outer(target, rows, source, rows, rows - end, width, depth, 1.0)
    return log_det


@routine
def divide_by_factor(block: int, panel: int, rows: int, columns: int) -> None:
    """``block = block @ inv(L)`` for a lower trapezoid, where ``L`` heads ``panel``."""
    for solved in range(0, columns, _BLOCK):
        last, first = columns - 1 - solved, max(columns - solved - _BLOCK, 0)
        for done in range(0, last + 1 - first, 4):
            _substitute(
                block + last * rows + first, -rows, rows - first, panel + last * rows + last,
                -rows, -1, done, min(4, last + 1 - first - done),
            )  # fmt: skip
        if first > 0:
            depth = (solved + _BLOCK) & -(solved + _BLOCK)
            start = max(first - depth, 0)
            gemm(
                PLAIN, PLAIN, rows - first, first - start, depth, -1.0,
                block + first * rows + first, rows, panel + start * rows + first, rows,
                1.0, block + start * rows + first, rows,
            )  # fmt: skip

"""Dense operations on one front. Matrices are column-major; ``stride`` separates columns.

LAPACK's Cholesky, triangular solves and inverse run far below ``dgemm`` speed on tall, thin
panels, so they are built here from products and one substitution.
"""

import math

from xgmrf.linalg.jit import ONE, ZERO, routine
from xgmrf.linalg.native import (
    LANES,
    LOWER,
    PLAIN,
    TRANSPOSED,
    gemm,
    load,
    peek,
    poke,
    splat,
    store,
    syrk,
    transpose_square,
)
from xgmrf.linalg.registers import CORNER, substitute, subtract_product

_BLOCK = 32  # columns that are substituted at a time
_CACHED = 40_000  # doubles of a factor that stay in cache, and so need no packing by BLAS
_INVERTED = 160  # columns of a larger front that are inverted at a time


@routine
def clear(target: int, count: int) -> None:
    """Set ``count`` doubles to zero."""
    # Whole vectors compile to plain loads and stores, which are faster than masked ones.
    while count >= LANES:
        store(target, LANES, splat(0.0))
        target, count = target + LANES, count - LANES
    store(target, count, splat(0.0))


@routine
def copy_over(target: int, source: int, count: int) -> None:
    """Copy ``count`` doubles, and the rest of their last vector."""
    for i in range(0, count, LANES):
        store(target + i, LANES, load(source + i, LANES))


@routine
def subtract_outer(
    target: int,
    target_stride: int,
    source: int,
    stride: int,
    rows: int,
    columns: int,
    depth: int,
    keep: int,
) -> None:
    """``target = keep * target - source @ source[:columns].T``, on and below the diagonal."""
    if rows * depth <= _CACHED:
        subtract_product(
            target, target_stride, source, stride, source, ONE, stride, rows, columns, depth, keep,
            ONE,
        )  # fmt: skip
        return
    syrk(LOWER, PLAIN, columns, depth, -1.0, source, stride, keep, target, target_stride)
    if rows > columns:
        gemm(
            PLAIN, TRANSPOSED, rows - columns, columns, depth, -1.0, source + columns, stride,
            source, stride, keep, target + columns, target_stride,
        )  # fmt: skip


@routine
def _factor_corner(corner: int, stride: int, width: int) -> float:
    """Cholesky of a few columns' square; returns the product of its diagonal."""
    product = 1.0
    for j in range(width):
        column = corner + j * stride
        pivot = peek(column + j)
        root, inverse = math.sqrt(pivot), 1 / pivot
        for k in range(j + 1, width):
            share = peek(column + k) * inverse
            for i in range(k, width):
                entry = corner + k * stride + i
                poke(entry, peek(entry) - share * peek(column + i))
            poke(column + k, share * root)
        poke(column + j, root)
        product *= root
    return product


@routine
def factor_panel(panel: int, rows: int, columns: int) -> float:
    """Overwrite the leading columns of a symmetric matrix with those of its Cholesky factor.

    Returns the log determinant, which is not finite if the matrix is indefinite.
    """
    log_det = 0.0
    for start in range(0, columns, _BLOCK):
        end, block = min(start + _BLOCK, columns), panel + start * rows + start
        for done in range(0, end - start, CORNER):
            width = min(CORNER, end - start - done)
            substitute(block + done, rows, width, block, ONE, rows, done, width, ONE, ZERO)
            log_det += 2 * math.log(_factor_corner(block + done * rows + done, rows, width))
            below = done + width
            substitute(
                block + below, rows, rows - start - below, block, ONE, rows, done, width, ONE, ONE
            )
        if end < columns:
            # The lowest set bit gives the order of updates that recursive halving would make.
            depth = end & -end
            target, source = panel + end * rows + end, panel + (end - depth) * rows + end
            width = min(depth, columns - end)
            subtract_outer(target, rows, source, rows, rows - end, width, depth, ONE)
    return log_det


@routine
def _mirror(block: int, stride: int, first: int, last: int, stop: int) -> None:
    """Fill rows ``first:last`` of columns ``last:stop`` of a symmetric block."""
    rows, columns = first + ((last - first) & -4), last + ((stop - last) & -4)
    for strip in range(first, rows, 16):
        for i in range(last, columns, 4):
            for j in range(strip, min(strip + 16, rows), 4):
                transpose_square(block + i * stride + j, block + j * stride + i, stride)
    for j in range(first, last):
        for i in range(columns if j < rows else last, stop):
            poke(block + i * stride + j, peek(block + j * stride + i))


@routine
def invert_columns(
    inverse: int, panel: int, stride: int, size: int, columns: int, keep: int
) -> None:
    """`invert_panel` on a square. With ``keep``, it holds what the rows beyond it add."""
    end, factor = inverse + (size - 1) * stride, panel + (size - 1) * (stride + 1)
    for last in range(columns, 0, -CORNER):
        first, done = max(last - CORNER, 0), size - last
        width = last - first
        substitute(end + last, -stride, done, factor, -stride, -ONE, done, width, keep, ONE)
        _mirror(inverse, stride, first, last, size)
        substitute(end + first, -stride, width, factor, -stride, -ONE, done, width, keep, ZERO)
        for j in range(last - 1, first - 1, -1):
            reciprocal = 1 / peek(panel + j * stride + j)
            for i in range(last - 1, j - 1, -1):
                value = peek(inverse + j * stride + i) + (reciprocal if i == j else 0.0)
                for k in range(j + 1, last):
                    value -= peek(inverse + k * stride + i) * peek(panel + j * stride + k)
                poke(inverse + j * stride + i, value * reciprocal)
                poke(inverse + i * stride + j, value * reciprocal)


@routine
def _divide_by_factor(block: int, factor: int, stride: int, rows: int, columns: int) -> None:
    """``block = block @ inv(factor)``, a few rows at a time so that they stay in cache."""
    end, corner = block + (columns - 1) * stride, factor + (columns - 1) * (stride + 1)
    for i in range(0, rows, 64):
        for done in range(0, columns, CORNER):
            height, width = min(64, rows - i), min(CORNER, columns - done)
            substitute(end + i, -stride, height, corner, -stride, -ONE, done, width, ONE, ONE)


@routine
def invert_panel(inverse: int, panel: int, size: int, pivots: int) -> None:
    """Complete a front's block ``S`` of the inverse, given the square that follows its pivots.

    This is Takahashi's recursion: from the last column back, ``S L`` is ``inv(L')``, which is zero
    below the diagonal.
    """
    if size <= _INVERTED:
        invert_columns(inverse, panel, size, size, pivots, ZERO)
        return
    for last in range(pivots, 0, -_INVERTED):
        first, rest = max(last - _INVERTED, 0), size - last
        width, corner, below = last - first, first * size + first, first * size + last
        known, target, factor = inverse + last * size + last, inverse + below, panel + below
        gemm(PLAIN, PLAIN, rest, width, rest, -1.0, known, size, factor, size, 0.0, target, size)
        _divide_by_factor(target, panel + corner, size, rest, width)
        _mirror(inverse, size, first, last, size)
        square, left = inverse + corner, known - width
        subtract_product(square, size, left, size, factor, size, ONE, width, width, rest, ZERO, ONE)
        invert_columns(square, panel + corner, size, width, width, ONE)

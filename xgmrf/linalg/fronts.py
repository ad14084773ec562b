"""Kernels of the multifrontal Cholesky factorisation and of the selected inverse.

Each front keeps a *panel*, its pivots' columns of the factor, and hands the Schur complement on
its other rows, the *update*, to its parent.
"""

from xgmrf._types import Array
from xgmrf.linalg.dense import (
    clear,
    copy_scaled,
    divide_by_factor,
    factor_panel,
    subtract,
    subtract_outer,
    transpose,
)
from xgmrf.linalg.jit import kernel, routine
from xgmrf.linalg.native import PLAIN, gemm, peek, poke
from xgmrf.linalg.substitution import forward_front
from xgmrf.linalg.tree import Tree


@routine
def _find_runs(slots: Array, start: int, count: int, runs: Array) -> int:
    """Split a child's rows into runs that are contiguous in the parent; returns how many."""
    found = 0
    for i in range(count):
        if i == 0 or slots[start + i] != slots[start + i - 1] + 1:
            runs[found], found = i, found + 1
    runs[found] = count
    return found


@routine
def _add_children(
    tree: Tree,
    front: int,
    updates: Array,
    runs: Array,
    low: int,
    high: int,
    target: int,
    stride: int,
) -> None:
    """Add the columns of the children's updates that land in ``low:high`` of the front."""
    slots = tree.slots
    for side in range(2):
        child = tree.children[front, side]
        if child < 0:
            continue
        start = tree.row_start[child] + tree.pivots[child]
        count = tree.row_start[child + 1] - start
        update = updates[child]
        found = _find_runs(slots, start, count, runs)
        for run in range(found):
            for j in range(runs[run], runs[run + 1]):
                column = slots[start + j]
                if low <= column < high:
                    into, source = target + (column - low) * stride - low, update + j * count
                    for later in range(run, found):
                        i = max(runs[later], j)
                        subtract(into + slots[start + i], source + i, runs[later + 1] - i, -1.0)


@kernel
def factor_fronts(
    tree: Tree,
    first: int,
    stop: int,
    table: Array,
    row_class: Array,
    column_class: Array,
    diagonal: Array,
    root_block: int,
    panels: Array,
    updates: Array,
    blocks: Array,
    vectors: Array,
    runs: Array,
    log_dets: Array,
) -> None:
    """Factor a range of fronts, and substitute ``vectors`` forward while each panel is at hand."""
    targets, order = tree.targets, tree.order
    zero = first - first  # A literal 0 would make Numba compile a second `_add_children`.
    for front in range(first, stop):
        pivots, size, panel = tree.pivots[front], tree.sizes[front], panels[front]
        rest = size - pivots
        if root_block and tree.parent[front] < 0:
            for j in range(pivots):
                copy_scaled(panel + j * size, root_block + j * size, size, 1.0)
        else:
            for j in range(pivots):
                clear(panel + j * size, size)
        for j in range(pivots):
            pivot, column = tree.pivot_start[front] + j, panel + j * size
            cell = order[pivot]
            y, x = row_class[cell // len(column_class)], column_class[cell % len(column_class)]
            for k in range(targets.shape[1]):
                if targets[pivot, k] >= 0:
                    entry = column + targets[pivot, k]
                    poke(entry, peek(entry) + table[y, x, k])
            poke(column + j, peek(column + j) + diagonal[cell])

        _add_children(tree, front, updates, runs, zero, pivots, panel, size)
        log_dets[front] = factor_panel(panel, size, pivots)
        # The product writes the update before the children add to it, which saves clearing it.
        if pivots:
            subtract_outer(updates[front], rest, panel + pivots, size, rest, rest, pivots, 0.0)
        else:
            clear(updates[front], rest * rest)
        _add_children(tree, front, updates, runs, pivots, size, updates[front], rest)
        if len(vectors):
            forward_front(tree, front, panel, blocks, vectors)


@routine
def _invert_front(panel: int, size: int, pivots: int, inverse: int, work: int) -> None:
    """Complete a front's block of the inverse, given its lower right part ``S22``.

    With ``W = [I; -L21] inv(L11)``, the Takahashi recursion is ``S21 = S22 W2`` and
    ``S11 = [W1', S12] W``.
    """
    rest, flipped = size - pivots, work + size * pivots
    for j in range(pivots):
        clear(work + j * size, pivots)
        poke(work + j * size + j, 1.0)
        copy_scaled(work + j * size + pivots, panel + j * size + pivots, rest, -1.0)
    divide_by_factor(work, panel, size, pivots)
    if rest:
        gemm(
            PLAIN, PLAIN, rest, pivots, rest, 1.0, inverse + pivots * size + pivots, size,
            work + pivots, size, 0.0, inverse + pivots, size,
        )  # fmt: skip
    for j in range(pivots):
        copy_scaled(inverse + j * size + pivots, inverse + j * size + pivots, rest, 1.0)
    transpose(flipped, pivots, work, size, pivots, pivots)
    transpose(flipped + pivots * pivots, pivots, inverse + pivots, size, rest, pivots)
    width = 16 if pivots <= 128 else 96
    for j in range(0, pivots, width):
        gemm(
            PLAIN, PLAIN, pivots - j, min(width, pivots - j), size - j, 1.0,
            flipped + j * pivots + j, pivots, work + j * size + j, size,
            0.0, inverse + j * size + j, size,
        )  # fmt: skip


@routine
def _mirror(inverse: int, size: int, pivots: int) -> None:
    """Fill the pivots' rows of a symmetric block from their columns."""
    for first in range(0, pivots, 8):
        for i in range(first + 1, size):
            for j in range(first, min(first + 8, pivots, i)):
                poke(inverse + i * size + j, peek(inverse + j * size + i))


@kernel
def invert_fronts(
    tree: Tree,
    first: int,
    stop: int,
    panels: Array,
    inverses: Array,
    work: int,
    runs: Array,
    entries: Array,
    root_block: int,
) -> None:
    """Invert a range of fronts, parents first, and record the entries on the stencil."""
    slots, targets, rows = tree.slots, tree.targets, tree.rows
    for front in range(stop - 1, first - 1, -1):
        pivots, size, inverse = tree.pivots[front], tree.sizes[front], inverses[front]
        start, parent = tree.row_start[front] + pivots, tree.parent[front]
        found = _find_runs(slots, start, size - pivots, runs)
        for j in range(size - pivots):
            source = inverses[parent] + slots[start + j] * tree.sizes[parent]
            target = inverse + (pivots + j) * size + pivots
            for run in range(found):
                i = runs[run]
                copy_scaled(target + i, source + slots[start + i], runs[run + 1] - i, 1.0)
        if pivots:
            _invert_front(panels[front], size, pivots, inverse, work)
        if tree.children[front, 0] >= 0:
            _mirror(inverse, size, pivots)
        if root_block and parent < 0:
            for j in range(size):
                copy_scaled(root_block + j * size, inverse + j * size, size, 1.0)

        start, last = tree.row_start[front], targets.shape[1] - 1
        for j in range(pivots):
            pivot = tree.pivot_start[front] + j
            for k in range(last + 1):
                i = targets[pivot, k]
                if i >= 0:
                    value = peek(inverse + j * size + i)
                    entries[rows[start + j], k] = entries[rows[start + i], last - k] = value

"""Kernels of the multifrontal Cholesky factorisation and of the selected inverse.

Each front keeps a *panel*, its pivots' columns of the factor, and hands the Schur complement on
its other rows, the *update*, to its parent.
"""

from xgmrf._types import Array
from xgmrf.linalg.dense import clear, copy_over, factor_panel, invert_panel, subtract_outer
from xgmrf.linalg.jit import ZERO, kernel, routine
from xgmrf.linalg.native import LANES, SLACK, load, peek, poke, store, subtract_multiple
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
    tree: Tree, front: int, updates: Array, runs: Array, low: int, high: int, target: int
) -> None:
    """Add the columns of the children's updates that land in ``low:high`` of the front.

    ``target`` holds those columns, from row ``low`` on.
    """
    slots, stride = tree.slots, tree.sizes[front] - low
    for side in range(2):
        child = tree.children[front, side]
        if child < 0:
            continue
        start = tree.row_start[child] + tree.pivots[child]
        count = tree.row_start[child + 1] - start
        update = updates[child]
        found = _find_runs(slots, start, count, runs)
        first = 0
        while first < count and slots[start + first] < low:
            first += 1
        for run in range(found):
            top, bottom = runs[run], runs[run + 1]
            into = target + slots[start + top] - top - low * (stride + 1)
            for j in range(first, bottom):
                column = slots[start + j]
                if column >= high:
                    break
                # Lanes beyond the run gain zero, which is faster than a masked store.
                for i in range(max(top, j), bottom, LANES):
                    at, given = into + column * stride + i, load(update + j * count + i, bottom - i)
                    store(at, LANES, subtract_multiple(load(at, LANES), given, -1.0))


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
    for front in range(first, stop):
        pivots, size, panel = tree.pivots[front], tree.sizes[front], panels[front]
        rest = size - pivots
        if root_block and tree.parent[front] < 0:
            for i in range(pivots * size):
                poke(panel + i, peek(root_block + i))
        else:
            clear(panel, pivots * size + SLACK)
        for j in range(pivots):
            pivot, column = tree.pivot_start[front] + j, panel + j * size
            cell = order[pivot]
            y, x = row_class[cell // len(column_class)], column_class[cell % len(column_class)]
            for k in range(targets.shape[1]):
                # An absent neighbour adds zero somewhere, since a branch would be mispredicted.
                row = targets[pivot, k]
                absent = row >> 31
                entry = column + (row & ~absent | k & (LANES - 1) & absent)
                poke(entry, peek(entry) + table[y, x, k] * (absent + 1))
            poke(column + j, peek(column + j) + diagonal[cell])

        _add_children(tree, front, updates, runs, ZERO, pivots, panel)
        log_dets[front] = factor_panel(panel, size, pivots)
        # The product writes the update before the children add to it, which saves clearing it.
        subtract_outer(updates[front], rest, panel + pivots, size, rest, rest, pivots, ZERO)
        _add_children(tree, front, updates, runs, pivots, size, updates[front])
        if len(vectors):
            forward_front(tree, front, panel, blocks, vectors)


@kernel
def invert_fronts(
    tree: Tree,
    first: int,
    stop: int,
    panels: Array,
    inverses: Array,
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
        # What a copy spills over is written again later.
        for j in range(size - pivots):
            source = inverses[parent] + slots[start + j] * tree.sizes[parent]
            target = inverse + (pivots + j) * size + pivots
            for run in range(found):
                i = runs[run]
                copy_over(target + i, source + slots[start + i], runs[run + 1] - i)
        invert_panel(inverse, panels[front], size, pivots)
        if root_block and parent < 0:
            for i in range(size * size):
                poke(root_block + i, peek(inverse + i))

        start, last = tree.row_start[front], targets.shape[1] - 1
        for j in range(pivots):
            pivot = tree.pivot_start[front] + j
            for k in range(last + 1):
                i = targets[pivot, k]
                if i >= 0:
                    value = peek(inverse + j * size + i)
                    entries[rows[start + j], k] = entries[rows[start + i], last - k] = value

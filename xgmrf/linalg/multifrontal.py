"""The built-in solver: a threaded multifrontal Cholesky factorisation."""

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.factor import Factor, SelectedInverse, indefinite
from xgmrf.linalg.fronts import factor_fronts, invert_fronts
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.native import LANES, SLACK, address_of
from xgmrf.linalg.schedule import Schedule
from xgmrf.linalg.side_by_side import solve_side_by_side
from xgmrf.linalg.substitution import backward_fronts, forward_fronts
from xgmrf.linalg.threads import thread_count
from xgmrf.linalg.tree import Tree, analyze

_SIDE_BY_SIDE = 4  # vectors, from which that kernel is the faster


def memory_needed(schedule: Schedule, cells: int, *, keep: bool) -> float:
    """Bytes for one factorisation; if it is kept, for its panels and selected inverse too."""
    tree = schedule.tree
    panels = tree.sizes * tree.pivots
    if keep:
        return 8 * (panels.sum() + cells * tree.targets.shape[1] + schedule.peak(tree.sizes**2))
    scratch = np.sort(panels)[-thread_count() :].sum()
    return 8 * (scratch + schedule.peak((tree.sizes - tree.pivots) ** 2))


class MultifrontalFactor(Factor):
    """The Cholesky factor of ``matrix`` restricted to the ``active`` cells."""

    def __init__(self, matrix: LatticeMatrix, active: Array) -> None:
        self.active = active
        self._schedule = _checked_schedule(matrix, active, keep=True)
        self.tree = tree = self._schedule.tree
        self._border_size = int(np.count_nonzero(active[matrix.border]))
        lengths = tree.sizes * tree.pivots + SLACK
        self._storage = np.empty(lengths.sum())
        self._panels = address_of(self._storage) + np.cumsum(lengths) - lengths
        self.log_det = self._decompose(matrix)

    def _decompose(self, matrix: LatticeMatrix) -> float:
        """Fill the panels, and return the log determinant."""
        return _eliminate(matrix, self.active, self._schedule, self, np.empty((0, 0)))

    def forward(self, vectors: Array) -> Array:
        return self._substitute(vectors, upward=True)

    def backward(self, vectors: Array) -> Array:
        return self._substitute(vectors, upward=False)

    def solve(self, vectors: Array) -> Array:
        if (seats := self._schedule.lone_seats) is None:
            return super().solve(vectors)
        # A small factor is solved with many times, and scheduling would cost more than that does.
        tree, count = self.tree, len(seats) - 1
        if len(vectors) < _SIDE_BY_SIDE:
            result = np.ascontiguousarray(np.where(self.active, vectors, 0.0))
            buffer = np.empty(seats[-1] * len(result))
            blocks = address_of(buffer) + seats * len(result)
            forward_fronts(tree, 0, count, self._panels, blocks, result)
            backward_fronts(tree, 0, count, self._panels, blocks, result)
            return result
        vectors, result = np.ascontiguousarray(vectors, float), np.zeros(vectors.shape)
        buffer = np.empty(LANES * (seats[-1] + vectors.shape[1] + 1))
        start = -(-address_of(buffer) // LANES) * LANES  # so that no vector spans two cache lines
        for first in range(0, len(vectors), LANES):
            some = slice(first, first + LANES)
            solve_side_by_side(
                tree, self._panels, start + LANES * seats, vectors[some], result[some]
            )
        return result

    def _substitute(self, vectors: Array, *, upward: bool) -> Array:
        result = np.ascontiguousarray(np.where(self.active, vectors, 0.0))
        substitute = forward_fronts if upward else backward_fronts

        def visit(first: int, stop: int, blocks: Array) -> None:
            substitute(self.tree, first, stop, self._panels, blocks, result)

        self._schedule.run(visit, self.tree.sizes * len(result), upward=upward)
        return result

    def border_factor(self) -> Array:
        size = self._border_size
        return np.tril(self._storage[-SLACK - size**2 : -SLACK].reshape(size, size).T)

    def selected_inverse(self) -> SelectedInverse:
        tree = self.tree
        entries = np.zeros((len(self.active), tree.targets.shape[1]))
        border = np.empty((self._border_size, self._border_size))

        def visit(first: int, stop: int, inverses: Array) -> None:
            invert_fronts(
                tree, first, stop, self._panels, inverses,
                _run_buffer(tree), entries, address_of(border) if border.size else 0,
            )  # fmt: skip

        self._schedule.run(visit, tree.sizes**2, upward=False, cubic=True)
        return SelectedInverse(entries, border)


def sweep(matrix: LatticeMatrix, active: Array, vectors: Array) -> tuple[float, Array]:
    """The log determinant and `Factor.forward` of ``vectors``, without storing the factor."""
    schedule = _checked_schedule(matrix, active, keep=False)
    result = np.ascontiguousarray(np.where(active, vectors, 0.0))
    return _eliminate(matrix, active, schedule, None, result), result


def _checked_schedule(matrix: LatticeMatrix, active: Array, *, keep: bool) -> Schedule:
    cells = int(np.count_nonzero(active))
    purpose = f"Factoring {cells:,} cells"
    # The analysis is itself large, so a hopeless grid is refused on a lower bound first.
    least = cells * (100 + (20 if keep else 4) * len(matrix.offsets))
    require_memory(least, f"{purpose}, to begin with,")
    schedule = Schedule(analyze(matrix, active))
    require_memory(memory_needed(schedule, matrix.size, keep=keep), purpose)
    return schedule


def _run_buffer(tree: Tree) -> Array:
    return np.empty(tree.sizes.max() + 1, np.int64)


def _eliminate(
    matrix: LatticeMatrix,
    active: Array,
    schedule: Schedule,
    factor: MultifrontalFactor | None,
    vectors: Array,
) -> float:
    """Factor into the panels of ``factor``, or into reused scratch space if there is none."""
    tree = schedule.tree
    block = matrix.active_border_block(active)
    diagonal = np.zeros(matrix.size) if matrix.diagonal is None else matrix.diagonal
    log_dets = np.zeros(len(tree.sizes))
    update_sizes = (tree.sizes - tree.pivots) ** 2

    def visit(first: int, stop: int, updates: Array) -> None:
        # Holding the factor, not just its addresses, keeps the panels alive after an interrupt.
        if factor is not None:
            addresses = factor._panels
        else:
            scratch = np.empty((tree.sizes[first:stop] * tree.pivots[first:stop]).max() + SLACK)
            addresses = np.full(stop, address_of(scratch))
        factor_fronts(
            tree, first, stop, matrix.table, matrix.row_class, matrix.column_class, diagonal,
            address_of(block) if block.size else 0, addresses, updates, updates + update_sizes,
            vectors, _run_buffer(tree), log_dets,
        )  # fmt: skip
        if not np.isfinite(log_dets[first:stop]).all():
            raise indefinite()

    schedule.run(visit, update_sizes + tree.sizes * len(vectors), upward=True, cubic=True)
    return float(log_dets.sum())

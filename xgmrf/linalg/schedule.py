"""Walk an assembly tree on several threads, giving each front a work buffer."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.native import address_of
from xgmrf.linalg.threads import parallel_blas, parallel_map, serial_blas, thread_count
from xgmrf.linalg.tree import Tree

_FRONT_OVERHEAD = 2e5  # the cost of visiting a front, in floating-point operations
_SMALLEST_SHARE = 5e7  # below this, handing work to a thread costs more than it saves
_LARGEST_SHARE = 2e10  # about a second, so that Ctrl-C is heard promptly
_THREADED_FRONT = 2e9

# Called with a range of fronts, and the address of every front's buffer.
Visit = Callable[[int, int, Array], None]


class Schedule:
    """Whole subtrees as shares of the work, and then the fronts above them level by level."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.cost = tree.flops() + _FRONT_OVERHEAD
        running = np.concatenate([[0], np.cumsum(self.cost)])
        subtree = running[1:] - running[tree.first]
        threads = thread_count()
        share = running[-1] / (6 * threads) if threads > 1 else np.inf
        top = subtree > np.clip(share, _SMALLEST_SHARE, _LARGEST_SHARE)
        roots = np.flatnonzero(~top & (top[tree.parent] | (tree.parent < 0)))
        self.waves = [[(tree.first[root], root) for root in roots[np.argsort(-subtree[roots])]]]
        for depth in np.unique(tree.depth[top])[::-1]:
            fronts = np.flatnonzero(top & (tree.depth == depth))
            self.waves.append([(front, front) for front in fronts[np.argsort(-self.cost[fronts])]])

    def run(self, visit: Visit, need: Array, *, upward: bool, cubic: bool = False) -> None:
        """Visit every front, children first if ``upward``, with a buffer of ``need`` doubles.

        A buffer lasts until the fronts next in line have read it. ``cubic`` says that the visit
        is dense algebra, which threaded BLAS can speed up where the tree is narrow.
        """
        tree = self.tree
        addresses = np.zeros(len(need), np.int64)
        inherited: dict[int, list[Array]] = {}

        def perform(span: tuple[int, int]) -> None:
            first, root = span
            # Within a subtree only two fronts per level are alive, so they can share buffers.
            inner = np.arange(first, root)
            second = tree.children[tree.parent[inner], 1] == inner
            seat = 2 * (tree.depth[inner] - tree.depth[root]) + second
            room = np.zeros(seat.max(initial=0) + 1, np.int64)
            np.maximum.at(room, seat, need[inner])
            shared, own = np.empty(room.sum()), np.empty(need[root])
            addresses[inner] = address_of(shared) + (np.cumsum(room) - room)[seat]
            addresses[root] = address_of(own)
            visit(int(first), int(root) + 1, addresses)
            inherited.pop(root, None)
            for reader in [tree.parent[root]] if upward else tree.children[root]:
                if reader >= 0 and not first <= reader <= root:
                    inherited.setdefault(reader, []).append(own)

        with serial_blas():
            for wave in self.waves if upward else self.waves[::-1]:
                if len(wave) > 1 and 2 * len(wave) > thread_count():
                    parallel_map(perform, wave)
                    continue
                for span in wave:
                    large = cubic and self.cost[span[1]] > _THREADED_FRONT
                    with parallel_blas() if large else nullcontext():
                        perform(span)

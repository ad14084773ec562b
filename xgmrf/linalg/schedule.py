"""Walk an assembly tree on several threads, giving each front a work buffer."""

import heapq
import threading
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.linalg.native import SLACK, address_of
from xgmrf.linalg.threads import parallel_blas, parallel_map, serial_blas, thread_count
from xgmrf.linalg.tree import Tree

_FRONT_OVERHEAD = 1e5  # the cost of visiting a front, in floating-point operations
_SMALLEST_SHARE = 5e7  # below this, handing work to a thread costs more than it saves
_LARGEST_SHARE = 2e10  # about a second, so that Ctrl-C is heard promptly
_THREADED_FRONT = 2e9
_HEADROOM = 1.25  # so that a buffer may serve a slightly larger share

# Called with a range of fronts, and the address of every front's buffer.
Visit = Callable[[int, int, Array], None]


class _Buffers:
    """Used memory is handed out again, since the system is slow to clear new pages."""

    def __init__(self) -> None:
        self._spare: list[Array] = []
        self._lock, self.most_spare = threading.Lock(), thread_count() + 2

    def take(self, size: int) -> Array:
        with self._lock:
            fitting = [(len(b), k) for k, b in enumerate(self._spare) if size <= len(b) <= 3 * size]
            if fitting:
                return self._spare.pop(min(fitting)[1])
        return np.empty(int(_HEADROOM * size))

    def give_back(self, buffer: Array) -> None:
        with self._lock:
            self._spare = [*self._spare, buffer][-self.most_spare :]


class Schedule:
    """Shares of the work: whole subtrees, and each front above them. A share is named by its root.

    The ``crown`` is the levels that are too narrow to keep the threads busy.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.cost = tree.flops() + _FRONT_OVERHEAD
        running = np.concatenate([[0], np.cumsum(self.cost)])
        self._subtree = subtree = running[1:] - running[tree.first]
        threads = thread_count()
        share = running[-1] / (6 * threads) if threads > 1 else np.inf
        self._top = top = subtree > min(max(share, _SMALLEST_SHARE), _LARGEST_SHARE)
        roots = np.flatnonzero(top | top[tree.parent] | (tree.parent < 0))
        widths = np.bincount(tree.depth[roots])
        narrow = np.logical_and.accumulate(2 * widths <= max(threads, 2))[tree.depth[roots]]
        self.crown, self.shares = roots[narrow].tolist(), roots[~narrow].tolist()
        self._is_lone = len(roots) == 1
        # Small work needs no plan, which would take longer than it does.
        self._is_plain = self._is_lone and self.cost[-1] <= _THREADED_FRONT
        self._turns: dict[int, tuple[slice, Array, int]] = {}

    def peak(self, need: Array) -> float:
        """The doubles that `run` holds at once, were its largest buffers to coincide."""
        need, roots = need + SLACK, self.crown + self.shares
        if self._is_plain:
            return float(self._in_one_buffer(need)[-1])
        sizes = [*need[roots], *(self._seats(root, need)[1] for root in roots)]
        # Each thread is at work in two buffers.
        count = 2 * thread_count() + _Buffers().most_spare
        return _HEADROOM * float(sum(heapq.nlargest(count, sizes)))

    @cached_property
    def lone_seats(self) -> Array | None:
        """If all is one share: where each front's vector begins in one buffer, and its size."""
        return self._in_one_buffer(self.tree.sizes + SLACK) if self._is_lone else None

    def _in_one_buffer(self, need: Array) -> Array:
        """Where each front of a lone share begins, and then the size of the buffer."""
        seats, size = self._seats(len(need) - 1, need)
        return np.concatenate([seats, [size, size + need[-1]]])

    def _seats(self, root: int, need: Array) -> tuple[Array, int]:
        """Where a share's fronts below its root begin in their one buffer, and its size."""
        if root not in self._turns:
            tree = self.tree
            inner = slice(root if self._top[root] else int(tree.first[root]), root)
            # Within a subtree only two fronts per level are alive, so they can take turns.
            second = tree.children[tree.parent[inner], 1] == np.arange(inner.start, root)
            seat = 2 * (tree.depth[inner] - tree.depth[root]) + second
            self._turns[root] = inner, seat, seat.max(initial=0) + 1
        inner, seat, count = self._turns[root]
        room = np.zeros(count, np.int64)
        np.maximum.at(room, seat, need[inner])
        ends = room.cumsum()
        return (ends - room)[seat], ends[-1]

    def run(self, visit: Visit, need: Array, *, upward: bool, cubic: bool = False) -> None:
        """Visit every front, children first if ``upward``, with a buffer of ``need`` doubles.

        A buffer lasts until the fronts next in line have read it. ``cubic`` says that the visit
        is dense algebra, which threaded BLAS can speed up where the tree is narrow.
        """
        need = need + SLACK
        if self._is_plain:
            places = self._in_one_buffer(need)
            buffer = np.empty(places[-1])
            with serial_blas():
                return visit(0, len(need), address_of(buffer) + places[:-1])
        buffers, addresses, lock = _Buffers(), np.zeros(len(need), np.int64), threading.Lock()
        unread: dict[int, tuple[Array, set[int]]] = {}

        def perform(root: int) -> None:
            seats, size = self._seats(root, need)
            first = root - len(seats)
            shared, own = buffers.take(size), buffers.take(need[root])
            addresses[first:root] = address_of(shared) + seats
            addresses[root] = address_of(own)
            visit(first, root + 1, addresses)
            with lock:
                unread[root] = own, set(self._next(root, upward))
                for writer in (root, *self._next(root, not upward)):
                    unread[writer][1].discard(root)
                    if not unread[writer][1]:
                        buffers.give_back(unread.pop(writer)[0])
                if len(shared):
                    buffers.give_back(shared)

        with serial_blas():
            if upward:
                self._share_out(perform, upward)
            for root in self.crown if upward else self.crown[::-1]:
                large = cubic and self.cost[root] > _THREADED_FRONT
                with parallel_blas() if large else nullcontext():
                    perform(root)
            if not upward:
                self._share_out(perform, upward)

    def _next(self, root: int, upward: bool) -> list[int]:
        """The shares that read this one's buffer."""
        if not (upward or self._top[root]):
            return []
        others = [self.tree.parent[root]] if upward else self.tree.children[root]
        return [int(other) for other in others if other >= 0]

    def _share_out(self, perform: Callable[[int], None], upward: bool) -> None:
        """A free thread takes, of the shares that are ready, the one with most work to follow."""
        ahead: dict[int, float] = {}
        for root in self.shares[::-1]:
            own = self.cost[root] if self._top[root] else self._subtree[root]
            above = ahead.get(int(self.tree.parent[root]), 0)
            ahead[root] = own + above if upward else self._subtree[root]
        waiting = {root: ahead.keys() & self._next(root, not upward) for root in ahead}
        ready = sorted((-ahead[root], root) for root in ahead if not waiting[root])
        changed, running = threading.Condition(), set[int]()

        def take_one(_: int) -> None:
            with changed:
                changed.wait_for(lambda: ready or not running)
                if not ready:  # An earlier share has failed, and its error is on its way.
                    return
                running.add(root := heapq.heappop(ready)[1])
            followers: set[int] = set()
            try:
                perform(root)
                followers = ahead.keys() & self._next(root, upward)
            finally:
                with changed:
                    running.remove(root)
                    for follower in followers:
                        waiting[follower].remove(root)
                        if not waiting[follower]:
                            heapq.heappush(ready, (-ahead[follower], follower))
                    changed.notify_all()

        parallel_map(take_one, self.shares)

"""Groups of cells that are close in space and time, and the values that bear most on each."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.space_time.scattered.covariance import Cells, StackCovariance

ALL_AT_ONCE = 1200  # values, up to which a neighbourhood is all of them
_NEAREST, _IN_TIME, _OF_SUMMARY = 320, 100, 60  # values in a neighbourhood
_OF_CELL, _OF_CELLS = 12, 120  # and from the targets' own cells: of each, and of all
_SLOWER = 8.0  # The second search reaches this much further in time, for what is static.
_BLOCK, _WITHIN = 80, 48  # values in a block; and in the ball that holds a group of targets
_FAR_AWAY = 1e7  # where a summary lies in time


class Neighbourhoods:
    """Distance is in cells, with each slice that has values some way from the one before."""

    def __init__(self, covariance: StackCovariance, values: Cells) -> None:
        prior = covariance.prior
        self._count, self._has_summary = len(values.slices), bool(prior.first)
        self._scales = _rounded(np.array([prior.aspect**-0.5, prior.aspect**0.5]))
        # To a tree, a period of zero is none.
        self._periods = np.append(0, self._scales * covariance.shape * prior.frame.periodic)
        self._depths = np.zeros(len(prior.times))
        if self._count > ALL_AT_ONCE:
            true = values.at(values.slices >= prior.first)
            if len(times := np.unique(prior.times[true.slices])) > 1:
                ranks = np.interp(prior.times, times, np.arange(len(times)))
                self._depths = ranks * _rounded(self._slice_distance(covariance, true))
            self._depths[: prior.first] = -_FAR_AWAY
        self._values, self._width = self._located(values), covariance.shape[1]
        self._cells = values.rows * self._width + values.columns
        self._by_cell = np.argsort(self._cells, kind="stable")
        self._cells = self._cells[self._by_cell]
        self._tree = KDTree(self._values, boxsize=self._periods)
        self._slow_tree = KDTree(self._values / [_SLOWER, 1, 1], boxsize=self._periods)

    def _located(self, cells: Cells) -> Array:
        y, x = cells.rows * self._scales[0], cells.columns * self._scales[1]
        return np.column_stack([self._depths[cells.slices], y, x])

    def _slice_distance(self, covariance: StackCovariance, values: Cells) -> float:
        """That at which the field differs by as much as it does from one slice to the next.

        It is kept near the spacing of the values, so that a neighbourhood has several slices, and
        several places in each.
        """
        (tables, pairs), slices = covariance.tables, np.unique(values.slices)
        following = np.median(tables[pairs[slices[:-1], slices[1:]], 0, 0])
        axis = int(covariance.shape[1] > covariance.shape[0])
        line = tables[0, 0] if axis else tables[0, :, 0]
        falling = np.minimum.accumulate(line)
        alike = np.interp(-following, -falling, np.arange(len(line))) * self._scales[axis]
        places = self._located(values)[:, 1:]
        by_count = np.argsort(np.bincount(values.slices)[slices], kind="stable")
        usual = slices[by_count[len(slices) // 2]]
        of_all, of_one = (
            _spacing(np.unique(places, axis=0)),
            _spacing(places[values.slices == usual]),
        )
        of_one = max(of_one, of_all)
        return float(np.clip(alike, 0.4 * of_all**2 / of_one, 1.5 * of_one))

    def _near(self, located: Array) -> Array:
        """The numbers of the values round these cells, in order."""
        if self._count <= ALL_AT_ONCE:
            return np.arange(self._count)
        center = (located.min(axis=0) + located.max(axis=0)) / 2
        found = [
            self._tree.query(center, _NEAREST)[1],
            self._slow_tree.query(center / [_SLOWER, 1, 1], _IN_TIME)[1],
        ]
        if self._has_summary:
            found.append(self._tree.query([-_FAR_AWAY, *center[1:]], _OF_SUMMARY)[1])
        return np.unique(np.concatenate(found))

    def _in_cells_of(self, targets: Cells) -> Array:
        """The values of their own cells that are nearest in time, however long a gap has lasted."""
        cells = np.unique(targets.rows * self._width + targets.columns)
        starts, stops = (np.searchsorted(self._cells, cells, side) for side in ("left", "right"))
        records = [self._by_cell[a:b] for a, b in zip(starts, stops, strict=True) if a < b]
        each = min(_OF_CELL, _OF_CELLS // max(len(records), 1))
        now = self._depths[targets.slices].mean()
        found = [
            own[np.argsort(np.abs(self._values[own, 0] - now), kind="stable")[:each]]
            for own in records
        ]
        return np.concatenate([np.empty(0, int), *found])

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Every value, a few at a time, each block with the values near it from earlier ones."""
        largest = _BLOCK if self._count > ALL_AT_ONCE else ALL_AT_ONCE
        earlier = np.zeros(self._count, bool)
        for block in _halved(self._values, lambda located: len(located) <= largest):
            near = self._near(self._values[block])
            yield block, near[earlier[near]]
            earlier[block] = True

    def groups(self, targets: Cells) -> Iterator[tuple[Array, Array]]:
        """Every target, in groups that are small beside their neighbourhoods, each with that."""

        def is_small(located: Array) -> bool:
            if self._count <= ALL_AT_ONCE:
                return True
            low, high = located.min(axis=0), located.max(axis=0)
            reach = self._tree.query((low + high) / 2, [_WITHIN])[0][0]
            return bool(np.linalg.norm(high - low) / 2 <= reach)

        located = self._located(targets)
        for group in _halved(located, is_small):
            yield (
                group,
                np.union1d(self._near(located[group]), self._in_cells_of(targets.at(group))),
            )


def _rounded(scale: Array | float) -> Array:
    """Round a scale to ten significant bits, so that it is the same on every machine.

    Many distances on a lattice are tied, and the last bit of a scale would choose among them.
    """
    mantissa, exponent = np.frexp(scale)
    return np.asarray(np.ldexp(np.round(1024 * mantissa), exponent - 10))


def _spacing(places: Array) -> float:
    """The side of the square that each has to itself, judged by its nearest few."""
    if (rank := min(len(places) - 1, 12)) < 1:
        return 1.0
    distances = KDTree(places).query(places[:: len(places) // 200 + 1], [rank + 1])[0]
    return max(float(np.median(distances) * np.sqrt(np.pi / rank)), 1.0)


def _halved(located: Array, is_small: Callable[[Array], bool]) -> Iterator[Array]:
    """The numbers of these rows, cut across their longest side until each part is small."""
    pending = [(np.arange(len(located)), located.T.copy())] if len(located) else []
    while pending:
        numbers, own = pending.pop()
        low, high = own.min(axis=1), own.max(axis=1)
        if (low == high).all() or is_small(own.T):
            yield numbers
            continue
        axis = np.argmax(high - low)
        upper = own[axis] > (low[axis] + high[axis]) / 2
        pending += [(numbers[half], own.compress(half, axis=1)) for half in (upper, ~upper)]

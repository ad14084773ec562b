"""The covariance of a stack without its nugget: as a product with weights, and between cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.space_time.filling.prior import StackPrior

_TABLE_CELLS = 24_000_000
_USUAL_TERMS, _ROUNDING = 20, 1e-14  # of a network's covariance; and the share that is none


class PointPrior(StackPrior):
    """The nugget belongs to each place and not to its cell, in a summary too."""

    def summary_variance(self, eigenvalues: Array) -> Array | None:
        if not self.summary:
            return None
        whole = super().summary_variance(eigenvalues)
        assert whole is not None
        return np.asarray(np.maximum(whole - self.nugget / self.summary.slices, 0))


class Cells(NamedTuple):
    """Some cells of a stack."""

    slices: Array
    rows: Array
    columns: Array

    def at(self, chosen: Array) -> "Cells":
        """Some of them."""
        return Cells(*(own[chosen] for own in self))


class StackCovariance:
    """Slices are numbered as the prior's are, so any summary is the first."""

    def __init__(self, prior: PointPrior) -> None:
        self.prior, self.shape = prior, (prior.frame.y.cells, prior.frame.x.cells)
        self._changing, self._rate, self._lasting = prior.spectra(prior.eigenvalues)
        self._summary = prior.summary_variance(prior.eigenvalues)
        self._level = prior.level_root @ prior.level_root.T
        steps, self._steps = np.unique(np.diff(prior.times[prior.first :]), return_inverse=True)
        self._kept = [self._decay(step) for step in steps]
        self._y, self._x = (
            axis.eigenvectors[axis.frame : axis.frame + axis.cells]
            for axis in (prior.frame.y, prior.frame.x)
        )

    def _decay(self, lag: float) -> Array:
        return np.asarray(np.exp(-np.minimum(lag * self._rate, 100)))

    def fields(self, cells: Cells, weights: Array) -> Array:
        """The covariance of every cell of the stack with these, times their weights.

        For each mode, ``sum(exp(-rate |t - s|) w[s])`` is one recursion forwards and one backwards.
        """
        first, count = self.prior.first, len(self.prior.times)
        maps = np.zeros((count, *self.shape))
        maps[cells] = weights
        modes = (self._y.T @ maps @ self._x).reshape(count, -1)
        shared, own = self._lasting * modes.sum(axis=0), modes[first:]
        later, sums = np.zeros(own.shape[1]), own.copy()
        for t, step in enumerate(self._steps):
            sums[t + 1] += self._kept[step] * sums[t]
        for t in range(len(own) - 1, -1, -1):
            sums[t] += later
            if t:
                later = self._kept[self._steps[t - 1]] * (later + own[t])
            own[t] = self._changing * sums[t] + shared
        if self._summary is not None:
            modes[0] = self._summary * modes[0] + shared
        maps = self._y @ modes.reshape(count, *self.prior.frame.shape) @ self._x.T
        maps += (self._level @ np.bincount(cells.slices, weights, count))[:, None, None]
        return np.asarray(maps)

    @cached_property
    def _lags(self) -> tuple[Array, Array, bool]:
        """The distinct lags in time, that of each pair of true slices, and whether it is its own.

        Uneven times may have too many for a table each, and are then rounded to a finer even step.
        """
        times = self.prior.times[self.prior.first :]
        most = max(_TABLE_CELLS // (self.shape[0] * self.shape[1]), 2 * len(times))
        span = float(np.ptp(times)) or 1.0
        for ticks in (2**40, most):
            counts = np.abs(times[:, None] - times) * (ticks / span)
            if ticks == most:
                counts = np.abs(counts[0].round()[:, None] - counts[0].round())
            lags, pairs = np.unique(counts.round().ravel(), return_inverse=True)
            if len(lags) <= most:
                break
        return lags * (span / ticks), pairs.reshape(len(times), -1), ticks != most

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """Without the level, by table and offset in y and x; and each pair of slices' table."""
        lags, pairs, _ = self._lags
        y, x = self._y * self._y[0], self._x * self._x[0]
        tables = np.empty((len(lags) + 2 * self.prior.first, *self.shape))

        def table(spectrum: Array | float) -> Array:
            return np.asarray(y @ (spectrum + self._lasting).reshape(self.prior.frame.shape) @ x.T)

        for number, lag in enumerate(lags):
            tables[number] = table(self._changing * self._decay(lag))
        if self._summary is not None:
            tables[-2:] = table(0.0), table(self._summary)
            pairs = np.pad(pairs, (1, 0), constant_values=len(lags))
            pairs[0, 0] += 1
        return tables, pairs

    def product(self, cells: Cells) -> Callable[[Array], Array]:
        """The function from the weights of these cells to their `fields` there.

        A few stations that report again and again need only their own covariances. To rounding,
        those are a short sum of products of one matrix over the slices and one over the stations.
        """
        sites, owners = np.unique(np.array(cells[1:]), axis=1, return_inverse=True)
        at, shape = (cells.slices, owners.ravel()), (len(self.prior.times), sites.shape[1])
        (lags, _, are_exact), frame = self._lags, self.prior.frame
        work = min(len(lags), _USUAL_TERMS) * shape[1] * sum(shape)
        room = len(lags) * max(shape) ** 2
        if not are_exact or room > _TABLE_CELLS or work > frame.size * sum(frame.shape):
            return lambda weights: self.fields(cells, weights)[cells]
        tables, pairs = self.tables
        down, across = np.abs(sites[:, :, None] - sites[:, None])
        offsets, entries = np.unique((down * self.shape[1] + across).ravel(), return_inverse=True)
        by_lag = tables.reshape(len(tables), -1)[:, offsets]
        _, singular, basis = np.linalg.svd(np.linalg.qr(by_lag.T, "r"), full_matrices=False)
        basis = basis[singular > _ROUNDING * singular.max(initial=0)]
        in_time = basis.take(pairs, axis=1)
        in_space = (basis @ by_lag).take(entries.reshape(down.shape), axis=1)

        def by_station(weights: Array) -> Array:
            given = np.zeros(shape)
            given[at] = weights
            level = self._level @ given.sum(axis=1, keepdims=True)
            return np.asarray(((in_time @ given @ in_space).sum(axis=0) + level)[at])

        return by_station

    def between(self, first: Cells, second: Cells) -> Array:
        """By cell of the first and of the second."""
        (tables, pairs), width = self.tables, self.shape[1]
        starts = (pairs[:, second.slices] * tables[0].size).astype(np.int32)
        entries = np.abs(width * first.rows[:, None] - width * second.rows)
        entries += np.abs(first.columns[:, None] - second.columns)
        entries += starts[first.slices]
        result = tables.take(entries)
        result += self._level[:, second.slices][first.slices]
        return result

    def variances(self, cells: Cells) -> Array:
        """Of each."""
        tables, pairs = self.tables
        return np.asarray((tables[pairs.diagonal(), 0, 0] + self._level.diagonal())[cells.slices])

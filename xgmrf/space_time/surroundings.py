"""What the rest of the record says to a window, and the rest of the scene to a tile."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.samples import Field
from xgmrf.inference.two_way import slice_levels
from xgmrf.models import SpaceTime

_NEAREST = 8  # levels on either side of a run; further ones add nothing
_SUREST = 1e-4  # the least variance of a level, as a share of that of a value


def scene_levels(values: Array, means: Array) -> Array:
    """From (slice, cell) values, by slice: its level, the variance of that, and that of a value.

    The level is what the slice's mean would be without its gaps. Seen in a share ``s`` of the
    cells, its variance is taken as ``(1 - s) / (1 + 10 s)`` of a value's: it falls fast at first,
    as if a scene held some ten independent patches. A slice that these cells miss has only
    its entry in the ``means`` of the whole grid.
    """
    seen = np.isfinite(values)
    if not seen.any():
        return np.column_stack([means, np.zeros((len(means), 2))])
    levels, ever = slice_levels(values, seen), seen.any(axis=0)
    departures = np.where(seen, values - levels[:, None], np.nan)[:, ever]
    offsets = np.nanmean(departures, axis=0)
    freedom = seen.sum() - ever.sum() - seen.any(axis=1).sum() + 1
    variance = np.nansum((departures - offsets) ** 2) / max(freedom, 1)
    share = seen.sum(axis=1) / ever.sum()
    doubts = variance * ((1 - share) / (1 + 10 * share) + _SUREST)
    missed = np.isnan(levels)
    levels = np.where(missed, means, levels + offsets.mean())
    return np.column_stack(
        [levels, doubts + missed * offsets.var(), np.full(len(levels), variance)]
    )


class Summary(NamedTuple):
    """The mean of the record's other slices, each less its level. It is NaN where none is seen."""

    offsets: Array
    error_variance: Array  # that a cell has besides, for being seen less often than others
    slices: float  # behind the best seen cell
    duration: float  # of the record


@dataclass(frozen=True)
class Surroundings:
    """Levels less ``mu`` at some times, seen with these variances; and a window's `Summary`."""

    times: Array
    levels: Array
    doubts: Array
    variance: float  # of the levels of the whole record
    summary: Summary | None

    @classmethod
    def of(
        cls, fields: Sequence[Field], record: Array, first: int, mu: float | None, *, tiled: bool
    ) -> Self | None:
        """For the slices from ``first`` of a record at these times; None if they are on their own.

        Slices that are not ``tiled`` are the whole scene, and need not be told their own levels.
        """
        known = fields[0].record
        if known is None or mu is None or np.isnan(known.levels[:, 0]).all():
            return None
        (levels, doubts, variances), stop = known.levels.T, first + len(fields)
        usable = np.flatnonzero(np.isfinite(levels + doubts))
        low, high = np.searchsorted(usable, [first, stop])
        inside = usable[low : high if tiled else low]
        near = np.concatenate([usable[:low][-_NEAREST:], inside, usable[high:][:_NEAREST]])
        summary = None
        if known.sums is not None and known.counts is not None:
            own = np.array([field.values - field.trend for field in fields])
            own -= levels[first:stop, None, None]
            seen = np.isfinite(own)
            sums, counts = known.sums - own.sum(axis=0, where=seen), known.counts - seen.sum(axis=0)
            summary = _summary(sums, counts, variances[0], float(np.ptp(record)))
        spread = float(np.nanmean((levels - mu) ** 2))
        return cls(record[near], levels[near] - mu, doubts[near], spread, summary)

    @classmethod
    def none(cls) -> Self:
        """For slices that are on their own."""
        return cls(np.zeros(0), np.zeros(0), np.zeros(0), 0.0, None)

    def without(self, times: Array) -> Self:
        """As if nothing of the scene were seen at these times."""
        kept = ~np.isin(self.times, times)
        return replace(
            self, times=self.times[kept], levels=self.levels[kept], doubts=self.doubts[kept]
        )

    def level_at(self, times: Array, model: SpaceTime) -> tuple[Array, Array]:
        """The mean and the covariance of the model's level, given those that are known.

        The changing field may hold a part of the scene's mean, so the level that is carried over
        is given as much variance as the record shows.
        """
        values = model.parameters()

        def correlation(first: Array, second: Array) -> Array:
            return np.asarray(np.exp(-np.abs(first[:, None] - second) / values["level_memory"]))

        among, cross = correlation(self.times, self.times), correlation(times, self.times)

        def weights(variance: float) -> Array:
            seen = variance * among + np.diag(self.doubts)
            return np.asarray(variance * cross @ np.linalg.pinv(seen, hermitian=True))

        own = values["level_sd"] ** 2
        mean = weights(max(own, self.variance)) @ self.levels
        return mean, own * (correlation(times, times) - weights(own) @ cross.T)


def _summary(sums: Array, counts: Array, variance: float, duration: float) -> Summary | None:
    seen = counts > 0
    if not seen.any() or not duration:
        return None
    counts = np.where(seen, counts, np.nan)
    most = float(np.nanmax(counts))
    return Summary(sums / counts, variance * (1 / counts - 1 / most), most, duration)

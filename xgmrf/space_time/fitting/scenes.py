"""What whole slices say: which of them are spoilt, and how their levels vary."""

from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.two_way import slice_levels
from xgmrf.models import SpaceTime

_MOST_CELLS = 10_000  # of each slice, that are read
_UNLIKE = 25.0  # a ratio of mean squares: five times the usual difference
_FEWEST_CELLS, _FEWEST_SCENES = 12, 5  # that can be compared
_MOST_SPOILT = 0.2  # Any more are the nature of the record, such as days among nights.
_MEMORIES = 400  # that are tried, a few per cent apart


def some_cells(residual: Array, observed: Array) -> Array:
    """The values by slice and cell, with NaN in the gaps, at cells from all over the grid."""
    cells = np.flatnonzero(observed.any(axis=0))
    if len(cells) > _MOST_CELLS:
        cells = np.sort(np.random.default_rng(0).choice(cells, _MOST_CELLS, replace=False))
    rows, columns = np.divmod(cells, observed.shape[2])
    return np.where(observed[:, rows, columns], residual[:, rows, columns], np.nan)


def spoilt_scenes(values: Array, times: Array) -> Array:
    """Which slices are far from each of the two on either side, as a whole or in their pattern.

    A sudden change that lasts is not spoilt, since the slice after it is like the next.
    """
    spoilt = np.zeros(len(times), bool)
    scenes = np.flatnonzero(np.isfinite(values).sum(axis=1) >= _FEWEST_CELLS)
    if len(scenes) < _FEWEST_SCENES:
        return spoilt
    values, times = values[scenes], times[scenes]
    step = np.median(np.diff(times))
    apart = np.full((len(scenes), len(scenes), 2), np.nan)
    for first in range(len(scenes)):
        for second in range(first + 1, min(first + 3, len(scenes))):
            change = values[second] - values[first]
            change = change[np.isfinite(change)]
            if len(change) >= _FEWEST_CELLS:
                # Under the model, a squared difference grows no faster than the time between.
                steps = max((times[second] - times[first]) / step, 1)
                squares = np.array([np.mean(change**2), change.var()]) / steps
                apart[first, second] = apart[second, first] = squares
    following = apart.diagonal(1).T
    following = following[following[:, 0] > 0]  # A repeated scene says nothing of what is usual.
    if len(following) >= _FEWEST_SCENES - 1:
        nearest, usual = np.fmin.reduce(apart, axis=1), np.median(following, axis=0)
        spoilt[scenes] = (nearest > _UNLIKE * usual).any(axis=1)
    return spoilt & (spoilt.sum() <= _MOST_SPOILT * len(scenes))


class Level(NamedTuple):
    """The level's free parameters, and those of them that are at a bound."""

    values: dict[str, float]
    at_bounds: set[str]


def estimate_level(
    values: Array, times: Array, model: SpaceTime, limits: tuple[float, float]
) -> Level:
    """Maximise the likelihood of each slice's level given the one before, and the one after.

    With ``k = exp(-elapsed / level_memory)``, that is normal about ``mu + k * (other - mu)``, with
    the variance ``level_sd**2 * (1 - k**2)``. Each counts as much as its slice has values: the
    few cells that show between clouds are often cloud or snow themselves.
    """
    seen = np.isfinite(values)
    levels, counts = slice_levels(values, seen), seen.sum(axis=1)
    levels += np.nanmean(values - levels[:, None])  # about the mean, which may be held
    levels, times, counts = (array[counts > 0] for array in (levels, times, counts))

    # Forwards and then backwards. The first slice of each way has nothing to go by.
    elapsed = np.concatenate([[np.inf], np.diff(times), np.diff(times), [np.inf]])
    others = np.concatenate([np.roll(levels, 1), np.roll(levels, -1)])
    weights = np.tile(counts, 2) / (2 * counts.sum())
    memory = np.geomspace(*limits, _MEMORIES)
    if model.level_memory is not None:
        memory = np.array([model.level_memory])
    kept = np.exp(-elapsed / memory[:, None])
    fresh = -np.expm1(-2 * elapsed / memory[:, None])
    surprises = np.tile(levels, 2) - kept * others
    if model.mu is None:
        mean = ((1 - kept) * surprises / fresh) @ weights / (((1 - kept) ** 2 / fresh) @ weights)
        surprises -= (1 - kept) * mean[:, None]
    squares = (surprises**2 / fresh) @ weights
    if model.mu is None:  # The mean has used up one of the levels.
        squares *= len(levels) / max(len(levels) - 1, 1)

    variance = np.full(len(memory), model.level_sd**2) if model.level_sd else squares
    best = 0
    if variance.all():
        best = int(np.argmin(np.log(variance) + np.log(fresh) @ weights + squares / variance))
    found = {"level_sd": float(np.sqrt(variance[best])), "level_memory": float(memory[best])}
    bounded = {"level_sd": not variance[best], "level_memory": best in (0, len(memory) - 1)}
    free = found.keys() & model.free_parameters()
    return Level({name: found[name] for name in free}, {name for name in free if bounded[name]})

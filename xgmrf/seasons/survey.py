"""What all cells have in common, learned from a few of them at every time."""

import math
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.two_way import slice_levels
from xgmrf.seasons import ridge
from xgmrf.seasons.terms import Terms

_TRIAL_CELLS = 300  # on which penalties are tried
_TRUSTED = 0.2  # of the median weight, that a value needs to count in its slice's level
_SD_PER_MAD = 1.4826
_ROUNDS, _HUBER = 3, 1.5


class Survey(NamedTuple):
    """Of one band."""

    levels: Array  # (column, time); NaN for a slice that the cells do not see
    cycle: Array  # (column, time): what the levels usually are
    penalties: Array  # (term,): for each cell's own cycle
    spread: Array  # (): of the values about their level and offset


def weights_of(values: Array, error_sd: Array, spread: Array) -> Array:
    """``1 / (1 + (error_sd / spread)^2)``, and 0 where any of (..., column, time) is missing."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where((error_sd > 0) & (spread > 0), 1 / (1 + (error_sd / spread) ** 2), 1)
    return np.where(np.isfinite(values).all(axis=-2), weights, 0)


def survey(values: Array, error_sd: Array, terms: Terms) -> Survey:
    """From (cell, column, time) values. The first column decides the penalties of all."""
    seen = np.asarray(np.isfinite(values).all(axis=1))
    if not seen.any():
        zeros = np.zeros(values.shape[1:])
        return Survey(zeros, zeros, np.sign(terms.of_cells.waves).astype(float), np.zeros(()))
    some = seen.sum(axis=1) > 0
    values, error_sd, seen = values[some], np.broadcast_to(error_sd, seen.shape)[some], seen[some]
    levels, spread = _levels(values, seen), np.zeros(())
    if (error_sd > 0).any():
        spread = _spread(np.where(seen, values[:, 0] - levels[0], np.nan))
        weights = weights_of(values, error_sd, spread)
        seen = seen & (weights >= _TRUSTED * np.median(weights[seen]))
        levels = _levels(values, seen)

    own, few = terms.of_cells, slice(None, None, math.ceil(len(values) / _TRIAL_CELLS))
    rest = values[few, :1] - levels[:1]
    sums = ridge.summed(rest, weights_of(rest, error_sd[few], spread), own.basis, own.segments)
    cycle = _cycle(levels, seen.sum(axis=0), terms)
    return Survey(levels, cycle, ridge.best_penalties(sums, own), spread)


def _levels(values: Array, seen: Array) -> Array:
    return slice_levels(values.transpose(1, 2, 0), seen.T)


def _spread(rest: Array) -> Array:
    """By medians, which values with large known errors do not sway."""
    about_offsets = rest - np.nanmedian(rest, axis=1, keepdims=True)
    return np.asarray(_SD_PER_MAD * np.nanmedian(np.abs(about_offsets)))


def _cycle(levels: Array, counts: Array, terms: Terms) -> Array:
    if len(terms.waves) == 1:  # The levels average to zero.
        return np.zeros_like(levels)
    # The level of a slice that is mostly cloud is uncertain, and often tainted.
    weights = given = counts / (counts + counts.max())
    for _ in range(_ROUNDS):
        sums = ridge.summed(levels, weights, terms.basis, terms.segments)
        knots = ridge.coefficients(sums, terms.kept, ridge.best_penalties(sums, terms))
        cycle = ridge.evaluated(np.nan_to_num(knots), terms.basis, terms.blend)
        # Huber's weights, so that one scene of snow or haze does not bend the season.
        misses = np.abs(np.nan_to_num(levels[0] - cycle[0]))
        limit = _HUBER * _SD_PER_MAD * np.median(misses[counts > 0])
        weights = given * limit / np.maximum(misses, limit) if limit else given
    return cycle

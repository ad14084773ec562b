"""A ridge regression for each cell and knot, from sums that can be gathered in any order.

With the terms ``X``, weights ``W`` and values ``y`` of the slices that a knot keeps, its
coefficients are ``(X' W X + diag(penalties))^-1 X' W y``. Several columns of values may share the
weights, and then get the same linear map.
"""

from collections.abc import Iterable

import numpy as np

from xgmrf._types import Array
from xgmrf.seasons.terms import Terms

Sums = dict[int, Array]  # by segment: the upper triangle of X'WX, and then X'Wy for each column

_PENALTIES = (0.01, 0.25, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e5)


def summed(values: Array, weights: Array, basis: Array, segments: Array) -> Sums:
    """Of (..., column, time) values with (..., time) weights. One that is missing has none."""
    rows, columns = np.triu_indices(basis.shape[1])
    sums = {}
    for segment in np.unique(segments):
        own = segments == segment
        terms, weight = basis[own], weights[..., None, own]
        weighted = np.where(weight > 0, values[..., own], 0) * weight
        products = np.tensordot(weight, terms[:, rows] * terms[:, columns], 1)[..., 0, :]
        moments = np.tensordot(weighted, terms, 1).reshape(*weights.shape[:-1], -1)
        sums[int(segment)] = np.concatenate([products, moments], axis=-1)
    return sums


def merged(parts: Iterable[Sums]) -> Sums:
    """The sums of several runs of slices."""
    total: Sums = {}
    for part in parts:
        for segment, sums in part.items():
            total[segment] = total[segment] + sums if segment in total else sums
    return total


def coefficients(sums: Sums, kept: Array, penalties: Array) -> Array:
    """As (..., column, knot, term), and NaN for a cell that the knot never sees."""
    count = penalties.shape[-1]
    found = [_solved(*_equations(sums, segments, count), penalties) for segments in kept]
    return np.moveaxis(np.stack(found, axis=-3), -1, -3)


def evaluated(knots: Array, basis: Array, blend: Array) -> Array:
    """The (..., time) curves of (..., knot, term) coefficients."""
    design = (blend[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    return np.tensordot(knots.reshape(*knots.shape[:-2], -1), design.T, 1)


def best_penalties(sums: Sums, terms: Terms) -> Array:
    """Those with which the knots best predict what they leave out, in the first column."""
    count = len(terms.waves)
    penalties = np.where(terms.waves > 0, 3.0 * terms.harmonics**2, 0)
    gram, moments = _of_each_knot(sums, terms.kept, count)
    left_gram, left_moments = _of_each_knot(sums, ~terms.kept, count)

    def error(trial: Array) -> float:
        """``|y - X b|^2 - |y|^2 = b' (X'X b - 2 X'y)``"""
        found = _solved(gram, moments, trial)
        return float(np.nansum(found * (left_gram @ found - 2 * left_moments)))

    for wave in range(1, terms.waves.max() + 1):
        trials = [np.where(terms.waves == wave, penalty, penalties) for penalty in _PENALTIES]
        penalties = min(trials, key=error)
    return penalties


def _of_each_knot(sums: Sums, chosen: Array, count: int) -> tuple[Array, Array]:
    grams, moments = zip(*(_equations(sums, segments, count) for segments in chosen), strict=True)
    return np.stack(grams), np.stack(moments)[..., :1]


def _equations(sums: Sums, chosen: Array, count: int) -> tuple[Array, Array]:
    """``X'WX`` and ``X'Wy``, as (..., term, column), over the chosen segments."""
    total = np.zeros_like(next(iter(sums.values())))
    for segment in sorted(sums):
        if chosen[segment]:
            total += sums[segment]
    rows, columns = np.triu_indices(count)
    places = np.empty((count, count), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    moments = total[..., len(rows) :].reshape(*total.shape[:-1], -1, count)
    return total[..., places], moments.swapaxes(-1, -2)


def _solved(gram: Array, moments: Array, penalties: Array) -> Array:
    identity, seen = np.eye(gram.shape[-1]), gram[..., :1, :1] > 0
    matrices = np.where(seen, gram + penalties[..., None] * identity, identity)
    return np.where(seen, np.linalg.solve(matrices, moments), np.nan)

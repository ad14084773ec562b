"""Calibrate standard errors among points, by the rule that serves grids.

A place to predict at is about as far from the points as each is from the others. So the rehearsal
is leave-one-out, and roughness is smoothed on cells about half as wide as the points are apart.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.filling.calibration import Rule, roughness_of, rule_for
from xgmrf.inference.filling.kriging import Prediction
from xgmrf.inference.samples import Sample
from xgmrf.lattice.placement import Placement

_FOLDS, _SCORED = 4, 8000  # Folds are rehearsed until about so many points have been.
_DOUBT = 2.0  # as a depth: neighbours are in each other's rehearsal, so each counts for less
_PRIOR_POINTS = 4  # for which the model's own spread counts


def own_spread(residuals: Array) -> float:
    """That of a slice's standardised residuals. It is near one unless slices share a model."""
    squares = residuals[np.isfinite(residuals)] ** 2
    return math.sqrt((squares.sum() + _PRIOR_POINTS) / (len(squares) + _PRIOR_POINTS))


class PointRule:
    """For one sample. ``without`` gives the residuals of the points that a mask leaves."""

    def __init__(
        self,
        sample: Sample,
        places: Placement,
        left_out: Prediction,
        without: Callable[[Array], Array],
    ) -> None:
        self._coarse, self._without = _coarsened(places, sample.observed.ravel()), without
        self._misses, self._errors = sample.field.values - left_out.mean, left_out.standard_error
        numbers = np.full(sample.observed.shape, -1)
        count = len(sample.residual)
        # By place, so that the order of the list cannot matter.
        order = np.lexsort((sample.residual, *places.positions[:, sample.observed.ravel()]))
        numbers[sample.observed] = np.random.default_rng(0).permutation(count)[order.argsort()]
        self._folds = [sample.observed & (numbers % _FOLDS == k) for k in range(_FOLDS)]
        self._rehearsed = self._folds[: math.ceil(_FOLDS * _SCORED / count)]

    def _roughness(self, residuals: Array) -> Array:
        """By width and place."""
        squares, counts = self._coarse.totals(residuals**2)
        maps = roughness_of(squares[None], counts[None], self._coarse.periodic)
        return self._coarse.interpolated(maps[:, 0])[:, None]

    def _learned(self, folds: list[Array]) -> tuple[Rule, Array]:
        """The rule, and at each point of these folds a roughness that never saw its value."""
        hidden = np.any(folds, axis=0) & np.isfinite(self._misses) & (self._errors > 0)
        roughness = sum(self._roughness(self._without(fold)) * fold for fold in folds)
        assert isinstance(roughness, np.ndarray)
        table = [np.abs(self._misses[hidden]), self._errors[hidden], roughness[:, hidden]]
        return rule_for(np.vstack(table), _DOUBT), roughness

    def factor(self) -> Callable[[Array], Array]:
        """The function from standard errors at the places to their factors."""
        rule = self._learned(self._rehearsed)[0]
        roughness = self._roughness(self._misses / self._errors)
        return lambda errors: rule.factor(roughness, errors)

    def left_out(self) -> Array:
        """The calibrated standard errors of leave-one-out."""
        rule, roughness = self._learned(self._folds)
        return np.asarray(self._errors * rule.factor(roughness, self._errors))


def _coarsened(places: Placement, observed: Array) -> Placement:
    """On cells that depend on the points with values alone, and not on the places wanted."""
    own = places.positions[:, observed]
    low, sides = own.min(axis=1), np.ptp(own, axis=1) + 1
    for axis in np.flatnonzero(places.periodic):
        low[axis], sides[axis] = 0, places.shape[axis]
    step = max(math.sqrt(sides.prod() / own.shape[1]) / 2, sides.max() / own.shape[1], 1)
    sizes = np.ceil(sides / step)
    positions = (places.positions - low[:, None]) * (sizes / sides)[:, None] - 0.5
    return replace(places, positions=positions, shape=(int(sizes[0]), int(sizes[1])), barrier=None)

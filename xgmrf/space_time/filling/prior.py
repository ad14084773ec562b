"""A held model on a framed box of cells at some times."""

from copy import copy
from typing import Self

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array, Periodic, Shape
from xgmrf.lattice.frame import Frame
from xgmrf.lattice.ladder import TOLERANCE
from xgmrf.lattice.precision import laplacian_bound
from xgmrf.linalg.kalman import SeriesPrecision
from xgmrf.models import SpaceTime
from xgmrf.models.space_time import Spectra
from xgmrf.space_time.surroundings import Surroundings

_LONG_AGO = -1e100


class StackPrior:
    """The times are in order. If the surroundings have a `Summary`, that is one more, long ago.

    The slices' levels are ``level_mean + level_root @ z``, for independent standard normal ``z``.
    ``tolerance`` is that of the ladders.
    """

    def __init__(
        self,
        model: SpaceTime,
        times: Array,
        shape: Shape,
        periodic: Periodic,
        surroundings: Surroundings | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        values = model.parameters()
        self.model, self.times, self.nugget = model, times, values["sigma"] ** 2
        self.aspect = values["aspect"]
        weights = self.aspect, 1 / self.aspect
        self.lowest = min(1 / np.sum(part.kappas**-2) for part in model.parts.values())
        self.frame = frame = Frame(shape, periodic, self.lowest, weights, tolerance)
        self.eigenvalues = frame.eigenvalues(weights).ravel()
        self.constant = np.outer(frame.y.constant, frame.x.constant).ravel()

        self.is_surrounded = surroundings is not None
        self.summary = surroundings.summary if surroundings else None
        around = surroundings or Surroundings.none()
        self.level_mean, self._level_covariance = around.level_at(times, model)
        if self.summary:
            self.times = np.append(_LONG_AGO, times)

    @cached_property
    def level_root(self) -> Array:
        """By slice and ``z``. A summary has no level."""
        variances, vectors = np.linalg.eigh(self._level_covariance)
        root = (vectors * np.sqrt(variances.clip(0))) @ vectors.T
        return np.vstack([np.zeros((self.first, len(root))), root])

    @cached_property
    def constant_modes(self) -> Array:
        """Those of `constant`."""
        return self.frame.to_modes(self.constant)

    @property
    def first(self) -> int:
        """The place of the first true slice."""
        return 1 if self.summary else 0

    def at(self, slices: Array) -> Self:
        """The same for these slices alone, among which is any summary."""
        part = copy(self)
        part.times, part.level_root = self.times[slices], self.level_root[slices]
        return part

    def scales(self, count: int) -> Array:
        """Eigenvalues from that of features as large as the box to that of a cell."""
        longest = max(self.frame.y.cells, self.frame.x.cells)
        return np.geomspace(min((2 / longest) ** 2, 0.01), laplacian_bound(self.aspect, 0), count)

    def spectra(self, eigenvalues: Array) -> Spectra:
        """The model's. Beside a summary, what outlasts the record counts as lasting.

        That is the variance of the record's mean. The rest is forgotten the faster, so that two
        slices close in time differ by as much as before.
        """
        changing, rate, lasting = self.model.spectra(eigenvalues)
        if not self.summary:
            return Spectra(changing, rate, lasting)
        rest = _share_about_mean(rate * self.summary.duration)
        return Spectra(changing * rest, rate / rest, lasting + changing * (1 - rest))

    def summary_variance(self, eigenvalues: Array) -> Array | None:
        """That by which each mode of the summary misses the lasting pattern."""
        if not self.summary:
            return None
        changing, rate, _ = self.spectra(eigenvalues)
        least = 1 / self.summary.slices
        share = np.maximum(1 - _share_about_mean(rate * self.summary.duration), least)
        return np.asarray(changing * share + self.nugget * least)

    def series(self, eigenvalues: Array) -> SeriesPrecision:
        """The precision over time of the modes with these eigenvalues."""
        changing, rate, lasting = self.spectra(eigenvalues)
        first = self.summary_variance(eigenvalues)
        return SeriesPrecision(self.times, changing, rate, self.nugget, lasting, first)


def _share_about_mean(decay: Array) -> Array:
    """Of an exponential process over ``x`` lifetimes: ``1 - 2 (x - 1 + exp(-x)) / x**2``."""
    long = np.maximum(decay, 1e-3)
    return np.where(decay < 1e-3, decay / 3, 1 - 2 * (1 + np.expm1(-long) / long) / long)

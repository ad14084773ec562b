"""Granules: slices that share a time, and so see one and the same field."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.samples import Field


class Mosaic:
    """One field for each of the distinct ``times``. Slice ``k`` is part of ``fields[places[k]]``.

    Each cell has the first value that a granule gives it.
    """

    def __init__(self, granules: Sequence[Field], times: Array) -> None:
        self._granules = granules
        self.times, self.places = np.unique(times, return_inverse=True)
        self.fields = [granules[k] for k in np.searchsorted(times, self.times)]
        for granule, place in zip(granules, self.places, strict=True):
            if granule is not self.fields[place]:
                self.fields[place] = _laid_under(self.fields[place], granule)

    @property
    def loses_nothing(self) -> bool:
        """Whether the granules overlap, and are copies with no noise of their own where they do."""
        if sum(map(_count, self._granules)) == sum(map(_count, self.fields)):
            return False
        for granule, place in zip(self._granules, self.places, strict=True):
            whole, seen = self.fields[place], ~np.isnan(granule.values)
            used = seen | granule.wanted
            if not (
                np.allclose(granule.values[seen], whole.values[seen], rtol=2e-7, atol=0)
                and np.array_equal(granule.covariates[:, used], whole.covariates[:, used])
                and not np.where(used, granule.trend - whole.trend, 0).any()
            ):
                return False
        return True

    def taken_apart(self, maps: Array) -> Array:
        """Results for the fields, at the cells that each granule has or wants."""
        pairs = zip(self._granules, maps[self.places], strict=True)
        return np.array([np.where(g.wanted | ~np.isnan(g.values), own, np.nan) for g, own in pairs])


def _count(field: Field) -> int:
    return int(np.count_nonzero(~np.isnan(field.values)))


def _laid_under(top: Field, bottom: Field) -> Field:
    shows = np.isnan(top.values) & (~np.isnan(bottom.values) | (bottom.wanted & ~top.wanted))
    error_sd = None
    if top.error_sd is not None and bottom.error_sd is not None:
        error_sd = np.where(shows, bottom.error_sd, top.error_sd)
    return replace(
        top,
        values=np.where(shows, bottom.values, top.values),
        wanted=top.wanted | bottom.wanted,
        covariates=np.where(shows, bottom.covariates, top.covariates),
        error_sd=error_sd,
        trend=np.where(shows, bottom.trend, top.trend),
    )

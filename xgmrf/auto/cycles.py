"""Whether `Auto` takes a daily or a yearly cycle out of a record."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from itertools import product

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.timeline import read_timeline
from xgmrf.linalg.subsets import spread_subset
from xgmrf.notices import collected
from xgmrf.seasons import ridge
from xgmrf.seasons.survey import survey, weights_of
from xgmrf.seasons.terms import cycles_in, terms_at
from xgmrf.steps.periods import period_of
from xgmrf.tasks.job import Job
from xgmrf.tasks.probes import probed

_VALUES, _FEWEST_CELLS, _MOST_CELLS, _BANDS = 20_000, 16, 100, 4
_LEFT = 0.9  # the share of the squared error, at most, that a cycle may leave
# With fewer than several cycles, the evidence is that two of them happen to be alike.
_SEVERAL, _LEFT_BY_FEW = 3, 0.5
_OUTAGE = 0.05  # of the cells, at most, that a slice in one has
_SHORT, _FEW_LOST = 60, 0.05  # slices, and a share of them
_FOLDS, _SHORTEST_RUN = 3, 2
_MEMORIES = (0.3, 1, 3, 10, 30, 100)  # in steps
_SIGNAL_SHARES = (0.4, 0.7, 0.9, 0.995)


def helpful_cycles(da: xr.DataArray, job: Job, *, learning: bool = False) -> list[str]:
    """Those of "day" and "year" with which hidden runs of slices are filled clearly better.

    Interpolation in time at a few cells stands in for the model. It gets from nearby slices what
    the model would, so a cycle wins only by what those cannot tell. A short record with hardly an
    outage needs none if it is ``learning``, which finds the slices that are in the same season.
    """
    line, periods = job.timeline, {}
    with collected(), suppress(GridError):  # The verb will speak of times that cannot be read.
        line = read_timeline(da, line.dim if line else None, job.grid.dims)
        for name in ("day", "year"):
            with suppress(GridError):
                periods[name] = period_of(name, da, line)
    if not (line and periods):
        return []
    records = [_some_cells(band[:, line.order]) for band in _some_bands(job, line.dim)]
    lost = max((_outages(np.isfinite(r)).sum() for r in records if r.size), default=0)
    if learning and len(line.order) < _SHORT and lost <= _FEW_LOST * len(line.order):
        return []

    def error(names: Sequence[str]) -> float:
        chosen = [periods[name] for name in names]
        return sum(
            _error(anomalies_of(r, line.times, chosen), line.times) for r in records if r.size
        )

    best: list[str] = []
    least = error(best)
    both = [list(periods)] if len(periods) > 1 else []
    for names in [[name] for name in periods] + both:
        proven = all(cycles_in(line.times, periods[name]) >= _SEVERAL for name in names)
        allowed = _LEFT if proven else _LEFT_BY_FEW
        if (found := error(names)) < (allowed if len(names) > len(best) else 1) * least:
            best, least = names, found
    return best


def _some_bands(job: Job, dim: Hashable) -> Array:
    """The probe cells of a few, as (band, cell, time)."""
    bands = sorted((name for name in job.stack_dims if name != dim), key=str)
    few = {name: slice(None, None, math.ceil(job.sizes[name] / _BANDS)) for name in bands[:1]}
    few |= {name: slice(1) for name in bands[1:]}
    values = probed(job.maps.values.isel(few), job, dim).transpose(*bands, *job.grid.dims, dim)
    return values.values.reshape(-1, math.prod(values.shape[-3:-1]), values.shape[-1])


def _some_cells(values: Array) -> Array:
    """Return the series of a few cells, from all over those that have values."""
    usable = np.flatnonzero(np.isfinite(values).sum(axis=1) > 1)
    count = np.clip(_VALUES // values.shape[1], _FEWEST_CELLS, _MOST_CELLS)
    return values[spread_subset(usable, count)]


def anomalies_of(values: Array, times: Array, periods: Sequence[float]) -> Array:
    """As the step would make them. No slice informs its own climatology, so none need be hidden."""
    terms, none = terms_at(times, periods), np.zeros((len(values), 1))
    found, own = survey(values[:, None], none, terms), terms.of_cells
    rest = values[:, None] - found.levels
    sums = ridge.summed(rest, weights_of(rest, none, found.spread), own.basis, own.segments)
    knots = ridge.coefficients(sums, own.kept, found.penalties)[:, 0]
    whole = ridge.coefficients(sums, np.ones_like(own.kept[:1]), found.penalties)[:, 0]
    knots = np.where(np.isnan(knots), whole, knots)
    # Where no slice is missing, each tells its own level, and only the cells' cycles can help.
    level = found.cycle if _outages(np.isfinite(values)).size else found.levels
    return np.asarray(values - level - ridge.evaluated(knots, own.basis, own.blend))


def _error(values: Array, times: Array) -> float:
    """The least squared error of kriging hidden runs from the nearest value on either side.

    With the correlations ``a`` and ``b`` to those two, and ``c`` between them, their weights are
    ``(a - b c) / (1 - c^2)`` and ``(b - a c) / (1 - c^2)``.
    """
    seen = np.isfinite(values)
    known = np.pad(np.where(seen, values, 0), [(0, 0), (1, 1)])
    moments = np.concatenate([[-np.inf], times, [np.inf]]) / np.median(np.diff(np.unique(times)))
    cells, places, before, after = _neighbours(seen, times)
    truth, earlier, later = (known[cells, own] for own in (places, before, after))
    since, until = moments[places] - moments[before], moments[after] - moments[places]
    errors = []
    fading = [(np.exp(-since / memory), np.exp(-until / memory)) for memory in _MEMORIES]
    for (first, second), share in product(fading, _SIGNAL_SHARES):
        a, b, c = share * first, share * second, share * first * second
        kriged = ((a - b * c) * earlier + (b - a * c) * later) / (1 - c**2)
        errors.append(float(((kriged - truth) ** 2).sum()))
    return min(errors)


def _neighbours(seen: Array, times: Array) -> Array:
    """Each value's cell and place, and the places of the nearest ones that its fold leaves.

    Places count from one, so that there is one before the record and one after it.
    """
    count, ranks = seen.shape[1], np.unique(times, return_inverse=True)[1]
    outages = _outages(seen)
    run = max(int(np.median(outages)) if outages.size else 0, _SHORTEST_RUN)
    places, folds = np.arange(1, count + 1), ranks // run % _FOLDS
    found = []
    for fold in range(_FOLDS):
        left = seen & (folds != fold)
        before = np.maximum.accumulate(np.where(left, places, 0), axis=1)
        after = np.minimum.accumulate(np.where(left, places, count + 1)[:, ::-1], axis=1)[:, ::-1]
        hidden = np.nonzero(seen & ~left)
        found.append([hidden[0], places[hidden[1]], before[hidden], after[hidden]])
    return np.concatenate(found, axis=1)


def _outages(seen: Array) -> Array:
    """The length of each run of slices that have next to no values."""
    counts = seen.sum(axis=0)
    lengths = np.diff(np.flatnonzero([True, *(counts > _OUTAGE * counts.max()), True])) - 1
    return lengths[lengths > 0]

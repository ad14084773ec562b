"""``climatology=``: take out what the whole record says of each cell, and put it back after."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.models import TwoRange
from xgmrf.saved.source import Source
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, Solver
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.steps.base import Step
from xgmrf.steps.periods import Periods, read_periods
from xgmrf.steps.usual_spread import with_usual_spread
from xgmrf.tasks.job import Held, Job, Maps
from xgmrf.tasks.mapping import cellwise
from xgmrf.tasks.normals import Normals, learn_normals
from xgmrf.tasks.report import Reporting
from xgmrf.tasks.rereading import Reread, read_again, rereading_after

_OFFSET_STREAM = 2**40  # of random numbers; it is no tile's
_NOT_KRIGED = (
    ": the offsets of cells that are never seen could not be kriged, so they follow their "
    "neighbours', and standard errors there are too small. Leave those cells out with where=."
)
_BLANK = (
    " has no values from which to learn its climatology, so the draws are anomalies. Pass the "
    "record itself to have it added."
)


def with_climatology(
    inner: Solver, asked: object, source: Source, da: xr.DataArray, grid: Grid, of_maps: Solver
) -> Solver:
    """The solver, inside the step if the keyword or the fit asks for it."""
    periods = read_periods(asked, source, da, grid)
    return inner if periods is None else Climatology(inner, periods, of_maps)


class _Split(NamedTuple):
    """A job, as its anomalies and what was taken from them."""

    anomalies: Job
    normals: Normals
    lasting: dict[str, xr.Variable]  # the part of each covariate that does not change
    reread: Reread


@dataclass(frozen=True)
class Climatology(Step):
    """The inner solver sees anomalies, so its parameters and likelihoods are theirs.

    No slice is part of its own climatology. The anomalies therefore hold the climatology's error,
    and their standard errors need no more, except at cells that the record never sees.
    """

    periods: Periods
    of_maps: Solver  # for the offsets of those cells

    def prepare(self, job: Job) -> Job:
        return self._split(job).anomalies

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        variables, attrs, coords = super().fit(job, fitting)
        return Fit(variables, attrs | {"climatology": self.periods.words}, coords)

    def fill(self, job: Job, goal: Goal) -> Filled:
        split = self._split(job)
        if self.periods.dim in job.grid.dims:  # A series is one cell, and one field.
            return self._restored(self.inner.fill(split.anomalies, goal), split)
        reporting = replace(job.reporting, has_climatology=True)
        filled = self.inner.fill(replace(split.anomalies, reporting=reporting), goal)
        if goal.conditional:
            filled = with_usual_spread(filled, split.anomalies, self.periods.dim, goal)
        return self._restored(self._with_unseen_cells(filled, job, split, goal), split)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        if holdout.kind != "loo":
            return fold_by_fold(self, job, holdout)
        split = self._split(job)
        return self._restored(self.inner.cross_validate(split.anomalies, holdout), split)

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        """Every slice's values are needed, but no more of them need be filled than before."""
        near = self.inner.reach(job, dim, place)
        if near is None and dim == self.periods.dim:
            return xr.Variable([dim], np.arange(job.sizes[dim]) == place)
        return near

    def _split(self, job: Job) -> _Split:
        """Covariates that change lose their climatology too, or a shared cycle would count twice."""
        dim, maps = self.periods.dim, job.maps
        changing = {name: own for name, own in maps.covariates.items() if dim in own.dims}
        normals = learn_normals(job, [maps.values, *changing.values()], dim, self.periods.terms)
        if not job.reporting.conditional:
            normals = _or_zero(normals, job.reporting)
        reread = rereading_after([normals.knots])
        again, lasting = maps.mapped(reread), dict(maps.covariates)
        covariates = dict(again.covariates)
        for number, name in enumerate(changing, 1):
            own = normals.column(number)
            # Where the values are never seen, what lasts of a covariate informs their offsets.
            first = own.added_to(read_again(changing[name]), -1)
            unexplained = first.mean(dim).where(~own.seen, 0)
            lasting[name] = own.offsets + unexplained
            anomalies = own.added_to(covariates[name], -1)
            covariates[name] = cellwise(np.subtract, anomalies, unexplained)
        normals = normals.column(0)
        given = again.values if again.given is None else again.given
        values = normals.added_to(again.values, -1)
        anomalies = replace(again, values=values, covariates=covariates, given=given)
        return _Split(replace(job, maps=anomalies), normals, lasting, reread)

    def _restored(self, filled: Filled, split: _Split) -> Filled:
        normals, inner = split.normals.mapped(filled.reread), filled.reread
        maps = {name: normals.added_to(filled.maps[name]) for name in _shifted(filled)}
        filled = replace(filled.having(maps), reread=lambda array: inner(split.reread(array)))
        return filled.noting({"xgmrf_climatology": self.periods.words})

    def _with_unseen_cells(self, filled: Filled, job: Job, split: _Split, goal: Goal) -> Filled:
        """Krige the offsets of the cells that are never seen, and add their uncertainty."""
        normals, dim, wanted = split.normals, self.periods.dim, job.maps.wanted
        assert wanted is not None
        unseen = ~normals.seen & (read_again(wanted).any(dim) if dim in wanted.dims else wanted)
        if unseen.chunks is None and not unseen.any():
            return filled
        barrier = job.maps.barrier
        if barrier is not None and dim in barrier.dims:
            barrier = read_again(barrier).all(dim)
        grid, offsets = job.grid, normals.offsets.where(normals.seen)
        mapped = {name for name, own in job.maps.covariates.items() if {*own.dims} & {*grid.dims}}
        covariates = {name: own for name, own in split.lasting.items() if name in mapped}
        free_aspect = grid.unlike and min(grid.shape) > 1
        of_offsets = Job(
            grid,
            None,
            TwoRange(aspect=None).on_grid(None if free_aspect else grid.cells.aspect),
            replace(job.settings, calibrate=False),
            replace(job.reporting, alone=False, quiet=True, progress=False),
            Maps(offsets, covariates, barrier=barrier, wanted=unseen),
            Held(),
        )
        draws = goal.draws
        if draws:
            draws = draws._replace(entropy=(*draws.entropy, _OFFSET_STREAM), conditional=True)
        kriged = self.of_maps.fill(of_offsets, Goal(errors=goal.errors, draws=draws))
        reporting = replace(job.reporting, of_many=kriged.mean.chunks is not None)
        failed = unseen & kriged.mean.isnull() & normals.offsets.notnull()
        checked = cellwise(partial(_warned, reporting, _NOT_KRIGED), kriged.mean, failed)
        kriged, maps = replace(kriged, mean=checked), {}
        for name in _shifted(filled):
            change = (kriged.maps[name] - normals.offsets).where(unseen).fillna(0)
            maps[name] = cellwise(np.add, filled.maps[name], change)
        if filled.standard_error is not None:
            error = kriged.maps["standard_error"].where(unseen).fillna(0)
            maps["standard_error"] = cellwise(np.hypot, filled.standard_error, error)
        return filled.having(maps)


def _shifted(filled: Filled) -> set[str]:
    """The maps that move with the mean."""
    return filled.maps.keys() & {"mean", "draws"}


def _or_zero(normals: Normals, reporting: Reporting) -> Normals:
    """For unconditional draws, whose template may be blank."""
    knots = normals.knots
    warned = partial(_warned, replace(reporting, of_many=knots.chunks is not None), _BLANK)
    return replace(normals, knots=cellwise(warned, knots.fillna(0), knots.isnull()))


def _warned(reporting: Reporting, message: str, values: Array, wrong: Array) -> Array:
    """The values, after a warning if anything is wrong."""
    if wrong.any():
        reporting.warn(message, message)
    return values

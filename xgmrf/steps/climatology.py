"""``climatology=``: take out what the whole record says of each cell, and put it back after."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.point_grid import PointGrid
from xgmrf.models import TwoRange
from xgmrf.saved.source import Source
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, Solver
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.steps.base import Step
from xgmrf.steps.new_places import with_kriged_cycles
from xgmrf.steps.periods import Periods, read_periods
from xgmrf.steps.usual_spread import usual_spread, with_failures_filled
from xgmrf.tasks.blocks import blockwise
from xgmrf.tasks.job import Held, Job, Maps
from xgmrf.tasks.mapping import Variables, cellwise
from xgmrf.tasks.normals import Normals, learn_normals
from xgmrf.tasks.report import Reporting
from xgmrf.tasks.rereading import Reread, kept_for_later, read_again, rereading_after

_OFFSET_STREAM = 2**40  # of random numbers; it is no tile's
_NOT_KRIGED = (
    ": the offsets of cells that are never seen could not be kriged, so they follow their "
    "neighbours', and standard errors there are too small. Leave those cells out with where=."
)
_TOO_SHORT = (
    " has values in too short a part of its record for that climatology, so its slices are part of "
    "their own, and standard errors are too small. Pass climatology=False."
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


class _Learned(NamedTuple):
    """The climatology of a job's values, and that of each covariate that changes in time."""

    normals: Normals
    covariates: dict[str, Normals]
    unseen_offsets: dict[str, xr.Variable]  # what those have, where the values are never seen

    def anomalies(self, job: Job, waiting: Iterable[xr.Variable] = ()) -> tuple[Job, Reread]:
        """The job less all this, and how it was read.

        Its pass over the record waits for these maps, or dask would hold its results until then.
        """
        every = [self.normals, *self.covariates.values()]
        needed = [array for own in every for array in (own.knots, own.cycle)]
        reread = rereading_after([*needed, *self.unseen_offsets.values(), *waiting])
        maps = job.maps.mapped(reread)
        covariates = dict(maps.covariates)
        for name, own in self.covariates.items():
            rest = own.added_to(covariates[name], -1)
            covariates[name] = blockwise(np.subtract, rest, self.unseen_offsets[name])
        given = maps.values if maps.given is None else maps.given
        values = self.normals.added_to(maps.values, -1)
        maps = replace(maps, values=values, covariates=covariates, given=given)
        return _centred(replace(job, maps=maps), self.normals), reread


@dataclass(frozen=True)
class Climatology(Step):
    """The inner solver sees anomalies, so its parameters and likelihoods are theirs.

    No slice is part of its own climatology. The anomalies therefore hold the climatology's error,
    and their standard errors need no more, except at cells that the record never sees.
    """

    periods: Periods
    of_maps: Solver  # for the offsets of those cells

    def prepare(self, job: Job) -> Job:
        return self._learn(job).anomalies(job)[0]

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        variables, attrs, coords = super().fit(job, fitting)
        return Fit(variables, attrs | {"climatology": self.periods.words}, coords)

    def fill(self, job: Job, goal: Goal) -> Filled:
        learned, dim = self._learn(job), self.periods.dim
        if dim in job.grid.dims:  # A series is one cell, and one field.
            anomalies, reread = learned.anomalies(job)
            return self._restored(self.inner.fill(anomalies, goal), learned, reread)

        def values_after(*waiting: xr.Variable) -> xr.Variable:
            return learned.anomalies(job, waiting)[0].maps.values

        unseen = self._at_unseen_cells(job, learned, goal)
        spread = usual_spread(values_after, job, dim, goal)
        anomalies, reread = learned.anomalies(job, [*unseen.values(), *spread.values()])
        reporting = replace(job.reporting, has_climatology=True)
        filled = self.inner.fill(replace(anomalies, reporting=reporting), goal)
        if goal.conditional:
            filled = with_failures_filled(filled, anomalies, spread, goal)
        for name, values in unseen.items():
            combine = np.hypot if name == "standard_error" else np.add
            combined = blockwise(combine, filled.maps[name], filled.reread(values))
            filled = filled.having({name: combined})
        # A covariate that changes in time brings its own cycle to the places without a station.
        if isinstance(job.grid, PointGrid) and not learned.covariates:
            of_offsets = _job_of_offsets(job, learned)
            filled = with_kriged_cycles(filled, learned.normals, of_offsets, self.of_maps, goal)
        return self._restored(filled, learned, reread)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        if holdout.kind != "loo":
            return fold_by_fold(self, job, holdout)
        learned = self._learn(job)
        anomalies, reread = learned.anomalies(job)
        return self._restored(self.inner.cross_validate(anomalies, holdout), learned, reread)

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        """Every slice's values are needed, but no more of them need be filled than before."""
        near = self.inner.reach(job, dim, place)
        if near is None and dim == self.periods.dim:
            return xr.Variable([dim], np.arange(job.sizes[dim]) == place)
        return near

    def _learn(self, job: Job) -> _Learned:
        """Covariates lose their climatology too, or a cycle that they share would count twice."""
        dim, maps = self.periods.dim, job.maps
        changing = {name: own for name, own in maps.covariates.items() if dim in own.dims}
        normals = learn_normals(job, [maps.values, *changing.values()], dim, self.periods.terms)
        if not job.reporting.conditional:
            normals = _or_zero(normals, job.reporting)
        else:
            normals = _if_long_enough(normals, job.reporting)
        covariates = {name: normals.column(number) for number, name in enumerate(changing, 1)}
        unseen_offsets = {}
        for name, own in covariates.items():
            rest = own.added_to(rereading_after([own.knots, own.cycle])(changing[name]), -1)
            unseen_offsets[name] = rest.mean([dim]).where(~own.seen, 0)
        return _Learned(normals.column(0), covariates, unseen_offsets)

    def _restored(self, filled: Filled, learned: _Learned, reread: Reread) -> Filled:
        normals, inner = learned.normals.mapped(filled.reread), filled.reread
        shifted = filled.maps.keys() & {"mean", "draws"}
        maps = {name: normals.added_to(filled.maps[name]) for name in shifted}
        filled = replace(filled.having(maps), reread=lambda array: inner(reread(array)))
        return filled.noting({"xgmrf_climatology": self.periods.words})

    def _at_unseen_cells(self, job: Job, learned: _Learned, goal: Goal) -> Variables:
        """What kriging the offsets adds to each map, at the cells that the record never sees."""
        normals, of_offsets = learned.normals, _job_of_offsets(job, learned)
        unseen, draws = of_offsets.maps.wanted, goal.draws
        assert unseen is not None
        if unseen.chunks is None and not unseen.any():
            return {}
        if draws:
            draws = draws._replace(entropy=(*draws.entropy, _OFFSET_STREAM), conditional=True)
        kriged = self.of_maps.fill(of_offsets, Goal(errors=goal.errors, draws=draws))
        reporting = replace(job.reporting, of_many=kriged.mean.chunks is not None)
        failed = unseen & kriged.mean.isnull() & normals.offsets.notnull()
        added = {}
        for name in goal.outputs:
            own = kriged.maps[name]
            own = own if name == "standard_error" else own - normals.offsets
            own = own.where(unseen).fillna(0)
            added[name] = cellwise(partial(_warned, reporting, _NOT_KRIGED), own, failed)
        return added


def _centred(job: Job, normals: Normals) -> Job:
    """A mean that all slices share is the climatology's, in which cloudy ones count for less.

    A band with no values has no climatology, and so no mean.
    """
    if not job.joined_dims or (job.maps.covariates and not job.holds_mu):
        return job
    mu = job.held.parameters.get("mu", xr.Variable((), job.model.parameters()["mu"] or 0.0))
    if job.reporting.conditional:
        mu = mu + xr.where(normals.segments_seen > 0, 0, np.nan)
    return replace(job, held=replace(job.held, parameters={**job.held.parameters, "mu": mu}))


def _job_of_offsets(job: Job, learned: _Learned) -> Job:
    """Their map as a field of its own, with the lasting part of each covariate."""
    grid, normals, dim = job.grid, learned.normals, learned.normals.dim
    covariates = {}
    for name, own in job.maps.covariates.items():
        if name not in learned.covariates:
            lasting = own
        else:
            lasting = learned.covariates[name].offsets + learned.unseen_offsets[name]
        if set(own.dims) & set(grid.dims):
            covariates[name] = lasting
    wanted, barrier = job.maps.wanted, job.maps.barrier
    assert wanted is not None
    if dim in wanted.dims:
        wanted = read_again(wanted).any([dim])
    if barrier is not None and dim in barrier.dims:
        barrier = read_again(barrier).all([dim])
    offsets, free_aspect = normals.offsets.where(normals.seen), grid.unlike and min(grid.shape) > 1
    return Job(
        grid,
        None,
        TwoRange(aspect=None).on_grid(None if free_aspect else grid.cells.aspect),
        replace(job.settings, calibrate=False),
        replace(job.reporting, alone=False, quiet=True, progress=False),
        Maps(offsets, covariates, barrier=barrier, wanted=~normals.seen & wanted),
        Held(),
    )


def _if_long_enough(normals: Normals, reporting: Reporting) -> Normals:
    """The same, after a warning if the values span much less than their time axis does."""
    count, least = normals.segments_seen, 2 if len(normals.terms.waves) == 1 else 3
    warned = partial(_warned, replace(reporting, of_many=count.chunks is not None), _TOO_SHORT)
    cycle = cellwise(warned, normals.cycle, (count > 0) & (count < least))
    return replace(normals, cycle=kept_for_later(cycle))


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

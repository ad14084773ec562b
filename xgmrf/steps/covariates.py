"""Krige the gaps of covariates before the model sees them, and say what was done to each."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.errors import CovariateError
from xgmrf.models import Model, SpaceTime, TwoRange
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, Solver
from xgmrf.steps.base import Step
from xgmrf.tasks.blocks import blockwise, chunks_of
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Held, Job, Maps, arrays_in
from xgmrf.tasks.report import Reporting
from xgmrf.tasks.rereading import Reread, kept_for_later, read_again, rereading_after

NOTE = "xgmrf_covariates"
_MANY = 32  # slices, which take longer to read than a map that they share takes to krige


class _Completed(NamedTuple):
    """A job whose covariates are filled, how its arrays were read, and the attribute that tells."""

    job: Job
    reread: Reread
    notes: Attributes

    def restored(self, filled: Filled) -> Filled:
        inner = filled.reread
        return replace(filled, reread=lambda array: inner(self.reread(array))).noting(self.notes)


@dataclass(frozen=True)
class CompleteCovariates(Step):
    """The inner solver takes a filled covariate as known.

    A field of a covariate is left alone unless it has a gap at a cell that has data or is wanted.
    Then all its gaps are kriged, from its own values only, so the result at a cell depends neither
    on the data nor on ``where``. One that cannot be kriged keeps its gaps, which the inner solver
    reports.
    """

    of_maps: Solver
    of_records: Solver  # for one that changes along the job's timeline
    interpolated: Mapping[str, xr.Variable]  # for each that was, the cells that its grid covers

    def prepare(self, job: Job) -> Job:
        return self._completed(job).job

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        completed = self._completed(job)
        variables, attrs, coords = self.inner.fit(completed.job, fitting)
        return Fit(variables, attrs | completed.notes, coords)

    def loglik(self, job: Job) -> xr.Variable:
        completed = self._completed(job)
        loglik = self.inner.loglik(completed.job)
        return xr.Variable(loglik.dims, loglik.data, completed.notes)

    def fill(self, job: Job, goal: Goal) -> Filled:
        completed = self._completed(job)
        return completed.restored(self.inner.fill(completed.job, goal))

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        """Only the data are hidden, so one filling serves every fold."""
        completed = self._completed(job)
        return completed.restored(self.inner.cross_validate(completed.job, holdout))

    def _completed(self, job: Job) -> _Completed:
        covariates, lasting, notes = dict(job.maps.covariates), {}, []
        for name, given in job.maps.covariates.items():
            done = ["interpolated from its own grid"] if name in self.interpolated else []
            covered = self.interpolated.get(name, xr.Variable((), True))
            job = _within(job, name, covered)
            if (kriged := self._kriged(job, name, given, covered)) is not None:
                covariates[name] = kriged
                done.append("gaps kriged" if kriged.chunks is None else "any gaps kriged")
                if _sharing(job, given) > _MANY:
                    covariates[name] = lasting[name] = kept_for_later(kriged)
            if done:
                notes.append(f"{name}: {', '.join(done)}")
        # A long record waits for the map that it shares, or dask would read it all meanwhile.
        reread = rereading_after(lasting.values())
        maps = replace(job.maps, covariates=covariates).mapped(reread)
        attrs: Attributes = {NOTE: "; ".join(notes)} if notes else {}
        return _Completed(replace(job, maps=maps), reread, attrs)

    def _kriged(
        self, job: Job, name: str, given: xr.Variable, covered: xr.Variable
    ) -> xr.Variable | None:
        """The covariate with its gaps filled; None if it is known to be left as it is."""
        plane = {dim: job.sizes[dim] for dim in job.grid.dims}
        lacking = [dim for dim in plane if dim not in given.dims]
        if len(lacking) == len(plane):  # One number for each slice has no neighbours in space.
            return None
        if given.chunks is None and not (given.isnull() & covered).any():
            return None
        values = given.set_dims({**given.sizes, **plane}).transpose(..., *plane)
        values = chunked(values, chunks_of([job.maps.values, values, *arrays_in(job.maps)]))
        own = _job_of(job, name, values)
        if own.timeline or job.settings.longest_side:  # Its fields span many chunks.
            useful = kept_for_later(_has_gaps_that_matter(job, own, covered, read_again))
            values = rereading_after([useful])(values)
        else:
            useful = _has_gaps_that_matter(job, own, covered, lambda array: array)
        if useful.chunks is None and not useful.any():
            return None

        # The other fields are passed on empty, and so cost no fit.
        own = own.with_maps(
            values=blockwise(_finite_where, values, useful),
            wanted=blockwise(_gaps_where, values, useful, covered) > 0,
        )
        solver = self.of_records if own.timeline else self.of_maps
        filled = solver.fill(own if values.chunks is None else _fitted(own, solver), Goal())
        result = blockwise(_filled_in, filled.reread(values), filled.mean)
        if result.chunks is None and result.count() == values.count():
            return None
        return result.mean(lacking) if lacking else result


def _job_of(job: Job, name: str, values: xr.Variable) -> Job:
    """A covariate as a field of its own, on the same geography."""
    grid, line, method = job.grid, job.timeline, job.settings.method
    model: Model = TwoRange(aspect=None)
    if line and isinstance(job.model, SpaceTime) and values.sizes.get(line.dim, 1) > 1:
        model = SpaceTime(dim=line.dim, window=job.model.window)
    else:
        line = None
    if not method.exact:  # The approximations only fit.
        method = replace(method, name="absorbing", options={})
    barrier = job.maps.barrier
    if barrier is not None and (others := [d for d in barrier.dims if d not in values.dims]):
        barrier = read_again(barrier).all(others)
    free_aspect = grid.unlike and min(grid.shape) > 1
    return Job(
        grid,
        line,
        model.on_grid(None if free_aspect else grid.cells.aspect),
        replace(job.settings, method=method, reml=False, calibrate=False),
        Reporting(name, None, progress=False, alone=False, conditional=True, quiet=True),
        Maps(values, barrier=barrier),
        Held(),
    )


def _fitted(job: Job, solver: Solver) -> Job:
    """With its covariance held, so that each pass over a lazy record need not fit it again."""
    found, free = solver.fit(job, Fitting()).variables, job.free_parameters
    return job.holding({name: kept_for_later(found[name]) for name in (*free, "status")}, free)


def _sharing(job: Job, covariate: xr.Variable) -> int:
    """How many slices of the data each slice of it serves."""
    return math.prod(job.sizes[dim] for dim in job.stack_dims if dim not in covariate.dims)


def _has_gaps_that_matter(job: Job, own: Job, covered: xr.Variable, read: Reread) -> xr.Variable:
    """For each field of the covariate whose job is ``own``."""
    gaps = blockwise(_gaps_where, read(own.maps.values), covered) > 0
    if gaps.chunks is None or _sharing(job, gaps) <= _MANY:
        needed = read(job.maps.values).notnull()
        if job.maps.wanted is not None:
            needed = blockwise(np.logical_or, needed, read(job.maps.wanted)) > 0
        gaps = gaps & needed.any([dim for dim in needed.dims if dim not in gaps.dims])
    return gaps.any(own.field_dims)


def _within(job: Job, name: str, covered: xr.Variable) -> Job:
    """The same job, which raises if it needs a covariate beyond that one's own grid."""
    if covered.all():
        return job
    values, wanted = job.maps.values, job.maps.wanted
    if wanted is not None:
        checked = blockwise(
            partial(_if_covered, name, "are to be filled"), wanted.where(wanted), covered
        )
        job = job.with_maps(wanted=checked > 0)
    return job.with_maps(values=blockwise(partial(_if_covered, name, "have data"), values, covered))


def _if_covered(name: Hashable, which: str, values: Array, covered: Array) -> Array:
    values, covered = np.broadcast_arrays(values, covered)
    if (~np.isnan(values) & ~covered).any():
        raise CovariateError(
            f"the covariate {name!r} is on a grid of its own, which does not cover all the cells "
            f"that {which}. Give one that covers them, or cut the data to its extent, or mask "
            "them beyond it and pass where=."
        )
    return values


def _finite_where(values: Array, useful: Array) -> Array:
    return np.where(np.isfinite(values) & useful, values, np.nan)


def _gaps_where(values: Array, *masks: Array) -> Array:
    return np.asarray(np.isnan(values) & np.all(np.broadcast_arrays(*masks), axis=0))


def _filled_in(values: Array, kriged: Array) -> Array:
    return np.where(np.isnan(values), kriged, values)

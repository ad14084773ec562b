"""The solver for slices that inform each other, as those of `SpaceTime` do."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes, Shape
from xgmrf.errors import ModelError
from xgmrf.solvers.base import (
    Filled,
    Fit,
    Fitting,
    Goal,
    Holdout,
    PieceSolver,
    filled_from,
    fit_outputs,
)
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.space_time import by_run
from xgmrf.space_time.dense_likelihood import FEATURE_SIZES, require_small
from xgmrf.space_time.filling.predictor import TOLERANCE
from xgmrf.tasks.job import Job
from xgmrf.tasks.mapping import Variables, map_slices, numbered
from xgmrf.tasks.outputs import Output
from xgmrf.tasks.parts import PartsOf, as_patchwork
from xgmrf.tasks.worker import Work

_FIT_CELLS, _FEWEST_FITTED, _MOST_FITTED = 10_000_000, 24, 128
# In the plural, xarray would read a variable with these units back as a timedelta.
_SINGULAR = {"days": "day", "hours": "hour", "minutes": "minute", "seconds": "second"}


class Together(PieceSolver):
    """The fit is composite, the solve iterative, and the standard errors are sampled."""

    @property
    def free_draws(self) -> Work:
        """The work that makes draws which see no data."""
        return by_run.simulate_unconditionally

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        return _as_fit(job, _fit(_some_slices(job), fitting))

    def loglik(self, job: Job) -> xr.Variable:
        line = job.timeline
        assert line
        if job.maps.values.chunks is None:  # before the time is spent on a fit
            require_small(int(job.maps.values.count(job.field_dims).max()))
        if job.free_parameters:
            job = job.holding(_fit(_some_slices(job)), job.free_parameters)
        work = partial(by_run.loglik, times=line.times)
        found = map_slices(_in_order(job), work, {"loglik": Output()}, job.joined_dims)
        return found["loglik"].isel({line.dim: 0})

    def fill(self, job: Job, goal: Goal) -> Filled:
        line = job.timeline
        assert line
        job, arguments = _in_order(_held(job, goal, [])), []
        if draws := goal.draws:
            simulate = by_run.simulate if draws.conditional else self.free_draws
            work = partial(simulate, size=draws.size, entropy=draws.entropy)
            arguments = [numbered(job, sorted(set(job.stack_dims) - {line.dim}, key=str))]
        else:
            work = partial(by_run.predict, errors=goal.errors)
        span = by_run.Span(line.times if line.record is None else line.record, line.first)
        work = partial(work, times=line.times, span=span, denoise=goal.denoise)
        filled = filled_from(map_slices(job, work, goal.outputs, [line.dim], arguments))
        notes: Attributes = {}
        if goal.conditional:
            within = f"{TOLERANCE[1]:g} standard errors"
            notes["xgmrf_solution"] = f"by conjugate gradients, each value to within {within}"
        return replace(
            filled.mapped(line.in_given_order),
            exact=False,
            notes=notes,
            error_notes={"xgmrf_solution": "estimated from a fixed set of draws, to about 10 %"},
        )

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        return fold_by_fold(self, job, holdout)

    def hold(self, job: Job, goal: Goal) -> Job:
        free_slopes = job.maps.covariates and job.held.slopes is None
        return _held(job, goal, ["coefficient"] if free_slopes else [])

    def fit_parts(self, job: Job, parts_of: PartsOf, fitting: Fitting) -> Fit:
        return _as_fit(job, _fit(_some_parts(job, parts_of), fitting))

    def hold_parts(self, job: Job, parts_of: PartsOf, goal: Goal) -> Job:
        if (job.holds_mean and not job.free_parameters) or has_nothing_to_fill(job, goal):
            return job
        fit = _fit(_some_parts(job, parts_of), filling=goal.conditional)
        return _holding(job, fit, [*job.free_parameters, "mu", "coefficient"])


def _held(job: Job, goal: Goal, also: list[str]) -> Job:
    """With the covariance and ``also`` these fitted; for draws that see no data, the mean too."""
    names = job.free_parameters + also
    if not goal.conditional and not job.holds_mean:
        names += ["mu", "coefficient"]
    if not names or has_nothing_to_fill(job, goal):
        return job
    return _holding(job, _fit(_some_slices(job), filling=goal.conditional), names)


def _in_order(job: Job) -> Job:
    assert job.timeline
    return job.at_times(np.arange(len(job.timeline.order)))


def has_nothing_to_fill(job: Job, goal: Goal) -> bool:
    """Whether that is known without computing anything."""
    if goal.denoise or not goal.conditional:
        return False
    gaps = job.maps.values.isnull() & job.maps.wanted
    return gaps.chunks is None and not gaps.any()


def slices_to_fit(count: int, shape: Shape) -> Array:
    """Short runs from all over the record, unevenly spaced so as not to share a season."""
    wanted = int(np.clip(_FIT_CELLS // (shape[0] * shape[1]), _FEWEST_FITTED, _MOST_FITTED))
    if count <= wanted:
        return np.arange(count)
    length = 16 if wanted >= 96 else 8
    edges = np.linspace(0, count, wanted // length + 1).astype(int)
    starts = edges[:-1] + (np.diff(edges) - length) * (0.618 * np.arange(1, len(edges)) % 1)
    return np.asarray(starts.astype(int)[:, None] + np.arange(length)).ravel()


def _some_slices(job: Job) -> Job:
    assert job.timeline
    starts = job.timeline.starts  # Slices that share a time stay together.
    chosen = slices_to_fit(len(starts) - 1, job.grid.data_shape)
    return job.at_times(np.concatenate([np.arange(starts[k], starts[k + 1]) for k in chosen]))


def _some_parts(job: Job, parts_of: PartsOf) -> Job:
    """Of those slices: the whole grid, if that fits in one place."""
    sample = _some_slices(job)
    cells = _FIT_CELLS // sample.sizes[sample.joined_dims[0]]
    return sample if math.prod(job.grid.shape) <= cells else as_patchwork(parts_of(sample, cells))


def _fit(sample: Job, fitting: Fitting | None = None, *, filling: bool = False) -> Variables:
    """The variables of a fit, from slices that are in order."""
    line = sample.timeline
    assert line
    if fitting and fitting.for_ranking:
        raise ModelError("SpaceTime has no exact likelihood to rank. Judge it with cross_validate.")
    if fitting and (sample.settings.reml or set(fitting.pooled) - set(sample.joined_dims)):
        raise ModelError("SpaceTime takes neither reml= nor pool=. Leave them out.")
    outputs = fit_outputs(sample, [name for name in sample.model.parameters() if name != "mu"])
    by_size = Output(extra=("feature_size", len(FEATURE_SIZES)))
    outputs |= {"lifetime": by_size, "static_share": by_size, "composite_loglik": Output()}
    if filling:  # which looks at every slice itself
        sample = replace(sample, reporting=replace(sample.reporting, screen=None))
    work = partial(by_run.fit, times=line.times, filling=filling)
    found = map_slices(sample.with_maps(wanted=None), work, outputs, sample.joined_dims)
    return {name: values.isel({line.dim: 0}) for name, values in found.items()}


def _holding(job: Job, fit: Variables, names: list[str]) -> Job:
    job = job.holding(fit, names)
    return replace(job, held=replace(job.held, spare_mean=fit["mu"]))


def _as_fit(job: Job, variables: Variables) -> Fit:
    assert job.timeline
    units, cells = job.timeline.units, job.grid.cells
    for name in ("memory", "level_memory", "lifetime"):
        variables[name].attrs["units"] = _SINGULAR.get(units, units)
    sizes = xr.Variable(
        "feature_size",
        FEATURE_SIZES * math.sqrt(math.prod(cells.size)),
        {"long_name": "width of a feature: half a wavelength", "units": cells.units},
    )
    attrs: Attributes = {"method": "composite likelihood", "time_units": units}
    return Fit(variables, attrs, {"feature_size": sizes})

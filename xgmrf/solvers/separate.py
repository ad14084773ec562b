"""The solver for slices that are each on their own."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import xarray as xr

from xgmrf.inference import by_slice
from xgmrf.inference.fitting.shared_mean import shared_means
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
from xgmrf.tasks.job import SLOPE, Job
from xgmrf.tasks.mapping import Variables, map_slices, numbered
from xgmrf.tasks.outputs import Output
from xgmrf.tasks.parts import PART, PartsOf, as_patchwork
from xgmrf.tasks.pooling import is_spread, map_pools

_SAMPLE_CELLS = 4_000_000
_FOLD_CELLS = 1_000_000  # in the folds of one slice that are worked on together
_MEAN = ("mu", "coefficient")
_PER_SLICE = (*_MEAN, "mu_standard_error", "coefficient_standard_error", "status")


class Separate(PieceSolver):
    """Exact. Whatever is free is estimated for each slice, as it is worked on."""

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        outputs, pooled = _outputs(job), fitting.pooled
        if fitting.for_ranking:
            outputs["seconds"] = Output()
        if is_spread(job, pooled) and not fitting.for_ranking:
            found = map_pools(job, outputs, pooled)
        else:
            size = math.prod(job.sizes[dim] for dim in pooled)
            work = partial(by_slice.fit, pool_size=size, cell=job.grid.cells.size)
            found = map_slices(job, work, outputs, pooled)
        return _as_fit(job, found, pooled)

    def loglik(self, job: Job) -> xr.Variable:
        return map_slices(job, by_slice.loglik, {"loglik": Output()})["loglik"]

    def fill(self, job: Job, goal: Goal) -> Filled:
        if not (draws := goal.draws):
            work = partial(by_slice.predict, denoise=goal.denoise, errors=goal.errors)
            return filled_from(map_slices(job, work, goal.outputs))
        simulate = by_slice.simulate if draws.conditional else by_slice.simulate_unconditionally
        work = partial(simulate, size=draws.size, entropy=draws.entropy, denoise=goal.denoise)
        # Neither chunks nor the order of the dimensions can change a slice's stream.
        streams = numbered(job, sorted(job.stack_dims, key=str))
        return filled_from(map_slices(job, work, goal.outputs, arguments=[streams]))

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        if holdout.kind != "loo":
            alone = job.reporting.alone and job.maps.values.chunks is None
            at_once = max(_FOLD_CELLS // job.maps.values.size, 1) if alone else 1
            return fold_by_fold(self, job, holdout, at_once=at_once)
        return filled_from(map_slices(job, by_slice.leave_one_out, Goal(errors=True).outputs))

    def hold(self, job: Job, goal: Goal) -> Job:
        return job

    def fit_parts(self, job: Job, parts_of: PartsOf, fitting: Fitting) -> Fit:
        found = _fit_parts(job, parts_of(job, _SAMPLE_CELLS), fitting.pooled)
        return _as_fit(job, found, fitting.pooled)

    def hold_parts(self, job: Job, parts_of: PartsOf, goal: Goal) -> Job:
        if job.holds_mean and not job.free_parameters and not goal.conditional:
            return job
        parts = parts_of(job, _SAMPLE_CELLS)
        patchwork = as_patchwork(parts)
        if free := job.free_parameters:
            fit = _fit_parts(job, parts, ())
            job, patchwork = job.holding(fit, free), patchwork.holding(fit, free)
        mean = _shared_mean(patchwork)
        job = job.holding(mean, _MEAN)
        held = replace(job.held, spare_mean=mean["constant"], mean_errors=mean["errors"])
        return replace(job, held=held)


def _outputs(job: Job) -> dict[str, Output]:
    names = list(job.model.parameters())
    outputs = fit_outputs(job, [name for name in names if name not in ("tau", "mu")])
    for name in (*names, "coefficient"):
        if name in outputs:
            outputs[f"{name}_standard_error"] = outputs[name]
    derived = ["correlation_range", "marginal_sd", "ellipse_angle", "ellipse_ratio"]
    outputs |= dict.fromkeys([*derived, "loglik", "aic", "bic"], Output())
    if job.settings.reml:
        outputs["restricted_loglik"] = Output()
    return outputs


def _as_fit(job: Job, found: Variables, pooled: Sequence[Hashable]) -> Fit:
    """With what a pool shares given once."""
    first = dict.fromkeys(pooled, 0)
    variables = {k: v if k in _PER_SLICE else v.isel(first) for k, v in found.items()}
    if pooled and (mu := job.model.parameters()["mu"]) is not None:
        variables["mu"] = xr.Variable((), mu)
    return Fit(variables, {}, {})


def _shared_mean(patchwork: Job, *, pooled: bool = False) -> Variables:
    count = len(patchwork.maps.covariates)
    outputs = {"mu": Output(), "constant": Output()}
    outputs["errors"] = Output(extra=("_error", (count + 1) ** 2))
    if count:
        outputs["coefficient"] = Output(extra=(SLOPE, count))
    work = partial(shared_means, filling=patchwork.maps.wanted is not None, pooled=pooled)
    return map_slices(patchwork, work, outputs)


def _fit_parts(job: Job, parts: Job, pooled: Sequence[Hashable]) -> Variables:
    """The mean and the covariance by turns, each with the other held."""
    patchwork, stacked = as_patchwork(parts), parts.with_maps(wanted=None)
    outputs = {name: output for name, output in _outputs(job).items() if name not in _PER_SLICE}

    def covariance(stacked: Job, mean: Variables) -> Variables:
        found = map_pools(stacked.holding(mean, _MEAN), outputs, [*pooled, PART])
        return {name: values.isel({PART: 0}) for name, values in found.items()}

    mean = _shared_mean(patchwork, pooled=bool(pooled))
    if job.maps.covariates and job.free_parameters:
        # Slopes by ordinary least squares can be far off, and so is a covariance found with them.
        rough = covariance(stacked.silenced(), mean) | {"status": mean["status"]}
        mean = _shared_mean(patchwork.holding(rough, job.free_parameters))
    return covariance(stacked, mean) | {name: mean[name] for name in _MEAN if name in mean}

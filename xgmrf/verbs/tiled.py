"""What the verbs do with ``tile=``: give every tile the whole grid's mean and covariance."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.inference.samples import known_variance
from xgmrf.stacks.job import Job
from xgmrf.stacks.pooling import map_pools
from xgmrf.stacks.slices import Results, map_slices
from xgmrf.stacks.tiles import TILE, fullest_tile, sample_of
from xgmrf.stacks.windows import slices_to_fit
from xgmrf.stacks.worker import Block, Output
from xgmrf.verbs import space_time


def _moments_block(block: Block) -> None:
    for index, field in enumerate(block.stack.fields):
        seen = ~np.isnan(field.values)
        columns = np.zeros((len(field.covariates) + 2, 0))
        with block.stack.attempt([index]):
            known_variance(field, seen)
            columns = np.vstack(
                [np.ones(seen.sum()), field.covariates_at(seen), field.values[seen]]
            )
        block.emit(index, moments=(columns @ columns.T).ravel())


def _least_squares(mu: float | None, moments: Array) -> Array:
    """The mean and the slopes, from the products of one, the covariates and the values."""
    size = round(moments.shape[-1] ** 0.5)
    result = np.full((*moments.shape[:-1], size - 1), np.nan if mu is None else mu)
    for index in np.ndindex(moments.shape[:-1]):
        gram = moments[index].reshape(size, size)
        if not gram[0, 0]:
            continue
        center = gram[0] / gram[0, 0] if mu is None else np.append(np.zeros(size - 1), mu)
        shift = np.eye(size) - np.outer(center * (np.arange(size) > 0), np.eye(size)[0])
        gram = (shift @ gram @ shift.T)[1:, 1:]
        lengths = np.sqrt(gram.diagonal()[:-1]) + 1e-300
        slopes = (
            np.linalg.lstsq(
                gram[:-1, :-1] / lengths / lengths[:, None], gram[:-1, -1] / lengths, 1e-10
            )[0]
            / lengths
        )
        result[index] = center[-1] - slopes @ center[1:-1], *slopes
    return result


def _sample(job: Job) -> Job:
    if not job.timeline:
        return sample_of(job)
    line = job.timeline
    chosen = slices_to_fit(len(line.order), job.grid.shape)
    sample = sample_of(job.piece({line.dim: line.order[chosen]}))
    sample.timeline = line.at(chosen)
    return sample


def _hold_mean(job: Job) -> None:
    """By least squares over the whole grid, unless a fit has already said what it is."""
    names = ["mu", *(f"slope {name}" for name in job.covariate_names)]
    mu = job.model.parameters()["mu"]
    if not set(names[mu is not None :]) <= set(job.scalars):
        sample = _sample(job)
        sample.quiet, output = True, Output(extra=("_moment", (len(names) + 1) ** 2))
        moments = map_slices(sample, _moments_block, {"moments": output})["moments"]
        moments = moments.sum([TILE, *job.joined_dims])
        if "mu" in job.scalars:  # A fit holds it, so only the slopes are wanted.
            mu = float(job.scalars["mu"].values.flat[0])
        terms = xr.apply_ufunc(
            partial(_least_squares, mu),
            moments,
            input_core_dims=[["_moment"]],
            output_core_dims=[["_term"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"_term": len(names)}},
        )
        job.scalars |= {name: terms.isel(_term=place) for place, name in enumerate(names)}
    job.mean_held = True


def fit(
    job: Job, outputs: dict[str, Output], pooled: Sequence[Hashable], *, for_filling: bool = False
) -> Results:
    """The variables of a fit. Its tiles are independent blocks with exact edges."""
    _hold_mean(job)
    sample = _sample(job)
    sample.quiet = for_filling and not job.alone
    if job.timeline:
        results = space_time.fit(fullest_tile(sample), for_filling=for_filling)
    else:
        left_out = ("aic", "bic", "restricted", "mu", "coefficient")
        outputs = {name: v for name, v in outputs.items() if not name.startswith(left_out)}
        results = map_pools(sample, outputs, [*pooled, TILE], tiles=True, for_filling=for_filling)
        results = {
            name: values.isel(dict.fromkeys([TILE, *(() if name == "status" else pooled)], 0))
            for name, values in results.items()
        }
        if "loglik" in results:
            results["composite_loglik"] = results.pop("loglik")
    results["mu"] = job.scalars.get("mu", xr.Variable((), job.model.parameters()["mu"]))
    if slopes := [job.scalars[f"slope {name}"] for name in job.covariate_names]:
        results["coefficient"] = xr.Variable.concat(slopes, "covariate")
    return results


def hold(job: Job) -> None:
    """Estimate whatever is free, and make that part of the job."""
    _hold_mean(job)
    if free := [name for name in job.model.free_parameters() if name not in job.scalars]:
        results = fit(job, dict.fromkeys(free, Output()), [], for_filling=True)
        job.scalars |= {name: results[name] for name in free} | {"fit status": results["status"]}

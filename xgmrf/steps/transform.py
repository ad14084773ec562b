"""``transform=`` and ``bounds=``: take the values to the Gaussian scale, and the results back."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xgmrf._types import Array, Attributes
from xgmrf.errors import ModelError
from xgmrf.grids.decoding import valid_ranges
from xgmrf.grids.grid import Grid
from xgmrf.inference.filling.skill import NAMES, cell_scores
from xgmrf.inference.scale import Scale
from xgmrf.notices import naming
from xgmrf.saved.source import Source
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout
from xgmrf.steps.base import Step
from xgmrf.tasks.job import Job
from xgmrf.tasks.mapping import cellwise
from xgmrf.tasks.rereading import read_again

_WITH_JACOBIAN = {"loglik": 1, "restricted_loglik": 1, "aic": -2, "bic": -2}  # times it


def read_scale(transform: object, bounds: object, source: Source, da: xr.DataArray) -> Scale:
    """The one that the keywords ask for, or else the fit's."""
    fitted = Scale.of(source.attrs.get("transform"), source.attrs.get("bounds"))
    if bounds is None and source.chosen and source.differs_in_units(da):
        bounds = None if fitted.transform == "logit" else (None, None)
    scale = Scale.of(
        fitted.transform if transform is None else transform,
        source.attrs.get("bounds") if bounds is None else bounds,
    )
    moved = scale.transform == "logit" and scale != fitted
    if source.fit is not None and (scale.transform != fitted.transform or moved):
        raise ModelError(
            f"the fit was made with transform={fitted.transform!r} and its own bounds, and its "
            "parameters describe that scale. Leave both keywords out, or fit again."
        )
    # Data often stray beyond the range that their file declares, which is warned of.
    declared = any(r and (r.low, r.high) == (scale.low, scale.high) for r in valid_ranges(da))
    return replace(scale, strict=not (declared or (source.chosen and bounds is None)))


@dataclass(frozen=True)
class Transform(Step):
    """Kriged values come back as medians, and standard errors as the mapped spread."""

    scale: Scale
    data_units: str
    from_fit: bool  # whether the bounds may have been meant for other data

    def prepare(self, job: Job) -> Job:
        if self.scale.plain:
            return job
        values, error_sd = job.maps.values, job.maps.error_sd
        if self.scale.transform and error_sd is not None:
            error_sd = error_sd * cellwise(self.scale.slope, values, error_sd)
        gaussian = cellwise(partial(_checked_forward, self.scale, job.reporting.name), values)
        given = values if self.scale.transform else None
        if (choice := self._scales(job).choice).chunks is not None:
            job = replace(job, held=replace(job.held, learned=choice))
        return job.with_maps(values=gaussian, error_sd=error_sd, given=given)

    def restore(self, filled: Filled, job: Job, goal: Goal) -> Filled:
        mean, error = filled.mean, filled.standard_error
        if goal.interval and error is not None:
            half = ndtri(0.5 + goal.interval / 2) * error
            filled = replace(filled, lower=mean - half, upper=mean + half)
        if self.scale.plain:
            return filled
        scales, maps = self._scales(job), filled.maps
        for name in maps.keys() & {"mean", "draws", "lower", "upper"}:
            maps[name] = scales.apply(Scale.backward, maps[name])
        if error is not None:
            maps["standard_error"] = scales.apply(Scale.spread, mean, error)
        notes: Attributes = {f"xgmrf_{name}": value for name, value in self._keywords().items()}
        return filled.having(maps).noting(notes)

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        variables, attrs, coords = super().fit(job, fitting)
        attrs = attrs | self._keywords()
        if self.scale.transform:
            attrs["data_units"] = self.data_units
        if self.scale.transform and "loglik" in variables:
            jacobian = self._log_jacobian(job, fitting.pooled)
            for name in variables.keys() & _WITH_JACOBIAN.keys():
                variables[name] = variables[name] + _WITH_JACOBIAN[name] * jacobian
        return Fit(variables, attrs, coords)

    def loglik(self, job: Job) -> xr.Variable:
        loglik = super().loglik(job)
        return loglik + self._log_jacobian(job) if self.scale.transform else loglik

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        """With the scores, which need both the Gaussian and the way back from it."""
        filled = self.inner.cross_validate(self.prepare(job), holdout)
        arrays = filled.mean, filled.maps["standard_error"], filled.reread(job.maps.values)
        parts = self._scales(job).apply(_scores, *arrays, outputs=len(NAMES))
        return replace(
            self.restore(filled, job, Goal(errors=True)),
            residual=cellwise(partial(_standardized, self.scale), *arrays),
            cell_scores=dict(zip(NAMES, parts, strict=True)),
        )

    def _keywords(self) -> Attributes:
        """As a fit saves them."""
        attrs: Attributes = {}
        if self.scale.transform:
            attrs["transform"] = self.scale.transform
        if self.scale.bounded:
            attrs["bounds"] = np.array([self.scale.low, self.scale.high])
        return attrs

    def _log_jacobian(self, job: Job, pooled: Sequence[Hashable] = ()) -> xr.Variable:
        """``sum(log(slope(values)))``, by which a likelihood of the values exceeds the model's."""
        used = self.prepared(job).maps.values.notnull()  # An inner step may leave some out.
        sums: xr.Variable = xr.apply_ufunc(
            partial(_log_slopes, self.scale, job.grid),
            job.maps.values.where(used),
            input_core_dims=[job.grid.dims],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"allow_rechunk": True},
        )
        return sums.sum([*job.joined_dims, *pooled])

    def _scales(self, job: Job) -> "_Scales":
        """A field's own values may show that its limits are not quite those of `scale`."""
        scale, values, dims = self.scale, job.maps.values, job.field_dims
        options, choice = [scale], xr.Variable((), 0)
        doubted = self.from_fit and scale.bounded and not scale.strict
        floored = scale.transform == "log1p" and scale.low < 0 < scale.high
        if (doubted or floored) and any(len(values.chunksizes.get(d, ())) > 1 for d in dims):
            values = read_again(values)
        if doubted:
            beyond = ((values < scale.low) | (values > scale.high)).sum(dims)
            options.append(replace(scale, low=-math.inf, high=math.inf))
            choice = xr.where(2 * beyond > values.count(dims), 1, 0)
        if floored:  # It allows values down to -1, which rain must not get.
            never_negative = (values >= 0).any(dims) & ~(values < 0).any(dims)
            options.append(replace(scale, low=0.0))
            choice = xr.where(never_negative & (choice == 0), len(options) - 1, choice)
        return _Scales(options, choice)


class _Scales(NamedTuple):
    """Each field has the scale ``options[choice]``."""

    options: list[Scale]
    choice: xr.Variable

    def apply(self, function: Callable[..., object], *arrays: xr.Variable, outputs: int = 1) -> Any:
        """Like `cellwise`, for a function whose first argument is a scale."""
        each = partial(_by_scale, function, self.options)
        return cellwise(each, *arrays, self.choice, outputs=outputs)


def _checked_forward(scale: Scale, name: Hashable, values: Array) -> Array:
    with naming(name):
        scale.check(values)
    return scale.forward(values)


def _log_slopes(scale: Scale, grid: Grid, values: Array) -> float:
    lattice = grid.to_lattice(values)
    return float(np.log(scale.slope(lattice[np.isfinite(lattice)])).sum())


def _standardized(scale: Scale, mean: Array, error: Array, truth: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((scale.forward(truth) - mean) / error)


def _scores(scale: Scale, mean: Array, error: Array, truth: Array) -> tuple[Array, ...]:
    return cell_scores(truth, mean, error, scale)


def _by_scale(function: Callable[..., object], scales: Sequence[Scale], *arrays: Array) -> object:
    """``function(scale, *given)``, where the last array says which scale each cell has."""
    *given, choice = arrays
    first, *others = np.unique(choice)
    result = np.asarray(function(scales[first], *given))
    for number in others:
        result = np.where(choice == number, np.asarray(function(scales[number], *given)), result)
    return tuple(result) if result.ndim > given[0].ndim else result

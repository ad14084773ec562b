"""The attributes and the version that `fit` writes. Every value survives netCDF unchanged."""

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.tasks.job import Job

VERSION = "xgmrf_format_version"
OWN, BORROWED = "own_attributes", "borrowed_dims"  # coordinates of fits that were combined
FORMAT_VERSION = 5  # the newest. A fit is written in the oldest version that can hold it.
REQUIRED = {
    *("estimated", "trend_origin", "known_errors"),
    *("y_dim", "x_dim", "grid_spacing", "grid_metres", "grid_sizes", "periodic"),
}
IN_DATA_UNITS = ("sigma", "mu", "marginal_sd", "static_sigma", "level_sd")
_SINCE_VERSION_2 = {"sphere", "barrier", "bounds", "transform", "xgmrf_auto"}
_SINCE_VERSION_4 = {"climatology", "robust", "learn", "time_wraps"}
_LONG_NAMES = {
    "coefficient": "change in the mean per unit of the covariate",
    "marginal_sd": "standard deviation of the field, without the nugget",
    "correlation_range": "distance at which the field's correlation is 0.14",
    "ellipse_angle": "direction of longest correlation, anticlockwise from the x axis",
    "ellipse_ratio": "longest over shortest correlation range",
    "loglik": "log-likelihood",
    "composite_loglik": "sum of the log-likelihoods of some small blocks: not that of the data",
    "lifetime": "time in which the correlation of a changing feature falls to 1/e",
    "static_share": "share of the variance, at this size, that all slices have in common",
    "restricted_loglik": "restricted log-likelihood",
    "aic": "Akaike information criterion",
    "bic": "Bayesian information criterion",
    "n_obs": "number of observations",
    "converged": "whether the search reached a maximum",
    "n_evaluations": "number of likelihood evaluations",
}


def variable_attributes(name: str, job: Job, units: Attributes) -> Attributes:
    """Of one variable of a fit. ``units`` has those of the values that the model describes."""
    if name.endswith("_at_bound"):
        parameter = name.removesuffix("_at_bound")
        return {"long_name": f"whether {parameter} ended at a bound of the search"}
    stem = name.removesuffix("_standard_error")
    long_name = job.model.describe(name) or _LONG_NAMES.get(name, name)
    if stem != name:
        long_name = f"standard error of {stem}"
    attrs: Attributes = {"long_name": long_name}
    if stem in IN_DATA_UNITS:
        attrs |= units
    if own := {"correlation_range": job.grid.cells.units, "ellipse_angle": "degrees"}.get(name):
        attrs["units"] = own
    return attrs


def fit_attributes(job: Job, trend_origin: Array) -> Attributes:
    """What every fit records, besides its variables."""
    model, grid = job.model, job.grid.lattice
    free = [name for name, value in model.parameters().items() if value is None]
    attrs: Attributes = {
        VERSION: model.format_version,
        "model": type(model).__name__,
        "estimated": " ".join(name for name in free if name not in job.held.parameters) or "none",
        "method": job.settings.method.name,
        "reml": int(job.settings.reml),
        "trend_origin": trend_origin,
        "known_errors": int(job.maps.error_sd is not None),
        "y_dim": str(grid.dims[0]),
        "x_dim": str(grid.dims[1]),
        "grid_spacing": grid.spacing,
        "grid_metres": np.array(grid.metres),
        "grid_sizes": np.array([len(axis.index) for axis in grid.axes], np.int32),
        "periodic": np.array(grid.periodic, np.int32),
    }
    if any(grid.durations):
        attrs["grid_durations"] = 1
    if job.settings.method.metric is not None:
        attrs["sphere"] = 1
    if job.maps.barrier is not None:
        attrs["barrier"] = 1
    return attrs | model.saved_attributes()


def versioned(fit: xr.Dataset) -> xr.Dataset:
    """The same, in a later version if it has anything that an earlier reader would overlook."""
    version = fit.attrs[VERSION]
    if _SINCE_VERSION_2 & set(fit.attrs) or OWN in fit.coords:
        version = max(version, 2)
    if "band_dims" in fit.attrs:
        version = max(version, 3)
    if _SINCE_VERSION_4 & set(fit.attrs):
        version = max(version, 4)
    if "points" in fit.attrs:
        version = max(version, 5)
    return fit.assign_attrs({VERSION: version})

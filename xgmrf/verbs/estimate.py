"""The verbs that estimate: `fit` and `loglik`."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.point_grid import PLACE
from xgmrf.grids.series import ROW
from xgmrf.requests.config import Config, Given, Pool
from xgmrf.requests.request import read_request
from xgmrf.saved.format import fit_attributes, variable_attributes, versioned
from xgmrf.saved.source import Source
from xgmrf.solvers.base import Fitting
from xgmrf.tasks.job import SLOPE
from xgmrf.verbs.labels import coordinates_of, labelled_status


def fit(
    da: xr.DataArray,
    model: Given,
    config: Config,
    *,
    pool: Pool = None,
    reml: bool = False,
    for_ranking: bool = False,
) -> xr.Dataset:
    """See `DataArrayAccessor.fit`."""
    if isinstance(model, Source) and model.estimated_here and model.fit is not None:
        return _in_layout(model.fit, da)
    request = read_request(da, model, config)
    job = replace(request.job, settings=replace(request.job.settings, reml=bool(reml)))
    _require_free(["covariate", "feature_size", "seconds"], job.stack_dims)
    variables, attrs, coords = request.solver.fit(
        job, Fitting(request.pooled_dims(pool), for_ranking)
    )
    _require_free(variables, job.stack_dims)

    for name, values in variables.items():
        variables[name] = values.transpose(*job.stack_dims, ..., missing_dims="ignore")
        variables[name].attrs = variable_attributes(name, job, request.model_units) | values.attrs
    variables["status"] = labelled_status(variables["status"], job.stack_dims)
    labels = coordinates_of(da, job.field_dims).to_dataset()
    labels = labels.drop_vars([*variables, "covariate"], errors="ignore").assign_coords(coords)
    attrs = fit_attributes(job, request.trend_origin) | attrs | request.notes
    result = xr.Dataset(variables, labels.coords, attrs)
    if names := list(job.maps.covariates):
        result = result.rename_dims({SLOPE: "covariate"}).assign_coords(covariate=names)
    return versioned(result)


def _require_free(names: Iterable[str], dims: Iterable[Hashable]) -> None:
    if taken := set(names) & set(dims):
        raise GridError(
            f"a fit has a variable called {taken.pop()!r}, so no dimension may be. Rename the "
            "dimension."
        )


def _in_layout(fit: xr.Dataset, da: xr.DataArray) -> xr.Dataset:
    """The fit of one slice, with the dimensions of length one that ``da`` has."""
    grid_dims = (ROW, PLACE) if "points" in fit.attrs else (fit.attrs["y_dim"], fit.attrs["x_dim"])
    spread = fit.expand_dims([dim for dim in da.dims if str(dim) not in grid_dims])
    coordinates = coordinates_of(da, grid_dims).to_dataset().drop_vars(list(fit), errors="ignore")
    return spread.assign_coords(coordinates.coords)


def loglik(da: xr.DataArray, model: Given, config: Config) -> xr.DataArray:
    """See `DataArrayAccessor.loglik`."""
    request = read_request(da, model, config)
    values = request.solver.loglik(request.job)
    coordinates = coordinates_of(da, request.job.field_dims)
    attrs = {"long_name": "log-likelihood", **values.attrs}
    return xr.DataArray(values, coordinates, name="loglik", attrs=attrs)

"""Structure as labelled arrays: a model's covariance, and masks of the cells in and round gaps."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array, Periodic
from xgmrf.engines.choice import require_count
from xgmrf.errors import GridError, ModelError, XgmrfError
from xgmrf.grids.decoding import decoded
from xgmrf.grids.grid import Grid
from xgmrf.grids.holes import chosen_gaps
from xgmrf.grids.reading import read_grid
from xgmrf.grids.sphere import on_sphere
from xgmrf.lattice import neighbors
from xgmrf.lattice.embedding import TOLERANCE, Embedding
from xgmrf.models import FieldModel, Model
from xgmrf.requests.config import Config, Given
from xgmrf.saved.source import read_source
from xgmrf.tasks.chunks import chunked, common_chunks
from xgmrf.verbs.labels import like


def covariance(
    model: Model | xr.Dataset,
    max_lag: int | tuple[int, int] = 20,
    *,
    tolerance: float = TOLERANCE,
    period: int | tuple[int | None, int | None] | None = None,
) -> xr.DataArray:
    """The covariance of the field by lag, without the nugget.

    Parameters
    ----------
    model : Matern, TwoRange, Stencil or Dataset
        A model with ``tau`` and its shape held, or the fit of one slice. ``aspect="grid"`` means 1.
    max_lag : int or (int, int)
        The largest lag, in cells, along y and x.
    tolerance : float
        The FFT grows until its error is below this fraction of the variance.
    period : int or (int, int), optional
        Wrap the lattice round after this many cells, so that the FFT has exactly this size.

    Returns
    -------
    DataArray
        With dimensions ``lag_y`` and ``lag_x``, each from ``-max_lag`` to ``max_lag``.

    Examples
    --------
    >>> import xgmrf
    >>> table = xgmrf.covariance(xgmrf.Matern(nu=1, kappa=0.2, tau=2), max_lag=10)
    >>> table.sel(lag_y=0, lag_x=[0, 10]).values.round(4)
    array([0.5089, 0.1391])
    """
    source = read_source(model, None)
    if not isinstance(source.model, FieldModel):
        raise ModelError("A covariance by lag needs a model of one slice, such as model.space.")
    known: FieldModel | None = source.model
    if source.fit is not None:
        values = {name: source.fit[name] for name in source.model.free_parameters()}
        if any(value.size > 1 for value in values.values()):
            raise ModelError("The fit has several slices. Choose one with .isel() or .sel().")
        known = source.model.fitted(
            {name: float(value.squeeze()) for name, value in values.items()}
        )
    if known is None or known.tau is None or set(known.free_parameters()) - {"sigma"}:
        raise ModelError(
            "A covariance needs a value for every parameter but sigma and mu. Hold them, or pass "
            "a fit."
        )
    tau = known.tau
    known = known.on_grid(1)
    if not 0 < tolerance < 1:
        raise ModelError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
    lags, periods = _pair("max_lag", max_lag, 0), _pair("period", period, 1)
    if None in lags:
        raise ModelError("max_lag must be an integer or two, not None.")
    table = Embedding(known.precision(), lags, periods, tolerance).covariance / tau**2
    axes = [
        (dim, np.arange(-lag, lag + 1), {"units": "cells"})
        for dim, lag in zip(("lag_y", "lag_x"), lags, strict=True)
    ]
    return xr.DataArray(table, axes, name="covariance")


def _pair(name: str, given: Any, least: int) -> tuple[Any, Any]:
    pair = tuple(given) if isinstance(given, Sequence) else (given, given)
    if len(pair) != 2 or not all(
        n is None or (isinstance(n, int | np.integer) and n >= least) for n in pair
    ):
        raise ModelError(f"{name} must be an integer of at least {least}, or two; got {given!r}.")
    return pair[0], pair[1]


def _grid_for(verb: str, da: xr.DataArray, config: Config) -> Grid:
    if config.geometry:
        raise GridError(
            f"{verb} is about the neighbouring cells of a grid, and these are points. For those "
            "without a value, use .isnull(); for the distance to the nearest point, use .gaps()."
        )
    return read_grid(da, config.dims, config.periodic)


def _cells_where(
    da: xr.DataArray, grid: Grid, test: Callable[[Array], Array], name: str, long_name: str
) -> xr.DataArray:
    """A mask, from a function of each slice's missing cells on the lattice."""
    values = decoded(da)
    values = chunked(values, common_chunks([values], grid.dims, 1))
    mask = xr.apply_ufunc(
        partial(_on_lattice, grid, test), values, input_core_dims=[grid.dims],
        output_core_dims=[grid.dims], vectorize=True, dask="parallelized", output_dtypes=[bool],
    )  # fmt: skip
    return like(da, mask, {"long_name": long_name}).rename(name)


def _on_lattice(grid: Grid, test: Callable[[Array], Array], values: Array) -> Array:
    return grid.from_lattice(test(np.isnan(grid.to_lattice(values))))


def _partly(offsets: Array, periodic: Periodic, missing: Array) -> Array:
    return neighbors.partially_neighbored(~missing, offsets, periodic)


def partially_neighbored(da: xr.DataArray, given: Given, config: Config) -> xr.DataArray:
    """See `DataArrayAccessor.partially_neighbored`."""
    model = read_source(given, da.name).model
    model, grid = getattr(model, "space", model), _grid_for("partially_neighbored", da, config)
    assert isinstance(model, FieldModel)
    test = partial(_partly, model.neighbors(), grid.periodic)
    return _cells_where(
        da, grid, test, "partially_neighbored", "observed, with a neighbour that is not"
    )


@dataclass(frozen=True)
class GapLimits:
    """The conditions of `DataArrayAccessor.gaps`."""

    max_distance: float | None
    max_cells: int | None
    enclosed: bool

    def __post_init__(self) -> None:
        if self.max_cells is not None:
            require_count("max_cells", self.max_cells)
        if (most := self.max_distance) is not None and not (
            isinstance(most, numbers.Real) and 0 <= float(most) < np.inf
        ):
            raise ModelError(
                f"max_distance must be a number of cells, or for points a distance, not {most!r}."
            )


def gaps(da: xr.DataArray, _: Given, config: Config, *, limits: GapLimits) -> xr.DataArray:
    """See `DataArrayAccessor.gaps`."""
    grid = _grid_for("gaps", da, config)
    test = partial(chosen_gaps, periodic=grid.periodic, **asdict(limits))
    return _cells_where(da, grid, test, "gaps", "missing, in a gap of the kind asked for")


def with_one_value_at_poles(da: xr.DataArray, config: Config) -> xr.DataArray:
    """The data that the sphere sees, so that the lattice's likelihood is of the same values."""
    try:
        grid = on_sphere(da, read_grid(da, config.dims, config.periodic))[0]
    except XgmrfError:  # The candidates on the sphere will say why.
        return da
    if not any(grid.poles):
        return da
    repeats = grid.without_poles().from_lattice(
        np.isnan(grid.to_lattice(np.ones([da.sizes[d] for d in grid.dims])))
    )
    result = da.where(~xr.DataArray(repeats, dims=grid.dims))
    result.attrs, result.encoding = da.attrs, da.encoding
    return result

"""The distance from each place to the nearest point that has a value."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.containers.points import Points, find_points, laid_out
from xgmrf.errors import GridError
from xgmrf.grids.cell_sizes import EARTH_RADIUS, unit_vectors
from xgmrf.grids.point_grid import PLACE
from xgmrf.grids.quantities import plain
from xgmrf.grids.recognition import SPHERICAL
from xgmrf.notices import naming, one_call
from xgmrf.requests.config import Config
from xgmrf.verbs.structure import GapLimits


def near_points(data: xr.DataArray, config: Config, limits: GapLimits) -> xr.DataArray | None:
    """Answer `DataArrayAccessor.gaps` for points, or return None if the data are no points."""
    da, config = plain(data), config.mapped(plain)
    with one_call(), naming(da.name):
        if not (points := find_points(da, None, config)):
            return None
        if limits.max_cells is not None or limits.enclosed:
            raise GridError(
                "max_cells and enclosed are about the holes of a grid, and these are points. Pass "
                "max_distance alone."
            )
        found = _distances(points, config)
    if limits.max_distance is None:
        return found
    mask = found <= limits.max_distance
    if config.at is None:
        mask &= found > 0
    links = {key: found.attrs[key] for key in {"grid_mapping"} & set(found.attrs)}
    mask.attrs = {"long_name": "near enough to a point with a value", **links}
    return mask.rename("gaps")


def _distances(points: Points, config: Config) -> xr.DataArray:
    """Return the distance to the nearest value in each slice, from ``at`` or else the points.

    It is in kilometres along great circles for angles, and otherwise in the coordinates' units.
    """
    layout, survey = laid_out(points, None, config, filling=True)
    frame, values = survey.frame, layout.values()
    places = frame.flat if survey.places is None else np.hstack([frame.flat, survey.places.flat])
    spherical = frame.kind in SPHERICAL
    places = unit_vectors(*places) if spherical else places
    found = xr.apply_ufunc(
        partial(_to_nearest, places.T),
        values.notnull(),
        input_core_dims=[[PLACE]],
        output_core_dims=[[PLACE]],
        dask="parallelized",
        output_dtypes=[float],
    )
    if spherical:  # The tree has measured chords of the unit sphere.
        found = (2 * EARTH_RADIUS * np.arcsin((found / 2).clip(max=1))).where(found < np.inf, found)
    units = "km" if spherical else frame.units
    found.attrs = {"long_name": "distance to the nearest point with a value"}
    found.attrs |= {"units": units} if units else {}
    return layout.restored(found.rename("distance"))


def _to_nearest(places: Array, known: Array) -> Array:
    """Query a k-d tree for each slice. An empty slice gives infinity, and a missing place NaN."""
    placed = np.isfinite(places).all(axis=1)
    found = np.full(known.shape, np.nan)
    for index in np.ndindex(known.shape[:-1]):
        found[index][placed] = KDTree(places[placed & known[index]]).query(places[placed])[0]
    return found

"""Find a table's two coordinates, and give them their usual names and a reference system."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.recognition import SPHERICAL, cf_link, is_grid_mapping
from xgmrf.grids.sites import Sites, is_mapped, listed_sites, read_pair
from xgmrf.tables.finding import require_possible, require_unambiguous, without_codes
from xgmrf.tables.frames import no_places
from xgmrf.tables.geometry import cf_coordinates, holds_geometry, located, read_system


def _blank_like(ds: xr.Dataset) -> xr.DataArray:
    """Return an array that has all the coordinates of a Dataset, and takes no memory."""
    blank = xr.DataArray(np.broadcast_to(0.0, tuple(ds.sizes.values())), ds.coords, tuple(ds.sizes))
    for values in ds.values():
        if link := cf_link(values, "grid_mapping"):
            return blank.assign_attrs(grid_mapping=link)
    return blank


def find_places(ds: xr.Dataset, named: Sequence[Hashable]) -> list[Sites]:
    """Return each pair of coordinates that places the rows, or the pair that is named."""
    blank = _blank_like(ds)
    if named:
        y, x = (ds[name] for name in named)
        if set(y.dims) != set(x.dims) or not {y.dtype.kind, x.dtype.kind} <= set("iuf"):
            raise GridError(
                f"the columns {list(named)} must be numbers, and lie along the same rows."
            )
        found = [read_pair(blank, y, x)]
    elif found := [own for own in listed_sites(blank) if own.dims]:
        found = [own for own in found if own.dims == min(found, key=lambda s: len(s.dims)).dims]
        require_unambiguous(blank, found[0], "Name one with y= and x=.")
    else:
        raise no_places(ds)
    return [without_codes(blank, own, "rows") for own in found]


def with_usual_places(
    ds: xr.Dataset, found: list[Sites], crs: Any
) -> tuple[xr.Dataset, list[Sites]]:
    """Make the first pair that suits the system ``lat`` and ``lon``, or ``y`` and ``x``."""
    system = read_system(crs)
    suited = [s for s in found if not system or (s.kind in SPHERICAL) == system.is_geographic]
    sites = (suited or found)[0]
    y, x = sites.y, sites.x
    if system is not None and system.is_projected:
        if sites.kind in SPHERICAL and np.nanmax(np.abs(sites.flat)) <= 360:
            raise GridError(
                f"crs= is the reference system of the table's coordinates, and {sites.names} are "
                f"degrees, which {system.name!r} does not use. Leave it out: at= may be projected."
            )
        factor = np.nan_to_num(sites.metres / system.axis_info[0].unit_conversion_factor, nan=1)
        y, x = factor * y, factor * x
    if system is None and sites.kind == "geographic" and not is_mapped(sites):
        system = read_system("EPSG:4326")
    if system is None:
        places = cf_coordinates(y, x, sites.kind, sites.units, sites.mapping)
    else:
        places = located(y, x, system)
    rest = ds.drop_vars([*sites.names, *(n for n, v in ds.variables.items() if holds_geometry(v))])
    # A grid beside the points, such as a terrain model, keeps its own mapping.
    needed = {
        cf_link(values, "grid_mapping")
        for values in ds.values()
        if set(values.dims).isdisjoint(sites.dims)
    }
    mappings = [name for name, c in rest.coords.items() if is_grid_mapping(c)]
    rest = rest.drop_vars([name for name in mappings if name == "crs" or name not in needed])
    taken = [name for name in places if name in rest.variables or name in rest.dims]
    ds = rest.rename({name: f"{name}_column" for name in taken}).assign_coords(places)
    blank = _blank_like(ds).assign_attrs(grid_mapping="crs")
    first = read_pair(blank, *(ds[name] for name in list(places)[:2]))
    require_possible(first, "the table has")
    others = [s for s in found if not set(s.names) & {*sites.names, *taken}]
    return ds, [first, *others]

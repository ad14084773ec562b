"""The regular grid over the points that ``at=<step>`` asks for."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.recognition import X, Y, is_grid_mapping
from xgmrf.grids.sites import is_mapped
from xgmrf.linalg.memory import require_memory
from xgmrf.points.lattice import Lattice, near
from xgmrf.points.targets import Target


def regular_target(da: xr.DataArray, lattice: Lattice, steps: Array) -> Target:
    """A grid over the points, at multiples of these steps, and in their coordinates."""
    frame = lattice.frame
    places = frame.flat[:, np.isfinite(frame.flat).all(axis=0)]
    signed = bool((places[X] < 0).any())
    if lattice.spherical:
        places[X] = near(places[X], lattice.center[X])
    first = np.floor(places.min(axis=1) / steps + 1e-6)
    last = np.ceil(places.max(axis=1) / steps - 1e-6)
    if lattice.spherical:
        most = math.floor(90 / steps[Y] + 1e-6)
        first[Y], last[Y] = max(first[Y], -most), min(last[Y], most)
        if lattice.periodic[X]:
            first[X] = math.ceil(-180 / steps[X] - 1e-6) if signed else 0
            last[X] = first[X] + math.ceil(360 / steps[X] - 1e-6) - 1
    rows, columns = (last - first + 1).tolist()
    remedy = f"The step is in {frame.units or 'the units of the coordinates'}: pass a larger one."
    require_memory(200 * rows * columns, f"A grid of {rows:,.0f} by {columns:,.0f} cells", remedy)

    # The points may come from a raster, whose cells these are not.
    mapping = {key: value for key, value in frame.mapping.items() if key != "GeoTransform"}
    coords = {
        name: xr.Variable((), 0, mapping)
        for name, c in da.coords.items()
        if is_mapped(frame) and is_grid_mapping(c) and str(c.attrs) == str(frame.mapping)
    }
    for axis, name in enumerate(frame.names):
        attrs = {k: v for k, v in da[name].attrs.items() if k in ("standard_name", "long_name")}
        if frame.kind == "geographic":
            attrs["units"] = ("degrees_north", "degrees_east")[axis]
        elif frame.units:
            attrs["units"] = frame.units
        values = (steps[axis] * np.arange(first[axis], last[axis] + 1)).round(12)
        coords[name] = xr.Variable([name], values, attrs)
    template = xr.DataArray(np.broadcast_to(0.0, (int(rows), int(columns))), coords, frame.names)
    for own, given in ((template.attrs, da.attrs), (template.encoding, da.encoding)):
        own.update({key: given[key] for key in {"grid_mapping"} & set(given)})
    y, x = (template[name].variable.to_base_variable() for name in frame.names)
    sizes = dict(template.sizes)
    sites = replace(frame, y=y.set_dims(sizes), x=x.set_dims(sizes))
    return Target(template, xr.Dataset(), [sites])

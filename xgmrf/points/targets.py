"""Read ``at=``: the places at which to predict, and the coordinates that results get."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.recognition import SPHERICAL, X, Y, grid_mapping, is_grid_mapping
from xgmrf.grids.sites import Sites, all_sites, locators, read_pair
from xgmrf.linalg.memory import require_memory
from xgmrf.points.lattice import Lattice, near
from xgmrf.points.tables import with_places_as_coordinates

_UNIT_RATIOS = (1000.0, 1 / 0.3048, 1000 / 0.3048, 180 / math.pi)  # km, feet and radians


@dataclass(frozen=True)
class Target:
    """``template`` has its coordinates, and ``fields`` whatever a covariate may name."""

    template: xr.DataArray
    fields: xr.Dataset
    sites: list[Sites]

    @property
    def sizes(self) -> dict[Hashable, int]:
        """Of the dimensions of its places."""
        return dict(self.sites[0].y.sizes)


def read_target(at: xr.DataArray | xr.Dataset) -> Target:
    """Its values matter only where a covariate names them."""
    if isinstance(at, xr.DataArray):
        template, fields = at, at.coords.to_dataset()
        if at.name is not None and at.name not in fields.variables:
            fields = fields.assign({at.name: at.variable})
    else:
        fields = with_places_as_coordinates(at)
        template = _template_of(fields)
    if not (sites := all_sites(template) or _along_a_line(template)):
        raise GridError(
            f"at= does not say where its places are: its coordinates are {list(template.coords)}. "
            "Give it latitude and longitude, or y and x, as in xr.Dataset(coords={'lat': ..., "
            "'lon': ...}); or pass a step, as in at=0.1."
        )
    return Target(template, fields, [own for own in sites if own.dims == sites[0].dims])


def _along_a_line(template: xr.DataArray) -> list[Sites]:
    """A row or a column of a grid has one of its coordinates as a single number."""
    ys, xs = (locators(template.coords.values(), axis, grid_mapping(template)) for axis in (Y, X))
    pairs = [(y, x) for _, y in ys[:1] for _, x in xs[:1] if y.ndim + x.ndim == 1]
    return [read_pair(template, y, x) for y, x in pairs]


def _template_of(ds: xr.Dataset) -> xr.DataArray:
    placed = [(sites[0].dims, values) for values in ds.values() if (sites := all_sites(values))]
    if len({frozenset(dims) for dims, _ in placed}) > 1:
        raise GridError(
            "the variables of at= lie in different places. Choose among them, as in "
            f"at=ds[[{placed[-1][1].name!r}]]."
        )
    bounds = {c.attrs.get("bounds", c.encoding.get("bounds")) for c in ds.coords.values()}
    ds = ds.drop_vars(bounds & set(ds.variables))
    sizes = {dim: ds.sizes[dim] for c in ds.coords.values() for dim in c.dims}
    sizes = {**placed[0][1].sizes, **sizes} if placed else sizes
    blank = xr.DataArray(np.broadcast_to(0.0, tuple(sizes.values())), ds.coords, tuple(sizes))
    for _, values in placed[:1]:
        blank.attrs, blank.encoding = values.attrs, values.encoding
    return blank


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

    coords = {name: c.variable for name, c in da.coords.items() if is_grid_mapping(c)}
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


def unrelated(points: Sequence[Sites], target: Target) -> GridError:
    """The error for places that cannot be put in the points' coordinates."""
    ours, theirs = (
        f"{own.names} in {own.units or 'no stated units'}" for own in (points[0], target.sites[0])
    )
    return GridError(
        f"the points have {ours}, and at= has {theirs}, with no grid mapping to relate them. Give "
        "the projected one its grid mapping (decode_coords='all', or .rio.write_crs), or 2-D "
        "latitude and longitude; if both are in degrees, call them 'lat' and 'lon'."
    )


def require_alike(frame: Sites, sites: Sites, lattice: Lattice, *, units_known: bool) -> None:
    """Raise if the places would lie over the points only once swapped, or in other units."""
    points, places = (own.flat[:, np.isfinite(own.flat).all(axis=0)] for own in (frame, sites))
    if places.shape[1] < 4:
        return

    def overlap(others: Array) -> float:
        """The area that the two boxes share, over that which they cover."""
        boxes = []
        for y, x in (points, others):
            own = np.stack([y, near(x, lattice.center[X]) if lattice.spherical else x])
            boxes.append((own.min(axis=1) - lattice.steps, own.max(axis=1) + lattice.steps))
        (low, high), (other_low, other_high) = boxes
        shared = (np.minimum(high, other_high) - np.maximum(low, other_low)).clip(0).prod()
        return float(shared / ((high - low).prod() + (other_high - other_low).prod() - shared))

    enough = max(0.15, 8 * overlap(places))
    if enough >= 1:
        return
    spans = [
        " and ".join(
            f"{name} from {values.min():.6g} to {values.max():.6g}"
            for name, values in zip(frame.names, own, strict=True)
        )
        for own in (points, places)
    ]
    seen = f"the points have {spans[0]}, and at= has {spans[1]}"
    if overlap(places[::-1]) > enough:
        raise GridError(f"{seen}, so the two coordinates look swapped in one of them. Rename them.")
    for ratio in () if units_known else _UNIT_RATIOS:
        for factor in (ratio, 1 / ratio):
            if (frame.kind in SPHERICAL) == (ratio == 180 / math.pi) and overlap(
                factor * places
            ) > enough:
                raise GridError(
                    f"{seen}, so they look to be in other units, by a factor of {ratio:.4g}. Give "
                    "the coordinates of both a units attribute, such as 'm', 'km' or 'radians'."
                )

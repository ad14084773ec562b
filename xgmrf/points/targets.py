"""Read ``at=``: the places at which to predict, and the coordinates that results get."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.recognition import X, Y, grid_mapping
from xgmrf.grids.sites import Sites, all_sites, locators, read_pair
from xgmrf.points.tables import with_places_as_coordinates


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

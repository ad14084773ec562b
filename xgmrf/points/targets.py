"""Read ``at=``: the places at which to predict, and the coordinates that results get."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._caching import cached_property
from xgmrf.errors import GridError
from xgmrf.grids.instants import dates_in
from xgmrf.grids.locators import locators
from xgmrf.grids.matching import is_level
from xgmrf.grids.recognition import X, Y, cf_link, grid_mapping, is_time
from xgmrf.grids.sites import Sites, all_sites, read_pair
from xgmrf.points.given_steps import is_quantity_of_pint
from xgmrf.tables.arrays import with_readable_places
from xgmrf.tables.columns import with_measurements, with_places
from xgmrf.tables.finding import require_unambiguous, without_codes
from xgmrf.tables.frames import as_dataset
from xgmrf.tables.row_times import time_columns

Places: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series


@dataclass(frozen=True)
class Target:
    """``template`` has its coordinates, and ``fields`` whatever a covariate may name."""

    template: xr.DataArray
    fields: xr.Dataset
    sites: list[Sites]

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The dimensions of its places."""
        return dict(self.sites[0].y.sizes)

    @cached_property
    def times(self) -> xr.DataArray | None:
        """The labels of its dimension of time, if it has one beside its places."""
        like = self.template
        others = [like[dim] for dim in like.dims if dim not in self.sizes]
        return next((c for c in others if is_time(like, c.name) or dates_in(c) is not None), None)

    @cached_property
    def time_bounds(self) -> xr.DataArray | None:
        """The CF bounds of its dimension of time, with a row for each."""
        if (times := self.times) is None:
            return None
        name = cf_link(times, "bounds")
        if name not in self.fields.variables or self.fields[name].size != 2 * times.size:
            return None
        bounds = self.fields[name].transpose(times.name, ...)
        return bounds.assign_attrs(
            {k: times.attrs[k] for k in {"units", "calendar"} & set(times.attrs)}
        )

    @cached_property
    def levels(self) -> xr.DataArray | None:
        """Its vertical coordinate, if that is a dimension beside its places or a single level."""
        own = [
            c
            for n, c in self.template.coords.items()
            if c.dims in ((n,), ()) and n not in self.sizes
        ]
        return max(filter(is_level, own), key=lambda c: c.ndim, default=None)


def is_target(at: object) -> TypeGuard[Places]:
    """Whether ``at`` lists places, and is not a step."""
    return isinstance(at, Places) and not (is_quantity_of_pint(at) and at.size <= 2)


def read_target(at: Places) -> Target:
    """Read the places of ``at``. Its values matter only where a covariate names them."""
    if isinstance(at, xr.DataArray):
        template = with_readable_places(at, ())
        fields = template.coords.to_dataset()
        if at.name is not None and at.name not in fields.variables:
            fields = fields.assign({at.name: at.variable})
    else:
        fields = with_places(at if isinstance(at, xr.Dataset) else as_dataset(at))
        fields = with_measurements(fields, ())
        # In a Dataset, a year and a month that are no coordinates may describe the sites.
        parts = [] if isinstance(at, xr.Dataset) else time_columns(list(fields.values()))
        fields = fields.set_coords([own.name for own in parts] if len(parts) > 1 else [])
        template = _template_of(fields)
    if not (sites := all_sites(template) or _along_a_line(template)):
        raise GridError(
            f"at= does not say where its places are: its coordinates are {list(template.coords)}. "
            "Give it latitude and longitude, or y and x, as in xr.Dataset(coords={'lat': ..., "
            "'lon': ...}); or pass a step, as in at=0.1."
        )
    require_unambiguous(template, sites[0], "Drop all but one from at=.")
    sites = [without_codes(template, s, "places of at=") for s in sites if s.dims == sites[0].dims]
    return Target(template, fields, sites)


def _along_a_line(template: xr.DataArray) -> list[Sites]:
    """A row or a column of a grid has one of its coordinates as a single number."""
    ys, xs = (locators(template.coords.values(), axis, grid_mapping(template)) for axis in (Y, X))
    pairs = [(y.values, x.values) for y in ys[:1] for x in xs[:1]]
    return [read_pair(template, y, x) for y, x in pairs if y.ndim + x.ndim == 1]


def _template_of(ds: xr.Dataset) -> xr.DataArray:
    placed = [(sites[0].dims, values) for values in ds.values() if (sites := all_sites(values))]
    if len({frozenset(dims) for dims, _ in placed}) > 1:
        raise GridError(
            "the variables of at= lie in different places. Choose among them, as in "
            f"at=ds[[{placed[-1][1].name!r}]]."
        )
    bounds = {cf_link(c, "bounds") for c in ds.coords.values()}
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

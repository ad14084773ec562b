"""A table with its places, and the columns that describe its rows."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.cell_sizes import unit_vectors
from xgmrf.grids.recognition import SPHERICAL
from xgmrf.grids.sites import Sites
from xgmrf.tables.regrouping import Regrouping, Sizes, flat


@dataclass(frozen=True)
class Rows:
    """A Dataset of points, each pair of coordinates that places them, and its regroupings."""

    ds: xr.Dataset
    sites: list[Sites]
    steps: tuple[Regrouping, ...] = ()

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of the places."""
        return self.sites[0].dims

    @property
    def columns(self) -> list[xr.DataArray]:
        """The coordinates that change from place to place, other than those of the places."""
        taken = {name for own in self.sites for name in own.names}
        names = [n for n, c in self.ds.coords.variables.items() if set(c.dims) & set(self.dims)]
        return [self.ds[name] for name in names if name not in taken]

    def sizes_with(self, *columns: xr.Variable) -> dict[Hashable, int]:
        """Return the dimensions along which the places or these columns change."""
        return {dim: size for own in (*columns, self.sites[0].y) for dim, size in own.sizes.items()}

    def cartesian(self, sizes: Sizes) -> Array:
        """Return the place of each row, such that distances between them are true."""
        y, x = (flat(own, sizes) for own in (self.sites[0].y, self.sites[0].x))
        places = unit_vectors(y, x % 360) if self.sites[0].kind in SPHERICAL else np.stack([y, x])
        return np.where(np.isfinite(places).all(axis=0), places, np.nan).T

    def regrouped(self, step: Regrouping, of_places: Collection[Hashable] = ()) -> Self:
        """Apply a regrouping. Each of its places has one of each column in ``of_places``."""
        names = [*(name for own in self.sites for name in own.names), *of_places]
        sites = [replace(s, y=step.at_homes(s.y), x=step.at_homes(s.x)) for s in self.sites]
        return replace(
            self, ds=step.applied(self.ds, names), sites=sites, steps=(*self.steps, step)
        )

    def renamed(self, old: Hashable, new: str) -> Self:
        """Rename a column or a dimension. Whatever had the new name is kept under another."""
        if old == new:
            return self
        ds, names = self.ds, {old: new}
        if new in {*ds.variables, *ds.dims}:
            names[new] = f"{new}_column"
        ds = ds.drop_indexes([name for name in names if name in ds.xindexes]).rename(names)
        for name in set(names.values()) & set(ds.dims) & set(ds.coords):
            ds = ds.assign_coords({name: ds.variables[name]})
        dims = [names.get(dim, dim) for dim in self.dims]
        sites = [
            replace(own, y=xr.Variable(dims, own.y.data), x=xr.Variable(dims, own.x.data))
            for own in self.sites
        ]
        return replace(self, ds=ds, sites=sites)

    def spread_over(self, sizes: Sizes) -> Self:
        """Take each element along these dimensions as a point of its own."""
        sites = [replace(s, y=s.y.set_dims(sizes), x=s.x.set_dims(sizes)) for s in self.sites]
        return replace(self, sites=sites)


def positions_along(dims: list[Hashable], sizes: Sizes) -> Array:
    """Number the rows by their position along some of their dimensions."""
    shape = [sizes[dim] for dim in dims]
    return flat(xr.Variable(dims, np.arange(np.prod(shape, dtype=int)).reshape(shape)), sizes)


def free_name(name: str, ds: xr.Dataset) -> str:
    """Return a name for a new dimension that no dimension or measurement has."""
    return free_name(f"{name}_", ds) if name in ds.dims or name in ds.data_vars else name

"""Deal the rows of a table into an array by time or level and by place, and collect them again."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.spellings import is_called
from xgmrf.linalg.memory import require_memory
from xgmrf.tables.dtypes import numpy_variable
from xgmrf.tables.stations import commonest

Sizes = Mapping[Hashable, int]
_FLAT = "_flat"
_REVISION = 0.25  # of the standard deviation of the elevations


def flat(values: xr.Variable, sizes: Sizes) -> Array:
    """Return a column's value in each row, given the dimensions that the rows lie along."""
    return np.ravel(numpy_variable(values).set_dims(sizes).values)


def stacked(values: xr.Variable, sizes: Sizes, dim: Hashable) -> xr.Variable:
    """Broadcast a variable over these dimensions, and make them one. Dask stays lazy."""
    spread = values.set_dims({**values.sizes, **sizes})
    if not sizes:
        return spread.set_dims([*spread.dims, dim])
    if spread.chunks is not None:
        spread = spread.chunk(dict.fromkeys(sizes, -1))
    return spread.stack({dim: list(sizes)})


def _taken(values: xr.Variable, sizes: Sizes, index: xr.Variable) -> xr.Variable:
    """Return the elements with these flat positions, and a missing value for -1."""
    found = stacked(numpy_variable(values), sizes, _FLAT)
    found = found.isel({_FLAT: np.ravel(index.values).clip(0)})
    found = found.unstack({_FLAT: dict(index.sizes)})
    if (index < 0).any():
        found = found.where(index >= 0, False) if found.dtype == bool else found.where(index >= 0)
    return xr.Variable(found.dims, found.data, values.attrs, values.encoding)


@dataclass(frozen=True)
class Regrouping:
    """An array of slices by places. A slice is a time or a level, and a place a station or a cast.

    A cell holds the row ``source``, or lies between that and the row ``second``.
    """

    rows: Sizes  # the dimensions that the rows lie along
    dims: tuple[Hashable, Hashable]  # of the slices, and of the places
    source: Array  # -1 where the cell is empty
    owners: Array  # the place of each row, or -1
    labels: xr.Variable  # of the slices
    homes: Array  # for each place, the row that has its coordinates
    second: Array | None = None
    share: Array | None = None  # of the second row

    @classmethod
    def from_rows(
        cls,
        rows: Sizes,
        dims: tuple[Hashable, Hashable],
        slots: Array,
        places: Array,
        labels: xr.Variable,
        homes: Array,
    ) -> Self:
        """Put each row in its cell. One whose cell is taken goes to a twin of its place."""
        known = np.flatnonzero((slots >= 0) & (places >= 0))
        cells = slots[known] * (places.max() + 1) + places[known]
        copies = pd.Series(cells).groupby(cells).cumcount().to_numpy()
        owners = np.full(len(slots), -1)
        owners[known] = np.unique(places[known] * (copies.max() + 1) + copies, return_inverse=True)[
            1
        ]
        source = empty_cells(labels.size, owners.max() + 1)
        source[slots[known], owners[known]] = known
        place_of = np.empty(source.shape[1], int)
        place_of[owners[known]] = places[known]
        return cls(rows, dims, source, owners, labels, homes[place_of])

    @property
    def keeps_slices(self) -> bool:
        """Whether the slices were a dimension of the rows already, as in a pivoted table."""
        return self.dims[0] in self.rows and len(self.rows) > 1

    @property
    def twins(self) -> Array:
        """The places that repeat the one before them, to hold rows whose cells were taken."""
        return np.flatnonzero((np.diff(self.homes) == 0) & (self.homes[1:] >= 0)) + 1

    def twin_pairs(self, values: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
        """Return a regrouped variable at the places before the `twins`, and at the twins."""
        dim, twins = self.dims[1], self.twins
        return values.isel({dim: twins - 1}), values.isel({dim: twins})

    @property
    def left_out(self) -> Array:
        """The rows that are in no cell."""
        return np.setdiff1d(np.arange(len(self.owners)), self.source)

    def with_every_row(self) -> Self:
        """Add places without coordinates, whose cells hold the rows that were left out."""
        if not len(rows := self.left_out):
            return self
        spare = np.pad(rows, (0, -len(rows) % self.labels.size), constant_values=-1)
        source = np.hstack([self.source, spare.reshape(self.labels.size, -1)])
        homes = np.pad(self.homes, (0, source.shape[1] - len(self.homes)), constant_values=-1)
        return replace(self, source=source, homes=homes)

    def moves(self, values: xr.Variable) -> bool:
        """Whether a variable lies along the rows."""
        along = set(self.rows) & set(values.dims)
        return bool(along - {self.dims[0]} if self.keeps_slices else along)

    def gather(self, values: xr.Variable) -> xr.Variable:
        """Deal a column into the array."""
        if not self.moves(values):
            return values
        unmoved = np.array_equal(self.source.ravel(), np.arange(len(self.owners)))
        if unmoved and tuple(self.rows) == self.dims and set(self.dims) <= set(values.dims):
            return values
        first = _taken(values, self.rows, xr.Variable(self.dims, self.source))
        if self.second is None or values.dtype.kind not in "iuf":
            return first
        second = _taken(values, self.rows, xr.Variable(self.dims, self.second))
        blend = first + xr.Variable(self.dims, self.share) * (second - first)
        return xr.Variable(blend.dims, blend.data, values.attrs)

    def describing(self, values: xr.Variable, name: Hashable) -> xr.Variable:
        """Like `gather`, but what a place or a slice has once holds in its empty cells too."""
        if not self.moves(values):
            return values
        found = self.per_place(values, name)
        found = self._per_slice(values) if found is None and self.second is None else found
        return self.gather(values) if found is None else found

    def per_place(self, values: xr.Variable, name: Hashable) -> xr.Variable | None:
        """Return a column's one value at each place, or None if it changes at any.

        An elevation may be revised slightly, as the place may, and then the commonest counts.
        """
        found = self._constant(values, self.owners, 1)
        revisable = is_called(name, "elevation") and values.dtype.kind in "iuf"
        if found is not None or not (revisable and set(values.dims) <= set(self.rows)):
            return found
        heights = flat(values, self.rows).astype(float)
        rows = commonest(self.owners, pd.factorize(heights, sort=True)[0])
        revisions = np.abs(heights - heights[rows[self.owners]])[self.owners >= 0]
        if np.nanmax(revisions) > _REVISION * np.nanstd(heights) or (revisions > 0).mean() > 0.5:
            return None
        rows = np.pad(rows, (0, self.source.shape[1] - len(rows)), constant_values=-1)
        return self._at_rows(values, rows, self.dims[1])

    def _per_slice(self, values: xr.Variable) -> xr.Variable | None:
        slots, (slices, places) = np.full(len(self.owners), -1), np.nonzero(self.source >= 0)
        slots[self.source[slices, places]] = slices
        return self._constant(values, np.where(self.owners >= 0, slots, -1), 0)

    def _constant(self, values: xr.Variable, groups: Array, axis: int) -> xr.Variable | None:
        if not values.dims or not set(values.dims) <= set(self.rows):
            return None
        codes = pd.factorize(flat(values, self.rows))[0]
        rows = np.flatnonzero((codes >= 0) & (groups >= 0))
        found = np.full(self.source.shape[axis], -1)
        found[groups[rows]] = rows
        if (codes[rows] != codes[found[groups[rows]]]).any():
            return None
        return self._at_rows(values, found, self.dims[axis])

    def _at_rows(self, values: xr.Variable, rows: Array, dim: Hashable) -> xr.Variable:
        return _taken(values, self.rows, xr.Variable([dim], rows))

    def at_homes(self, values: xr.Variable) -> xr.Variable:
        """Return a column's value in the row that has each place's coordinates."""
        return self._at_rows(values, self.homes, self.dims[1])

    def applied(self, ds: xr.Dataset, of_places: Collection[Hashable]) -> xr.Dataset:
        """Deal every variable into the array, but for the coordinates that each place has once."""
        moved = [name for name, values in ds.variables.items() if self.moves(values)]
        coords = {
            name: self.describing(ds.variables[name], name)
            for name in moved
            if name in ds.coords and name not in (self.dims[0], *of_places)
        }
        coords = {
            name: c for name, c in coords.items() if name != self.dims[1] or c.dims == (name,)
        }
        coords |= {name: self.at_homes(ds.variables[name]) for name in of_places}
        if not self.keeps_slices:
            coords[self.dims[0]] = self.labels
        values = {name: self.gather(ds.variables[name]) for name in moved if name in ds.data_vars}
        replaced = {*moved, *coords} & set(ds.variables)
        replaced |= {
            own for name in replaced & set(ds.xindexes) for own in ds.xindexes.get_all_coords(name)
        }
        return ds.drop_vars(replaced).assign_coords(coords).assign(values)

    def scatter(self, values: xr.Variable) -> xr.Variable:
        """Collect an array's cells in the order of the rows."""
        cells = np.full(len(self.owners), -1)
        used = np.flatnonzero(self.source.ravel() >= 0)
        cells[self.source.ravel()[used]] = used
        sizes = dict(zip(self.dims, self.source.shape, strict=True))
        if tuple(self.rows) == self.dims and np.array_equal(cells, np.arange(self.source.size)):
            return values
        return _taken(
            values, sizes, xr.Variable(tuple(self.rows), cells.reshape(*self.rows.values()))
        )


def empty_cells(slices: int, places: int) -> Array:
    """Return an array of -1, unless the values that it stands for would not fit in memory."""
    require_memory(
        48 * math.prod((int(slices), int(places))),
        f"An array of {places:,} places by {slices:,} times or levels",
        "Select a shorter period or a smaller region of the table.",
    )
    return np.full((slices, places), -1)

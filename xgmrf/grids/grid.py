"""The lattice behind a DataArray, and the way to it and back."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xgmrf._types import Array, Periodic, Shape
from xgmrf.errors import GridError
from xgmrf.grids.axis import Axis
from xgmrf.grids.cell_sizes import Cells
from xgmrf.grids.measures import GRAD
from xgmrf.grids.recognition import X, Y

_NEAR, _FAR = 30.0, 1000.0


@dataclass(frozen=True)
class Grid:
    """A lattice with y and x increasing, and how the caller's layout maps to it."""

    dims: tuple[Hashable, Hashable]
    axes: tuple[Axis, Axis]
    kind: str  # "geographic", "rotated", "projected", "curvilinear" or "plain"
    cells: Cells
    metres: tuple[float, float] = (np.nan, np.nan)  # in one unit of each coordinate, if a length
    degrees: tuple[float, float] = (1.0, 1.0)  # the same for an angle, whose axis is in degrees
    unlike: bool = False  # whether the axes measure different things, as those of a section do
    poles: tuple[bool, bool] = (False, False)  # whether the first and the last row are one point
    durations: tuple[bool, bool] = (False, False)  # which axes are durations, in nanoseconds

    @property
    def shape(self) -> Shape:
        """The lattice's shape, skipped rows and columns included."""
        return self.axes[Y].size, self.axes[X].size

    @property
    def lattice(self) -> "Grid":
        """The grid that a model's parameters are per cell of. Points have one under them."""
        return self

    @property
    def data_shape(self) -> Shape:
        """Of the leading rows and columns, which are all that can have values."""
        return self.shape

    def positions(self, axis: int) -> xr.Variable:
        """Of the caller's elements along an axis of the `lattice`, in cells."""
        return xr.Variable([self.dims[axis]], self.axes[axis].index)

    def middle(self, axis: int) -> float:
        """Of those that can have values."""
        return (self.axes[axis].size - 1) / 2

    @property
    def periodic(self) -> Periodic:
        """Which axes wrap round."""
        return self.axes[Y].periodic, self.axes[X].periodic

    @property
    def spacing(self) -> Array:
        """The steps in the coordinates' units, or in km on a curvilinear grid; NaN if unknown."""
        if self.kind == "curvilinear":
            return np.array(self.cells.size)
        steps = np.array([axis.step for axis in self.axes])
        # Saved fits hold grads as they are, but radians as degrees.
        return np.where(np.equal(self.degrees, GRAD), steps / GRAD, steps)

    @property
    def aspect_search(self) -> tuple[float, float]:
        """The aspect at which a search begins, and the factor by which it may stray."""
        ratio = max(self.cells.aspect, 1 / self.cells.aspect)
        if self.unlike or (self.kind == "plain" and ratio > _NEAR):
            return 1.0, _FAR if self.unlike else max(_FAR, _NEAR * ratio)
        return self.cells.aspect, _NEAR

    def to_lattice(self, values: Array) -> Array:
        """One slice as floats on the lattice. Skipped cells are NaN; repeated ones must agree."""
        result = np.asarray(values, float)
        for dim, axis in zip(self.dims, self.axes, strict=True):
            if not np.array_equal(axis.index, np.arange(axis.size)):
                result = _scatter(result, axis, dim)
            result = result.T
        for row in self.pole_rows:
            known, result = result[row][~np.isnan(result[row])], result.copy()
            result[row] = np.nan
            result[row, self.pole_column] = known.mean() if len(known) else np.nan
        return np.ascontiguousarray(result)

    @property
    def pole_rows(self) -> list[int]:
        """Those that are one point each."""
        return [row for row, is_pole in zip((0, -1), self.poles, strict=True) if is_pole]

    @property
    def pole_column(self) -> int:
        """The cell that stands for a pole."""
        return 0 if self.periodic[X] else self.shape[X] // 2

    def without_poles(self) -> "Grid":
        """The same, with every cell of a row at a pole on its own."""
        return replace(self, poles=(False, False))

    def from_lattice(self, values: Array) -> Array:
        """The last two axes back in the caller's layout."""
        for row in self.pole_rows:
            values = values.copy()
            values[..., row, :] = values[..., row, self.pole_column, None]
        for number, axis in enumerate(self.axes):
            if not np.array_equal(axis.index, np.arange(axis.size)):
                values = values.take(axis.index, axis=number - 2)
        return values


def _scatter(values: Array, axis: Axis, dim: Hashable) -> Array:
    result = np.full((axis.size, values.shape[1]), np.nan)
    order = np.arange(len(values)) if axis.copies is None else axis.copies.argsort(kind="stable")
    first = order[np.unique(axis.index[order], return_index=True)[1]]
    result[axis.index[first]] = values[first]
    for repeat in np.setdiff1d(np.arange(len(values)), first):
        kept, again = result[axis.index[repeat]], values[repeat]
        both = np.isfinite(kept) & np.isfinite(again)
        rounding = 1e-9 * np.abs(kept[both]).max(initial=0)
        if np.allclose(kept[both], again[both], rtol=3e-7, atol=rounding):
            np.copyto(kept, again, where=np.isnan(kept) | np.isinf(again))
        elif axis.copies is None:
            raise GridError(
                f"the coordinate {dim!r} repeats at position {repeat} with different values. "
                f"Average the duplicates, or keep the first with .drop_duplicates({dim!r})."
            )
    return result

"""The lattice behind a DataArray, and the way to it and back."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from xgmrf._types import Array, Periodic, Shape
from xgmrf.errors import GridError
from xgmrf.labeled.axes import X, Y
from xgmrf.labeled.cells import Cells
from xgmrf.labeled.spacing import Axis


@dataclass(frozen=True)
class Grid:
    """A lattice with y and x increasing, and how the caller's layout maps to it."""

    dims: tuple[Hashable, Hashable]
    axes: tuple[Axis, Axis]
    kind: str  # "geographic", "rotated", "projected", "curvilinear" or "plain"
    cells: Cells
    metres: tuple[float, float]  # in one unit of each coordinate; NaN unless that is a length

    @property
    def shape(self) -> Shape:
        """The lattice's shape, skipped rows and columns included."""
        return self.axes[Y].size, self.axes[X].size

    @property
    def periodic(self) -> Periodic:
        """Which axes wrap round."""
        return self.axes[Y].periodic, self.axes[X].periodic

    @property
    def spacing(self) -> Array:
        """The steps in the coordinates' units, or in km on a curvilinear grid; NaN if unknown."""
        return np.array(
            self.cells.size if self.kind == "curvilinear" else [axis.step for axis in self.axes]
        )

    def to_lattice(self, values: Array) -> Array:
        """One slice as floats on the lattice. Skipped cells are NaN; repeated ones must agree."""
        result = np.asarray(values, float)
        for dim, axis in zip(self.dims, self.axes, strict=True):
            if not np.array_equal(axis.index, np.arange(axis.size)):
                result = _scatter(result, axis, dim)
            result = result.T
        return np.ascontiguousarray(result)

    def from_lattice(self, values: Array) -> Array:
        """The last two axes back in the caller's layout."""
        for number, axis in enumerate(self.axes):
            if not np.array_equal(axis.index, np.arange(axis.size)):
                values = values.take(axis.index, axis=number - 2)
        return values


def _scatter(values: Array, axis: Axis, dim: Hashable) -> Array:
    result = np.full((axis.size, values.shape[1]), np.nan)
    first = np.unique(axis.index, return_index=True)[1]
    result[axis.index[first]] = values[first]
    for repeat in np.setdiff1d(np.arange(len(values)), first):
        kept, again = result[axis.index[repeat]], values[repeat]
        both = np.isfinite(kept) & np.isfinite(again)
        if not np.allclose(
            kept[both], again[both], rtol=3e-7, atol=1e-9 * np.abs(kept[both]).max(initial=0)
        ):
            raise GridError(
                f"the coordinate {dim!r} repeats at position {repeat} with different values. "
                "Average the duplicates or drop one of them."
            )
        np.copyto(kept, again, where=np.isnan(kept) | np.isinf(again))
    return result

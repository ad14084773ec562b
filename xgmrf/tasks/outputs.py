"""Room for the results of one chunk of slices."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.linalg.memory import require_memory

# Python objects travel in this, since xarray computes a lazy array of plain ones to look for dates.
BOXED = np.dtype([("object", object)])


class Output(NamedTuple):
    """One result for each slice: over the grid or not, after any ``extra`` dimension."""

    on_grid: bool = False
    dtype: type | np.dtype[np.void] = float
    extra: tuple[str, int] | None = None


class Results:
    """Floats are NaN until they are emitted. ``copies`` counts the maps that the work needs."""

    def __init__(self, outputs: Mapping[str, Output], count: int, grid: Grid, copies: int) -> None:
        self._outputs, self._grid = outputs, grid
        shapes = {}
        for name, output in outputs.items():
            extra = [output.extra[1]] if output.extra else []
            layout = [len(axis.index) for axis in grid.axes] if output.on_grid else []
            shapes[name] = (count, *extra, *layout)
        require_memory(
            8 * (sum(map(math.prod, shapes.values())) + copies * count * math.prod(grid.shape)),
            f"Holding {count:,} slices and their results at once",
            "Work on fewer slices or draws, or on a few slices at a time with .chunk().",
        )
        self.arrays: dict[str, Array] = {
            name: np.full(shapes[name], np.nan if output.dtype is float else 0, output.dtype)
            for name, output in outputs.items()
        }

    def emit(self, index: int, **values: object) -> None:
        """Keep those of a slice's results that were asked for. Maps come on the lattice."""
        for name in values.keys() & self.arrays.keys():
            target, value = self.arrays[name], values[name]
            if self._outputs[name].on_grid:
                value = self._grid.from_lattice(np.asarray(value))
            if target.dtype == BOXED:
                target = target["object"]
            target[index] = value

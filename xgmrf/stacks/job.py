"""What the runner needs to know about one call."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.screening import Screen
from xgmrf.grids.timeline import Timeline
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.scale import Scale
from xgmrf.models import Model

if TYPE_CHECKING:
    from xgmrf.stacks.tiles import Tiling


@dataclass
class Job:
    """A model and its arrays. ``maps`` vary over the grid, and ``scalars`` from slice to slice."""

    name: Hashable
    grid: Grid
    model: Model
    settings: Settings
    maps: dict[str, xr.Variable]
    scalars: dict[str, xr.Variable]
    covariate_names: tuple[str, ...]
    screen: Screen | None
    scale: Scale
    alone: bool  # whether this is the call's only field, so that its failure is the call's
    progress: bool | None
    timeline: Timeline | None  # along which the slices inform each other
    call: str  # what the chunks and pieces of one call have in common
    tiling: "Tiling | None" = None
    tile_number: int = 0  # from one, for a tile
    mean_held: bool = False  # whether ``scalars`` has the mean and the slopes, to use as they are
    quiet: bool = False  # whether another job will warn of the same slices
    of_many: bool = False  # whether this is one of several pieces

    @property
    def sizes(self) -> dict[Hashable, int]:
        """Those of the values."""
        return dict(self.maps["values"].sizes)

    @property
    def stack_dims(self) -> list[Hashable]:
        """The dimensions that the verb maps over."""
        return [dim for dim in self.sizes if dim not in self.grid.dims]

    @property
    def joined_dims(self) -> list[Hashable]:
        """Those among them whose slices are not independent."""
        return [self.timeline.dim] if self.timeline else []

    def piece(self, indices: Mapping[Hashable, Array], *, of_many: bool = False) -> Self:
        """A copy, with only these elements along some dimensions."""
        cuts = {dim: as_slice(chosen) for dim, chosen in indices.items()}
        result = copy.copy(self)
        result.maps, result.scalars = (
            {name: values.isel(cuts, missing_dims="ignore") for name, values in arrays.items()}
            for arrays in (self.maps, self.scalars)
        )
        if of_many:
            result.of_many, result.alone = True, False
        return result


def as_slice(indices: Array) -> Array | slice:
    """A slice where one will do, since it copies nothing."""
    for step in (1, -1):
        if (np.diff(indices) == step).all():
            stop = int(indices[-1]) + step
            return slice(int(indices[0]), None if stop < 0 else stop, step)
    return indices

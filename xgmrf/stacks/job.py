"""What the runner needs to know about one call."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xgmrf.grids.grid import Grid
from xgmrf.grids.screening import Screen
from xgmrf.inference.estimation import Settings
from xgmrf.models import FieldModel


@dataclass
class Job:
    """A model and its arrays. ``maps`` vary over the grid, and ``scalars`` from slice to slice."""

    name: Hashable
    grid: Grid
    model: FieldModel
    settings: Settings
    maps: dict[str, xr.Variable]
    scalars: dict[str, xr.Variable]
    covariate_names: tuple[str, ...]
    screen: Screen | None
    alone: bool  # whether this is the call's only field, so that its failure is the call's
    progress: bool | None

    @property
    def sizes(self) -> dict[Hashable, int]:
        """Those of the values."""
        return dict(self.maps["values"].sizes)

    @property
    def stack_dims(self) -> list[Hashable]:
        """The dimensions that the verb maps over."""
        return [dim for dim in self.sizes if dim not in self.grid.dims]

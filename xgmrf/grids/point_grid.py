"""Points as a grid of one row: first the data's places, and then any at which to predict."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._caching import cached_property
from xgmrf._types import Array, Attributes, Shape
from xgmrf.grids.axis import Axis
from xgmrf.grids.grid import Grid
from xgmrf.grids.recognition import X, Y
from xgmrf.grids.series import ROW
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.lattice.placement import Placement

PLACE = "_place"


@dataclass(frozen=True, kw_only=True, eq=False)
class PointGrid(Grid):
    """Neighbours in the row are no neighbours on the ground: ``placement`` says where they are."""

    under: Grid
    placement: Placement
    count: int  # of the data's places
    placed: Array  # false where a coordinate is missing
    notes: Attributes  # on how the points were read

    @classmethod
    def on(
        cls, under: Grid, positions: Array, count: int, barrier: Array | None, notes: Attributes
    ) -> Self:
        """For a row of y and a row of x, in cells."""
        placed = np.asarray(np.isfinite(positions).all(axis=0))
        positions = np.where(placed, positions, positions[:, placed.argmax(), None])
        return cls(
            (ROW, PLACE),
            (Axis.by_position(1), Axis.by_position(len(placed))),
            "points",
            under.cells,
            under=under,
            placement=Placement(positions, under.shape, under.periodic, barrier),
            count=count,
            placed=placed,
            notes=notes,
        )

    def over(self, under: Grid, *, barrier: bool) -> Self:
        """On the same lattice as a call reads it, where a row at a pole may be one cell."""
        placement = self.placement
        if any(under.poles):
            positions = placement.positions.copy()
            for row in under.pole_rows:
                positions[X, positions[Y] == row % under.shape[Y]] = under.pole_column
            placement = replace(placement, positions=positions)
        if not barrier and placement.barrier is not None:
            placement = replace(placement, barrier=None)
        return replace(self, under=under, cells=under.cells, placement=placement)

    def without_targets(self) -> Self:
        """Of the data's places alone."""
        count = self.count
        placement = replace(self.placement, positions=self.placement.positions[:, :count])
        axes = self.axes[Y], Axis.by_position(count)
        return replace(self, axes=axes, placement=placement, placed=self.placed[:count])

    @property
    def lattice(self) -> Grid:
        return self.under

    @property
    def data_shape(self) -> Shape:
        return 1, self.count

    def positions(self, axis: int) -> xr.Variable:
        return xr.Variable([PLACE], self.placement.positions[axis])

    def middle(self, axis: int) -> float:
        own = self.placement.positions[axis, : self.count]
        return float(own.min() + own.max()) / 2

    @cached_property
    def over_data(self) -> Placement:
        """On the box of the data's cells, which no place to predict at can change."""
        places = self.placement
        held = np.zeros(places.shape, bool)
        held.flat[places.cells[: self.count]] = True
        rows, columns = bounding_box(held, places.periodic)
        positions = places.positions - np.array([[rows.start], [columns.start]])
        return Placement(positions, held[rows, columns].shape, places.periodic)

    @cached_property
    def stations(self) -> Array:
        """A number for each of the data's places, which is the same where they coincide."""
        y, x = self.placement.positions[:, : self.count].round(6)
        places = np.where(self.placed[: self.count], y + 1j * x, -1 - 1j)
        return np.asarray(pd.factorize(places)[0])

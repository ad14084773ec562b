"""Paint a row of places: the field at its target, and the points as markers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.gridspec import GridSpec
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.plot.canvas import Canvas

_SMALLEST, _CROWDED, _LARGEST = 1.2, 3.0, 7.0  # diameters, in points
_INK = 220.0  # the side of a square, in points, that a crowd's markers would cover
_OVER_FIELD = 0.75  # of the diameter, so that the field shows between the markers
_MANY = 2000  # markers, beyond which a vector file would be slow to open


@dataclass(frozen=True)
class PointCanvas:
    """Values come as whole rows. A place is an x and a y on the axes, or NaN off the map."""

    canvas: Canvas
    points: Array
    target: xr.DataArray | Array | None  # a grid, other places, or none

    def of_field(self, row: xr.DataArray) -> xr.DataArray:
        """The part that `field` draws."""
        return row if self.target is None else row[..., self.points.shape[1] :]

    def field(self, ax: Axes, row: xr.DataArray, **colors: Any) -> ScalarMappable:
        """The target's values: as cells, or as diamonds. Without a target, the points' own."""
        if self.target is None:
            return self.values(ax, row, **colors)
        values = self.of_field(row).values.ravel()
        if isinstance(self.target, xr.DataArray):
            cells = self.target.copy(data=values.reshape(self.target.shape))
            return self.canvas.paint(ax, cells, **colors)
        return self._colored(ax, self.target, values, 0.9, marker="D", **colors)

    def values(self, ax: Axes, row: xr.DataArray, **colors: Any) -> ScalarMappable:
        """The points alone."""
        return self._colored(ax, self.points, self._own(row), 1.0, **colors)

    def values_over(self, ax: Axes, row: xr.DataArray, **colors: Any) -> None:
        """The points over a `field`, unless that is the points themselves."""
        if self.target is not None:
            self._colored(ax, self.points, self._own(row), _OVER_FIELD, **colors)

    def dots(self, ax: Axes, row: xr.DataArray) -> None:
        """Where the points with a value are."""
        spots = _on_map(self.points, np.isfinite(self._own(row)))
        size = self._diameter(ax, spots)
        if size < _CROWDED:
            self._scatter(ax, spots, 0.4 * size, color="black", linewidths=0)
        else:  # The rim shows on the dark end of the scale.
            rim = {"edgecolors": "white", "linewidths": size / 20}
            self._scatter(ax, spots, 0.45 * size, facecolors="black", **rim)

    def rings(self, ax: Axes, marks: xr.DataArray, row: xr.DataArray, color: str) -> None:
        """Round the marked ones, and large enough to be found among many."""
        size = self._diameter(ax, _on_map(self.points, np.isfinite(self._own(row))))
        spots = _on_map(self.points, self._own(marks))
        self._scatter(ax, spots, size + 3.5, facecolors="none", edgecolors=color, linewidths=1.1)

    def _own(self, row: xr.DataArray) -> Array:
        return np.asarray(row.values.ravel()[: self.points.shape[1]])

    def _colored(
        self, ax: Axes, spots: Array, values: Array, scale: float, **style: Any
    ) -> PathCollection:
        shown = np.isfinite(values) & np.isfinite(spots[0])
        spots, values = spots[:, shown], values[shown]
        size = self._diameter(ax, spots)
        style |= {"linewidths": size / 14, "edgecolors": "0.1"}
        if size < _CROWDED:  # Outlines would hide its colours, so a crowd has one, round it all.
            shadow: dict[str, Any] = {
                "color": "black",
                "linewidths": 0,
                "marker": style.get("marker"),
            }
            shadow["alpha"] = 0.7 * (size / _CROWDED) ** 1.5
            self._scatter(ax, spots, scale * size + size / 4, **shadow)
            style["linewidths"] = 0
        return self._scatter(ax, spots, scale * size, c=values, **style)

    def _scatter(self, ax: Axes, spots: Array, size: float, **style: Any) -> PathCollection:
        x, y = spots
        sizes = np.full(len(x), size**2)  # Markers of one size and colour would snap to pixels.
        # A marker on the frame is drawn whole, and over it.
        markers = ax.scatter(
            x, y, sizes, zorder=4, clip_on=False, rasterized=len(x) > _MANY, **style
        )
        markers.set_in_layout(False)
        if self.canvas.place.crs is None:  # Eastings in metres are long.
            ax.locator_params(nbins=5)
        self.canvas.frame(ax)
        return markers

    def _diameter(self, ax: Axes, spots: Array) -> float:
        """In points: such that a typical marker and its nearest few have room."""
        if spots.shape[1] < 10:
            return _LARGEST
        self.canvas.frame(ax)
        layout = ax.get_gridspec()
        assert isinstance(layout, GridSpec)
        width, height = (
            0.8 * 72 * np.array(ax.figure.bbox.size) / ax.figure.dpi / layout.get_geometry()[::-1]
        )
        width = min(width, height / self.canvas.shape)
        spans = np.abs([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
        on_page = spots.T / spans * [width, width * self.canvas.shape]
        some = on_page[:: len(on_page) // _MANY + 1]
        # The ninth neighbour, since points on a track or in a cluster are close on one side.
        room = float(np.median(KDTree(on_page).query(some, [10])[0])) * math.sqrt(math.pi / 9)
        least = np.clip(_INK / math.sqrt(len(on_page)), _SMALLEST, 0.9 * _CROWDED)
        return float(np.clip(0.65 * room, least, _LARGEST))


def _on_map(spots: Array, chosen: Array) -> Array:
    return np.asarray(spots[:, chosen & np.isfinite(spots[0])])

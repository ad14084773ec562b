"""Axes for one grid, and a way to paint its values on them."""

from typing import Any, cast

import numpy as np
import xarray as xr
from cartopy import crs
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator
from scipy.spatial import KDTree

from xgmrf._types import Array, ProjectionOption
from xgmrf.errors import GridError, ModelError
from xgmrf.grids.cell_sizes import unit_vectors
from xgmrf.grids.grid import Grid
from xgmrf.grids.recognition import is_vertical, runs_downward
from xgmrf.plot.coastlines import coastlines
from xgmrf.plot.geography import locate
from xgmrf.plot.labels import label_axis

_GAP_COLOR = "0.88"
_LAND_COLOR = "#b8a88a"
_SECTION_SHAPE = 0.4
_PIXELS = 700
_SHAPES = (0.22, 1.8)  # a map flatter or taller than this is stretched, to stay legible


class Canvas:
    """Draws single slices that are laid out like ``da``. ``land`` is shaded unlike other gaps."""

    def __init__(
        self,
        da: xr.DataArray,
        grid: Grid,
        projection: ProjectionOption,
        land: xr.DataArray | None = None,
    ) -> None:
        if projection not in (None, False) and not isinstance(projection, crs.Projection):
            raise ModelError(
                f"projection must be a cartopy projection, None or False, not {projection!r}."
            )
        self._da, self._grid, self._land = da, grid, land
        self.place = place = locate(da, grid, plain=projection is False)
        if projection and place.crs is None:
            raise GridError(
                "a projection needs latitude and longitude or a grid mapping, and there is "
                "neither. Leave it out."
            )
        self._projection = projection or place.projection

        # A section stands upright, whichever of its axes the lattice calls y.
        y, x = grid.dims
        self._turned = place.crs is None and is_vertical(da, x) and not is_vertical(da, y)
        self._extent = self._find_extent()
        if self._turned:
            self._extent = (*self._extent[2:], *self._extent[:2])
        self._plain_shape = np.ptp(self._extent[2:]) / np.ptp(self._extent[:2])
        shape = self._plain_shape if projection else self._plain_shape * place.stretch
        if place.crs is None:
            shape = grid.shape[0] / grid.shape[1] / grid.cells.aspect
            shape = _SECTION_SHAPE if grid.unlike and min(grid.shape) > 1 else shape
        self.shape = float(np.clip(shape, *_SHAPES))  # height over width
        self._coast = None if place.crs is None else self._project_coast()
        self._nearest = self._nearest_cells() if place.x.ndim == 2 else None

    def axes(self, figure: Figure, position: SubplotSpec, title: str) -> Axes:
        """Add an empty map at a place in a grid spec."""
        ax = figure.add_subplot(position, projection=self._projection, facecolor=_GAP_COLOR)
        ax.set_title(title)
        if self._projection is None:
            sides = (ax.xaxis, ax.yaxis) if self._turned else (ax.yaxis, ax.xaxis)
            for number, side in enumerate(sides):
                label_axis(side, self._da, self._grid, number)
            return ax
        if self._coast is not None:
            ax.add_line(Line2D(*self._coast.T, color="black", linewidth=0.5, zorder=3))
        labelled = isinstance(self._projection, crs.PlateCarree)
        style = {"size": 8, "color": "0.3"}
        lines = cast(GeoAxes, ax).gridlines(
            draw_labels=["left", "bottom"] if labelled else False,
            linewidth=0.3,
            color="0.4",
            alpha=0.5,
            xlabel_style=style,
            ylabel_style=style,
        )
        if labelled:
            wide = np.ptp(self._extent[:2]) > 100
            ticks = MaxNLocator(6, steps=[1, 2, 3, 6, 10] if wide else [1, 2, 5, 10])
            middle = crs.PlateCarree().transform_point(0, 0, self._projection)[0]
            west, east = np.add(self._extent[:2], middle)
            meridians = [tick for tick in ticks.tick_values(west, east) if west < tick < east]
            lines.xlocator = FixedLocator(sorted({(tick + 180) % 360 - 180 for tick in meridians}))
            lines.ylocator = FixedLocator(ticks.tick_values(*self._extent[2:]))
        return ax

    def paint(self, ax: Axes, values: xr.DataArray, **colors: Any) -> ScalarMappable:
        """Draw one slice; returns what a colour bar needs."""
        image = self._paint(ax, values, **colors)
        if self._land is not None:
            self.mark(ax, self._land, _LAND_COLOR)
        return image

    def mark(self, ax: Axes, cells: xr.DataArray, color: str) -> None:
        """Cover the true cells of one slice."""
        self._paint(ax, cells.where(cells), cmap=ListedColormap([color]))

    def _paint(self, ax: Axes, values: xr.DataArray, **colors: Any) -> ScalarMappable:
        place, grid = self.place, self._grid
        lattice = grid.to_lattice(plane(values, grid))
        where = {} if place.crs is None else {"transform": place.crs}
        image: ScalarMappable
        if self._nearest is None:
            lattice = np.roll(lattice, place.roll, 1)
            mesh = (place.y, place.x, lattice.T) if self._turned else (place.x, place.y, lattice)
            image = ax.pcolormesh(*mesh, rasterized=True, **where, **colors)
        else:
            pixels = np.append(lattice, np.nan)[self._nearest]
            image = ax.imshow(
                pixels, origin="lower", extent=self._extent, interpolation="nearest", **colors
            )
        self.frame(ax)
        return image

    def frame(self, ax: Axes) -> None:
        """Fit the axes to the grid, whatever has been drawn on them."""
        ax.set(xlim=self._extent[:2], ylim=self._extent[2:], aspect=self.shape / self._plain_shape)
        if self.place.crs is None:
            upright = self._grid.dims[1 if self._turned else 0]
            if is_vertical(self._da, upright) and runs_downward(self._da, upright):
                ax.invert_yaxis()

    def on_axes(self, y: Array, x: Array) -> Array:
        """Places in the terms of ``place``, as the axes' x and y; NaN for those off the map."""
        if self.place.crs is not None:
            x, y, _ = self._projection.transform_points(self.place.crs, x.copy(), y.copy()).T
        elif self._turned:
            x, y = y, x
        left, right, bottom, top = self._extent
        return np.where((left <= x) & (x <= right) & (bottom <= y) & (y <= top), [x, y], np.nan)

    def _find_extent(self) -> tuple[float, float, float, float]:
        """The box round the grid, as far as the projection can show it."""
        place, projection = self.place, self._projection
        x, y = (
            (place.x, place.y) if place.x.ndim == 2 else np.meshgrid(_thin(place.x), _thin(place.y))
        )
        if place.crs is not None:
            x, y, _ = projection.transform_points(place.crs, x.flatten(), y.flatten()).T
            x, y = np.clip(
                [x, y], *np.transpose([projection.x_limits, projection.y_limits])[..., None]
            )[:, np.isfinite(x + y)]
        if not x.size or not np.ptp(x) * np.ptp(y):
            raise GridError(
                "the grid lies outside this projection. Centre it on the data, or leave it out."
            )
        if place.span > 170 and isinstance(projection, crs.Robinson | crs.Mollweide):
            return (*projection.x_limits, *projection.y_limits)
        return x.min(), x.max(), y.min(), y.max()

    def _project_coast(self) -> Array | None:
        """cartopy's own clipping loses whole coasts in projections made from CF attributes."""
        if (coast := coastlines(self.place.span)) is None:
            return None
        # cartopy may overwrite the NaNs in what it is given.
        points = self._projection.transform_points(crs.PlateCarree(), *coast.T.copy())[:, :2]
        points[~np.isfinite(points + coast).all(axis=1)] = np.nan
        # A long jump is a line that leaves by one edge of the map and returns by the other.
        jumps = np.abs(np.diff(points[:, 0])) > np.ptp(self._projection.x_limits) / 4
        points[1:][jumps] = np.nan
        return points

    def _nearest_cells(self) -> Array:
        """The cell under each pixel, or -1. Unlike a mesh, this copes with seams and folds."""
        left, right, bottom, top = self._extent
        x, y = np.meshgrid(
            np.linspace(left, right, _PIXELS), np.linspace(bottom, top, int(_PIXELS * self.shape))
        )
        lon, lat, _ = np.moveaxis(self.place.crs.transform_points(self._projection, x, y), -1, 0)
        cells = unit_vectors(self.place.y, self.place.x)
        steps = [
            np.linalg.norm(np.gradient(cells, axis=axis), axis=0)
            for axis in (1, 2)
            if cells.shape[axis] > 1
        ]
        reach = 0.6 * np.linalg.norm(steps, axis=0).ravel()
        reach = np.fmin(reach, 3 * np.nanmedian(reach))
        located = np.flatnonzero(np.isfinite(cells[0]))
        pixels = np.nan_to_num(np.moveaxis(unit_vectors(lat, lon), 0, -1), nan=9)
        distance, found = KDTree(cells.reshape(3, -1).T[located]).query(
            pixels, distance_upper_bound=reach.max()
        )
        found = np.append(located, -1)[found]
        return np.where(distance <= reach[found], found, -1)


def plane(values: xr.DataArray, grid: Grid) -> Array:
    """The values of a single slice, as a (y, x) array in the caller's order."""
    ordered = values.transpose(..., *grid.dims)
    return ordered.values.reshape(ordered.shape[-2:])


def _thin(edges: Array) -> Array:
    return np.linspace(edges[0], edges[-1], 181)

"""The map on which some points are drawn, and where on it they lie."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgmrf._types import Array, ProjectionOption
from xgmrf.errors import GridError
from xgmrf.grids.grid import Grid
from xgmrf.grids.reading import read_grid
from xgmrf.grids.recognition import SPHERICAL, X, Y
from xgmrf.grids.sites import Sites, in_terms_of
from xgmrf.notices import collected
from xgmrf.plot.canvas import Canvas
from xgmrf.plot.point_canvas import PointCanvas
from xgmrf.points.lattice import near
from xgmrf.points.regular import regular_target
from xgmrf.points.survey import Survey
from xgmrf.points.targets import Target
from xgmrf.tables.arrays import Table

_MARGIN = 0.04  # of the points' extent
_CELLS = 100  # across a map that only frames points


class Scene(NamedTuple):
    """The caller's points, and the call's target."""

    table: Table
    survey: Survey

    @property
    def steps(self) -> tuple[float, float]:
        """Of a grid that shows all that the model resolves."""
        y, x = self.survey.lattice.steps.tolist()
        return y, x

    def canvas(self, projection: ProjectionOption, left: Array | None = None) -> PointCanvas:
        """For a field on the target. ``left`` marks the places of the row that are not filled."""
        target, places = self.survey.target, self.survey.places
        if target is None or places is None:
            return self.canvas_of_points(projection)
        if (grid := _grid_of(target)) is None:
            return self.canvas_of_points(projection, places)
        blank, count = _one_slice(target), self.survey.frame.y.size
        land = None if left is None else blank.copy(data=left[count:].reshape(blank.shape))
        canvas = Canvas(blank, grid, projection, land)
        return PointCanvas(canvas, self._on_grid(canvas, target, grid), blank)

    def canvas_of_points(
        self, projection: ProjectionOption, others: Sites | None = None
    ) -> PointCanvas:
        """For values at the points, or else at these other places."""
        lattice, frame = self.survey.lattice, self.survey.frame
        every = frame.flat if others is None else np.hstack([frame.flat, others.flat])
        known = every[:, np.isfinite(every).all(axis=0)]
        if lattice.spherical:
            known[X] = near(known[X], lattice.center[X])
        low, high = known.min(axis=1), known.max(axis=1)
        sides = np.maximum(high - low, lattice.steps * max((high - low) / lattice.steps) / 4)
        sides = np.maximum(sides, 4 * lattice.steps)
        corners = (low + high)[:, None] / 2 + np.outer(sides, [-0.5 - _MARGIN, 0.5 + _MARGIN])
        steps = sides / _CELLS
        if lattice.spherical and lattice.periodic[X]:
            corners[X], steps[X] = frame.flat[X][np.isfinite(frame.flat[X])].min(), 1
        y, x = (xr.Variable(["corner"], own) for own in corners)
        box = regular_target(self.table.da, replace(lattice, frame=replace(frame, y=y, x=x)), steps)
        grid = read_grid(box.template, frame.names, None)
        canvas = Canvas(box.template, grid, projection)
        spots = _on_axes(canvas, every, frame)
        count = frame.y.size
        return PointCanvas(canvas, spots[:, :count], None if others is None else spots[:, count:])

    def _on_grid(self, canvas: Canvas, target: Target, grid: Grid) -> Array:
        """The points, on the axes of the target's map."""
        place = canvas.place
        frames = [own for own in target.sites if target.template[own.names[Y]].ndim == place.y.ndim]
        if place.y.ndim == 2:
            frames = [own for own in frames if own.kind == "geographic"]
        for frame in frames[:1]:
            if own := in_terms_of(frame, [self.survey.frame]) or in_terms_of(
                frame, self.table.rows.sites
            ):
                return _on_axes(canvas, own.flat, frame)
        return self._at_nearest_cells(canvas, target, grid)

    def _at_nearest_cells(self, canvas: Canvas, target: Target, grid: Grid) -> Array:
        """Where the axes only count cells, or nothing else relates them to the points."""
        assert self.survey.places is not None
        lattice, place = self.survey.lattice, canvas.place
        points = lattice.positions(self.survey.frame.flat)
        cells = np.stack([
            grid.to_lattice(xr.Variable(tuple(target.sizes), own).transpose(*grid.dims).values)
            for own in lattice.positions(self.survey.places.flat).reshape(2, *target.sizes.values())
        ])  # fmt: skip
        reach = max(np.nanmedian(np.hypot(*np.diff(cells, axis=axis))) for axis in (1, 2))
        located = np.flatnonzero(np.isfinite(cells).all(axis=0))
        distance, found = KDTree(cells.reshape(2, -1).T[located]).query(np.nan_to_num(points.T))
        y, x = place.y, place.x
        if y.ndim == 1:
            y, x = np.meshgrid((y[1:] + y[:-1]) / 2, (x[1:] + x[:-1]) / 2, indexing="ij")
        spots = canvas.on_axes(y.take(located[found]), x.take(located[found]))
        return np.where((distance <= reach) & np.isfinite(points).all(axis=0), spots, np.nan)


def _one_slice(target: Target) -> xr.DataArray:
    """Laid out as its places are in the row."""
    template = target.template
    others = {dim: 0 for dim in template.dims if dim not in target.sizes}
    return template.isel(others, drop=True).transpose(*target.sizes)


def _grid_of(target: Target) -> Grid | None:
    """None if its places are a list, or too uneven to be drawn as cells."""
    if len(target.sizes) == 2 and min(target.sizes.values()) > 1:
        # It is no model's grid, so warnings about its spacing would mislead.
        with suppress(GridError), collected():
            return read_grid(_one_slice(target), None, None).without_poles()
    return None


def _on_axes(canvas: Canvas, places: Array, frame: Sites) -> Array:
    """From a row of y and a row of x, in the coordinates of the canvas's grid."""
    place = canvas.place
    y, x = places[Y], places[X] - place.origin
    if frame.kind in SPHERICAL:
        x = near(x, float(np.nanmean(place.x)) / place.factors[X])
    return canvas.on_axes(y * place.factors[Y], x * place.factors[X])

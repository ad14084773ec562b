"""The true size of each cell on the globe, in units of a typical step between rows."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids import places
from xgmrf.grids.cell_sizes import EARTH_RADIUS, Cells, arc
from xgmrf.grids.grid import Grid
from xgmrf.grids.recognition import SPHERICAL, X, Y
from xgmrf.lattice.volumes import Metric

# Times the median step. Ocean models put nonsense coordinates under land.
_NARROWEST, _WIDEST = 0.03, 10.0


def on_sphere(da: xr.DataArray, grid: Grid) -> tuple[Grid, Metric]:
    """The grid with its poles marked and its distances in km, and its metric."""
    points = None if grid.kind in SPHERICAL else places.points(da, grid)
    if grid.kind not in SPHERICAL and (points is None or np.isnan(points).all()):
        raise GridError(
            "sphere=True needs to know where the cells are on Earth, and the coordinates do not "
            "say. Give it latitude and longitude, 1-D or 2-D (ds.set_coords), or a grid mapping "
            "(decode_coords='all'); or leave sphere= out."
        )
    if min(grid.shape) < 2 or grid.periodic[Y]:
        raise GridError(
            "sphere=True needs at least two rows and two columns, and rows that do not wrap round. "
            "Leave it out."
        )
    step, poles, metric = (
        _of_parallels(da, grid) if points is None else _of_points(points, grid.periodic[X])
    )
    cells = Cells((step * EARTH_RADIUS,) * 2, "km")
    return replace(grid, cells=cells, poles=poles, unlike=False), metric


def _of_parallels(da: xr.DataArray, grid: Grid) -> tuple[float, tuple[bool, bool], Metric]:
    rows, lines = (np.radians(find(da, grid, Y)) for find in (places.centers, places.edges))
    apart = np.pad(np.diff(rows), 1, "edge")
    # A last row within a step of the pole reaches it, as those of Gaussian grids do.
    short = (np.pi / 2 - rows[[0, -1]] * [-1, 1]) / apart[[0, -1]]
    lines[[0, -1]] = np.where(short < 1.01, [-np.pi / 2, np.pi / 2], lines[[0, -1]])
    circles = np.cos(lines)
    circles[[0, -1]] = np.where(short < 1.01, 0, circles[[0, -1]])

    step = math.radians(grid.axes[Y].step)
    widths = between = np.radians([grid.axes[X].step])
    if grid.axes[X].stretch > 1:
        widths = np.radians(np.diff(places.edges(da, grid, X)))
        between = _at_faces(widths[:, None], grid.periodic[X])[:, 0]
    metric = Metric(  # A row at a pole is a ring so tight that it moves as one.
        np.outer(np.diff(np.sin(lines)), widths) / step**2,
        np.outer(circles / apart, widths),
        np.outer(np.diff(lines) / np.maximum(np.cos(rows), step / 8), 1 / between),
    )
    return step, (bool(short[0] < 0.01), bool(short[1] < 0.01)), metric


def _at_faces(values: Array, wraps: bool) -> Array:
    """The mean of the rows on either side of each face."""
    padded = np.pad(values, ((1, 1), (0, 0)), "wrap" if wraps else "edge")
    return np.asarray(padded[1:] + padded[:-1]) / 2


def _of_points(points: Array, wraps: bool) -> tuple[float, tuple[bool, bool], Metric]:
    """Rows and columns are taken to cross at right angles."""
    down = np.pad(arc(points[:, 1:], points[:, :-1]), ((1, 1), (0, 0)), "edge")
    along = arc(points, np.roll(points, -1, axis=2))
    if wraps:
        along = np.hstack([along[:, -1:], along])
    else:
        along = np.pad(along[:, :-1], ((0, 0), (1, 1)), "edge")
    # The radius of each end row, if it is a ring, in steps.
    radii = along[[0, -1], 1:].sum(axis=1) / (2 * np.pi) / np.median(down[[0, -1]], axis=1)
    poles = bool(wraps and radii[0] < 0.01), bool(wraps and radii[-1] < 0.01)
    step, width = (float(np.median(lengths[lengths > 0])) for lengths in (down, along))
    down, along = (
        np.clip(np.nan_to_num(lengths, nan=usual), _NARROWEST * usual, _WIDEST * usual)
        for lengths, usual in ((down, step), (along, width))
    )
    heights, widths = (down[1:] + down[:-1]) / 2, (along[:, 1:] + along[:, :-1]) / 2
    across_y = _at_faces(widths, False) / down
    for end, inner in ((0, 1), (-1, -2)):
        if poles[end]:  # a cap, half a step in radius
            heights[end], widths[end] = heights[end] / 2, widths[inner] / 4
            along[end] = along[inner] / 8
        if wraps and radii[end] < 1.01:
            across_y[end] = 0
    across_x = _at_faces(heights.T, wraps).T / along
    return step, poles, Metric(heights * widths / step**2, across_y, across_x)

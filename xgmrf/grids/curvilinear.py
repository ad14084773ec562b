"""Make a lattice of a grid with 2-D coordinates, so that its neighbours are those on the ground."""

from dataclasses import replace

import numpy as np

from xgmrf._types import Array
from xgmrf.grids.axis import Axis
from xgmrf.grids.cell_sizes import arc, curvilinear_cells, unit_vectors
from xgmrf.grids.grid import Grid

_WIDEST_HALO = 8
_BREAK = 1.7  # a step this many times those beside it has cells missing


def read_curvilinear(grid: Grid, latitude: Array, longitude: Array, wraps: bool | None) -> Grid:
    """Merge halo columns, open breaks, and turn the axes to run north and east."""
    points, (y, x) = unit_vectors(grid.to_lattice(latitude), grid.to_lattice(longitude)), grid.axes
    northward = np.diff(points[2], axis=0)
    eastward = points[0, :, :-1] * points[1, :, 1:] - points[1, :, :-1] * points[0, :, 1:]
    cells = curvilinear_cells(points)
    y = _with_breaks(y, points.swapaxes(1, 2))
    if wraps is not False and (halo := _halo_width(points)):
        size, shifted = x.size - halo, x.index - halo // 2
        copies = (shifted < 0) | (shifted >= size)
        x = replace(x, index=shifted % size, size=size, periodic=True, copies=copies)
        points = points[..., halo // 2 :][..., :size]
    elif wraps is None and x.size > 3:
        seam, beside = (arc(points[..., 0], points[..., j]) for j in (-1, 1))
        x = replace(x, periodic=bool(np.mean(np.abs(seam - beside) < 0.3 * beside) > 0.6))
    y, x = (
        replace(axis, index=axis.size - 1 - axis.index) if np.nansum(np.sign(steps)) < 0 else axis
        for axis, steps in ((y, northward), (_with_breaks(x, points), eastward))
    )
    return replace(grid, axes=(y, x), kind="curvilinear", cells=cells)


def _halo_width(points: Array) -> int:
    """How many columns at the end lie where those at the start do."""
    for width in range(1, min(points.shape[2] // 3, _WIDEST_HALO) + 1):
        apart = arc(points[..., :width], points[..., -width:])
        if np.mean(apart < 0.1 * arc(points[..., :1], points[..., 1:2])) > 0.6:
            return width
    return 0


def _with_breaks(axis: Axis, points: Array) -> Axis:
    """The last axis of ``points``, with empty cells wherever its columns lie too far apart."""
    if axis.size < 4:
        return axis
    sampled = points[:, :: points.shape[1] // 200 + 1]
    steps = arc(sampled, np.roll(sampled, -1, axis=2))
    if not axis.periodic:
        steps[:, -1] = np.nan
    # The larger of the steps on either side, so that a grid may coarsen abruptly.
    beside = np.fmax(np.roll(steps, 1, axis=1), np.roll(steps, -1, axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.sort(np.where(beside > 0, steps / beside, np.nan), axis=0)
    # A true break runs right across. Scan overlaps, and nonsense under land, do not.
    known = np.isfinite(ratios).sum(axis=0)
    ratio = ratios[known // 5, np.arange(axis.size)]
    missing = np.where(ratio > _BREAK, np.minimum(ratio.round() - 1, max(axis.size, 100)), 0)
    edges = np.concatenate([[0], np.cumsum(1 + missing.astype(np.int64))])
    return replace(axis, index=edges[axis.index], size=int(edges[-1]))

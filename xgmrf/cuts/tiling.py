"""Where the tiles of a grid lie, and the job on each."""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Shape
from xgmrf.grids.axis import Axis
from xgmrf.grids.grid import Grid
from xgmrf.tasks.job import Job
from xgmrf.tasks.parts import Parts

_SMALLEST_PART = 32  # cells a side


class Tiling(NamedTuple):
    """Tiles of at most ``side`` cells, each of which sees ``overlap`` more on every side."""

    side: int
    overlap: int

    def cuts(self, axis: Axis) -> list[int]:
        """Where tiles of nearly equal size begin and end."""
        ends = np.linspace(0, axis.size, math.ceil(axis.size / self.side) + 1)
        return list(map(int, ends))

    def spans(self, axis: Axis) -> list[range]:
        """The cells that each tile sees, which may run round the seam."""
        cuts = self.cuts(axis)
        spans = [range(a - self.overlap, b + self.overlap) for a, b in pairwise(cuts)]
        if axis.periodic and len(spans) > 1:
            return spans
        return [range(max(span.start, 0), min(span.stop, axis.size)) for span in spans]

    def largest(self, grid: Grid) -> Shape:
        """The shape of the largest tile, with its overlaps."""
        rows, columns = (max(map(len, self.spans(axis))) for axis in grid.axes)
        return rows, columns

    def parts_of(self, job: Job, cells: int) -> Parts:
        """The tiles without their overlaps; if those have too many cells, a square from each."""
        rows, columns = ([range(*ends) for ends in pairwise(self.cuts(a))] for a in job.grid.axes)
        shape = max(map(len, rows)), max(map(len, columns))
        tiles = [job_on(job, spans, shape) for spans in product(rows, columns)]
        side = max(math.isqrt(cells // len(tiles)), _SMALLEST_PART)
        return Parts(tiles if max(shape) <= side else [_square(tile, side) for tile in tiles])


def job_on(job: Job, spans: tuple[range, ...], shape: Shape) -> Job:
    """The job on these rows and columns of the lattice, with empty cells up to ``shape``."""
    indices, periodic = {}, []
    for dim, axis, span, size in zip(job.grid.dims, job.grid.axes, spans, shape, strict=True):
        indices[dim] = np.full(size, -1)
        indices[dim][: len(span)] = _sources(axis)[np.array(span) % axis.size]
        periodic.append(axis.periodic and span == range(axis.size))
    tile = job.piece({dim: np.where(i < 0, i.max(initial=0), i) for dim, i in indices.items()})
    for dim, chosen in indices.items():
        if (chosen < 0).any():
            present = xr.Variable([dim], chosen >= 0)
            tile = tile.with_maps(
                values=tile.maps.values.where(present),
                wanted=None if tile.maps.wanted is None else tile.maps.wanted & present,
            )
    return _on_plain_grid(tile, shape, (periodic[0], periodic[1]))


def _sources(axis: Axis) -> Array:
    """For each cell of the lattice, the caller's element; -1 if it was skipped."""
    order = np.arange(len(axis.index))
    if axis.copies is not None:
        order = axis.copies.argsort(kind="stable")
    sources = np.full(axis.size, -1)
    sources[axis.index[order[::-1]]] = order[::-1]
    return sources


def _on_plain_grid(job: Job, shape: Shape, periodic: tuple[bool, bool]) -> Job:
    y, x = (replace(Axis.by_position(n), periodic=p) for n, p in zip(shape, periodic, strict=True))
    settings = replace(job.settings, method=replace(job.settings.method, periodic=periodic))
    return replace(job, grid=replace(job.grid, axes=(y, x)), settings=settings)


def _square(tile: Job, side: int) -> Job:
    """For each field, the middle of the tile; or its fullest part, if the middle has far less."""
    plane = tile.grid.dims
    shape = min(tile.grid.shape[0], side), min(tile.grid.shape[1], side)

    apply = partial(xr.apply_ufunc, vectorize=True, dask="parallelized")
    counts = tile.over_grid(tile.maps.values.notnull().sum(tile.joined_dims))
    corner = apply(partial(_corner, shape), counts, input_core_dims=[plane], output_dtypes=[int])

    def cropped(array: xr.Variable) -> xr.Variable:
        if not set(plane) & set(array.dims):
            return array
        result: xr.Variable = apply(
            partial(_crop, shape),
            tile.over_grid(array),
            corner,
            input_core_dims=[plane, []],
            output_core_dims=[plane],
            exclude_dims=set(plane),
            output_dtypes=[array.dtype],
            dask_gufunc_kwargs={"output_sizes": dict(zip(plane, shape, strict=True))},
        )
        return result

    return _on_plain_grid(replace(tile, maps=tile.maps.mapped(cropped)), shape, (False, False))


def _corner(shape: Shape, counts: Array) -> int:
    """Of the square to take, as a flat index."""
    room = np.subtract(counts.shape, shape)
    steps = ([*range(0, spare, n), spare] for spare, n in zip(room, shape, strict=True))
    corners = [np.ravel_multi_index(at, counts.shape) for at in [room // 2, *product(*steps)]]
    totals = np.array([_crop(shape, counts, corner).sum() for corner in corners])
    return int(corners[0 if 4 * totals[0] >= totals.max() else totals.argmax()])


def _crop(shape: Shape, values: Array, corner: int | np.integer) -> Array:
    row, column = divmod(int(corner), values.shape[1])
    return values[row : row + shape[0], column : column + shape[1]]

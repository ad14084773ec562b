"""Where the tiles of a grid lie, and the job on each."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Periodic, Shape
from xgmrf.grids.axis import Axis
from xgmrf.grids.grid import Grid
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job, arrays_in
from xgmrf.tasks.parts import PART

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

    def parts_of(self, job: Job, cells: int) -> Job:
        """The tiles without their overlaps; if those have too many cells, a square from each."""
        rows, columns = ([range(*ends) for ends in pairwise(self.cuts(a))] for a in job.grid.axes)
        shape = max(map(len, rows)), max(map(len, columns))
        tiles = [tile for row in rows for tile in jobs_on(job, row, columns, shape)]
        side = max(math.isqrt(cells // len(tiles)), _SMALLEST_PART)
        return _stacked(tiles) if max(shape) <= side else _squares(_stacked(tiles), side)


def jobs_on(
    job: Job, rows: range, columns: Sequence[range], least: Shape = (0, 0)
) -> Iterator[Job]:
    """The job on some rows of the lattice and each run of columns, padded to a ``least`` shape."""
    (y, x), dims = job.grid.axes, job.grid.dims
    strip = _taken(job, dims[0], y, rows, least[0])
    for span in columns:
        tile = _taken(strip, dims[1], x, span, least[1])
        periodic = y.periodic and rows == range(y.size), x.periodic and span == range(x.size)
        yield _on_plain_grid(tile, periodic)


def _sources(axis: Axis) -> Array:
    """For each cell of the lattice, the caller's first and last element; -1 if it was skipped."""
    order = np.arange(len(axis.index))
    if axis.copies is not None:
        order = axis.copies.argsort(kind="stable")
    sources = np.full((2, axis.size), -1)
    sources[0, axis.index[order[::-1]]], sources[1, axis.index[order]] = order[::-1], order
    return sources


def _taken(job: Job, dim: Hashable, axis: Axis, span: range, least: int) -> Job:
    """Each cell's first element, with what only its repeat has or wants."""
    first, last = np.full((2, max(len(span), least)), -1)
    first[: len(span)], last[: len(span)] = _sources(axis)[:, np.array(span) % axis.size]
    spare, present = first.max(initial=0), xr.Variable([dim], first >= 0)
    piece = job.piece({dim: np.where(first < 0, spare, first)})
    values, wanted = piece.maps.values, piece.maps.wanted
    if (first != last).any():
        repeats = job.piece({dim: np.where(last < 0, spare, last)}).maps
        values = values.fillna(repeats.values)
        if wanted is not None and repeats.wanted is not None:
            wanted = wanted | repeats.wanted
    if not present.all():
        values, wanted = values.where(present), None if wanted is None else wanted & present
    return piece.with_maps(values=values, wanted=wanted)


def _on_plain_grid(job: Job, periodic: Periodic) -> Job:
    shape = [job.sizes[dim] for dim in job.grid.dims]
    y, x = (replace(Axis.by_position(n), periodic=p) for n, p in zip(shape, periodic, strict=True))
    settings = replace(job.settings, method=replace(job.settings.method, periodic=periodic))
    if screen := job.reporting.screen:
        job = replace(
            job, reporting=replace(job.reporting, screen=replace(screen, whole_rows=False))
        )
    return replace(job, grid=replace(job.grid, axes=(y, x)), settings=settings)


def _stacked(tiles: Sequence[Job]) -> Job:
    """One job, in which each is a slice along `PART` and has a chunk of its own."""
    first, plane = tiles[0], {dim: tiles[0].sizes[dim] for dim in tiles[0].grid.dims}
    each = zip(*(arrays_in(tile.maps) for tile in tiles), strict=True)

    def whole(array: xr.Variable) -> xr.Variable:
        if array.chunks or first.maps.values.chunks:
            array = array.chunk({dim: -1 for dim in array.dims if dim in plane})
        return array.set_dims({**array.sizes, **plane}).transpose(..., *plane)

    def joined(own: xr.Variable) -> xr.Variable:
        arrays = next(each)
        if not any(plane.keys() & array.dims for array in arrays):
            return own
        return xr.Variable.concat(list(map(whole, arrays)), PART)

    return replace(first, maps=first.maps.mapped(joined))


def _squares(tiles: Job, side: int) -> Job:
    """For each field, the middle of each tile; or its fullest part, if the middle has far less."""
    plane, shape = tiles.grid.dims, (min(tiles.grid.shape[0], side), min(tiles.grid.shape[1], side))
    apply = partial(xr.apply_ufunc, vectorize=True, dask="parallelized")
    counts = tiles.maps.values.notnull().sum(tiles.joined_dims)
    corners = apply(partial(_corner, shape), counts, input_core_dims=[plane], output_dtypes=[int])

    def cropped(array: xr.Variable) -> xr.Variable:
        if PART not in array.dims:
            return array
        result: xr.Variable = apply(
            partial(_crop, shape),
            chunked(array, corners.chunksizes or None),
            corners,
            input_core_dims=[plane, []],
            output_core_dims=[plane],
            exclude_dims=set(plane),
            output_dtypes=[array.dtype],
            dask_gufunc_kwargs={"output_sizes": dict(zip(plane, shape, strict=True))},
        )
        return result

    return _on_plain_grid(replace(tiles, maps=tiles.maps.mapped(cropped)), (False, False))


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

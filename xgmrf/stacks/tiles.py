"""Cut a grid into overlapping tiles, work on each alone, and blend the results."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.axis import Axis
from xgmrf.stacks.job import Job, as_slice
from xgmrf.stacks.slices import Results

TILE = "_tile"  # the dimension along which a sample's tiles are stacked
_SAMPLE_CELLS = 4_000_000


class Tiling(NamedTuple):
    """Tiles of at most ``side`` cells, each of which sees ``overlap`` more on every side."""

    side: int
    overlap: int

    def cuts(self, axis: Axis) -> Array:
        """Where tiles of nearly equal size begin and end."""
        return np.linspace(0, axis.size, math.ceil(axis.size / self.side) + 1).astype(int)


def _part(job: Job, spans: list[tuple[int, int]]) -> Job:
    """The job on these ranges of the lattice's rows and columns, which may run round the seam."""
    indices, axes, present = {}, [], []
    for dim, axis, (start, stop) in zip(job.grid.dims, job.grid.axes, spans, strict=True):
        order = (
            np.arange(len(axis.index))
            if axis.copies is None
            else axis.copies.argsort(kind="stable")
        )
        source = np.full(axis.size, -1)
        source[axis.index[order[::-1]]] = order[::-1]
        chosen = source[np.arange(start, stop) % axis.size]
        indices[dim] = chosen.clip(0)
        present += [xr.Variable([dim], chosen >= 0)] * bool((chosen < 0).any())
        wraps = axis.periodic and (start, stop) == (0, axis.size)
        axes.append(replace(Axis.by_position(stop - start), periodic=wraps))
    part = job.piece(indices, of_many=True)
    for cells in present:  # rows and columns that the caller has skipped
        part.maps["values"] = part.maps["values"].where(cells)
        if "where" in part.maps:
            part.maps["where"] = part.maps["where"] & cells
    part.grid = replace(job.grid, axes=(axes[0], axes[1]))
    method = replace(job.settings.method, periodic=part.grid.periodic)
    part.settings, part.tiling = replace(job.settings, method=method), None
    return part


def sample_of(job: Job) -> Job:
    """The tiles without their overlaps, along `TILE`; on a huge grid, only the middle of each."""
    assert job.tiling
    cuts = [job.tiling.cuts(axis) for axis in job.grid.axes]
    most = max(math.isqrt(_SAMPLE_CELLS // math.prod(len(ends) - 1 for ends in cuts)), 32)
    spans = []
    for ends in cuts:
        side = min(int(np.diff(ends).min()), most)
        spans.append(
            [(start, start + side) for start in ((ends[:-1] + ends[1:] - side) // 2).tolist()]
        )
    parts = [_part(job, list(pair)) for pair in product(*spans)]
    sample = parts[0].piece({})
    sample.of_many, sample.alone = False, job.alone
    sample.maps.pop("where", None)
    for name, values in sample.maps.items():
        if set(values.dims) & set(job.grid.dims):
            whole = {dim: -1 for dim in values.dims if dim in job.grid.dims}
            arrays = [part.maps[name] for part in parts]
            sample.maps[name] = xr.Variable.concat(
                [a.chunk(whole) if a.chunks else a for a in arrays], TILE
            )
    return sample


def fullest_tile(sample: Job) -> Job:
    """Of a `sample_of` a job, the one tile with most values. Nothing is computed to find it."""
    values, result = sample.maps["values"], sample.piece({})
    counts = values.count([dim for dim in values.dims if dim != TILE])
    chosen = xr.Variable([TILE], np.arange(values.sizes[TILE])) == counts.argmax(TILE)
    for name, array in sample.maps.items():
        if TILE in array.dims:
            picked = array.where(chosen, 0).sum(TILE, skipna=False)
            result.maps[name] = picked.astype(bool) if array.dtype == bool else picked
    return result


def map_tiles(job: Job, run: Callable[[Job], Results], *, draws_along: Hashable = None) -> Results:
    """What ``run`` gives on each tile, blended, and the ``disagreement`` of their means.

    Neighbours fade into each other over the inner half of their overlaps. Their draws are
    independent, so departures from the mean are mixed with weights whose squares add up to one.
    """
    assert job.tiling
    (rows, columns), overlap = (job.tiling.cuts(axis) for axis in job.grid.axes), job.tiling.overlap
    even = dict.fromkeys(job.grid.dims, job.tiling.side)  # chunks, as zarr needs them
    job, statuses, bands = _after_parameters(job), [], []
    for i in range(len(rows) - 1):
        band = []
        for j in range(len(columns) - 1):
            spans = [
                _span(axis, ends, k, overlap)
                for axis, ends, k in zip(job.grid.axes, (rows, columns), (i, j), strict=True)
            ]
            part = _part(job, spans)
            part.tile_number = i * len(columns) + j + 1
            results = run(part)
            statuses.append(results.pop("status"))
            if draws_along:
                results["draws"] = results["draws"] - results["mean"]
            band.append(results | {"disagreement": abs(0 * results["mean"])})
        bands.append(_joined(band, job, 1))
    joined = _joined(bands, job, 0)
    if draws_along:
        joined["draws"] = joined["draws"] + joined["mean"]
    layout = {
        dim: as_slice(axis.index) for dim, axis in zip(job.grid.dims, job.grid.axes, strict=True)
    }
    results = {name: values.isel(layout) for name, values in joined.items()}
    results = {name: v.chunk(even) if v.chunks else v for name, v in results.items()}
    return results | {"status": xr.Variable.concat(statuses, TILE).max(TILE)}


def _after_parameters(job: Job) -> Job:
    """The same job, with maps that are read afresh once its parameters are known.

    Otherwise dask would keep the whole grid in memory from the fit until the tiles use it.
    """
    lazy = [values.data for values in job.scalars.values() if values.chunks is not None]
    result = job.piece({})
    for name, values in job.maps.items() if lazy else ():
        if values.chunks is not None:
            from dask.base import tokenize
            from dask.graph_manipulation import bind

            again = bind(values.data, lazy, seed=tokenize(values.data, lazy))
            result.maps[name] = values.copy(data=again)
    return result


def _span(axis: Axis, cuts: Array, number: int, overlap: int) -> tuple[int, int]:
    start, stop = int(cuts[number]) - overlap, int(cuts[number + 1]) + overlap
    return (
        (start, stop) if axis.periodic and len(cuts) > 2 else (max(start, 0), min(stop, axis.size))
    )


def _joined(tiles: list[Results], job: Job, number: int) -> Results:
    """Tiles that follow each other along one axis, as one."""
    assert job.tiling
    dim, axis, overlap = job.grid.dims[number], job.grid.axes[number], job.tiling.overlap
    cuts, half, count = job.tiling.cuts(axis).tolist(), job.tiling.overlap // 2, len(tiles)
    if count == 1:
        return tiles[0]

    def cut(tile: int, start: int, stop: int) -> Results:
        """Tiles before the first and after the last are those across the seam."""
        origin = _span(axis, np.array(cuts), tile % count, overlap)[0] + tile // count * axis.size
        return {
            name: v.isel({dim: slice(start - origin, stop - origin)})
            for name, v in tiles[tile % count].items()
        }

    def mixed(join: int, start: int, stop: int) -> Results:
        way = (np.arange(start, stop) + 0.5 - cuts[join] + half) / (2 * half)
        later = xr.Variable([dim], way**2 * (3 - 2 * way))  # It begins and ends with no kink.
        first, second = cut(join - 1, start, stop), cut(join, start, stop)
        result = {name: first[name] + (second[name] - first[name]) * later for name in first}
        if "draws" in result:
            result["draws"] = result["draws"] / ((1 - later) ** 2 + later**2) ** 0.5
        maximum: Any = np.maximum
        return result | {
            "disagreement": maximum(result["disagreement"], abs(second["mean"] - first["mean"]))
        }

    blocks = []
    for k in range(count):
        before, after = (half * (axis.periodic or 0 < join < count) for join in (k, k + 1))
        parts = [mixed(k, cuts[k], cuts[k] + before)] if before else []
        parts.append(cut(k, cuts[k] + before, cuts[k + 1] - after))
        parts += [mixed(k + 1, cuts[k + 1] - after, cuts[k + 1])] if after else []
        blocks.append(_concatenated(parts, dim, whole=True))
    return _concatenated(blocks, dim, whole=False)


def _concatenated(parts: list[Results], dim: Hashable, *, whole: bool) -> Results:
    joined = {
        name: xr.Variable.concat(
            [part[name].transpose(*parts[0][name].dims) for part in parts], dim
        )
        for name in parts[0]
    }
    return {name: v.chunk({dim: -1}) if whole and v.chunks else v for name, v in joined.items()}

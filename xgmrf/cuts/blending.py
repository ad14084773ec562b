"""Join the maps of neighbouring tiles, which fade into each other over half their overlaps.

Each block of the result is one task for all maps. With a task for each map or each edge, dask
would finish one map before the next, and hold every tile until then.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.cuts.tiling import Tiling
from xgmrf.grids.axis import Axis
from xgmrf.grids.grid import Grid
from xgmrf.tasks.mapping import Variables


class Share(NamedTuple):
    """Along one axis, a tile's ``cells`` go to a block's ``places`` with these weights."""

    tile: int
    cells: slice
    places: slice
    weights: Array


def blended(tiles: Sequence[Sequence[Variables]], tiling: Tiling, grid: Grid) -> Variables:
    """The maps of tiles, by row and column, as one; and the ``disagreement`` of their means."""
    rows, columns = (_shares(tiling, axis) for axis in grid.axes)
    strips = [
        _joined([_block(tiles, row, own, grid) for own in columns], grid.dims[1]) for row in rows
    ]
    return _joined(strips, grid.dims[0])


def _shares(tiling: Tiling, axis: Axis) -> list[list[Share]]:
    """For each block, those of its own tile and of its neighbours.

    A fraction ``s`` of the way across a join, the later tile has the weight ``3 s**2 - 2 s**3``,
    which begins and ends with no kink.
    """
    cuts, spans, half = tiling.cuts(axis), tiling.spans(axis), tiling.overlap // 2
    way = np.linspace(0, 1, 4 * half + 1)[1 : 2 * half : 2]
    rising, count, blocks = way**2 * (3 - 2 * way), len(spans), []

    def share(tile: int, origin: int, start: int, weights: Array) -> Share:
        """Tiles before the first and after the last are those across the seam."""
        first = start - spans[tile % count].start - tile // count * axis.size
        places = slice(start - origin, start - origin + len(weights))
        return Share(tile % count, slice(first, first + len(weights)), places, weights)

    for k, (start, stop) in enumerate(pairwise(cuts)):
        own, others, wraps = np.ones(stop - start), [], axis.periodic and count > 1
        if half and (wraps or k > 0):
            others.append(share(k - 1, start, start, rising[::-1]))
        if half and (wraps or k < count - 1):
            others.append(share(k + 1, start, stop - half, rising))
        for other in others:
            own[other.places] -= other.weights
        blocks.append([share(k, start, start, own), *others])
    return blocks


def _block(
    tiles: Sequence[Sequence[Variables]], rows: list[Share], columns: list[Share], grid: Grid
) -> Variables:
    own, sizes = (
        tiles[rows[0].tile][columns[0].tile],
        (len(rows[0].weights), len(columns[0].weights)),
    )
    stack_dims = set(own["mean"].dims)
    cores = [[*(dim for dim in v.dims if dim not in stack_dims), *grid.dims] for v in own.values()]
    pairs = list(product(rows, columns))
    results = xr.apply_ufunc(
        partial(_weighted, list(own), pairs),
        *(values for y, x in pairs for values in tiles[y.tile][x.tile].values()),
        input_core_dims=cores * len(pairs),
        output_core_dims=[*cores, grid.dims],
        exclude_dims=set(grid.dims),
        dask="parallelized",
        output_dtypes=[float] * (len(own) + 1),
        dask_gufunc_kwargs={"output_sizes": dict(zip(grid.dims, sizes, strict=True))},
    )
    return dict(zip([*own, "disagreement"], results, strict=True))


def _weighted(
    names: list[str], pairs: list[tuple[Share, Share]], *arrays: Array
) -> tuple[Array, ...]:
    """``sum(w * map)``. Draws are independent, so they add ``sum(w * departure) / |w|`` to that."""
    tiles = []
    for number, (y, x) in enumerate(pairs):
        own = arrays[number * len(names) : (number + 1) * len(names)]
        maps = {name: a[..., y.cells, x.cells] for name, a in zip(names, own, strict=True)}
        if "draws" in maps:
            maps["draws"] = maps["draws"] - maps["mean"][..., None, :, :]
        tiles.append(maps)
    # The first covers the block. Summing differences from it leaves a constant exactly so.
    sums = {name: values.copy() for name, values in tiles[0].items()}
    low, high, squares = sums["mean"].copy(), sums["mean"].copy(), np.zeros(sums["mean"].shape[-2:])
    for (y, x), maps in zip(pairs, tiles, strict=True):
        at, weights = (..., y.places, x.places), np.outer(y.weights, x.weights)
        for name, values in maps.items():
            sums[name][at] += weights * (values - tiles[0][name][at])
        squares[at] += weights**2
        low[at], high[at] = np.minimum(low[at], maps["mean"]), np.maximum(high[at], maps["mean"])
    if "draws" in sums:
        sums["draws"] = sums["mean"][..., None, :, :] + sums["draws"] / np.sqrt(squares)
    return *sums.values(), high - low


def _joined(blocks: Sequence[Variables], dim: Hashable) -> Variables:
    return {name: xr.Variable.concat([block[name] for block in blocks], dim) for name in blocks[0]}

"""Join the maps of neighbouring tiles, which fade into each other over half their overlaps."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xgmrf.cuts.tiling import Tiling
from xgmrf.grids.axis import Axis
from xgmrf.tasks.mapping import Variables, larger


def blended(tiles: Sequence[Variables], tiling: Tiling, dim: Hashable, axis: Axis) -> Variables:
    """Tiles that follow each other along one axis, as one.

    At the share ``s`` of the way across a join, the later tile has the weight ``3 s**2 - 2 s**3``,
    which begins and ends with no kink. ``draws`` are departures from the mean. They are independent
    between tiles, so their weights are scaled until the squares add up to one.
    """
    cuts, spans, half, count = (
        tiling.cuts(axis),
        tiling.spans(axis),
        tiling.overlap // 2,
        len(tiles),
    )
    if count == 1:
        return tiles[0]

    def cut(tile: int, start: int, stop: int) -> Variables:
        """Tiles before the first and after the last are those across the seam."""
        origin = spans[tile % count].start + tile // count * axis.size
        cells = {dim: slice(start - origin, stop - origin)}
        return {name: values.isel(cells) for name, values in tiles[tile % count].items()}

    def mixed(join: int, start: int, stop: int) -> Variables:
        way = (np.arange(start, stop) + 0.5 - cuts[join] + half) / (2 * half)
        later = xr.Variable([dim], way**2 * (3 - 2 * way))
        first, second = cut(join - 1, start, stop), cut(join, start, stop)
        result = {name: first[name] + (second[name] - first[name]) * later for name in first}
        if "draws" in result:
            result["draws"] = result["draws"] / ((1 - later) ** 2 + later**2) ** 0.5
        result["disagreement"] = larger(result["disagreement"], abs(second["mean"] - first["mean"]))
        return result

    blocks = []
    for k in range(count):
        start = cuts[k] + half if axis.periodic or k > 0 else cuts[k]
        stop = cuts[k + 1] - half if axis.periodic or k < count - 1 else cuts[k + 1]
        parts = [cut(k, start, stop)]
        if start > cuts[k]:
            parts.insert(0, mixed(k, cuts[k], start))
        if stop < cuts[k + 1]:
            parts.append(mixed(k + 1, stop, cuts[k + 1]))
        block = _concatenated(parts, dim)
        blocks.append({name: v.chunk({dim: -1}) if v.chunks else v for name, v in block.items()})
    return _concatenated(blocks, dim)


def _concatenated(parts: Sequence[Variables], dim: Hashable) -> Variables:
    return {
        name: xr.Variable.concat([part[name].transpose(*first.dims) for part in parts], dim)
        for name, first in parts[0].items()
    }

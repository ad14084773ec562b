"""Apply a function to the chunks of a record, together with small arrays that lack its time.

xarray would give each small array tasks that add the missing axes. dask's local schedulers leave
those until last, and hold the whole record meanwhile. Here the axes are added within each task.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.tasks.chunks import Chunks, chunked

Dims = Sequence[Hashable]


def chunks_of(arrays: Sequence[xr.Variable]) -> Chunks | None:
    """Along each dimension, those of the first lazy array that has it; None if none is lazy."""
    if not (lazy := [array for array in arrays if array.chunks is not None]):
        return None
    return {dim: sizes for array in lazy[::-1] for dim, sizes in array.chunksizes.items()}


def blockwise(
    function: Callable[..., Array], *arrays: xr.Variable, core: Dims = (), last: Dims = ()
) -> xr.Variable:
    """The function's arrays broadcast. They end in the dimensions ``last``, and then in ``core``.

    It gives floats, and takes away the ``core`` dimensions.
    """
    names = list(dict.fromkeys(dim for array in arrays for dim in array.dims))
    kept = [dim for dim in names if dim not in core]
    apply = partial(_on_blocks, function, [array.dims for array in arrays], kept, last, core)
    if (chunks := chunks_of(arrays)) is None:
        return xr.Variable(kept, apply(*(array.data for array in arrays)))
    import dask.array

    chunks = {dim: sizes for dim, sizes in chunks.items() if dim in kept}
    arguments = []
    for array in arrays:
        arguments += [chunked(array, chunks).data, tuple(map(names.index, array.dims))]
    index, meta = tuple(map(names.index, kept)), np.empty((0,) * len(kept))
    data = dask.array.blockwise(apply, index, *arguments, concatenate=True, meta=meta)
    return xr.Variable(kept, data)


def _on_blocks(
    function: Callable[..., Array],
    dims: Sequence[Dims],
    kept: Dims,
    last: Dims,
    core: Dims,
    *blocks: Array,
) -> Array:
    order = [*(dim for dim in kept if dim not in last), *last]
    spread = [
        xr.Variable(own, block).set_dims([*order, *(dim for dim in core if dim in own)]).data
        for own, block in zip(dims, blocks, strict=True)
    ]
    return np.asarray(xr.Variable(order, function(*spread)).transpose(*kept).data, float)

"""Choose the chunks on which a lazy call runs, and those of its results."""

import math
from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

Chunks = Mapping[Hashable, tuple[int, ...]]


def common_chunks(
    arrays: Sequence[xr.Variable], whole: Sequence[Hashable], copies: int
) -> Chunks | None:
    """Chunks for the first array, with the ``whole`` dimensions in one piece; None if none is lazy.

    Where that, or the ``copies`` of each slice in the result, makes them outgrow dask's chunk
    size, the other dimensions are cut finer.
    """
    lazy = [array for array in arrays if array.chunks is not None]
    if not lazy:
        return None
    import dask
    from dask.utils import parse_bytes

    sizes, given = arrays[0].sizes, lazy[0].chunksizes
    chunks = {
        dim: (size,) if dim in whole else given.get(dim, (size,)) for dim, size in sizes.items()
    }
    if copies > 1 or any(len(given.get(dim, ())) > 1 for dim in whole):
        one = 8 * copies * math.prod(sizes[dim] for dim in whole)
        room = max(parse_bytes(dask.config.get("array.chunk-size")) // one, 1)
        for dim in [dim for dim in sizes if dim not in whole][::-1]:
            if max(chunks[dim]) > room:
                chunks[dim] = _even(sizes[dim], room)
            room //= max(chunks[dim])
    return chunks


def _even(size: int, step: int) -> tuple[int, ...]:
    return tuple(min(step, size - start) for start in range(0, size, step))


def chunked(array: xr.Variable, chunks: Chunks | None) -> xr.Variable:
    """In these chunks, if there are any, and whole along its other dimensions."""
    if chunks is None:
        return array
    return array.chunk({dim: chunks.get(dim, -1) for dim in array.dims})


def evenly_chunked(array: xr.Variable) -> xr.Variable:
    """In chunks that are alike but for a smaller last one, since zarr takes no others."""
    if array.chunks is None:
        return array
    return array.chunk({d: _even(array.sizes[d], max(c)) for d, c in array.chunksizes.items()})

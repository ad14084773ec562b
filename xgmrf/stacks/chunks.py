"""Choose the chunks on which a lazy call runs."""

import math
from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

Chunks = Mapping[Hashable, tuple[int, ...]]


def common_chunks(
    arrays: Mapping[str, xr.Variable], whole: Sequence[Hashable], copies: int
) -> Chunks | None:
    """Chunks that keep the ``whole`` dimensions in one piece; None if nothing is lazy.

    Where that, or the ``copies`` of each slice in the result, makes them outgrow dask's chunk
    size, the other dimensions are cut finer.
    """
    lazy = [array for array in arrays.values() if array.chunks is not None]
    if not lazy:
        return None
    import dask
    from dask.utils import parse_bytes

    sizes, given = arrays["values"].sizes, lazy[0].chunksizes
    chunks = {
        dim: (size,) if dim in whole else given.get(dim, (size,)) for dim, size in sizes.items()
    }
    if copies > 1 or any(len(given.get(dim, ())) > 1 for dim in whole):
        one = 8 * copies * math.prod(sizes[dim] for dim in whole)
        room = max(parse_bytes(dask.config.get("array.chunk-size")) // one, 1)
        for dim in [dim for dim in sizes if dim not in whole][::-1]:
            if max(chunks[dim]) > room:  # Even cuts, since zarr takes no others.
                count, rest = divmod(sizes[dim], room)
                chunks[dim] = (room,) * count + (rest,) * bool(rest)
            room //= max(chunks[dim])
    return chunks

"""Apply a function to overlapping blocks whose cuts follow from the shape, not from the chunks."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array


class Cut(NamedTuple):
    """Into nearly equal parts of at most ``length``, each of which sees ``margin`` more."""

    length: int
    margin: int


def mask_by_blocks(
    function: Callable[[Array], Array], values: xr.Variable, cuts: Mapping[Hashable, Cut]
) -> xr.Variable:
    """``function`` takes a block with the axes of ``cuts``, in their order, and returns a mask."""
    values = values.transpose(..., *cuts)
    each, first = partial(_for_each, function, len(cuts)), values.ndim - len(cuts)
    ends, margins = [], []
    for dim, (length, margin) in cuts.items():
        size = values.sizes[dim]
        count = 1 if size <= length + 2 * margin else -(-size // length)
        ends.append((size * np.arange(count + 1) // count).tolist())
        margins.append(margin if count > 1 else 0)
    if values.chunks is not None:
        chunks = {dim: tuple(np.diff(own).tolist()) for dim, own in zip(cuts, ends, strict=True)}
        lazy = values.chunk(chunks).data.map_overlap(
            each, dict(enumerate(margins, first)), "none", dtype=bool, meta=np.empty(0, bool)
        )
        return xr.Variable(values.dims, lazy)

    mask = np.empty(values.shape, bool)
    for spans in product(*map(pairwise, ends)):
        kept, seen, within = [], [], []
        for (start, stop), margin in zip(spans, margins, strict=True):
            before = min(start, margin)
            kept.append(slice(start, stop))
            seen.append(slice(start - before, stop + margin))
            within.append(slice(before, before + stop - start))
        mask[..., *kept] = each(values.values[..., *seen])[..., *within]
    return xr.Variable(values.dims, mask)


def _for_each(function: Callable[[Array], Array], rank: int, blocks: Array) -> Array:
    mask = np.empty(blocks.shape, bool)
    for index in np.ndindex(blocks.shape[:-rank]):
        mask[index] = function(blocks[index])
    return mask

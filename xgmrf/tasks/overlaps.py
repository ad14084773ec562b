"""Apply a function to overlapping blocks whose cuts follow from the shape, not from the chunks."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array


class Span(NamedTuple):
    """What a block sees along one axis, and the part of that which it decides."""

    seen: slice
    kept: slice


class Cut(NamedTuple):
    """Into nearly equal parts of at most ``length``, each of which sees ``margin`` more."""

    length: int
    margin: int

    def spans(self, size: int) -> list[Span]:
        """An axis that one block could see whole is not cut."""
        count = 1 if size <= self.length + 2 * self.margin else -(-size // self.length)
        found = []
        for start, stop in pairwise(size * k // count for k in range(count + 1)):
            first = max(start - self.margin, 0)
            found.append(Span(slice(first, stop + self.margin), slice(start - first, stop - first)))
        return found


def mask_by_blocks(
    function: Callable[[Array], Array], values: xr.Variable, cuts: Mapping[Hashable, Cut]
) -> xr.Variable:
    """``function`` takes a block with the axes of ``cuts``, in their order, and returns a mask.

    It is not dask's ``map_overlap``, whose tasks are run in an order that holds much of a record.
    """
    values = values.transpose(..., *cuts)
    spans = [cut.spans(values.sizes[dim]) for dim, cut in cuts.items()]
    return xr.Variable(values.dims, _joined(function, values.data, spans, ()))


def _joined(
    function: Callable[[Array], Array], data: Any, spans: list[list[Span]], kept: tuple[slice, ...]
) -> Any:
    if spans:
        axis, rest = data.ndim - len(spans), [slice(None)] * (len(spans) - 1)
        parts = [
            _joined(function, data[..., span.seen, *rest], spans[1:], (*kept, span.kept))
            for span in spans[0]
        ]
        return np.concatenate(parts, axis)
    work, first = partial(_for_each, function, kept), data.ndim - len(kept)
    if isinstance(data, np.ndarray):
        return work(data)
    data = data.rechunk(dict.fromkeys(range(first, data.ndim), -1))
    chunks = (*data.chunks[:first], *((part.stop - part.start,) for part in kept))
    return data.map_blocks(work, chunks=chunks, meta=np.empty((0,) * data.ndim, bool))


def _for_each(function: Callable[[Array], Array], kept: tuple[slice, ...], blocks: Array) -> Array:
    others = blocks.shape[: -len(kept)]
    masks = [function(blocks[index])[kept] for index in np.ndindex(others)]
    return np.reshape(masks, others + masks[0].shape)

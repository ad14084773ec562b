"""Match times and levels by what they mean, however two arrays name and write them."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.instants import dates_in
from xgmrf.grids.recognition import is_vertical, text_attribute
from xgmrf.grids.spellings import is_called
from xgmrf.grids.time_labels import read_labels
from xgmrf.grids.units import spread_factor


def is_level(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is a depth, a height or a pressure."""
    if coordinate.dtype.kind not in "iuf":
        return False
    name = coordinate.name
    alone = xr.DataArray(0, {name: xr.Variable((), 0, coordinate.attrs)})
    return is_vertical(alone, name) or is_called(name, "depth")


def levels_like(levels: xr.DataArray, like: xr.DataArray) -> Array | None:
    """Return the levels in the units and direction of others; None if they cannot be converted."""
    values, others = levels.values.astype(float), like.values.astype(float)
    if all(units := [own.attrs.get("units") for own in (levels, like)]):
        if (factor := spread_factor(*units)) is None:
            return None
        values = factor * values
    if all(ways := [text_attribute(own, "positive") for own in (levels, like)]):
        return values if ways[0] == ways[1] else -values
    signs = [set(np.sign(own[np.abs(own) > 0]).tolist()) for own in (values, others)]
    return -values if signs in ([{1}, {-1}], [{-1}, {1}]) else values


def locate(labels: xr.DataArray, sought: xr.DataArray) -> Array:
    """Return the position of each sought label among the others, or -1.

    Times are matched by their instants, and levels after conversion to the same units.
    """
    index, wanted = xr.Variable(["_"], labels.values).to_index(), sought.values
    if is_level(labels) and is_level(sought) and (own := levels_like(labels, sought)) is not None:
        # Single precision, so that 0.1 matches itself however it was stored.
        index, wanted = pd.Index(own.astype(np.float32)), wanted.astype(np.float32)
    elif np.float32 in (labels.dtype, sought.dtype) and index.dtype.kind == wanted.dtype.kind:
        index, wanted = index.astype(np.float32), wanted.astype(np.float32)
    elif not isinstance(index, pd.IntervalIndex):  # These match the times within them.
        theirs, ours = (read_labels(_dated(own)) for own in (labels, sought))
        if theirs and ours and theirs.kind == ours.kind != "unclear":
            index, wanted = pd.Index(theirs.ticks, object), pd.Index(ours.ticks, object)
    return index.get_indexer(wanted) if index.is_unique else np.full(len(wanted), -1)


def _dated(labels: xr.DataArray) -> xr.DataArray:
    dates = dates_in(labels)
    return labels if dates is None else xr.DataArray(dates)


def counterparts(
    other: xr.DataArray, da: xr.DataArray, skip: Collection[Hashable]
) -> dict[Hashable, Hashable]:
    """Map the dimensions of dates and of levels in ``other`` to those of ``da``, if named apart."""
    theirs = [d for d in other.dims if d in other.coords and d not in {*skip, *da.dims, *da.coords}]
    ours = [d for d in da.dims if d in da.coords and d not in {*skip, *other.dims}]
    found: dict[Hashable, Hashable] = {}
    for test in (lambda labels: dates_in(labels) is not None, is_level) if theirs else ():
        old, new = [d for d in theirs if test(other[d])], [d for d in ours if test(da[d])]
        if len(old) == len(new) == 1:
            found[old[0]] = new[0]
    return found


def renamed_like(other: xr.DataArray, da: xr.DataArray, skip: Collection[Hashable]) -> xr.DataArray:
    """Rename the dimensions of dates and levels in ``other`` as in ``da``, unless of length one."""
    names = {old: new for old, new in counterparts(other, da, skip).items() if other.sizes[old] > 1}
    return other.drop_vars(names.values(), errors="ignore").rename(names) if names else other

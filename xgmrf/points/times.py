"""Give points the times of ``at``: a network's are chosen among, and a track's are rounded."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.errors import GridError
from xgmrf.grids.recognition import is_date, is_time
from xgmrf.grids.time_labels import read_labels
from xgmrf.linalg.memory import require_memory
from xgmrf.notices import label, warn
from xgmrf.points.targets import Target


class Rounding(NamedTuple):
    """For points with times of their own: the slice along ``dim`` that each joins, or -1."""

    dim: Hashable
    labels: xr.Variable
    slots: xr.Variable
    notes: Attributes


def rounded_times(da: xr.DataArray, dims: tuple[Hashable, ...], at: Target) -> Rounding | None:
    """None unless ``at`` has a dimension of time, and the points along ``dims`` have times."""
    along = [d for d in at.template.dims if d not in at.sizes and is_time(at.template, d)]
    if not along or (along[0] in da.dims and along[0] not in dims):
        return None
    dim, labels = along[0], at.template[along[0]]
    own = [c for c in da.coords.values() if c.dims and set(c.dims) <= set(dims)]
    own = [c for c in own if c.name == dim] or [c for c in own if c.size and is_date(c)]
    if not own:
        return None
    times, wanted, unit = _counted(own[0], labels)
    order = np.argsort(wanted)
    edges = (wanted[order][1:] + wanted[order][:-1]) / 2
    slots = order[np.searchsorted(edges, times)]
    moved = np.abs(times - wanted[slots])
    # Beyond the ends, the nearest time may be no time like the point's.
    kept = moved <= np.diff(wanted[order]).max() if len(wanted) > 1 else np.isfinite(moved)
    if not kept.any():
        raise GridError(
            f"no point has a time near those of at=, from {labels.values.min()} to "
            f"{labels.values.max()}. Choose other times, or drop {dim!r} from at=."
        )
    if not kept.all():
        warn(
            f"{label(da.name)}: {np.count_nonzero(~kept):,} points have no time, or lie more than "
            "a step beyond the times of at=, and are left out. Select the others first."
        )
    size = labels.size * da.size
    remedy = "Take fewer times in one call, and the points near them."
    require_memory(48 * size, f"Sorting {da.size:,} values into {labels.size:,} times", remedy)
    notes: Attributes = {"xgmrf_moved_in_time": f"at most {moved[kept].max():.3g} {unit}".strip()}
    slots = np.where(kept, slots, -1)
    return Rounding(dim, labels.variable, xr.Variable(own[0].dims, slots), notes)


def _counted(times: xr.DataArray, labels: xr.DataArray) -> tuple[Array, Array, str]:
    """Both as floats from one origin, and their unit."""
    kinds = {times.dtype.kind, labels.dtype.kind}
    if kinds <= set("iuf") and times.attrs.get("units") == labels.attrs.get("units"):
        unit = str(times.attrs.get("units", "")).split(" since ")[0]
        return times.values.astype(float), labels.values.astype(float), unit
    if kinds in ({"M"}, {"m"}):
        day, origin = np.timedelta64(1, "D"), labels.values[0]
        return (times.values - origin) / day, (labels.values - origin) / day, "days"
    ours, theirs = (
        read_labels(xr.DataArray(c.values.ravel(), name=c.name)) for c in (times, labels)
    )
    if not (ours and theirs and ours.kind == theirs.kind and ours.dated):
        raise GridError(
            f"the times of the points ({times.name!r}) and of at= ({labels.name!r}) are of "
            "different kinds or calendars. Decode both as dates, in one calendar."
        )
    both = theirs._replace(ticks=np.concatenate([theirs.ticks, ours.ticks])).positions()
    return both[labels.size :].reshape(times.shape), both[: labels.size], "days"


def chosen_slices(
    da: xr.DataArray, dims: tuple[Hashable, ...], at: Target
) -> dict[Hashable, Array]:
    """Along each dimension that ``at`` shares with the data beside their places, its elements."""
    chosen = {}
    for dim in at.template.dims:
        if dim in at.sizes or dim in dims or dim not in da.dims:
            continue
        if dim not in at.template.indexes or dim not in da.indexes:
            continue
        ours, theirs = da.indexes[dim], at.template.indexes[dim]
        if ours.equals(theirs):
            continue
        found = ours.get_indexer(theirs) if ours.is_unique else np.full(len(theirs), -1)
        if (found < 0).any():
            raise GridError(
                f"at= has {dim}={theirs[found < 0][0]}, and the points do not. To predict at the "
                f"points' own, pass at=at.isel({{{dim!r}: 0}}, drop=True); to predict at the "
                "others too, reindex the points to take them in."
            )
        chosen[dim] = found
    return chosen

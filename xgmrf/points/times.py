"""Give points the times of ``at``: a network's are chosen among, and a track's are rounded."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.errors import GridError
from xgmrf.grids.recognition import is_time
from xgmrf.grids.time_labels import read_labels
from xgmrf.grids.timeline import time_dims
from xgmrf.linalg.memory import require_memory
from xgmrf.notices import label, warn
from xgmrf.points.tables import holds_dates
from xgmrf.points.targets import Target


class Rounding(NamedTuple):
    """For places with times of their own: the slice along ``dim`` that each joins, or -1."""

    dim: Hashable
    labels: xr.Variable
    slots: xr.Variable
    notes: Attributes


def own_times(data: xr.DataArray, dims: Iterable[Hashable], name: Hashable) -> xr.DataArray | None:
    """The coordinate that gives each place along ``dims`` a time: that of this name, or dates."""
    along = [c for c in data.coords.values() if c.dims and set(c.dims) <= set(dims)]
    return next(iter([c for c in along if c.name == name] or filter(holds_dates, along)), None)


def rounded_times(da: xr.DataArray, dims: tuple[Hashable, ...], at: Target) -> Rounding | None:
    """None unless ``at`` has a dimension of time, and the points along ``dims`` have times."""
    along = [d for d in at.template.dims if d not in at.sizes and is_time(at.template, d)]
    if not along or (along[0] in da.dims and along[0] not in dims):
        return None
    if (own := own_times(da, dims, along[0])) is None:
        return None
    labels = at.template[along[0]]
    remedy = "Take fewer times in one call, and the points near them."
    what = f"Sorting {da.size:,} values into {labels.size:,} times"
    require_memory(48 * labels.size * da.size, what, remedy)
    return _nearest(own, labels, da.name, "points", "at=")


def matched_times(da: xr.DataArray, dims: tuple[Hashable, ...], at: Target) -> Rounding | None:
    """The reverse: the points are a network in time, and the places of ``at`` have times."""
    along = time_dims(da, dims)
    if len(along) != 1 or (own := own_times(at.template, at.sizes, along[0])) is None:
        return None
    return _nearest(own, da[along[0]], da.name, "places of at=", "the points")


def _nearest(
    own: xr.DataArray, labels: xr.DataArray, name: Hashable, whose: str, others: str
) -> Rounding:
    times, wanted, unit = _counted(own, labels)
    order = np.argsort(wanted)
    edges = (wanted[order][1:] + wanted[order][:-1]) / 2
    slots = order[np.searchsorted(edges, times)]
    moved = np.abs(times - wanted[slots])
    # Beyond the ends, the nearest time may be no time like the place's. One time has no step.
    kept = np.isfinite(moved)
    if len(wanted) > 1:
        kept = moved <= np.diff(wanted[order]).max()
    elif kept.any() and moved[kept].min() > np.ptp(times[kept]):
        kept[:] = False
    if not kept.any():
        raise GridError(
            f"none of the {whose} has a time near those of {others}, from {labels.values.min()} "
            f"to {labels.values.max()}. Choose other times, or drop those of at=."
        )
    if not kept.all():
        warn(
            f"{label(name)}: {np.count_nonzero(~kept):,} {whose} have no time, or lie more than "
            f"a step beyond the times of {others}, and are left out. Select the others first."
        )
    notes: Attributes = {"xgmrf_moved_in_time": f"at most {moved[kept].max():.3g} {unit}".strip()}
    numbers = xr.Variable(own.dims, np.where(kept, slots, -1))
    return Rounding(labels.dims[0], labels.variable, numbers, notes)


def warn_if_pooled(
    da: xr.DataArray, dims: tuple[Hashable, ...], at: Target | None, stations: Array, times: int
) -> None:
    """Where points at many times make one field, though the call seems to mean otherwise.

    ``times`` is the number of slices that they were sorted into, if they were.
    """
    if times > 1 or (own := own_times(da, dims, "time")) is None:
        return
    labels = np.ravel(own.values)
    if (labels == labels[0]).all():
        return
    if at and any(holds_dates(c) or c.name == own.name for c in at.template.coords.values()):
        reason = "at= has a time, but no dimension of several"
    elif 2 * (stations.max() + 1) <= len(stations):
        reason = "their places repeat, as a network's do"
    else:
        return
    warn(
        f"{label(da.name)}: the points of all times are taken as one field, though {reason}. To "
        "keep times apart, give at= a dimension of time, select the points of one time, or index a "
        f"table by time and station; to pool them, drop {own.name!r}."
    )


def _counted(times: xr.DataArray, labels: xr.DataArray) -> tuple[Array, Array, str]:
    """Both as floats from one origin, and their unit."""
    kinds = {times.dtype.kind, labels.dtype.kind}
    if kinds <= set("iuf") and times.attrs.get("units") == labels.attrs.get("units"):
        unit = str(times.attrs.get("units", "")).split(" since ")[0]
        return times.values.astype(float), labels.values.astype(float), unit
    native = isinstance(times.dtype, np.dtype) and isinstance(labels.dtype, np.dtype)
    if native and kinds in ({"M"}, {"m"}):
        day, origin = np.timedelta64(1, "D"), labels.values[0]
        return (times.values - origin) / day, (labels.values - origin) / day, "days"
    ours, theirs = (
        read_labels(xr.DataArray(np.ravel(c.values), name=c.name)) for c in (times, labels)
    )
    if not (ours and theirs and ours.kind == theirs.kind and ours.dated):
        raise GridError(
            f"the times of the points and of at= ({times.name!r}, {labels.name!r}) are of "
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
        if (found < 0).all() and type(ours) is not type(theirs):
            raise GridError(
                f"the labels of {dim!r} in at= and in the points are of different kinds or "
                "calendars. Convert one, as with .convert_calendar()."
            )
        if (found < 0).any():
            raise GridError(
                f"at= has {dim}={theirs[found < 0][0]}, and the points do not. To predict at the "
                f"points' own, pass at=at.isel({{{dim!r}: 0}}, drop=True); to predict at the "
                "others too, reindex the points to take them in."
            )
        chosen[dim] = found
    return chosen

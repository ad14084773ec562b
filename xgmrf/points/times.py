"""Give points the times of ``at``: a network's are chosen among, and a track's are rounded."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.errors import GridError
from xgmrf.grids.instants import dates_in
from xgmrf.grids.matching import counterparts, locate
from xgmrf.grids.recognition import cf_link
from xgmrf.grids.time_labels import read_labels
from xgmrf.grids.timeline import time_dims
from xgmrf.linalg.memory import require_memory
from xgmrf.notices import label, warn
from xgmrf.points.targets import Target
from xgmrf.tables.arrays import Table
from xgmrf.tables.regrouping import Regrouping
from xgmrf.tables.row_times import TimeColumn, has_time_of_day, order_of, read_time

_SEVERAL = -2  # in place of a position: the bounds hold more than one time
_LATE = 0.1  # of the step between the times of ``at``


class Rounding(NamedTuple):
    """For places with times of their own: the slice along ``dim`` that each joins, or -1."""

    dim: Hashable
    labels: xr.Variable
    slots: xr.Variable
    notes: Attributes


class Chosen(NamedTuple):
    """The slices of the data that ``at`` asks for along one dimension, and its labels for them."""

    positions: Array
    labels: xr.DataArray


class _Counted(NamedTuple):
    """Times, and the labels that they are sorted into, as floats from one origin."""

    times: Array
    labels: Array
    unit: str

    def nearest(self) -> Array:
        order = np.argsort(self.labels)
        edges = (self.labels[order][1:] + self.labels[order][:-1]) / 2
        return order[np.searchsorted(edges, self.times)]

    def within(self, slots: Array, reach: Array) -> Array:
        """Return -1 for the times beyond the reach. One label has no step, and so no reach."""
        moved = np.abs(self.times - self.labels[slots])
        kept = moved <= reach if len(self.labels) > 1 else np.isfinite(moved)
        if len(self.labels) == 1 and kept.any() and moved[kept].min() > np.ptp(self.times[kept]):
            kept[:] = False
        return np.where(kept, slots, -1)

    @property
    def steps(self) -> Array:
        return np.diff(np.unique(self.labels))


def rounded_times(table: Table, at: Target) -> Rounding | None:
    """Return None unless ``at`` has a dimension of time, and the points have times of their own."""
    da, labels = table.da, at.times
    if labels is None or table.time is None or labels.name in set(da.dims) - set(table.rows.dims):
        return None
    remedy = "Take fewer times in one call, and the points near them."
    what = f"Sorting {da.size:,} values into {labels.size:,} times"
    require_memory(48 * labels.size * da.size, what, remedy)
    own = _as_array(table.time)
    counted = _counted(own, labels)
    if at.time_bounds is not None:
        slots, beyond = _containing(own, at.time_bounds), "outside the time bounds of at="
    else:
        if link := cf_link(labels, "bounds"):
            warn(
                f"at= names the time bounds {link!r} but does not hold them, so each point goes to "
                "the nearest time. Pass the Dataset that has them, or delete that attribute."
            )
        # The shortest step sets the reach, since a longer one only skips times.
        slots = counted.within(counted.nearest(), counted.steps.min(initial=np.inf))
        beyond = "more than a step from the times of at="
    return _rounding(own, labels, counted, slots, da.name, ("points", beyond, "at="))


def matched_times(table: Table, at: Target) -> Rounding | None:
    """Give each place of ``at`` the network's nearest time, or return None if they have none."""
    da, coords = table.da, at.template.coords
    along = time_dims(da, table.rows.dims)
    columns = [c for c in coords.values() if c.dims and set(c.dims) <= set(at.sizes)]
    if len(along) != 1 or not columns:
        return None
    named = [c for c in columns if c.name == along[0] and dates_in(c) is None]
    if not (time := TimeColumn(named[0].variable, (along[0],)) if named else read_time(columns)):
        return None
    own, labels = _as_array(time), da[along[0]]
    if cf_link(labels, "bounds") and dates_in(labels) is not None:
        warn(
            "Each place of at= is read at the nearest of the points' times, whatever their bounds "
            "say. Label the times by the middles of those, and delete the bounds attribute."
        )
    counted = _counted(own, labels)
    slots = counted.within(counted.nearest(), counted.steps.max(initial=0))
    words = "places of at=", "more than a step beyond the times of the points", "the points"
    return _rounding(own, labels, counted, slots, da.name, words)


def _as_array(time: TimeColumn) -> xr.DataArray:
    if time.ambiguity:
        raise time.ambiguity
    return xr.DataArray(time.values.to_base_variable(), name=time.names[0])


def _containing(times: xr.DataArray, bounds: xr.DataArray) -> Array:
    """Return the cell that holds each time, or -1. A time on a boundary is in the later cell."""
    counted = _counted(times, bounds)
    low, high = np.sort(counted.labels, axis=1).T
    order = np.argsort(low)
    slots = order[(np.searchsorted(low[order], counted.times, "right") - 1).clip(0)]
    inside = (low[slots] <= counted.times) & (counted.times < high[slots])
    return np.where(inside, slots, -1)


def _rounding(
    own: xr.DataArray,
    labels: xr.DataArray,
    counted: _Counted,
    slots: Array,
    name: Hashable,
    words: tuple[str, str, str],
) -> Rounding:
    (whose, beyond, others), kept = words, slots >= 0
    if not kept.any():
        raise GridError(
            f"none of the {whose} has a time near those of {others}, from {labels.values.min()} "
            f"to {labels.values.max()}. Choose other times, or drop those of at=."
        )
    # An incomplete array is padded with elements that have no time.
    if count := np.count_nonzero(~kept & (np.isfinite(counted.times) | (own.ndim == 1))):
        warn(
            f"{label(name)}: {count:,} {whose} have no time, or lie {beyond}, and are left out. "
            "Select the others first."
        )
    moved = np.abs(counted.times - counted.labels[slots])[kept].max()
    notes: Attributes = {"xgmrf_moved_in_time": f"at most {moved:.3g} {counted.unit}".strip()}
    return Rounding(labels.dims[0], labels.variable, xr.Variable(own.dims, slots), notes)


def warn_if_pooled(time: TimeColumn) -> None:
    """Warn that points at several times make one field, if they do."""
    if (count := order_of(time.values).max() + 1) < 2:
        return
    warn(
        f"The points have {count:,} different times in {time.title}, and all are taken as one "
        "field. To keep times apart, give at= a dimension of time, select the points of one time, "
        f"or round the times so that stations share them; to pool them, drop {time.title}."
    )


def _counted(times: xr.DataArray, labels: xr.DataArray) -> _Counted:
    names = times.name, labels.name
    if {times.dtype.kind, labels.dtype.kind} <= set("iuf") and (
        times.attrs.get("units") == labels.attrs.get("units")
    ):
        unit = str(times.attrs.get("units", "")).split(" since ")[0]
        return _Counted(times.values.astype(float), labels.values.astype(float), unit)
    ours, theirs = (c.values if (d := dates_in(c)) is None else d.values for c in (times, labels))
    if {ours.dtype.kind, theirs.dtype.kind} in ({"M"}, {"m"}):
        day, origin = np.timedelta64(1, "D"), theirs.flat[0]
        return _Counted((ours - origin) / day, (theirs - origin) / day, "days")
    first, second = (read_labels(xr.DataArray(np.ravel(own))) for own in (theirs, ours))
    if not (first and second and first.kind == second.kind and first.dated):
        raise GridError(
            f"the times of the points and of at= {names} are of different kinds or calendars. "
            "Decode both as dates, in one calendar."
        )
    both = first._replace(ticks=np.concatenate([first.ticks, second.ticks])).positions()
    count = theirs.size
    return _Counted(both[count:].reshape(ours.shape), both[:count].reshape(theirs.shape), "days")


def _alone_in_cells(ours: xr.DataArray, at: Target) -> Array | None:
    """Return the one time within each pair of ``at``'s bounds, or else -1 or `_SEVERAL`."""
    if at.time_bounds is None or dates_in(ours) is None:
        return None
    slots = _containing(ours, at.time_bounds)
    found, inside = np.full(len(at.time_bounds), -1), np.flatnonzero(slots >= 0)
    found[slots[inside]] = inside
    return np.where(np.bincount(slots[inside], minlength=len(found)) > 1, _SEVERAL, found)


def has_times_of(at: Target, network: Regrouping) -> bool:
    """Whether the times of ``at`` are chosen among a network's. If not, its rows are rounded."""
    if (theirs := at.times) is None:
        return True
    ours = xr.DataArray(network.labels, name=theirs.name)
    found, alone = locate(ours, theirs), _alone_in_cells(ours, at)
    if alone is not None:
        return bool(alone.min() >= (-1 if (found >= 0).all() else 0))
    if (found < 0).any() or dates_in(ours) is None:
        return bool((found >= 0).all())
    # Stations that report a little late have their own times, which belong with the nearest.
    counted, present = _counted(ours, theirs), network.source >= 0
    nearest = counted.nearest()
    late = np.abs(counted.times - counted.labels[nearest])
    step = counted.steps.min(initial=np.ptp(counted.times))
    for own in np.flatnonzero((late > 0) & (late <= _LATE * step)):
        if not (present[own] & present[found[nearest[own]]]).any():
            return False
    if (
        has_time_of_day(ours.variable)
        and theirs.dtype.kind == "M"
        and not has_time_of_day(theirs.variable)
    ):
        warn(
            "at= has dates, and the points have times of day, so only the values at midnight are "
            "mapped. For whole days, give at= time bounds, or take each station's daily mean."
        )
    return True


def chosen_slices(table: Table, at: Target) -> dict[Hashable, Chosen]:
    """Return the slices that ``at`` asks for, along each dimension that it shares with the data."""
    da, template, chosen = table.da, at.template, {}
    slices = da.isel(dict.fromkeys(table.rows.dims, 0), drop=True)
    names = counterparts(template, slices, at.sizes)
    for own in set(template.dims) & set(template.coords) - set(at.sizes):
        dim, theirs = names.get(own, own), template[own]
        if dim not in slices.dims or dim not in slices.coords:
            continue
        ours = da[dim]
        if dim == own and ours.variable.equals(theirs.variable) and ours.attrs == theirs.attrs:
            continue
        found = locate(ours, theirs) if not ours.equals(theirs) else np.arange(len(ours))
        alone = _alone_in_cells(ours, at) if at.times is not None and own == at.times.name else None
        if alone is not None and (found < 0).any():
            found = alone
        elif alone is not None and (alone == _SEVERAL).any():
            warn(
                f"The time bounds of at= each hold several of the points' times, and only the one "
                f"that {own!r} names is mapped. For means, .resample() the points first."
            )
        if (found >= 0).all():
            chosen[dim] = Chosen(found, theirs)
        elif dim == own:
            raise _lacking(ours, theirs, found)
        elif theirs.size > 1:
            warn(f"The points' own {dim!r} is used, since {_lacking(ours, theirs, found)}")
    return chosen


def _lacking(ours: xr.DataArray, theirs: xr.DataArray, found: Array) -> GridError:
    dim = theirs.name
    if (found == _SEVERAL).any():
        return GridError(
            "the time bounds of at= each hold several of the points' times. Take the points' mean "
            f"over each first, as with .resample({ours.name}='MS').mean()."
        )
    if (
        (found < 0).all()
        and ours.dtype.kind != theirs.dtype.kind
        and "O" in (ours.dtype.kind, theirs.dtype.kind)
    ):
        return GridError(
            f"the labels of {dim!r} in at= and in the points are of different kinds or calendars. "
            "Convert one, as with .convert_calendar()."
        )
    return GridError(
        f"at= has {dim}={theirs.to_index()[found < 0][0]}, and the points do not. To predict at "
        f"the points' own, pass at=at.isel({{{dim!r}: 0}}, drop=True); to predict at the others "
        "too, reindex the points to take them in."
    )

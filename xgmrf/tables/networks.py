"""Arrange rows by time and station, where the same stations measure at the same times."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.notices import label, warn
from xgmrf.tables.regrouping import Regrouping, flat
from xgmrf.tables.row_times import TimeColumn, order_of
from xgmrf.tables.rows import Rows, free_name, positions_along
from xgmrf.tables.stations import Stations, by_id, by_place, commonest, numbered

# A typical time of a network has this share of its stations, or else this many.
_REPORTING, _ENOUGH = 0.1, 10


class Network(NamedTuple):
    """The way from rows to (time, station), and the column that named the stations, if one did."""

    step: Regrouping
    ids: Hashable | None
    moved: list[object]  # the ids that stand for more than one place

    def warn_if_staggered(self) -> None:
        """Say so if the stations take turns, as when each reports at a minute of its own."""
        present = self.step.source >= 0
        if len(present) > 3 and (present[1:] & present[:-1]).sum() < 0.05 * present[1:].sum():
            warn(
                "Hardly any station reports at two times in a row, so each time has only "
                f"{present.mean():.0%} of them. If they belong together, round the times first, as "
                "with .dt.floor('h')."
            )

    def warn_if_moved(self) -> None:
        """Say which stations have become several."""
        if self.moved:
            shown = ", ".join(map(repr, self.moved[:5])) + ", ..." * (len(self.moved) > 5)
            warn(
                f"The stations with {self.ids!r} {shown} have moved by more than a tenth of the "
                "way to their neighbours, so each of their places is a station of its own. If a "
                "coordinate is mistyped, mend it."
            )


def find_network(
    rows: Rows, time: TimeColumn, ids: Sequence[xr.DataArray], dim: Hashable, *, sure: bool = False
) -> Network | None:
    """Return None unless the rows are a network, which they are if the caller is ``sure`` of it.

    ``ids`` are the columns that may name the stations, and ``dim`` is a name for the times.
    """
    sizes = rows.sizes_with(time.values)
    slots = flat(time.values.copy(data=order_of(time.values)), sizes)
    reports = np.bincount(slots[slots >= 0])
    if not len(reports) or not (sure or (len(reports) > 1 and np.median(reports) > 1)):
        return None
    own = time.values.dims[0]
    pivoted = time.values.ndim == 1 < len(sizes) and len(reports) == sizes[own]
    # A dimension of stations is as good as a column of ids.
    across = [d for d in rows.dims if d not in time.values.dims] or list(rows.dims)
    listed = len(across) < len(sizes)
    places = rows.cartesian(sizes)
    if listed and not pivoted:  # A pivot by year and month has months without any row.
        used = np.unique(slots[(slots >= 0) & np.isfinite(places).all(axis=1)])
        slots = np.where(np.isin(slots, used), np.searchsorted(used, slots), -1)
    if listed:
        name: Hashable | None = across[0]
        labels = flat(rows.ds[name].variable, sizes)
        stations = by_id(positions_along(across, sizes), places, slots)
    else:
        name, stations = _from_columns(ids, sizes, places, slots)
        labels = slots if name is None else flat(rows.ds[name].variable, sizes)
    if stations is None or not (sure or pivoted or _recur(stations.of_rows, slots)):
        return None

    if pivoted:
        dim, slots, times = own, positions_along([own], sizes), time.values
    else:
        first = commonest(slots, slots)
        times = xr.Variable([dim], flat(time.values, sizes)[first])
        times.attrs = time.values.attrs if times.dtype.kind in "iuf" else {}
    homes = stations.homes
    keys = [*places[homes].T]
    if name is not None:
        ordinal = positions_along(across, sizes) if listed else _sorted_codes(labels)
        keys.append(ordinal[homes])
    order = np.lexsort(keys)
    of_rows = np.append(np.argsort(order), -1)[stations.of_rows]
    along = across[0] if listed and len(across) == 1 else free_name("station", rows.ds)
    step = Regrouping.from_rows(sizes, (dim, along), slots, of_rows, times, homes[order])
    return Network(step, name, labels[stations.moved].tolist())


def _sorted_codes(labels: Array) -> Array:
    try:
        return np.asarray(pd.factorize(labels, sort=True)[0])
    except TypeError:  # They mix numbers and words.
        return np.asarray(pd.factorize(labels)[0])


def _from_columns(
    ids: Sequence[xr.DataArray], sizes: dict[Hashable, int], places: Array, slots: Array
) -> tuple[Hashable | None, Stations]:
    for column in ids:
        if set(column.dims) <= set(sizes):
            labels = flat(column.variable, sizes)
            # A spreadsheet's cells have stray spaces, and mix 3 with '3'.
            if labels.dtype.kind in "OU":
                labels = pd.Series(labels, dtype=object).map(_tidied).to_numpy()
            codes = numbered(labels)
            # An id that no two rows share numbers the rows.
            shared = codes.max() + 1 < np.count_nonzero(codes >= 0)
            if shared and (stations := by_id(codes, places, slots)):
                return column.name, stations
    return None, by_place(places, slots)


def _tidied(label: object) -> object:
    if isinstance(label, str):
        return label.strip() or None
    return None if pd.isna(label) else str(label).removesuffix(".0")


def _recur(stations: Array, slots: Array) -> bool:
    """Whether most rows are at stations that recur, and a typical time has enough of those."""
    known = (stations >= 0) & (slots >= 0)
    if not known.any():
        return False
    stations, slots = stations[known], slots[known]
    visits = commonest(cells := numbered(stations, slots), cells)
    records, reports = np.bincount(stations[visits]), np.bincount(slots[visits])
    needed = max(2, min(_REPORTING * np.count_nonzero(records), _ENOUGH))
    return bool((records[stations] > 1).mean() >= 0.5 and np.median(reports) >= needed)


def warn_if_conflicting(values: xr.DataArray, step: Regrouping) -> None:
    """Warn of different values of one station at one time, once they have been regrouped."""
    dim = step.dims[1]
    if values.dtype.kind not in "iuf" or values.chunks is not None or dim not in values.dims:
        return
    first, second = (own.astype(float) for own in step.twin_pairs(values.variable))
    if count := int((abs(first - second) > 0).sum()):
        warn(
            f"{label(values.name)}: {count:,} rows repeat the station and the time of another, "
            "with a different value. Both are kept, as measurements at one place. If they are of "
            "different quantities, hours or depths, select or pivot the table first."
        )

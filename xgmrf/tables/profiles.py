"""Arrange rows by level and profile: at the levels that they share, or at those asked for."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.spellings import is_called
from xgmrf.tables.regrouping import Regrouping, empty_cells, flat
from xgmrf.tables.row_times import TimeColumn
from xgmrf.tables.rows import Rows, free_name, positions_along
from xgmrf.tables.stations import commonest, numbered

_DRIFT = 0.02  # of the extent of all the places
_FULL = 0.2  # the least share of an array of levels by profiles that common levels fill


class Profiles(NamedTuple):
    """The profile and the depth of each row."""

    rows: Rows
    depth: xr.DataArray
    sizes: dict[Hashable, int]
    of_rows: Array
    depths: Array

    @property
    def have_several_depths(self) -> bool:
        """Whether most rows share their profile with others at other depths."""
        known = (self.of_rows >= 0) & np.isfinite(self.depths)
        casts = self.of_rows[known]
        distinct = commonest(cells := numbered(casts, self.depths[known]), cells)
        return bool(
            casts.max(initial=0) > 0 and (np.bincount(casts[distinct])[casts] > 1).mean() >= 0.5
        )

    @property
    def _homes(self) -> Array:
        placed = np.isfinite(self.rows.cartesian(self.sizes)).all(axis=1)
        homes = commonest(self.of_rows, np.where(placed, 0, -1))
        return np.where(homes >= 0, homes, commonest(self.of_rows, self.of_rows))

    def _dims(self, name: Hashable) -> tuple[Hashable, Hashable]:
        return name, free_name("profile", self.rows.ds)

    def on_common_levels(self) -> Regrouping | None:
        """Return None unless the profiles were sampled at much the same depths."""
        name = self.depth.name
        if self.depth.dims == (name,) and len(self.sizes) > 1:  # The table has been pivoted.
            slots, labels = positions_along([name], self.sizes), self.depth.variable
        else:
            slots, levels = pd.factorize(
                np.where(self.of_rows >= 0, self.depths, np.nan), sort=True
            )
            counts = np.bincount(slots[slots >= 0])
            if np.median(counts) < 2 or counts.mean() < _FULL * (self.of_rows.max() + 1):
                return None
            labels = xr.Variable([name], levels.astype(self.depth.dtype), self.depth.attrs)
        dims = self._dims(name)
        return Regrouping.from_rows(self.sizes, dims, slots, self.of_rows, labels, self._homes)

    def on_levels(self, labels: xr.Variable, levels: Array) -> tuple[Regrouping, str]:
        """Read each profile at these levels, and say how that was done.

        A level that most profiles have sampled takes their samples alone. Any other is interpolated
        linearly within each profile, whose ends reach half a spacing further.
        """
        known = np.flatnonzero((self.of_rows >= 0) & np.isfinite(self.depths))
        depths, levels = self.depths.astype(np.float32), levels.astype(np.float32)
        order = known[np.lexsort((depths[known], self.of_rows[known]))]
        casts, sampled = self.of_rows[order], depths[order].astype(float)
        count = self.of_rows.max() + 1
        starts, stops = (
            np.searchsorted(casts, np.arange(count), side) for side in ("left", "right")
        )
        source = empty_cells(len(levels), count)
        second, share, furthest = source.copy(), np.zeros(source.shape), 0.0
        steps, real = np.diff(np.unique(levels)), self.have_several_depths
        for k, level in enumerate(levels.astype(float)):
            passed = starts + np.bincount(casts[sampled < level], minlength=count)
            above, below = (n.clip(starts, stops - 1).clip(0) for n in (passed - 1, passed))
            inner = np.where(passed == starts, starts + 1, stops - 2).clip(starts, stops - 1)
            spacing = np.abs(sampled[inner.clip(0)] - sampled[below])
            reach = np.where(spacing > 0, spacing, np.inf if len(steps) else 0)
            reach = np.minimum(reach, steps.min(initial=np.inf)) / 2
            up, down = level - sampled[above], sampled[below] - level
            exact, between = (down == 0) & (stops > starts), (up > 0) & (down > 0)
            used = exact
            if 2 * exact.sum() <= (exact | between).sum() or not real:
                used = exact | between | ((np.abs(down) <= reach) & (stops > starts))
            source[k] = np.where(used, order[np.where(between, above, below)], -1)
            second[k] = np.where(used, order[below], -1)
            share[k, between] = up[between] / (up + down)[between]
            furthest = np.minimum(np.abs(up), np.abs(down))[used].max(initial=furthest)
        dims = self._dims(labels.dims[0])
        step = Regrouping(
            self.sizes, dims, source, self.of_rows, labels, self._homes, second, share
        )
        distance = f"{furthest:.3g} {self.depth.attrs.get('units', '')}".strip()
        return step, f"linear within each profile, at most {distance} from a sample"


def find_profiles(rows: Rows, depth: xr.DataArray, time: TimeColumn | None) -> Profiles:
    """Take the rows of one place and time, or of one cast, as a profile."""
    times = [time.values] if time else []
    sizes = rows.sizes_with(depth.variable, *times)
    across = list(rows.sizes_with(*times))
    if depth.dims == (depth.name,):
        across = [dim for dim in across if dim != depth.name] or across
    if len(across) < len(sizes):
        casts = positions_along(across, sizes)
    else:
        moments = [flat(own, sizes) for own in times]
        named = [own for own in rows.columns if is_called(own.name, "profile")]
        ids = [flat(own.variable, sizes) for own in named[:1] if set(own.dims) <= set(sizes)]
        if ids:  # A cast takes time, and its number may be used again on another day.
            moments = [own.astype("M8[D]") if own.dtype.kind == "M" else own for own in moments]
        keys = [pd.factorize(own)[0] for own in (*moments, *ids)]  # These may be missing.
        places = rows.cartesian(sizes)
        casts = numbered(*(_settled(places, numbered(*keys)) if ids else places).T, *keys)
    return Profiles(rows, depth, sizes, casts, flat(depth.variable, sizes).astype(float))


def _settled(places: Array, casts: Array) -> Array:
    """Give all the rows of a cast one place, where the ship has only drifted during it."""
    grouped = pd.DataFrame(places).groupby(casts)
    drift = np.linalg.norm(grouped.transform("max") - grouped.transform("min"), axis=1)
    extent = np.linalg.norm(np.nanmax(places, axis=0) - np.nanmin(places, axis=0))
    return np.where(drift[:, None] <= _DRIFT * extent, grouped.transform("first"), places)

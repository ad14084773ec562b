"""Find the dimension along which slices follow each other, and their times."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.recognition import is_date, is_time
from xgmrf.grids.stray_dates import warn_of_strays
from xgmrf.grids.time_labels import DAY, read_labels, times_along

_DAYS_IN_A_YEAR = {
    "360_day": 360,
    "noleap": 365,
    "365_day": 365,
    "all_leap": 366,
    "366_day": 366,
    "julian": 365.25,
}


@dataclass(frozen=True)
class Timeline:
    """The caller's slice ``order[k]`` is at ``times[k]``, which rise from zero."""

    dim: Hashable
    order: Array
    times: Array
    units: str
    record: Array | None = None  # the times of the whole, if this is a run from one
    first: int = 0  # and where in it the run begins
    period: float | None = None  # after which the first time comes again

    @property
    def starts(self) -> Array:
        """Where among ``times`` each distinct one begins, and where they end."""
        return np.append(np.unique(self.times, return_index=True)[1], len(self.times))

    def at(self, chosen: Array) -> "Timeline":
        """That of the slices ``order[chosen]``, once they stand in that order."""
        order = np.arange(len(chosen))
        if len(chosen) == len(self.order):
            return replace(self, order=order)
        return Timeline(self.dim, order, self.times[chosen], self.units, self.times, int(chosen[0]))

    def in_given_order(self, values: xr.Variable) -> xr.Variable:
        """Slices that are in order of time, back in the caller's."""
        in_order = (np.diff(self.order) > 0).all()
        return values if in_order else values.isel({self.dim: np.argsort(self.order)})


def time_dims(da: xr.DataArray, grid_dims: tuple[Hashable, ...]) -> list[Hashable]:
    """Those with the best claim to be time. One of length one yields to a long one."""
    claims = {}
    for dim in da.dims:
        if dim not in grid_dims and any(claim := _claim(da, dim)):
            claims[dim] = (*claim, da.sizes[dim] > 1)

    def best(dims: list[Hashable]) -> list[Hashable]:
        return [dim for dim in dims if claims[dim] == max(map(claims.__getitem__, dims))]

    long = best([dim for dim in claims if da.sizes[dim] > 1])
    return long if len(long) == 1 else best(list(claims))


def _claim(da: xr.DataArray, dim: Hashable) -> tuple[bool, ...]:
    """The signs of time, strongest first."""
    times, marked = times_along(da, dim), is_time(da, dim)
    if times is None:
        return False, False, marked, marked
    return is_date(times.coordinate), times.dated, marked, True


def read_timeline(da: xr.DataArray, dim: Hashable, grid_dims: tuple[Hashable, ...]) -> Timeline:
    """Along ``dim``, or along time if that is None."""
    others = [name for name in da.dims if name not in grid_dims]
    found = time_dims(da, grid_dims) if dim is None else [name for name in others if name == dim]
    if len(found) != 1:
        sought = "one time dimension" if dim is None else f"the dimension {dim!r}"
        remedy = (
            f"Name one, as in xgmrf.SpaceTime(dim={(found or others)[0]!r})."
            if others
            else "Pass the whole stack, or a model of one slice such as xgmrf.TwoRange()."
        )
        raise GridError(
            f"SpaceTime needs {sought} beside the grid, and there are {others}. {remedy}"
        )
    dim = found[0]
    times = times_along(da, dim) or read_labels(da[dim], named=True)
    coordinate, ticks, kind = times or (da[dim], np.arange(da.sizes[dim]), "numbers")
    if coordinate.isnull().any() or np.isnan(ticks.astype(float)).any():
        name, kept = coordinate.name, f"da[{coordinate.name!r}].notnull()"
        if not coordinate.isnull().any():  # They are spelt out, as in "NaT".
            spellings = set(coordinate.values[np.isnan(ticks.astype(float))].tolist())
            kept = f"~da[{name!r}].isin({sorted(spellings)})"
        raise GridError(
            f"the coordinate {name!r} has missing values. Drop those slices with "
            f"da.where({kept}, drop=True)."
        )
    if times:
        times.warn_if_unclear()
        warn_of_strays(times)
    order = np.argsort(ticks, kind="stable")
    elapsed = ticks[order] - ticks.min()
    if kind not in ("numbers", "unclear"):
        return Timeline(dim, order, (elapsed / DAY).astype(float), "days")
    units = str(coordinate.attrs.get("units", "")).split(" since ")[0] or "steps"
    return Timeline(dim, order, elapsed.astype(float), units)


def natural_periods(da: xr.DataArray, line: Timeline) -> dict[str, float]:
    """The lengths of a ``"day"`` and a ``"year"`` in its units, if those are known."""
    times = times_along(da, line.dim)
    calendar = da[line.dim].attrs.get("calendar")
    if times:
        calendar = times.kind if times.dated else times.coordinate.attrs.get("calendar")
    year = _DAYS_IN_A_YEAR.get(str(calendar).lower(), 365.2425)
    in_a_day = {
        "milliseconds?|ms": 86_400_000,
        "seconds?|secs?|s": 86_400,
        "minutes?|mins?": 1440,
        "hours?|hrs?|h": 24,
        "days?|d": 1,
        "weeks?": 1 / 7,
        "months?": 12 / year,
        "years?|yrs?|a": 1 / year,
    }
    for spellings, day in in_a_day.items():
        if re.fullmatch(spellings, line.units.strip().lower()):
            return {"day": day, "year": day * year}
    return {}

"""Read ``climatology=``: which periods it names, and whether the record can show them."""

import math
import numbers
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf.errors import GridError, ModelError
from xgmrf.grids.grid import Grid
from xgmrf.grids.timeline import Timeline, natural_periods, read_timeline, time_dims
from xgmrf.models import SpaceTime
from xgmrf.notices import label, warn
from xgmrf.saved.source import Source
from xgmrf.seasons.terms import Terms, cycles_in, is_long_enough, is_resolved, terms_at

_NAMES = ("mean", "day", "year")


class Periods(NamedTuple):
    """A climatology that a record can have."""

    words: str  # as a fit saves them
    dim: Hashable
    terms: Terms


def read_periods(asked: object, source: Source, da: xr.DataArray, grid: Grid) -> Periods | None:
    """Those of the keyword, or else of the fit. What `Auto` chose yields to a short record."""
    fitted = str(source.attrs.get("climatology", "")).split()
    words = fitted if asked is None else _words(asked)
    if source.fit is not None and words != fitted:
        raise ModelError(
            f"the fit was made with climatology={_keyword(fitted)}, and its parameters describe "
            "what that leaves. Leave climatology= out, or fit again."
        )
    if not words:
        return None
    line, periods = None, {}
    yielding = source.chosen and asked is None
    reasons = []
    try:
        line = _timeline(source, da, grid)
    except GridError as error:
        if not yielding:
            raise
        reasons.append(str(error))
    for word in words:
        try:
            if line and word != "mean":
                periods[word] = period_of(word, da, line)
        except GridError as error:
            if not yielding:
                raise
            reasons.append(str(error))
    left = list(periods) or (["mean"] if line else [])
    if reasons:
        warn(
            f"{label(da.name)} goes with climatology={_keyword(left)}, though Auto had chosen "
            f"{_keyword(words)}: {reasons[0].split('. ')[0]}. Its covariance is that of the "
            "anomalies, and may not suit. Pass the whole record, or fit again."
        )
    if line is None:
        return None
    times = line.times[np.argsort(line.order)]
    return Periods(" ".join(left), line.dim, terms_at(times, list(periods.values())))


def _words(asked: object) -> list[str]:
    """In one order and spelling. Every cycle includes the mean."""
    if isinstance(asked, bool | np.bool_) and not asked:
        return []
    several = isinstance(asked, list | tuple) or (isinstance(asked, np.ndarray) and asked.ndim)
    items: list[Any] = list(asked) if several else [asked]  # type: ignore[call-overload]
    if not items or not all(map(_is_period, items)):
        raise ModelError(
            "climatology must be 'mean', 'year', 'day', a positive period in the unit of time, a "
            f"list of these, or False; got {asked!r}."
        )
    words = {str(item) if isinstance(item, str) else f"{float(item):.12g}" for item in items}
    return sorted(words - {"mean"}) or ["mean"]


def _is_period(item: object) -> bool:
    if isinstance(item, str):
        return item in _NAMES
    if isinstance(item, bool | np.timedelta64) or not isinstance(item, numbers.Real):
        return False
    return 0 < float(item) < math.inf


def _keyword(words: Sequence[str]) -> str:
    """As a user would write them."""
    items = [repr(word) if word in _NAMES else word for word in words] or ["False"]
    return items[0] if len(items) == 1 else f"[{', '.join(items)}]"


def _timeline(source: Source, da: xr.DataArray, grid: Grid) -> Timeline:
    """That of a stack, or the axis of a series in time."""
    dims = time_dims(da, grid.dims)
    if isinstance(source.model, SpaceTime) and source.model.dim in da.dims:
        dims = [source.model.dim]
    elif not dims and da.sizes[grid.dims[0]] == 1:
        dims = time_dims(da, grid.dims[:1])
    if len(dims) > 1:
        raise GridError(
            f"climatology= needs one time dimension, and each of {dims} could be it. Select one "
            "element of the others, or join them into one dimension with dates."
        )
    if not dims:
        raise GridError(
            "climatology= needs a time dimension beside the grid, and there is none. Pass the "
            "whole record, with a dimension called 'time' that is not among dims=, or leave "
            "climatology= out."
        )
    line = read_timeline(da, dims[0], ())
    if not line.times[-1]:
        raise GridError(
            "climatology= needs at least two different times, and there is one. Pass the whole "
            "record, or leave climatology= out."
        )
    return line


def period_of(word: str, da: xr.DataArray, line: Timeline) -> float:
    """In the units of the times; raises unless they can show it."""
    name = f"climatology={_keyword([word])}"
    period = natural_periods(da, line).get(word) if word in _NAMES else float(word)
    if period is None:
        raise GridError(
            f"{name} needs dates or a unit of time, and {line.dim!r} counts in {line.units!r}. "
            "Give it dates, or an attribute such as units='hours', or pass the period as a number."
        )
    if not is_long_enough(line.times, period):
        raise GridError(
            f"{name} needs a record of two periods, and this one lasts "
            f"{cycles_in(line.times, period):.3g} of them (of {period:g} {line.units}). Pass a "
            "longer record, or use climatology='mean'."
        )
    if not is_resolved(line.times, period):
        raise GridError(
            f"{name} needs slices at different phases of its period ({period:g} {line.units}), "
            "and these are all at about the same. Leave that period out, or use "
            "climatology='mean'."
        )
    return period

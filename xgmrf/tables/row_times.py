"""Read the time of each row from its columns: dates, their parts, clocks and zones."""

import re
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.instants import AmbiguousDatesError, instants, instants_from
from xgmrf.grids.recognition import text_attribute
from xgmrf.grids.spellings import heading, is_called, is_named_data, mentions
from xgmrf.grids.time_labels import read_labels
from xgmrf.grids.zones import minutes_ahead
from xgmrf.tables.columns import holds_dates
from xgmrf.tables.dtypes import numpy_variable

_FIELDS = ("year", "month", "day", "dayofyear", "hour", "minute")
_CLOCK = r"\s*(\d\d?)[:h]?(\d\d)(?::(\d\d(?:\.\d*)?))?\s*([ap])?m?\s*(?:z|utc|gmt)?\s*"
_SHORT_NAMES = {"year": "yy", "month": "mm", "day": "dd"}  # which count only all together
_SHORT_HOURS = ("h", "hr", "hhmm", "hrmn")


class TimeColumn(NamedTuple):
    """The time of each row, and the columns that it was read from."""

    values: xr.Variable  # instants, or else labels such as the number of a month
    names: tuple[Hashable, ...]
    ambiguity: GridError | None = None  # why it may have been misread

    @property
    def title(self) -> str:
        """The names, for a message."""
        return " and ".join(map(repr, self.names))


def has_role(column: xr.DataArray, role: str) -> bool:
    """Whether a column's name or its CF attributes give it a role such as "time" or "year"."""
    if role == "time" and (
        text_attribute(column, "standard_name") == "time" or text_attribute(column, "axis") == "t"
    ):
        return True
    if not is_called(column.name, role):
        return False
    # Hours of sunshine and days of frost are measurements, and have decimals.
    if role in _FIELDS and column.dtype.kind in "iuf" and column.chunks is None:
        return not np.nan_to_num(column.values % 1).any()
    return role not in ("time", *_FIELDS) or column.dtype.kind != "b"


def time_parts(columns: Sequence[xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return the columns that hold the year, the month and so on, by those words."""
    fields = {
        role: found[0]
        for role in _FIELDS
        if (found := [own for own in columns if has_role(own, role)])
    }
    short = {
        role: found
        for role, word in _SHORT_NAMES.items()
        if (found := [own for own in columns if heading(own.name).words == (word,)])
    }
    if set(_SHORT_NAMES) <= {*fields, *short}:
        fields = {role: found[0] for role, found in short.items()} | fields
        if "hour" in fields and len(short.get("month", ())) == 2:  # as in "MM DD hh mm"
            fields["minute"] = short["month"][1]
    hours = [own for own in columns if may_be_hour(own)]
    return {"hour": hours[0]} | fields if hours else fields


def may_be_hour(column: xr.DataArray) -> bool:
    """Whether a column has a name that may stand for the hour, and numbers that could be it."""
    words = "".join(heading(column.name).words)
    if words not in _SHORT_HOURS and not mentions(column.name, "hour"):
        return False
    if column.dtype.kind not in "iuf" or column.chunks is not None:
        return False
    counts = np.nan_to_num(numpy_variable(column.variable).values)
    most = 24 if len(words) <= 2 else 2400
    return bool(((counts % 1 == 0) & (counts >= 0) & (counts <= most) & (counts % 100 < 60)).all())


def time_columns(columns: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """Return the columns that are surely parts of a date, or are called time."""
    parts = time_parts(columns)
    sure = {own.name for role, own in parts.items() if role != "hour" or has_role(own, role)}
    return [
        own
        for own in columns
        if own.name in sure or (has_role(own, "time") and not is_named_data(own.name))
    ]


def read_named_time(column: xr.DataArray, others: Sequence[xr.DataArray]) -> TimeColumn:
    """Read a column that the caller says is the time, with the time of day from the others."""
    found = _from_dates(column if holds_dates(column) else column.rename("time"))
    return _in_utc(_with_clock(found._replace(names=(column.name,)), others, time_parts(others)))


def read_time(columns: Sequence[xr.DataArray]) -> TimeColumn | None:
    """Read the time from whichever of these columns give it."""
    fields = time_parts(columns)
    if list(fields) == ["hour"] and not any(map(holds_dates, columns)):
        fields = fields if has_role(fields["hour"], "hour") else {}
    parts = {own.name for own in fields.values()}
    dated = [own for own in columns if holds_dates(own) and not _is_part(own, parts)]
    named = [own for own in dated if own.name in parts or has_role(own, "time")]
    if not named and "year" in fields and holds_dates(fields["year"].rename("year")):
        with suppress(TypeError, ValueError):
            return _from_fields(fields)
    if not dated:
        counts = [own for own in columns if has_role(own, "time")]
        counts = counts[:1] or list(fields.values())
        return _from_counts(counts) if counts else None
    named = [own for own in named if _is_utc(own.name)] or named or dated
    first, *others = map(_from_dates, named)
    for other in others:  # A date beside a timestamp says nothing new.
        if _refines(other, first):
            first = other
        elif not _refines(first, other):
            names = [own.name for own in named]
            return first._replace(ambiguity=GridError(f"The time could be any of {names}."))
    return _in_utc(_with_clock(first, columns, fields))


def _is_utc(name: Hashable) -> bool:
    return not minutes_ahead(str(name)) and bool(re.search("utc|gmt", str(name), re.IGNORECASE))


def _in_utc(time: TimeColumn) -> TimeColumn:
    """Shift times of day by the zone that a heading names, as "Time (UTC+1)" does."""
    ahead = next((own for name in time.names if (own := minutes_ahead(str(name)))), 0)
    if not ahead or not has_time_of_day(time.values):
        return time
    return time._replace(values=time.values - np.timedelta64(ahead, "m"))


def has_time_of_day(times: xr.Variable) -> bool:
    """Whether these are instants, and not all at midnight."""
    return times.dtype.kind == "M" and bool((times.values > times.values.astype("M8[D]")).any())


def _is_part(column: xr.DataArray, parts: Collection[Hashable]) -> bool:
    """Whether this is a bare year, and not a whole date that is called "day" or "month"."""
    if column.name not in parts or column.dtype.kind == "M":
        return False
    return is_called(column.name, "year")


def _from_dates(column: xr.DataArray) -> TimeColumn:
    try:
        dates = instants(column)
    except AmbiguousDatesError as error:
        return TimeColumn(column.variable, (column.name,), error)
    return TimeColumn(column.variable if dates is None else dates, (column.name,))


def _from_fields(fields: dict[str, xr.DataArray]) -> TimeColumn:
    if "month" not in fields and "day" in fields:
        fields = {"dayofyear" if role == "day" else role: own for role, own in fields.items()}
    elif "day" in fields:
        fields = {role: own for role, own in fields.items() if role != "dayofyear"}
    dates = instants_from({role: own.variable for role, own in fields.items()})
    names = tuple(own.name for own in fields.values())
    return TimeColumn(dates, names) if dates.notnull().any() else _from_counts([*fields.values()])


def _from_counts(columns: list[xr.DataArray]) -> TimeColumn:
    """Times that are no dates keep their labels, or are numbered if several columns make them."""
    names = tuple(own.name for own in columns)
    if len(columns) == 1:
        return TimeColumn(columns[0].variable, names)
    parts = xr.broadcast(*(xr.DataArray(own.variable.to_base_variable()) for own in columns))
    table = pd.DataFrame({k: order_of(own.variable).ravel() for k, own in enumerate(parts)})
    numbers = table.where(table >= 0).groupby(list(table)).ngroup().to_numpy(float)
    return TimeColumn(xr.Variable(parts[0].dims, numbers.reshape(parts[0].shape)), names)


def order_of(times: xr.Variable) -> Array:
    """Number the distinct times from the earliest, with -1 where there is none."""
    codes, labels = pd.factorize(np.ravel(times.values))
    if times.dtype.kind in "iufMm":
        ticks = np.asarray(labels)
    elif read := read_labels(xr.DataArray(np.asarray(labels, object)), named=True):
        ticks = read.ticks.astype(float)
    else:
        ticks = np.arange(len(labels))
    ranks = np.argsort(np.argsort(ticks, kind="stable"))
    return np.append(ranks, -1)[codes].reshape(times.shape)


def _refines(fine: TimeColumn, coarse: TimeColumn) -> bool:
    """Whether each of the first times has just one of the second, as an hour has one date."""
    ours, theirs = xr.broadcast(
        *(xr.DataArray(order_of(t.values), dims=t.values.dims) for t in (fine, coarse))
    )
    table = pd.DataFrame({"fine": ours.values.ravel(), "coarse": theirs.values.ravel()})
    table = table[(table >= 0).all(axis=1)].drop_duplicates().sort_values("fine")
    return bool(table["fine"].is_unique and table["coarse"].is_monotonic_increasing)


def _with_clock(
    dates: TimeColumn, columns: Sequence[xr.DataArray], fields: dict[str, xr.DataArray]
) -> TimeColumn:
    """Add the time of day from another column, to dates that have none."""
    days = dates.values
    if days.dtype.kind != "M" or has_time_of_day(days):
        return dates
    others = [own for own in columns if own.name not in dates.names]
    others.sort(key=lambda own: _is_utc(own.name) != _is_utc(dates.names[0]))
    for own in others:
        if (mentions(own.name, "time") or mentions(own.name, "hour")) and (
            clock := _clock(own)
        ) is not None:
            return dates._replace(values=days + clock, names=(*dates.names, own.name))
    for role, seconds in (("hour", 3600), ("minute", 60)):
        if role in fields and (own := fields[role]).dtype.kind in "iuf":
            counts = own.variable.to_base_variable().astype(float)
            if role == "hour" and counts.max() > 24:  # as in 1330
                counts = counts // 100 + counts % 100 / 60
            values = dates.values + _durations(seconds * counts)
            dates = dates._replace(values=values, names=(*dates.names, own.name))
    return dates


def _clock(column: xr.DataArray) -> xr.Variable | None:
    """The time of day, if the column holds such."""
    if column.dtype.kind == "m":
        return column.variable.to_base_variable()
    if column.dtype.kind not in "OUT":
        return None
    codes, labels = pd.factorize(np.ravel(column.values))
    parts = pd.Series(labels, dtype=object).astype(str).str.lower().str.extract(f"^{_CLOCK}$")
    if not len(parts) or parts[0].isna().mean() > 0.5:
        return None
    hours, minutes, seconds = (parts[n].astype(float) for n in range(3))
    hours = hours.where(parts[3].isna(), hours % 12 + 12 * (parts[3] == "p"))
    total = np.append(3600 * hours + 60 * minutes + seconds.fillna(0), np.nan)
    return _durations(xr.Variable(column.dims, total[codes].reshape(column.shape)))


def _durations(seconds: xr.Variable) -> xr.Variable:
    spans = pd.to_timedelta(np.ravel(seconds.values).round(3), "s").values
    return xr.Variable(seconds.dims, spans.reshape(seconds.shape))

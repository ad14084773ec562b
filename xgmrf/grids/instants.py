"""Read times as instants, whether they are written as dates, text, digits or counts."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.spellings import is_called, is_named_data, mentions
from xgmrf.grids.time_labels import Times, from_fields, read_labels
from xgmrf.grids.zones import with_numeric_offset
from xgmrf.notices import collected, warn

_SAMPLE = 50  # cells, which spare a long column of names from being read
_ISO = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?( ?(Z|[-+]\d\d(:?\d\d)?))?)?"
_SHORT_YEAR = re.compile(
    r"^(\d\d?([/.])\d\d?\2|(?:\d\d?[-/. ])?[^\W\d]{3,9}[-/. ])(\d\d)(?=$|[ T])"
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_DIGITS = re.compile(r"(1[6-9]|2[0-2])\d\d(\d\d){1,5}|(1[6-9]|2[0-2])\d{5}")
# For each way of counting: the range that dates from 1927 to 2119 take, the unit, and the origin.
_COUNTS = {
    "a spreadsheet's days since 1899-12-30": (1e4, 8e4, 86_400, "1899-12-30"),
    "seconds since 1970": (1e8, 4.7e9, 1, "1970-01-01"),
    "milliseconds since 1970": (1e11, 4.7e12, 1e-3, "1970-01-01"),
}


class AmbiguousDatesError(GridError):
    """Text can be read as two different sets of dates."""


def instants(column: xr.DataArray) -> xr.Variable | None:
    """Return the times in UTC and without a zone, or None if the column holds no dates.

    Dates in another calendar than the standard one stay cftime's. Numbers are dates only if they
    have CF units, or if the name speaks of time.
    """
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return column.variable.to_base_variable()
    if not column.size or column.dtype.kind not in "MOSUTiuf":
        return None
    named = mentions(column.name, "time") or any(
        is_called(column.name, role) for role in ("year", "month")
    )
    if column.dtype.kind in "iuf" and " since " in str(column.attrs.get("units", "")):
        return _decoded(column)
    if column.dtype.kind in "iuf" and not named:
        return None
    if not named and column.ndim == 1 and column.size > _SAMPLE:
        some = column[:: column.size // _SAMPLE + 1]
        if instants(some) is None and some.notnull().any():
            return None
    given = column.to_index() if column.ndim == 1 else np.ravel(column.values)
    codes, labels = pd.factorize(given)
    if not len(labels):
        return None
    if isinstance(labels, pd.DatetimeIndex):
        dates = (labels.tz_convert(None) if labels.tz else labels).values
    elif pd.api.types.infer_dtype(labels) in ("integer", "floating", "mixed-integer-float"):
        dates = _from_numbers(np.asarray(labels, float), column) if named else None
    else:
        dates = _from_labels(np.asarray(labels, object), column, named=named)
    return None if dates is None else xr.Variable(column.dims, _spread(dates, codes, column.shape))


def dates_in(column: xr.DataArray) -> xr.Variable | None:
    """Like `instants`, but without a warning, and with None for dates that are ambiguous."""
    with collected(), suppress(AmbiguousDatesError):
        return instants(column)
    return None


def instants_from(fields: Mapping[str, xr.Variable]) -> xr.Variable:
    """Return the dates that a year, a month and so on make, with NaT where they make none."""
    sizes = {dim: size for field in fields.values() for dim, size in field.sizes.items()}
    table = pd.DataFrame({role: np.ravel(v.set_dims(sizes).values) for role, v in fields.items()})
    codes = table.groupby(list(table), sort=False).ngroup().fillna(-1).to_numpy(int)
    distinct = table[codes >= 0].drop_duplicates()
    dates = np.full(len(distinct), np.datetime64("NaT", "us"))
    if len(distinct):
        possible = distinct.assign(day=1) if "day" in distinct else distinct
        times = from_fields({role: xr.DataArray(possible[role].values) for role in possible})
        if times.dated:
            dates = _dates(times)
        if times.dated and "day" in distinct:  # A table may have a row for the 30th of February.
            later = dates + pd.to_timedelta(distinct["day"].to_numpy(float) - 1, "D").values
            dates = np.where(
                later.astype("M8[M]") == dates.astype("M8[M]"), later, np.datetime64("NaT")
            )
    return xr.Variable(tuple(sizes), _spread(dates, codes, tuple(sizes.values())))


def _spread(dates: Array, codes: Array, shape: tuple[int, ...]) -> Array:
    """Give each element the date of its code, where -1 stands for none."""
    missing = np.array([None], dates.dtype)
    return np.concatenate([dates, missing])[codes].reshape(shape)


def _decoded(column: xr.DataArray) -> xr.Variable | None:
    attrs = {key: value for key, value in column.attrs.items() if key != "bounds"}
    with suppress(ValueError, OverflowError):  # as for "months since", which has no one length
        times = xr.decode_cf(xr.Dataset({"_": (column.dims, column.values, attrs)}))["_"]
        return xr.Variable(times.dims, times.values) if times.dtype.kind in "MO" else None
    return None


def _from_numbers(numbers: Array, column: xr.DataArray) -> Array | None:
    if not np.isfinite(numbers).all():
        return None
    whole = not (numbers % 1).any()
    digits = np.array([f"{number:.0f}" for number in numbers], object)
    if whole and is_called(column.name, "year"):
        years = numbers.astype(int) - 1970
        return years.astype("M8[Y]").astype("M8[us]") if (abs(years) < 1000).all() else None
    if whole and all(map(_DIGITS.fullmatch, digits)):
        times = read_labels(xr.DataArray(digits), named=True)
        if times and times.dated:
            return _dates(times)
    if is_named_data(column.name) or "units" in column.attrs or not is_called(column.name, "time"):
        return None
    for words, (low, high, seconds, origin) in _COUNTS.items():
        if low <= numbers.min() and numbers.max() <= high:
            elapsed = np.round(numbers * seconds).astype("m8[s]")
            dates = np.datetime64(origin, "us") + elapsed
            warn(
                f"The numbers in {column.name!r} are read as {words}, so that the first is "
                f"{pd.Timestamp(dates.min())}. To be sure, convert them with pd.to_datetime()."
            )
            return np.asarray(dates)
    return None


def _from_labels(labels: Array, column: xr.DataArray, *, named: bool) -> Array | None:
    if all(isinstance(label, cftime.datetime) for label in labels):
        return labels
    if all(isinstance(label, datetime.date | pd.Period) for label in labels):
        times = read_labels(xr.DataArray(labels))
        return _dates(times) if times else None
    if not all(isinstance(label, str | bytes | datetime.date) for label in labels):
        return None
    text = (
        pd.Series(
            [own.decode(errors="replace") if isinstance(own, bytes) else str(own) for own in labels]
        )
        .str.strip()
        .map(with_numeric_offset)
    )
    if text.str.fullmatch(_ISO).all():  # The usual case, which pandas reads quickly.
        with suppress(ValueError):
            return np.asarray(pd.to_datetime(text, format="ISO8601", utc=True).dt.tz_convert(None))
    text = text.str.replace(_SHORT_YEAR, _with_century, n=1, regex=True) if named else text
    if not named and read_labels(xr.DataArray(text[:20].to_numpy(object))) is None:
        return None
    if (dates := _from_text(text, column, named=named)) is not None:
        if dates.dtype.kind == "O":
            warn(
                f"Not all the dates in {column.name!r} exist, so they are read in a model's "
                "calendar. If one is mistyped, as the 30th of February may be, correct it."
            )
        return dates
    # A spreadsheet may mix layouts, and have words such as "Total" among them.
    dates = np.full(len(text), np.datetime64("NaT", "us"))
    layouts = text.str.replace(r"\d{4}", "Y", regex=True).str.replace(
        r"\d+|[^\W\dY]+", "", regex=True
    )
    for _, own in text.groupby(layouts):
        found = _from_text(own, column, named=named)
        if found is not None and found.dtype.kind == "M":
            dates[own.index] = found
    return dates if np.isnat(dates).mean() < 0.5 else None


def _with_century(match: re.Match[str]) -> str:
    """Read a year of two digits as the latest such up to next year, since it was observed."""
    latest = datetime.date.today().year + 1
    return f"{match[1]}{latest - (latest - int(match[3])) % 100}"


def _from_text(text: pd.Series, column: xr.DataArray, *, named: bool) -> Array | None:
    def read(labels: pd.Series) -> Array | None:
        times = read_labels(xr.DataArray(labels.to_numpy(object)), named=named)
        return _dates(times) if times and times.dated else None

    if not text.str.match(_DAY_AND_MONTH).all():
        return read(text)
    day_first, month_first = (
        read(text.str.replace(_DAY_AND_MONTH, order, n=1, regex=True))
        for order in (r"\4-\3-\1", r"\4-\1-\3")
    )
    if day_first is None or month_first is None:
        return month_first if day_first is None else day_first
    if "." in text.iloc[0][:3] or (day_first == month_first).all():  # Dots put the day first.
        return day_first
    even = [dates for dates in (day_first, month_first) if _evenly_spaced(dates)]
    if len(even) == 1:
        return even[0]
    raise AmbiguousDatesError(
        f"the dates in {column.name!r}, such as {text[day_first != month_first].iloc[0]!r}, could "
        "have the day or the month first. Convert them, as with "
        f"table[{column.name!r}] = pd.to_datetime(table[{column.name!r}], dayfirst=True)."
    )


def _evenly_spaced(dates: Array) -> bool:
    """Whether the days follow each other at one step, but for the lengths of the months."""
    steps = np.diff(np.unique(dates.astype("M8[D]"))).astype(float)
    return bool(len(steps) and steps.max() <= 1.2 * steps.min())


def _dates(times: Times) -> Array:
    known = pd.notna(times.ticks)
    microseconds = (times.ticks[known] // 1000).astype(np.int64)
    if times.kind == "proleptic_gregorian":
        dates = np.full(len(known), np.datetime64("NaT", "us"))
        dates[known] = microseconds.astype("M8[us]")
    else:
        dates = np.full(len(known), None)
        dates[known] = cftime.num2date(microseconds, "microseconds since 1970-01-01", times.kind)
    return dates

"""Read labels of time, of whatever kind, as exact numbers."""

import datetime
import math
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.recognition import is_date, is_time, text_attribute
from xgmrf.notices import warn

DAY = 86_400 * 10**9  # nanoseconds
_GREGORIAN = "proleptic_gregorian"
_CALENDARS = (_GREGORIAN, "360_day", "all_leap")  # Text is in the first that has all its days.
_FIELD = re.compile(r"year|season|quarter|month|week(ofyear)?|day(ofyear)?|date|hour|minute|second")
_TIME_NAME = re.compile(
    rf"({_FIELD.pattern}|weekday|day_?of_?(week|year)|decimal_year|(strf|date|lead_?)?time)s?(_bins)?"
)
_MISSING = ("", "nat", "nan", "none")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"

_Y, _M, _D = r"(?P<year>\d{4})", r"(?P<month>\d\d?|[a-z]{3,9})", r"(?P<day>\d\d?)"
_TO = r"(?:[-/._ ,]+|(?<=[a-z])|(?=[a-z]))"
_CLOCK = r"(?P<clock>\d\d?((:?\d\d){1,2}(\.\d+)?( ?[-+]\d\d(:?\d\d)?)?)? ?(z|utc|[ap]m)?)"
_LATELY = r"(?P<year>(1[6-9]|2[0-2])\d\d)"  # Other runs of digits are more likely to be codes.
_LAYOUTS = (
    rf"(?!\d+\.\d+$){_Y}{_TO}{_M}({_TO}{_D}([t _]{_CLOCK})?)?",
    rf"{_D}{_TO}{_M}{_TO}{_Y}([t _]{_CLOCK})?",
    rf"(?!\d+\.\d+$){_M}({_TO}{_D})?{_TO}{_Y}([t _]{_CLOCK})?",
    rf"{_LATELY}(?P<month>\d\d)(?P<day>\d\d)([t _]?{_CLOCK})?",
    rf"{_Y}-?(q(?P<quarter>[1-4])|w(?P<week>\d\d))",
)
# These are dates only under a name that speaks of time.
_SHORT_LAYOUTS = (
    rf"{_LATELY}((?P<month>\d\d)|-?(?P<dayofyear>[0-3]\d\d))",
    rf"(?P<year>0\d\d\d)(?P<month>\d\d)(?P<day>\d\d)([t _]?{_CLOCK})?",
    rf"{_M}[-/ ]{_D}",
    rf"{_D}[-/ ]{_M}",
)
_DATE_LIKE = re.compile(r"\d\d?/\d\d?/\d\d|\d\d?[-.]\d\d?[-.]\d{4}|\d{4}[-/]\d\d?[-/]\d")


class Times(NamedTuple):
    """What a coordinate's labels stand for: nanoseconds for dates and durations, NaN if missing."""

    coordinate: xr.DataArray
    ticks: Array  # of Python's numbers, which neither overflow nor round
    kind: str  # "numbers", "durations", "unclear", or the calendar of dates

    @property
    def dated(self) -> bool:
        """Whether these are dates."""
        return self.kind not in ("numbers", "durations", "unclear")

    def positions(self) -> Array:
        """As floats for a grid's axis, where dates are days from the first."""
        ticks = (self.ticks - self.ticks[0]) / DAY if self.dated else self.ticks
        return np.asarray(ticks, float)

    def warn_if_unclear(self) -> None:
        """Say that the labels count by position, if they do."""
        if self.kind == "unclear":
            name = self.coordinate.name
            warn(
                f"The labels of {name!r}, such as {self.coordinate.values.tolist()[0]!r}, are "
                "ambiguous or not all dates, so they are taken as even steps in their present "
                f"order. Give their format, as in da.assign_coords({{{name!r}: (da[{name!r}].dims, "
                f"pd.to_datetime(da[{name!r}].values.astype(str), format='%d/%m/%Y'))}})."
            )


def times_along(da: xr.DataArray, dim: Hashable) -> Times | None:
    """The labels that best tell the time along a dimension, if any do."""
    along = {name: c for name, c in da.coords.items() if c.dims == (dim,) and c.size}
    numbered = dim in along and along[dim].dtype.kind in "iuf"
    if dim in along and is_date(along[dim]):
        return read_labels(along[dim])
    found = []
    for name, coordinate in along.items():
        times = read_labels(coordinate, named=is_time(da, name) or _hints_at_time(coordinate))
        if times and (name == dim or is_date(coordinate) or _stands_in(times, da)):
            found.append(times)
    fields = {str(n).lower(): c for n, c in along.items() if _FIELD.fullmatch(str(n).lower())}
    if len(fields) > 1 and str(dim).lower() not in fields:
        times = from_fields(fields)
        complete = {"year", "date"} & set(fields) and pd.Index(times.ticks).dropna().is_unique
        if complete or isinstance(da.indexes.get(dim), pd.MultiIndex):
            found.append(times)

    def merit(times: Times) -> tuple[bool | int, ...]:
        own, clear = times.coordinate.name == dim, times.kind != "unclear"
        measured = own and numbered and "units" in times.coordinate.attrs
        detail = len(pd.unique(times.ticks))
        return is_date(times.coordinate), measured, clear or not numbered, detail, times.dated, own

    return max(found, key=merit, default=None)


def _stands_in(times: Times, da: xr.DataArray) -> bool:
    """A month or a constant beside a dimension describes its slices, but does not order them."""
    constant = len(times.ticks) > 1 and len(set(times.ticks)) == 1
    return not constant and (times.kind != "numbers" or is_time(da, times.coordinate.name))


def _hints_at_time(coordinate: xr.DataArray) -> bool:
    return bool(
        _TIME_NAME.fullmatch(str(coordinate.name).lower())
        or text_attribute(coordinate, "standard_name") in ("time", "forecast_period")
        or text_attribute(coordinate, "units") in ("days", "hours", "minutes")
    )


def read_labels(coordinate: xr.DataArray, *, named: bool = False) -> Times | None:
    """None if they are no times. Bare numbers are times only if they are ``named`` so."""
    if coordinate.dtype.kind not in "mMOSUT" and not named:
        return None
    labels = np.fromiter(map(_tidied, coordinate.to_index()), object)
    known, ticks = pd.notna(labels), np.full(len(labels), math.nan, object)
    written = coordinate.dtype.kind in "iu" and "units" not in coordinate.attrs
    if not known.any():
        return Times(coordinate, ticks, "numbers") if named else None
    if all(isinstance(label, str) for label in labels[known]) or (
        written and all(19_000_000 < label < 21_000_000 for label in labels)  # such as 20200105
    ):
        ticks[known], kind = _from_text(list(map(str, labels[known])), named)
        return Times(coordinate, ticks, kind) if kind else None
    with suppress(TypeError):
        values, kinds = zip(*map(_from_object, labels[known]), strict=True)
        ticks[known] = np.array(values, object)
        if len(set(kinds)) == 1 and (named or kinds[0] != "numbers"):
            return Times(coordinate, ticks, kinds[0])
    return None


def _tidied(label: object) -> object:
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, str):
        label = label.strip().lower()
        return None if label in _MISSING else label
    return None if isinstance(label, float) and math.isinf(label) else label


def _from_object(label: Any) -> tuple[float, str]:
    if isinstance(label, pd.Interval):
        (left, kind), (right, _) = _from_object(label.left), _from_object(label.right)
        return (left + right) / 2 if kind == "numbers" else (left + right) // 2, kind
    if isinstance(label, pd.Period):
        if label.freqstr.endswith("ns"):
            return label.ordinal, _GREGORIAN
        return label.asfreq("us", "start").ordinal * 1000, _GREGORIAN  # `start_time` may overflow.
    if isinstance(label, cftime.datetime):
        epoch = cftime.datetime(
            1970, 1, 1, calendar=label.calendar, has_year_zero=label.has_year_zero
        )
        calendar = _GREGORIAN if label.calendar == "standard" else label.calendar
        return (label - epoch) // datetime.timedelta.resolution * 1000, calendar
    if isinstance(label, datetime.date | np.datetime64):
        return _nanoseconds(pd.Timestamp(label).asm8), _GREGORIAN
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return _nanoseconds(pd.Timedelta(label).asm8), "durations"
    if isinstance(label, datetime.time):
        return _clock(str(label)), "durations"
    if isinstance(label, int | float | np.number) and math.isfinite(label):
        return np.asarray(label).item(), "numbers"
    raise TypeError(label)


def _nanoseconds(value: np.datetime64 | np.timedelta64) -> int:
    per_tick = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[np.datetime_data(value.dtype)[0]]
    return int(value.view(np.int64)) * per_tick


def _clock(text: str) -> int:
    return int(pd.Timestamp(f"1970-01-01 {text.upper()}").value)


def _from_text(labels: list[str], named: bool) -> tuple[list[float], str]:
    """The ticks and their kind, which is empty if the labels have nothing to do with time."""
    readings = set()
    for layout in _LAYOUTS + _SHORT_LAYOUTS if named else _LAYOUTS:
        matches = [match.groupdict() for label in labels if (match := re.fullmatch(layout, label))]
        if len(matches) == len(labels) and (reading := _from_parts(matches)):
            readings.add(reading)
    if len(readings) == 1:
        ticks, calendar = readings.pop()
        return list(ticks), calendar
    if readings or any(map(_DATE_LIKE.match, labels)):
        return list(range(len(labels))), "unclear"
    for names in (_MONTHS, _WEEKDAYS):
        with suppress(ValueError):
            return [_place(label, names) for label in labels], "numbers"
    with suppress(ValueError):
        if all(re.match(r"\d\d:\d\d", label) for label in labels):
            return list(map(_clock, labels)), "durations"
    with suppress(ValueError):
        if named or set(labels) <= {"djf", "mam", "jja", "son"}:
            return [_middle_month(label) / 3 for label in labels], "numbers"
    if named and all(map(str.isdecimal, labels)):
        return list(map(int, labels)), "numbers"
    return list(range(len(labels))), ""


def _place(word: str, names: str) -> int:
    """That of a name or its abbreviation, from one."""
    return [len(word) > 2 and name.startswith(word) for name in names.split()].index(True) + 1


def _middle_month(season: str) -> float:
    """Of a run of months' initials, from zero."""
    if len(season) < 2:
        raise ValueError(season)
    return (("jfmamjjasond" * 2).index(season) + (len(season) - 1) / 2) % 12


def from_fields(fields: Mapping[str, xr.DataArray]) -> Times:
    """Dates from a year, a month and so on, as the levels of a MultiIndex hold them."""
    table = pd.DataFrame({name: field.values for name, field in fields.items()})
    known, ticks = table.notna().all(axis=1).values, np.full(len(table), math.nan, object)
    reading = _from_parts(table[known].to_dict("records"))
    ticks[known], kind = reading or (range(known.sum()), "unclear")
    return Times(fields[table.isna().sum().idxmax()], ticks, kind)


def _from_parts(dates: list[dict[str, Any]]) -> tuple[tuple[int, ...], str] | None:
    for calendar in _CALENDARS:
        with suppress(ValueError, TypeError):
            return tuple(_moment(calendar, **parts) for parts in dates), calendar
    return None


def _moment(calendar: str, year: Any = 2001, clock: str | None = None, **parts: Any) -> int:
    """Of parts that overlap, as a month and a quarter do, the finer counts."""
    month, day, days = parts.get("month"), parts.get("day"), 0
    if parts.get("dayofyear"):
        month, day, days = 1, 1, int(parts["dayofyear"]) - 1
    elif not day and (week := parts.get("week") or parts.get("weekofyear")):
        # The first week is that of the 4th of January.
        month, day, days = 1, 4, 7 * (int(week) - 1) - datetime.date(int(year), 1, 4).weekday()
    elif isinstance(month, str) and month.isalpha():
        month = _place(month.lower(), _MONTHS)
    elif month is None and parts.get("season"):
        month = _middle_month(parts["season"].lower()) + 1
    elif month is None:
        month = 3 * int(parts.get("quarter") or 1) - 2
    date = cftime.datetime(int(year), int(month), int(day or 1), calendar=calendar)
    start = _from_object(parts.get("date", date))[0] + days * DAY
    hour, minute, second = (float(parts.get(name, 0)) for name in ("hour", "minute", "second"))
    start += round(1e9 * (3600 * hour + 60 * minute + second))
    return int(start) + _clock(clock or "00")

"""Time is found under any name, and its labels keep their order and spacing."""

import datetime
import re

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import HELD, MOVING, assert_close, draw, moving

from xgmrf import GridError, XgmrfWarning
from xgmrf.grids.alignment import aligned
from xgmrf.grids.reading import read_grid
from xgmrf.grids.timeline import read_timeline, time_dims

YX = ("y", "x")
DAYS = np.array([3, 0, 17, 1, 2, 16])
DATES = pd.Timestamp("2020-02-20") + pd.to_timedelta(DAYS, "D")
FORMATS = ["%Y-%m-%d", "%Y%m%d", "%Y%m%d%H", "%Y-%m-%d_%H:%M:%S", "%Y-%m-%dT%H:%MZ", "%d %b %Y"]
FORMATS += ["%B %d, %Y", "%d%b%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y.%m.%d"]


def dates_from(year, calendar):
    first = cftime.datetime(year, 2, 20, calendar=calendar)
    return np.array([first + datetime.timedelta(int(n)) for n in DAYS])


KINDS = {
    **{unit: DATES.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    **{f"durations in {unit}": (DATES - DATES[1]).as_unit(unit) for unit in ("s", "ns")},
    **{layout: list(DATES.strftime(layout)) for layout in FORMATS},
    "zoned": DATES.as_unit("ns").tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "date objects": DATES.date,
    "early date objects": np.array([day.replace(year=800) for day in DATES.date]),
    "periods": DATES.to_period("D"),
    "early periods": pd.PeriodIndex([pd.Period("0800-02-20", "D") + int(n) for n in DAYS]),
    "intervals": pd.IntervalIndex.from_arrays(DATES, DATES + pd.Timedelta("1D")),
    "cftime": dates_from(1, "noleap"),
    "pandas text": pd.Index(DATES.strftime("%F"), dtype="string"),
    "categories": pd.CategoricalIndex(DATES.strftime("%F")),
    "bytes": np.array(DATES.strftime("%F_%T"), "S"),
    "unpadded": [f"{day.year}/{day.month}/{day.day}" for day in DATES],
    "360-day text": [f"2021-{2 + (27 + n) // 30:02}-{(27 + n) % 30 + 1:02}" for n in DAYS],
    "early text": [day.strftime("%Y-%m-%d") for day in dates_from(4, "proleptic_gregorian")],
}
each_kind = pytest.mark.parametrize("labels", KINDS.values(), ids=KINDS)


def stack(labels, dim="scene"):
    return xr.DataArray(np.zeros((len(labels), 2, 3)), dims=(dim, *YX)).assign_coords({dim: labels})


def assert_times(da, expected, units="days"):
    timeline, expected = read_timeline(da, None, YX), np.array(expected, float)
    np.testing.assert_array_equal(timeline.order, np.argsort(expected))
    np.testing.assert_allclose(timeline.times, np.sort(expected) - expected.min(), rtol=1e-12)
    assert timeline.units == units


@each_kind
def test_stacks(labels):
    assert_times(stack(labels), DAYS)
    beside = xr.DataArray(np.zeros((6, 2, 3)), {"when": ("n", labels)}, ("n", *YX))
    assert_times(beside, DAYS)
    assert_times(beside.assign_coords(n=range(6)), DAYS)


@each_kind
def test_series_and_sections(labels):
    whole = draw(shape=(18, 5)).where(lambda field: field.y.isin(DAYS))
    section = stack(labels)[:, 0, [0] * 5].copy(data=whole.values[DAYS])
    assert_close(section.gmrf.krige(HELD, dims=("scene", "x")), whole.gmrf.krige(HELD)[DAYS])
    assert_close(
        section[:, 1].gmrf.krige(HELD, dims="scene"), whole[:, 1].gmrf.krige(HELD, dims="y")[DAYS]
    )


@each_kind
def test_masks_match_in_any_order(labels):
    da = stack(labels)
    other = da[:, 0, 0].copy(data=DAYS)[::-1]
    assert_close(aligned(other, da[:4], read_grid(da, None, None), "it"), DAYS[:4])


@pytest.mark.parametrize("kind", ["s", "zoned", "date objects", "periods", "%Y%m%d", "bytes"])
def test_masks_match_across_kinds(kind):
    da, other = stack(KINDS["ns"]), stack(KINDS[kind])[:, 0, 0].copy(data=DAYS)[::-1]
    assert_close(aligned(other, da, read_grid(da, None, None), "it"), DAYS)
    assert aligned(other, da[2], read_grid(da, None, None), "it") == DAYS[2]
    late = da.assign_coords(scene=KINDS["ns"] + pd.Timedelta(1, "ns"))
    with pytest.raises(GridError, match="misaligned"):
        aligned(other, late, read_grid(da, None, None), "it")


@pytest.mark.parametrize(("start", "step"), [(1_600_000_000, 60), (1_600_000_000 * 10**9, 3)])
def test_large_epochs(start, step):
    da = stack(start + step * DAYS, "time")
    assert_times(da, step * DAYS, "steps")
    grid = read_grid(da, ("time", "x"), None)
    np.testing.assert_array_equal(grid.axes[0].index, DAYS)
    assert_close(aligned(da[:, 0, 0].copy(data=DAYS)[::-1], da, grid, "it"), DAYS)


@pytest.mark.parametrize(
    ("labels", "days"),
    [
        (np.array(["2200", "1700", "1701"], "M8[ns]"), [182621, 0, 365]),
        (np.array([9, -9, 0], "m8[ns]") * 10**18, np.array([9e9, -9e9, 0]) / 86400),
        (np.datetime64("2020", "ns") + np.array([7, 0, 2]), np.array([7, 0, 2]) / 86400e9),
        (pd.period_range("2020", periods=3, freq="ns"), np.arange(3) / 86400e9),
        (["2020-03", "2020-01", "2020-02"], [60, 0, 31]),
        (["Mar 2020", "Jan 2020", "Feb 2020"], [60, 0, 31]),
        (["2020Q3", "2020Q1", "2021Q1"], [182, 0, 366]),
        (["2020-W53", "2021-W01", "2020-W51"], [14, 21, 0]),
        (["2020-01-01T12:00+12:00", "2020-01-01T06:00Z", "2020-01-02"], [0, 0.25, 1]),
        ([datetime.time(18), datetime.time(0), datetime.time(6)], [0.75, 0, 0.25]),
        (["18:00", "00:00", "06:00"], [0.75, 0, 0.25]),
    ],
)
def test_spans_and_steps(labels, days):
    assert_times(stack(labels), days)


def test_dates_as_whole_numbers():
    assert_times(stack([20200301, 20200228, 20200229], "date"), [2, 0, 1])


RECORD = stack(pd.date_range("2019-01-01", "2020-12-31", freq="23h"), "time")


@pytest.mark.parametrize(
    "part", ["year", "month", "dayofyear", "day", "hour", "weekday", "dayofweek", "quarter"]
)
def test_what_groupby_leaves(part):
    grouped = RECORD.groupby(f"time.{part}").mean()
    assert_times(grouped, grouped[part], "steps")
    assert read_grid(grouped[:, :, 0].rename(y="lat"), None, None).dims == ("lat", part)


def test_groups_that_come_in_alphabetical_order():
    assert_times(RECORD.groupby("time.season").mean(), [0, 2, 1, 3], "steps")
    by_name = RECORD.groupby(RECORD.time.dt.strftime("%b")).mean()
    assert_times(by_name, [4, 8, 12, 2, 1, 7, 6, 3, 5, 11, 10, 9], "steps")
    assert_times(stack(["Friday", "Monday", "Sunday"]), [4, 0, 6], "steps")


def test_bins_of_numbers():
    assert_times(RECORD.groupby_bins("time.month", [0, 2, 4, 12]).mean(), [1, 3, 8], "steps")


@pytest.mark.parametrize(
    ("levels", "days"),
    [
        ({"year": [2020, 2019, 2020], "month": [3, 12, 1]}, [91, 0, 31]),
        ({"month": [3, 1, 2], "year": [2020] * 3}, [60, 0, 31]),
        ({"year": [2020] * 3, "season": ["DJF", "JJA", "MAM"]}, [0, 182, 91]),
        ({"year": [2020, 2019, 2020], "dayofyear": [1, 365, 9]}, [1, 0, 9]),
        ({"date": DATES.date[[1, 1, 3]], "hour": [12, 0, 6]}, [0.5, 0, 1.25]),
    ],
)
def test_levels_of_a_multiindex(levels, days):
    coords = {name: ("n", values) for name, values in levels.items()}
    da = xr.DataArray(np.zeros((3, 2, 3)), coords, ("n", *YX))
    assert_times(da, days)
    assert_times(da.set_index(n=list(levels)), days)


def test_the_strongest_sign_wins():
    steps = pd.to_timedelta([0, 6], "h")
    signs = {"start": DATES, "date": DATES.date, "step": steps, "month": [1, 2], "id": ["a", "b"]}
    da = stack([0]).isel(scene=0, drop=True).expand_dims({k: list(v) for k, v in signs.items()})
    for dim in ("start", "date", "step", "month"):
        assert time_dims(da, YX) == [dim]
        da = da.isel({dim: 0})
    assert time_dims(da, YX) == []
    assert time_dims(stack(steps, "step").expand_dims(time=DATES[:1]), YX) == ["step"]


@pytest.mark.parametrize(
    "labels", [["01013500", "01022500"], ["1.2.3", "1.2.4"], ["MA", "ND"], ["1000.5", "2000.5"]]
)
def test_codes_are_not_times(labels):
    assert time_dims(stack(labels), YX) == []


def test_coarse_labels_do_not_displace_fine_ones():
    da = stack([0, 12, 24], "time").assign_coords(day=("time", DATES.date[[1, 1, 3]]))
    assert_times(da, [0, 12, 24], "steps")


@pytest.mark.parametrize(
    "coords",
    [
        {"month": [11, 12, 1]},
        {"month": [12, 12, 1], "day": [30, 31, 1]},
        {"year": [2020] * 3, "month": [1, 1, 2]},
        {"step": pd.to_timedelta([6] * 3, "h")},
    ],
)
def test_descriptions_do_not_reorder_slices(coords):
    da = stack([0, 1, 2], "time").drop_vars("time")
    assert_times(da.assign_coords({n: ("time", v) for n, v in coords.items()}), [0, 1, 2], "steps")


def test_day_and_month_are_never_guessed():
    da = stack(["05/02/2020", "01/02/2020", "02/02/2020"])
    with pytest.warns(XgmrfWarning, match="ambiguous") as caught:
        assert_times(da, [0, 1, 2], "steps")
    remedy = re.search(r"da\.assign_coords.*\)", str(caught[0].message))[0]
    assert_times(eval(remedy), [4, 0, 1])


@pytest.mark.parametrize(
    ("kind", "mark"),
    [
        ("ns", pd.NaT),
        ("durations in s", pd.NaT),
        ("periods", pd.NaT),
        ("date objects", None),
        ("cftime", None),
        ("%Y-%m-%d", "NaT"),
        ("%Y-%m-%d", None),
        ("bytes", b""),
    ],
)
def test_missing_labels(kind, mark):
    da = stack(pd.Index([mark, *KINDS[kind], mark]))
    assert time_dims(da, YX) == ["scene"]
    with pytest.raises(GridError, match="missing") as caught:
        read_timeline(da, None, YX)
    assert_times(eval(re.search(r"da\.where.*\)", str(caught.value))[0]), DAYS)


@pytest.mark.parametrize("days", [[9, 0, 2, 5, 22], [2, 0, 1, 1, 3], [2, 0, 1, 3, 90_000]])
def test_irregular_labels_follow_each_other(days):
    labels = [datetime.date(2000, 1, 1) + datetime.timedelta(n) for n in days]
    with pytest.warns(XgmrfWarning, match="even steps"):
        axis = read_grid(stack(labels), ("scene", "x"), None).axes[0]
    assert axis.size == 5 and list(np.array(days)[axis.index.argsort()]) == sorted(days)


def test_the_times_of_scan_lines_do_not_move_them():
    field = draw(shape=(6, 5))
    assert_close(field.assign_coords(time=("y", DATES)).gmrf.krige(HELD), field.gmrf.krige(HELD))
    casts = stack(list("abcdef")).assign_coords(time=("scene", DATES))
    assert list(read_grid(casts, ("scene", "x"), None).axes[0].index) == list(range(6))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_durations_are_read_in_nanoseconds(unit):
    grid = read_grid(stack(pd.to_timedelta(DAYS + 1, "h").as_unit(unit)), ("scene", "x"), None)
    assert grid.durations == (True, False)
    assert (grid.axes[0].start, grid.axes[0].step) == (3.6e12, 3.6e12)


def test_space_time_feels_skipped_dates():
    numbered = moving()
    dates = (DATES[1] + pd.to_timedelta(numbered.time.values, "D")).date
    dated = numbered.rename(time="date").assign_coords(date=dates)
    assert_close(dated[::-1].gmrf.krige(MOVING)[::-1], numbered.gmrf.krige(MOVING))


@pytest.mark.parametrize(
    ("kind", "label", "tick"),
    [("date objects", "scene", "2020-02-24"), ("durations in s", "scene [hours]", None)],
)
def test_axes_are_drawn_in_readable_units(kind, label, tick):
    section = draw(shape=(6, 5)).rename(y="scene").assign_coords(scene=KINDS[kind])
    ax = section.gmrf.plot(HELD, dims=("scene", "x")).axes[0]
    assert ax.get_ylabel() == label
    if tick:
        assert ax.yaxis.get_major_formatter()(1, 0) == tick
    else:
        assert_close(ax.get_ylim(), [-12, 17.5 * 24])

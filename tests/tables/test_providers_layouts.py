"""Times, angles and depths in the layouts of weather services and ocean archives."""

import io

import geopandas
import numpy as np
import pandas as pd
import pytest
from fields import assert_close
from scattered import in_degrees, network

import xgmrf

MODEL = xgmrf.Matern(1, kappa=0.1, tau=8, sigma=0.1, aspect=1)
STEP = {"resolution": 0.05}
HOURS = pd.date_range("2024-03-10 21:00", periods=6, freq="h")
TIMES = HOURS.repeat(20)
POINTS = in_degrees(network(days=6, count=20, gaps=0))
ROWS = POINTS.to_dataframe().reset_index()[["station", "lat", "lon", "t"]]


def written(layout, ahead=0):
    return (TIMES + pd.to_timedelta(ahead, "h")).strftime(layout)


LOCAL = -5 - ROWS.station.values % 2
LAYOUTS = {
    "pattern": {"AAAAMMJJHH": written("%Y%m%d%H").astype(int)},
    "clock in digits": {"Data": written("%Y/%m/%d"), "Hora UTC": written("%H%M UTC")},
    "short parts": {"#YY": TIMES.year, "MM": TIMES.month, "DD": TIMES.day, "hh": TIMES.hour},
    "H": {"date": written("%F"), "H": TIMES.hour},
    "HHMM": {"date": written("%F"), "HHMM": 100 * TIMES.hour},
    "local and GMT": {
        f"{part} {zone}": written(layout, ahead)
        for zone, ahead in (("Local", LOCAL), ("GMT", 0))
        for part, layout in (("Date", "%F"), ("Time", "%H:%M"))
    },
    "zone in the heading": {"Date Time, GMT+01:00": written("%F %H:%M", 1)},
    "abbreviation": {"time": written("%F %H:%M CEST", 2)},
    "offset": {"time": written("%d.%m.%Y %H:%M UTC-3", -3)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_hours_are_read_as_instants(layout):
    table = ROWS.assign(**LAYOUTS[layout])
    read = xgmrf.from_table(table)
    assert (read.time.values == HOURS.values).all()
    assert_close(read.t, POINTS)
    assert_close(*(own.gmrf.loglik(MODEL, **STEP).t for own in (table.to_xarray(), read)))


@pytest.mark.parametrize(
    ("layout", "name"), [("local and GMT", "Date GMT"), ("pattern", "AAAAMMJJHH")]
)
def test_a_named_time_keeps_its_hours(layout, name):
    table = ROWS.assign(**LAYOUTS[layout]).rename(columns={"AAAAMMJJHH": "when"})
    read = xgmrf.from_table(table, time=name if name in table else "when")
    assert (read.time.values == HOURS.values).all()


@pytest.mark.parametrize("name", ["hours", "H"])
def test_a_measurement_is_not_added_to_the_date(name):
    days = pd.date_range("1964-03-10", periods=6).repeat(20).strftime("%d-%b-%y")
    read = xgmrf.from_table(ROWS.assign(date=days, **{name: np.arange(120) % 13}))
    assert read[name].shape == (6, 20)
    assert read.time[0] == np.datetime64("1964-03-10")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"visit": TIMES.hour}, "rows of each place differ in 'visit'.*time= or depth="),
        ({"CTDPRS": ROWS.index + 0.5}, "rows of each place differ in 'CTDPRS'"),
        ({"time": TIMES, "tz_cd": "CST"}, "taken as UTC, whatever 'tz_cd' says"),
        ({"time": TIMES + pd.to_timedelta(ROWS.station % 2, "min")}, "two times in a row"),
        ({"date": [f"2023-02-{25 + k // 20}" for k in range(120)]}, "Not all the dates"),
        ({"time": TIMES, "TMP": [f"+{k:04},1" for k in range(120)]}, "'TMP' is left as text"),
        ({"time": TIMES, "lat": ROWS.lat // 1, "lat_min": ROWS.lat % 1 * 60}, "whole degrees"),
    ],
)
def test_what_may_be_misread_is_named(columns, message):
    with pytest.warns(xgmrf.XgmrfWarning, match=message):
        xgmrf.from_table(ROWS.assign(**columns))


def test_three_decimals_after_a_comma():
    table = ROWS.assign(time=TIMES, t=(3 + ROWS.t / 3).round(3))
    text = table.assign(t=table.t.map("{:.3f}".format).str.replace(".", ","))
    read = pd.read_csv(io.StringIO(text.to_csv(sep=";", decimal=",", index=False)), sep=";")
    assert_close(xgmrf.from_table(read).t.values.ravel(), table.t)
    with pytest.raises(xgmrf.DataError, match="could have a decimal comma"):
        xgmrf.from_table(text)


def test_angles_to_the_south_and_west_or_packed():
    table = ROWS[:20].rename(columns={"lat": "Latitude (°S)", "lon": "lon_W"})
    read = xgmrf.from_table(table)
    assert_close([read.lat, read.lon], [-POINTS.lat, -POINTS.lon])
    packed = pd.DataFrame({"lat": ["471530N", "46-30N"], "lon": ["0083000W", "7E"], "t": 1})
    assert_close(xgmrf.from_table(packed).lat, [47 + 15.5 / 60, 46.5])
    with pytest.raises(xgmrf.GridError, match="'lon', with cells such as '8° O'"):
        xgmrf.from_table(packed.assign(lon="8° O"))


def test_longitudes_from_paris_are_related_to_plain_ones():
    shapes = geopandas.points_from_xy(ROWS.lon[:20], ROWS.lat[:20], crs=4326).to_crs(4807)
    points = xgmrf.from_table(geopandas.GeoDataFrame(ROWS[["t"]][:20], geometry=shapes)).t
    assert points.gmrf.gaps(at=ROWS[:20]).max() < 0.001


def test_ids_that_mix_numbers_and_text_and_a_row_of_units():
    table = ROWS.assign(time=TIMES).astype(object)
    table.loc[:59, "station"] = table.station[:60].astype(str)
    assert xgmrf.from_table(table).t.shape == (6, 20)
    units = pd.DataFrame([{"lat": "degrees_north", "lon": "degrees_east", "t": "K", "time": "UTC"}])
    saved = pd.read_csv(io.StringIO(pd.concat([units, table]).to_csv(index=False)))
    result = saved.to_xarray().gmrf.krige(MODEL, at=0.5, **STEP).t
    assert_close(result, POINTS.gmrf.krige(MODEL, at=0.5, **STEP))
    assert result.units == "K"


@pytest.mark.filterwarnings("ignore:The points have .* different times")
@pytest.mark.parametrize("name", ["depth", "pres"])
def test_a_cast_drifts_and_takes_time(name):
    depths = 50 * (ROWS.index // 20) + ROWS.station / 3
    table = ROWS.rename(columns={"station": "cast"}).assign(
        t=np.tile(POINTS[0], 6) - depths / 20,
        lat=ROWS.lat + 1e-7 * depths,
        time=HOURS[0].normalize() + pd.to_timedelta(depths.round() * (name == "depth"), "s"),
        **{name: depths},
    )
    table = table if name == "depth" else table.assign(lat=ROWS.lat)
    at = POINTS[0].drop_vars("time").assign_coords({name: 60.0})
    for data in (table.to_xarray(), xgmrf.from_table(table)):
        found = data.gmrf.krige(MODEL, at=at, **STEP).t
        assert_close(found, (at - 3).gmrf.krige(MODEL, at=at, **STEP), 1e-3)


def test_a_table_as_at_has_its_times_in_parts_and_a_mask_in_single_precision():
    table = ROWS.assign(year=2024, month=1 + ROWS.index // 20)
    points = xgmrf.from_table(table).t
    assert points.gmrf.krige(MODEL, at=table[::7], **STEP).dims == ("index",)
    near = points.gmrf.gaps(30, at=0.1)
    single = near.assign_coords(lat=near.lat.astype("f4"))
    assert (points.gmrf.krige(MODEL, at=0.1, where=single, **STEP).notnull() == near).all()


def test_an_elevation_is_a_coordinate_in_a_table_of_one_day():
    assert "elevation" in xgmrf.from_table(ROWS[:20].assign(elevation=range(20))).t.coords
    assert "elevation" in xgmrf.from_table(ROWS[:20].rename(columns={"t": "elevation"})).data_vars

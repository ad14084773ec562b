"""Tables as spreadsheets save them and people type them."""

import io

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import assert_close
from scattered import gauges, in_degrees, network, terrain

import xgmrf

MODEL = xgmrf.Matern(1, kappa=0.1, tau=8, sigma=0.1, aspect=1)
STEP = {"resolution": 0.05}


def survey(**more):
    return in_degrees(gauges(30)).to_dataframe().reset_index(drop=True).assign(**more)


def records(days=4, gaps=0):
    points = in_degrees(network(days=days, count=20, gaps=gaps))
    return points.to_dataframe().reset_index().rename(columns={"time": "date"})


def test_places_that_do_not_repeat_are_observations():
    table = survey(date=pd.date_range("2020", periods=30), site=list("abcdef") * 5)
    read = xgmrf.from_table(table)
    assert (dict(read.sizes), list(read)) == ({"obs": 30}, ["height", "t"])
    assert_close(read.t, table.t)
    assert (read.time.values == table.date.values).all()


def test_a_few_words_among_numbers_become_gaps_with_a_warning():
    table = survey().astype({"t": object})
    table.loc[[3, 4, 7, 9], "t"] = "T", "T", "broken", "n/a"
    for read in (xgmrf.from_table, lambda own: own.to_xarray().gmrf.krige(MODEL, **STEP)):
        with pytest.warns(xgmrf.XgmrfWarning, match=r"'t' has words.*'T' \(2\), 'broken' \(1\)\."):
            result = read(table)
        assert_close(result.t[10:], survey().t[10:])
    assert result.t.notnull().all()
    assert xgmrf.from_table(table.replace({"t": {"T": 0, "broken": None}})).t[3] == 0


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,5", "2,25", "3"], [1.5, 2.25, 3]),
        (["1,234.5", "2.5", " 3 "], [1234.5, 2.5, 3]),
        (["1.234,5", "2,5", "\u22123"], [1234.5, 2.5, -3]),
        (["12 mm", "3.5 mm", ""], [12, 3.5, np.nan]),
    ],
)
def test_numbers_as_they_are_written(cells, numbers):
    assert_close(xgmrf.from_table(survey()[:3].assign(t=cells)).t, numbers)


def test_angles_as_they_are_written():
    table = pd.DataFrame({"lat": ["46°30'N", "12,5 S", "1.25"], "lon": ["8 15 36 W", "E7", "-3"]})
    read = xgmrf.from_table(table.assign(t=[1, 2, 3]))
    assert_close([read.lat, read.lon], [[46.5, -12.5, 1.25], [-8.26, 7, -3]])


def test_rows_that_only_a_spreadsheet_needs():
    table = survey()
    header, *lines = table.to_csv().splitlines()
    text = "\n".join([header, ",deg N,deg E,m,degC", *lines[:9], ",,,,", header, *lines[9:]])
    read = xgmrf.from_table(pd.read_csv(io.StringIO(text), index_col=0))
    assert_close(read.t, table.t)
    assert read.t.attrs["units"] == "degC"
    assert list(xgmrf.from_table(pd.read_csv(io.StringIO(table.to_csv())))) == ["height", "t"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat;lon;t\n1;2;3\n", "sep=';'"),
        ("Rain gauges,,\nlat,lon,t\n1,2,3\n1,3,4\n", "skiprows"),
        ("a,b,t\n1,2,3\n", r"\['a', 'b', 't'\]. Name them with x= and y="),
        ("lat,lon,t\n", "no rows"),
        ("start_lat,start_lon,end_lat,end_lon,t\n1,2,3,4,5\n", "end_lat.*start_lat.*y= and x="),
        ("lat,lon,t,date\n1,2,3,01/02/2020\n1,3,3,03/02/2020\n1,4,3,04/05/2020", "dayfirst"),
        ("lat,lon,opened,closed\n1,2,2020-01-01,2022-01-01\n1,3,2021-01-01,2021-06-01", "'closed'"),
    ],
)
def test_what_cannot_be_read_or_is_ambiguous_is_refused(text, message):
    with pytest.raises(xgmrf.GridError, match=message):
        xgmrf.from_table(pd.read_csv(io.StringIO(text)))


def test_ambiguous_coordinates_can_be_named():
    table = survey().rename(columns={"lat": "end_lat", "lon": "end_lon"})
    table = table.assign(start_lat=table.end_lat[::-1].values, start_lon=table.end_lon + 1)
    with pytest.raises(xgmrf.GridError, match=r"any of the pairs.*dims=\(y, x\)"):
        table.to_xarray().gmrf.fit(MODEL)
    assert_close(xgmrf.from_table(table, x="End Lon", y="end_lat").lon, table.end_lon)
    fit = table.to_xarray().gmrf.fit(MODEL, dims=("end_lat", "end_lon"), **STEP)
    assert_close(fit.loglik.sel(variable="t"), in_degrees(gauges(30)).gmrf.loglik(MODEL, **STEP))


@pytest.mark.parametrize(
    "extra", [["long_term_mean"], ["wind_x", "wind_y"], ["north", "east"], ["doy"], ["depth"]]
)
def test_measurements_that_are_named_like_coordinates_are_kriged(extra):
    table = survey(**dict.fromkeys(extra, np.arange(30) % 7 + 100))
    table = table.rename(columns={"lat": "site_latitude", "lon": "site_longitude"})
    result = table.to_xarray().gmrf.krige(MODEL, at=0.5, **STEP)
    assert set(result) == {"t", "height", *extra}
    assert result.t.dims == ("site_latitude", "site_longitude")


def test_missing_value_codes_are_masked_with_a_warning():
    table = survey()
    table.loc[:3, "lon"], table.loc[8, "t"] = -9999, -99.9
    with pytest.warns(xgmrf.XgmrfWarning) as said:
        read = xgmrf.from_table(table)
    assert "4 rows have -9999 as their 'lon'" in str(said[0].message)
    assert "'t' has 1 values of -99.9" in str(said[1].message)
    assert (read.lon.count(), read.t.count()) == (26, 29)
    points = in_degrees(gauges(30))
    coded = points.assign_coords(lon=points.lon.where(points.station > 3, -9999))
    with pytest.warns(xgmrf.XgmrfWarning, match="missing coordinate"):
        found = coded.gmrf.krige(MODEL, at=coded, **STEP)
    assert_close(found[4:], points[4:].gmrf.krige(MODEL, at=points[4:], **STEP))
    assert found[:4].isnull().all()


@pytest.mark.parametrize("ids", [True, False])
def test_a_station_that_moves_far_is_two(ids):
    table = records()
    table.loc[(table.station == 3) & (table.date > "2020-01-02"), "lat"] += 0.7
    if ids:
        with pytest.warns(xgmrf.XgmrfWarning, match="'station' 3 have moved"):
            read = xgmrf.from_table(table)
        assert read.t.sel(station=["3", "3 (2)"]).count("time").values.tolist() == [2, 2]
    else:
        read = xgmrf.from_table(table.drop(columns="station"))
    assert (read.sizes["station"], read.t.count()) == (21, 80)


def test_coordinates_that_were_rounded_in_some_files_are_one_station():
    table = records().drop(columns="station")
    table.loc[table.date > "2020-01-03", ["lat", "lon"]] = table[["lat", "lon"]].round(3)
    assert_close(
        xgmrf.from_table(table).t.sortby("lon"), xgmrf.from_table(records()).t.sortby("lon")
    )


def test_two_stations_in_one_town_stay_two():
    table = records().drop(columns="station")
    both = pd.concat([table, table[::20].assign(lat=table.lat[0] + 1e-4)[1:]])
    assert xgmrf.from_table(both).sizes["station"] == 21


def test_two_values_of_one_station_and_time_are_both_kept():
    table = records()
    table = pd.concat([table, table[:2].assign(t=9.0)], ignore_index=True)
    with pytest.warns(xgmrf.XgmrfWarning, match="2 rows repeat the station and the time"):
        assert xgmrf.from_table(table).t.count() == 82
    with pytest.warns(xgmrf.XgmrfWarning, match="2 rows repeat the station and the time"):
        result = table.to_xarray().gmrf.krige(MODEL, covariates="height", **STEP)
    assert_close(result.t, table.t)


def test_a_row_without_a_time_keeps_its_value_and_informs_no_other():
    table = records(gaps=0.2)
    lost = table.t.first_valid_index()
    undated = table.assign(date=table.date.mask(table.index == lost))
    with pytest.warns(xgmrf.XgmrfWarning, match="1 values have a missing coordinate or time"):
        result = undated.to_xarray().gmrf.krige(MODEL, covariates="height", **STEP).t
    others = table.drop(index=lost).to_xarray().gmrf.krige(MODEL, covariates="height", **STEP).t
    assert result[lost] == table.t[lost]
    assert_close(result.drop_sel(index=lost), others)
    with pytest.warns(xgmrf.XgmrfWarning, match="1 rows have values, but no time or no place"):
        xgmrf.from_table(undated)


def test_an_elevation_that_is_revised_slightly_is_still_a_coordinate():
    table = records().rename(columns={"height": "Elevation (m)"})
    table.loc[3, "Elevation (m)"] += 0.01
    read = xgmrf.from_table(table)
    assert_close(read.coords["Elevation (m)"], records().height[:20])
    assert read["Elevation (m)"].attrs["units"] == "m"


def test_times_that_are_no_dates_stay_labels_with_a_warning():
    table = records()
    with pytest.warns(xgmrf.XgmrfWarning, match="such as 'visit 1', cannot be read as dates"):
        read = xgmrf.from_table(table.assign(date=table.date.dt.day.map("visit {}".format)))
    assert_close(read.t, xgmrf.from_table(table).t)


def test_the_hours_of_a_day_are_kept_apart():
    table = records()
    hours = table.date.dt.day
    expected = pd.Timestamp("2020-01-01") + pd.to_timedelta([1, 2, 3, 4], "h")
    for clock in ({"hour": hours}, {"Time": hours.map("{}:00 AM".format)}):
        read = xgmrf.from_table(table.assign(date="2020-01-01", **clock))
        assert (read.time.values == expected.values).all()


def test_the_arguments_of_a_long_table_lie_on_its_rows():
    points = in_degrees(network(days=3, count=20))
    errors = 0.1 + 0.3 * abs(points.height * points.time.dt.day).T
    ds = xr.Dataset({"t": points, "e": errors, "odd": points.station % 2 == 1})
    table = ds.to_dataframe().reset_index().sample(frac=1, random_state=0).to_xarray()
    cells = {"time": table.time.variable, "station": table.station.variable}

    def results(data):
        given = {"error_sd": data.e, "covariates": [data.height], **STEP}
        own = data[["t"]] if data is ds else data.drop_vars(["e", "odd", "height"])
        return (
            own.gmrf.krige(MODEL, where=data.odd, **given).t,
            own.gmrf.cross_validate(MODEL, holdout=data.odd, **given).prediction[0],
        )

    for found, expected in zip(results(table), results(ds), strict=True):
        assert_close(found, expected.sel(cells))


def test_tables_and_geometries_as_places_to_predict_at():
    points, places = in_degrees(gauges()), survey()[5:9]
    expected = points.gmrf.krige(MODEL, at=in_degrees(gauges(30))[5:9], covariates="height", **STEP)
    shapes = geopandas.points_from_xy(places.lon, places.lat, crs=4326).to_crs(3035)
    frame = geopandas.GeoDataFrame(places[["height"]], geometry=shapes)
    for at in (places, frame, frame.to_xarray()):
        found = points.gmrf.krige(MODEL, at=at, covariates="height", **STEP)
        assert_close(found, expected, 1e-6)
        assert found.to_series().index.tolist() == [5, 6, 7, 8]
    assert points.gmrf.krige(MODEL, at=frame.geometry, **STEP).notnull().all()
    found = frame.to_xarray().gmrf.krige(MODEL, at=in_degrees(terrain()), resolution=5000)
    assert found.height.notnull().all()
    with pytest.raises(xgmrf.GridError, match=r"Polygon.*representative_point"):
        points.gmrf.krige(MODEL, at=frame.set_geometry(frame.buffer(10)))

"""One network gives one result, in every form in which people keep it."""

import io

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from fields import assert_close
from scattered import in_degrees, network, terrain

import xgmrf

MODEL = xgmrf.Matern(1, kappa=0.1, tau=8, sigma=0.1, aspect=1)
KEYWORDS = {"resolution": 0.05, "covariates": "height"}
MAP = in_degrees(terrain(5.0))
MONTHS = pd.date_range("2019-11-01", periods=4, freq="MS")


def stations(seed):
    points = in_degrees(network(days=4, count=24, seed=seed)).assign_coords(time=MONTHS)
    points[0] = points[0].fillna(points.height)  # Every station then has a row.
    return points.assign_coords(station=100 + np.arange(24))


def rows_of(points, seed):
    """Shuffled, and without the rows of gaps."""
    rows = points.to_dataframe().dropna().reset_index().rename(columns={"time": "date"})
    return rows.sample(frac=1, random_state=seed).reset_index(drop=True)


def dated(write):
    return lambda rows: rows.assign(date=write(rows.date.dt))


def in_parts(rows):
    return rows.assign(Year=rows.date.dt.year, Month=rows.date.dt.month).drop(columns="date")


def revised(rows):
    """Three stations have other coordinates in their last month, 100 m away."""
    late = (rows.date == MONTHS[-1]) & (rows.station < 103)
    return rows.assign(
        lat=rows.lat + 0.001 * (late & (rows.groupby("station").t.transform("size") > 2))
    )


def saved(rows, **layout):
    """Every cell is text, as in a spreadsheet whose columns have no type."""
    return pd.read_csv(io.StringIO(rows.to_csv(index=False, **layout)), sep=";", dtype=str)


def with_geometry(rows, system=4326):
    places = geopandas.points_from_xy(rows.lon, rows.lat, crs=4326).to_crs(system)
    return geopandas.GeoDataFrame(rows.drop(columns=["lat", "lon"]), geometry=places)


FRAMES = {
    "long": lambda rows: rows,
    "no ids": lambda rows: rows.drop(columns="station"),
    "names for ids": lambda rows: rows.assign(station=[f"S{n}" for n in rows.station]),
    "numbered rows": lambda rows: rows.drop(columns="station").assign(id=np.arange(len(rows))),
    "by date": lambda rows: rows.set_index("date"),
    "by station": lambda rows: rows.set_index("station"),
    "by date and station": lambda rows: rows.set_index(["date", "station"]),
    "by station and date": lambda rows: rows.set_index(["station", "date"]),
    "text": dated(lambda dates: dates.strftime("%F")),
    "text, pivoted": lambda rows: FRAMES["text"](rows).set_index(["date", "station"]),
    "dotted": dated(lambda dates: dates.strftime("%d.%m.%Y")),
    "slashed": dated(lambda dates: dates.strftime("%m/%d/%Y")),
    "year first": dated(lambda dates: dates.strftime("%Y/%m/%d")),
    "short year": dated(lambda dates: dates.strftime("%d.%m.%y")),
    "words": dated(lambda dates: dates.strftime("%d %b %Y")),
    "integers": dated(lambda dates: dates.strftime("%Y%m%d").astype(int)),
    "objects": dated(lambda dates: dates.date),
    "periods": dated(lambda dates: dates.to_period("M")),
    "zone": dated(lambda dates: dates.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "offsets": dated(lambda dates: dates.strftime("%FT02:00+02:00")),
    "date and clock": lambda rows: FRAMES["text"](rows).assign(time="00:00"),
    "year and month": in_parts,
    "year and month, pivoted": lambda rows: in_parts(rows).set_index(["Year", "Month", "station"]),
    "revised": revised,
    "revised, no ids": lambda rows: revised(rows).drop(columns="station"),
    "revised, pivoted": lambda rows: revised(rows).set_index(["date", "station"]),
    "copies": lambda rows: pd.concat([rows, rows[:9]], ignore_index=True),
    "headings": lambda rows: rows.rename(
        columns={"lat": " Latitude (deg)", "lon": "LONGITUDE [°E]", "station": "Station ID"}
    ),
    "German": lambda rows: rows.rename(
        columns={"lat": "geoBreite", "lon": "geoLaenge", "date": "Datum", "height": "Height(m)"}
    ),
    "Spanish": lambda rows: rows.rename(
        columns={"lat": "latitud", "lon": "longitud", "date": "Fecha", "station": "Estación"}
    ),
    "decimal commas": lambda rows: saved(rows, sep=";", decimal=","),
    "nullable": lambda rows: rows.convert_dtypes(),
    "categories": lambda rows: rows.astype({"station": "category", "date": "category"}),
    "geometry": with_geometry,
    "well-known text": lambda rows: pd.DataFrame(
        with_geometry(rows).to_wkt(rounding_precision=-1)
    ).pipe(lambda own: own.assign(geometry="SRID=4326;" + own.geometry)),
}


def incomplete(points):
    """Each station's values come first, with their own times, and padding follows."""
    order = np.argsort(points.isnull().values.T, axis=1, kind="stable")
    packed = points.isel(time=xr.Variable(("station", "obs"), order)).transpose("station", "obs")
    return packed.assign_coords(time=packed.time.where(packed.notnull())).to_dataset()


def ragged(points, *, indexed):
    """With room for one more station, and for two more observations."""
    station, day = np.nonzero(points.notnull().values.T)
    ds = points.isel(time=0, drop=True).coords.to_dataset().reset_coords().drop_vars("station")
    rows = xr.Dataset({"t": ("obs", points.values[day, station]), "time": ("obs", MONTHS[day])})
    if indexed:
        rows["owner"] = ("obs", station, {"instance_dimension": "station"})
    else:
        ds["count"] = ("station", np.bincount(station), {"sample_dimension": "obs"})
    parts = ds.pad(station=(0, 1), keep_attrs=True), rows.pad(obs=(0, 2), keep_attrs=True)
    return xr.merge(parts, combine_attrs="override")


def cube(points):
    pytest.importorskip("xvec", exc_type=ImportError)  # It needs a recent xarray.
    places = geopandas.points_from_xy(points.lon, points.lat).to_numpy()
    bare = points.drop_vars(["lat", "lon"]).assign_coords(station=places)
    return bare.to_dataset().xvec.set_geom_indexes("station", crs=4326)


def stacked(points):
    return points.stack(row=("time", "station")).dropna("row").to_dataset()


FILES = {
    "orthogonal": lambda points: points.to_dataset().reset_coords(),
    "transposed": lambda points: points.T.to_dataset().rename(time="date", station="site"),
    "incomplete": incomplete,
    "contiguous ragged": lambda points: ragged(points, indexed=False),
    "indexed ragged": lambda points: ragged(points, indexed=True),
    "xvec": cube,
    "stacked": stacked,
    "lazy": lambda points: incomplete(points).chunk(station=7),
}


def in_form(form, points, seed):
    return FRAMES[form](rows_of(points, seed)) if form in FRAMES else FILES[form](points)


def as_xarray(table):
    return table.to_xarray() if isinstance(table, pd.DataFrame) else table


def maps(result):
    """By time, latitude and longitude, whatever the time is called."""
    own = result[["t", "t_standard_error"]].transpose(..., "lat", "lon")
    return own.to_dataarray().values


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("form", [*FRAMES, *FILES])
def test_every_form_gives_the_same_maps(form, seed):
    points = stations(seed)
    table = in_form(form, points, seed)
    before = table.copy(deep=True)
    expected = maps(points.gmrf.predict(MODEL, at=MAP, **KEYWORDS))
    for data in (xgmrf.from_table(table), as_xarray(table)):
        assert_close(maps(data.gmrf.predict(MODEL, at=MAP, **KEYWORDS)), expected, 1e-8)
        some = data.gmrf.predict(MODEL, at=MAP.expand_dims(time=MONTHS[[2, 1]]), **KEYWORDS)
        assert_close(maps(some), expected[:, [2, 1]], 1e-8)
        assert (some.time == MONTHS[[2, 1]]).all()
    assert table.equals(before)


@pytest.mark.parametrize("form", [*FRAMES, *FILES])
def test_every_form_is_read_into_the_same_dataset(form, tmp_path):
    points = stations(2)
    read = xgmrf.from_table(in_form(form, points, 2))
    assert list(read.data_vars) == ["t"]
    assert read.t.dims == ("time", "station")
    assert read.lat.attrs == {"standard_name": "latitude", "units": "degrees_north"}
    assert pyproj.CRS.from_cf(read.crs.attrs).to_epsg() == 4326
    assert (read.time.values == MONTHS.values).all()
    assert_close(read.t.sortby("lon"), points.sortby("lon"))
    assert_close(read.lat.sortby("lon"), points.lat.sortby("lon"))
    read.to_netcdf(tmp_path / "read.nc")
    xr.testing.assert_equal(xgmrf.from_table(xr.load_dataset(tmp_path / "read.nc")), read)


@pytest.mark.parametrize("form", [*FRAMES, *FILES])
def test_gaps_are_filled_in_the_callers_own_layout(form):
    """The value that is hidden tells which element of the result to look at."""
    points = stations(3)
    table = as_xarray(in_form(form, points, 3))
    try:
        table.copy(deep=True)
    except RecursionError:
        pytest.skip("this xarray cannot copy pandas' own kinds of column")
    numbers = table.t.copy(data=np.asarray(table.t.values).astype(str).astype(object))
    numbers = numbers.str.replace(",", ".").astype(float)
    hidden = abs(numbers - points[0, 5].item()) < 1e-12
    result = table.assign(t=table.t.where(~hidden).variable).gmrf.predict(MODEL, **KEYWORDS)
    points[0, 5] = np.nan
    expected = points.gmrf.predict(MODEL, **KEYWORDS).isel(time=0, station=5)
    assert result.t.dims == table.t.dims
    for name in ("t", "t_standard_error"):
        assert_close(result[name].values[hidden].mean(), expected[name], 1e-8)
    kept = (numbers.notnull() & ~hidden).values
    assert_close(result.t.values[kept], numbers.values[kept])
    assert not result.t_standard_error.values[kept].any()
    for name in set(table.indexes):
        assert result.indexes[name].equals(table.indexes[name])


@pytest.mark.parametrize("form", ["long", "by date and station", "incomplete"])
def test_auto_its_fit_and_its_scores_do_not_depend_on_the_form(form):
    points = stations(4)
    table = as_xarray(in_form(form, points, 4))
    assert_close(table.gmrf.fit(**KEYWORDS).loglik[0], points.gmrf.fit(**KEYWORDS).loglik, 1e-5)
    scores = [own.gmrf.cross_validate(xgmrf.Auto(), **KEYWORDS) for own in (table, points)]
    assert_close(scores[0].rmse[0], scores[1].rmse, 1e-5)
    assert scores[0].prediction[0].dims == table.t.dims


def test_a_projected_geometry_is_mapped_in_its_own_plane():
    rows = rows_of(stations(0), 0)
    table = with_geometry(rows, 32631)
    columns = pd.DataFrame(table.drop(columns="geometry")).assign(
        E=table.geometry.x, N=table.geometry.y
    )
    named = xgmrf.from_table(columns, x="E", y="N", crs="EPSG:32631")
    xr.testing.assert_identical(named, xgmrf.from_table(table))
    assert named.x.attrs == {"standard_name": "projection_x_coordinate", "units": "m"}
    assert_close(named.t, xgmrf.from_table(rows).t)

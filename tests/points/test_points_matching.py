"""Times, units and reference systems are matched by meaning; results describe themselves."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from fields import HELD, assert_close, lasting
from scattered import gauges, in_degrees, network, terrain
from scipy.spatial.distance import cdist

import xgmrf

MODEL = xgmrf.Matern(1, kappa=0.1, tau=8, sigma=0.1, aspect=1)
STEP, DEGREES = {"resolution": 0.5}, {"resolution": 0.05}
RELABELLED = {
    "zone": lambda own: own.assign_coords(
        time=own.indexes["time"].tz_localize("UTC").tz_convert("Asia/Tokyo")
    ),
    "text": lambda own: own.assign_coords(time=own.time.dt.strftime("%Y-%m-%dT%H:%M").values),
    "cftime": lambda own: own.convert_calendar("standard", use_cftime=True),
    "name": lambda own: own.rename(time="valid_time"),
    "order": lambda own: own.isel(time=slice(None, None, -1)),
}


@pytest.mark.parametrize("form", RELABELLED)
def test_arguments_of_a_network_are_matched_by_the_instant(form):
    points, other = network(days=4), RELABELLED[form]
    weather = terrain() * np.cos(points.time.dt.day + terrain().x)
    weather = weather.rename("weather").transpose("time", ...)
    points = points.assign_coords(weather=weather.interp(y=points.y, x=points.x).variable)
    at, mask = weather[1:3], weather > 0
    expected = points.gmrf.krige(MODEL, at=weather, covariates="weather", **STEP).where(mask)[1:3]
    for given in (
        {"at": at, "where": other(mask), "covariates": "weather"},
        {"at": at, "where": other(mask[1:3]), "covariates": other(weather)},
        {"at": other(at), "where": mask, "covariates": other(points.weather)},
    ):
        found = points.gmrf.krige(MODEL, **given, **STEP)
        assert_close(found[::-1] if form == "order" and given["at"] is not at else found, expected)
    with pytest.raises(xgmrf.GridError, match="where= is misaligned: it lacks time=2020-01-03"):
        points.gmrf.krige(MODEL, at=at, where=other(mask[:2]), **STEP)


@pytest.mark.parametrize("form", RELABELLED)
def test_arguments_of_a_stack_are_matched_in_the_same_way(form):
    stack = lasting()
    stack = stack.assign_coords(time=pd.date_range("2020", periods=len(stack)))
    weather = np.cos(stack.time.dt.day + stack.x + stack.y**2).rename("weather")
    given = {"where": weather > 0, "covariates": weather}
    other = {key: RELABELLED[form](value) for key, value in given.items()}
    assert_close(stack.gmrf.krige(HELD, **other), stack.gmrf.krige(HELD, **given))


def months(label):
    edges = pd.date_range("2020-01-01", periods=3, freq="MS")
    at = terrain().expand_dims(time=edges[:-1] + pd.Timedelta(days=label)).to_dataset()
    at.time.attrs["bounds"] = "time_bnds"
    return at.assign(time_bnds=(("time", "nv"), np.c_[edges[:-1], edges[1:]]))


@pytest.mark.parametrize("label", [0, 14, 28])
def test_points_go_to_the_cell_whose_bounds_hold_them(label):
    track = gauges().assign_coords(time=("station", pd.date_range("2020", periods=60)))
    result = track.gmrf.krige(MODEL, at=months(label), **STEP)
    for month, days in enumerate((slice(31), slice(31, None))):
        own = track[days].drop_vars("time")
        assert_close(result[month], own.gmrf.krige(MODEL, at=terrain(), **STEP))
    assert "bounds" not in result.time.attrs
    with pytest.warns(xgmrf.XgmrfWarning, match="29 points.*outside the time bounds"):
        assert_close(track.gmrf.krige(MODEL, at=months(label).isel(time=[0]), **STEP), result[:1])
    with pytest.warns(xgmrf.XgmrfWarning, match="names the time bounds 'time_bnds'"):
        track.gmrf.krige(MODEL, at=months(label).height, **STEP)


def test_a_monthly_network_is_matched_to_months_that_are_labelled_otherwise():
    points = network(days=3).assign_coords(time=pd.date_range("2019-12", periods=3, freq="MS"))
    result = points.gmrf.krige(MODEL, at=months(14), **STEP)
    assert_close(result, points[1:].gmrf.krige(MODEL, at=terrain(), **STEP))
    assert result.time.equals(months(14).time)
    daily = network(days=60)
    with pytest.warns(xgmrf.XgmrfWarning, match="each hold several of the points' times"):
        daily.gmrf.krige(MODEL, at=months(14), **STEP)
    with pytest.raises(xgmrf.GridError, match=r"resample\(time='MS'\)"):
        daily.gmrf.krige(MODEL, at=months(14.5), **STEP)


def test_a_gap_between_the_times_of_at_is_no_wider_a_window():
    track = gauges(240).assign_coords(
        time=("station", pd.date_range("2020", periods=240, freq="h"))
    )
    at = terrain().expand_dims(time=pd.to_datetime(["2020-01-02", "2020-01-03", "2020-01-10"]))
    with pytest.warns(xgmrf.XgmrfWarning, match="119 points have no time, or lie more than a step"):
        assert track.gmrf.krige(MODEL, at=at, **STEP).xgmrf_moved_in_time == "at most 1 days"


def test_a_covariate_in_other_units_of_temperature_is_converted():
    points, grid = gauges(), terrain().assign_attrs(units="degC")
    points.height.attrs["units"] = "degC"
    expected = points.gmrf.krige(MODEL, at=grid, covariates="height", **STEP)
    for units, values in (("K", grid + 273.15), ("degF", 1.8 * grid + 32)):
        at = values.assign_attrs(units=units).rename("Height")
        assert_close(points.gmrf.krige(MODEL, at=at, covariates="height", **STEP), expected)


@pytest.mark.parametrize(("datum", "plane"), [(4277, 27700), (4807, 27572)])
def test_angles_are_on_the_datum_that_their_grid_mapping_names(datum, plane):
    """The second counts in grads from the meridian of Paris."""
    points, origin = gauges(), {27700: (1.8e5, 5.3e5), 27572: (2.2e6, 6e5)}[plane]
    y, x = origin[0] + 100 * points.y.values, origin[1] + 100 * points.x.values
    lon, lat = pyproj.Transformer.from_crs(plane, datum, always_xy=True).transform(x, y)
    frame = pd.DataFrame({"t": points.values, "a": lon, "b": lat, "x": x, "y": y})
    flat = xgmrf.from_table(frame[["t", "x", "y"]], crs=plane).t
    angles = xgmrf.from_table(frame[["t", "a", "b"]], x="a", y="b", crs=datum).t
    expected = flat.gmrf.krige(MODEL, at=flat, resolution=50)
    assert_close(flat.gmrf.krige(MODEL, at=angles, resolution=50), expected, 1e-4)


def test_stations_stay_geographic_beside_a_models_rotated_pole():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    points = in_degrees(gauges())
    strayed = points.assign_coords(rotated_pole=((), 0, pole))
    at = in_degrees(terrain())
    assert_close(*(own.gmrf.krige(MODEL, at=at, **DEGREES) for own in (points, strayed)))
    assert "rotated_pole" not in strayed.gmrf.krige(MODEL, at=0.5, **DEGREES).coords


def test_a_map_by_a_step_has_its_own_transform():
    raster = terrain(1.0).rio.write_crs(32633).rio.write_transform()
    rows, columns = xr.DataArray(
        np.random.default_rng(0).integers(20, size=(2, 40)), dims=("k", "n")
    )
    result = raster[rows, columns].gmrf.krige(MODEL, at=4.0, resolution=1)
    assert (result.rio.transform().a, result.rio.crs.to_epsg()) == (4, 32633)


def test_a_result_names_nothing_that_it_does_not_hold():
    at = terrain().assign_attrs(cell_measures="area: area").to_dataset()
    at = at.assign(area=1 + 0 * at.height, y_bnds=at.y + xr.DataArray([-1, 1], dims="nv"))
    at.y.attrs["bounds"] = "y_bnds"
    ds = gauges().to_dataset().assign_attrs(title="gauges", geospatial_lat_min=0.3)
    result = ds.gmrf.predict(MODEL, at=at, **STEP)
    assert (result.y.attrs, result.attrs) == ({}, {"title": "gauges"})
    assert "cell_measures" not in result.t.attrs
    assert at.y.attrs == {"bounds": "y_bnds"}
    held = ds.gmrf.predict(MODEL, at=at.set_coords("area"), **STEP)
    assert held.t.attrs["cell_measures"] == "area: area"


@pytest.mark.parametrize("lazy", [False, True])
def test_gaps_are_distances_to_the_nearest_point_with_a_value(lazy):
    points, grid = network(days=3), terrain(sides=(40, 50))
    points[1] = np.nan
    found = (points.chunk(time=1) if lazy else points).gmrf.gaps(at=grid)
    assert (found.dims, found.chunks is not None) == (("time", "y", "x"), lazy)
    cells = np.stack([own.values.ravel() for own in xr.broadcast(grid.y, grid.x)], axis=1)
    known = points[0].dropna("station")
    assert_close(found[0].values.ravel(), cdist(cells, np.c_[known.y, known.x]).min(axis=1))
    assert np.isinf(found[1]).all()
    near = points[0].gmrf.gaps(5, at=grid)
    xr.testing.assert_equal(near, found[0] <= 5)
    assert (points[0].gmrf.krige(MODEL, at=grid, where=near, **STEP).notnull() == near).all()


def test_distances_on_the_globe_are_great_circles_in_kilometres():
    points = in_degrees(gauges(gaps=1), west=178)
    at = xr.Dataset(coords={"lat": ("p", [41.0, -30]), "lon": ("p", [-179.0, 10])})
    found, globe = points.gmrf.gaps(at=at), pyproj.Geod(a=6371008.8, f=0)
    for own in found:
        ends = np.broadcast_arrays(own.lon, own.lat, points.lon[1:], points.lat[1:])
        assert_close(own, globe.inv(*map(np.array, ends))[2].min() / 1000, 1e-6)
    assert found.units == "km"
    assert points.gmrf.gaps(1000).values.tolist() == [True] + 59 * [False]
    with pytest.raises(xgmrf.GridError, match="Pass max_distance alone"):
        points.gmrf.gaps(max_cells=3)

"""Points as people have them, the places to predict at, and what the results are labelled with."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from fields import assert_close
from scattered import gauges, heights, in_degrees, network, surface, terrain

import xgmrf

MODEL = xgmrf.Matern(1, kappa=0.1, tau=8, sigma=0.1, aspect=1)
STEP = {"resolution": 0.5}
DEGREES = {"resolution": 0.05}


def test_a_map_lies_on_the_grid_that_was_asked_for_and_says_how_it_was_made():
    points, dem = gauges(), terrain().transpose("x", "y").isel(y=slice(None, None, -1))
    before = points.copy(deep=True)
    result = points.gmrf.predict(xgmrf.Auto(), at=dem, covariates=["height"])
    assert result.t.dims == dem.dims
    assert result.coords.equals(dem.coords)
    misses = result.t - (surface(dem.y, dem.x) - 0.5 * dem)
    assert misses.std() < 0.2
    assert (abs(misses) < 2 * result.t_standard_error).mean() > 0.9
    assert result.t.attrs["units"] == "K"
    step = result.t.attrs["xgmrf_resolution"][0]
    worst = np.hypot(*((points[c] / step - (points[c] / step).round()) * step for c in "yx")).max()
    assert f"and {worst:.3g} at most" in result.t.attrs["xgmrf_moved"]
    xr.testing.assert_identical(points, before)


def test_without_at_the_gaps_are_filled_and_the_values_kept():
    points = gauges(gaps=5)
    result = points.gmrf.predict(MODEL, **STEP)
    xr.testing.assert_equal(result.t[5:], points[5:])
    assert (result.t_standard_error[5:] == 0).all()
    elsewhere = points[5:].gmrf.predict(MODEL, at=points[:5], **STEP)
    xr.testing.assert_allclose(result.isel(station=slice(5)), elsewhere)


def test_the_place_of_a_prediction_alone_decides_it():
    points, near, wide = gauges(), terrain(), terrain(sides=(60, 70))
    first, second = (points.gmrf.predict(at=at, calibrate=True) for at in (near, wide))
    xr.testing.assert_allclose(first, second.sel(y=near.y, x=near.x), atol=1e-6)
    shuffled = points[np.random.default_rng(0).permutation(len(points))]
    xr.testing.assert_allclose(first, shuffled.gmrf.predict(at=near, calibrate=True), atol=1e-6)


def test_a_step_makes_a_grid_over_the_points():
    points = in_degrees(gauges())
    result = points.gmrf.krige(MODEL, at=0.25, **DEGREES)
    assert_close(result.lat, 40 + 0.25 * np.arange(9))
    assert_close(result.lon, 5 + 0.25 * np.arange(13))
    assert result.lat.attrs["units"] == "degrees_north"
    xr.testing.assert_allclose(result, points.gmrf.krige(MODEL, at=result, **DEGREES))


def _projected():
    system = pyproj.CRS.from_epsg(32631)
    y, x = 4440 + 50.0 * np.arange(4), 690 + 50.0 * np.arange(5)
    coords = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    grid = xr.DataArray(np.zeros((4, 5)), coords, ("y", "x"), "dem", {"grid_mapping": "crs"})
    to_degrees = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(1e3 * x, 1e3 * y))
    return grid.assign_coords(crs=((), 0, system.to_cf())), lat, lon


def test_projected_and_curvilinear_maps_of_points_in_degrees():
    points, (grid, lat, lon) = in_degrees(gauges()), _projected()
    places = xr.Dataset(coords={"lat": ("p", lat.ravel()), "lon": ("p", lon.ravel())})
    expected = points.gmrf.krige(MODEL, at=places, **DEGREES).values.reshape(lat.shape)
    result = points.gmrf.predict(MODEL, at=grid, **DEGREES)
    assert_close(result.t, expected)
    assert result.t_standard_error.attrs["grid_mapping"] == "crs"
    xr.testing.assert_identical(result.crs, grid.crs)
    mesh = xr.Dataset({"nav_lat": (("j", "i"), lat), "nav_lon": (("j", "i"), lon + 360)})
    curved = points.gmrf.krige(MODEL, at=mesh, **DEGREES)
    assert_close(curved, expected)
    assert curved.nav_lat.dims == ("j", "i")
    with pytest.raises(xgmrf.GridError, match="no grid mapping to relate them"):
        points.gmrf.krige(MODEL, at=grid.drop_vars("crs"))


@pytest.mark.parametrize(
    "names", [("LAT", "Long"), ("Latitude", "lng"), ("latCell", "lonCell"), ("st_lat", "st_lon")]
)
def test_usual_names(names):
    points = in_degrees(gauges(gaps=3))
    renamed = points.rename(lat=names[0], lon=names[1])
    assert_close(renamed.gmrf.krige(MODEL, **DEGREES), points.gmrf.krige(MODEL, **DEGREES))


def test_other_names_are_given_as_dims():
    points = gauges(gaps=3)
    renamed = points.rename(y="up", x="along")
    with pytest.raises(xgmrf.GridError, match=r"give those as dims=\(y, x\)"):
        renamed.gmrf.krige(MODEL, **STEP)
    found = renamed.gmrf.krige(MODEL, dims=("up", "along"), **STEP)
    assert_close(found, points.gmrf.krige(MODEL, **STEP))


@pytest.mark.parametrize("west", [178.5, -1.5])
def test_longitudes_in_either_convention_across_a_seam(west):
    plain = in_degrees(gauges(gaps=3))
    step = plain.gmrf.fit(MODEL).xgmrf_resolution
    moved = plain.lon - 5 + west
    for lon in (moved % 360, (moved + 180) % 360 - 180):
        points = plain.assign_coords(lon=lon)
        assert_close(points.gmrf.fit(MODEL).xgmrf_resolution, step)
        held = points.gmrf.krige(MODEL, **DEGREES)
        assert_close(held, plain.gmrf.krige(MODEL, **DEGREES))
    assert points.gmrf.krige(MODEL, at=0.5, **DEGREES).sizes["lon"] == 7


def test_a_table_keeps_its_other_columns():
    points = in_degrees(gauges(gaps=3))
    frame = points.to_dataframe().assign(id=np.arange(60), name="a").reset_index(drop=True)
    table = frame.to_xarray()
    result = table.gmrf.krige(MODEL, covariates="height", **DEGREES)
    assert_close(result.t, points.gmrf.krige(MODEL, covariates="height", **DEGREES))
    xr.testing.assert_identical(result.drop_vars("t"), table.drop_vars("t"))
    assert set(table.gmrf.krige(MODEL, at=0.5, **DEGREES)) == {"t", "height"}
    with pytest.raises(xgmrf.GridError, match="set_coords"):
        table.t.gmrf.krige(MODEL)


def test_a_column_that_is_named_like_a_coordinate_is_kriged():
    points = in_degrees(gauges(gaps=3))
    table = xr.Dataset({"wind_x": points, "wind_y": -points, "long_wave": points}).reset_coords()
    result = table.gmrf.krige(MODEL, **DEGREES)
    for name in ("wind_x", "long_wave"):
        assert_close(result[name], points.gmrf.krige(MODEL, **DEGREES))


def test_a_long_table_of_stations_and_days():
    points = in_degrees(network(days=3))
    table = points.to_dataframe().dropna().to_xarray()
    assert table.lat.ndim == 2
    expected = points.gmrf.krige(MODEL, **DEGREES).sel(station=table.station.values)
    assert_close(table[["t", "lat", "lon"]].gmrf.krige(MODEL, **DEGREES).t, expected)


@pytest.mark.parametrize("kind", ["contiguous", "indexed"])
def test_ragged_station_files(kind):
    points = in_degrees(network(days=3))
    station, day = np.nonzero(points.notnull().values.T)
    values = {"t": ("obs", points.values[day, station]), "time": ("obs", points.time.values[day])}
    if kind == "indexed":
        values["index"] = ("obs", station, {"instance_dimension": "station"})
    else:
        values["size"] = (
            "station",
            np.bincount(station, minlength=50),
            {"sample_dimension": "obs"},
        )
    ds = xr.Dataset(values | {"lat": points.lat.variable, "lon": points.lon.variable})
    at = in_degrees(terrain()).expand_dims(time=points.time.values)
    result = ds.gmrf.krige(MODEL, at=at, **DEGREES)
    assert_close(result.t, points.gmrf.krige(MODEL, at=at, **DEGREES))


def test_a_copy_counts_once_and_another_value_in_its_place_is_evidence():
    points = gauges()
    twice = xr.concat([points, points[:20]], "station")
    xr.testing.assert_allclose(twice.gmrf.fit(**STEP), points.gmrf.fit(**STEP))
    xr.testing.assert_equal(twice.gmrf.krige(MODEL, **STEP), twice)
    twice[60:] += np.tile([0.5, -0.5], 10)
    fit = twice.gmrf.fit(covariates="height", **STEP)
    assert fit.n_obs == 80
    assert 0.2 < fit.sigma < 0.4


def test_a_point_without_a_place_keeps_its_value():
    points = gauges(gaps=2)
    lost = points.assign_coords(y=points.y.where(~points.station.isin([1, 7])))
    with pytest.warns(xgmrf.XgmrfWarning, match="2 points have a missing coordinate"):
        result = lost.gmrf.krige(MODEL, **STEP)
    assert np.isnan(result[1])
    assert result[7] == points[7]
    assert_close(result[0], points.drop_isel(station=[1, 7]).gmrf.krige(MODEL, **STEP)[0])
    at = points[2:].gmrf.krige(MODEL, at=lost[:2], **STEP)
    assert at.isnull().values.tolist() == [False, True]


def test_one_far_outlier():
    points = gauges(gaps=6)
    expected = points.gmrf.krige(covariates="height")
    points["x"] = points.x.where(points.station != 30, 400)
    with pytest.warns(xgmrf.XgmrfWarning, match=r"one point lies far from all the others.*400"):
        found = points.gmrf.krige(covariates="height")
    assert (found - expected)[:6].std() < 0.3 * points.std()
    points["x"] = points.x.where(points.station != 30, -8765)
    with pytest.raises(xgmrf.GridError, match=r"one point lies far.*-8765.*Drop it"):
        points.gmrf.krige()


def test_a_dense_town_in_a_thin_network_is_no_outlier():
    points = gauges(100)
    scale = np.where(points.station < 93, 0.004, 1)
    town = points.assign_coords(y=scale * points.y, x=scale * points.x)
    with pytest.warns(xgmrf.XgmrfWarning, match="tight clusters"):
        assert "xgmrf_moved" in town.gmrf.loglik(MODEL).attrs


@pytest.mark.filterwarnings("ignore:.*finds no spatial correlation")  # as eight may not
def test_few_points():
    three = gauges(3)
    assert three.gmrf.krige(MODEL, at=5.0, **STEP).notnull().all()
    with pytest.raises(xgmrf.DataError, match="too few values: there are 3"):
        three.gmrf.predict(xgmrf.Auto(), at=5.0)
    assert gauges(8).gmrf.predict(xgmrf.Auto(), at=5.0).t_standard_error.min() > 0
    with pytest.raises(xgmrf.GridError, match="all the points are in one place"):
        three.assign_coords(y=0 * three.y, x=0 * three.x).gmrf.fit()
    line = gauges(gaps=2).assign_coords(y=("station", np.zeros(60)))
    assert line.gmrf.krige(MODEL).notnull().all()


def test_coordinates_that_look_swapped():
    points, grid = in_degrees(gauges(), west=100), in_degrees(terrain())
    with pytest.raises(xgmrf.GridError, match="They look swapped"):
        points.rename(lat="lon", lon="lat").gmrf.fit()
    with pytest.raises(xgmrf.GridError, match="look swapped in one of them"):
        in_degrees(gauges()).rename(lat="lon", lon="lat").gmrf.krige(at=grid)
    with pytest.raises(xgmrf.GridError, match="make it NaN"):
        points.assign_coords(lat=points.lat.where(points.station > 0, -123)).gmrf.fit()


def test_coordinates_in_other_units():
    points, grid = gauges(), terrain()
    metres = points.assign_coords(y=1000 * points.y, x=1000 * points.x)
    for data, at in ((metres, grid), (points, grid.assign_coords(y=1e3 * grid.y, x=1e3 * grid.x))):
        with pytest.raises(xgmrf.GridError, match="other units, by a factor of 1000"):
            data.gmrf.krige(at=at)
    for name in "yx":
        metres[name].attrs["units"], grid[name].attrs["units"] = "m", "km"
    expected = points.gmrf.krige(MODEL, at=terrain(), **STEP)
    assert_close(metres.gmrf.krige(MODEL, at=grid, resolution=500), expected)


def test_a_track_is_a_series_unless_the_call_says_otherwise():
    times = pd.date_range("2020-01-01", periods=60, freq="h")
    track = in_degrees(gauges(gaps=1, dim="time")).assign_coords(time=times)
    assert "points" not in track.gmrf.fit(MODEL).attrs
    with pytest.warns(xgmrf.XgmrfWarning, match="60 different times in 'time'"):
        fit = track.gmrf.fit(MODEL, **DEGREES)
    track = track.drop_vars("time")
    xr.testing.assert_allclose(track.gmrf.krige(fit), track.gmrf.krige(MODEL, **DEGREES))


def test_points_go_to_the_nearest_time():
    times = pd.date_range("2020-01-01", periods=60, freq="h") + pd.Timedelta("10min")
    track = in_degrees(gauges(dim="time")).assign_coords(time=times)
    grid = in_degrees(terrain())
    at = grid.expand_dims(time=pd.date_range("2020-01-01", periods=3))
    result = track.gmrf.krige(MODEL, at=at, **DEGREES)
    assert result.coords.equals(at.coords)
    assert result.attrs["xgmrf_moved_in_time"] == "at most 0.493 days"
    for day, hours in enumerate((slice(12), slice(12, 36), slice(36, None))):
        assert_close(
            result[day], track[hours].drop_vars("time").gmrf.krige(MODEL, at=grid, **DEGREES)
        )
    with pytest.warns(xgmrf.XgmrfWarning, match="12 points have no time, or lie more than a step"):
        track.gmrf.krige(MODEL, at=at[:2], **DEGREES)


def test_a_network_is_predicted_at_the_times_of_at():
    points = network(days=4)
    at = terrain().expand_dims(time=points.time.values[[2, 0]])
    result = points.gmrf.predict(MODEL, at=at, **STEP)
    xr.testing.assert_allclose(result, points[[2, 0]].gmrf.predict(MODEL, at=terrain(), **STEP))
    with pytest.raises(xgmrf.GridError, match="at= has time=2020-01-03"):
        points[:2].gmrf.krige(MODEL, at=at)


def _long_table(points):
    return points.to_dataframe().reset_index().drop(columns="station")


@pytest.mark.parametrize("form", ["zone", "text", "date"])
def test_the_times_of_a_table_in_other_forms(form):
    points = network(days=3, gaps=0)
    table, at = _long_table(points), terrain().expand_dims(time=points.time.values)
    dates = table.time.dt
    table["time"] = {
        "zone": dates.tz_localize("UTC"),
        "text": dates.strftime("%F"),
        "date": dates.date,
    }[form]
    result = table.to_xarray().gmrf.krige(MODEL, at=at, **STEP)
    assert_close(result.t, points.gmrf.krige(MODEL, at=at, **STEP))


def test_times_that_are_pooled_are_warned_of():
    table = gauges().to_dataset().assign(day=("station", pd.date_range("2020", periods=60)))
    for at in (None, terrain(), terrain().expand_dims(time=pd.to_datetime(["2020-01-09"]))):
        with pytest.warns(xgmrf.XgmrfWarning, match="60 different times in 'day'"):
            table.gmrf.krige(MODEL, at=at, **STEP)
    with pytest.raises(xgmrf.GridError, match="none of the points has a time near"):
        table.gmrf.krige(MODEL, at=terrain().expand_dims(time=pd.to_datetime(["1990"])))


@pytest.mark.parametrize("dim", ["time", "obs"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_network_is_read_along_a_track(dim, lazy):
    points, days = network(days=3), [2, 0, 1, 2]
    times = points.time.values[days] + np.timedelta64(3, "h")
    track = gauges(4, seed=5, dim=dim).assign_coords(time=(dim, times))
    result = (points.chunk(time=2) if lazy else points).gmrf.predict(MODEL, at=track, **STEP)
    every = points.gmrf.predict(MODEL, at=gauges(4, seed=5), **STEP)
    assert result.coords.equals(track.coords)
    for name in ("t", "t_standard_error"):
        assert_close(result[name], every[name].values[days, range(4)])


def test_a_track_takes_a_covariate_that_changes_in_time():
    days = pd.date_range("2020-01-01", periods=2)
    track = gauges(dim="time").assign_coords(time=pd.date_range(days[0], days[1], periods=60))
    field = terrain().expand_dims(time=days)
    result = track.gmrf.krige(MODEL, at=field, covariates=field, **STEP)
    assert_close(
        result[0],
        track[:30].drop_vars("time").gmrf.krige(MODEL, at=terrain(), covariates=terrain(), **STEP),
    )
    with pytest.raises(xgmrf.CovariateError, match="changes along 'time'"):
        track.rename(time="obs").drop_vars("obs").gmrf.krige(MODEL, at=terrain(), covariates=field)


def test_a_gliders_section_is_not_taken_for_points():
    track = in_degrees(gauges(dim="time")).assign_coords(time=pd.date_range("2020", periods=60))
    with pytest.raises(xgmrf.GridError, match=r"dims=\('depth', 'time'\).*at= or resolution="):
        track.expand_dims(depth=[0, 10]).gmrf.krige()


def test_nullable_columns_and_text():
    points = gauges(gaps=3)
    table = points.to_dataframe().convert_dtypes().assign(soil="clay").to_xarray()
    try:
        table.copy(deep=True)
    except RecursionError:
        pytest.skip("this xarray cannot copy nullable columns")
    result = table.gmrf.krige(MODEL, covariates="height", **STEP)
    assert_close(result.t, points.gmrf.krige(MODEL, covariates="height", **STEP))
    with pytest.raises(xgmrf.CovariateError, match="'soil' must be numbers"):
        table.gmrf.krige(MODEL, covariates="soil")


def test_a_dataset_with_grids_arguments_and_two_sets_of_points():
    points, grid = in_degrees(network(days=4)), in_degrees(terrain()).rename(lat="row", lon="col")
    grid.row.attrs["units"], grid.col.attrs["units"] = "degrees_north", "degrees_east"
    ds = xr.Dataset({"t": points.drop_vars("height"), "dem": grid.where(grid.col != 6)})
    with pytest.warns(xgmrf.XgmrfWarning, match="its points, such as 't', are left"):
        assert ds.gmrf.krige(MODEL).dem.notnull().all()
    ds = ds.assign(dem=grid, e=0.1 + 0 * points[0].drop_vars(["time", "height"]).fillna(0))
    fit = ds.gmrf.fit(MODEL, covariates="dem", error_sd=ds.e, **DEGREES)
    assert (fit["variable"].values.tolist(), fit.covariate.values.tolist()) == (["t"], ["dem"])
    others = in_degrees(gauges(seed=2, dim="site")).rename(lat="latitude", lon="longitude")
    both = xr.Dataset({"t": ds.t, "u": others}).gmrf.krige(MODEL, at=grid, **DEGREES)
    assert_close(both.u, others.gmrf.krige(MODEL, at=grid, **DEGREES))


def test_a_tree_is_mapped_node_by_node():
    points = network(days=3)
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(coords={"time": points.time}), "a": points.to_dataset()}
    )
    at = terrain().expand_dims(time=points.time.values[:2])
    result = tree.gmrf.krige(MODEL, at=at, **STEP)
    assert_close(result["a"].t, points.gmrf.krige(MODEL, at=at, **STEP))


def test_tight_clusters_get_a_finer_lattice_or_a_warning():
    def clusters(width):
        points = gauges(90)
        corners = 100 * np.array([[0, 1, 0], [0, 0, 1]])[:, np.arange(90) % 3]
        return points.assign_coords(
            y=corners[0] + width * points.y, x=corners[1] + width * points.x
        )

    assert clusters(0.03).gmrf.fit(MODEL).attrs["xgmrf_resolution"][0] < 0.3
    with pytest.warns(xgmrf.XgmrfWarning, match="tight clusters"):
        clusters(0.003).gmrf.loglik(MODEL)


def test_a_row_of_a_grid_as_at():
    points, grid = gauges(), terrain()
    assert_close(
        points.gmrf.krige(MODEL, at=grid[2], **STEP), points.gmrf.krige(MODEL, at=grid, **STEP)[2]
    )


def test_where_chooses_among_the_places_of_at():
    points, grid = gauges(), terrain()
    result = points.gmrf.krige(MODEL, at=grid, where=grid > 0, **STEP)
    xr.testing.assert_allclose(result, points.gmrf.krige(MODEL, at=grid, **STEP).where(grid > 0))


def test_a_covariate_by_name_as_an_array_or_on_a_grid_of_its_own():
    points, grid, fine = gauges(), terrain(), terrain(0.02)
    expected = points.gmrf.krige(MODEL, at=grid, covariates="height", **STEP)
    at = grid.to_dataset()
    assert_close(points.gmrf.krige(MODEL, at=at, covariates=[points.height], **STEP), expected)
    result = points.gmrf.krige(MODEL, at=grid, covariates=fine, **STEP)
    assert_close(result, expected, 1e-3)
    assert result.attrs["xgmrf_covariates"] == "height: interpolated from its own grid"
    bare = points.drop_vars("height").gmrf.krige(
        MODEL, at=fine[::10, ::10], covariates="height", **STEP
    )
    assert_close(bare.sel(y=grid.y, x=grid.x, method="nearest"), expected, 0.02)
    with pytest.raises(xgmrf.CovariateError, match=r"at=at.rename\('height'\)"):
        points.gmrf.krige(MODEL, at=grid.rename("dem"), covariates="height")
    with pytest.raises(xgmrf.CovariateError, match=r"does not cover \d+% of the points"):
        points.gmrf.krige(MODEL, covariates=fine.sel(x=slice(15)))
    points.height.attrs["units"] = "m"
    in_feet = (grid / 0.3048).assign_attrs(units="ft")
    assert_close(points.gmrf.krige(MODEL, at=in_feet, covariates="height", **STEP), expected)
    with pytest.raises(xgmrf.CovariateError, match="is in 'm' at the points, and in 'hPa'"):
        points.gmrf.krige(MODEL, at=grid.assign_attrs(units="hPa"), covariates="height")


def test_the_gaps_of_a_covariate_at_points_are_kriged_first():
    points = gauges(gaps=4)
    other = points.copy(data=heights(points.y / 8, points.x / 8).values).rename("other")
    other = other.where(points.station % 7 != 2)
    result = points.gmrf.krige(MODEL, covariates=other, **STEP)
    assert result.attrs["xgmrf_covariates"] == "other: gaps kriged"
    filled = other.gmrf.krige(**STEP)
    assert_close(result, points.gmrf.krige(MODEL, covariates=filled, **STEP))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tile": 64}, "tile= does not go with points"),
        ({"resolution": -1}, "resolution= must be a positive step"),
        ({"at": "grid"}, "at= must be a positive step"),
        ({"at": xr.DataArray(np.zeros((3, 4)))}, "at= does not say where its places are"),
        ({"at": terrain(200, (4000, 9000))}, "at= reaches far beyond the points"),
        ({"resolution": 1e-5}, "Pass a coarser resolution="),
        ({"resolution": 50}, "all the points lie within one step"),
        ({"sphere": True}, "sphere=True needs to know where"),
        ({"covariates": "depth"}, "'depth' is no coordinate of the points"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xgmrf.XgmrfError, match=message):
        gauges(gaps=1).gmrf.krige(MODEL, **options)


def test_a_grid_refuses_the_keywords_of_points_with_a_remedy():
    with pytest.raises(xgmrf.GridError, match=r"\.stack\(point=\('y', 'x'\)\)"):
        terrain().gmrf.krige(at=1.0)
    finer = terrain().stack(point=("y", "x")).gmrf.krige(MODEL, at=1.0)
    assert finer.shape == (21, 31)
    assert "by 0 " in finer.attrs["xgmrf_moved"]

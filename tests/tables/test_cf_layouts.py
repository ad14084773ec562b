"""Trajectories and profiles, whose times and depths are kept apart or else named in a warning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import assert_close
from scattered import gauges, in_degrees, network, terrain

import xgmrf

MODEL = xgmrf.Matern(1, kappa=0.1, tau=8, sigma=0.1, aspect=1)
STEP = {"resolution": 0.05}
MAP = in_degrees(terrain(5.0)).rename("map")
DEPTH = {"units": "m", "positive": "down"}
LEVELS = np.array([0.0, 50, 100, 200])


def casts():
    points = in_degrees(network(days=4, count=30, gaps=0)).drop_vars("height")
    return points.rename(time="z", station="profile").assign_coords(z=("z", LEVELS, DEPTH))


def bottles(points):
    return points.to_dataframe().reset_index().drop(columns="profile").dropna()


def padded(points):
    ds = points.T.rename(z="level").drop_vars("level").to_dataset()
    return ds.assign(z=(ds.t.dims, np.tile(LEVELS, (30, 1)), DEPTH))


def ragged(points):
    rows = {"t": ("obs", points.T.values.ravel()), "z": ("obs", np.tile(LEVELS, 30), DEPTH)}
    counts = ("profile", np.full(30, 4), {"sample_dimension": "obs"})
    return xr.Dataset(rows | {"size": counts, "lat": points.lat, "lon": points.lon})


FORMS = {
    "table": lambda points: bottles(points).rename(columns={"z": "Depth (m)"}).to_xarray(),
    "pivot": lambda points: points.to_dataframe().to_xarray().assign_coords(z=points.z.variable),
    "padded": padded,
    "ragged": ragged,
}


@pytest.mark.parametrize("form", FORMS)
def test_common_levels_are_a_dimension(form):
    points = casts()
    points[2, :3] = np.nan
    ds, expected = FORMS[form](points), points.gmrf.krige(MODEL, at=MAP, **STEP)
    read = xgmrf.from_table(ds)
    assert read.t.dims == ("depth", "obs")
    assert_close(read.depth, LEVELS)
    upward = {"units": "km", "positive": "up"}
    some = MAP.expand_dims("level").assign_coords(level=("level", [-0.1], upward))
    for data in (ds, read):
        assert_close(data.gmrf.krige(MODEL, at=MAP, **STEP).t, expected)
        assert_close(data.gmrf.krige(MODEL, at=some, **STEP).t, expected[[2]])
    filled = ds.gmrf.krige(MODEL, **STEP).t
    assert (filled.dims, filled.count()) == (ds.t.dims, ds.t.size)
    assert_close(filled.where(ds.t.notnull()), ds.t)


def test_profiles_at_depths_of_their_own_are_interpolated_to_those_of_at():
    surface = casts()[0].drop_vars("z")
    depths = LEVELS + 5 * np.random.default_rng(0).random((30, 4)) + 1
    z = xr.DataArray(depths, dims=("profile", "bottle"))
    table = xr.Dataset({"t": surface - z / 50, "depth": z}).to_dataframe().reset_index(drop=True)
    at = MAP.expand_dims(depth=[75.0, 150.0])
    expected = (surface - at.depth / 50).T.gmrf.krige(MODEL, at=MAP, **STEP)
    for data in (table.to_xarray(), xgmrf.from_table(table)):
        result = data.gmrf.krige(MODEL, at=at, **STEP).t
        assert_close(result, expected)
        assert result.attrs["xgmrf_moved_in_depth"].startswith("linear within each profile")
        assert_close(data.gmrf.krige(MODEL, at=at[0], **STEP).t, expected[0])
        with pytest.warns(xgmrf.XgmrfWarning, match="different values of 'depth', from 1"):
            data.gmrf.krige(MODEL, at=MAP, **STEP)
        with pytest.raises(xgmrf.GridError, match="no point has a 'depth' near those of at="):
            data.gmrf.krige(MODEL, at=MAP.expand_dims(depth=[900.0, 1000.0]), **STEP)
    assert "depth" not in data.gmrf.krige(MODEL, covariates="depth", **STEP).dims


def test_a_long_table_by_time_and_depth():
    days = pd.date_range("2020", periods=3)
    points = casts() + xr.DataArray([0, 1, 5], {"time": days}) * casts().lat
    points = points.rename("t").transpose("time", "z", "profile")
    table = bottles(points).sample(frac=1, random_state=0)
    read = xgmrf.from_table(table, depth="z")
    assert read.t.dims == ("time", "depth", "station")
    assert_close(read.t.sortby("lon"), points.sortby("lon"))
    ds = table.rename(columns={"z": "depth"}).to_xarray()
    found = ds.gmrf.krige(MODEL, at=MAP, **STEP).t.transpose("time", "depth", ...)
    assert_close(found, points.gmrf.krige(MODEL, at=MAP, **STEP))
    assert_close(ds.gmrf.krige(MODEL, **STEP).t, table.t)


@pytest.mark.parametrize(
    ("dim", "attrs"), [("trajectory", {}), ("buoys", {"featureType": "trajectory"})]
)
def test_drifters_are_points_and_no_image(dim, attrs):
    points = in_degrees(gauges(gaps=7)).drop_vars("height")
    folded = {n: ((dim, "obs"), c.values.reshape(5, 12)) for n, c in points.reset_coords().items()}
    ds = xr.Dataset(folded, attrs=attrs)
    assert_close(ds.gmrf.krige().t.values.ravel(), points.gmrf.krige())
    assert_close(xgmrf.from_table(ds).t, points)
    timed = ds.assign(time=(("obs",), pd.date_range("2020", periods=12)))
    with pytest.warns(xgmrf.XgmrfWarning, match="12 different times in 'time'"):
        timed.gmrf.krige(MODEL, **STEP)


def test_stations_that_report_at_times_of_their_own_are_not_sliced_by_position():
    points = in_degrees(network(days=3, count=20, gaps=0)).drop_vars("height")
    late = xr.DataArray(pd.to_timedelta(np.arange(20), "min"), dims="station")
    own = points.rename(time="obs").drop_vars("obs")
    own = own.assign_coords(time=(own.dims, (points.time + late).values))
    own[:, :5] = own[::-1, :5].values
    own.time[:, :5] = own.time[::-1, :5].values
    with pytest.warns(xgmrf.XgmrfWarning, match="60 different times in 'time'"):
        own.gmrf.krige(MODEL, at=MAP, **STEP)
    at = MAP.expand_dims(time=points.time.values)
    expected = in_degrees(network(days=3, count=20, gaps=0)).gmrf.krige(MODEL, at=at, **STEP)
    assert_close(own.gmrf.krige(MODEL, at=at, **STEP), expected)


def test_what_describes_a_station_is_no_pooled_time_or_depth():
    points = in_degrees(network(days=3))
    opened = ("station", pd.date_range("1990", periods=50))
    up = points.height.assign_attrs(positive="up", axis="Z")
    described = points.assign_coords(opened=opened, alt=up)
    assert_close(described.gmrf.krige(MODEL, **STEP), points.gmrf.krige(MODEL, **STEP))


def test_points_with_one_of_xarrays_own_indexes():
    if not hasattr(getattr(xr, "indexes", None), "NDPointIndex"):
        pytest.skip("this xarray has no such index")
    points = in_degrees(gauges(gaps=3))
    indexed = points.set_xindex(("lat", "lon"), xr.indexes.NDPointIndex)
    for given in ({}, {"at": indexed}, {"error_sd": abs(indexed.height)}):
        expected = points.gmrf.krige(MODEL, **STEP, **given)
        assert_close(indexed.to_dataset().gmrf.krige(MODEL, **STEP, **given).t, expected)


def test_a_selection_without_times_is_refused():
    with pytest.raises(xgmrf.GridError, match="no times or slices: 'time' is empty"):
        network()[:0].gmrf.krige(xgmrf.Auto(), at=10)

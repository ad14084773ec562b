"""Two routes to one result, for points with every option; and what cross-validation hides."""

import dask
import numpy as np
import pytest
import xarray as xr
from fields import assert_close, refuse
from scattered import gauges, in_degrees, network, terrain

import xgmrf
from xgmrf.inference.filling import calibration

MODEL = xgmrf.Matern(1, kappa=0.15, aspect=1)
HELD = xgmrf.Matern(1, kappa=0.15, tau=5, sigma=0.3, aspect=1)
GRID = in_degrees(terrain(4.0))
WALL = (abs(in_degrees(terrain(1.0)).lon - 6.5) < 0.12) & (in_degrees(terrain(1.0)).lat < 41.5)


def stations(days=4, **keywords):
    points = in_degrees(network(days, count=45, **keywords)) + 5
    return points.assign_attrs(units="K")


CASES = {
    "plain": {},
    "covariates": {"covariates": ["height", "linear"]},
    "scale": {"transform": "log", "bounds": (4, 6.2)},
    "errors": {"error_sd": 0.1 + 0 * stations().fillna(0)},
    "climatology": {"climatology": "mean", "covariates": "height"},
    "sphere": {"sphere": True},
    "barrier": {"barrier": WALL},
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("at", [None, GRID], ids=["gaps", "map"])
def test_routes_agree(name, at, tmp_path):
    points, options = stations(), CASES[name] | {"resolution": 0.15}
    if name == "scale":
        points = points.clip(4, 6.2)
    call = {"at": at, "interval": 0.9, "calibrate": True}
    expected = points.gmrf.predict(MODEL, **call, **options)
    assert expected.t.notnull().mean() > 0.9
    chunked = points.copy(data=points.chunk(time=3, station=20).data)  # Coordinates are read.
    with dask.config.set(scheduler=refuse):
        lazy = chunked.gmrf.predict(MODEL, **call, **options)
    xr.testing.assert_allclose(lazy.compute(), expected, atol=1e-6)

    ds = xr.Dataset({"t": points, "u": points[::-1].assign_coords(time=points.time)})
    together = ds.gmrf.predict(MODEL, **call, **options)
    xr.testing.assert_allclose(together[list(expected)], expected)

    points.gmrf.fit(MODEL, **options).to_netcdf(tmp_path / "fit.nc")
    again = {key: options[key] for key in {"covariates", "error_sd", "barrier"} & set(options)}
    saved = points.gmrf.predict(xr.load_dataset(tmp_path / "fit.nc"), **call, **again)
    xr.testing.assert_allclose(saved, expected, atol=1e-3 if name == "sphere" else 1e-6)


def test_a_lazy_map_is_written_and_read(tmp_path):
    result = stations().chunk(time=1).gmrf.predict(HELD, at=GRID, resolution=0.15)
    assert result.t.chunksizes["time"] == (1,) * 4
    result.to_netcdf(tmp_path / "map.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "map.nc"), result.compute())


def test_a_fit_keeps_its_step_and_its_coordinates():
    points = in_degrees(gauges())
    fit = points.gmrf.fit(MODEL)
    assert fit.attrs["xgmrf_format_version"] == 5
    result = points[:30].gmrf.krige(fit, at=GRID)
    assert_close(result.attrs["xgmrf_resolution"], fit.attrs["grid_spacing"], 0)
    with pytest.raises(xgmrf.GridError, match="do not carry over"):
        points.gmrf.krige(fit, resolution=0.3)
    with pytest.raises(xgmrf.ModelError, match="was made in the coordinates"):
        gauges().gmrf.krige(fit)


def test_a_fit_remembers_that_a_plane_wraps():
    points, options = gauges(gaps=5), {"resolution": 1, "periodic": True}
    wrapped = points.gmrf.krige(MODEL, **options)
    assert_close(points.gmrf.krige(points.gmrf.fit(MODEL, **options)), wrapped)
    assert not np.allclose(points.gmrf.krige(MODEL, resolution=1), wrapped)


def test_a_pool_shares_its_covariance_lazily_too():
    points = stations()
    fit = points.gmrf.fit(MODEL, pool="time", resolution=0.15)
    assert fit.tau.ndim == 0
    assert_close(fit.loglik, points.gmrf.loglik(fit).sum())
    lazy = points.chunk(time=2).gmrf.fit(MODEL, pool="time", resolution=0.15)
    assert_close(lazy.loglik, fit.loglik)


def test_compare_ranks_models_and_geographies():
    points, options = in_degrees(gauges()), {"resolution": 0.15}
    table = points.gmrf.compare(MODEL, sphere=[False, True], barrier=[None, WALL], **options)
    expected = [
        points.gmrf.loglik(MODEL, sphere=sphere, barrier=barrier, **options)
        for sphere in (False, True)
        for barrier in (None, WALL)
    ]
    assert_close(table.loglik, expected, 1e-3)
    assert len(set(table.loglik.values.round(3))) == 4
    assert table.attrs["xgmrf_moved"] == expected[0].attrs["xgmrf_moved"]


def test_a_barrier_keeps_two_sides_apart_and_stays_empty():
    points = in_degrees(gauges(150, noise=0.01))
    points = points.copy(data=1.0 * (points.lon > 6.5))[abs(points.lon - 6.5) > 0.2]
    wall = abs(in_degrees(terrain(0.5)).lon - 6.5) + 0 * in_degrees(terrain(0.5)) < 0.12
    at = xr.Dataset(coords={"lat": [41.0], "lon": [6.35, 6.5, 6.65]})
    model, options = xgmrf.Matern(1, kappa=0.05, tau=20, sigma=0.01), {"resolution": 0.05}
    parted = points.gmrf.krige(model, at=at, barrier=wall, **options)[0]
    joined = points.gmrf.krige(model, at=at, **options)[0]
    assert np.isnan(parted[1])
    assert abs(parted[[0, 2]] - [0, 1]).max() < 0.5 * abs(joined[[0, 2]] - [0, 1]).max()


@pytest.mark.parametrize("holdout", ["stations", "blocks"])
def test_a_place_is_hidden_at_all_its_times_with_its_twin(holdout):
    points = stations(gaps=0)
    points = xr.concat([points, points[:, :1] + 0.01], "station")
    options = {"resolution": 0.15, "climatology": "mean", "folds": 3}
    check = points.gmrf.cross_validate(HELD, holdout=holdout, **options)
    assert (check.n_test == 46).all()
    points[:, 0] += 100 * np.arange(4)
    again = points.gmrf.cross_validate(HELD, holdout=holdout, **options)
    assert_close(again.prediction[:, [0, -1]], check.prediction[:, [0, -1]])
    assert not np.allclose(again.prediction, check.prediction)


def test_a_mask_hides_its_stations():
    points = stations(gaps=0)
    hidden = points.station % 4 == 0
    check = points.gmrf.cross_validate(MODEL, holdout=hidden, resolution=0.15)
    expected = points[:, ~hidden].gmrf.krige(MODEL, at=points[:, hidden], resolution=0.15)
    assert_close(check.prediction[:, hidden], expected, 1e-4)
    with pytest.raises(xgmrf.ModelError, match="holdout='stations' is for points"):
        terrain().gmrf.cross_validate(holdout="stations")


def test_auto_takes_out_lasting_offsets_only_where_there_are_some():
    whole, points = stations(12, gaps=0), stations(12)
    result = points.gmrf.predict(xgmrf.Auto(), covariates="height")
    assert "climatology='mean'" in result.t.attrs["xgmrf_auto"]
    plain = points.gmrf.predict(xgmrf.Auto(), covariates="height", climatology=False)
    errors = [float((own.t - whole).where(points.isnull()).std()) for own in (result, plain)]
    assert errors[0] < 0.6 * errors[1]
    call = f"points.gmrf.predict({result.t.attrs['xgmrf_auto']}, covariates='height')"
    xr.testing.assert_allclose(eval(call, vars(xgmrf) | {"points": points}), result)
    level = stations(12, offsets=0) + 0.5 * points.height
    assert "climatology" not in level.rename("t").gmrf.fit(xgmrf.Auto()).attrs


def test_auto_serves_a_slice_with_few_stations_and_gives_each_its_own_spread():
    points = stations(6, offsets=0, gaps=0) + 0.5 * stations().height
    points[1, 2:], points[2] = np.nan, 4 * points[2]
    result = points.rename("t").chunk(time=2).gmrf.predict(xgmrf.Auto(), at=GRID).compute()
    assert result.t.notnull().all()
    errors = result.t_standard_error.mean(["lat", "lon"])
    assert errors[2] > 2 * errors[[0, 3, 4, 5]].mean()
    fit = points.gmrf.fit(xgmrf.Auto())
    assert_close(points.gmrf.krige(fit, at=GRID), result.t)


def test_auto_joins_times_for_an_empty_slice_and_for_a_track():
    points = stations(5)
    assert "SpaceTime" not in points.gmrf.fit(xgmrf.Auto()).attrs["xgmrf_auto"]
    outage = points.where(points.time != points.time[2])
    result = outage.gmrf.krige(xgmrf.Auto(), resolution=0.15)
    assert result.attrs["xgmrf_auto"].startswith("SpaceTime")
    assert result.notnull().all()
    with pytest.warns(xgmrf.XgmrfWarning, match="empty|cannot fill") as said:
        outage.gmrf.krige(xgmrf.Auto(), resolution=0.3, sphere=True)
    assert "leave out sphere=" in str(said[0].message)
    track = in_degrees(gauges(200)).assign_coords(time=("station", points.time.values.repeat(40)))
    fit = track.gmrf.fit(xgmrf.Auto(), at=GRID.expand_dims(time=points.time), resolution=0.15)
    assert fit.attrs["model"] == "SpaceTime"


def test_a_new_place_gets_the_cycle_that_its_covariate_implies():
    points = network(48, gaps=0, offsets=0)
    wave = np.cos(2 * np.pi * xr.DataArray(np.arange(48), dims="time") / 12)
    points = (0.1 * points + 3 * wave * points.height).rename("t")
    options = {"covariates": "height", "climatology": 12, "resolution": 1.5}
    result = points[:, 5:].gmrf.predict(HELD, at=points[:, :5], **options)
    assert (result.t - points[:, :5]).std() < 0.15
    lazy = points[:, 5:].chunk(time=20).gmrf.predict(HELD, at=points[:, :5], **options)
    xr.testing.assert_allclose(lazy.compute(), result, atol=1e-6)


def test_global_points_get_the_sphere_and_a_map_of_the_globe():
    rng = np.random.default_rng(0)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, 400))), rng.uniform(-180, 180, 400)
    north, east = np.radians([lat, lon])
    unit = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    # Waves in many directions, so that the field is the same in all of them on the sphere.
    waves = rng.normal(size=(200, 3)) @ unit * 1.5 + rng.uniform(0, 2 * np.pi, (200, 1))
    values = np.sin(waves).sum(axis=0) / 7
    points = xr.DataArray(values, {"lat": ("node", lat), "lon": ("node", lon)}, "node")
    result = points.gmrf.krige(xgmrf.Auto(), at=10, resolution=6)
    assert "sphere=True" in result.attrs["xgmrf_auto"]
    assert_close(result.lon, np.arange(-180, 180, 10))
    assert np.ptp(result.sel(lat=90).values) < 1e-9
    chosen, afresh = (
        points.gmrf.fit(m, resolution=6, sphere=s) for m, s in ((xgmrf.Auto(), None), (None, True))
    )
    assert_close(chosen.loglik, afresh.loglik, 0.05)  # Its search starts from the lattice's fit.
    assert not chosen.dims
    assert_close(points.gmrf.krige(chosen, at=10), result)
    assert_close(points.gmrf.loglik(xgmrf.Auto(), resolution=6), chosen.loglik, 1e-4)
    check = points.gmrf.cross_validate(xgmrf.Auto(), resolution=6)
    assert check.rmse < 0.18 * points.std()  # It is about 0.08, and varies with the field.


def test_calibration_follows_the_local_roughness():
    points = gauges(700, noise=0)
    noise = np.random.default_rng(1).normal(size=700) * np.where(points.x > 15, 0.5, 0.05)
    points = (points + noise).rename("t")
    options = {"covariates": "height", "resolution": 1, "calibrate": True}
    errors = points.gmrf.predict(MODEL, at=terrain(), **options).t_standard_error
    assert errors.sel(x=slice(22, 30)).mean() > 3 * errors.sel(x=slice(0, 8)).mean()
    check = points.gmrf.cross_validate(MODEL, **options)
    assert 0.92 < (abs(check.standardized_residual[points.x > 15]) < 1.96).mean() < 0.98


@pytest.mark.parametrize("periodic", [(False, False), (False, True)])
def test_small_maps_are_smoothed_as_large_ones_are(periodic, monkeypatch):
    residuals = np.random.default_rng(0).normal(size=(2, 9, 23))
    residuals[residuals > 1] = np.nan
    small = calibration.local_roughness(residuals, periodic)
    monkeypatch.setattr(calibration, "_SMALL_SIDE", 0)
    assert_close(small, calibration.local_roughness(residuals, periodic), 1e-5)

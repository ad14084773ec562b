"""`SpaceTime` on points, against dense algebra and against the grid."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr
from dense import Dense, stack_covariance
from fields import MOVING, assert_close, assert_moments, moving

import xgmrf
from xgmrf import SpaceTime
from xgmrf.space_time.scattered import covariance, fitting, neighbourhoods

SHAPE, TIMES = (6, 9), (0, 1, 2, 4, 7)
STEP = {"resolution": 1}
FEW_FREE = replace(MOVING, space=replace(MOVING.space, tau=None))


@cache
def lattice_prior(times=TIMES, shape=SHAPE, periodic=(False, False)):
    return stack_covariance(MOVING, np.array(times), shape, periodic)


def network(count=14, times=TIMES, shape=SHAPE, gaps=0.25, seed=0):
    """Stations off the nodes, of which the first three share a cell, with values from the model."""
    rng = np.random.default_rng(seed)
    y, x = rng.random((2, count)) * (np.array(shape)[:, None] - 1)
    y[:5], x[:5] = [2.1, 2.3, 1.8, 0, shape[0] - 1], [3.2, 2.9, 3.4, 0, shape[1] - 1]
    coords = {"time": list(times), "y": ("station", y), "x": ("station", x)}
    coords["height"] = "station", rng.normal(size=count)
    da = xr.DataArray(np.zeros((len(times), count)), coords, ("time", "station"), "sst")
    matrix = prior_at(da, shape) + MOVING.space.sigma**2 * np.eye(da.size)
    values = (np.linalg.cholesky(matrix) @ rng.normal(size=da.size)).reshape(da.shape)
    values[rng.random(da.shape) < gaps] = np.nan
    return da.copy(data=values + 0.7 * da.height.values)


def prior_at(da, shape=SHAPE, periodic=(False, False)):
    """Of the points, each in its nearest cell."""
    cells = np.ravel_multi_index([da[n].values.round().astype(int) for n in "yx"], shape, "wrap")
    entries = (np.arange(da.sizes["time"])[:, None] * np.prod(shape) + cells).ravel()
    return lattice_prior(tuple(da.time.values), shape, periodic)[np.ix_(entries, entries)]


def dense(da, shape=SHAPE, periodic=(False, False), **keywords):
    covariates = [np.broadcast_to(da.height, da.shape)]
    prior = prior_at(da, shape, periodic)
    return Dense(da, MOVING.space, prior=prior, covariates=covariates, **keywords)


def cells_of(stack):
    stack = stack.assign_coords({n: np.arange(stack.sizes[n], dtype=float) for n in "yx"})
    return stack, stack.stack(point=("y", "x"))


@pytest.mark.parametrize(("denoise", "wraps"), [(False, False), (True, False), (True, True)])
def test_stations_that_share_a_cell_agree_with_dense_algebra(denoise, wraps):
    da = network().where(lambda da: da.time != 2)
    errors = xr.DataArray(np.linspace(0, 0.3, 14), dims="station")
    keywords = STEP | {"covariates": ["height"], "error_sd": errors, "periodic": wraps and "x"}
    before, expected = da.copy(deep=True), dense(da, SHAPE, (False, wraps), error_sd=errors.values)
    assert_close(da.gmrf.loglik(MOVING, **keywords), expected.loglik)
    result = da.gmrf.predict(MOVING, denoise=denoise, **keywords)
    assert_close(result.sst, expected.mean(denoise))
    assert_close(result.sst_standard_error, expected.standard_error(denoise))
    assert "interpolated" in result.sst.attrs["xgmrf_solution"]
    xr.testing.assert_identical(da, before)


def test_a_new_place_is_interpolated_and_has_its_own_covariate():
    da = network()
    places = {"y": [3.0, 3.0, 3.0], "x": [6.0, 7.0, 6.25], "height": [1.0, -1.0, 0.5]}
    at = xr.Dataset(coords={name: ("station", own) for name, own in places.items()})
    result = da.gmrf.predict(MOVING, at=at, covariates=["height"], **STEP)
    blank = da[:, :3].assign_coords(at.coords) * np.nan
    expected = dense(xr.concat([da, blank], "station"))
    assert_close(result.sst[:, :2], expected.mean()[:, -3:-1])
    assert_close(result.sst_standard_error[:, :2], expected.standard_error()[:, -3:-1])
    assert_close(result.sst[:, 2], expected.mean()[:, -3:-1] @ [0.75, 0.25])


@pytest.mark.parametrize("table_cells", [10**7, 1])
def test_many_values_are_solved_for_within_the_tolerance(monkeypatch, table_cells):
    """With no room for tables, the product is on the lattice and uneven times are rounded."""
    sizes = {"ALL_AT_ONCE": 100, "_NEAREST": 90, "_IN_TIME": 30, "_BLOCK": 20, "_WITHIN": 12}
    for name, size in sizes.items():
        monkeypatch.setattr(neighbourhoods, name, size)
    monkeypatch.setattr(covariance, "_TABLE_CELLS", table_cells)
    shape = 9, 13
    da = network(50, (0, 1.1, 2, 3.3, 4.9, 6.2, 7), shape)
    result, expected = da.gmrf.predict(MOVING, covariates=["height"], **STEP), dense(da, shape)
    gaps = da.isnull().values
    spread = expected.standard_error()[gaps]
    assert 1e-6 < (abs(result.sst.values - expected.mean())[gaps] / spread).max() < 0.03
    misses = result.sst_standard_error.values[gaps] / spread - 1
    # The worst of them depends much on the network, and their mean square hardly does.
    assert np.mean(misses**2) < 0.015**2 and abs(misses).max() < 0.07


def test_draws_have_the_moments_of_dense_algebra():
    da = network(8, (0, 1, 3), gaps=0.4)
    draws = da.gmrf.simulate(MOVING, size=300, rng=0, covariates=["height"], **STEP)
    expected = dense(da)
    assert_moments(draws.transpose(..., *da.dims).values, expected.mean(), expected.posterior())

    on_nodes = da.assign_coords(y=da.y.round(), x=da.x.round())
    model = replace(MOVING, space=replace(MOVING.space, mu=2))
    free = on_nodes.gmrf.simulate(model, size=300, rng=0, conditional=False, **STEP)
    matrix = prior_at(da) + 0.01 * np.eye(da.size)
    assert_moments(free.transpose(..., *da.dims).values, np.full(da.size, 2), matrix)


@pytest.mark.parametrize("learn", [False, True])
def test_the_cells_of_a_grid_get_the_numbers_of_the_grid(learn, few_draws):
    stack, points = cells_of(moving())
    model = replace(FEW_FREE, learn=learn)
    assert_close(points.gmrf.loglik(model, **STEP), stack.gmrf.loglik(model))
    result, expected = points.gmrf.predict(model, **STEP).unstack(), stack.gmrf.predict(model)
    assert_close(result.sst, expected.sst)
    assert_close(result.sst_standard_error, expected.sst_standard_error)


def test_cells_are_filled_elsewhere_from_the_fit_that_they_give():
    points = cells_of(moving())[1]
    at = xr.Dataset(coords={"y": [0.5, 2.0], "x": [1.0, 3.3, 8.5]})
    expected = points.gmrf.krige(points.gmrf.fit(FEW_FREE, **STEP), at=at)
    assert_close(points.gmrf.krige(FEW_FREE, at=at, **STEP), expected)


@pytest.mark.parametrize("power", [0.3, 2.8])
def test_the_composite_likelihood_of_one_block_is_the_exact_one(monkeypatch, power):
    found = []

    class Recording(fitting.PointComposite):
        def __init__(self, blocks, space, periods):
            super().__init__(blocks[:1], space, periods)
            found.append((self, space))

    monkeypatch.setattr(fitting, "PointComposite", Recording)
    da = network()
    da.gmrf.fit(SpaceTime(level_sd=0.5, level_memory=3), covariates=["height"], **STEP)
    composite, space = found[0]
    theta = np.where(np.isin(space.names, "power"), power, space.guess + 0.1)
    here, exact = composite.derivatives(theta), space.model_at(theta)
    assert_close(here.value, da.gmrf.loglik(exact, covariates=["height"], **STEP), 1e-2)
    steps = 1e-4 * np.eye(len(theta))
    ahead, behind = ([composite.derivatives(theta + s).value for s in k * steps] for k in (1, -1))
    assert_close(here.gradient, np.subtract(ahead, behind) / 2e-4, 1e-2)


def test_a_fit_of_sparse_stations_predicts_as_well_as_the_truth(tmp_path):
    rng = np.random.default_rng(0)
    y, x = rng.random((2, 40)) * [[30], [45]]
    coords = {"time": np.arange(12), "y": ("station", y), "x": ("station", x)}
    blank = xr.DataArray(np.zeros((12, 40)), coords, ("time", "station"), "sst")
    space = replace(MOVING.space, kappa=0.05, kappa2=0.3, tau=6, mu=0)
    model = replace(MOVING, space=space, static=replace(MOVING.static, sigma=0.4))
    truth = blank.gmrf.simulate(model, size=1, rng=0, conditional=False, **STEP).squeeze(drop=True)
    da = truth.where(rng.random(truth.shape) > 0.25)
    fit = da.gmrf.fit(SpaceTime(), **STEP)
    fit.to_netcdf(tmp_path / "fit.nc")
    filled = da.gmrf.krige(xr.load_dataset(tmp_path / "fit.nc"))
    assert (filled - truth).std() < 1.1 * (da.gmrf.krige(model, **STEP) - truth).std()


def test_windows_keep_what_is_static_at_a_station_and_lazy_is_eager():
    model = replace(MOVING, static=replace(MOVING.static, sigma=2))
    keywords, worst = STEP | {"covariates": ["height"]}, []
    for seed in range(7):  # In about one network of ten, some gap differs by over its error.
        da = network(times=tuple(range(16)), gaps=0.1, seed=seed)
        da[:, 7] += 3  # some ten standard errors
        da[:11, 7] = np.nan
        whole = da.gmrf.predict(model, **keywords)
        cut = da.gmrf.predict(replace(model, window=2), **keywords)
        assert_close(cut.sst.where(da.notnull()), da, 0)
        worst.append((abs(cut.sst - whole.sst) / whole.sst_standard_error.where(da.isnull())).max())
    assert cut.sst.attrs["xgmrf_window"] == 2 and np.median(worst) < 1
    lazy = da.chunk(time=3).gmrf.predict(replace(model, window=2), **keywords)
    assert lazy.sst.chunks
    xr.testing.assert_allclose(lazy, cut)


def test_a_run_without_values_has_the_prior():
    model = replace(MOVING, space=replace(MOVING.space, mu=2))
    result = (network() * np.nan).gmrf.predict(model, **STEP)
    assert_close(result.sst, 2)
    assert_close(result.sst_standard_error, np.sqrt(lattice_prior()[0, 0] + 0.01))


def test_a_track_is_a_network_whose_stations_report_once():
    da = network(30, gaps=0).where(lambda da: np.arange(30) % 5 == np.arange(5)[:, None])
    times = "station", np.tile(TIMES, 6) + 0.2
    track = da.sum("time").assign_coords(time=times)
    at = xr.Dataset(coords={"time": list(TIMES), "y": [1.0, 4.5], "x": [2.0, 5.5, 7.0]})
    expected = da.gmrf.predict(MOVING, at=at.drop_dims("time"), **STEP)
    xr.testing.assert_allclose(track.gmrf.predict(MOVING, at=at, **STEP), expected)


@pytest.mark.parametrize("holdout", ["stations", "blocks", "slices"])
def test_cross_validation_predicts_every_value(holdout):
    da = network()
    found = da.gmrf.cross_validate(MOVING, holdout=holdout, folds=2, covariates=["height"], **STEP)
    assert (found.standardized_residual.notnull() == da.notnull()).all()
    assert 0.5 < found.standardized_residual.std() < 2


def test_calibration_widens_errors_that_are_too_small():
    da = 3 * network(40, tuple(range(8)))
    da[3], da[:, 9] = np.nan, np.nan
    plain, calibrated = (da.gmrf.predict(MOVING, calibrate=c, **STEP) for c in (False, True))
    ratio = (calibrated.sst_standard_error / plain.sst_standard_error).values[da.isnull().values]
    assert (ratio > 1.3).all()
    assert_close(calibrated.sst, plain.sst)


def test_what_cannot_be_served_is_refused_by_name():
    da = network()
    with pytest.raises(xgmrf.ModelError, match="without learn="):
        da.gmrf.krige(replace(MOVING, learn=True), **STEP)
    exact = replace(MOVING, space=replace(MOVING.space, sigma=0))
    for verb in (da.gmrf.krige, da.gmrf.loglik):
        with pytest.raises(xgmrf.DataError, match="share a cell"):
            verb(exact, **STEP)

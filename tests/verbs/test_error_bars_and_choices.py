"""Error bars and choices that only the public verbs are asked for, whatever computes them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense, stack_covariance, volume_covariance
from fields import HELD, MOVING, assert_close, draw, moving, smooth

import xgmrf

STEP = {"resolution": 1}


def rms(values):
    return float((values**2).mean() ** 0.5)


def stations(stack, count):
    """Some cells of a stack as a network, and all the others as places that have no station.

    Two opposite corners fix the lattice. The other stations are off its nodes, since points that
    all lie on nodes may be solved as a grid.
    """
    stack = stack.assign_coords({n: np.arange(stack.sizes[n], dtype=float) for n in "yx"})
    cells, rng = stack.stack(station=("y", "x")).reset_index("station"), np.random.default_rng(1)
    order = np.r_[0, -1, rng.permutation(np.arange(1, cells.sizes["station"] - 1))]
    network = cells.isel(station=order[:count])
    for name in "yx":
        shifts = np.r_[0, 0, rng.uniform(-0.3, 0.3, count - 2)]
        network[name] = (network[name] + shifts).clip(0, stack.sizes[name] - 1).variable
    return network, cells.isel(station=order[count:])


def test_the_calibrated_errors_of_a_stack_follow_the_local_roughness():
    shape, model = (12, 24, 48), replace(MOVING, level_sd=0.05).holding({"mu": 0})
    blank = xr.DataArray(np.zeros(shape), dims=("time", "y", "x"), name="sst")
    truth = blank.gmrf.simulate(model, conditional=False, rng=0)[0]
    truth = (truth * xr.where(truth.x < 24, 0.4, 2.4)).rename("sst")
    cloudy = truth.where(smooth(shape, (0, 1.5, 1.5), 1) < 0.7)

    def rough_over_calm(calibrate):
        errors = cloudy.gmrf.predict(model, calibrate=calibrate).sst_standard_error
        errors = errors.where(cloudy.isnull())
        return rms(errors[..., 30:]) / rms(errors[..., :18])

    plain, calibrated = rough_over_calm(False), rough_over_calm(True)
    assert 0.75 < plain < 1.33
    # The true ratio is six, of which a cautious calibration takes a part.
    assert 1.5 < calibrated / plain < 8


@pytest.mark.parametrize("scale", [1, 4], ids=["right model", "too sure a model"])
def test_calibrated_errors_at_new_places_are_as_large_as_the_misses(scale):
    truth = scale * moving(times=range(6), shape=(14, 18), gaps=0)
    network, elsewhere = stations(truth, 130)
    at = xr.Dataset(coords={name: elsewhere[name] for name in "yx"})
    result = network.gmrf.predict(MOVING, at=at, calibrate=True, **STEP)
    misses = (result.sst - elsewhere) / result.sst_standard_error
    assert misses.count() == elsewhere.size
    # Without calibration it would be ``scale``; a factor from few stations is drawn towards one.
    assert 0.6 < rms(misses) < (1.5 if scale == 1 else 2.7)


def test_held_out_errors_of_a_stack_include_the_known_error():
    stack, rng = moving(), np.random.default_rng(1)
    error_sd = stack.copy(data=rng.uniform(0.5, 1.5, stack.shape))
    hidden = stack.notnull() & (rng.random(stack.shape) < 0.3)
    result = stack.gmrf.cross_validate(MOVING, holdout=hidden, error_sd=error_sd, calibrate=False)

    prior = stack_covariance(MOVING, stack.time.values, stack.shape[1:])
    dense = Dense(stack.where(~hidden), MOVING.space, prior=prior, error_sd=error_sd.values)
    expected = np.hypot(dense.standard_error(), error_sd).where(hidden)
    np.testing.assert_allclose(result.standard_error, expected, rtol=0.08)  # in part from draws
    residuals = (stack - dense.mean()) / expected
    np.testing.assert_allclose(result.standardized_residual, residuals, rtol=0.08, atol=0.02)


def test_held_out_errors_of_stations_include_the_known_error():
    count, rng = 8, np.random.default_rng(2)
    network = stations(moving(gaps=0), count)[0]
    network = network.where(rng.random(network.shape) < 0.8)
    error_sd = network.copy(data=rng.uniform(0.5, 1.5, network.shape))
    keywords = STEP | {"error_sd": error_sd, "calibrate": False}
    result = network.gmrf.cross_validate(MOVING, holdout="stations", folds=count, **keywords)

    for station in range(count):  # With as many folds, each is hidden alone.
        filled = network.where(network.station != station).gmrf.predict(MOVING, **keywords)
        expected = np.hypot(filled.sst_standard_error, error_sd).where(network.notnull())
        residuals = (network - filled.sst) / expected
        assert_close(result.standard_error[:, station], expected[:, station], 0.01)
        assert_close(result.standardized_residual[:, station], residuals[:, station], 0.02)


def on_the_sphere(model, rows, columns):
    """From pole to pole and all the way round, by dense algebra."""
    lines, step, width = (
        np.linspace(-np.pi / 2, np.pi / 2, rows + 1),
        np.pi / rows,
        2 * np.pi / columns,
    )
    areas = np.outer(np.diff(np.sin(lines)) * width / step**2, np.ones(columns))
    across_y = np.outer(np.cos(lines) * width / step, np.ones(columns))
    across_x = np.outer(step / (np.cos(lines[1:] - step / 2) * width), np.ones(columns + 1))
    covariance = volume_covariance(model, areas, across_y, across_x, True, ((0, 0), (0, 0)))
    root = np.linalg.cholesky(covariance + model.sigma**2 * np.eye(rows * columns))
    return (root @ np.random.default_rng(0).normal(size=rows * columns)).reshape(rows, columns)


@pytest.mark.filterwarnings("ignore:Cell size varies")
@pytest.mark.parametrize("sphere", [False, True], ids=["drawn on the lattice", "on the sphere"])
def test_auto_takes_the_sphere_only_for_a_field_that_has_its_geometry(sphere):
    model, shape = replace(HELD, aspect=1, sigma=0.02), (18, 36)
    values = on_the_sphere(model, *shape) if sphere else draw(model, shape, 0, 0, (False, True))
    coords = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(0.0, 360, 10)}
    field = xr.DataArray(np.asarray(values), coords, ("lat", "lon"), "sst")
    field = field.where(np.random.default_rng(1).random(shape) > 0.1)

    result = field.gmrf.predict(xgmrf.Auto(), calibrate=False)
    assert ("sphere=True" in result.sst.xgmrf_auto) == sphere
    by_hand = field.gmrf.predict(xgmrf.TwoRange(aspect=None), sphere=sphere)
    assert_close(result.sst, by_hand.sst, 1e-3)

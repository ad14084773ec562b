"""Covariates, known errors and cross-validation, on both exact engines."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from dense import Dense
from fields import HELD, assert_close, draw, on_globe
from scipy.integrate import quad

import xgmrf
from xgmrf import Matern
from xgmrf.inference.filling.skill import score


def noise(field, name="depth", seed=5):
    return field.copy(data=np.random.default_rng(seed).random(field.shape)).rename(name)


@pytest.mark.parametrize("mu", [None, 0.4])
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_covariates_and_known_errors_equal_dense_algebra(mu, sigma, method, solver):
    model, field = replace(HELD, mu=mu, sigma=sigma), on_globe(gaps=0.15)
    depth, error_sd = noise(field), (noise(field, seed=6) - 0.4).clip(0)
    trend = [(field[dim] - field[dim].mean()).broadcast_like(field) for dim in field.dims]
    dense = Dense(field, model, covariates=[depth, *trend], error_sd=error_sd.values)
    options = {
        "covariates": [depth.T, "linear"],
        "error_sd": error_sd.where(field.notnull()),
        "method": method,
        "solver": solver,
    }

    fit = field.gmrf.fit(model, reml=True, **options)
    assert list(fit.covariate.values) == ["depth", "lat", "lon"]
    assert_close([fit.loglik, fit.restricted_loglik], [dense.loglik, dense.restricted])
    assert_close(np.append(fit.mu, fit.coefficient)[mu is not None :], dense.coefficients)
    assert_close(
        np.append(fit.mu_standard_error, fit.coefficient_standard_error)[mu is not None :],
        dense.coefficient_errors,
    )
    for denoise in (False, True):
        result = field.gmrf.predict(fit, denoise=denoise, **options)
        assert_close(result.sst, dense.mean(denoise))
        assert_close(result.sst_standard_error, dense.standard_error(denoise))


def test_known_errors_are_not_counted_in_the_nugget(method):
    field = draw(Matern(1, kappa=0.2, tau=1, sigma=0.2), (60, 70))
    error_sd = 0.6 * noise(field)
    field = field + error_sd * np.random.default_rng(9).normal(size=field.shape)
    fit = field.gmrf.fit(Matern(1), error_sd=error_sd, method=method)
    assert abs(fit.sigma - 0.2) < 3 * fit.sigma_standard_error < 0.1
    assert field.gmrf.fit(Matern(1)).sigma > 0.33
    with pytest.raises(xgmrf.DataError, match="made with error_sd"):
        field.gmrf.krige(fit)


@pytest.mark.parametrize(
    "error_sd", [-1.0, np.nan, -noise(draw()), noise(draw()).where(draw().x > 0)]
)
def test_impossible_errors_are_refused(error_sd):
    with pytest.raises(xgmrf.DataError, match="error_sd"):
        draw().gmrf.loglik(HELD, error_sd=error_sd)


@pytest.mark.parametrize("reml", [False, True])
def test_units_of_a_covariate_do_not_matter(reml, method):
    field = draw(shape=(20, 24))
    depth = noise(field)
    base, moved = (
        (field + depth).gmrf.fit(covariates=c, reml=reml, method=method)
        for c in (depth, 1e6 * depth + 1e9)
    )
    for name in ("kappa", "tau", "sigma", "loglik"):
        np.testing.assert_allclose(moved[name], base[name], rtol=1e-5)
    for name in ("coefficient", "coefficient_standard_error"):
        np.testing.assert_allclose(1e6 * moved[name], base[name], rtol=1e-5)


def test_unusable_covariates_are_named():
    field = on_globe()
    depth = noise(field)
    cases = [
        (
            {"a": depth, "b": (2 * depth + 1).astype("float32"), "c": depth**2},
            r"\['a', 'b'\] are collinear",
        ),
        (["linear", field.lat.rename("north")], "collinear"),
        (xr.ones_like(depth), "'depth' is constant"),
        (depth.assign_coords(lon=depth.lon + 0.6), "'depth' .* does not cover"),
        (depth.isel(lat=slice(1, None)), "'depth' .* does not cover"),
        (depth.drop_vars("lat").isel(lat=slice(1, None)), "'depth' is misaligned"),
        (depth.expand_dims(level=2), "'depth' is misaligned"),
        (depth.where(field.notnull(), np.inf), "'depth' is missing"),
        (depth.values, "must be a DataArray"),
        ("quadratic", "'linear'"),
    ]
    for covariates, message in cases:
        with pytest.raises(xgmrf.CovariateError, match=message):
            field.gmrf.krige(HELD, covariates=covariates)


def test_a_covariate_is_needed_only_where_a_value_is():
    field = on_globe()
    depth = noise(field)
    patchy = depth.where(field.notnull())
    assert_close(
        field.gmrf.loglik(HELD, covariates=patchy), field.gmrf.loglik(HELD, covariates=depth)
    )
    assert_close(field.gmrf.krige(HELD, covariates=patchy, where=patchy.notnull()), field)
    assert_close(
        field.gmrf.cross_validate(HELD, covariates=patchy).rmse,
        field.gmrf.cross_validate(HELD, covariates=depth).rmse,
    )


def test_a_fit_remembers_its_covariates():
    field = on_globe()
    trend = field.gmrf.fit(HELD, covariates="linear")
    xr.testing.assert_allclose(field.gmrf.krige(trend), field.gmrf.krige(HELD, covariates="linear"))
    fit = field.gmrf.fit(replace(HELD, tau=1e4, sigma=0), covariates=noise(field))
    with pytest.raises(xgmrf.CovariateError, match="Pass them again"):
        field.gmrf.krige(fit)
    draws = (field * np.nan).gmrf.simulate(fit, covariates=noise(field), conditional=False, rng=0)
    assert_close(draws[0], fit.mu + fit.coefficient.item() * noise(field), 1e-3)


@pytest.mark.parametrize("sigma", [0, 1e-7, 0.2])
@pytest.mark.parametrize("errors", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "partition", "method_options": {"latent": "none"}},
        {"method": "partition", "method_options": {"latent": "box"}, "periodic": True},
    ],
    ids=str,
)
def test_leave_one_out_equals_leaving_each_out(sigma, errors, options):
    model, field = replace(HELD, sigma=sigma), draw(shape=(8, 10), gaps=0.1)
    depth, error_sd = noise(field), errors * (noise(field, seed=6) - 0.5).clip(0)
    result = field.gmrf.cross_validate(model, covariates=depth, error_sd=error_sd, **options)
    assert result.n_test == field.count()
    for i, j in np.argwhere(field.notnull().values)[::3]:
        rest = field.copy()
        rest[i, j] = np.nan
        dense = Dense(rest, model, (False, "periodic" in options), [depth], error_sd.values)
        error = np.hypot(dense.standard_error()[i, j], error_sd[i, j])
        assert_close(
            [result.prediction[i, j], result.standard_error[i, j]], [dense.mean()[i, j], error]
        )
        assert_close(result.standardized_residual[i, j], (field[i, j] - dense.mean()[i, j]) / error)


def test_holding_out_a_mask_never_sees_the_hidden_values(method):
    field = draw(shape=(14, 18))
    hidden = (field.x > 11) & (field.y > 5)
    result = field.gmrf.cross_validate(Matern(1), holdout=hidden, method=method)
    fit = field.where(~hidden).gmrf.fit(Matern(1))
    dense = Dense(field.where(~hidden), Matern(1, kappa=fit.kappa, tau=fit.tau, sigma=fit.sigma))
    tested = (field.notnull() & hidden).values
    assert_close(result.prediction, np.where(tested, dense.mean(), np.nan), 1e-5)
    assert_close(result.standard_error, np.where(tested, dense.standard_error(), np.nan), 1e-5)
    assert_close(result.rmse, np.sqrt(np.mean((field.values - dense.mean())[tested] ** 2)), 1e-5)


def test_blocks_hold_out_every_value_once(method):
    field = draw(shape=(8, 12))
    result = field.gmrf.cross_validate(HELD, holdout="blocks", block_size=4, folds=2, method=method)
    black = (np.indices(field.shape) // 4).sum(axis=0) % 2 == 0
    expected = np.where(
        black, Dense(field.where(~black), HELD).mean(), Dense(field.where(black), HELD).mean()
    )
    assert_close(result.prediction, np.where(field.notnull(), expected, np.nan))


def test_scores_equal_their_definitions():
    truth, mean, error = np.array([[0.3, 5.0, np.nan], [0.0, 1.0, 1.0], [1.0, 1.5, 1.0]])
    crps, interval = [], []
    for y, law in ((0.3, scipy.stats.norm(0, 1)), (5.0, scipy.stats.norm(1, 1.5))):
        crps.append(
            quad(lambda t, law=law, y=y: (law.cdf(t) - (t >= y)) ** 2, -20, 20, points=[y])[0]
        )
        low, high = law.interval(0.95)
        interval.append(high - low + 2 / 0.05 * max(y - high, low - y, 0))
    assert_close(
        list(score(truth, mean, error).values()),
        [np.sqrt(16.09 / 2), 2.15, np.mean(crps), np.mean(interval), 0.5],
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"holdout": "random"}, "must be 'loo'"),
        ({"holdout": "blocks", "folds": 1}, "at least 2"),
        ({"holdout": "blocks", "block_size": 99}, "hides every value"),
        ({"holdout": draw().isnull()}, "covers no value"),
        ({"block_size": 3}, "applies to"),
    ],
)
def test_impossible_holdouts(keywords, message):
    with pytest.raises(xgmrf.XgmrfError, match=message):
        draw().gmrf.cross_validate(HELD, **keywords)


def test_a_trend_keeps_its_origin_on_part_of_the_grid():
    field = on_globe(west=175.0)
    depth = noise(field)
    fit = (field + 0.8 * field.lon).gmrf.fit(
        replace(HELD, tau=1e5, sigma=0), covariates=[depth, "linear"]
    )
    whole = field.gmrf.simulate(fit, conditional=False, covariates=depth)
    part = field[2:, 8:].assign_coords(lon=field.lon[8:] - 360)
    assert_close(
        part.gmrf.simulate(fit, conditional=False, covariates=depth), whole[:, 2:, 8:], 1e-3
    )
    assert_close(field.gmrf.krige(fit, covariates=[]), field.gmrf.krige(replace(HELD, sigma=0)))


def test_mistakes_on_a_stack_are_named():
    fields, depth = xr.concat([draw(), draw(seed=1)], xr.Variable("time", [0, 1])), noise(draw())
    with pytest.raises(xgmrf.CovariateError, match="collinear"):
        fields.gmrf.krige(HELD, covariates=[depth, 2 * depth])
    with pytest.raises(xgmrf.GridError, match="error_sd= is misaligned"):
        fields[:1].gmrf.krige(HELD, error_sd=depth.expand_dims(time=[1]))

"""Transforms, bounds and intervals, against dense algebra and plain sampling."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from dense import Dense
from fields import HELD, MOVING, assert_close, draw, moving
from scipy.special import expit

import xgmrf

GAUSSIAN = draw() + 1.5
# The keywords, the way from the Gaussian to the values, and its slope.
SCALES = {
    "log": ({"transform": "log"}, np.exp, np.exp),
    "log1p": ({"transform": "log1p"}, np.expm1, np.exp),
    "sqrt": ({"transform": "sqrt"}, lambda z: np.maximum(z, 0) ** 2, lambda z: 2 * z),
    "logit": (
        {"transform": "logit", "bounds": (2, 9)},
        lambda z: 2 + 7 * expit(z),
        lambda z: 7 * expit(z) * expit(-z),
    ),
    "bounds": ({"bounds": (0.2, 1.9)}, lambda z: np.clip(z, 0.2, 1.9), np.ones_like),
    "both": (
        {"transform": "log", "bounds": (None, np.exp(1.9))},
        lambda z: np.exp(np.minimum(z, 1.9)),
        np.exp,
    ),
}
QUANTILES = scipy.stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None, None]


@pytest.mark.parametrize(("keywords", "back", "slope"), SCALES.values(), ids=SCALES)
def test_results_are_the_gaussian_ones_mapped_back(keywords, back, slope):
    gaussian = GAUSSIAN.clip(0.2, 1.9)
    field, dense = back(gaussian), Dense(gaussian, HELD)
    result = field.gmrf.predict(HELD, interval=0.8, **keywords)
    mean, error = dense.mean(), dense.standard_error()
    assert_close(result.sst, back(mean))
    assert_close(result.sst.where(field.notnull()), field, 0)
    assert_close(result.sst_lower, back(mean - 1.2815516 * error))
    assert_close(result.sst_upper, back(mean + 1.2815516 * error))
    assert_close(result.sst_standard_error, back(mean + error * QUANTILES).std(axis=0), 2e-3)
    assert_close(field.gmrf.loglik(HELD, **keywords), dense.loglik - np.log(slope(gaussian)).sum())
    assert_close(
        field.gmrf.simulate(HELD, rng=0, **keywords), back(gaussian.gmrf.simulate(HELD, rng=0))
    )

    hidden = field.notnull() & (field.x % 4 == 0)
    scores, dense = (
        field.gmrf.cross_validate(HELD, holdout=hidden, **keywords),
        Dense(gaussian.where(~hidden), HELD),
    )
    sample = back(dense.mean() + dense.standard_error() * QUANTILES)[:, hidden]
    truth, ranks = field.values[hidden], np.linspace(-1, 1, len(sample))[:, None]
    assert_close(scores.mae, np.abs(np.median(sample, axis=0) - truth).mean(), 1e-4)
    assert_close(scores.crps, np.mean(np.abs(sample - truth) - ranks * sample), 1e-3)


def test_a_fit_remembers_its_scale(tmp_path):
    field = np.exp(GAUSSIAN).assign_attrs(units="mg")
    field.gmrf.fit(transform="log", bounds=(0, 50)).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.xgmrf_format_version == 2 and "units" not in fit.sigma.attrs
    assert_close(fit.kappa, GAUSSIAN.gmrf.fit().kappa)
    assert_close(field.gmrf.loglik(fit), fit.loglik)
    assert_close(field.chunk().gmrf.krige(fit), np.exp(GAUSSIAN.gmrf.krige()))
    with pytest.raises(xgmrf.ModelError, match="made with transform='log'"):
        field.gmrf.krige(fit, transform="sqrt")


def test_known_errors_are_in_the_users_units_and_stacks_are_served():
    field = np.exp(GAUSSIAN)
    assert_close(
        np.log(field.gmrf.krige(HELD, transform="log", error_sd=0.2 * field)),
        GAUSSIAN.gmrf.krige(HELD, error_sd=0.2),
    )
    assert_close(
        np.log(np.exp(moving()).gmrf.krige(MOVING, transform="log")), moving().gmrf.krige(MOVING)
    )
    free = field.gmrf.simulate(replace(HELD, mu=0), conditional=False, bounds=(0, None))
    assert free.min() == 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"transform": "log"}, "needs values above 0, and .* are not.*log1p"),
        ({"transform": "logit", "bounds": (0, 9)}, "wider bounds"),
        ({"bounds": (0.1, None)}, "lie outside bounds"),
        ({"bounds": (1, 0)}, "a lower and a higher"),
        ({"bounds": 0}, "a lower and a higher"),
        ({"transform": "logit", "bounds": (0, None)}, "both bounds"),
        ({"transform": np.log}, "must be one of"),
        ({"interval": 95}, "between 0 and 1"),
    ],
)
def test_what_does_not_fit_the_scale_is_refused(keywords, message):
    with pytest.raises(xgmrf.XgmrfError, match=message):
        draw().clip(0).gmrf.predict(HELD, **keywords)

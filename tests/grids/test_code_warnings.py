"""Missing-value codes that nothing declares are named, wherever they are in a call."""

import re
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from scattered import gauges, network, surface, terrain

import xgmrf
from xgmrf.grids.missing_codes import missing_codes

HELD = xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.1)


def stack(days=6):
    time = xr.DataArray(np.datetime64("2020-01-01", "ns") + np.arange(days) * 86_400 * 10**9)
    grid = terrain(1.0)
    values = 5 + surface(grid.y + xr.DataArray(np.arange(days), dims="time"), grid.x)
    values = values.transpose("time", "y", "x").assign_coords(time=time.values).rename("t")
    return values.where(np.random.default_rng(0).random(values.shape) > 0.1)


def spoilt(da, code):
    values = da.values.copy()
    values.flat[values.size // 2 + 3] = code
    return da.copy(data=values)


def said_by(call):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        call()
    return [str(own.message) for own in said if "customary code" in str(own.message)]


def remedy_in(message):
    return re.search(r"with (\w+\.where\(.*\))", message)[1]


def never(*arguments, **keywords):
    raise AssertionError("a lazy array was computed")


@pytest.mark.parametrize(
    ("da", "options"),
    [
        (stack()[0], {}),
        (stack(), {"transform": "log"}),
        (stack(), {"climatology": "mean"}),
        (stack(), {"robust": True}),
        (stack()[0], {"tile": 16}),
        (stack(40)[:, 0, 0], {}),
        (gauges(), {"at": 2, "resolution": 1}),
        (network(), {"resolution": 1}),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_code_in_the_values_is_named_once(da, options, lazy):
    da = spoilt(da, 9999)
    if lazy:
        da = da.copy(data=da.variable.chunk({da.dims[0]: 4}).data)
        with dask.config.set(scheduler=never):
            call = da.gmrf.krige(HELD, **options).compute
    (message,) = said_by(call if lazy else lambda: da.gmrf.krige(HELD, **options))
    assert message.startswith("Variable 't' has values of 9999,")


@pytest.mark.parametrize("code", [-9999, -99.9, 99.9, 1e20, -327.68, 3.4e38])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_code_stays_and_the_remedy_takes_out_nothing_else(code, dtype):
    da = spoilt(stack()[0], code).astype(dtype)
    with pytest.warns(xgmrf.XgmrfWarning, match="customary code") as said:
        result = da.gmrf.krige(HELD)
    assert result.where(da.notnull()).equals(da)
    mended = eval(remedy_in(str(said[0].message)))
    assert mended.count() == da.count() - 1
    mended.gmrf.krige(HELD)


def test_a_chunk_that_is_all_code():
    da = stack()
    da[2] = -999
    (message,) = said_by(da.chunk(time=1).gmrf.krige(HELD).compute)
    assert "-999," in message


def test_auto_names_the_code_that_a_transform_refuses():
    with pytest.warns(xgmrf.XgmrfWarning, match="-9999"), pytest.raises(xgmrf.DataError):
        spoilt(stack()[0], -9999).gmrf.krige(xgmrf.Auto(), transform="log")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_code_in_a_covariate(lazy):
    da, covariate = stack()[0], spoilt(terrain(1.0), -9999)
    given = covariate.chunk(y=8) if lazy else covariate
    (message,) = said_by(lambda: da.gmrf.krige(HELD, covariates=given).compute())
    assert message.startswith("The covariate 'height' has values of -9999,")
    da.gmrf.krige(HELD, covariates=eval(remedy_in(message)))


def test_a_code_in_a_covariate_of_at():
    at = spoilt(terrain(), -32768)
    (message,) = said_by(lambda: gauges().gmrf.krige(HELD, at=at, covariates="height"))
    assert message.startswith("The covariate 'height' has values of -32768,")


def test_a_code_in_the_known_errors():
    da = gauges()
    errors = spoilt(xr.full_like(da, 0.1), 999)
    with pytest.warns(xgmrf.XgmrfWarning, match="'t': error_sd has values of 999,") as said:
        da.gmrf.krige(HELD, error_sd=errors)
    mended = eval(remedy_in(str(said[0].message)), {"da": da, "error_sd": errors})
    assert mended.count() == da.count() - 1


def test_a_declared_code_is_a_gap():
    spoilt(stack()[0], -9999).assign_attrs(missing_value=-9999).gmrf.krige(HELD)


@pytest.mark.parametrize(
    ("low", "high", "code"), [(-10, 35, 99.9), (-40, 40, -99), (-6000, 3000, -9999), (0, 600, 999)]
)
def test_codes_beside_a_wide_range(low, high, code):
    assert missing_codes(np.append(np.linspace(low, high, 50), code)) == [code]


@pytest.mark.parametrize("data", [stack()[0], gauges().drop_vars("height")])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_code_that_interpolation_would_blend(data, lazy):
    covariate = spoilt(terrain(0.7), -9999)
    covariate = covariate.chunk(y=8) if lazy else covariate
    (message,) = said_by(lambda: data.gmrf.krige(HELD, covariates=covariate).compute())
    assert message.startswith("The covariate 'height' has values of -9999,")

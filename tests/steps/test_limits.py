"""Bounds that may be stale, and the floor of data that are never negative."""

import numpy as np
import pytest
import xarray as xr
from fields import MOVING, assert_close, draw, lasting, smooth

import xgmrf
from xgmrf import Auto, Matern, TwoRange  # noqa: F401

pytestmark = pytest.mark.usefixtures("few_draws")
RAIN = (3 * (lasting((3, 14, 18)) - 1).clip(0) ** 2).rename("rain")
CELSIUS = (12 + 3 * draw(shape=(14, 18))).assign_attrs(units="degC")
KELVIN = (CELSIUS + 273.15).assign_attrs(units="K", valid_range=[270.0, 310.0])


@pytest.mark.parametrize("transform", ["log1p", "sqrt"])
@pytest.mark.parametrize(
    ("model", "options"), [(Matern(1), {}), (Matern(1), {"tile": 10}), (MOVING, {})], ids=str
)
def test_data_that_are_never_negative_get_nothing_negative(transform, model, options):
    options = options | {"transform": transform}
    result = RAIN.gmrf.predict(model, interval=0.95, **options)
    assert result.rain.min() == result.rain_lower.min() == 0
    assert RAIN.gmrf.simulate(RAIN.gmrf.fit(model, **options), rng=0, **options).min() == 0
    assert RAIN.gmrf.cross_validate(model, holdout=RAIN.x > 14, **options).prediction.min() >= 0
    clipped = RAIN.gmrf.predict(model, interval=0.95, bounds=(0, None), **options)
    xr.testing.assert_allclose(result, clipped)


@pytest.mark.parametrize("chunks", [None, {"x": 5}])
def test_a_band_that_has_negative_values_may_get_more(chunks):
    bands = xr.concat([RAIN[0], RAIN[0] - 0.01], "band")
    options = {"transform": "log1p", "interval": 0.95}
    result = (bands.chunk(chunks) if chunks else bands).gmrf.predict(**options).compute()
    assert result.rain[0].min() == result.rain_lower[0].min() == 0
    assert result.rain[1].min() < 0 and result.rain_lower[1].min() < -0.1
    for band in (0, 1):
        alone = bands[band].gmrf.predict(**options)
        xr.testing.assert_allclose(result.isel(band=band).drop_vars("rain_status"), alone)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CELSIUS, "is in 'degC', and the fit was made in 'K'"),
        (CELSIUS.drop_attrs(), "outside the fit's bounds"),
        (CELSIUS.assign_attrs(KELVIN.attrs), "If arithmetic has made it stale"),
    ],
    ids=["other units", "no units", "stale attributes"],
)
def test_bounds_in_kelvin_do_not_clip_celsius(data, message):
    fit = KELVIN.gmrf.fit(Auto())
    with pytest.warns(xgmrf.XgmrfWarning, match=message):
        assert_close(data.gmrf.krige(fit), KELVIN.gmrf.krige(fit) - 273.15)


@pytest.mark.parametrize(
    ("model", "options"), [(Matern(1, mu=285), {}), (Matern(1), {"transform": "log"})], ids=str
)
def test_a_fit_that_depends_on_the_level_warns_of_celsius(model, options):
    with pytest.warns(xgmrf.XgmrfWarning, match="is in 'degC'"):
        CELSIUS.gmrf.krige(KELVIN.drop_attrs().assign_attrs(units="K").gmrf.fit(model, **options))


def test_auto_says_that_it_clips_to_a_stale_range_and_can_be_repeated():
    field = xr.DataArray(smooth((14, 18), 2), dims=("y", "x"), name="v").where(CELSIUS.notnull())
    scaled = (field + 0.3).assign_attrs(valid_range=[0.0, 9.0])
    with pytest.warns(xgmrf.XgmrfWarning, match=r"clipped.*stale.*bounds=\(None, None\)"):
        result = scaled.gmrf.predict(Auto())
        again = eval(f"scaled.gmrf.predict({result.v.xgmrf_auto})")
    xr.testing.assert_allclose(again, result)
    assert result.v.where(scaled.isnull()).min() == 0
    with pytest.warns(xgmrf.XgmrfWarning, match="outside its declared valid range"):
        free = scaled.gmrf.krige(Auto(), bounds=(None, None))
    assert np.nanmin(free.where(scaled.isnull())) < 0

"""What is said of a scene that ``robust=True`` sets aside whole."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf

HELD = xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.1)


def test_a_suspect_scene_is_not_called_all_nan(few_draws):
    rng = np.random.default_rng(0)
    values = 4 * gaussian_filter(rng.normal(size=(12, 14, 14)), (1, 2, 2))
    values[5] += 10 * rng.normal(size=(14, 14))
    da = xr.DataArray(values, dims=("time", "y", "x")).where(rng.random(values.shape) > 0.2)
    with pytest.warns(xgmrf.XgmrfWarning, match="robust=True set aside every value of a slice"):
        da.gmrf.krige(HELD, robust=True)
    assert da.gmrf.krige(xgmrf.SpaceTime(), robust=True)[5].notnull().all()
    da[5] = np.nan
    with pytest.warns(xgmrf.XgmrfWarning, match="every value is NaN"):
        da.gmrf.krige(HELD, robust=True)

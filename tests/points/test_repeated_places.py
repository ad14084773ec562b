"""Several values in one place."""

import numpy as np
import pytest
import xarray as xr
from scattered import gauges

import xgmrf


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("lazy", [False, True])
def test_of_equal_readings_the_most_precise_counts(order, lazy):
    points, model = gauges(), xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.01)
    options = {"at": points[:1].rename(station="site"), "resolution": 1}
    both = xr.concat([points[:1], points], "station")
    errors = both.copy(data=np.append(5, np.full(points.size, 0.01)))[::order]
    errors = errors.chunk(station=20) if lazy else errors
    found = both[::order].gmrf.predict(model, error_sd=errors, **options)
    xr.testing.assert_allclose(found, points.gmrf.predict(model, error_sd=0.01, **options))


@pytest.mark.parametrize("model", [xgmrf.Matern(nu=1), xgmrf.TwoRange()])
@pytest.mark.parametrize("resolution", [None, 4])
def test_values_that_differ_only_within_places(model, resolution):
    points = xr.concat([xr.full_like(gauges(30), month) for month in (3, 4)], "station")
    with pytest.warns(xgmrf.XgmrfWarning, match="no spatial correlation"):
        fit = points.gmrf.fit(model, resolution=resolution)
    assert fit.sigma.item() == pytest.approx(0.5, rel=0.05)

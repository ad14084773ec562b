import dask
import numpy as np
import pytest
import xarray as xr
from fields import HELD, draw, stack
from hypothesis import given
from hypothesis import strategies as st

import xgmrf


@given(
    st.integers(0, 999),
    st.booleans(),
    st.sampled_from([None, 1, 1.5, 3]),
    st.sampled_from([None, 1, 6]),
    st.booleans(),
)
def test_gaps_equal_their_definition(seed, wraps, max_distance, max_cells, enclosed):
    missing = np.random.default_rng(seed).random((6, 9)) < 0.3 + seed % 4 / 5
    y, x = np.indices(missing.shape).reshape(2, -1)
    dx, flat = abs(x[:, None] - x), missing.ravel()
    distance = np.hypot(y[:, None] - y, np.minimum(dx, 9 - dx) if wraps else dx)
    joined = np.linalg.matrix_power(1.0 * ((distance <= 1) & flat & flat[:, None]), 54) > 0
    edge = (y % 5 == 0) | ((x % 8 == 0) & (not wraps))
    expected = flat & (distance[:, ~flat].min(axis=1, initial=999) <= (max_distance or 999))
    expected &= (joined.sum(axis=1) <= (max_cells or 54)) & ~(
        enclosed & joined[:, edge].any(axis=1)
    )
    field = xr.DataArray(np.where(missing, np.nan, 1), dims=("y", "x"))
    found = field.T.gmrf.gaps(max_distance, max_cells, enclosed, periodic=wraps)
    assert (found.T.values.ravel() == expected).all()


def test_gaps_stay_lazy_and_limit_a_fill():
    fields = stack(3)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        small = fields.chunk(time=1, x=5).gmrf.gaps(max_cells=1)
        filled = fields.gmrf.krige(HELD, where=small)
    assert (filled.notnull() == (fields.notnull() | fields.gmrf.gaps(max_cells=1))).all()
    with pytest.raises(xgmrf.ModelError, match="max_distance must be"):
        draw().gmrf.gaps(max_distance=-1)


def test_only_the_ends_of_a_series_are_not_enclosed():
    series = xr.DataArray([np.nan, 1, np.nan, np.nan, 2, 3, np.nan], dims="time")
    assert np.flatnonzero(series.gmrf.gaps(enclosed=True)).tolist() == [2, 3]

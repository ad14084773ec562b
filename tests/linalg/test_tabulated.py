"""Small covariances from a table, against LAPACK."""

import numpy as np
import pytest
from fields import assert_close

from xgmrf.errors import NumericalError
from xgmrf.linalg.tabulated import invert_tabulated


def lags(size):
    """Between the first cells of a grid of 11 x 14, as places in a table of that shape."""
    y, x = np.divmod(np.arange(size), 14)
    return (abs(y[:, None] - y) * 14 + abs(x[:, None] - x)).astype(np.uint16)


@pytest.mark.parametrize(("size", "count"), [(1, 1), (7, 2), (33, 1), (150, 11)])
def test_it_equals_dense_algebra(size, count):
    rng, entries = np.random.default_rng(0), lags(size)
    table = np.exp(-np.hypot(*np.indices((11, 14))) / 3).ravel()
    diagonal, columns = rng.random(size), rng.normal(size=(count, size))
    found = invert_tabulated(table, entries, diagonal, columns)
    covariance = table[entries] + np.diag(diagonal)
    inverse = np.linalg.inv(covariance)
    assert_close(found.log_det, np.linalg.slogdet(covariance)[1], 1e-11)
    assert_close(found.inverse, inverse, 1e-11)
    assert_close(found.white @ found.white.T, columns @ inverse @ columns.T, 1e-10)
    assert_close(found.slopes, np.bincount(entries.ravel(), inverse.ravel(), len(table)), 1e-10)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(NumericalError, match="Cholesky"):
        invert_tabulated(np.ones(154), lags(9), np.full(9, -0.5), np.ones((1, 9)))

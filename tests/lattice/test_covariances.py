from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import field_covariance, symbol, torus_covariance
from fields import HELD, LOPSIDED, assert_close, draw

import xgmrf
from xgmrf import Matern, Stencil
from xgmrf.lattice.ladder import ladder


def test_ladder_check_values():
    diagonal, coupling = ladder(0.01, 4)
    np.testing.assert_allclose(
        diagonal, [1.84432179, 0.523400498, 0.0240326304, 0.000791097514], 1e-8
    )
    assert_close(coupling, [-0.99453837, -0.59750656, -0.04634923, -0.00160171], 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        Matern(0, kappa=0.05, tau=1),
        Matern(1, kappa=0.05, tau=1),
        Matern(2, kappa=0.1, tau=3, aspect=2.5, shear=-0.8),
        Matern(1, kappa=20, tau=1),
        Stencil(LOPSIDED, tau=0.5),
    ],
    ids=str,
)
def test_covariance_meets_its_tolerance(model):
    exact = torus_covariance(model, (31, 46))[np.ix_(range(-30, 31), range(-45, 46))].astype(float)
    table = xgmrf.covariance(model, (30, 45))
    assert table.dims == ("lag_y", "lag_x")
    assert_close(table, exact, 1e-13 * exact.max())
    assert_close(xgmrf.covariance(model, (30, 45), tolerance=1e-5), exact, 1e-5 * exact.max())


def test_covariance_with_a_period_is_the_riemann_sum():
    wy, wx = 2 * np.pi * np.arange(7)[:, None] / 7, 2 * np.pi * np.arange(10) / 10
    model = replace(HELD, shear=0.5)
    expected = np.fft.ifft2(1 / symbol(model, wy, wx)).real / model.tau**2
    lags = np.arange(-12, 13)
    assert_close(
        xgmrf.covariance(model, 12, period=(7, 10)), expected[np.ix_(lags % 7, lags % 10)], 1e-13
    )


def test_covariance_of_a_fit_and_of_a_free_model():
    xr.testing.assert_allclose(xgmrf.covariance(draw().gmrf.fit(HELD)), xgmrf.covariance(HELD))
    with pytest.raises(xgmrf.ModelError, match="needs a value"):
        xgmrf.covariance(Matern(kappa=0.1))


@pytest.mark.parametrize(
    "model", [HELD, replace(HELD, shear=1), Stencil(LOPSIDED, tau=1, sigma=0)], ids=str
)
def test_only_partially_neighbored_cells_leave_the_stencil(model):
    """Lemma 1: the diagonal of the dense precision differs from the stencil's exactly there."""
    field = draw(shape=(14, 17), gaps=0.03)
    seen = field.notnull().values.ravel()
    diagonal = np.linalg.inv(
        field_covariance(model, field.shape)[seen][:, seen].astype(float)
    ).diagonal()
    partial = field.gmrf.partially_neighbored(model).values.ravel()
    assert not partial[~seen].any()
    assert 0 < partial.sum() < seen.sum()
    np.testing.assert_array_equal(partial[seen], diagonal < diagonal.max() * (1 - 1e-8))


def test_partially_neighbored_count_and_wrap():
    complete = xr.DataArray(np.zeros((1000, 1000)), dims=("y", "x"))
    assert complete.gmrf.partially_neighbored(Matern(0)).sum() == 3996
    assert complete.gmrf.partially_neighbored(Matern(0), periodic=True).sum() == 2000

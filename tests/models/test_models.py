"""Models check their parameters, and behave as values."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import xarray as xr
from fields import HELD, LOPSIDED

import xgmrf
from xgmrf import Matern, Stencil, TwoRange


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Matern(3), "nu must be 0, 1 or 2"),
        (lambda: Matern(0.5), "nu must be 0, 1 or 2"),
        (lambda: Matern(kappa=0), "kappa must be positive"),
        (lambda: Matern(tau=-1), "tau must be positive"),
        (lambda: Matern(sigma=-0.1), "sigma must be zero or positive"),
        (lambda: Matern(tau=1e200), "would overflow"),
        (lambda: Matern(mu=np.nan), "mu must be a finite number"),
        (lambda: Matern(aspect="square"), "'grid'"),
        (lambda: Matern(2, kappa=0.001), "too small for double precision"),
        (lambda: Matern(0, kappa=1e-9), "too small for double precision"),
        (lambda: TwoRange(kappa=1, kappa2=0.1), "must not exceed"),
        (lambda: Stencil([[0, -1, 0], [-1, 5, -0.5], [0, -1, 0]]), "symmetric"),
        (lambda: Stencil([[0, -1, 0], [-1, 4, -1], [0, -1, 0]]), "not positive"),
        (lambda: Stencil([[1, 2], [2, 1]]), "odd sides"),
        (lambda: Stencil("laplacian"), "array of numbers"),
        # (cos w - 0.3)**2 - 1e-8 is negative only between the points of any coarse grid.
        (lambda: Stencil([[0.25, -0.3, 0.59 - 1e-8, -0.3, 0.25]]), "not positive"),
    ],
)
def test_impossible_models_are_refused(make, message):
    with pytest.raises(xgmrf.ModelError, match=message):
        make()


def test_models_are_frozen_values():
    assert Matern(kappa=xr.DataArray(0.5)) == Matern(kappa=np.float32(0.5))
    assert len({Stencil(LOPSIDED), Stencil(np.array(LOPSIDED))}) == 1
    with pytest.raises(FrozenInstanceError):
        HELD.kappa = 1

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fields import assert_close, draw
from hypothesis import given
from hypothesis import strategies as st

import xgmrf
from xgmrf import Matern, ThreeRange, TwoRange
from xgmrf.lattice.precision import polynomial
from xgmrf.models.search import Extent

SHARED = {"tau": 1, "sigma": 0.02, "aspect": 1}
shares = st.one_of(st.sampled_from([0, 1]), st.floats(0, 1))


@given(st.tuples(shares, shares, shares), st.sampled_from([30, 3000]))
def test_every_point_of_the_search_is_a_model_with_its_polynomial(place, side):
    search = ThreeRange(aspect=1).shape_search(Extent(side))
    point = {
        axis.name: np.clip(
            np.float64(axis.lower * (1 - t) + axis.upper * t), axis.lower, axis.upper
        )
        for axis, t in zip(search.axes, place, strict=True)
    }
    precision, kappas = search.at(point)
    squares = list(ThreeRange(**kappas).kappas ** 2)
    np.testing.assert_allclose(polynomial(squares), precision.coefficients, rtol=1e-7)


@pytest.mark.parametrize(
    "truth",
    [
        Matern(0, kappa=0.2, **SHARED),
        Matern(1, kappa=0.2, **SHARED),
        Matern(2, kappa=0.2, **SHARED),
        ThreeRange(kappa=0.05, kappa2=0.6, kappa3=0.6, **SHARED),
        ThreeRange(kappa=0.2, kappa2=0.2, kappa3=1.5, **SHARED),
    ],
    ids=lambda model: str(model.kappas),
)
def test_its_maximum_contains_those_of_its_limits(truth):
    field = draw(truth, (40, 56), gaps=0.2)
    fit = field.gmrf.fit(ThreeRange())
    assert fit.converged and fit.n_evaluations <= 20
    assert fit.loglik > field.gmrf.loglik(truth)
    assert fit.loglik > field.gmrf.loglik(Matern(2)) - 1e-3
    assert fit.loglik > field.gmrf.loglik(TwoRange()) - 1e-2
    assert_close(field.gmrf.loglik(fit), fit.loglik, 1e-5)


def test_a_field_smoother_than_any_model_ends_at_the_bounds():
    i, j = np.indices((30, 40))
    field = xr.DataArray(np.sin(i / 30) + (j / 40) ** 2)
    fit = field.gmrf.fit(ThreeRange())
    assert fit.converged and fit.kappa_at_bound and fit.kappa == fit.kappa3
    assert fit.loglik > field.gmrf.loglik(Matern(2))


@pytest.mark.parametrize("name", ["blocks", "vecchia", "coarse", "unadjusted", "periodic"])
def test_approximations_treat_it_as_the_matern_that_it_contains(name):
    field, matern = draw(gaps=0), Matern(2, kappa=0.4, **SHARED)
    model = ThreeRange(kappa=0.4, kappa2=0.4, kappa3=0.4, **SHARED)
    assert_close(field.gmrf.loglik(model, method=name), field.gmrf.loglik(matern, method=name))
    free = field.gmrf.loglik(replace(model, kappa=None, kappa2=None, kappa3=None), method=name)
    assert free > field.gmrf.loglik(model, method=name)


def test_it_is_compared_and_its_kappas_are_in_order():
    table = draw().gmrf.compare([ThreeRange(sigma=0), Matern(1)])
    assert list(table.candidate) == ["ThreeRange(sigma=0.0)", "Matern(nu=1)"]
    assert table.kappa3.notnull().values.tolist() == [True, False]
    with pytest.raises(xgmrf.ModelError, match=r"kappa \(2\) must not exceed kappa3 \(1\)"):
        ThreeRange(kappa=2, kappa3=1)

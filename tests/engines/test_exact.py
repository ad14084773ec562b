"""Both exact engines against dense algebra."""

import sys
import time
import types
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from dense import Dense, field_covariance
from fields import HELD, LOPSIDED, assert_close, assert_moments, draw, may_look_uncorrelated, stack
from hypothesis import given, settings
from hypothesis import strategies as st

import xgmrf
from xgmrf import Matern, Stencil, ThreeRange, TwoRange
from xgmrf.engines import absorbing, partition, posterior
from xgmrf.lattice.embedding import Embedding
from xgmrf.linalg.threads import limit_threads


@lru_cache(maxsize=8)
def solved(values, shape, model, periodic):
    """Each engine and solver is held against the same answer."""
    return Dense(np.frombuffer(values).reshape(shape), model, periodic)


def check(field, model, periodic=(False, False), tolerance=1e-6, **options):
    dense = solved(np.asarray(field, float).tobytes(), field.shape, model, periodic)
    options["periodic"] = [dim for dim, wraps in zip("yx", periodic, strict=True) if wraps]
    assert_close(field.gmrf.loglik(model, **options), dense.loglik, tolerance)
    for denoise in (False, True):
        result = field.gmrf.predict(model, denoise=denoise, **options)
        assert_close(result.sst, dense.mean(denoise), tolerance)
        assert_close(result.sst_standard_error, dense.standard_error(denoise), tolerance)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Matern(0, kappa=0.2, sigma=0), (-68.29377580, 0.48539935, 0.35472358)),
        (Matern(1, kappa=0.2, sigma=0), (17.24711363, 0.74572815, 0.47514121)),
        (Matern(1, kappa=0.2, sigma=0.1), (21.25874851, 0.67037169, 0.49260075)),
        (
            TwoRange(kappa=0.05, kappa2=0.8, sigma=0.1, aspect=0.7),
            (-7.43869436, 0.26819689, 0.34167058),
        ),
        (
            ThreeRange(kappa=0.1, kappa2=0.4, kappa3=1.2, sigma=0.1, aspect=0.7),
            (4.05680116, 0.27831109, 0.34140712),
        ),
    ],
)
def test_check_values(model, expected, method, solver):
    i, j = np.indices((12, 17))
    field = xr.DataArray(np.sin(0.4 * i) + np.cos(0.3 * j) + 0.1 * (i * j % 5), name="y")
    field = field.where(((3 * i + 5 * j) % 7 != 0) & ~((i < 4) & (j >= 11)))
    model = replace(model, tau=2, mu=0.5)
    corner = field.gmrf.predict(model, method=method, solver=solver).isel(dim_0=0, dim_1=16)
    loglik = field.gmrf.loglik(model, method=method, solver=solver)
    assert_close([loglik, corner.y, corner.y_standard_error], expected, 1e-8)


@st.composite
def models(draw, shears=(0,)):
    kappa = draw(st.sampled_from([0.05, 0.1, 0.3, 2.0]))
    shared = {
        "kappa": kappa,
        "tau": draw(st.floats(0.5, 4)),
        "sigma": draw(st.sampled_from([0, 1e-5, 0.1, 3])),
        "mu": draw(st.sampled_from([None, 0.7])),
        "aspect": draw(st.floats(0.4, 2.5)),
        "shear": draw(st.sampled_from(shears)),
    }
    nu = draw(st.sampled_from([0, 1, 2, None, "three"]))
    if nu == "three":
        kappa2 = kappa * draw(st.floats(1, 30))
        return ThreeRange(kappa2=kappa2, kappa3=kappa2 * draw(st.floats(1, 300)), **shared)
    return (
        TwoRange(kappa2=kappa * draw(st.floats(1, 30)), **shared)
        if nu is None
        else Matern(nu, **shared)
    )


cases = {
    "shape": st.tuples(st.integers(1, 13), st.integers(2, 17)),
    "periodic": st.sampled_from(
        [(False, False), (False, False), (False, True), (True, False), (True, True)]
    ),
    "gaps": st.sampled_from([0, 0.05, 0.3, 0.8]),
    "seed": st.integers(0, 999),
}


def tolerance_for(model, periodic):
    """The documented exception: the smoothest field, round a circle shorter than its range."""
    return 1e-4 if len(model.kappas) == 3 and model.kappas[-1] < 0.1 and any(periodic) else 1e-6


def random_field(model, shape, gaps, seed, periodic):
    field = draw(model, shape, gaps, seed, periodic)
    return field if field.count() else draw(model, shape, 0, seed, periodic)


@settings(max_examples=60)
@given(model=models(), **cases)
def test_absorbing_on_random_cases(model, shape, periodic, gaps, seed):
    field = random_field(model, shape, gaps, seed, periodic)
    check(field, model, periodic, tolerance_for(model, periodic))


@settings(max_examples=60)
@given(
    model=models(shears=(0, 0.6, -1.5)),
    latent=st.sampled_from(["none", "holes", "box"]),
    proposition=st.sampled_from([2, 3]),
    **cases,
)
def test_partition_on_random_cases(model, latent, proposition, shape, periodic, gaps, seed):
    options = {"latent": latent, "proposition": proposition}
    field = random_field(model, shape, gaps, seed, periodic)
    check(
        field,
        model,
        periodic,
        tolerance_for(model, periodic),
        method="partition",
        method_options=options,
    )


@pytest.mark.parametrize("sigma", [0, 0.2], ids=["no nugget", "nugget"])
@pytest.mark.parametrize("latent", ["none", "holes", "box"])
@pytest.mark.parametrize("proposition", [2, 3])
def test_each_proposition(sigma, latent, proposition, solver):
    """With no nugget and no latent cells, both settings are Proposition 1."""
    model = Stencil(LOPSIDED, tau=1.3, sigma=sigma)
    field = draw(model, (15, 19), gaps=0.02)
    field[:6, 12:] = np.nan
    check(
        field, model, solver=solver, method_options={"latent": latent, "proposition": proposition}
    )


@pytest.mark.parametrize("sigma", [0, 0.1])
@pytest.mark.parametrize(
    "case", ["one row", "one column", "empty rows", "isolated", "no gaps", "one value"]
)
def test_awkward_masks(case, sigma, method, solver):
    model = replace(HELD, sigma=sigma)
    shape = {"one row": (1, 30), "one column": (30, 1)}.get(case, (10, 13))
    field = draw(model, shape, gaps=0.3 if case.startswith("one ") and 1 in shape else 0)
    i, j = np.indices(shape)
    keep = {
        "empty rows": ~np.isin(i, [0, 4, 5, 9]),
        "isolated": (i % 4 == 1) & (j % 5 == 2),
        "one value": (i == 3) & (j == 8),
    }
    check(field.where(keep.get(case, True)), model, method=method, solver=solver)


@pytest.mark.parametrize(
    "weights",
    [[[2.0]], [[-1, 2.2, -1]], [[1], [2.5], [1]], [[-1, 0, 0], [0, 2.3, 0], [0, 0, -1]]],
    ids=str,
)
def test_degenerate_stencils(weights):
    model = Stencil(weights, tau=1, sigma=0.1)
    check(draw(model), model)


def test_a_written_out_stencil_is_the_matern():
    field, weights = draw(), [[0, -1, 0], [-1, 4.0001, -1], [0, -1, 0]]
    held = {"tau": 2, "sigma": 0.1}
    assert_close(
        field.gmrf.loglik(Stencil(weights, **held)),
        field.gmrf.loglik(Matern(0, kappa=0.01, **held)),
    )


@pytest.mark.parametrize("sigma", [0, 0.1, 5])
def test_likelihood_without_a_stored_factor(sigma, method, monkeypatch):
    monkeypatch.setattr(posterior, "_SWEEP_CELLS", 0)
    model = replace(HELD, sigma=sigma)
    field = draw(model, (14, 18), gaps=0.1)
    assert_close(field.gmrf.loglik(model, method=method), Dense(field, model).loglik, 1e-8)


def test_a_strip_needs_no_eigenbasis(monkeypatch):
    monkeypatch.setattr(absorbing, "_STRIP", 0)
    monkeypatch.delattr(absorbing.FramedPrior, "_laplacian")
    check(draw(shape=(2, 40)), HELD)
    model, empty = replace(HELD, mu=0, sigma=0), draw(shape=(1, 9), gaps=1)
    draws = empty.gmrf.simulate(model, size=1000, rng=0, conditional=False)
    assert_moments(draws.values, np.zeros(9), field_covariance(model, (1, 9)).astype(float))


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((1, 40), (False, False)),
        ((30, 1), (False, False)),
        ((1, 30), (False, True)),
        ((3, 20), (True, False)),
    ],
)
@may_look_uncorrelated
def test_a_strip_has_the_fit_that_eigenbases_give(shape, periodic, monkeypatch):
    field = draw(shape=shape, gaps=0.1)
    model = ThreeRange(kappa2=0.6, kappa3=0.6, sigma=0.1, aspect=None)
    wraps = [dim for dim, wraps in zip("yx", periodic, strict=True) if wraps]
    expected = field.gmrf.fit(model, periodic=wraps)
    monkeypatch.setattr(absorbing, "_STRIP", 0)
    monkeypatch.setattr(absorbing, "_SERIES", 0)  # so that both searches have one start
    check(field, HELD, periodic)
    fit = field.gmrf.fit(model, periodic=wraps)
    for name in ("loglik", "kappa", "tau", "aspect", "tau_standard_error"):
        np.testing.assert_allclose(fit[name], expected[name], rtol=1e-4, err_msg=name)


def test_a_series_starts_on_short_ladders_and_ends_at_the_exact_maximum(monkeypatch):
    series, model = draw(shape=(1, 150), gaps=0.2), Matern(1)
    expected = series.gmrf.fit(model)
    # Without the short ladders it takes more steps, unless it happens to start at the top.
    counts = [draw(HELD, (1, 150), 0.2, seed).gmrf.fit(model).n_evaluations for seed in range(4)]
    monkeypatch.setattr(absorbing, "_STRIP", 0)
    fit = series.gmrf.fit(model)
    assert fit.n_evaluations <= 2
    assert sum(counts) > 2 * len(counts)
    found = Matern(1, kappa=fit.kappa, tau=fit.tau, sigma=fit.sigma)
    assert_close(fit.loglik, Dense(series, found).loglik, 1e-7)
    assert_close(fit.loglik, expected.loglik, 1e-3)


def test_engines_agree_beyond_dense_sizes():
    field = draw(shape=(230, 260), gaps=0.2)
    assert_close(field.gmrf.loglik(HELD), field.gmrf.loglik(HELD, method="partition"))


ENGINES = [
    {"method": "absorbing"},
    {"method": "partition", "method_options": {"latent": "none"}},
    {"method": "partition", "method_options": {"latent": "box", "proposition": 3}},
]


@pytest.mark.parametrize("options", ENGINES, ids=str)
@pytest.mark.parametrize(
    ("sigma", "mu", "denoise"), [(0, 1.0, False), (0.3, None, False), (0.3, None, True)]
)
def test_conditional_draws_have_the_dense_moments(options, sigma, mu, denoise):
    model = replace(HELD, kappa=0.9, sigma=sigma, mu=mu)
    field = draw(model, (6, 8), gaps=0.6)
    slope = xr.DataArray(np.arange(8.0) ** 2, dims="x")
    dense = Dense(field, model, covariates=[slope.broadcast_like(field)])
    draws = field.gmrf.simulate(
        model, size=2500, rng=0, denoise=denoise, covariates=slope, **options
    )
    assert draws.dims == ("realization", "y", "x")
    assert_moments(draws.values, dense.mean(denoise), dense.posterior(denoise))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shear", [0, 1.2], ids=["absorbing", "partition"])
def test_unconditional_draws_have_the_dense_moments(shear, periodic):
    model = replace(HELD, kappa=0.5, sigma=0.3, mu=4, shear=shear)
    empty = xr.DataArray(np.full((5, 7), np.nan), dims=("y", "x"))
    draws = empty.gmrf.simulate(model, size=3000, rng=1, conditional=False, periodic=periodic)
    covariance = field_covariance(model, (5, 7), (False, periodic)).astype(float) + 0.09 * np.eye(
        35
    )
    assert_moments(draws.values, np.full(35, 4), covariance)


def test_where_limits_the_cells_filled(method):
    field = draw(shape=(12, 15))
    field[:, 9:] = np.nan
    where = (field.x < 11) & (field.y > 4)
    dense, shown = Dense(field, HELD), (where | field.notnull()).transpose("y", "x")
    result = field.gmrf.predict(HELD, where=where, method=method)
    assert_close(result.sst, np.where(shown, dense.mean(), np.nan))
    assert_close(result.sst_standard_error, np.where(shown, dense.standard_error(), np.nan))
    assert (field.gmrf.simulate(HELD, where=where, method=method).notnull() == shown).all()
    assert (
        field.gmrf.krige(HELD, where=where * 1.0, method=method) == field
    ).sum() == field.count()


def test_absent_cholmod_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    with pytest.raises(xgmrf.ModelError, match=r"conda install.*apt install"):
        draw().gmrf.loglik(HELD, solver="cholmod")


def test_the_adapter_for_scikit_sparse_0_5(monkeypatch):
    """Against a dense stand-in with that version's signature and return values."""

    def cholesky(matrix, beta=0.0, *, lower=False, order="default"):
        assert lower and order == "postordered"
        # Like a postorder, this swaps neighbours in the order that do not depend on each other.
        dense, permutation = matrix.toarray(), np.arange(matrix.shape[0])
        for k in 2 * np.flatnonzero(np.linalg.cholesky(dense).diagonal(-1)[::2] == 0):
            permutation[[k, k + 1]] = k + 1, k
        assert (np.diff(permutation) < 0).any()
        factor = np.linalg.cholesky(dense[np.ix_(permutation, permutation)])
        return scipy.sparse.csc_array(factor), permutation

    module = types.SimpleNamespace(
        cholesky=cholesky, cho_factor=None, CholmodNotPositiveDefiniteError=OSError
    )
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", module)
    check(draw(), HELD, solver="cholmod")


def record_calls(monkeypatch, name):
    """The first argument of each call of a method of `Embedding`, made slow enough to overlap."""
    calls, method = [], getattr(Embedding, name)

    def slowly(self, first, *rest):
        calls.append(first)
        time.sleep(0.02)
        return method(self, first, *rest)

    monkeypatch.setattr(Embedding, name, slowly)
    return calls


def test_draws_on_a_large_box_need_no_second_fft(monkeypatch):
    monkeypatch.setattr(partition, "_SMALL_BOX", 0)
    made = record_calls(monkeypatch, "__init__")
    draw().gmrf.simulate(HELD, method="partition", method_options={"latent": "none"})
    assert len(made) == 1


@pytest.mark.parametrize("name", ["__init__", "_change"])
def test_the_threads_of_a_pool_compute_each_fft_once(name, monkeypatch):
    precisions = record_calls(monkeypatch, name)
    with limit_threads(4):
        stack().gmrf.fit(Matern(1), pool="time", method="partition")
    assert len(precisions) == len(set(precisions)) > 0

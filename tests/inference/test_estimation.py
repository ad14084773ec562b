import io
from contextlib import redirect_stderr
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense, torus_covariance
from fields import HELD, LOPSIDED, assert_close, draw, may_look_uncorrelated
from scipy.optimize import minimize

import xgmrf
from xgmrf import Matern, Stencil, ThreeRange, TwoRange
from xgmrf.engines import absorbing
from xgmrf.engines.choice import choose_method
from xgmrf.inference.fitting import newton
from xgmrf.inference.fitting.derivatives import exact_derivatives
from xgmrf.inference.fitting.search_space import SearchSpace
from xgmrf.inference.likelihood import evaluate
from xgmrf.inference.samples import Field, group_samples, prepare
from xgmrf.lattice.volumes import Metric
from xgmrf.models.search import Extent
from xgmrf.tasks import progress as bars


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize(
    ("model", "name", "options", "periodic"),
    [
        (TwoRange(aspect=None), "absorbing", {}, False),
        (TwoRange(kappa=0.1, aspect=None, sigma=0), "absorbing", {}, True),
        (Matern(2, aspect=None, sigma=0.2), "absorbing", {}, False),
        (Matern(0, aspect=0.7, tau=2, mu=0), "absorbing", {}, True),
        (TwoRange(aspect=None), "strip", {}, False),
        (TwoRange(aspect=None), "sphere", {}, True),
        (Matern(1, aspect=None), "sphere", {}, False),
        (Matern(2, aspect=None, sigma=0), "sphere and barrier", {}, True),
        (ThreeRange(aspect=None), "barrier", {}, False),
        (Matern(0, aspect=None), "barrier", {}, True),
        (ThreeRange(aspect=None), "absorbing", {}, False),
        (ThreeRange(kappa3=2, aspect=1), "absorbing", {}, True),
        (ThreeRange(kappa=0.2, aspect=1, shear=None), "partition", {}, False),
        (TwoRange(aspect=None, shear=None), "partition", {"latent": "none"}, False),
        (Matern(1, aspect=None, shear=None, sigma=0), "partition", {"latent": "none"}, True),
        (Matern(1, aspect=None, shear=None, sigma=0), "partition", {"latent": "box"}, False),
        (
            Matern(0, aspect=None, shear=None),
            "partition",
            {"latent": "holes", "proposition": 3},
            False,
        ),
        (Stencil(LOPSIDED), "partition", {}, False),
    ],
    ids=str,
)
def test_gradient_equals_finite_differences(model, name, options, periodic, reml, monkeypatch):
    if name == "strip":
        monkeypatch.setattr(absorbing, "_STRIP", 0)
        name = "absorbing"
    rng, shape = np.random.default_rng(0), (13, 16)
    error_sd = 0.3 * rng.random(shape) * (rng.random(shape) < 0.5) if reml else None
    barrier = rng.random(shape) < 0.2 if "barrier" in name else None
    metric = Metric(*(0.5 + rng.random((n, 1)) for n in (13, 14, 13))) if "sphere" in name else None
    name = "finite_volume" if metric or "barrier" in name else name
    covariates, wanted = rng.normal(size=(1, *shape)), np.zeros(shape, bool)
    fields = [
        Field(
            draw(shape=shape, gaps=0.05, seed=seed).values * size,
            wanted,
            covariates,
            ("c",),
            error_sd,
            barrier,
        )
        for seed, size in ((0, 1), (0, 2), (1, 1))
    ]
    designs = {}
    samples = [prepare(field, model.mu, designs) for field in fields]
    groups = group_samples(
        samples,
        choose_method(
            name, "auto", options, (False, periodic), five_point=model.five_point, metric=metric
        ),
    )
    space = SearchSpace(model, Extent(16), known_errors=reml)
    theta = space.guess + 0.2

    def value(point):
        return evaluate(groups, space.covariance(point)).value(reml=reml)

    differences = [
        (value(theta + step) - value(theta - step)) / 2e-4 for step in 1e-4 * np.eye(len(theta))
    ]
    gradient = -exact_derivatives(groups, space, theta, reml=reml).slopes.sum(axis=0) / 2
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "truth",
    [
        Matern(0, kappa=0.2, tau=2, sigma=0.15, mu=5, aspect=1.4),
        Matern(1, kappa=0.15, tau=0.5, sigma=0.4, mu=-3, aspect=0.7),
        Matern(2, kappa=0.4, tau=3, sigma=0.05, mu=0, aspect=1),
        TwoRange(kappa=0.08, kappa2=0.7, tau=1, sigma=0.2, mu=1, aspect=0.8),
        Matern(1, kappa=0.3, tau=1, sigma=0.2, mu=1, aspect=1.3, shear=0.6),
    ],
    ids=str,
)
def test_simulated_fields_give_back_their_parameters(truth):
    names = [
        name for name in ("kappa", "kappa2", "tau", "sigma", "mu", "aspect") if hasattr(truth, name)
    ]
    names += ["shear"] * bool(truth.shear)
    fit = draw(truth, (80, 100), gaps=0.2).gmrf.fit(replace(truth, **dict.fromkeys(names)))
    assert fit.converged
    assert fit.n_evaluations <= 12
    for name in names:
        error = fit[f"{name}_standard_error"]
        assert abs(fit[name] - getattr(truth, name)) < 4 * error
        # The grid spans only a few of the longest ranges.
        share = 1 if name == "kappa" and truth.kappa < 0.1 else 0.6
        assert name == "mu" or error < share * getattr(truth, name)


def test_standard_errors_match_the_spread_of_estimates():
    truth = Matern(1, kappa=0.4, tau=1, sigma=0.3, mu=0)
    fits = xr.concat([draw(truth, (30, 36), 0.1, seed) for seed in range(60)], "member").gmrf.fit(
        Matern(1)
    )
    for name in ("kappa", "tau", "sigma", "mu"):
        assert 0.75 < fits[name].std() / fits[f"{name}_standard_error"].mean() < 1.3


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        TwoRange(aspect=None),
        TwoRange(kappa=0.3),
        ThreeRange(kappa=0.3, sigma=0.15),
        ThreeRange(kappa2=0.8, sigma=0),
        ThreeRange(kappa3=1.5),
        TwoRange(kappa2=0.8, sigma=0),
        Matern(1, tau=1.2),
        Matern(1, sigma=0.15, mu=0.1),
        Matern(1, kappa=0.4, sigma=0),
        Stencil(LOPSIDED, sigma=0.1),
    ],
    ids=str,
)
@may_look_uncorrelated
def test_a_fit_is_the_dense_maximum(model, reml):
    field = draw(replace(HELD, kappa=0.5, sigma=0.15), (12, 15), gaps=0.2, seed=3)
    fit, names = field.gmrf.fit(model, reml=reml), model.free_parameters()
    start = np.array([fit[name].item() for name in names])
    # The search keeps the first kappa a little short of a held one, and says when it got there.
    held = {"kappa": fit.kappa.item()} if "kappa" in names and fit.kappa_at_bound else {}

    def dense(point):
        values = dict(zip(names, np.abs(point), strict=True))
        try:
            result = Dense(field, replace(model, **values | held))
        except xgmrf.ModelError:
            return -np.inf
        return result.restricted if reml else result.loglik

    assert fit.converged
    assert_close(fit.restricted_loglik if reml else fit.loglik, dense(start))
    better = minimize(
        lambda point: -dense(point), start, method="Nelder-Mead", options={"maxfev": 25}
    )
    assert -better.fun < dense(start) + 1e-3
    count = len(names) + (model.mu is None)
    assert_close(
        [fit.aic, fit.bic], np.array([2, np.log(field.count())]) * count - 2 * fit.loglik.item()
    )
    assert_close(field.gmrf.loglik(fit), fit.loglik)


def test_bounds_are_ordinary_outcomes():
    i, j = np.indices((40, 50))
    fit = xr.DataArray(np.sin(i / 30) + (j / 40) ** 2).gmrf.fit(Matern(0, mu=0))
    assert fit.converged and fit.kappa_at_bound and fit.sigma_at_bound
    assert fit.sigma == 0
    assert fit.kappa == pytest.approx(0.01)
    assert fit.kappa_standard_error.isnull() and fit.tau_standard_error > 0
    assert fit.n_evaluations <= 6


@pytest.mark.parametrize("model", [None, Matern(0), Matern(2), Matern(1, sigma=0)], ids=str)
def test_white_noise_converges_and_is_warned_of(model):
    field = xr.DataArray(np.random.default_rng(0).normal(size=(30, 40)))
    with pytest.warns(xgmrf.XgmrfWarning, match="no spatial correlation"):
        fit = field.gmrf.fit(model)
    assert fit.converged
    assert np.hypot(fit.sigma, fit.marginal_sd) == pytest.approx(field.std().item(), rel=0.02)


def test_a_small_held_kappa_limits_the_stretch():
    field = draw(Matern(1, kappa=0.3, tau=1, sigma=0, aspect=4), (16, 20))
    fit = field.gmrf.fit(Matern(2, kappa=0.011, aspect=None))
    assert fit.converged and fit.aspect_at_bound
    assert fit.loglik > field.gmrf.loglik(Matern(2, kappa=0.011))
    assert_close(field.gmrf.loglik(fit), fit.loglik, 1e-2)


def test_a_search_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    with pytest.warns(xgmrf.XgmrfWarning, match="not converged"):
        fit = draw(shape=(20, 24)).gmrf.fit()
    assert not fit.converged and fit.status == 1


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-9), (0, 1e12)])
def test_units_of_the_data_do_not_matter(shift, scale, method):
    field = draw(shape=(24, 30))
    base, moved = (values.gmrf.fit(method=method) for values in (field, field * scale + shift))
    for name, power in (
        ("kappa", 0),
        ("kappa2", 0),
        ("aspect", 0),
        ("sigma", 1),
        ("tau", -1),
        ("mu_standard_error", 1),
    ):
        np.testing.assert_allclose(moved[name], base[name] * scale**power, rtol=1e-4)
    assert_close((moved.mu - shift) / scale, base.mu, 1e-5)
    assert_close(moved.loglik + field.count() * np.log(scale), base.loglik, 1e-5)


def test_range_and_spread_are_in_the_users_units():
    field = draw().assign_coords(
        y=("y", 500.0 * np.arange(9), {"units": "m"}),
        x=("x", 500.0 * np.arange(13), {"units": "m"}),
    )
    for model in (
        Matern(0, kappa=0.05),
        Matern(1, kappa=0.1),
        Matern(2, kappa=0.2),
        TwoRange(kappa=0.05, kappa2=0.6),
        ThreeRange(kappa=0.1, kappa2=0.1, kappa3=0.9),
        ThreeRange(kappa=0.07, kappa2=0.4, kappa3=900),
    ):
        model = replace(model, tau=2, sigma=0.1)
        fit, along = field.gmrf.fit(model), torus_covariance(model, (9, 13))[0, :99].astype(float)
        assert fit.marginal_sd == pytest.approx(along[0] ** 0.5, rel=1e-7)
        assert fit.correlation_range == pytest.approx(
            500 * np.interp(-0.14, -along / along[0], range(99)), rel=0.01
        )
        assert fit.correlation_range.units == "m"
    held = {"tau": 2, "sigma": 0.1}
    stencil = field.gmrf.fit(Stencil([[0, -1, 0], [-1, 4.0025, -1], [0, -1, 0]], **held))
    matern = field.gmrf.fit(Matern(0, kappa=0.05, **held))
    np.testing.assert_allclose(stencil.marginal_sd, matern.marginal_sd, rtol=1e-7)
    np.testing.assert_allclose(stencil.correlation_range, matern.correlation_range, rtol=0.02)


@pytest.mark.parametrize(("aspect", "shear"), [(1, 0.75), (1, -0.75), (0.5, 0.3), (0.5, 0)])
def test_the_ellipse_is_that_of_the_covariance(aspect, shear):
    model = Matern(1, kappa=0.15, tau=1, sigma=0.1, aspect=aspect, shear=shear)
    fit = draw().assign_coords(y=np.arange(9.0), x=2.0 * np.arange(13)).gmrf.fit(model)
    table = xgmrf.covariance(model, 250)
    y, x = table.lag_y, 2 * table.lag_x
    values, vectors = np.linalg.eigh([[(table * a * b).sum() for a in (y, x)] for b in (y, x)])
    assert fit.ellipse_ratio == pytest.approx((values[1] / values[0]) ** 0.5, rel=1e-4)
    assert_close(fit.ellipse_angle, np.degrees(np.arctan(vectors[0, 1] / vectors[1, 1])), 1e-2)


def test_a_small_patch_costs_what_it_would_alone():
    patch = draw(shape=(20, 24))
    sparse = patch.pad(y=(900, 1100), x=(1500, 400))
    xr.testing.assert_equal(sparse.gmrf.fit(), patch.gmrf.fit())


@pytest.mark.parametrize(
    "verb", ["fit", "loglik", "krige", "predict", "simulate", "cross_validate"]
)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda field: field * np.nan, "every value is NaN"),
        (lambda field: field.fillna(np.inf), "infinite"),
        (lambda field: field.fillna(1).where((field.y == 0) & (field.x < 4)), "too few values"),
        (lambda field: field * 1j, "real numbers"),
        (lambda field: field[0], "two horizontal dimensions"),
        (lambda field: field[:0], "no cells"),
    ],
)
def test_unusable_data_get_a_clear_error(verb, spoil, message):
    with pytest.raises(xgmrf.XgmrfError, match=f"Variable 'sst': .*{message}") as caught:
        getattr(spoil(draw()).rename("sst").gmrf, verb)()
    assert isinstance(caught.value, ValueError)


def test_bad_arguments_get_a_clear_error():
    field = draw()
    with pytest.raises(xgmrf.ModelError, match="must be a model"):
        field.gmrf.fit(Matern)
    with pytest.raises(TypeError, match="unexpected keyword 'kappa'"):
        field.gmrf.fit(kappa=0.1)
    with pytest.raises(xgmrf.ModelError, match="size must be a positive integer"):
        field.gmrf.simulate(HELD, size=0)
    for keywords in ({"dims": 3}, {"pool": {"time"}}, {"method_options": 20}):
        with pytest.raises(xgmrf.XgmrfError, match=f"{next(iter(keywords))}=? must"):
            field.gmrf.fit(**keywords)
    with pytest.raises(xgmrf.ModelError, match="methods= must be"):
        field.gmrf.compare(methods=[("vecchia", 20)])
    with pytest.raises(xgmrf.ModelError, match="rng must be"):
        field.gmrf.simulate(HELD, rng="seed")
    with pytest.raises(xgmrf.DataError, match="must be boolean"):
        field.gmrf.krige(HELD, where=field)
    with pytest.raises(xgmrf.GridError, match="must be a DataArray"):
        field.gmrf.krige(HELD, where=field.values > 0)


@pytest.mark.parametrize(
    ("progress", "patience", "terminal", "shown"),
    [
        (True, 99, False, True),
        (False, 0, True, False),
        (None, 999, True, False),
        (None, 0, True, True),
        (None, 0, False, False),
    ],
)
def test_progress(progress, patience, terminal, shown, monkeypatch):
    monkeypatch.setattr(bars, "_PATIENCE", patience)
    output = io.StringIO()
    output.isatty = lambda: terminal
    with redirect_stderr(output):
        draw().gmrf.fit(progress=progress)
    assert ("steps" in output.getvalue()) == shown


def test_a_search_that_creeps_along_a_flat_ridge_says_so_and_ends_near_its_top():
    """The data want no third range, so the likelihood rises ever more slowly with kappa3.

    Few fields do that. This one is a recorded case, and no sample of what is usual.
    """
    field = draw(replace(HELD, kappa=0.5, sigma=0.15), (12, 15), gaps=0.2, seed=3)
    with pytest.warns(xgmrf.XgmrfWarning, match="not converged"):
        fit = field.gmrf.fit(ThreeRange(kappa=0.3, sigma=0.1), reml=True)
    limit = field.gmrf.fit(TwoRange(kappa=0.3, sigma=0.1), reml=True)
    assert abs(fit.restricted_loglik - limit.restricted_loglik) < 0.01

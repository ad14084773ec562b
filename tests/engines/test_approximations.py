"""Each approximation against a dense version of its own definition."""

from dataclasses import replace

import numpy as np
import pytest
from dense import Dense, field_covariance, gaussian_loglik, symbol
from fields import HELD, LOPSIDED, assert_close, draw
from scipy.optimize import minimize

import xgmrf
from xgmrf import Matern, Stencil
from xgmrf.engines.choice import choose_method
from xgmrf.inference.fitting.estimation import tolerance_for

MODEL = replace(HELD, mu=0.2)
SHAPE = (11, 14)


def stencil_matrix(model, torus):
    """The precision among the cells of SHAPE, on a torus of the given size."""
    wy, wx = (2 * np.pi * np.arange(n) / n for n in torus)
    weights = np.fft.ifft2(symbol(model, wy[:, None], wx)).real.astype(float) * model.tau**2
    y, x = np.indices(SHAPE).reshape(2, -1)
    return weights[(y[:, None] - y) % torus[0], (x[:, None] - x) % torus[1]]


def check(field, model, covariance, method, **options):
    residual = field.values[field.notnull()] - model.mu
    expected = gaussian_loglik(covariance + model.sigma**2 * np.eye(len(residual)), residual)
    assert_close(field.gmrf.loglik(model, method=method, **options), expected, 1e-8)
    assert abs(expected - Dense(field, model).loglik) > 1e-3


def observed_block(matrix, field):
    seen = field.notnull().values.ravel()
    return matrix[seen][:, seen]


@pytest.mark.parametrize("sigma", [0, 0.2])
def test_unadjusted(sigma, solver):
    model, field = replace(MODEL, sigma=sigma), draw(shape=SHAPE)
    precision = observed_block(stencil_matrix(model, (40, 40)), field)
    check(field, model, np.linalg.inv(precision), "unadjusted", solver=solver)


@pytest.mark.parametrize("sigma", [0, 0.2])
def test_precision_adjustment(sigma, solver):
    model = Matern(0, kappa=0.3, tau=2, sigma=sigma, mu=0.2, aspect=0.7)
    field, full = draw(shape=SHAPE, gaps=0.1), stencil_matrix(model, (40, 40))
    links = observed_block(full - np.diag(full.diagonal()), field)
    dominance = np.abs(links).sum(axis=1).max() / full[0, 0]
    precision = links + np.diag(np.abs(links).sum(axis=1) / dominance)
    check(field, model, np.linalg.inv(precision), "precision", solver=solver)


@pytest.mark.parametrize("sigma", [0, 0.2])
def test_periodic(sigma, solver):
    model = replace(MODEL, sigma=sigma, shear=0.4)
    check(
        draw(shape=SHAPE, gaps=0),
        model,
        np.linalg.inv(stencil_matrix(model, SHAPE)),
        "periodic",
        solver=solver,
    )


@pytest.mark.parametrize("sigma", [0, 0.2])
def test_blocks(sigma):
    model, field = replace(MODEL, sigma=sigma), draw(shape=SHAPE)
    tiles = np.indices(SHAPE).reshape(2, -1).T // 4
    together = (tiles[:, None] == tiles).all(axis=2)
    check(
        field,
        model,
        observed_block(field_covariance(model, SHAPE) * together, field),
        "blocks",
        method_options={"block_size": 4},
    )


@pytest.mark.parametrize("periodic", [False, True])
def test_vecchia(periodic):
    field, wraps = draw(shape=SHAPE), (False, periodic)
    seen, dense = field.notnull().values, Dense(field, MODEL, wraps)
    cells, residual = np.argwhere(seen), field.values[seen] - MODEL.mu
    sets = (
        choose_method("vecchia", "auto", {"neighbors": 5}, wraps, five_point=True)
        .engine(seen, ~seen)
        .conditioning_sets
    )
    coarseness = [max(k for k in range(9) if not (cell % 2**k).any()) for cell in cells]
    order = sorted(range(len(cells)), key=lambda i: -coarseness[i])
    expected = 0
    for place, i in enumerate(order):
        steps = np.abs(cells - cells[i])
        steps[:, 1] = np.minimum(steps[:, 1], SHAPE[1] - steps[:, 1]) if periodic else steps[:, 1]
        distances, given = (steps**2).sum(axis=1), sets[i][sets[i] >= 0]
        # Ties in distance may fall either way.
        assert set(given) <= set(order[:place])
        assert sorted(distances[given]) == sorted(distances[order[:place]])[:5]
        for sign, members in ((1, np.append(given, i)), (-1, given)):
            expected += sign * gaussian_loglik(
                dense.covariance[np.ix_(members, members)], residual[members]
            )
    assert_close(
        field.gmrf.loglik(
            MODEL, method="vecchia", method_options={"neighbors": 5}, periodic=periodic
        ),
        expected,
        1e-8,
    )


@pytest.mark.parametrize(("spacing", "periodic"), [(2, False), (3, False), (2, True)])
def test_coarse(spacing, periodic, solver):
    field = draw(shape=SHAPE)
    mesh = replace(
        MODEL, kappa=MODEL.kappa * spacing, kappa2=MODEL.kappa2 * spacing, tau=MODEL.tau / spacing
    )
    y, x = (np.abs(np.arange(n)[:, None] / spacing - np.arange(8)) for n in SHAPE)
    if periodic:
        x = np.minimum(x, np.abs(7 - x))[:, :7]
    interpolate = np.kron((1 - y).clip(0), (1 - x).clip(0))
    covariance = (
        interpolate @ field_covariance(mesh, (8, x.shape[1]), (False, periodic)) @ interpolate.T
    )
    options = {"method_options": {"spacing": spacing}, "periodic": periodic, "solver": solver}
    check(field, MODEL, observed_block(covariance, field), "coarse", **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [("blocks", {"block_size": 14}), ("vecchia", {"neighbors": 999}), ("coarse", {"spacing": 1})],
)
def test_conditioning_on_everything_is_exact(name, options):
    field = draw(shape=SHAPE)
    assert_close(
        field.gmrf.loglik(HELD, method=name, method_options=options),
        Dense(field, HELD).loglik,
        1e-8,
    )


@pytest.mark.parametrize(
    "name", ["unadjusted", "precision", "periodic", "blocks", "vecchia", "coarse"]
)
def test_a_fit_maximises_its_own_approximation(name):
    field = draw(Matern(0, kappa=0.3, tau=1, sigma=0.3), (20, 24), gaps=0)
    options = {
        "method": name,
        "method_options": {"blocks": {"block_size": 8}, "vecchia": {"neighbors": 6}}.get(name),
    }
    fit = field.gmrf.fit(Matern(0), **options)

    def loss(point):
        return -field.gmrf.loglik(
            Matern(0, kappa=abs(point[0]), tau=point[1], sigma=abs(point[2])), **options
        ).item()

    start = [fit.kappa.item(), fit.tau.item(), fit.sigma.item()]
    assert fit.converged
    assert_close(-loss(start), fit.loglik)
    better = minimize(loss, start, method="Nelder-Mead", options={"maxfev": 60})
    # The search stops on an estimate of what is left to gain.
    assert -better.fun < fit.loglik + 3 * tolerance_for(Matern(0), field.size)


def test_an_approximation_that_is_exact_gives_the_exact_fit():
    field = draw(Matern(1, kappa=0.3, tau=1, sigma=0.3), (22, 26))
    exact = field.gmrf.fit(Matern(1))
    blocks = field.gmrf.fit(Matern(1), method="blocks", method_options={"block_size": 26})
    # Each search may stop this many standard errors from the maximum.
    short = np.sqrt(2 * tolerance_for(Matern(1), int(field.count())))
    for name in ("kappa", "tau", "sigma", "mu"):
        assert abs(blocks[name] - exact[name]) < 2 * short * exact[f"{name}_standard_error"]
        np.testing.assert_allclose(
            blocks[f"{name}_standard_error"], exact[f"{name}_standard_error"], rtol=0.2
        )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Matern(1), {"method": "precision"}, "diagonally dominant"),
        (Matern(0), {"method": "precision"}, "no observed neighbour"),
        (Matern(1), {"method": "periodic"}, "complete rectangle"),
        (Matern(1, sigma=0), {"method": "coarse"}, "needs a nugget"),
        (Matern(1), {"method": "coarse", "periodic": True}, "divides the periodic axis"),
        (Stencil(LOPSIDED), {"method": "coarse"}, "without shear"),
        (Matern(shear=None), {"method": "absorbing"}, "without shear"),
        (Matern(1), {"method": "inla"}, "must be one of"),
        (Matern(1), {"solver": "lu"}, "must be one of"),
        (Matern(1), {"method": "blocks", "method_options": {"size": 3}}, "It takes: block_size"),
        (Matern(1), {"method": "vecchia", "method_options": {"neighbors": 0}}, "positive integer"),
    ],
)
def test_a_method_that_does_not_apply_says_why(model, options, message):
    with pytest.raises(xgmrf.XgmrfError, match=message):
        draw(gaps=0.6).gmrf.fit(model, **options)


def test_prediction_is_never_approximate():
    with pytest.raises(xgmrf.ModelError, match="always exact"):
        draw().gmrf.krige(HELD, method="vecchia")


def test_compare_judges_by_the_exact_likelihood():
    field = draw(shape=(20, 25))
    table = field.gmrf.compare(
        [Matern(0), Matern(1, sigma=0)], methods=["auto", ("blocks", {"block_size": 5})]
    )
    assert list(table.candidate.values[1:3]) == [
        "Matern(nu=0), blocks(block_size=5)",
        "Matern(nu=1, sigma=0.0), auto",
    ]
    blocks = field.gmrf.fit(Matern(0), method="blocks", method_options={"block_size": 5})
    assert_close(table.loglik[1], field.gmrf.loglik(blocks))
    assert_close(table.aic, 2 * np.array([4, 4, 3, 3]) - 2 * table.loglik)
    assert_close(table.delta_loglik, table.loglik - table.loglik.max())
    assert (table.loglik[::2].values > table.loglik[1::2].values).all()
    assert (table.seconds > 0).all()
    mixed = field.gmrf.compare(
        {"one": Matern(1), "two": xgmrf.TwoRange(), "own": Stencil(LOPSIDED)}
    )
    assert mixed.kappa2.notnull().values.tolist() == [False, True, False]


def test_exact_estimates_are_unbiased_and_periodic_ones_are_not():
    truth = Matern(1, kappa=0.1, tau=1, sigma=0, mu=0)
    fields = draw(shape=(50, 60)).gmrf.simulate(truth, size=20, rng=0, conditional=False)
    exact, periodic = (
        fields.gmrf.fit(Matern(1, sigma=0, mu=0), method=name) for name in ("auto", "periodic")
    )
    # The Monte Carlo errors of these means are 0.035, 0.003, 0.035 and 0.022.
    assert abs(np.log(exact.kappa / 0.1).mean()) < 0.17
    assert abs(exact.tau.mean() - 1) < 0.02
    assert np.log(periodic.kappa / 0.1).mean() > 0.2
    assert periodic.tau.mean() < 0.8


def test_compare_beside_a_coordinate_named_like_a_parameter():
    field = draw(gaps=0)
    table = field.assign_coords(sigma=0.99).gmrf.compare(HELD, methods=["auto", "periodic"])
    assert_close(table.sigma, HELD.sigma)

"""Points against dense algebra, and against the grid that they may be the cells of."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense, field_covariance
from fields import (
    HELD,
    LOPSIDED,
    assert_close,
    assert_moments,
    draw,
    may_look_uncorrelated,
    on_globe,
)

import xgmrf
from xgmrf.engines import few_cells
from xgmrf.inference.fitting.estimation import tolerance_for
from xgmrf.lattice.placement import Placement

MODELS = {
    "two ranges": HELD,
    "rough": xgmrf.Matern(0, kappa=0.3, tau=1, sigma=0.2, mu=0.4),
    "smooth": xgmrf.ThreeRange(kappa=0.3, kappa2=0.5, kappa3=1, tau=2, sigma=0.1),
    "sheared": replace(HELD, shear=0.4),
    "stencil": xgmrf.Stencil(LOPSIDED, tau=1, sigma=0.3),
}
# The first is crowded, and is factored. The second is sparse, and gets dense algebra.
LAYOUTS = {"crowded": ((7, 10), 90), "sparse": ((19, 26), 30)}


def crowd(layout, gaps=8, seed=0):
    """Points within a third of a cell of their nodes, some in one cell; gaps lie on nodes."""
    (shape, count), rng = LAYOUTS[layout], np.random.default_rng(seed)
    cells = rng.integers(np.prod(shape), size=count)
    cells[-4:], cells[:2], cells[gaps : gaps + 2] = cells[-5], cells[-6:-4], (0, np.prod(shape) - 1)
    places = np.array(np.unravel_index(cells, shape), float)
    places[:, gaps:] += rng.uniform(-0.33, 0.33, (2, count - gaps))
    covariate, error_sd = rng.normal(size=count), rng.uniform(0, 0.3, count)
    values = (
        draw(shape=shape, gaps=0).values.ravel()[cells] + covariate + error_sd * covariate[::-1]
    )
    values[:gaps] = np.nan
    coords = {"y": places[0], "x": places[1], "c": covariate, "e": error_sd}
    points = xr.DataArray(values, {k: ("site", v) for k, v in coords.items()}, "site", "v")
    return points, lambda model: field_covariance(model, shape)[np.ix_(cells, cells)]


def both(layout, model):
    points, prior = crowd(layout)
    dense = Dense(points, model, covariates=[points.c], error_sd=points.e, prior=prior(model))
    return points, dense, {"resolution": 1, "covariates": "c", "error_sd": points.e}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", MODELS)
def test_shared_cells_with_their_own_covariates_and_errors(layout, name):
    points, dense, options = both(layout, MODELS[name])
    assert_close(points.gmrf.loglik(MODELS[name], **options), dense.loglik)
    fit = points.gmrf.fit(MODELS[name], reml=True, **options)
    assert_close(fit.restricted_loglik, dense.restricted)
    assert_close(fit.coefficient, dense.coefficients[-1:])
    result = points.gmrf.predict(MODELS[name], **options)
    assert_close(result.v, dense.mean())
    assert_close(result.v_standard_error, dense.standard_error())


@pytest.mark.parametrize(("layout", "calls"), [("crowded", False), ("sparse", True)])
def test_only_few_cells_get_dense_algebra(layout, calls, monkeypatch):
    made, original = [], few_cells._Dense
    monkeypatch.setattr(few_cells, "_Dense", lambda *given: made.append(1) or original(*given))
    crowd(layout)[0].gmrf.loglik(HELD, resolution=1)
    assert bool(made) == calls


def test_nearly_dependent_values_are_factored_instead():
    model = xgmrf.Matern(2, kappa=0.02, tau=1, sigma=0)
    field = draw(MODELS["smooth"], (30, 41), gaps=0.97)
    field[10:13, 20:23] = draw(MODELS["smooth"], (30, 41), gaps=0)[10:13, 20:23]
    cells = field.assign_coords(y=np.arange(30), x=np.arange(41)).stack(cell=("y", "x"))
    expected = field.gmrf.loglik(model)
    assert_close(cells.gmrf.loglik(model, resolution=1), expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_leaving_out_each_point(layout):
    points, dense, options = both(layout, HELD)
    check, prior = points.gmrf.cross_validate(HELD, **options), crowd(layout)[1](HELD)
    for k in (10, len(points) - 2):  # The second shares its cell.
        rest = points.where(np.arange(len(points)) != k)
        dense = Dense(rest, HELD, covariates=[points.c], error_sd=points.e, prior=prior)
        assert_close(check.prediction[k], dense.mean()[k])
        assert_close(check.standard_error[k], np.hypot(dense.standard_error()[k], points.e[k]))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("reml", [False, True])
def test_a_fit_is_the_maximum_of_the_dense_likelihood(layout, reml):
    points, prior = crowd(layout)
    start = xgmrf.Matern(1, kappa=0.4, aspect=None)
    fit = points.gmrf.fit(start, resolution=1, covariates="c", reml=reml)
    best = {name: float(fit[name]) for name in ("tau", "sigma", "aspect")}

    def value(**changes):
        model = replace(start, **best | changes)
        dense = Dense(points, model, covariates=[points.c], prior=prior(model))
        return dense.restricted if reml else dense.loglik

    assert_close(fit.restricted_loglik if reml else fit.loglik, value())
    for name, estimate in best.items():
        if not fit.get(f"{name}_at_bound", False):  # So few values may want to go beyond one.
            nearby = max(value(**{name: factor * estimate}) for factor in (0.95, 1.05))
            assert nearby < value() + tolerance_for(start, int(points.count()))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_draws_have_the_moments_of_dense_algebra(layout):
    points, dense, options = both(layout, HELD)
    draws = points.gmrf.simulate(HELD, size=2000, rng=0, **options)
    assert_moments(draws.values, dense.mean(), dense.posterior())


def test_a_place_between_nodes_is_interpolated_and_its_draws_keep_their_spread():
    model, points = MODELS["rough"], crowd("sparse")[0]
    nodes = xr.Dataset(coords={"y": [4.0, 5.0], "x": [7.0, 8.0]})
    place = xr.Dataset(coords={"y": ("p", [4.5]), "x": ("p", [7.25])})
    around = points.gmrf.predict(model, at=nodes, resolution=1, denoise=True)
    result = points.gmrf.predict(model, at=place, resolution=1)
    weights = np.outer([0.5, 0.5], [0.75, 0.25])
    assert_close(result.v, (weights * around.v).sum().item())
    variance = (weights * around.v_standard_error**2).sum().item() + model.sigma**2
    np.testing.assert_allclose(result.v_standard_error**2, variance, rtol=1e-6)
    draws = points.gmrf.simulate(model, at=place, resolution=1, size=2000, rng=1)
    assert_moments(draws.values, result.v, np.array([[variance]]))
    free = points.gmrf.simulate(model, at=place, resolution=1, size=2000, rng=1, conditional=False)
    prior = field_covariance(model, (1, 1)).astype(float) + model.sigma**2
    assert_moments(free.values, [model.mu], prior)


def test_nothing_is_interpolated_from_a_barrier():
    wall = np.zeros((2, 3), bool)
    wall[:, 1] = True
    places = Placement(np.array([[0.5, 0.5], [0.3, 1.6]]), (2, 3), (False, False), wall)
    field = np.array([[1.0, 50, 3], [2, 60, 5]])
    assert_close(places.interpolated(field), [1.5, 4])
    draws = places.sampled(np.tile(field, (50, 1, 1)), np.random.default_rng(0))
    assert set(draws.ravel()) == {1, 2, 3, 5}


def _globe():
    field = draw(shape=(7, 12), gaps=0.2).rename(y="lat", x="lon")
    field[[0, -1]] = field[[0, -1], 3].fillna(0)
    return field.assign_coords(lat=np.linspace(90, -90, 7), lon=30.0 * np.arange(12) - 180)


def _wall(field):
    return (field.lon == field.lon[6]) & (field.lat < 3)


def _placed(y, x):
    field = draw(shape=(len(y[1]), len(x[1])))
    return field.rename(y=y[0], x=x[0]).assign_coords(dict([y, x]))


def _plane():
    return _placed(("y", 0.3 + 2.0 * np.arange(11)), ("x", 7.7 + 3.0 * np.arange(16)))


def _single_precision():
    lat, lon = np.float32(51.05 + 0.1 * np.arange(9)), np.float32(-3.25 + 0.1 * np.arange(14))
    return _placed(("lat", lat), ("lon", lon))


def _dateline():
    return _placed(("lat", np.arange(9.0)), ("lon", (np.arange(14.0) + 353.5) % 360 - 180))


GRIDS = {
    "plane": (_plane, (2, 3), {}),
    "single precision": (_single_precision, 0.1, {}),
    "dateline": (_dateline, 1, {"covariates": "linear"}),
    "regional sphere": (lambda: on_globe(step=2.0), (1, 2), {"sphere": True}),
    "globe": (_globe, 30, {"sphere": True}),
    "barrier": (on_globe, 1, {"barrier": _wall(on_globe())}),
    "roots": (lambda: on_globe() ** 2, 1, {"transform": "sqrt", "error_sd": 0.05}),
}


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("model", [replace(HELD, aspect="grid"), None], ids=["held", "free"])
@may_look_uncorrelated
def test_the_cells_of_a_grid_get_the_grids_results(name, model):
    make, step, options = GRIDS[name]
    field = make()
    cells = field.stack(cell=field.dims)
    expected = field.gmrf.predict(model, **options)
    likelihood = cells.gmrf.loglik(model, resolution=step, **options)
    tolerance = 2e-5 if name == "single precision" else 1e-6  # Its steps are not quite 0.1.
    assert_close(likelihood, field.gmrf.loglik(model, **options), tolerance)
    filled = cells.gmrf.predict(model, resolution=step, **options)
    gaps = field.isnull()
    mapped = cells.dropna("cell").gmrf.predict(model, at=field, resolution=step, **options)
    for key in ("sst", "sst_standard_error"):
        assert_close(filled[key], expected[key].stack(cell=field.dims), tolerance)
        assert_close(mapped[key].where(gaps), expected[key].where(gaps), tolerance)


def test_a_grids_fit_serves_its_cells_and_theirs_serves_the_grid():
    field = on_globe()
    cells = field.stack(cell=field.dims)
    expected = field.gmrf.krige()
    assert_close(cells.gmrf.krige(field.gmrf.fit()), expected.stack(cell=field.dims))
    assert_close(field.gmrf.krige(cells.gmrf.fit(resolution=1)), expected)


def test_a_large_grids_cells_start_from_the_same_patches(monkeypatch):
    monkeypatch.setattr("xgmrf.inference.fitting.start._PATCH", 6)
    field = draw(shape=(37, 44), gaps=0.1).assign_coords(y=np.arange(37), x=np.arange(44))
    expected, fit = field.gmrf.fit(), field.stack(cell=field.dims).gmrf.fit(resolution=1)
    for name in ("kappa", "sigma", "loglik", "n_evaluations"):
        assert_close(fit[name], expected[name])


def test_an_approximation_sees_the_same_cells():
    points, dense, options = both("crowded", HELD)
    settings = {"method": "vecchia", "method_options": {"neighbors": 70}}
    assert_close(points.gmrf.loglik(HELD, **options, **settings), dense.loglik)


def test_values_in_one_cell_need_a_nugget():
    points = crowd("sparse")[0]
    with pytest.raises(xgmrf.DataError, match="share a cell with another, and with sigma=0"):
        points.gmrf.krige(replace(HELD, sigma=0), resolution=1)
    alike = points.copy(data=np.sin(points.y.round() / 3) + np.cos(points.x.round() / 4))
    fit = alike.gmrf.fit(xgmrf.Matern(1), resolution=1)
    assert 0 < fit.sigma < 1e-3
    assert fit.sigma_at_bound

"""One tile that covers the grid gives the untiled answer, and several give nearly that."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from dense import Dense
from fields import HELD, MOVING, assert_close, draw, lasting, on_globe, smooth

import xgmrf
from xgmrf import Auto, Matern, SpaceTime, Stencil
from xgmrf.solvers import separate, together

pytestmark = [
    pytest.mark.usefixtures("few_draws"),
    pytest.mark.filterwarnings("ignore:.*of [0-9]+ slices"),
]
SHAPE = (22, 31)
SHORT = Matern(1, kappa=0.5, tau=1, sigma=0.1, aspect=0.8)
TILES = {"tile": 16, "overlap": 8}
HEIGHT = xr.DataArray(3 * smooth(SHAPE, 5) + smooth(SHAPE, 1), dims=("y", "x"), name="height")
X = xr.DataArray(np.arange(SHAPE[1]), dims="x")


def troubled():
    """A good day, an empty one, a constant one with an empty tile, a bare one, an infinite one."""
    days = xr.concat(
        [20 + draw(SHORT, SHAPE, seed=seed) - 0.4 * HEIGHT for seed in range(5)], "time"
    )
    days[1], days[2], days[3] = np.nan, xr.where(X < 6, 19.1, np.nan), np.nan
    days[3, 3, 0], days[3, 3, 1], days[3, 4, 1], days[4, 0, 0] = 20.4, 20.9, 19.7, np.inf
    return days.rename("sst")


def record():
    """From the model, or else its standard errors would be no measure of what tiles change."""
    cloudy, model = lasting((5, *SHAPE)), replace(MOVING, level_sd=0.1).holding({"mu": 20})
    truth = cloudy.gmrf.simulate(model, conditional=False, rng=0).values[0]
    days = (0 * cloudy + truth - 0.4 * HEIGHT).rename("sst")
    days[2] = np.nan
    return days


FEW_FREE = replace(MOVING, space=replace(MOVING.space, tau=None), level_sd=0.1)
CASES = {
    "free": (troubled, Matern(1), {}),
    "held": (troubled, SHORT, {}),
    "all held": (troubled, replace(SHORT, mu=20), {}),
    "stencil": (troubled, Stencil([[0, -1, 0], [-1, 4.4, -1], [0, -1, 0]], sigma=0.1), {}),
    "covariates": (troubled, Matern(1), {"covariates": [HEIGHT, "linear"]}),
    "gappy covariate": (troubled, SHORT, {"covariates": HEIGHT.where(X % 9 != 4)}),
    "held, covariates": (troubled, SHORT, {"covariates": HEIGHT}),
    "errors": (troubled, Matern(1), {"error_sd": 0.1 + X / 100, "transform": "sqrt"}),
    "barrier": (troubled, SHORT, {"barrier": X == 20, "bounds": (0, None)}),
    "space and time": (record, FEW_FREE, {"covariates": HEIGHT}),
    "windows": (
        lambda: xr.concat([record(), record()[:1]], "time"),
        replace(FEW_FREE, window=1),
        {},
    ),
    "learning": (record, replace(FEW_FREE, learn=True), {}),
    "climatology": (record, FEW_FREE, {"climatology": "mean"}),
    "robust": (record, FEW_FREE, {"robust": True}),
    "auto": (record, Auto(), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_predictions(case):
    make, model, options = CASES[case]
    data, options = make(), options | {"calibrate": False}
    whole, one, several = (
        data.gmrf.predict(model, **options, **tiles) for tiles in ({}, {"tile": 32}, TILES)
    )
    xr.testing.assert_equal(one.drop_vars("sst_tile_disagreement"), whole)
    assert several.sst_status.values.tolist() == whole.sst_status.values.tolist()
    xr.testing.assert_equal(several.sst.isnull(), whole.sst.isnull())
    gaps, error = data.isnull() & whole.sst.notnull(), whole.sst_standard_error
    assert_close(several.sst.where(gaps & (error == 0)), whole.sst.where(gaps & (error == 0)), 1e-9)
    unsure = gaps & (error > 0)
    distance = ((several.sst - whole.sst) / error.where(unsure)) ** 2
    assert distance.mean(["y", "x"]).max() < 0.35**2
    ratio = (several.sst_standard_error / error.where(unsure)).mean(["y", "x"]).dropna("time")
    assert_close(ratio, 1, 0.12)


@pytest.mark.parametrize("case", ["free", "covariates", "space and time"])
def test_the_other_verbs(case):
    make, model, options = CASES[case]
    data = make()
    holdout = X > 27 if isinstance(model, SpaceTime) else "loo"
    fits = [data.gmrf.fit(model, **options, **tiles) for tiles in ({}, {"tile": 32}, TILES)]
    checks = [
        data.gmrf.cross_validate(model, holdout=holdout, **options, **tiles)
        for tiles in ({}, {"tile": 32}, TILES)
    ]
    xr.testing.assert_equal(checks[1], checks[0])
    xr.testing.assert_equal(fits[1][["tau", "mu", "status"]], fits[0][["tau", "mu", "status"]])
    xr.testing.assert_equal(fits[2].status, fits[0].status)
    xr.testing.assert_equal(checks[2].status, checks[0].status)
    ratio = (checks[2].rmse / checks[0].rmse).dropna("time")
    assert_close(ratio, 1, 0.2 if isinstance(model, SpaceTime) else 0.1)  # A strip's varies by 4 %.
    one, whole = (data.gmrf.simulate(model, rng=0, **options, tile=n) for n in (32, None))
    assert_close(one, whole, 0)
    from_fit = data.gmrf.krige(fits[2], **options, **TILES).where(fits[2].status == 0)
    assert_close(from_fit, data.gmrf.krige(model, **options, **TILES).where(fits[2].status == 0))


def test_the_mean_is_that_of_generalised_least_squares_with_its_uncertainty():
    field, height = (5 + draw(SHORT, (8, 23)) - HEIGHT[:8, :23]).rename("sst"), HEIGHT[:8, :23]
    tiles = [field[:, :11], field[:, 11:]]
    seen = [tile.notnull().values for tile in tiles]
    blocks = [Dense(tile, SHORT) for tile in tiles]
    inverse = np.linalg.inv(
        scipy.linalg.block_diag(*(block.covariance.astype(float) for block in blocks))
    )
    slopes = np.concatenate([height[:, :11].values[seen[0]], height[:, 11:].values[seen[1]]])
    design = np.column_stack([np.ones(len(slopes)), slopes])
    values = np.concatenate([tile.values[cells] for tile, cells in zip(tiles, seen, strict=True)])
    spread = np.linalg.inv(design.T @ inverse @ design)
    expected = spread @ design.T @ inverse @ values
    fit = field.gmrf.fit(SHORT, covariates=height, tile=12)
    assert_close([fit.mu, fit.coefficient.item()], expected)

    wider = field.pad(x=(0, 23))  # whose last tile has no value
    heights = height.pad(x=(0, 23), constant_values=9)
    result = wider.gmrf.predict(SHORT, covariates=heights, tile=12, overlap=0).isel(y=0, x=-1)
    own = fit.marginal_sd.item() ** 2 + SHORT.sigma**2
    assert_close(result.sst, expected @ [1, 9])
    assert_close(result.sst_standard_error**2, own + [1, 9] @ spread @ [1, 9])


def test_data_that_lie_in_one_tile_give_the_whole_solve_there():
    overcast = troubled()[3]
    whole, tiled = (overcast.gmrf.predict(SHORT, covariates=HEIGHT, **k) for k in ({}, TILES))
    xr.testing.assert_allclose(tiled[list(whole)].isel(x=slice(10)), whole.isel(x=slice(10)))


def test_a_broad_field_does_not_bend_the_slope_of_a_covariate():
    shape = (40, 48)
    height = xr.DataArray(4 * smooth(shape, 8, 1) + smooth(shape, 1, 2), dims=("y", "x"))
    truth = (
        3 * smooth(shape, 8, 1) + 2 * smooth(shape, 9, 3) + smooth(shape, 0) / 20 - 0.65 * height
    )
    data = truth.where(smooth(shape, 2, 4) < 0.6).rename("t")
    fit, tiled_fit = (data.gmrf.fit(covariates=height, tile=n) for n in (None, 24))
    # Tiles lose what neighbours across their edges say, and keep a few per cent of this bias.
    seen = data.notnull().values
    bias = np.polyfit(height.values[seen], data.values[seen], 1)[0] + 0.65
    assert_close(tiled_fit.coefficient, fit.coefficient, 0.1 * abs(bias))
    whole, tiled = (data.gmrf.krige(fit, covariates=height, tile=n) - truth for n in (None, 24))
    assert (tiled**2).mean() < 1.3**2 * (whole**2).mean()


@pytest.mark.parametrize("west", [0.02, 0, np.nan], ids=["calm", "constant", "empty"])
def test_a_patchwork_fit_of_a_stack_sees_the_whole_grid(west, monkeypatch):
    truth = lasting((5, 24, 96), clouds=9)
    data = truth.where(lasting((5, 24, 96)).notnull() | (truth.x < 48))
    data = data * xr.where(truth.x < 48, west, 1)
    whole = data.gmrf.fit(FEW_FREE)
    monkeypatch.setattr(together, "_FIT_CELLS", 1000)
    tiled = data.gmrf.fit(FEW_FREE, tile=48)
    assert tiled.n_obs < 0.8 * whole.n_obs and tiled.tau == pytest.approx(whole.tau, rel=0.25)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_sample_of_a_large_grid_finds_data_that_lie_in_corners(lazy, monkeypatch):
    monkeypatch.setattr(separate, "_SAMPLE_CELLS", 1000)
    field = draw(SHORT, (90, 170))
    corners = field.where((field.y < 14) & (field.x % 85 < 20))
    fit = (corners.chunk(40) if lazy else corners).gmrf.fit(Matern(1, aspect=0.8), tile=90)
    assert fit.n_obs == corners.count() and fit.status == 0


def test_a_shower_that_the_sample_misses_is_not_taken_for_a_dry_day(monkeypatch):
    monkeypatch.setattr(separate, "_SAMPLE_CELLS", 1000)
    rain = 0 * draw(SHORT, (60, 120))
    rain[:4, :4] = abs(draw(SHORT, (4, 4)))
    result = rain.gmrf.predict(tile=60, overlap=0)
    assert result.sst_status == 4 and (result.sst[:, 60:] == 0).all()
    xr.testing.assert_equal(result.sst[:, :60].isnull(), rain[:, :60].isnull())


def test_a_constant_stack_is_filled_in_its_empty_tiles_too():
    ice = (0 * record() + 0.3).where(X < 6)
    with pytest.warns(xgmrf.XgmrfWarning, match="constant"):
        result = ice.gmrf.predict(SpaceTime(), tile=8)
    assert_close(result.sst, 0.3, 1e-12)
    assert (result.sst_status == 3).all() and (result.sst_standard_error == 0).all()


@pytest.mark.parametrize("tiles", [{}, TILES], ids=["whole", "tiles"])
@pytest.mark.parametrize("model", [HELD, FEW_FREE, Auto()], ids=["slices", "stack", "auto"])
def test_a_covariate_that_is_infinite_on_one_day_fails_that_day_alone(model, tiles):
    data = lasting((4, *SHAPE))
    wind = lasting((4, *SHAPE), clouds=9, seed=5).where(data.time != data.time[1], np.inf)
    with pytest.warns(xgmrf.XgmrfWarning, match="1 failed.*covariate 'sst' is missing"):
        result = data.gmrf.predict(model, covariates=wind, calibrate=False, **tiles)
    assert result.sst_status.values.tolist() == [0, 4, 0, 0]
    assert result.sst[[0, 2, 3]].notnull().all()
    assert_close(result.sst[1], data[1], 0)
    with pytest.raises(xgmrf.CovariateError, match="is missing"):
        data.gmrf.krige(model, covariates=wind * np.nan, **tiles)


def test_the_two_copies_of_a_seam_are_one_cell():
    field = on_globe((8, 24), 0.0, 15.0, model=SHORT).isel(lon=[*range(24), 0])
    field = field.assign_coords(lon=15.0 * np.arange(25)).copy()
    field[:4, 0] = field[6:, [0, -1]] = np.nan
    whole, tiled = (field.gmrf.krige(SHORT, where=field.lon > 180, **k) for k in ({}, TILES))
    assert_close(tiled, whole, 0.05)  # about a tenth of a gap's standard error


@pytest.mark.parametrize("holdout", ["blocks", X > 27], ids=["blocks", "mask"])
def test_slices_that_cannot_be_scored_are_the_same(holdout):
    whole, tiled = (
        troubled().gmrf.cross_validate(Matern(0), holdout=holdout, folds=2, **k)
        for k in ({}, TILES)
    )
    xr.testing.assert_equal(tiled[["status", "n_test"]], whole[["status", "n_test"]])


def test_a_slice_with_few_values_takes_part_in_a_pool():
    whole, tiled = (troubled().gmrf.fit(Matern(0), pool="time", **k) for k in ({}, TILES))
    assert tiled.status.values.tolist() == whole.status.values.tolist() == [0, 2, 3, 0, 4]

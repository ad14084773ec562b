"""Tiles, and pooled fits that are spread over dask's tasks."""

from dataclasses import replace

import cloudpickle
import dask
import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr
from dense import Dense
from distributed import Client, LocalCluster
from fields import HELD, MOVING, assert_close, draw, moving, on_globe, refuse, stack

import xgmrf
from xgmrf import Matern
from xgmrf.inference.fitting import rounds

SHORT = Matern(1, kappa=0.7, tau=1, sigma=0.1, mu=2, aspect=0.8)
FIELD = draw(SHORT, (45, 58))
TILES = {"tile": 24, "overlap": 12}
MATERN = Matern(1, aspect=0.8)


@pytest.mark.parametrize(
    "layout",
    [
        lambda field: field,
        lambda field: field.isel(lat=slice(None, None, -1)).T.roll(lon=7, roll_coords=True),
        lambda field: field.drop_isel(lat=[3, 20]).isel(lon=[*range(60), 0]),
    ],
)
def test_tiles_that_overlap_by_many_ranges_give_the_whole_solve_across_the_seam(layout):
    field = layout(on_globe((30, 60), 0.0, 6.0, model=SHORT, periodic=(False, True)))
    whole, tiled = field.gmrf.predict(SHORT), field.gmrf.predict(SHORT, **TILES)
    assert_close(tiled.sst, whole.sst, 2e-3)
    assert_close(tiled.sst_standard_error, whole.sst_standard_error, 1e-4)
    assert_close(tiled.sst.where(field.notnull()), field, 0)
    assert tiled.sst.xgmrf_tile == 24 and 0 < tiled.sst_tile_disagreement.max() < 0.02


def test_one_tile_is_dense_algebra():
    field = FIELD[:9, :13]
    assert_close(
        field.gmrf.predict(SHORT, tile=16).sst_standard_error, Dense(field, SHORT).standard_error()
    )


def test_joins_are_blended_and_their_disagreement_is_reported():
    smooth, i = replace(SHORT, kappa=0.05), np.arange(64.0)
    field = xr.DataArray(np.tile(i, (8, 1)), dims=("y", "x")).where((i < 12) | (i > 51))
    blended, abrupt = (field.gmrf.krige(smooth, tile=32, overlap=n) for n in (16, 0))
    assert abs(blended.diff("x")).max() < abs(abrupt.diff("x")).max() / 4
    assert (blended.tile_disagreement > 1).any("y").values.tolist() == (
        (i >= 24) & (i < 40)
    ).tolist()


def test_a_tile_without_data_has_the_spread_of_the_model():
    field = FIELD.where(FIELD.x < 15)
    fit = field.gmrf.fit(SHORT)
    result = field.gmrf.predict(SHORT, tile=16)
    assert_close(result.sst_standard_error[:, 40:], np.hypot(fit.marginal_sd, 0.1).item())
    assert_close(result.sst[:, 40:], 2)
    assert result.sst_status == 0


@pytest.mark.parametrize("conditional", [True, False])
def test_draws_keep_their_spread_at_the_joins(conditional):
    field = FIELD[:20, :34].where(FIELD.x[:34] < 6)
    draws = field.gmrf.simulate(SHORT, size=400, rng=0, tile=16, overlap=8, conditional=conditional)
    expected = (field if conditional else field * np.nan).gmrf.predict(SHORT, tile=16, overlap=8)
    assert_close(draws.std("realization"), expected.sst_standard_error, 0.08)
    assert_close(
        draws.var("realization").mean("y") ** 0.5,
        (expected.sst_standard_error**2).mean("y") ** 0.5,
        0.03,
    )
    assert xr.corr(draws[..., 21], draws[..., 22], "realization").mean() > 0.6


def test_a_tiled_fit_is_the_maximum_for_independent_tiles():
    field = FIELD[:44] + 0.1 * FIELD.x
    fit = field.gmrf.fit(MATERN, tile=30, covariates="linear")
    assert fit.tile == 30 and "loglik" not in fit
    assert fit.coefficient.sel(covariate="x") == pytest.approx(0.1, abs=0.005)
    slopes = fit.coefficient.values
    residual = field - slopes[0] * (field.y - 21.5) - slopes[1] * (field.x - 28.5)
    tiles = [residual[i : i + 22, j : j + 29] for i in (0, 22) for j in (0, 29)]
    model = replace(MATERN, mu=fit.mu.item())
    pooled = xr.concat(tiles, "tile").gmrf.fit(model, pool="tile", dims=("y", "x"))
    assert_close([fit.composite_loglik, fit.kappa], [pooled.loglik, pooled.kappa])
    assert_close(field.gmrf.krige(fit, **TILES), field.gmrf.krige(fit), 0.03)


def test_the_range_of_a_tiled_fit_may_be_as_long_as_the_grid():
    walk = np.random.default_rng(0).normal(size=(4, 300)).cumsum(axis=1).mean(axis=0)
    field = xr.DataArray(walk + 0.2 * np.arange(300) + np.zeros((6, 1)), dims=("y", "x"))
    field += np.random.default_rng(1).normal(size=field.shape)
    fit = field.gmrf.fit(Matern(0, aspect=1, sigma=0), tile=50)
    assert fit.kappa == pytest.approx(1 / 300) and fit.kappa_at_bound


def test_tiles_are_not_advised_to_use_the_sphere_which_they_refuse():
    field = draw(SHORT, (20, 26)).rename(y="lat", x="lon")
    field = field.assign_coords(lat=np.linspace(20, 70, 20), lon=np.arange(26.0))
    with pytest.warns(xgmrf.XgmrfWarning, match="Cell size varies") as caught:
        field.gmrf.krige(SHORT, tile=16)
    assert not any("sphere" in str(warning.message) for warning in caught)


def test_a_pool_over_two_chunked_dimensions_beside_a_third():
    fields = xr.concat([draw(SHORT, seed=seed) for seed in range(8)], "all")
    fields = fields.coarsen(all=4).construct(all=("a", "rest"))
    fields = fields.coarsen(rest=2).construct(rest=("b", "c"))
    options = {"pool": ["c", "a"], "dims": ("y", "x")}
    spread = fields.chunk(a=1, b=1, c=1).gmrf.fit(MATERN, **options).compute()
    whole = fields.gmrf.fit(MATERN, **options)
    xr.testing.assert_allclose(spread[["kappa", "mu"]], whole[["kappa", "mu"]], rtol=1e-7)


def test_data_in_memory_give_results_in_memory():
    assert not FIELD.gmrf.fit(MATERN, **TILES).chunks
    assert not FIELD.gmrf.predict(MATERN, **TILES).chunks


@pytest.mark.parametrize("holdout", ["loo", "blocks", FIELD.x % 9 == 0])
def test_cross_validation(holdout):
    whole, tiled = (
        FIELD.gmrf.cross_validate(SHORT, holdout=holdout, folds=2, **k) for k in ({}, TILES)
    )
    assert tiled.n_test == whole.n_test
    assert_close([tiled.rmse, tiled.crps], [whole.rmse, whole.crps], 1e-3)


def test_space_time_auto_and_transforms():
    record = moving(shape=(6, 20)) + 9
    model = replace(MOVING, space=replace(MOVING.space, tau=None))
    whole = record.gmrf.krige(model)
    assert abs(record.gmrf.krige(model, tile=12, overlap=6) - whole).max() < 0.1
    assert record.gmrf.simulate(model, size=2, tile=12).notnull().all()
    result = np.exp(FIELD).gmrf.predict(xgmrf.Auto(), transform="log", interval=0.9, **TILES)
    assert result.sst.xgmrf_calibrated and (result.sst_lower > 0).all()
    assert_close(np.log(result.sst), FIELD.gmrf.krige(SHORT), 0.1)


@pytest.mark.filterwarnings("ignore:.*([Cc]onsolidated|does not have a Zarr V3 spec)")
def test_from_zarr_to_zarr(tmp_path):
    fields = xr.concat([FIELD, FIELD[::-1]], "time")
    fields.chunk(time=1, y=10, x=20).to_zarr(tmp_path / "in")
    with dask.config.set(scheduler=refuse):
        lazy = xr.open_zarr(tmp_path / "in").sst.gmrf.predict(MATERN, tile=32)
    lazy.to_zarr(tmp_path / "out")
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "out").load(), fields.gmrf.predict(MATERN, tile=32)
    )


def test_a_grid_too_large_for_memory_is_never_in_one_place(monkeypatch):
    monkeypatch.setenv("XGMRF_MEMORY_GB", "0.5")
    huge = xr.DataArray(dask.array.zeros((4000, 6000), chunks=500), dims=("y", "x"))
    with pytest.raises(xgmrf.MemoryLimitError, match="tile="):
        huge.gmrf.krige()
    lazy = huge.gmrf.krige(HELD, where=huge == 0, covariates="linear", tile=2000)
    assert lazy.data.chunksize == (2000, 2000)
    assert len(cloudpickle.dumps(dict(lazy.data.__dask_graph__()))) < huge.size / 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tile": 4}, "at least 8"),
        ({"tile": 16, "overlap": 9}, "half"),
        ({"overlap": 3}, "tile= too"),
    ],
)
def test_impossible_tiles(keywords, message):
    with pytest.raises(xgmrf.ModelError, match=message):
        FIELD.gmrf.krige(HELD, **keywords)


@pytest.mark.parametrize("model", [None, Matern(1, sigma=0.1)], ids=str)
def test_a_spread_pool_gives_the_answer_of_one_process(model):
    fields = xr.concat([stack(4), stack(4, model=replace(HELD, sigma=0))], "member")
    fields[0, 1] = np.nan
    keywords = {"pool": "time", "covariates": "linear", "reml": True}
    with pytest.warns(xgmrf.XgmrfWarning, match="1 empty"):
        expected = fields.gmrf.fit(model, **keywords)
    with pytest.warns(xgmrf.XgmrfWarning, match="1 empty"):
        xr.testing.assert_allclose(
            fields.chunk(time=1).gmrf.fit(model, **keywords).compute(), expected
        )


def test_a_spread_pool_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr(rounds, "ROUNDS", 2)
    with pytest.warns(xgmrf.XgmrfWarning, match="not converged"):
        assert not stack(3).chunk(time=1).gmrf.fit(pool="time").converged.compute()


@pytest.mark.usefixtures("forked_workers")
def test_a_killed_worker_changes_no_result():
    fields = xr.concat([FIELD, FIELD[::-1], FIELD[:, ::-1]], "time")

    def chain(da):
        return da.gmrf.simulate(da.gmrf.fit(MATERN, pool="time"), rng=0, tile=32)

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        lazy = fields.chunk(time=1)
        future, fit = client.compute([chain(lazy), lazy.gmrf.fit(MATERN, pool="time").kappa])
        fit.result(120)
        assert not future.done()
        psutil.Process(cluster.workers[0].pid).kill()
        xr.testing.assert_allclose(future.result(120), chain(fields))


def test_a_constant_field_is_filled_with_its_value():
    with pytest.warns(xgmrf.XgmrfWarning, match="constant"):
        assert ((0 * FIELD + 3).gmrf.krige(tile=24) == 3).all()
    with pytest.raises(xgmrf.DataError, match="constant"):
        (0 * FIELD + 3).gmrf.fit(tile=24)


def test_a_small_stack_has_the_slopes_of_its_untiled_fit():
    fields = moving(shape=(6, 20))
    tiled, whole = (fields.gmrf.fit(MOVING, covariates=[fields.x], tile=n) for n in (12, None))
    assert_close(tiled.coefficient, whole.coefficient)

"""The verbs with a model whose slices inform each other."""

import pickle
from dataclasses import replace

import dask
import dask.array
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from fields import HELD, MOVING, assert_close, moving
from hypothesis import given
from hypothesis import strategies as st

import xgmrf
from xgmrf import Matern, SpaceTime
from xgmrf.cuts.windows import plan_windows
from xgmrf.solvers.together import slices_to_fit
from xgmrf.space_time import dense_likelihood

STACK = moving()
FEW_FREE = replace(MOVING, space=replace(MOVING.space, tau=None), memory=None)
WINDOWED = replace(MOVING, window=2, memory=2)


pytestmark = pytest.mark.usefixtures("few_draws")


def dated(stack, calendar):
    days = xr.date_range("2001-02-26", periods=8, calendar=calendar)
    return stack.assign_coords(time=days[stack.time.values])


@pytest.mark.parametrize(
    "layout",
    [
        lambda stack: dated(stack, "standard"),
        lambda stack: dated(stack, "360_day")[[3, 0, 4, 2, 1]],
        lambda stack: dated(stack, "standard").swap_dims(time="scene").transpose("x", "scene", "y"),
        lambda stack: stack.assign_coords(time=stack.time.values * np.timedelta64(24, "h"))[::-1],
        lambda stack: stack.expand_dims(member=2, axis=1),
    ],
)
def test_times_in_any_form_and_order(layout):
    xr.testing.assert_allclose(layout(STACK).gmrf.krige(MOVING), layout(STACK.gmrf.krige(MOVING)))


def test_another_dimension():
    column = STACK.rename(time="depth")
    with pytest.raises(xgmrf.GridError, match=r"SpaceTime\(dim='depth'\)"):
        column.gmrf.krige(MOVING)
    fit = column.gmrf.fit(replace(MOVING, dim="depth"))
    assert_close(column.gmrf.krige(fit), STACK.gmrf.krige(MOVING))


def test_results_say_what_is_not_exact_and_repeat():
    before, result = STACK.copy(deep=True), STACK.gmrf.predict(MOVING, where=STACK.x < 6)
    assert "conjugate gradients" in result.sst.xgmrf_solution
    assert "draws" in result.sst_standard_error.xgmrf_solution
    assert (result.sst.notnull() == (STACK.notnull() | (STACK.x < 6))).all()
    xr.testing.assert_identical(result, STACK.gmrf.predict(MOVING, where=STACK.x < 6))
    xr.testing.assert_identical(STACK, before)
    assert "xgmrf_solution" not in result.sst.gmrf.krige(HELD).attrs


def test_a_fit_saves_and_is_not_taken_for_an_exact_one(tmp_path):
    stack = dated(STACK, "standard").assign_attrs(units="K")
    fit = stack.gmrf.fit(SpaceTime(static=Matern(0), window=9), covariates="linear")
    assert fit.method == "composite likelihood" and not {"loglik", "aic", "time"} & {*fit.variables}
    assert fit.lifetime.dims == fit.static_share.dims == ("feature_size",)
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_equal(saved, fit)
    xr.testing.assert_identical(stack.gmrf.krige(saved), stack.gmrf.krige(fit))
    assert np.isfinite(stack.gmrf.simulate(saved, conditional=False)).all()
    with pytest.warns(xgmrf.XgmrfWarning, match="counts time in 'steps'"):
        STACK.gmrf.loglik(saved)
    assert pickle.loads(pickle.dumps(MOVING)) == MOVING


def test_the_likelihood_of_a_large_stack_says_what_it_can_offer(monkeypatch):
    monkeypatch.setattr(dense_likelihood, "MOST_VALUES", 100)
    with pytest.raises(xgmrf.ModelError, match=r"cross_validate.*composite_loglik"):
        STACK.gmrf.loglik(SpaceTime())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: STACK[0].gmrf.krige(SpaceTime()), "needs one time dimension"),
        (lambda: STACK[:1].gmrf.krige(SpaceTime()), "only one time"),
        (lambda: (STACK * np.nan).gmrf.krige(SpaceTime()), "every value is NaN"),
        (lambda: STACK[[0, 0]].gmrf.krige(MOVING.holding({"sigma": 0})), "same time"),
        (lambda: STACK.gmrf.krige(MOVING, method="partition"), "engine of its own"),
        (lambda: STACK.gmrf.fit(MOVING, reml=True), "neither reml"),
        (lambda: STACK.gmrf.cross_validate(MOVING), "no exact leave-one-out"),
        (lambda: STACK.gmrf.cross_validate(HELD, holdout="slices"), "Pass xgmrf.SpaceTime"),
        (lambda: SpaceTime(Matern(shear=None)), "without shear"),
        (lambda: SpaceTime(memory=0), "memory must be positive"),
        (lambda: SpaceTime(window=0), "window must be"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(xgmrf.XgmrfError, match=message):
        call()


def test_bad_stacks_and_slices_lose_nothing():
    members = xr.concat([STACK, 0 * STACK + 2.5, STACK, STACK * np.nan], "member")
    members[2, 1, 0, 0] = np.inf
    with pytest.warns(xgmrf.XgmrfWarning, match="slices"):
        result = members.gmrf.predict(FEW_FREE)
    assert result.sst_status.values.tolist() == [[0] * 5, [3] * 5, [0, 4, 0, 0, 0], [2] * 5]
    assert (result.sst[1] == 2.5).all() and result.sst[2, 2].notnull().all()
    assert_close(result.sst[2, 1], members[2, 1], 0)
    assert STACK[:1].gmrf.krige(MOVING).notnull().all()
    xr.testing.assert_equal(STACK[:1].gmrf.krige(SpaceTime(), where=STACK.x < 0), STACK[:1])


def test_a_dataset_leaves_static_variables_alone():
    ds = xr.Dataset({"sst": STACK, "depth": STACK[0].drop_vars("time")})
    result = ds.gmrf.krige(ds.gmrf.fit(FEW_FREE))
    assert_close(result.sst, STACK.gmrf.krige(FEW_FREE))
    xr.testing.assert_identical(result.depth, ds.depth)


def test_hold_outs_never_see_what_they_hide():
    mask = (STACK.x < 3) & (STACK.time == 2)
    result = STACK.gmrf.cross_validate(FEW_FREE, holdout=mask)
    hidden = STACK.notnull() & mask
    expected = STACK.where(~hidden).gmrf.krige(FEW_FREE, where=hidden).where(hidden)
    assert_close(result.prediction, expected)
    assert_close(result.rmse[2], np.sqrt(((expected - STACK) ** 2).mean()))
    for holdout in ("blocks", "slices"):
        result = STACK.gmrf.cross_validate(MOVING, holdout=holdout, folds=2)
        assert (result.n_test == STACK.count(["y", "x"])).all()
    assert_close(
        result.prediction[1],
        STACK.where(~STACK.time.isin([1, 4])).gmrf.krige(MOVING)[1].where(STACK[1].notnull()),
        5e-3,
    )


@given(st.integers(1, 400), st.integers(1, 30))
def test_windows_cover_the_record_and_see_their_neighbours(count, window):
    plan = plan_windows(count, window)
    cores = [np.arange(run.first, run.stop)[run.core] for run in plan]
    assert np.concatenate(cores).tolist() == list(range(count))
    for run, core in zip(plan, cores, strict=True):
        assert run.first <= max(core[0] - window, 0) and run.stop >= min(
            core[-1] + window + 1, count
        )
        assert run.stop - run.first <= 5 * window
    chosen = slices_to_fit(count, (30 * window, 700))
    assert (np.diff(chosen) > 0).all() and chosen[0] >= 0 and chosen[-1] < count


@pytest.mark.usefixtures("forked_workers")
def test_a_long_record_runs_lazily_in_windows_whatever_its_chunks():
    record = moving(WINDOWED, range(17), (4, 5))
    record[6:] = np.nan
    model = replace(WINDOWED, memory=None)
    verbs = [
        lambda da: da.gmrf.predict(model),
        lambda da: da.gmrf.simulate(model, size=2, rng=0),
        lambda da: da.gmrf.cross_validate(model, holdout=da.x > 3),
    ]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = [
            verb(record.chunk(time=size, x=3)) for verb, size in zip(verbs, (1, 7, 17), strict=True)
        ]
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        lazy[1] = lazy[1].compute()
    results = dask.compute(*lazy)
    for verb, result in zip(verbs, results, strict=True):
        xr.testing.assert_allclose(result, verb(record), atol=1e-8)
    filled = results[0]
    assert filled.sst.xgmrf_window == 2 and filled.sst.notnull().all()
    whole = record.gmrf.krige(replace(model, window=None))
    assert (abs(filled.sst - whole) <= 0.3 * filled.sst_standard_error)[:6].all()


def test_the_fit_of_a_long_record_reads_a_part_of_it():
    read = set()

    def load(block, block_id=None):
        read.add(block_id[0])
        return np.random.default_rng(block_id[0]).normal(size=block.shape).cumsum(2)

    values = dask.array.zeros((3000, 5, 6), chunks=(10, -1, -1)).map_blocks(
        load, meta=np.empty((0, 0, 0))
    )
    assert xr.DataArray(values, dims=("time", "y", "x")).gmrf.fit(FEW_FREE).compute().tau > 0
    assert len(read) < 30


@pytest.mark.parametrize("model", [MOVING, HELD])
def test_plots_of_a_chosen_slice(model):
    stack = dated(STACK, "standard").expand_dims(member=2)
    chosen = {"sel": {"time": "2001-02-28"}, "isel": {"member": 1}}
    figure = stack.gmrf.plot(model, where=stack.x < 9, **chosen)
    assert_close(figure.axes[1].collections[0].get_array(), STACK.gmrf.krige(model)[2], 5e-3)
    assert len(stack.gmrf.plot_draws(model, size=2, **chosen).axes) == 3
    assert "95 %" in stack.gmrf.plot_diagnostics(model, **chosen).axes[2].get_title()
    plt.close("all")

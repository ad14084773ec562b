import _thread
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cloudpickle
import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dense import Dense
from distributed import Client, LocalCluster
from fields import HELD, assert_close, draw, refuse, stack

import xgmrf
from xgmrf import Matern
from xgmrf.inference import by_slice
from xgmrf.inference.fitting import pool as pooling
from xgmrf.linalg.multifrontal import MultifrontalFactor
from xgmrf.linalg.threads import thread_count

VERBS = {
    "fit": lambda da: da.gmrf.fit(Matern(1), covariates="linear"),
    "loglik": lambda da: da.gmrf.loglik(HELD, error_sd=abs(da) / 20),
    "krige": lambda da: da.gmrf.krige(Matern(1), where=da.x < 9),
    "predict": lambda da: da.gmrf.predict(da.gmrf.fit(Matern(0))),
    "cross_validate": lambda da: da.gmrf.cross_validate(HELD),
    "holdout": lambda da: da.gmrf.cross_validate(HELD, holdout=da.x > 8),
    "partially_neighbored": lambda da: da.gmrf.partially_neighbored(),
    "compare": lambda da: da.gmrf.compare([Matern(0, sigma=0), HELD]).drop_vars("seconds"),
}
WHOLE_STACK = {
    "simulate": lambda da: da.gmrf.simulate(HELD, size=2, rng=3),
    "unconditional": lambda da: da.gmrf.simulate(da.gmrf.fit(HELD), rng=3, conditional=False),
    "pooled": lambda da: da.gmrf.krige(da.gmrf.fit(Matern(1), pool="time")),
}


@pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
def test_every_verb_maps_over_other_dimensions(verb):
    fields = xr.concat([stack(2), 2 * stack(2, gaps=0.1)], "member").transpose(
        "y", "member", "x", "time"
    )
    one = verb(fields).isel(member=1, time=0)
    if isinstance(one, xr.Dataset):
        one = one.drop_vars("sst_status", errors="ignore")
    xr.testing.assert_allclose(one, verb(fields.isel(member=1, time=0)))


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 2, "y": 3, "x": 5}, {"x": 4}], ids=str)
@pytest.mark.parametrize("verb", (VERBS | WHOLE_STACK).values(), ids=VERBS | WHOLE_STACK)
def test_dask_stays_lazy_and_chunks_do_not_matter(verb, chunks):
    fields = stack(3)
    with dask.config.set(scheduler=refuse):
        lazy = verb(fields.chunk(chunks))
    assert dask.is_dask_collection(lazy)
    xr.testing.assert_allclose(lazy.compute(), verb(fields))


def test_a_lazy_mask_or_fit_makes_the_result_lazy():
    fields = stack(3)
    fit, where = fields.gmrf.fit(HELD), fields.isnull().shift(x=1, fill_value=True)
    with dask.config.set(scheduler=refuse):
        lazy = fields.gmrf.krige(fit.chunk(time=1), where=where.chunk(time=2))
    xr.testing.assert_allclose(lazy.compute(), fields.gmrf.krige(fit, where=where))


def test_on_a_cluster():
    fields = stack(4)
    expected, threads = [verb(fields) for verb in WHOLE_STACK.values()], thread_count()
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        results = dask.compute(*(verb(fields.chunk(time=1)) for verb in WHOLE_STACK.values()))
        assert set(client.run(thread_count).values()) == {1}
    assert thread_count() == threads
    for result, wanted in zip(results, expected, strict=True):
        xr.testing.assert_allclose(result, wanted)


def test_chunks_run_on_one_thread_each(monkeypatch):
    monkeypatch.setenv("XGMRF_NUM_THREADS", "4")
    monkeypatch.setattr(by_slice, "loglik", lambda stack, emit: emit(0, loglik=thread_count()))
    assert (stack(3).chunk(time=1).gmrf.loglik(HELD) == 1).all()
    assert draw().gmrf.loglik(HELD) == 4


def test_several_threads_at_once():
    fields = [draw(shape=(70, 90), seed=seed % 2) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda field: field.gmrf.predict(HELD), fields))
    for field, result in zip(fields, results, strict=True):
        xr.testing.assert_allclose(result, field.gmrf.predict(HELD), rtol=1e-10)


def test_draws_differ_between_slices_and_repeat_with_the_seed():
    twins = draw().expand_dims(time=2, member=1)
    draws = twins.gmrf.simulate(HELD, size=400, rng=0)
    assert (
        abs(
            xr.corr(draws.isel(time=0), draws.isel(time=1), "realization")
            .where(draw().isnull())
            .mean()
        )
        < 0.05
    )
    xr.testing.assert_identical(
        draws, twins.gmrf.simulate(HELD, size=400, rng=np.random.default_rng(0))
    )
    assert not draws.equals(twins.gmrf.simulate(HELD, size=400, rng=1))


def test_a_pooled_fit_maximises_the_sum(method):
    fields = stack(3, model=replace(HELD, sigma=0.4))
    fit = fields.gmrf.fit(Matern(1), pool="time", method=method)
    assert fit.kappa.dims == () and fit.mu.dims == ("time",)
    model = Matern(1, kappa=fit.kappa, tau=fit.tau, sigma=fit.sigma)
    parts = [Dense(field, model) for field in fields]
    assert_close(fit.loglik, sum(part.loglik for part in parts))
    assert_close(fit.mu, [part.coefficients[0] for part in parts])
    assert_close(fit.aic, 12 - 2 * fit.loglik)
    for name in ("kappa", "tau", "sigma"):
        for factor in (0.97, 1.03):
            assert (
                fields.gmrf.loglik(replace(model, **{name: factor * fit[name]})).sum() < fit.loglik
            )
    later = stack(5)[3:]
    xr.testing.assert_allclose(later.gmrf.krige(fit), later.gmrf.krige(model))


def test_a_fit_is_matched_to_slices_by_label():
    fields = stack(3)
    fit = fields.gmrf.fit(Matern(0))
    assert_close(fields[::-1].gmrf.loglik(fit), fit.loglik[::-1])
    assert_close(fields[1].gmrf.loglik(fit), fit.loglik[1])
    with pytest.raises(xgmrf.GridError, match="the fit is misaligned"):
        stack(4).gmrf.loglik(fit)
    with pytest.raises(xgmrf.GridError, match="pool= must name"):
        fields.gmrf.fit(pool="y")


def test_slices_with_one_mask_share_a_factorisation(monkeypatch):
    fields = stack(40, gaps=0).where(draw(shape=(10, 12)).notnull())
    expected, calls, decompose = fields[37].gmrf.predict(HELD), [], MultifrontalFactor._decompose
    monkeypatch.setattr(
        MultifrontalFactor, "_decompose", lambda *given: calls.append(1) or decompose(*given)
    )
    result = fields.gmrf.predict(HELD)
    assert len(calls) == 1
    xr.testing.assert_allclose(result.drop_vars("sst_status").isel(time=37), expected)
    fields.gmrf.loglik(HELD), fields.gmrf.fit(HELD), fields.gmrf.simulate(HELD)
    assert len(calls) == 4
    assert fields.gmrf.fit(Matern(1), pool="time").n_evaluations == len(calls) - 4


@pytest.mark.parametrize("verb", ["fit", "predict", "cross_validate"])
def test_bad_slices_do_not_stop_the_rest(verb):
    fields = stack(5)
    fields[1], fields[2], fields[3, 0, 0] = np.nan, 7.0, np.inf
    with pytest.warns(
        xgmrf.XgmrfWarning, match="of 5 slices, 1 empty, 1 constant, 1 failed"
    ) as caught:
        result = getattr(fields.gmrf, verb)(Matern(1))
    assert len(caught) == 1
    status, values = {
        "fit": ("status", "kappa"),
        "predict": ("sst_status", "sst"),
        "cross_validate": ("status", "rmse"),
    }[verb]
    assert result[status].values.tolist() == [0, 2, 3, 4, 0]
    assert result[status].flag_meanings.split()[2] == "empty"
    if verb == "predict":
        assert_close(result.sst[1:4], fields[1:4], 0)
    else:
        assert result[values][1:4].isnull().all()
    assert_close(result[values][4], getattr(fields[4].gmrf, verb)(Matern(1))[values])


def test_bad_slices_in_a_fit_and_in_a_pool():
    fields = stack(3)
    fields[0] = np.nan
    with pytest.warns(xgmrf.XgmrfWarning, match="1 empty"):
        pooled, fit = fields.gmrf.fit(Matern(1), pool="time"), fields.gmrf.fit(Matern(1))
    assert_close(pooled.kappa, fields[1:].gmrf.fit(Matern(1), pool="time").kappa)
    with pytest.warns(xgmrf.XgmrfWarning, match="the fit has no parameters"):
        filled = stack(3).gmrf.krige(fit)
    assert_close(filled[0], stack(3)[0], 0)
    assert filled[1:].notnull().all()


def test_a_grid_that_cannot_fit_is_refused_before_it_is_read():
    huge = xr.DataArray(np.broadcast_to(np.float32(1), (300_000, 400_000)), dims=("y", "x"))
    with pytest.raises(xgmrf.MemoryLimitError, match=r"needs about .* GB.*coarsen"):
        huge.gmrf.krige()


def test_the_factor_is_sized_before_it_is_allocated(monkeypatch):
    field = draw(shape=(300, 320))
    monkeypatch.setenv("XGMRF_MEMORY_GB", "0.08")
    with pytest.raises(xgmrf.MemoryLimitError, match="Factoring"):
        field.gmrf.krige(HELD)
    with pytest.raises(xgmrf.MemoryLimitError, match="partially neighboured"):
        field.gmrf.loglik(HELD, method="partition")
    assert np.isfinite(field.gmrf.loglik(HELD))


def test_ctrl_c_stops_a_stack_and_leaves_no_threads(monkeypatch, ctrl_c):
    fields, calls, exact_derivatives = stack(3, shape=(120, 140)), [], pooling.exact_derivatives

    def interrupted(*given, **keywords):
        calls.append(1)
        timer = threading.Timer(0.005, _thread.interrupt_main)
        timer.start()
        result = exact_derivatives(*given, **keywords)
        timer.join()
        return result

    monkeypatch.setattr(pooling, "exact_derivatives", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fields.gmrf.fit()
    assert len(calls) == 1
    for thread in threading.enumerate():
        if thread.name.startswith("xgmrf") and thread.is_alive():
            thread.join(30)
            assert not thread.is_alive()


def test_many_failing_chunks_warn_once():
    fields = stack(6)
    fields[::2] = np.nan
    with pytest.warns(xgmrf.XgmrfWarning, match="in one chunk") as caught:
        status = fields.chunk(time=1).gmrf.fit(HELD).status.compute(scheduler="synchronous")
    assert len(caught) == 1 and status.values.tolist() == [2, 0] * 3


def test_lazy_2d_coordinates_give_the_same_axes():
    lon, lat = np.meshgrid(np.arange(9.0), np.arange(13.0), indexing="ij")
    field = draw().rename(y="i", x="j")
    field = field.assign_coords(lat=(field.dims, lat), lon=(field.dims, lon))
    xr.testing.assert_allclose(field.chunk().gmrf.krige(HELD), field.gmrf.krige(HELD))


def test_draws_do_not_depend_on_which_slices_share_a_chunk():
    fields = draw().pad(x=3).expand_dims(time=2)
    where = fields.x < xr.DataArray([12, 19], dims="time")
    lazy, eager = (
        da.gmrf.simulate(HELD, rng=0, where=where) for da in (fields.chunk(time=1), fields)
    )
    xr.testing.assert_allclose(lazy, eager)


@pytest.mark.filterwarnings("ignore:.*([Cc]onsolidated|does not have a Zarr V3 spec)")
@pytest.mark.parametrize("store", ["netcdf", "zarr 2", "zarr 3"])
def test_a_saved_fit_works_when_opened_lazily(store, tmp_path):
    if store == "zarr 3":
        pytest.importorskip("zarr", minversion="3")
    ds = xr.Dataset(
        {"a": stack(2), "b": draw(shape=(10, 12)), "u": draw(shape=(10, 13)).rename(x="xu")}
    )
    for data in (ds, ds.a):
        fit, path = data.gmrf.fit(Matern(0), covariates="linear"), tmp_path / type(data).__name__
        if store == "netcdf":
            fit.to_netcdf(path)
        else:
            fit.to_zarr(path, zarr_format=int(store[-1]))
        with xr.open_dataset(
            path, chunks={}, engine="netcdf4" if store == "netcdf" else "zarr"
        ) as saved:
            for verb, keywords in (("krige", {}), ("simulate", {"conditional": False, "rng": 0})):
                run = getattr(data.gmrf, verb)
                xr.testing.assert_allclose(run(saved, **keywords), run(fit, **keywords))


def blank(shape, chunks):
    return xr.DataArray(dask.array.zeros(shape, "f4", chunks=chunks), dims=("time", "y", "x"))


def test_chunks_stay_near_the_size_that_dask_is_set_to():
    joined, whole = blank((3650, 720, 1440), (365, 90, 90)), blank((40, 720, 1440), (10, -1, -1))
    assert joined.gmrf.krige(HELD).data.chunksize == (16, 720, 1440)
    assert whole.gmrf.krige(HELD).chunks == whole.chunks
    assert whole.gmrf.simulate(HELD, size=8).data.chunksize == (8, 2, 720, 1440)


def test_the_graph_holds_no_array_of_the_grids_size():
    fields, keywords = (
        blank((30, 1500, 1600), (1, -1, -1)),
        {"error_sd": 0.1, "covariates": "linear"},
    )
    for result in (fields.gmrf.fit(pool="time", **keywords), fields.gmrf.predict(**keywords)):
        assert len(cloudpickle.dumps(dict(result.__dask_graph__()))) < 1500 * 1600 / 2


def test_equal_calls_get_equal_keys_and_others_do_not():
    fields = stack(2).chunk(time=1)
    calls = [
        lambda: fields.gmrf.krige(HELD),
        lambda: fields.gmrf.krige(HELD, denoise=True),
        lambda: fields.gmrf.krige(replace(HELD, tau=2)),
        lambda: fields.gmrf.krige(HELD, periodic=True),
        lambda: fields.gmrf.krige(HELD, error_sd=0.1),
        lambda: fields.gmrf.simulate(HELD, rng=0),
        lambda: fields.gmrf.simulate(HELD, rng=1),
        lambda: fields.gmrf.fit().kappa,
    ]
    first, second = ([call().data.name for call in calls] for _ in range(2))
    assert first == second and len(set(first)) == len(calls)

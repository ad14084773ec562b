"""Windows and tiles under dask: what they hold in memory, and what they can be written to."""

from dataclasses import replace

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from fields import HELD, MOVING, lasting, refuse, smooth, stack

from xgmrf import Matern
from xgmrf.requests.config import Config
from xgmrf.requests.request import read_request
from xgmrf.solvers import separate
from xgmrf.solvers.base import Goal
from xgmrf.space_time import by_run
from xgmrf.tasks.rereading import rereading_after

pytestmark = pytest.mark.usefixtures("few_draws")
WINDOWED = replace(MOVING, space=replace(MOVING.space, tau=None), window=2)
VERBS = {
    "fit": lambda gmrf, *given, **options: gmrf.fit(*given, **options),
    "krige": lambda gmrf, *given, **options: gmrf.krige(*given, **options).to_dataset(),
    "predict": lambda gmrf, *given, **options: gmrf.predict(*given, interval=0.9, **options),
    "simulate": lambda gmrf, *given, **options: gmrf.simulate(*given, **options).to_dataset(),
    "cross_validate": lambda gmrf, *given, **options: gmrf.cross_validate(
        *given, holdout="blocks", folds=2, **options
    ),
}


@pytest.mark.filterwarnings("ignore:.*([Cc]onsolidated|Zarr V3|Zarr format 3)")
@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize(
    ("model", "options"),
    [(WINDOWED, {}), (Matern(0), {"tile": 8}), (WINDOWED, {"tile": 8, "transform": "log1p"})],
    ids=["windows", "tiles", "both"],
)
def test_every_result_can_go_straight_to_zarr(verb, model, options, tmp_path):
    record = (9 + lasting((19, 7, 11)))[np.random.default_rng(0).permutation(19)]
    with dask.config.set(scheduler=refuse):
        result = VERBS[verb](record.chunk(time=(3, 9, 7), x=(2, 9)).gmrf, model, **options)
        writing = result.to_zarr(tmp_path / "out", compute=False)
    assert dask.is_dask_collection(writing)
    assert dict(xr.open_zarr(tmp_path / "out").sizes) == dict(result.sizes)


@pytest.mark.parametrize(
    "cut",
    [lambda m: m[0], lambda m: m[::-1].any("time"), lambda m: m.isel(time=[1, 0, 2])],
    ids=["sliced", "reduced", "shuffled"],
)
def test_a_lazy_mask_of_any_making(cut):
    ds = xr.Dataset({"sst": stack(3), "sea": stack(3, gaps=0.1).roll(x=3).notnull()})
    lazy, eager = (
        data.sst.gmrf.krige(HELD, where=cut(data.sea), tile=8)
        for data in (ds.chunk(time=1, y=4), ds)
    )
    xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), eager)


@pytest.mark.usefixtures("forked_workers")
def test_data_that_lie_on_a_cluster():
    fields = stack(2)
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        lazy = fields.chunk(time=1, x=5).persist().gmrf.krige(HELD, tile=8).compute()
    xr.testing.assert_allclose(lazy, fields.gmrf.krige(HELD, tile=8))


def test_the_second_reading_waits_for_the_results_of_the_first():
    events = []

    def note(block, word):
        events.append(word)
        return block

    data = dask.array.ones(12, chunks=3).map_blocks(note, "read", meta=np.empty(0))
    values = xr.Variable("x", data)
    total = xr.Variable((), data.sum().map_blocks(note, "fitted", meta=np.empty(())))
    reread = rereading_after([total])
    assert (reread(values[::-1]) + reread(values) + total).sum().compute() == 12 * 14
    assert events == ["read"] * 4 + ["fitted"] + ["read"] * 4


class Peak(Callback):
    """The most bytes that dask holds at one time."""

    most = 0

    def _posttask(self, key, result, graph, state, worker):
        self.most = max(self.most, sum(getattr(v, "nbytes", 0) for v in state["cache"].values()))


def counted(shape, chunk, on_read=lambda: None):
    """A lazy stack with gaps, which calls a function for each chunk that is read."""
    values = np.where(smooth(shape, 0, 1) < 1, 9 + smooth(shape, 1), np.nan)

    def read(block_info):
        on_read()
        return values[tuple(slice(*ends) for ends in block_info[None]["array-location"])].copy()

    chunks = dask.array.core.normalize_chunks(chunk, shape)
    data = dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0)))
    return xr.DataArray(data, dims=("time", "y", "x"))


def test_a_tiled_grid_is_not_kept_from_the_fit_to_the_fill(monkeypatch):
    monkeypatch.setattr(separate, "_SAMPLE_CELLS", 1000)
    da = counted((1, 96, 96 * 40), (1, 96, 96))
    total = da.gmrf.krige(Matern(0, kappa=1, tau=1, sigma=0), tile=96, overlap=2).sum()
    with Peak() as peak:
        assert total.compute(scheduler="synchronous") > 0
    assert 0 < peak.most / da.nbytes < 0.7


def test_a_long_record_is_read_again_only_once_its_fit_is_known(monkeypatch):
    events, fit = [], by_run.fit
    monkeypatch.setattr(by_run, "fit", lambda *a, **k: fit(*a, **k) or events.append("fit"))
    counted((24, 5, 6), (3, 5, 6), lambda: events.append("read")).gmrf.krige(WINDOWED).compute()
    # The fit, the levels, the sums and the fill read it once each.
    assert events.count("read") == 4 * 8 and events[-8:] == ["read"] * 8 and "fit" in events


def test_what_a_step_learns_is_known_before_any_piece_is_filled():
    da = counted((24, 5, 6), (3, 5, 6))
    request = read_request(da, replace(MOVING, window=2), Config(transform="log1p")).filling(None)
    transform = request.solver.inner.inner
    gaussian = transform.inner.fill(request.solver.prepared(request.job), Goal())
    learned = request.solver.prepared(request.job).held.learned
    assert learned.data.name in gaussian.reread(da.variable).data.dask.layers

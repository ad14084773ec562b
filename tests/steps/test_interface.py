"""A step that looks across slices needs only its own class, and its place in the line."""

from dataclasses import replace

import dask
import matplotlib.pyplot as plt
import pytest
import xarray as xr
from fields import HELD, MOVING, assert_close, lasting, refuse, smooth

from xgmrf import Auto
from xgmrf.requests import request
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.steps.base import Step
from xgmrf.steps.transform import Transform
from xgmrf.tasks.rereading import read_again

pytestmark = pytest.mark.usefixtures("few_draws")
RECORD = lasting((7, 10, 14), clouds=1.5)


def means(job):
    return read_again(job.maps.values).mean("time").fillna(0)


class CellMeans(Step):
    def prepare(self, job):
        return job.with_maps(values=job.maps.values - means(job), given=job.maps.values)

    def restore(self, filled, job, goal):
        names = filled.maps.keys() & {"mean", "draws"}
        return filled.having({name: filled.maps[name] + means(job) for name in names})

    def cross_validate(self, job, holdout):
        return fold_by_fold(self, job, holdout)

    def reach(self, job, dim, place):
        return xr.Variable((), True) if dim == "time" else None


def add_step(monkeypatch):
    monkeypatch.setattr(request, "Transform", lambda cut, *rest: Transform(CellMeans(cut), *rest))


def by_hand(da, model, **options):
    result = (da - da.mean("time")).gmrf.predict(model, interval=0.9, **options)
    return result.assign(
        {name: result[name] + da.mean("time") for name in ("sst", "sst_lower", "sst_upper")}
    )


@pytest.mark.parametrize(
    ("model", "options"),
    [(HELD, {}), (HELD, {"tile": 8}), (replace(MOVING, window=1), {})],
    ids=str,
)
def test_every_solver_and_cut_serves_it_lazily(model, options, monkeypatch):
    expected = by_hand(RECORD, model, **options)
    add_step(monkeypatch)
    with dask.config.set(scheduler=refuse):
        lazy = RECORD.chunk(time=2).gmrf.predict(model, interval=0.9, **options)
    xr.testing.assert_allclose(lazy.compute(), expected)


def test_so_do_scores_figures_and_auto(monkeypatch):
    hidden = (RECORD.time == RECORD.time[3]) & (RECORD.x < 4)
    training = RECORD.where(~hidden)
    filled, predicted = by_hand(RECORD, HELD).sst, by_hand(training, HELD).sst.where(hidden)
    add_step(monkeypatch)
    scores = RECORD.gmrf.cross_validate(HELD, holdout=hidden)
    assert_close(scores.mae[3], abs(predicted - RECORD).mean())
    assert_close(
        RECORD.gmrf.plot(HELD, isel={"time": 3}).axes[1].collections[0].get_array(), filled[3]
    )
    plt.close("all")
    pattern_alone = RECORD[0].fillna(0) * 50 + RECORD.copy(data=smooth(RECORD.shape, (0, 1, 1)))
    pattern_alone = pattern_alone.where(RECORD.notnull())
    assert "SpaceTime" not in pattern_alone.gmrf.fit(Auto()).xgmrf_auto

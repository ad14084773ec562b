"""Slices that share a time."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fields import MOVING, assert_close, lasting, smooth

from xgmrf import Auto
from xgmrf.space_time.filling import posterior

pytestmark = pytest.mark.usefixtures("few_draws")
TRUTH, MOSAIC = lasting((7, 12, 24), clouds=9), lasting((7, 12, 24))
MODEL = replace(MOVING, space=replace(MOVING.space, tau=None, sigma=None))


def granules(mosaic, overlap, noise=0):
    parts = []
    for start in (0, 8, 16):
        inside = (mosaic.x >= start - overlap) & (mosaic.x < start + 8 + overlap)
        parts.append((mosaic + noise * smooth(mosaic.shape, 0, start + 9)).where(inside))
    return xr.concat(parts, "time")


def test_copies_from_one_mosaic_get_its_results():
    pieces, expected = granules(MOSAIC, 3), MOSAIC.gmrf.predict(Auto())
    xr.testing.assert_allclose(pieces.gmrf.predict(Auto()).isel(time=slice(7, 14)), expected)
    draws = (da.gmrf.simulate(Auto(), rng=0, calibrate=False) for da in (pieces, MOSAIC))
    assert_close(next(draws)[:, :7], next(draws))


def test_in_windows_nearly_so_since_their_summary_counts_each_copy():
    model = replace(MODEL, window=1)
    pieces, expected = granules(MOSAIC, 3), MOSAIC.gmrf.predict(model)
    result, error = pieces.gmrf.predict(model).isel(time=slice(7, 14)), expected.sst_standard_error
    assert (((result.sst - expected.sst) / error.where(error > 0)) ** 2).mean() < 0.1**2
    assert (abs(result.sst_standard_error - error) <= 0.1 * error).all()
    draws = (da.gmrf.simulate(model, rng=0) for da in (pieces, MOSAIC))
    assert abs(next(draws)[0, :7] - next(draws)[0]).mean() < 0.1 * error.mean()


@pytest.mark.parametrize(("overlap", "noise"), [(0, 0), (3, 0.003), (3, 0.05)])
def test_others_fill_as_well_and_in_as_few_steps(overlap, noise, monkeypatch):
    monkeypatch.setattr(posterior, "MAX_STEPS", 30)
    model = MODEL.holding({"sigma": 0.01})
    errors = [
        (da.gmrf.krige(model)[:7] - TRUTH).where(MOSAIC.isnull()).std()
        for da in (granules(MOSAIC, overlap, noise), MOSAIC)
    ]
    assert errors[0] < 1.05 * errors[1]


def test_granules_of_a_single_time():
    filled = granules(MOSAIC[:1], 3).gmrf.krige(Auto())
    assert_close(filled.where(MOSAIC[0].notnull()), np.tile(MOSAIC[0], (3, 1, 1)))
    ratios = []
    for seed in range(0, 21, 3):  # The two fits differ, and for one field in ten by over 10 %.
        truth, mosaic = (lasting(TRUTH.shape, clouds, seed)[:1] for clouds in (9, 0.7))
        fills = granules(mosaic, 3).gmrf.krige(Auto())[0], mosaic[0].gmrf.krige(Auto())
        ratios.append(np.divide(*((da - truth[0]).std().item() for da in fills)))
    assert np.median(ratios) < 1.1

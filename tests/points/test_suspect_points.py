import dask
import numpy as np
import xarray as xr
from fields import assert_close, refuse
from scattered import gauges, in_degrees, network, terrain

import xgmrf
from xgmrf.inference.suspects import among_points

MODEL = xgmrf.Matern(nu=1, kappa=0.4, tau=1, sigma=0.1)


def predicted(points, **options):
    return points.gmrf.predict(MODEL, robust=True, **{"resolution": 2} | options)


def marked(points, **options):
    return np.argwhere(predicted(points, **options).t_suspect.values).tolist()


def test_gross_errors_are_kept_and_marked_and_inform_nothing():
    points = gauges(150, gaps=10) + 12
    assert not marked(points)
    points[[20, 21, 90]] *= xr.DataArray([10, -1, 0.1], dims="station")
    result = predicted(points)
    assert np.flatnonzero(result.t_suspect).tolist() == [20, 21, 90]
    assert_close(result.t[10:], points[10:], 0)
    expected = points.where(~result.t_suspect).gmrf.krige(MODEL, resolution=2)
    assert_close(result.t[:10], expected[:10])


def test_the_witnesses_are_neighbours_on_the_ground_even_across_the_dateline():
    points = in_degrees(gauges(200), west=178.5)
    points += 10 * (points.lat - 40)
    south = int(points.lat.values.argmin())
    points[south] += 15  # which is no odd value further north
    points = points.assign_coords(lon=(points.lon + 180) % 360 - 180)
    assert marked(points, resolution=0.2) == [[south]]


def test_a_mountain_station_is_suspect_only_when_it_reads_like_the_plain():
    record = network(days=12, gaps=0)
    record[:, 3] -= 15
    assert marked(record[0]) == [[3]]
    assert not marked(record)
    record[7, 3] += 15
    assert marked(record) == [[7, 3]]


def test_a_station_that_is_seldom_seen_is_judged_by_its_slice():
    record = network(gaps=0)
    record[1:, 3], record[0, 3] = np.nan, 30
    assert marked(record) == [[0, 3]]


def test_showers_are_not_suspect_among_dry_gauges():
    rng, record = np.random.default_rng(0), network(days=30, gaps=0)
    rain = record.copy(
        data=np.where(rng.random(record.shape) < 0.15, rng.gamma(2, 3, record.shape), 0)
    )
    rain[4, 9] = 300
    assert marked(rain) == [[4, 9]]


def borderline():
    """Stations on a grid have neighbours at equal distances, and the errors are of every size."""
    rng, record = np.random.default_rng(0), network(days=70, count=64)
    y, x = 0.3 * np.array(np.divmod(np.arange(64), 8))
    errors = np.where(rng.random(record.shape) < 0.03, rng.uniform(2, 9, record.shape), 0)
    return (record + errors).assign_coords(y=("station", y), x=("station", x))


def test_the_marks_owe_nothing_to_order_targets_or_chunks():
    record, order = borderline(), np.random.default_rng(1).permutation(64)
    expected = predicted(record, resolution=0.6).t_suspect
    assert expected.any()
    shuffled = predicted(record[::-1, order], resolution=0.6).t_suspect
    xr.testing.assert_equal(shuffled, expected[::-1, order])
    at = terrain(1.7, (5, 5)).assign_coords(y=lambda own: own.y - 2.3)
    chunked = record.copy(data=record.chunk(time=9, station=20).data)
    with dask.config.set(scheduler=refuse):
        lazy = predicted(chunked, at=at, resolution=0.7)
    assert_close(lazy.t_suspect.compute(scheduler="synchronous"), expected)


def test_the_list_does_not_choose_among_neighbours_at_equal_distances():
    rng, places = np.random.default_rng(0), np.indices((50, 60)).reshape(2, -1).T
    table, order = rng.standard_t(1, (1, len(places))), rng.permutation(len(places))
    marks = among_points.suspect_points(places, table)
    assert marks.sum() > 50
    assert (among_points.suspect_points(places[order], table[:, order]) == marks[:, order]).all()


def test_a_large_network_is_judged_in_batches(monkeypatch):
    record = network(gaps=0)
    record[2, 11] += 15
    record[5, 40] -= 15
    monkeypatch.setattr(among_points, "_BATCH", 16)
    assert marked(record) == [[2, 11], [5, 40]]


def test_with_at_the_marks_keep_the_labels_of_the_points():
    points = gauges().assign_coords(station=[f"s{k}" for k in range(60)])
    points[7] += 20
    marks = predicted(points, at=terrain()).t_suspect
    assert points[marks].station.values.tolist() == ["s7"]
    result = predicted(points, at=gauges(5, seed=1))
    assert result.t.dims == ("station",)
    assert result.data_station[result.t_suspect].values.tolist() == ["s7"]

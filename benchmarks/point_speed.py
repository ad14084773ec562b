"""What points cost: a few hundred, a globe of floats, and a million."""

import numpy as np
import xarray as xr

import xgmrf
from benchmarks import peers
from benchmarks.common import (
    at_best_threads,
    best_time,
    cloudy,
    from_scratch,
    in_new_process,
    real,
    report,
    timed,
    warm_up,
)
from benchmarks.point_accuracy import flat_places
from xgmrf.linalg.threads import thread_count


def _auto(points, at):
    return from_scratch(lambda: points.gmrf.predict(xgmrf.Auto(), at=at, progress=False))


def stations(quick):
    """All 467 Swiss gauges, with standard errors: at 100 places, and on a map of 95,000 cells."""
    from pykrige.ok import OrdinaryKriging

    ds = real("points_sic97_rain.nc")
    points, few = ds.rainfall, ds.dem[::26, ::38]
    for at in [few] if quick else [few, ds.dem]:

        def theirs(at=at):
            columns = (own.values.astype(float) for own in (points.x, points.y, points))
            model = OrdinaryKriging(*columns, variogram_model="exponential")
            return model.execute("grid", at.grid_x.values, at.grid_y.values)

        ours, peer = best_time(_auto(points, at), 3), at_best_threads(theirs, 1)
        detail = f"{ours:.2f} s against {peer:.2f} s"
        what = f"467 gauges to {at.size:,} places, seconds beyond PyKrige"
        report(what, ours - peer, at_most=1, detail=detail)


def argo(quick):
    """The first level, fitted and mapped at one degree with standard errors."""
    points = real("points_argo.nc").temp[0, :: 8 if quick else 1].drop_vars("time")
    points = points.assign_coords(lon=points.lon % 360)
    at = xr.Dataset(coords={"lat": np.arange(-65.0, 66), "lon": np.arange(360.0)})
    targets = flat_places(at.stack(cell=("lat", "lon")), points)

    def theirs(step, threads):
        own, wanted = points[::step], targets[::step]
        none = np.empty((len(own), 0)), np.empty((len(wanted), 0))
        values = own.values.astype(float)
        return timed(
            lambda: peers.gpboost(
                flat_places(own, points), values, none[0], wanted, none[1], threads
            )
        )[0]

    threads = min({1, thread_count()}, key=lambda count: theirs(8, count))
    ours, peer = best_time(_auto(points, at), 3), theirs(1, threads)
    detail = f"{ours:.2f} s against {peer:.1f} s on {threads} threads"
    report("Argo at one degree, times faster than GPBoost", peer / ours, at_least=20, detail=detail)


def _as_grid(values):
    warm_up()
    return timed(lambda: xr.DataArray(values, dims=("y", "x")).gmrf.predict(progress=False))[0]


def _as_points(values):
    """The same values, each anywhere in its cell, and mapped on the same cells."""
    warm_up()
    rng, seen = np.random.default_rng(0), np.isfinite(values)
    order = rng.permutation(seen.sum())
    y, x = (np.argwhere(seen)[order] + rng.uniform(-0.5, 0.5, (len(order), 2))).T
    points = xr.DataArray(values[seen][order], {"y": ("point", y), "x": ("point", x)}, "point")
    return timed(lambda: points.gmrf.predict(at=1.0, progress=False))[0]


def million_points(quick):
    """A fit and a map with standard errors, each in a process of its own."""
    values = cloudy(200 if quick else 1100, clouds=0.17).values
    (grid_time, grid_peak), (seconds, peak) = (
        in_new_process(work, values) for work in (_as_grid, _as_points)
    )
    what = f"{np.isfinite(values).sum():,} points over a grid of as many"
    detail = f"{seconds:.1f} s against {grid_time:.1f} s"
    report(f"{what}, time", seconds / grid_time, at_most=1.5, detail=detail)
    detail = f"{peak:.2f} GB against {grid_peak:.2f} GB"
    report(f"{what}, memory", peak / grid_peak, at_most=1.5, detail=detail)

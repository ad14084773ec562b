"""`Auto()` on real points, with their published splits, and beside other tools."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import xgmrf
from benchmarks.common import real, report
from benchmarks.peers import PEERS
from xgmrf.inference.filling.skill import HALF_WIDTH

_DAYS_APART = 37
_SCALES = {None: (np.asarray, np.asarray), "log": (np.log, np.exp)}
_SCALES["sqrt"] = np.sqrt, lambda roots: np.maximum(roots, 0) ** 2


class Case(NamedTuple):
    splits: list  # of the points to fit and the points to predict
    covariates: tuple = ()
    transform: str | None = None


def _split(points, hidden):
    return points.isel({hidden.dims[0]: ~hidden.values}), points.isel(
        {hidden.dims[0]: hidden.values}
    )


def sic97(step):
    ds = real("points_sic97_rain.nc")
    return Case([_split(ds.rainfall, ds.test == 1)])


def walker_lake(step):
    ds = real("points_walker_lake.nc")
    truth = ds.V_true[2::5, 2::5].rename(grid_y="y", grid_x="x").stack(obs=("y", "x"))
    return Case([(ds.V, truth.reset_index("obs"))])


def jura(step):
    ds = real("points_jura_metals.nc")
    points = ds.Cd.assign_coords(nickel=np.log(ds.Ni), zinc=np.log(ds.Zn))
    return Case([_split(points, ds.test == 1)], ("nickel", "zinc"), "log")


def _by_fold(points, folds):
    return [_split(points, folds == fold) for fold in np.unique(folds)]


def croatia(step):
    ds = real("points_croatia_temperature.nc").set_coords("elevation")
    return Case(_by_fold(ds.temp[::step], ds.fold), ("elevation",))


def catalonia(step):
    ds = real("points_catalonia_rain.nc")
    return Case(_by_fold(ds.prcp[::step], ds.fold), (), "sqrt")


def _argo_squares(points):
    return (points.lon // 3 + 2 * (points.lat // 3)) % 5 == 0


def argo(step):
    points = real("points_argo.nc").temp[0].drop_vars("time")
    return Case([_split(points, _argo_squares(points))])


CASES = {
    "SIC97": sic97,
    "Walker Lake": walker_lake,
    "Jura": jura,
    "Croatia": croatia,
    "Catalonia": catalonia,
    "Argo": argo,
}


def _scores(truth, mean, lower, upper):
    known = np.isfinite(truth)
    misses, covered = (mean - truth)[known], ((lower <= truth) & (truth <= upper))[known]
    coverage = covered.mean() if np.isfinite(lower[known]).all() else np.nan
    return np.sqrt(np.mean(misses**2)), np.abs(misses).mean(), 100 * coverage


def _ours(case):
    rows = []
    for train, test in case.splits:
        options = {"covariates": list(case.covariates), "transform": case.transform}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xgmrf.XgmrfWarning)
            result = train.gmrf.predict(xgmrf.Auto(), at=test, interval=0.95, **options)
        parts = (result[f"{train.name}{end}"] for end in ("", "_lower", "_upper"))
        rows.append([own.values.ravel() for own in (test, *parts)])
    return _scores(*np.hstack(rows))


def flat_places(points, like):
    """(count, 2) of x and y, with a degree of longitude as long as it is amid ``like``."""
    if "x" in points.coords:
        return np.column_stack([points.x, points.y]).astype(float)
    squeeze = np.cos(np.radians((like.lat.min().item() + like.lat.max().item()) / 2))
    return np.column_stack([squeeze * points.lon, points.lat])


def _theirs(peer, case):
    """Slice by slice. A slice whose values are all alike gets that value."""
    (forward, backward), rows = _SCALES[case.transform], []
    for train, test in case.splits:
        places, targets = flat_places(train, train), flat_places(test, train)
        own, wanted = (
            np.reshape([part[name] for name in case.covariates], (-1, part.shape[-1])).T
            for part in (train, test)
        )
        for values, truth in zip(*map(np.atleast_2d, (train.values, test.values)), strict=True):
            seen = np.isfinite(values)
            values = forward(values[seen].astype(float))
            mean, error = np.full(len(truth), values[0]), np.zeros(len(truth))
            if np.ptp(values):
                mean, error = peer(places[seen], values, own[seen], targets, wanted)
            half = HALF_WIDTH * error
            rows.append([truth, *map(backward, (mean, mean - half, mean + half))])
    return _scores(*np.hstack(rows))


def point_targets(quick):
    """On every day of the two networks."""
    limits = {"SIC97": 61, "Walker Lake": 150, "Croatia": 1.15, "Argo": 1.52}
    for name, load in list(CASES.items())[: 3 if quick else None]:
        rmse, mae, coverage = _ours(load(1))
        detail = f"RMSE {rmse:.4g}, MAE {mae:.4g}, coverage {coverage:.1f} %"
        if name in limits:
            report(f"{name}, RMSE", rmse, at_most=limits[name], detail=detail)
        elif name == "Jura":
            report("Jura, MAE", mae, at_most=0.42, detail=detail)
        else:
            ds = real("points_catalonia_rain.nc")
            theirs: xr.DataArray = ds.cv_idw - ds.prcp
            ratios = rmse / float((theirs**2).mean() ** 0.5), mae / float(abs(theirs).mean())
            report(
                "Catalonia, RMSE over inverse distance's", ratios[0], at_most=1.01, detail=detail
            )
            report("Catalonia, MAE over inverse distance's", ratios[1], at_most=0.92)


def point_peers(quick):
    """On every 37th day of the networks. Each entry is RMSE, MAE and coverage."""
    for name, load in list(CASES.items())[: 1 if quick else None]:
        case = load(_DAYS_APART)
        found = {"xgmrf": _ours(case)} | {tool: _theirs(run, case) for tool, run in PEERS.items()}
        entries = (f"{tool} {a:.4g}, {b:.4g}, {c:.0f} %" for tool, (a, b, c) in found.items())
        print(f"{name}: {'; '.join(entries)}", flush=True)


def _with_gaps(points):
    """Runs of six slices are hidden from each station, 15 % of them."""
    runs = np.random.default_rng(0).random((len(points) // 6 + 1, points.shape[1])) < 0.15
    hidden = points.copy(data=runs.repeat(6, axis=0)[: len(points)])
    return points.where(~hidden), {"covariates": "elevation"}, points.where(hidden)


def _along_tracks(points, hidden, times):
    """Hidden points are read from the map of their nearest time."""
    seen, truth = _split(points, hidden)
    slots = pd.DatetimeIndex(times).get_indexer(truth.time.values, method="nearest")
    at = truth.drop_vars("time").expand_dims(time=times)
    return (
        seen,
        {"at": at},
        at.where(xr.DataArray(np.arange(len(times))[:, None] == slots, dims=at.dims)),
    )


def points_in_time(quick):
    """Slices on their own with a pooled fit, the same less each station's mean, and the stack."""
    croatia = real("points_croatia_temperature.nc").set_coords("elevation").temp
    colorado = real("points_colorado_monthly.nc").set_coords("elevation").tmax
    wind, floats = real("points_jason3_wind.nc").windspeed, real("points_argo.nc").temp[0]
    days = pd.date_range("2016-08-04T12", periods=6)
    months = pd.to_datetime(["2016-01-16", "2016-02-15", "2016-03-16"])
    cases = {
        "Croatia, gaps in 90 days": _with_gaps(croatia[:90]),
        "Colorado, gaps in 120 months": _with_gaps(colorado),
        "Jason-3, daily": _along_tracks(wind, wind.obs // 100 % 5 == 2, days),
        "Argo, monthly": _along_tracks(floats, _argo_squares(floats), months),
    }
    for name, (points, options, truth) in list(cases.items())[: 1 if quick else None]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xgmrf.XgmrfWarning)
            models = {"slices": points.gmrf.fit(pool="time", **options)}
            if "at" not in options:
                models["with the mean"] = points.gmrf.fit(
                    pool="time", climatology="mean", **options
                )
            models["SpaceTime"] = xgmrf.SpaceTime()
            fills = {key: points.gmrf.krige(model, **options) for key, model in models.items()}
            result = points.gmrf.predict(xgmrf.Auto(), interval=0.95, **options)
        errors = (
            f"{key} {float(((own - truth) ** 2).mean()) ** 0.5:.3g}" for key, own in fills.items()
        )
        parts = (result[f"{points.name}{end}"].values for end in ("", "_lower", "_upper"))
        rmse, _, coverage = _scores(truth.values, *parts)
        chosen = result[points.name].attrs["xgmrf_auto"]
        print(
            f"{name}: {'; '.join(errors)}; Auto {rmse:.3g}, {coverage:.0f} % by {chosen}",
            flush=True,
        )

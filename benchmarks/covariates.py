"""What a covariate brings when it has clouds of its own, or lies on another grid."""

import warnings

import numpy as np
import xarray as xr

import xgmrf
from benchmarks.common import real, report
from benchmarks.fields import clouds
from benchmarks.records import weather

_MODELS = {"Auto()": xgmrf.Auto(), "slices apart": None}


def _errors(truth, hidden, model, covariate):
    """At the hidden cells: the errors, and the standard errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xgmrf.XgmrfWarning)
        scored = hidden & truth.notnull()
        result = truth.where(~hidden).gmrf.predict(
            model, where=scored, covariates=covariate, progress=False
        )
    maps = result[truth.name] - truth, result[f"{truth.name}_standard_error"]
    return np.array([values.values[scored.values] for values in maps])


def _scores(runs):
    """The RMSE, and the coverage of 95 % intervals, over the cells of all the runs."""
    errors, spreads = np.hstack(runs)
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= 1.959964 * spreads)


def _compare(title, runs, target=None):
    """``runs`` has those without a covariate first, and those to which a target applies next."""
    scores = {name: _scores(own) for name, own in runs.items()}
    plain = next(iter(scores.values()))[0]
    print(title)
    for number, (name, (rmse, coverage)) in enumerate(scores.items()):
        detail = f"RMSE {rmse:.4g}, coverage {100 * coverage:.1f} %"
        report(f"  {name}", rmse / plain, at_most=target if number == 1 else None, detail=detail)


def _daily_clouds(stack, seed):
    days = [clouds(day, seed + number) for number, day in enumerate(stack)]
    return xr.concat(days, "time")


def _arctic(quick):
    ocean = real("arctic_temperature_salinity.nc")
    for title, model in _MODELS.items():
        runs, unseen = {"no covariate": [], "cloudy salinity": [], "clear salinity": []}, []
        for depth, seed in [(0, 0)] if quick else np.ndindex(3, 3):
            level = ocean.isel(depth=depth)
            truth, salinity = level.temperature, level.salinity
            hidden = _daily_clouds(truth, 10 * seed)
            cloudy = salinity.where(~_daily_clouds(salinity, 10 * seed + 5))
            for own, covariate in zip(runs.values(), (None, cloudy, salinity), strict=True):
                own.append(_errors(truth, hidden, model, covariate))
            unseen.append(cloudy.isnull().values[(hidden & truth.notnull()).values])
        _compare(f"Arctic temperature, {title}", runs, target=0.92)
        both = {name: [np.hstack(own)[:, np.hstack(unseen)]] for name, own in runs.items()}
        _compare("The same, where salinity is under cloud too", both)


def _goes(quick):
    land = real("goes_lst_hourly.nc").isel(time=slice(12 if quick else None))
    covariates = {"no covariate": None, "GFS on its own grid": land.gfs}
    runs = {
        name: [_errors(land.lst, weather(land.lst), xgmrf.Auto(), covariate)]
        for name, covariate in covariates.items()
    }
    _compare("GOES, Auto()", runs)


def covariates(quick):
    _arctic(quick)
    _goes(quick)

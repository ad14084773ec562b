"""Fits of real fields: their cost, and their accuracy beside other tools."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import griddata

from benchmarks.common import in_new_process, real, report, timed, warm_up
from xgmrf.inference.scores import score
from xgmrf.linalg.threads import thread_count


def fits(quick):
    import iris_sample_data

    def sample(name):
        return xr.load_dataset(Path(iris_sample_data.path, name))

    fields = {
        "Alboran day 0": lambda: real("alboran_avhrr_sst_clouds.nc").SST[0],
        "BCSD temperature": lambda: real("bcsd_obs_1999_land.nc").tas[0],
        "BCSD precipitation": lambda: real("bcsd_obs_1999_land.nc").pr[0],
        "OISST": lambda: real("oisst_2deg_packed.nc").sst,
        "MPI-ESM": lambda: real("mpi_esm_tas_gaussian.nc").tas[0],
        "Heaton": lambda: real("heaton_satellite.nc").train,
        "MODIS log chlorophyll": lambda: np.log(real("modis_aqua_l3m_chl_clouds.nc").chlor_a),
        "OSTIA": lambda: sample("ostia_monthly.nc").surface_temperature[0],
        "infrared image": lambda: sample("toa_brightness_stereographic.nc").data,
        "ORCA2": lambda: sample("orca2_votemper.nc").votemper,
        "NEMO": lambda: sample("NEMO/nemo_1m_20150101-20150201_grid-T.nc").tos,
    }
    for name, load in list(fields.items())[: 2 if quick else None]:
        field = load()
        seconds, fit = timed(lambda field=field: field.gmrf.fit(progress=False))
        bounds = [
            key.removesuffix("_at_bound") for key in fit if key.endswith("_at_bound") and fit[key]
        ]
        detail = f"{seconds:.2f} s, {fit.n_obs.item():,} values, at a bound: {bounds}"
        detail += "" if fit.converged else ", NOT CONVERGED"
        report(f"factorisations to fit {name}", fit.n_evaluations.item(), detail=detail)


def _split(train, truth, aspect=1.0):
    """Coordinates in cell heights and values, for training and for testing."""
    seen, hidden = train.notnull().values, (truth.notnull() & train.isnull()).values
    return (
        np.argwhere(seen) * (1.0, aspect),
        train.values[seen].astype(float),
        np.argwhere(hidden) * (1.0, aspect),
        truth.values[hidden],
    )


def _ours(train, truth, **options):
    seconds, result = timed(lambda: train.gmrf.predict(progress=False, **options))
    return seconds, score(
        truth.where(train.isnull()).values, *(values.values for values in result.values())
    )


def _gpboost(train, truth, trend, threads):
    import gpboost

    points, values, targets, answers = _split(train, truth)
    design, target_design = (
        np.column_stack([np.ones(len(p)), p / 500])[:, : 3 if trend else 1]
        for p in (points, targets)
    )

    def run():
        model = gpboost.GPModel(
            gp_coords=points,
            cov_function="exponential",
            gp_approx="vecchia",
            num_neighbors=20,
            num_parallel_threads=threads,
        )
        model.fit(y=values, X=design)
        return model.predict(
            gp_coords_pred=targets, X_pred=target_design, predict_var=True, predict_response=True
        )

    seconds, result = timed(run)
    return seconds, score(answers, result["mu"], np.sqrt(result["var"]))


def _describe(seconds, scores):
    return f"{seconds:.1f} s; " + ", ".join(f"{name} {value:.5g}" for name, value in scores.items())


def heaton(quick):
    ds = real("heaton_satellite.nc")
    corner = ds.isel(lat=slice(180, 280), lon=slice(100, 200))
    threads = min(
        {1, thread_count()}, key=lambda count: _gpboost(corner.train, corner.truth, False, count)[0]
    )
    ds = corner if quick else ds
    for trend in (None, "linear"):
        ours, theirs = (
            _ours(ds.train, ds.truth, covariates=trend),
            _gpboost(ds.train, ds.truth, trend, threads),
        )
        report(
            f"Heaton, {trend or 'constant'} mean, times faster than GPBoost",
            theirs[0] / ours[0],
            at_least=30,
        )
        print(
            f"  xgmrf: {_describe(*ours)}\n  GPBoost on {threads} threads: {_describe(*theirs)}",
            flush=True,
        )


def _alboran(tool, size=None):
    days = real("alboran_avhrr_sst_clouds.nc").SST
    train, truth = days[0].where(days[2].notnull()), days[0]
    if tool == "xgmrf":
        warm_up()
        return _describe(*_ours(train, truth))
    points, values, targets, answers = _split(train, truth, np.cos(np.radians(36)))
    if tool == "griddata":
        seconds, mean = timed(lambda: griddata(points, values, targets))
        rmse = np.sqrt(np.nanmean((mean - answers) ** 2))
        return f"{seconds:.1f} s; rmse {rmse:.5g}, {np.isnan(mean).sum()} cells left empty"

    from pykrige.ok import OrdinaryKriging

    kept = np.random.default_rng(0).permutation(len(values))[:size]
    seconds, (mean, variance) = timed(
        lambda: OrdinaryKriging(
            *points[kept].T, values[kept], "exponential", nlags=40, weight=True
        ).execute("points", *targets.T)
    )
    return f"{len(kept):,} values, " + _describe(
        seconds, score(answers, np.asarray(mean), np.sqrt(np.asarray(variance)))
    )


def alboran(quick):
    real("alboran_avhrr_sst_clouds.nc")
    for tool, size in [("xgmrf", None), ("griddata", None), ("PyKrige", 1000 if quick else None)]:
        detail, peak = in_new_process(_alboran, tool, size)
        report(f"Alboran day 0 under day 2's clouds, {tool}, peak GB", peak, detail=detail)

"""Fits of real fields: their cost, and their accuracy beside other tools."""

from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import real, report, timed
from xgmrf.inference.filling.skill import score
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


def _split(train, truth):
    """Coordinates in cells, and values, for training and for testing."""
    seen, hidden = train.notnull().values, (truth.notnull() & train.isnull()).values
    return (
        1.0 * np.argwhere(seen),
        train.values[seen].astype(float),
        1.0 * np.argwhere(hidden),
        truth.values[hidden],
    )


def _ours(train, truth, **options):
    seconds, result = timed(lambda: train.gmrf.predict(progress=False, **options))
    return seconds, score(
        truth.where(train.isnull()).values, *(values.values for values in result.values())
    )


def _gpboost(train, truth, threads):
    import gpboost

    points, values, targets, answers = _split(train, truth)
    design, target_design = np.ones((len(points), 1)), np.ones((len(targets), 1))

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
        {1, thread_count()}, key=lambda count: _gpboost(corner.train, corner.truth, count)[0]
    )
    ds = corner if quick else ds
    ours = min((_ours(ds.train, ds.truth) for _ in range(3)), key=lambda result: result[0])
    theirs = _gpboost(ds.train, ds.truth, threads)
    report("Heaton, times faster than GPBoost", theirs[0] / ours[0], at_least=40)
    print(f"  xgmrf: {_describe(*ours)}\n  GPBoost on {threads} threads: {_describe(*theirs)}")
    print(f"  with a linear trend: {_describe(*_ours(ds.train, ds.truth, covariates='linear'))}")

"""What ``robust=True`` finds among points with gross errors, and what it costs without them."""

import warnings

import numpy as np
import xarray as xr

import xgmrf
from benchmarks.common import real

_SPOILT = 0.01  # of the values
_TIMES = 24  # at which a network is scored
# The file, the variable, the least error that counts as gross, and the call's keywords.
_CASES = {
    "Croatia": ("croatia_temperature", "temp", 10, {"covariates": ["elevation"]}),
    "Colorado": ("colorado_monthly", "tmax", 10, {"covariates": ["elevation"]}),
    "Catalonia": ("catalonia_rain", "prcp", 90, {"transform": "sqrt"}),
    "SIC97": ("sic97_rain", "rainfall", 900, {}),
    "Argo": ("argo", "temp", 10, {"resolution": 1}),
}


def _spoilt(values, least):
    """Rain slips a decimal. A temperature may also change its sign, or be 15 K off."""
    rng = np.random.default_rng(0)
    kinds = [10 * values.values]
    if values.name in ("temp", "tmax"):
        kinds += [-values.values, values.values + rng.choice([-15, 15], values.shape)]
    wrong = np.choose(rng.integers(len(kinds), size=values.shape), kinds)
    chosen = (rng.random(values.shape) < _SPOILT) & (np.abs(wrong - values.values) >= least)
    return values.copy(data=np.where(chosen, wrong, values)), chosen


def _predicted(values, at, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xgmrf.XgmrfWarning)
        return values.gmrf.predict(at=at, progress=False, **options)


def suspect_points(quick):
    """Every fifth point is hidden, and the RMSE is at those."""
    for title, (file, name, least, options) in list(_CASES.items())[3 if quick else 0 :]:
        ds = real(f"points_{file}.nc").isel(pressure=0, missing_dims="ignore")
        values = ds.set_coords({"elevation"} & set(ds))[name]
        hidden = xr.DataArray(np.arange(values.shape[-1]) % 5 == 0, dims=values.dims[-1])
        clean, truth = values[..., ~hidden], values[..., hidden]
        if "time" in truth.dims:
            truth = truth[:: len(truth) // _TIMES]
        spoilt, wrong = _spoilt(clean, least)
        errors = [
            float(((_predicted(own, truth, robust=robust, **options)[name] - truth) ** 2).mean())
            ** 0.5
            for own in (clean, spoilt)
            for robust in (False, True)
        ]
        # No model bears on the marks, and lazy ones are found without it.
        false, found = (
            _predicted(own.chunk(), None, robust=True, **options)[f"{name}_suspect"].values
            for own in (clean, spoilt)
        )
        print(
            f"{title}: {false.sum()} of {int(clean.count()):,} clean values are marked, and "
            f"{found[wrong].sum()} of {wrong.sum()} errors. RMSE without and with robust=True: "
            "clean {:.4g} and {:.4g}, spoilt {:.4g} and {:.4g}".format(*errors),
            flush=True,
        )

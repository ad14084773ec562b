"""Hide part of a real field, fit, fill, print the error on the hidden cells and write a map."""

import time
import warnings

import cartopy
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf

warnings.filterwarnings("ignore", "Cell size varies|The map has no coastlines", xgmrf.XgmrfWarning)

path = cartopy.config["repo_data_dir"] / "netcdf/HadISST1_SST_update.nc"
truth = xr.load_dataset(path, drop_variables=["time", "time_bnds"]).sst[0].sel(lat=slice(60, -60))
clouds = (
    truth.copy(data=gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), 2)) > 0.07
)
sst, sea = truth.where(~clouds), truth.notnull()

start = time.perf_counter()
fit = sst.gmrf.fit()
result = sst.gmrf.predict(fit, where=sea)
seconds = time.perf_counter() - start

error = abs(result.sst - truth).where(clouds)
covered = (error <= 1.96 * result.sst_standard_error).where(error.notnull()).mean()
print(f"Fitted {fit.n_obs.item():,} values and filled {error.count().item():,} in {seconds:.1f} s.")
print(f"RMSE on the hidden cells: {np.sqrt((error**2).mean()).item():.3f} degC.")
print(f"The 95 % intervals cover {100 * covered.item():.1f} % of them.")
sst.gmrf.plot(fit, where=sea).savefig("demo.png", dpi=110)
print("Wrote demo.png.")

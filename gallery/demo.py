"""Hide part of a real stack, fill it, print the error on the hidden cells and write a map."""

import time
import warnings

import iris_sample_data
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf

warnings.filterwarnings("ignore", "The map has no coastlines", xgmrf.XgmrfWarning)

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
truth = ostia.surface_temperature[:12].sel(longitude=slice(235, 285)).rename("sst")
clouds = (
    truth.copy(data=gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), (0, 2, 4)))
    > 0
)
sst, sea = truth.where(~clouds), truth.notnull().any("time")

start = time.perf_counter()
fit = sst.gmrf.fit(xgmrf.Auto())
result = sst.gmrf.predict(fit, where=sea, interval=0.95)
seconds = time.perf_counter() - start

error = (result.sst - truth).where(clouds)
covered = ((result.sst_lower <= truth) & (truth <= result.sst_upper)).where(error.notnull()).mean()
print(f"Auto chose {result.sst.xgmrf_auto}.")
print(f"It filled {error.count().item():,} cells in {len(sst)} months in {seconds:.1f} s.")
print(f"RMSE on the hidden cells: {np.sqrt((error**2).mean()).item():.3f} K.")
print(f"The 95 % intervals cover {100 * covered.item():.1f} % of them.")
sst.gmrf.plot(fit, where=sea, isel={"time": 5}).savefig("demo.png", dpi=110)
print("Wrote demo.png.")

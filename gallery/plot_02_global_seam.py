"""
A global field, across the seam
===============================

This file's longitudes end at 180 degrees, but the Pacific does not. xgmrf sees that the grid closes
on itself, so a gap on the seam is filled from both sides.
"""

import cartopy
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xgmrf  # noqa: F401 (it adds .gmrf)

path = cartopy.config["repo_data_dir"] / "netcdf/HadISST1_SST_update.nc"
truth = xr.load_dataset(path, drop_variables=["time", "time_bnds"]).sst[0]
gap = (abs(truth.lat - 10) < 25) & ((truth.lon > 168) | (truth.lon < -178))
sst, sea = truth.where(~gap), truth.notnull()

# %%
# xgmrf warns that cells narrow towards the poles: the model is stationary on the lattice, not on
# the sphere. Cutting the globe open at the seam makes the filling worse.

fit = sst.gmrf.fit()
for periodic in (True, False):
    error = (sst.gmrf.krige(fit, where=sea, periodic=periodic) - truth).where(gap)
    print(f"periodic={periodic}: RMSE {np.sqrt((error**2).mean()):.2f} degC")

# %%
# A map centred on the Pacific shows no trace of the seam.

sst.gmrf.plot(fit, where=sea, projection=cartopy.crs.Robinson(180), cmap="RdYlBu_r")
plt.show()

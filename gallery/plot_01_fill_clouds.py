"""
Fill clouds in one line
=======================

An infrared sensor sees no sea under a cloud. We put clouds over a month of sea surface temperature
in the Indian Ocean, fill them, and check the result against what was underneath.
"""

import cartopy
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf  # noqa: F401 (it adds .gmrf)

path = cartopy.config["repo_data_dir"] / "netcdf/HadISST1_SST_update.nc"
truth = (
    xr.load_dataset(path, drop_variables=["time", "time_bnds"])
    .sst[0]
    .sel(lat=slice(26, -30), lon=slice(35, 120))
)
cloudy = gaussian_filter(np.random.default_rng(3).normal(size=truth.shape), 2) > 0.05
sst, sea = truth.where(~cloudy), truth.notnull()

# %%
# One line estimates the covariance and fills the gaps. ``where=`` keeps the land empty.

filled = sst.gmrf.krige(where=sea)

error = (filled - truth).where(cloudy)
print(f"{error.count().item()} cells filled, with an RMSE of {np.sqrt((error**2).mean()):.2f} degC")

# %%
# The standard error grows towards the middle of each cloud.

sst.gmrf.plot(where=sea, cmap="RdYlBu_r")
plt.show()

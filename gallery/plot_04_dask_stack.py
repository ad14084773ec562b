"""
A monthly stack as one chain on dask
====================================

Each of 54 months has gaps of its own. One covariance is estimated from the months of one year, and
nothing is computed until the end of the chain. With a ``distributed.Client`` the same lines run
on a cluster.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf

ostia = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc", chunks={})
truth = ostia.surface_temperature.sel(longitude=slice(150, 270)).chunk(time=9)
cloudy = gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), (0, 2, 3)) > 0.02
sst = truth.where(~cloudy)

anomaly = (
    sst.gmrf.krige(sst.sel(time="2008").gmrf.fit(xgmrf.Matern(nu=1), pool="time"))
    .mean("latitude")
    .pipe(lambda band: band.groupby("time.month") - band.groupby("time.month").mean())
)
print(anomaly.data)

# %%
# The La Niña of 2007 and the El Niño of 2009 stand out, though 40 % of the values were missing.

anomaly.compute().plot(figsize=(8, 5), cbar_kwargs={"label": "temperature anomaly [K]"})
plt.title("Equatorial Pacific, 5°S to 5°N")
plt.show()

"""
A record with seasons, an outage and missed clouds
==================================================

Four and a half years of the Atlantic cold tongue, which comes back every northern summer. We put
clouds over it, take the sensor away for one whole cold season, and leave some cloud edges that the
mask has missed, four degrees too cold.
"""

import warnings

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import binary_dilation, gaussian_filter

import xgmrf

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
truth = ostia.surface_temperature.sel(longitude=slice(328, 360)).rename("sst")
rng = np.random.default_rng(0)
cloudy = gaussian_filter(rng.normal(size=truth.shape), (0, 2, 3)) > 0.05
patchy = gaussian_filter(rng.normal(size=truth.shape), (0, 2, 2)) > 0.1
missed = binary_dilation(cloudy, np.ones((1, 3, 3), bool)) & ~cloudy & patchy
outage = (truth.time >= np.datetime64("2008-05")) & (truth.time < np.datetime64("2008-11"))
sst = truth.where(~missed, truth - 4).where(~cloudy).where(~outage)

# %%
# ``Auto`` finds the season by itself. It leaves every value in, but says what it suspects.

with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    trusting = sst.gmrf.krige(xgmrf.Auto())
print(trusting.xgmrf_auto, *(warning.message for warning in said), sep="\n")

# %%
# With ``robust=True`` the suspects are gaps while it fills, and come back marked.

result = sst.gmrf.predict(xgmrf.Auto(), robust=True, interval=0.95)
seasonless = sst.gmrf.krige(xgmrf.Auto(), robust=True, climatology=False)
fills = {"no season": seasonless, "trusting": trusting, "robust": result.sst}
for name, filled in fills.items():
    squares = (filled - truth).where(sst.isnull()) ** 2
    in_clouds, in_outage = (np.sqrt(squares[part].mean()).item() for part in (~outage, outage))
    print(f"{name}: RMSE {in_clouds:.2f} K under clouds, {in_outage:.2f} K in the outage")

# %%
# One cell on the equator through the outage, and one month with its missed clouds.

figure, axes = plt.subplot_mosaic(
    [["series"] * 3, ["data", "trusting", "robust"]], figsize=(10, 5), layout="constrained"
)
cell, ax = {"latitude": 9, "longitude": 26}, axes["series"]
ax.fill_between(truth.time, result.sst_lower[cell], result.sst_upper[cell], alpha=0.25)
ax.plot(truth.time, result.sst[cell], label="robust, with its 95 % interval")
ax.plot(truth.time, seasonless[cell].where(outage), ":", color="tab:red", label="no season")
ax.plot(truth.time, truth[cell].where(sst[cell].isnull()), "k.", label="hidden")
ax.plot(truth.time, sst[cell].where(result.sst_suspect[cell]), "x", label="suspect, and kept")
ax.set_ylabel("K")
figure.legend(ncols=4, loc="outside upper center", frameon=False)

month = int(result.sst_suspect.sum(["latitude", "longitude"]).argmax("time"))
limits = {"vmin": truth[month].min() - 2, "vmax": truth[month].max(), "cmap": "RdYlBu_r"}
for name, maps in {"data": sst, "trusting": trusting, "robust": result.sst}.items():
    mesh = axes[name].pcolormesh(maps.longitude, maps.latitude, maps[month], **limits)
    axes[name].set(title=name, facecolor="0.85", xlabel="°E", ylabel="°N")
rows, columns = np.nonzero(result.sst_suspect[month].values)
axes["robust"].plot(sst.longitude[columns], sst.latitude[rows], "w.", markersize=2)
figure.colorbar(mesh, label="K")
plt.show()

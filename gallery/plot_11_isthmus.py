"""
Two seas across an isthmus
==========================

The Gulf of California and the Pacific lie one cell apart on this grid, at different temperatures.
When a cloud covers most of the gulf, the nearest values are on the wrong side of the peninsula.
"""

import cartopy
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xgmrf

path = cartopy.config["repo_data_dir"] / "netcdf/HadISST1_SST_update.nc"
sst = xr.load_dataset(path, drop_variables=["time", "time_bnds"]).sst[0]
truth = sst.sel(lat=slice(34, 18), lon=slice(-122, -104))
land = truth.isnull()
hidden = (truth.lat > 25) & (truth.lat < 30) & (truth.lon > -112 - 0.75 * (truth.lat - 26))
seen = truth.where(~hidden)

fills = {
    "Data": seen,
    "Without a barrier": seen.gmrf.krige(xgmrf.Matern(nu=1), where=~land),
    "With a barrier": seen.gmrf.krige(xgmrf.Matern(nu=1), barrier=land),
    "Truth": truth,
}
for title in list(fills)[1:3]:
    error = (fills[title] - truth).where(hidden)
    print(f"{title}: RMSE {np.sqrt((error**2).mean()).item():.2f} degC")

maps = xr.concat(list(fills.values()), "panel").assign_coords(panel=list(fills))
maps.plot(col="panel", size=3.2, cbar_kwargs={"label": "degC"}).set_titles("{value}")
plt.show()

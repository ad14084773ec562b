"""
Fill a month from the months around it
======================================

Three years of equatorial Pacific temperatures, with large gaps in every month and one month missing
altogether. On its own that month could not be filled at all. ``SpaceTime`` learns how long features
of each size last, and borrows from the months before and after.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
truth = ostia.surface_temperature.sel(time=slice("2007", "2009"), longitude=slice(205, 270))
cloudy = gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), (0, 3, 7)) > 0
cloudy[20] = True
sst = truth.where(~cloudy)

fit = sst.gmrf.fit(xgmrf.SpaceTime())
print(fit[["lifetime", "static_share"]].reset_coords(drop=True).to_dataframe().round(2))

# %%
# Large features last for months and small ones for days. The error in the gaps falls accordingly.

together = sst.gmrf.krige(fit)
alone = sst.drop_isel(time=20).gmrf.krige(xgmrf.Matern(nu=1))
for name, filled in (("month by month", alone), ("SpaceTime", together.drop_isel(time=20))):
    error = (filled - truth).where(sst.isnull())
    print(f"{name}: RMSE {np.sqrt((error**2).mean()).item():.2f} K")

# %%
# The month with no data at all, between its neighbours.

rows = xr.concat([sst, together, truth], "row")
rows = rows.assign_coords(row=["data", "filled", "truth"], time=rows.time.dt.strftime("%B %Y"))
maps = rows.isel(time=[19, 20, 21]).plot(
    row="row", col="time", robust=True, size=1.6, aspect=2.3, cbar_kwargs={"label": "K"}
)
maps.set_titles("{value}")
maps.set_axis_labels("°E", "°N")
plt.show()

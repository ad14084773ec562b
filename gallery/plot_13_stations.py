"""
From stations to a map
======================

A hundred and twenty weather stations, and a map of the terrain. The stations are sampled from a
weather model's field, with a little noise, so that the map can be checked against the truth. They
know only their latitude and longitude, while the terrain lies on a grid with a rotated pole.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cartopy import crs

import xgmrf

ds = xr.load_dataset(f"{iris_sample_data.path}/hybrid_height.nc", decode_coords="all")
truth = ds.air_potential_temperature[-1].drop_vars("surface_altitude")
terrain = truth.copy(data=ds.surface_altitude.values).rename("altitude")
terrain.attrs = {"units": "m"}

rng = np.random.default_rng(0)
rows, columns = np.divmod(rng.choice(truth.size, 120, replace=False), truth.shape[1])
pole = ds.rotated_latitude_longitude
rotated = crs.RotatedPole(pole.grid_north_pole_longitude, pole.grid_north_pole_latitude)
x, y = truth.grid_longitude.values[columns], truth.grid_latitude.values[rows]
lon, lat, _ = crs.PlateCarree().transform_points(rotated, x, y).T
stations = xr.DataArray(
    truth.values[rows, columns] + rng.normal(0, 0.01, 120),
    {"lat": ("station", lat), "lon": ("station", lon)},
    name="theta",
    dims="station",
    attrs={"long_name": "potential temperature", "units": "K"},
)

# %%
# One line makes the map. The terrain is read at the stations to learn its slope, and at every cell
# to put back the valleys between them.

result = stations.gmrf.predict(xgmrf.Auto(), at=terrain, covariates=terrain, interval=0.95)
print(result.theta.xgmrf_auto)

flat = stations.gmrf.krige(xgmrf.Auto(), at=terrain)
for name, mapped in {"without": flat, "with": result.theta}.items():
    print(f"RMSE {name} the terrain: {np.sqrt(((mapped - truth) ** 2).mean()):.3f} K")
covered = (result.theta_lower <= truth) & (truth <= result.theta_upper)
print(f"95 % intervals cover {100 * covered.mean():.0f} % of the cells")

# %%
# Now one reading is typed in with a wrong digit. ``robust=True`` finds it from its neighbours, and
# leaves it out of the map.

typed = stations.copy()
typed[17] += 10
typed.gmrf.plot(xgmrf.Auto(), at=terrain, covariates=terrain, robust=True, cmap="RdYlBu_r")
plt.show()

# %%
# Without a truth to compare with, the pairs of stations and the leave-one-out residuals test the
# model.

stations.gmrf.plot_diagnostics(xgmrf.Auto(), covariates=terrain)
plt.show()

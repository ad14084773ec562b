"""
Terrain as a covariate
======================

A weather model's levels follow the ground, so temperature on one of them follows the terrain. A map
of altitude, known everywhere, puts the valleys back into a gap that the temperatures alone could
only smooth over.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xgmrf  # noqa: F401 (it adds .gmrf)

ds = xr.load_dataset(f"{iris_sample_data.path}/hybrid_height.nc", decode_coords="all")
truth, altitude = ds.air_potential_temperature[-1], ds.surface_altitude
hidden = (abs(truth.grid_latitude + 0.08) < 0.02) & (abs(truth.grid_longitude - 359.625) < 0.025)
theta = truth.where(~hidden)

fit = theta.gmrf.fit(covariates=altitude)
slope, error = 1000 * fit.coefficient.item(), 1000 * fit.coefficient_standard_error.item()
print(f"{slope:.2f} +- {error:.2f} K per km of altitude")

for name, covariates in (("without", None), ("with", altitude)):
    scores = truth.gmrf.cross_validate(holdout=hidden, covariates=covariates)
    print(f"RMSE in the gap {name} the terrain: {scores.rmse:.3f} K")

# %%
# The grid has a rotated pole, which the map takes from the file's grid mapping.

theta.gmrf.plot(fit, covariates=altitude, cmap="RdYlBu_r")
plt.show()

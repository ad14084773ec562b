"""
A hole at the pole
==================

Polar satellites miss the pole itself. On the lattice the last row is as long as the equator,
so the fill there has a value for every longitude. On the sphere it has one, as the world does.
"""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xgmrf

coords = {"lat": np.arange(30.0, 91, 1.5), "lon": np.arange(0.0, 360, 3)}
blank = xr.DataArray(np.nan, coords, ("lat", "lon"), name="anomaly")
model = xgmrf.Matern(nu=1, kappa=0.08, tau=2, sigma=0.02, mu=0)
truth = blank.gmrf.simulate(model, sphere=True, conditional=False, rng=4)[0]
seen = truth.where(truth.lat < 74)

fills = {
    "Simulated data": seen,
    "Filled on the lattice": seen.gmrf.krige(),
    "Filled on the sphere": seen.gmrf.krige(sphere=True),
}
for title in list(fills)[1:]:
    pole = fills[title].sel(lat=90)
    print(f"{title}: the pole runs from {pole.min().item():.2f} to {pole.max().item():.2f}")

# %%
# The warning above is the lattice's own, and points to ``sphere=True``.

view = {"projection": ccrs.Orthographic(0, 80)}
figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), subplot_kw=view, layout="constrained")
limit = abs(seen).max().item()
for ax, (title, field) in zip(axes, fills.items(), strict=True):
    field = field.assign_coords(lat=field.lat.clip(max=89.5))  # A cell cannot pass the pole.
    image = field.plot(ax=ax, transform=ccrs.PlateCarree(), vmax=limit, add_colorbar=False)
    ax.set(title=title, xlim=(-4e6, 4e6), ylim=(-3e6, 4.5e6))
figure.colorbar(image, ax=axes, shrink=0.7)
plt.show()

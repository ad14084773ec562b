"""
A projected satellite image
===========================

An infrared image on a polar stereographic grid has lost some scan lines and a block of pixels.
Ranges come back in the grid's own units, and the map in its own projection.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xgmrf  # noqa: F401 (it adds .gmrf)

# decode_coords="all" keeps the grid mapping with the variable.
path = f"{iris_sample_data.path}/toa_brightness_stereographic.nc"
truth = xr.load_dataset(path, decode_coords="all").data
image = truth.copy()
image[40:43] = image[95:99] = image[110:135, 60:100] = float("nan")

fit = image.gmrf.fit()
print(f"range {fit.correlation_range:.3g} {fit.correlation_range.units}, nugget {fit.sigma:.1f} K")

# %%
# The corner that the satellite never saw is left empty.

image.gmrf.plot(fit, where=truth.notnull(), cmap="gray_r")
plt.show()

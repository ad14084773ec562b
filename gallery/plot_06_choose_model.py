"""
Choose a model
==============

How smooth is the field? The likelihood says which model describes all the data best, and
cross-validation which one fills gaps best. Exact likelihoods make the first a fair comparison.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xgmrf

path = f"{iris_sample_data.path}/toa_brightness_stereographic.nc"
image = xr.load_dataset(path, decode_coords="all").data[60:150, 20:150]

models = {f"Matern {nu}": xgmrf.Matern(nu, aspect=None) for nu in (0, 1, 2)}
models["TwoRange"] = xgmrf.TwoRange(aspect=None)
table = image.gmrf.compare(models).to_dataframe()[["kappa", "sigma", "delta_loglik", "aic"]]

for name, model in models.items():
    scores = image.gmrf.cross_validate(image.gmrf.fit(model), holdout="blocks", block_size=8)
    for score in ("rmse", "crps", "coverage"):
        table.loc[name, score] = scores[score].item()
print(table.round(3).to_string())

# %%
# The best of the four is not therefore right. Its variograms follow the data's, but its residuals
# are too small over clear sea and too large at the edges of clouds: the image is not stationary.

image.gmrf.plot_diagnostics(models[table.aic.idxmin()])
plt.show()

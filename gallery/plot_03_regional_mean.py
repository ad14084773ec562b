"""
The uncertainty of a regional mean
==================================

Kriging errors in one gap are correlated, so standard errors cannot simply be added up. Conditional
draws carry the correlation into any statistic, here the Niño 3.4 mean with much of the box unseen.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xgmrf  # noqa: F401 (it adds .gmrf)

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc").surface_temperature
truth = ostia.sel(time="2007-11", longitude=slice(175, 255)).squeeze()
sst = truth.where(np.sin(truth.longitude / 4 + truth.latitude / 5) < 0.1).assign_attrs(truth.attrs)


def nino34(field):
    return field.sel(longitude=slice(190, 240)).mean(["latitude", "longitude"])


fit = sst.gmrf.fit()
means = nino34(sst.gmrf.simulate(fit, size=1000, rng=0))

# %%
# Treating the cells' errors as independent would claim several times too much precision.

errors = sst.gmrf.predict(fit).surface_temperature_standard_error
independent = np.sqrt(nino34(errors**2) / errors.sel(longitude=slice(190, 240)).size)
print(
    f"from the draws: {means.mean():.3f} +- {means.std():.3f} K (the truth is {nino34(truth):.3f})"
)
print(f"as if independent: +- {independent:.3f} K")

# %%
# Every draw passes through the data, and differs in the gaps.

sst.gmrf.plot_draws(fit, size=3, rng=0, cmap="RdYlBu_r")

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.hist(means, 40, color="0.7", label="conditional draws")
ax.axvline(nino34(truth), color="tab:red", label="truth")
ax.axvline(nino34(sst), color="tab:blue", linestyle="--", label="mean of the cells seen")
ax.set(xlabel="Niño 3.4 mean temperature [K]", ylabel="draws")
ax.legend(frameon=False)
plt.show()

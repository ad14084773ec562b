"""
A Bayesian posterior
====================

``loglik`` with every parameter held is an ordinary likelihood, so any sampler can use it. Here
emcee explores the range, scale and mean of the air temperature near the ground.
"""

import emcee
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xgmrf

ds = xr.load_dataset(f"{iris_sample_data.path}/hybrid_height.nc")
theta = ds.air_potential_temperature[0, ::4, ::3].reset_coords(drop=True)
fit = theta.gmrf.fit(xgmrf.Matern(nu=1, sigma=0))
best = np.array([np.log(fit.kappa), np.log(fit.tau), fit.mu])


def log_posterior(point):
    """Flat priors on log kappa (within bounds), log tau and mu."""
    if not np.log(0.01) < point[0] < np.log(10):
        return -np.inf
    model = xgmrf.Matern(nu=1, kappa=np.exp(point[0]), tau=np.exp(point[1]), mu=point[2], sigma=0)
    return theta.gmrf.loglik(model).item()


start = emcee.State(
    best + 0.02 * np.random.default_rng(0).normal(size=(8, 3)),
    random_state=np.random.RandomState(0).get_state(),
)
sampler = emcee.EnsembleSampler(8, 3, log_posterior)
sampler.run_mcmc(start, 300)  # enough for a picture; run it longer for numbers
kappa, tau = np.exp(sampler.get_chain(discard=50, flat=True)[:, :2].T)

# %%
# With this much data the posterior agrees with the fit and its standard errors.

_, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
ax.plot(kappa, tau, ".", color="0.5", alpha=0.25, label="posterior draws")
ax.errorbar(
    fit.kappa,
    fit.tau,
    xerr=2 * fit.kappa_standard_error,
    yerr=2 * fit.tau_standard_error,
    fmt="o",
    color="tab:red",
    label="maximum likelihood, ± 2 standard errors",
)
ax.set(xlabel=r"$\kappa$", ylabel=r"$\tau$")
ax.legend(frameon=False)
plt.show()

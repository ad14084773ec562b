"""Estimates of kappa and tau from the exact likelihood, and from approximations at the edges."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xgmrf
from paper.common import KAPPAS, NUS, parse, publish, simulate

arguments = parse(__doc__)
side, size = (30, 3) if arguments.quick else (100, 100)
# The second method of each is the approximation that the paper plots.
METHODS = {
    0: ("auto", "precision", "periodic", "unadjusted"),
    1: ("auto", "periodic", "unadjusted"),
}

figure, axes = plt.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
rows = {}
for seed, (ax, (nu, kappa)) in enumerate(zip(axes.flat, product(NUS, KAPPAS), strict=True)):
    fields = simulate(nu, kappa, side, size, seed=seed)
    for method, style in zip(METHODS[nu], ("C0o", "kx", None, None), strict=False):
        fits = fields.gmrf.fit(xgmrf.Matern(nu, sigma=0, mu=0), method=method, progress=False)
        name, errors = "exact" if method == "auto" else method, np.log(fits.kappa.values / kappa)
        rows[nu, kappa, name] = {
            "kappa / truth": np.exp(errors.mean()),
            "its standard error": np.exp(errors.mean()) * errors.std(ddof=1) / np.sqrt(size),
            "tau": fits.tau.mean().item(),
            "converged": fits.converged.mean().item(),
        }
        if style:
            ax.plot(fits.kappa, fits.tau, style, markersize=3.5, alpha=0.7, label=name)
    ax.axvline(kappa, color="0.8", linewidth=3, zorder=0)
    ax.axhline(1, color="0.8", linewidth=3, zorder=0)
    ax.set(
        title=f"$\\nu$ = {nu}, $\\kappa$ = 1/{1 / kappa:.0f}",
        xlabel=r"$\hat\kappa$",
        ylabel=r"$\hat\tau$",
    )
for ax in axes[:, 0]:
    ax.legend()
publish(
    pd.DataFrame(rows).T.rename_axis(["nu", "kappa", "method"]),
    arguments.output / "edge_effects.csv",
    ".3f",
)
figure.savefig(arguments.output / "edge_effects.png", dpi=100)

"""How fast FFT covariances converge as the torus grows to J times the grid (Theorem 1)."""

import matplotlib.pyplot as plt
import pandas as pd

import xgmrf
from paper.common import KAPPAS, NUS, parse, publish

arguments = parse(__doc__)
side, multiples = (30, range(1, 4)) if arguments.quick else (100, range(1, 9))


def change(model, multiple):
    """The paper's Delta_J: the most that any covariance on the grid moves from J to J + 1."""
    small, large = (
        xgmrf.covariance(model, side - 1, period=j * side) for j in (multiple, multiple + 1)
    )
    return abs(small - large).max().item()


rows = {
    (nu, kappa): {j: change(xgmrf.Matern(nu, kappa=kappa, tau=1), j) for j in multiples}
    for nu in NUS
    for kappa in KAPPAS
}
table = pd.DataFrame(rows).T.rename_axis(index=["nu", "kappa"], columns="J")
publish(table, arguments.output / "covariance_convergence.csv", ".0e")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, nu in zip(axes, NUS, strict=True):
    for kappa, marker in zip(KAPPAS, "+o^", strict=True):
        ax.semilogy(
            table.loc[nu, kappa].clip(lower=1e-17),
            marker=marker,
            label=f"$\\kappa$ = 1/{1 / kappa:.0f}",
        )
    ax.axhline(1e-10, color="gray", linestyle=":")
    ax.set(title=f"$\\nu$ = {nu}", xlabel="$J$")
axes[0].set_ylabel(r"$\Delta_J$")
axes[0].legend(frameon=False)
figure.savefig(arguments.output / "covariance_convergence.png", dpi=100)

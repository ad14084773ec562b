"""Hide part of a real stack, fill it, print the error on the hidden cells and write its maps."""

import time

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
truth = ostia.surface_temperature[:12].sel(longitude=slice(235, 285)).rename("sst")
clouds = (
    truth.copy(data=gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), (0, 2, 4)))
    > 0
)
sst, sea = truth.where(~clouds), truth.notnull().any("time")

start = time.perf_counter()
result = sst.gmrf.predict(xgmrf.Auto(), where=sea, interval=0.95)
seconds = time.perf_counter() - start

error = (result.sst - truth).where(clouds)
covered = ((result.sst_lower <= truth) & (truth <= result.sst_upper)).where(error.notnull()).mean()
print(f"Auto chose {result.sst.xgmrf_auto}.")
print(f"It filled {error.count().item():,} cells in {len(sst)} months in {seconds:.1f} s.")
print(f"RMSE on the hidden cells: {np.sqrt((error**2).mean()).item():.3f} K.")
print(f"The 95 % intervals cover {100 * covered.item():.1f} % of them.")

figure, axes = plt.subplots(3, 3, figsize=(13, 4.6), sharex=True, sharey=True, layout="constrained")
colours = {"vmin": float(truth.min()), "vmax": float(truth.max()), "cmap": "RdYlBu_r"}
rows = {
    "data [K]": (sst, colours),
    "filled [K]": (result.sst, colours),
    "standard error [K]": (result.sst_standard_error, {"vmin": 0, "vmax": 0.6, "cmap": "magma_r"}),
}
for row, (label, (maps, style)) in zip(axes, rows.items(), strict=True):
    for ax, month in zip(row, (4, 5, 6), strict=True):
        mesh = ax.pcolormesh(maps.longitude, maps.latitude, maps[month], **style)
        ax.set_facecolor("0.85")
    figure.colorbar(mesh, ax=row, label=label, pad=0.01)
for ax, month in zip(axes[0], (4, 5, 6), strict=True):
    ax.set_title(sst.time[month].dt.strftime("%B %Y").item())
figure.supxlabel("longitude [°E]")
figure.supylabel("latitude [°N]")
figure.savefig("demo.png", dpi=110)
print("Wrote demo.png.")

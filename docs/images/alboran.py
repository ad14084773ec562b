"""Draw the README's picture, from the Alboran file in XGMRF_DATA."""

import os
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import xarray as xr

import xgmrf

DAYS = (1, 2, 3, 4)

ds = xr.load_dataset(Path(os.environ["XGMRF_DATA"], "alboran_avhrr_sst_clouds.nc"))
result = ds.SST.gmrf.predict(xgmrf.Auto(), where=ds["mask"] == 1)
colours = {"vmin": 16.5, "vmax": 20.5, "cmap": "RdYlBu_r"}
rows = {
    "data [°C]": (ds.SST, colours),
    "filled [°C]": (result.SST, colours),
    "standard error [°C]": (result.SST_standard_error, {"vmin": 0, "vmax": 0.6, "cmap": "magma_r"}),
}
figure, axes = plt.subplots(
    len(rows),
    len(DAYS),
    figsize=(11.5, 4.7),
    layout="constrained",
    subplot_kw={"projection": ccrs.PlateCarree()},
)
for row, (label, (maps, style)) in zip(axes, rows.items(), strict=True):
    for ax, day in zip(row, DAYS, strict=True):
        mesh = ax.pcolormesh(*(maps[dim] for dim in maps.dims[:0:-1]), maps[day], **style)
        ax.set_extent([-6, 0, 34.8, 37.8])
        ax.set_facecolor("0.88")
        ax.coastlines("50m", linewidth=0.5)
    figure.colorbar(mesh, ax=row, label=label, pad=0.01, aspect=12, shrink=0.92)
for ax, day in zip(axes[0], DAYS, strict=True):
    ax.set_title(f"day {day + 1} of {len(ds.SST)}")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)

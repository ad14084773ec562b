"""Tiles and pooled fits on a cluster."""

import tempfile

import numpy as np
import scipy.ndimage
import xarray as xr

from benchmarks.common import best_time, cloudy, cluster, peak_gb, real, report, timed


def tile_accuracy(quick):
    field = np.log(real("modis_aqua_l3m_chl_clouds.nc").chlor_a).drop_attrs(deep=False)
    field = field[:300, :300] if quick else field
    fit = field.gmrf.fit()
    whole, depth = field.gmrf.predict(fit), scipy.ndimage.distance_transform_edt(field.isnull())
    for name, model in (("the same fit", fit), ("their own fit", None)):
        tiled = field.gmrf.krige(model, tile=256)
        change = (abs(tiled - whole.chlor_a) / whole.chlor_a_standard_error).values
        report(
            f"MODIS, tiles of 256 with {name}, in errors",
            np.quantile(change[(depth > 0) & (depth <= 20)], 0.99),
            at_most=0.15,
            detail=f"{change[depth > 20].max():.2f} at worst in deep gaps",
        )


def _mosaic(rows, columns, path):
    """One simulated field with its clouds, mirrored until it fills the grid."""
    part = cloudy(min(rows, 720), min(columns, 1080)).values.astype("f4")
    values = np.pad(part, [(0, rows - len(part)), (0, columns - part.shape[1])], "symmetric")
    xr.Dataset({"v": (("y", "x"), values)}).chunk(1024).to_zarr(path, consolidated=False)
    return xr.open_zarr(path, consolidated=False).v


def tile_scale(quick):
    shape, side = ((432, 864), 128) if quick else ((4320, 8640), 512)
    with tempfile.TemporaryDirectory() as folder:
        small = _mosaic(*(round(n / 10**0.5) for n in shape), f"{folder}/small")
        large = _mosaic(*shape, f"{folder}/large")
        with cluster(2) as client:
            tenth, whole = (
                timed(
                    lambda f=field: f.gmrf.predict(tile=side).to_zarr(
                        f"{folder}/{f.size}", consolidated=False
                    )
                )[0]
                for field in (small, large)
            )
            peak = max(client.run(peak_gb).values())
    detail = f"{whole:.0f} s against {tenth:.0f} s; a worker's peak {peak:.1f} GB"
    report(
        f"tiled predict of {shape[0]} x {shape[1]}, over a tenth of it",
        whole / tenth,
        at_most=12,
        detail=detail,
    )


def pooled_fit(quick):
    slices = [cloudy(100, seed=seed) for seed in range(16 if quick else 200)]
    fields, seconds = xr.concat(slices, "time").chunk(time=5), []
    for count in (1, 2):
        with cluster(count):
            seconds.append(best_time(lambda: fields.gmrf.fit(pool="time").compute(), 2))
    detail = f"{seconds[1]:.1f} s against {seconds[0]:.1f} s"
    report(
        f"pooled fit of {len(fields)} slices, two workers over one",
        seconds[0] / seconds[1],
        at_least=1.7,
        detail=detail,
    )

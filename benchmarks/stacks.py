"""`SpaceTime` on real stacks, beside filling slice by slice and beside other tools."""

import contextlib
import io
import tempfile

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xgmrf
from benchmarks.common import cloudy, cluster, peak_gb, real, report, timed
from xgmrf.auto.choice import Terms, choose
from xgmrf.inference.filling.skill import score


def borrowed(stack, first):
    """Every third slice under the clouds of the slice half a record away."""
    later = stack.isnull().roll(time=-(stack.sizes["time"] // 2))
    return stack.notnull() & later & xr.DataArray(np.arange(len(stack)) % 3 == first, dims="time")


def _alboran(first):
    ds = real("alboran_avhrr_sst_clouds.nc")
    return ds.SST, [borrowed(ds.SST, first) & (ds["mask"] == 1)], {}


def _land_surface(name):
    ds = real(f"modis_lst_{name}.nc")
    day = ds.time == np.datetime64(ds.target_time)
    masks = [ds.lst.notnull() & day & (mask == 1).drop_vars("gap_percent") for mask in ds.holdout]
    published = {key.removeprefix("filled_"): ds[key] for key in ds if key.startswith("filled_")}
    return ds.lst, masks, published


def _ndvi():
    ds = real("modis_ndvi_gapfill.nc")
    return ds.ndvi, [ds.ndvi.notnull() & ds.ndvi_masked40.isnull()], {}


def _under_borrowed_clouds(stack):
    return stack, [borrowed(stack, 0)], {}


# Each gives a stack, its hold-outs, and the published fills of each hold-out.
STACKS = {
    **{f"Alboran {first}": lambda first=first: _alboran(first) for first in range(3)},
    "Madrid": lambda: _land_surface("madrid"),
    "St Petersburg": lambda: _land_surface("stpetersburg"),
    "NDVI": _ndvi,
    "Pacific": lambda: _under_borrowed_clouds(real("modis_sst_pacific_daily.nc").sst[:, 0]),
    "Landsat": lambda: _under_borrowed_clouds(real("landsat_990_scenes.nc").reflectance),
}


def _dineof(train):
    """With up to ten modes. It takes logs, so the data are moved well above zero."""
    from pydineof import run_2D

    train = train.rename(dict(zip(train.dims[1:], ("y", "x"), strict=True)))
    train = train.assign_coords({dim: np.arange(train.sizes[dim]) for dim in ("y", "x")})
    shift, useful = 10 * train.std() - train.min(), train.dropna("time", how="all")
    size = min(len(useful) - 1, 16)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        filled = run_2D(useful + shift, train.notnull().any("time"), size - 6, size, seed=0)
    return (filled - shift).reindex_like(train).transpose(*train.dims).values


def _fills(stack, hidden, dineof):
    train = stack.where(~hidden)
    result = train.gmrf.predict(xgmrf.SpaceTime(), where=hidden, progress=False)
    alone = train.gmrf.krige(where=hidden, progress=False)
    fills = {"SpaceTime": result[stack.name].values, "slice by slice": alone.values}
    if dineof:
        with threadpool_limits(1):  # Its matrices are small, and threads slow it down.
            fills["pyDINEOF"] = _dineof(train)
    return fills, result[f"{stack.name}_standard_error"].values


def stack_accuracy(quick, names=None):
    for name in names or list(STACKS)[: 1 if quick else None]:
        stack, masks, published = STACKS[name]()
        rows = []
        for number, hidden in enumerate(masks):
            fills, error = _fills(stack, hidden, dineof=not published and len(stack) < 100)
            fills |= {peer: values[number].values for peer, values in published.items()}
            truth = stack.where(hidden).values
            common = np.where(np.isfinite(sum(fills.values())), truth, np.nan)
            row = {f"all cells: {k}": v for k, v in score(truth, fills["SpaceTime"], error).items()}
            for tool, values in fills.items():
                scores = score(common, values, error)
                row |= {f"{tool} {key}": scores[key] for key in ("rmse", "mae")}
            rows.append(
                row | {"share filled by all": np.isfinite(common).sum() / hidden.sum().item()}
            )
        chosen = choose(stack.where(~masks[0]), {}, Terms()).attrs["xgmrf_auto"]
        print(
            f"{name}, for which Auto chooses {chosen}"
            + "".join(f"; {k} {np.mean([r[k] for r in rows]):.4g}" for k in rows[0]),
            flush=True,
        )


def stack_speed(quick):
    ds = real("alboran_avhrr_sst_clouds.nc")
    sst, sea = ds.SST[: 3 if quick else None], ds["mask"] == 1
    alone = timed(lambda: sst.gmrf.krige(where=sea))[0]
    for verb, most in (("krige", 1), ("predict", 3)):
        seconds = timed(lambda verb=verb: getattr(sst.gmrf, verb)(xgmrf.SpaceTime(), where=sea))[0]
        detail = f"{seconds:.1f} s against {alone:.1f} s; the target is {most} for a slower default"
        report(
            f"Alboran, {verb} with SpaceTime over krige by slice", seconds / alone, detail=detail
        )


def long_record(quick):
    side, days = (60, 24) if quick else (500, 120)
    truth = xgmrf.SpaceTime(
        xgmrf.Matern(1, kappa=0.1, tau=1, sigma=0.1, mu=0),
        static=xgmrf.Matern(1, kappa=0.1, tau=2, sigma=0),
        memory=10, fading=1, power=1, level_sd=1, level_memory=5,
    )  # fmt: skip
    blank = xr.DataArray(np.broadcast_to(0.0, (days, side, side)), dims=("time", "y", "x"))
    clear = xr.concat([cloudy(side, seed=day).notnull() for day in range(days)], "time")
    record = blank.gmrf.simulate(truth, conditional=False, rng=0)[0].where(clear).rename("v")
    with tempfile.TemporaryDirectory() as folder, cluster(2) as client:
        record.chunk(time=4).to_netcdf(f"{folder}/record.nc")
        lazy = xr.open_dataarray(f"{folder}/record.nc", chunks={"time": 4})
        fitting, fit = timed(lambda: lazy.gmrf.fit(xgmrf.SpaceTime()).compute())
        half, whole = (
            timed(lambda count=count: lazy[:count].gmrf.krige(fit).mean().compute())[0]
            for count in (days // 2, days)
        )
        peak = max(client.run(peak_gb).values())
    detail = f"fit {fitting:.0f} s, krige {whole:.0f} s"
    report(
        f"{days} days of {side}^2 on two workers, peak GB of one", peak, at_most=6, detail=detail
    )
    report("  time over that of half the days", whole / half, at_most=2.6)

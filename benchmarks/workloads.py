"""The calls that people make most, with their data. Fits are part of each."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import iris_sample_data
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xgmrf
from benchmarks.common import cloudy, real
from benchmarks.records import STACKS, weather

_PREDICT, _KRIGE = "da.gmrf.predict(xgmrf.Auto())", "da.gmrf.krige(xgmrf.SpaceTime())"
_MOVING = xgmrf.SpaceTime(
    xgmrf.Matern(1, kappa=0.1, tau=1, sigma=0.1, mu=0),
    static=xgmrf.Matern(1, kappa=0.1, tau=2, sigma=0),
    memory=10, fading=1, power=1, level_sd=1, level_memory=5,
)  # fmt: skip


class Workload(NamedTuple):
    name: str
    data: Callable[[], xr.DataArray]
    call: str
    headline: bool = False
    small: bool = False


def _training(name):
    stack, masks, _ = STACKS[name]()
    return stack.where(~masks[len(masks) // 2])


def _demo():
    ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
    truth = ostia.surface_temperature[:12].sel(longitude=slice(235, 285)).reset_coords(drop=True)
    cover = gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), (0, 2, 4))
    return truth.where(cover <= 0).drop_attrs()


def _bcsd():
    tas = real("bcsd_obs_1999_land.nc").tas
    return tas.where(~weather(tas))


def simulated(days, side):
    blank = xr.DataArray(np.broadcast_to(0.0, (days, side, side)), dims=("time", "y", "x"))
    truth = blank.gmrf.simulate(_MOVING, conditional=False, rng=0)[0].drop_vars("realization")
    clear = xr.concat([cloudy(side, seed=day).notnull() for day in range(days)], "time")
    return truth.where(clear).rename("v").assign_coords(time=xr.date_range("2020", periods=days))


def _series():
    rng = np.random.default_rng(0)
    season = 10 * np.sin(2 * np.pi * np.arange(4000) / 365)
    values = season + 8 * gaussian_filter(rng.normal(size=4000), 2) + rng.normal(size=4000) / 2
    values[rng.random(4000) < 0.2] = np.nan
    return xr.DataArray(values, {"time": xr.date_range("2000", periods=4000)})


def _alboran():
    return real("alboran_avhrr_sst_clouds.nc").SST


WORKLOADS = [
    Workload("predict(Auto()), Alboran", _alboran, _PREDICT, headline=True),
    *(
        Workload(f"predict(Auto()), {name}", lambda n=name: _training(n), _PREDICT, headline=True)
        for name in ("Madrid", "Pacific", "GOES", "Brabant")
    ),
    Workload("predict(Auto()), the demo's stack", _demo, _PREDICT),
    Workload("predict(Auto()), BCSD", _bcsd, _PREDICT),
    Workload("predict(Auto()), 8 x 16 x 16", lambda: simulated(8, 16), _PREDICT, small=True),
    Workload("krige(SpaceTime()), Alboran", _alboran, _KRIGE),
    Workload("krige(SpaceTime()), Slovenia", lambda: _training("Slovenia"), _KRIGE),
    Workload("fit, a series of 4,000", _series, "da.gmrf.fit()", small=True),
    Workload(
        "predict, Heaton",
        lambda: real("heaton_satellite.nc").train,
        "da.gmrf.predict()",
        small=True,
    ),
    Workload(
        "loglik, 700^2",
        lambda: cloudy(700),
        "da.gmrf.loglik(xgmrf.Matern(1, kappa=0.1, tau=1, sigma=0.1))",
        small=True,
    ),
]

LONG_RECORD = """
import sys, tempfile, time, warnings, xarray as xr, xgmrf
from distributed import Client, LocalCluster

def warm_up():
    small = [[[(i * j * 7 + k * k) % 11 for i in range(12)] for j in range(9)] for k in range(3)]
    small = xr.DataArray(small, dims=("time", "y", "x")).astype(float)
    small.where(small > 2).gmrf.predict(xgmrf.SpaceTime())

def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e9

warnings.simplefilter("ignore")
path, verb, days = sys.argv[1:]
settings = {"threads_per_worker": 1, "memory_limit": "6GB", "dashboard_address": None}
with LocalCluster(n_workers=2, host="127.0.0.1", **settings) as local, Client(local) as client:
    client.run(warm_up)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        record = xr.open_zarr(path).v[: int(days)]
        filled = getattr(record.gmrf, verb)(xgmrf.Auto())
        if verb == "krige":  # An earlier commit may leave chunks that zarr refuses.
            filled = filled.chunk(time=4)
        filled.to_zarr(f"{folder}/filled.zarr")
        print(time.perf_counter() - start, max(client.run(peak).values()))
"""


def long_record_file(folder, side, days):
    path = Path(folder, "record.zarr")
    simulated(days, side).chunk(time=4).to_zarr(path)
    return path

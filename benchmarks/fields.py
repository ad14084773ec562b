"""The real single fields, and the synthetic clouds under which they are scored."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from benchmarks.common import real


def _duacs(south, north, west, east):
    adt = real("duacs_adt_global_025.nc").adt[0]
    return adt.sel(latitude=slice(south, north), longitude=slice(west, east))


def _geotiff(name):
    import rioxarray

    real("colorado_dem.nc")  # skips the benchmark if there is no folder
    with rioxarray.open_rasterio(Path(os.environ["XGMRF_DATA"], name), masked=True) as image:
        return image[0].load()


def _orca():
    ds = real("orca2_sst_tripolar.nc", decode_times=False).set_coords(["nav_lat", "nav_lon"])
    return ds.sosstsst[0].where(ds.sosstsst[0] != 0)[:, 1:-1]


def _log(values):
    return np.log(values).drop_attrs(deep=False)


def _baja(name):
    return real("baja_modis_sst_chl_4km.nc")[name]


FIELDS = {
    "Alboran SST": lambda: real("alboran_avhrr_sst_clouds.nc").SST[0],
    "ASCAT wind": lambda: real("ascat_l2_orbit.nc").wind_speed,
    "Baja SST": lambda: _baja("sst4"),
    "Baja log chlorophyll": lambda: _log(_baja("chlor_a")),
    "BCSD temperature": lambda: real("bcsd_obs_1999_land.nc").tas[0],
    "BCSD precipitation": lambda: real("bcsd_obs_1999_land.nc").pr[0],
    "Colorado heights": lambda: real("colorado_dem.nc").z[100:350, 150:450],
    "DUACS Caribbean": lambda: _duacs(0, 22, 255, 295),
    "DUACS Kuroshio": lambda: _duacs(28, 50, 122, 152),
    "Heaton": lambda: real("heaton_satellite.nc").train,
    "IMERG rain": lambda: _geotiff("imerg_daily_precip.tif")[:250, :400],
    "MODIS log chlorophyll": lambda: _log(real("modis_aqua_l3m_chl_clouds.nc").chlor_a[:400, :500]),
    "MPI-ESM temperature": lambda: real("mpi_esm_tas_gaussian.nc").tas[0],
    "NSIDC sea ice": lambda: _geotiff("nsidc_seaice_south_nodata.tif"),
    "OISST": lambda: real("oisst_2deg_packed.nc").sst[0, 0],
    "ORCA2 SST": _orca,
    "2 m temperature": lambda: real("t2m_global_1deg_poles.nc", decode_times=False)["T"][0],
}


def clouds(field, seed, width=4, share=0.3):
    """True under patches that cover this share of the grid."""
    cover = gaussian_filter(np.random.default_rng(seed).standard_normal(field.shape), width)
    return xr.DataArray(cover > np.quantile(cover, 1 - share), dims=field.dims)


def pooled(results):
    """The scores of several hold-outs, over all of their cells together."""
    table = xr.concat([result.drop_dims(result.prediction.dims[-2:]) for result in results], "run")
    table = table.assign(rmse=table.rmse**2)[["rmse", "mae", "crps", "interval_score", "coverage"]]
    counts = xr.concat([result.n_test for result in results], "run")
    scores = {name: float((values * counts).sum() / counts.sum()) for name, values in table.items()}
    return scores | {"rmse": scores["rmse"] ** 0.5}

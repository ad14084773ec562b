"""Real stacks, and the values that are hidden from them."""

import numpy as np
import xarray as xr
from scipy.ndimage import binary_dilation, gaussian_filter

from benchmarks.common import real


def borrowed(stack, first):
    """Every third slice under the clouds of the slice half a record away."""
    later = stack.isnull().roll(time=-(stack.sizes["time"] // 2))
    return stack.notnull() & later & xr.DataArray(np.arange(len(stack)) % 3 == first, dims="time")


def weather(stack):
    """Clouds that last a few slices and cover 30 %, and three whole slices in every twenty."""
    cover = gaussian_filter(np.random.default_rng(0).standard_normal(stack.shape), (1.5, 6, 6))
    hidden = cover > np.quantile(cover, 0.7)
    hidden[np.arange(len(stack)) % 20 >= 17] = True
    return stack.copy(data=hidden)


def with_missed_clouds(stack, hidden, spoil):
    """What is not hidden, with some patches along the edges of the clouds spoilt."""
    noise = gaussian_filter(np.random.default_rng(5).standard_normal(stack.shape), (0, 2, 2))
    edges = binary_dilation(hidden.values, np.ones((1, 3, 3), bool))
    return stack.where(~(edges & (noise > noise.std() / 2)), spoil(stack)).where(~hidden)


def _alboran(first):
    ds = real("alboran_avhrr_sst_clouds.nc")
    return ds.SST, [borrowed(ds.SST, first) & (ds["mask"] == 1)], {}


def _land_surface(name):
    ds = real(f"modis_lst_{name}.nc")
    day = ds.time == np.datetime64(ds.target_time)
    masks = [ds.lst.notnull() & day & (mask == 1).drop_vars("gap_percent") for mask in ds.holdout]
    published = {key.removeprefix("filled_"): ds[key] for key in ds if key.startswith("filled_")}
    return ds.lst, [mask.transpose(*ds.lst.dims) for mask in masks], published


def _ndvi():
    ds = real("modis_ndvi_gapfill.nc")
    return ds.ndvi, [ds.ndvi.notnull() & ds.ndvi_masked40.isnull()], {}


def _under_borrowed_clouds(stack):
    return stack, [borrowed(stack, 0)], {}


def _under_weather(stack):
    return stack, [weather(stack) & stack.notnull()], {}


# Each gives a stack, its hold-outs, and the published fills of each hold-out.
STACKS = {
    **{f"Alboran {first}": lambda first=first: _alboran(first) for first in range(3)},
    "Madrid": lambda: _land_surface("madrid"),
    "St Petersburg": lambda: _land_surface("stpetersburg"),
    "NDVI": _ndvi,
    "Pacific": lambda: _under_borrowed_clouds(real("modis_sst_pacific_daily.nc").sst[:, 0]),
    "Brabant": lambda: _under_weather(real("modis_ndvi_brabant_monthly.nc").ndvi),
    "Seine": lambda: _under_weather(
        np.log(real("seine_ocean_colour_monthly.nc").chl).drop_attrs(deep=False)
    ),
    "GOES": lambda: _under_weather(real("goes_lst_hourly.nc").lst),
    "ERA5": lambda: _under_weather(real("era5_t2m_hourly.nc").t2m),
    "Landsat": lambda: _under_weather(real("landsat_990_scenes.nc").reflectance[-240:]),
    "Slovenia": lambda: _under_weather(real("sentinel2_ndvi_slovenia.nc").ndvi),
    "Istria": lambda: _under_weather(real("modis_lst_istria.nc").lst_day),
}

from pathlib import Path

import iris_sample_data
import numpy as np
import pytest
import xarray as xr
from dense import Dense
from fields import assert_close

from benchmarks.fields import clouds, pooled
from xgmrf import Matern, ThreeRange, TwoRange, XgmrfWarning

pytestmark = pytest.mark.filterwarnings("ignore:Cell size varies")


def test_alboran_under_another_days_clouds(real):
    ds = real("alboran_avhrr_sst_clouds.nc")
    result = ds.SST[0].gmrf.cross_validate(holdout=ds.SST[2].isnull())
    assert result.rmse < 0.192
    assert 0.92 < result.coverage < 0.97


def test_heaton_beats_every_2019_entry(real):
    ds = real("heaton_satellite.nc")
    result = ds.truth.fillna(ds.train).gmrf.cross_validate(holdout=ds.train.isnull())
    assert result.n_test == 42_740
    assert (
        result.mae < 1.10
        and result.rmse < 1.53
        and result.crps < 0.83
        and result.interval_score < 7.44
    )


def test_heaton_on_the_partition_engine(real):
    train, model = real("heaton_satellite.nc").train, Matern(1, kappa=0.2, tau=0.5, sigma=0.1)
    assert train.gmrf.partially_neighbored(model).sum() == 24_952
    assert_close(train.gmrf.loglik(model, method="partition"), train.gmrf.loglik(model))


def test_land_data_against_dense_algebra(real, method):
    field = real("bcsd_obs_1999_land.nc").tas[0, :16, 30:60]
    model = TwoRange(kappa=0.1, kappa2=0.6, tau=0.8, sigma=0.05, aspect=0.8)
    dense, result = Dense(field, model), field.gmrf.predict(model, method=method)
    assert_close(field.gmrf.loglik(model, method=method), dense.loglik)
    assert_close(result.tas_standard_error, dense.standard_error())


def test_packed_global_file_decoded_or_not(real):
    decoded, raw = (real("oisst_2deg_packed.nc", mask_and_scale=flag).sst for flag in (True, False))
    fit = decoded.gmrf.fit()
    assert list(fit.periodic) == [0, 1]
    assert_close(raw.gmrf.krige(fit), decoded.gmrf.krige(fit), 1e-4)


def test_gaussian_grid_pooled(real):
    fit = real("mpi_esm_tas_gaussian.nc").tas.gmrf.fit(pool="time")
    assert fit.converged and fit.n_obs == 12 * 96 * 192 and list(fit.periodic) == [0, 1]


@pytest.mark.parametrize(
    ("file", "name", "units"),
    [
        ("A1B_north_america.nc", "air_temperature", "km"),
        ("atlantic_profiles.nc", "theta", "km"),
        ("hybrid_height.nc", "air_potential_temperature", "degrees"),
        ("orca2_votemper.nc", "votemper", "km"),
        ("ostia_monthly.nc", "surface_temperature", "km"),
        ("rotated_pole.nc", "air_pressure_at_sea_level", "degrees"),
        ("space_weather.nc", "TEC", "degrees"),
        ("toa_brightness_stereographic.nc", "data", "m"),
    ],
)
def test_iris_sample_data(file, name, units):
    field = xr.load_dataset(Path(iris_sample_data.path, file))[name]
    field = field[0] if field.ndim == 3 else field
    fit = field.gmrf.fit()
    assert fit.converged and fit.correlation_range.units == units
    assert field.gmrf.cross_validate(fit).rmse < 0.6 * field.std()
    assert np.isfinite(field.gmrf.krige(fit)).all()


def test_the_halo_of_a_tripolar_grid(real):
    ds = real("orca2_sst_tripolar.nc", decode_times=False).isel(time_counter=0)
    ds["sosstsst"] = ds.sosstsst.where((ds.sosstsst != 0) & (abs(ds.nav_lat) > 8))
    filled = ds.gmrf.krige().sosstsst
    assert_close(filled[:, :2], filled[:, -2:], 0)
    with pytest.warns(XgmrfWarning, match="repeats its first 2 columns"):
        ds.sosstsst.gmrf.loglik(Matern(1, kappa=0.1, tau=1, sigma=0.1))


def test_the_two_swaths_of_a_scatterometer(real):
    wind = real("ascat_l2_orbit.nc").wind_speed[:400].copy()
    wind[:, 18:21] = np.nan
    model = Matern(1, kappa=0.3, tau=2, sigma=0.2, mu=7, aspect=1)
    assert_close(wind.gmrf.krige(model)[:, :21], wind[:, :21].gmrf.krige(model), 0.05)


def test_three_ranges_fill_a_smooth_analysis_better(real):
    adt = (
        real("duacs_adt_global_025.nc")
        .adt[0]
        .sel(latitude=slice(28, 50), longitude=slice(122, 152))
    )
    default, smooth = (
        pooled([adt.gmrf.cross_validate(model, holdout=clouds(adt, seed)) for seed in range(3)])
        for model in (None, ThreeRange(aspect=None))
    )
    assert smooth["rmse"] < 0.88 * default["rmse"]


def test_calibrated_intervals_cover_the_plains_and_the_mountains(real):
    heights = real("colorado_dem.nc").z[100:350, 150:450]
    z = heights.gmrf.cross_validate(
        holdout=clouds(heights, 0), calibrate=True
    ).standardized_residual
    relief = heights.rolling(y=9, x=9, center=True, min_periods=1).std()
    for region in (relief < relief.quantile(1 / 3), relief > relief.quantile(2 / 3)):
        assert 0.9 < (abs(z.where(region)) < 1.96).sum() / z.where(region).count() < 0.98


def test_calcofi_is_mapped_level_by_level(real):
    bottles = real("depth_calcofi_bottles.nc")
    hidden = bottles.cast % 5 == 0
    levels = [10.0, 100.0, 300.0]
    truth = [bottles.temperature[hidden & (bottles.depth == level)] for level in levels]
    for k, own in enumerate(truth):
        at = own.drop_vars(["depth", "time"]).expand_dims(depth=levels)
        with pytest.warns(XgmrfWarning, match="different times"):
            maps = bottles.temperature[~hidden].gmrf.krige(at=at)
        assert abs((maps[k] - own).mean()) < 0.3 * own.std()
        assert (maps[k] - own).std() < 0.9 * own.std()

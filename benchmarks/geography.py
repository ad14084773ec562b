"""What the sphere and barriers gain, and what they cost."""

import numpy as np
import scipy.ndimage

import xgmrf
from benchmarks.common import best_time, real, report, timed
from benchmarks.fields import FIELDS, clouds


def _errors(field, masks, where, **options):
    filled = [
        field.where(~mask).gmrf.krige(where=mask & field.notnull(), **options) for mask in masks
    ]
    errors = np.array(
        [(result - field).where(mask) for result, mask in zip(filled, masks, strict=True)]
    )
    return np.array([np.sqrt(np.nanmean(errors[:, cells] ** 2)) for cells in where])


def _cost(name, field, **options):
    plain, other = (best_time(lambda k=k: field.gmrf.fit(**k), 2) for k in ({}, options))
    report(
        f"  a fit of {name}, over the lattice's",
        other / plain,
        at_most=1.6,
        detail=f"{other:.2f} s",
    )


def sphere_and_coasts(quick):
    for name in ("MPI-ESM temperature", "OISST", "ORCA2 SST")[: 1 if quick else None]:
        field = FIELDS[name]()
        latitude = field["nav_lat" if "nav_lat" in field.coords else "lat"].broadcast_like(field)
        regions, masks = (
            [latitude.values < 99, abs(latitude.values) > 60],
            [clouds(field, s) for s in range(3)],
        )
        lattice, sphere = (_errors(field, masks, regions, sphere=flag) for flag in (False, True))
        for where, before, after in zip(("", " beyond 60 degrees"), lattice, sphere, strict=True):
            report(
                f"{name}{where}, RMSE on the sphere over the lattice's",
                after / before,
                detail=f"{after:.3f}",
            )
        _cost(name, field, sphere=True)

    field = FIELDS["Baja SST"]().sortby("lat").sel(lat=slice(22, 32), lon=slice(-117, -108))
    patches, _ = scipy.ndimage.label(field.isnull())
    land = field.copy(data=(np.bincount(patches.ravel()) > 60)[patches] & (patches > 0))
    coast = scipy.ndimage.distance_transform_edt(~land.values) <= 4
    masks = [clouds(field, seed, 8, 0.4) for seed in range(1 if quick else 6)]
    (before,), (after,) = (_errors(field, masks, [coast], barrier=given) for given in (None, land))
    detail = f"{after:.3f} against {before:.3f}"
    report(
        "Baja SST near the coast, RMSE with a barrier over without",
        after / before,
        at_most=0.95,
        detail=detail,
    )
    _cost("Baja SST", field, barrier=land)


def fine_globe(quick):
    adt = real("duacs_adt_global_025.nc").adt[0, :: 8 if quick else 1, :: 8 if quick else 1]
    fitting, fit = timed(lambda: adt.gmrf.fit(sphere=True))
    predicting, result = timed(lambda: adt.gmrf.predict(fit))
    detail = f"{fit.n_evaluations.item()} factorisations, predict {predicting:.0f} s"
    report("DUACS on the sphere, seconds to fit", fitting, detail=detail)

    # Turning the globe changes nothing but the rounding.
    turned = adt.copy(data=np.roll(adt.values, 77, axis=1))
    smooth = xgmrf.Matern(2, kappa=0.1, tau=100, sigma=0, aspect=1)
    for name, model in (("its fit", fit), ("Matern(nu=2, kappa=0.1)", smooth)):
        first = result if model is fit else adt.gmrf.predict(model, sphere=True)
        second = turned.gmrf.predict(model, sphere=True).roll(longitude=-77)
        change = (abs(first - second) / first.adt_standard_error).where(adt.isnull()).max()
        detail = f"and {change.adt_standard_error.item():.1e} in the standard errors"
        report(f"  rounding under {name}, in standard errors", change.adt.item(), detail=detail)

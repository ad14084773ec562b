"""What missed clouds cost with ``robust=True``, and what the keyword costs on clean data."""

import warnings

import numpy as np

import xgmrf
from benchmarks.common import real, report
from benchmarks.fields import FIELDS, clouds
from benchmarks.records import STACKS, weather, with_missed_clouds

_SPOILT = {
    "NDVI": lambda ndvi: 0.3 * ndvi,
    "Istria": lambda kelvin: kelvin - 15,
    "Slovenia": lambda ndvi: 0.3 * ndvi,
}
_CLEAN = ("GOES", "Brabant", "Alboran 0", "Heaton", "MODIS log chlorophyll", "Colorado heights")


def _record(name):
    """The truth, and what is hidden of it."""
    if name in FIELDS:
        field = FIELDS[name]()
        return field, clouds(field, 0)
    if name == "Alboran 0":
        stack, (hidden,), _ = STACKS[name]()
        return stack, hidden
    stack = (
        real("modis_ndvi_gapfill.nc").ndvi[:24, :60, :60] if name == "NDVI" else STACKS[name]()[0]
    )
    return stack, weather(stack)


def _rmse(given, truth, hidden, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xgmrf.XgmrfWarning)
        filled = given.gmrf.krige(xgmrf.Auto(), where=hidden, progress=False, **options)
    return float(np.sqrt(((filled - truth).where(hidden) ** 2).mean()))


def missed_clouds(quick):
    for name in ["NDVI"] if quick else [*_SPOILT, *_CLEAN]:
        truth, hidden = _record(name)
        clean, scored = truth.where(~hidden), (truth, hidden & truth.notnull())
        plain = _rmse(clean, *scored)
        ratio = _rmse(clean, *scored, robust=True) / plain
        report(f"{name}, robust RMSE over plain", ratio, at_most=1.03, detail=f"of {plain:.4g}")
        if name in _SPOILT:
            spoilt = with_missed_clouds(truth, hidden, _SPOILT[name])
            ratio = _rmse(spoilt, *scored, robust=True) / plain
            detail = f"{_rmse(spoilt, *scored) / plain:.2f} without robust=True"
            report(
                "  with missed clouds, over the clean file's", ratio, at_most=1.15, detail=detail
            )

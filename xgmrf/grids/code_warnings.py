"""Warn of missing-value codes in the values, the covariates and the known errors of a call.

Each array is looked at as it is read, since a transform or an interpolation would disguise a code.
"""

import math
from collections.abc import Sequence
from functools import partial

import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.decoding import doubtful_fills
from xgmrf.grids.missing_codes import listed, missing_codes, sole_code
from xgmrf.grids.watching import watched
from xgmrf.notices import label


def screened_values(values: xr.Variable, da: xr.DataArray) -> xr.Variable:
    """Return the decoded values of ``da``, with a warning of any code among them."""
    remedy = "mask them with da.where({test})"
    # `Screen` tells of netCDF's default fill values.
    return _screened(values, label(da.name), "da", remedy, doubtful_fills(da))


def screened_covariate(values: xr.Variable, role: str) -> xr.Variable:
    """Return a covariate's decoded values, with a warning of any code among them."""
    remedy = "mask them with covariate.where({test}), and its gaps will be kriged"
    return _screened(values, role[:1].upper() + role[1:], "covariate", remedy)


def screened_errors(values: xr.Variable, da: xr.DataArray) -> xr.Variable:
    """Return the decoded ``error_sd`` of ``da``, with a warning of any code in it."""
    remedy = "put a true error in their place, or mask the data there with da.where({test})"
    return _screened(values, f"{label(da.name)}: error_sd", "error_sd", remedy)


def _screened(
    values: xr.Variable, subject: str, array: str, remedy: str, known: Sequence[float] = ()
) -> xr.Variable:
    if not values.ndim:
        return values
    return watched(values, partial(_message, subject, array, remedy, tuple(known)))


def _message(
    subject: str, array: str, remedy: str, known: Sequence[float], values: Array
) -> str | None:
    codes = [code for code in missing_codes(values) or sole_code(values) if code not in known]
    if not codes:
        return None
    tests = []
    if low := [code for code in codes if code < 0]:
        tests.append(f"{array} > {-_just_below(-max(low)):g}")
    if high := [code for code in codes if code > 0]:
        tests.append(f"{array} < {_just_below(min(high)):g}")
    test = tests[0] if len(tests) == 1 else " & ".join(f"({own})" for own in tests)
    return (
        f"{subject} has values of {listed(codes)}, which is a customary code for a missing value. "
        "Nothing declares it so, and they are used as data. If they are missing, "
        f"{remedy.format(test=test)}."
    )


def _just_below(size: float) -> float:
    """A test of equality would miss a code such as 99.9 that has been in single precision."""
    unit = 10.0 ** (math.floor(math.log10(0.995 * size)) - 1)
    return math.floor(0.995 * size / unit) * unit

"""Read ``resolution=``, or a step given as ``at=``, in the units of the points' coordinates."""

import math
import numbers

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.measures import metres_in
from xgmrf.grids.recognition import SPHERICAL
from xgmrf.grids.sites import Sites

_DEGREES = {"degree": 1, "radian": math.degrees(1), "arcminute": 1 / 60, "arcsecond": 1 / 3600}


def is_quantity_of_pint(given: object) -> bool:
    """Whether this is what `plain` makes of a quantity: bare numbers with units."""
    if not isinstance(given, xr.DataArray):
        return False
    return given.name is None and not given.coords and set(given.attrs) == {"units"}


def read_steps(given: object, keyword: str, frame: Sites) -> Array:
    """A step for y and one for x, from one number or two."""
    bare = _converted(given, keyword, frame)
    if isinstance(given, list | tuple):
        bare = tuple(_converted(item, keyword, frame) for item in given)
    array = np.asarray(bare, object)
    items = array.ravel().tolist() if array.ndim < 2 else []
    if len(items) not in (1, 2) or not all(
        isinstance(item, numbers.Real) and not isinstance(item, bool) and 0 < item < math.inf  # type: ignore[operator]
        for item in items
    ):
        also = ", or a DataArray or Dataset" if keyword == "at" else ""
        raise GridError(
            f"{keyword}= must be a positive step in the units of the points' coordinates, or a "
            f"pair of them for y and x{also}; got {bare!r}."
        )
    return np.resize(np.array(items, float), 2)


def _converted(given: object, keyword: str, frame: Sites) -> object:
    if not (isinstance(given, xr.DataArray) and is_quantity_of_pint(given)):
        return given
    units = str(given.attrs["units"])
    if units in (frame.units, "dimensionless"):
        return given.values.tolist()
    if frame.kind in SPHERICAL:
        factor = _DEGREES.get(units, math.nan)
        remedy = "Pass a number of degrees; one of latitude is 111 km."
    else:
        factor = metres_in(units) / frame.metres
        remedy = "Pass a plain number in their units"
        unknown = math.isnan(frame.metres)
        remedy += ", or give them a units attribute such as 'm'." if unknown else "."
    if math.isnan(factor):
        raise GridError(
            f"{keyword}= is in {units}, and the points' coordinates are in "
            f"{frame.units or 'no stated units'}. {remedy}"
        )
    return (given.values * factor).tolist()

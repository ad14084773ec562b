"""Undo a file's packing and fill values, whether or not xarray has done some of it."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from netCDF4 import default_fillvals

from xgmrf._types import Array
from xgmrf.errors import DataError, XgmrfError

# CF's two names, and those that rioxarray honours besides.
FILL_ATTRIBUTES = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?inf", re.IGNORECASE)


def numbers_in(attribute: Any) -> list[float]:
    """The numbers in an attribute, which GeoTIFF and HDF files often hold as text."""
    found: list[float] = []
    for item in np.ravel(attribute).tolist():
        item = item.decode(errors="ignore") if isinstance(item, bytes) else item
        if isinstance(item, str) and not re.search("[a-z]{4}", item):
            found += map(float, _NUMBER.findall(item))
        elif isinstance(item, int | float):
            found.append(float(item))
    return found


def _signedness(declared: object) -> str:
    """The kind of integer that an ``_Unsigned`` attribute asks for, if any."""
    word = (declared.decode() if isinstance(declared, bytes) else str(declared)).strip().lower()
    return "u" if word in ("true", "yes", "1") else "i" if word in ("false", "no", "0") else ""


@dataclass(frozen=True)
class Packing:
    """How values were stored: ``value = scale * number + offset``."""

    stored: np.dtype[Any]
    meant: np.dtype[Any]  # differs in its sign, if `_Unsigned` says so
    scale: float
    offset: float
    undone: bool  # whether xarray has applied the scale and the offset

    @classmethod
    def of(cls, da: xr.DataArray) -> "Packing":
        """From the attributes, or from the encoding to which xarray has moved them."""
        raw = "scale_factor" in da.attrs or "add_offset" in da.attrs
        source = da.attrs if raw else da.encoding
        stored = np.dtype(da.encoding.get("dtype", da.dtype))
        if stored.kind not in "iu" or (da.dtype.kind in "iu" and "_Unsigned" not in da.encoding):
            stored = da.dtype
        kind = _signedness(da.attrs.get("_Unsigned", da.encoding.get("_Unsigned")))
        return cls(
            stored,
            np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored,
            next(iter(numbers_in(source.get("scale_factor"))), 1.0),
            next(iter(numbers_in(source.get("add_offset"))), 0.0),
            not raw,
        )

    def resigned(self, numbers: Array) -> Array:
        """Stored numbers with the sign that was meant. Those that have it already stay."""
        if self.meant == self.stored:
            return numbers
        lowest = np.iinfo(self.meant).min
        return (numbers.astype(float) - lowest) % 2.0 ** (8 * self.meant.itemsize) + lowest

    def value(self, number: float) -> float:
        """What a stored number stands for."""
        return float(self.scale * self.resigned(np.asarray(number)) + self.offset)


def _default_fill(da: xr.DataArray, packing: Packing) -> tuple[list[float], list[float]]:
    """netCDF's mark for an unwritten cell, as a sure gap or as a doubtful one.

    A byte has no number to spare, and outside netCDF the largest unsigned one is often a value.
    """
    stored = packing.stored
    if stored.kind not in "iu" or "_FillValue" in {**da.attrs, **da.encoding}:
        return [], []
    from_netcdf = "dtype" in da.encoding and "rasterio_dtype" not in da.encoding
    fill = [float(default_fillvals[f"{stored.kind}{stored.itemsize}"])]
    signed = stored.kind == packing.meant.kind == "i"
    sure = stored.itemsize > 1 and (signed or (from_netcdf and stored == packing.meant))
    return (fill, []) if sure else ([], fill)


def doubtful_fills(da: xr.DataArray) -> list[float]:
    """Values that may mark gaps, though nothing declares it."""
    packing = Packing.of(da)
    declared = any(name in da.attrs or name in da.encoding for name in FILL_ATTRIBUTES)
    return [] if declared else [packing.value(fill) for fill in _default_fill(da, packing)[1]]


@dataclass(frozen=True)
class _Decoder:
    packing: Packing
    stored_fills: tuple[float, ...]
    plain_fills: tuple[float, ...]  # compared with the array as it is
    resign: bool

    def __call__(self, raw: Array) -> Array:
        packing, fills = self.packing, self.plain_fills
        if raw.dtype.kind == "f":
            with np.errstate(over="ignore"):  # The values and the fill may differ in precision.
                gaps = np.isin(raw.astype(np.float32, copy=False), np.array(fills, np.float32))
            gaps &= ~np.isinf(raw) | np.isin(raw, fills)
        else:
            gaps = np.isin(raw, fills)
        values = raw
        if self.resign or not packing.undone:
            if packing.undone:
                values = np.round((raw - packing.offset) / packing.scale)
            values = packing.scale * packing.resigned(values.astype(float)) + packing.offset
        for fill in map(packing.value, self.stored_fills):
            tolerance = abs(packing.scale) / 4
            if raw.dtype == np.float32:  # It cannot tell the largest integers apart.
                tolerance = max(tolerance, 1e-7 * abs(fill))
            gaps |= np.abs(values - np.float64(fill)) <= tolerance
        return np.where(gaps, np.nan, values) if gaps.any() else values


def as_numbers(da: xr.DataArray, role: str, error: type[XgmrfError] = DataError) -> xr.DataArray:
    """A table's column of objects, or of pandas' nullable numbers, as floats."""
    if isinstance(da.dtype, np.dtype) and da.dtype.kind != "O":
        return da
    try:
        values = pd.Series(np.ravel(da.values)).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise error(
            f"{role} must be numbers. Make a class such as land use one array of 0 and 1 for each "
            "of its kinds but one."
        ) from None
    return da.copy(deep=False, data=values.reshape(da.shape))


def decoded(da: xr.DataArray, role: str = "the values") -> xr.Variable:
    """The values, with any fill values as NaN and any packing undone. Dask stays lazy."""
    if da.dtype.kind not in "biuf":
        remedy = "Take .real or abs()" if da.dtype.kind == "c" else "Convert with .astype(float)"
        raise DataError(f"{role} must be real numbers, not {da.dtype}. {remedy}.")
    packing = Packing.of(da)
    fills = [fill for name in FILL_ATTRIBUTES for fill in numbers_in(da.attrs.get(name))]
    applied = [fill for name in FILL_ATTRIBUTES for fill in numbers_in(da.encoding.get(name))]
    # xarray acts on "true" and "false" alone, and drops any other spelling without a word.
    resign = packing.meant != packing.stored and (
        "_Unsigned" in da.attrs or str(da.encoding["_Unsigned"]) not in ("true", "false")
    )
    stored: list[float] = []
    if packing.stored.kind in "iu":
        candidates = fills + _default_fill(da, packing)[0]
        if resign:
            candidates += applied
        half = 2.0 ** (8 * packing.stored.itemsize - 1)
        stored = [fill for fill in candidates if -half <= fill <= 2 * half and fill % 1 == 0]
    # Once xarray has unpacked the values, a fill that fits the stored type is not one of them.
    unpacked = packing.undone and (packing.scale, packing.offset) != (1, 0)
    plain = [fill for fill in fills if not (unpacked and fill in stored)]
    if da.dtype.kind == "f":
        # xarray leaves a fill value in place if it was declared in another precision. That cannot
        # happen to a small integer, which may by now be a true value.
        plain += [float(default_fillvals["f8"]), *(n for n in applied if abs(n) > 2**24 or n % 1)]
    plain = sorted({fill for fill in plain if not math.isnan(fill)})
    decode, data = _Decoder(packing, tuple(stored), tuple(plain), resign), da.data
    return xr.Variable(
        da.dims, decode(data) if da.chunks is None else data.map_blocks(decode, dtype=float)
    )


@dataclass(frozen=True)
class ValidRange:
    """What a variable declares its values to lie within, once they are decoded."""

    low: float
    high: float
    as_held: tuple[float, float]  # the same, in the numbers that the caller's array holds

    def outside(self, values: Array) -> int:
        """How many values break it by more than rounding."""
        size = max(abs(end) for end in (self.low, self.high) if math.isfinite(end))
        slack = 1e-6 * min(size, 100 * (self.high - self.low))
        return int(((values < self.low - slack) | (values > self.high + slack)).sum())


def valid_ranges(da: xr.DataArray) -> list[ValidRange | None]:
    """The ways to read the declared range, likeliest first; None stands for "it does not apply".

    CF gives it in stored numbers, many files in unpacked ones, and `.where` forgets the packing.
    """
    attrs, packing = da.attrs, Packing.of(da)
    given = [attrs.get("valid_min", -math.inf), attrs.get("valid_max", math.inf)]
    for name in ("valid_range", "unpacked_valid_range"):
        given = [attrs[name]] if len(numbers_in(attrs.get(name))) == 2 else given
    ends = [end for item in given for end in numbers_in(item)]
    if len(ends) != 2 or not np.isfinite(ends).any():
        return []
    whole = all(np.asarray(item).dtype.kind != "f" or np.isinf(item).all() for item in given)
    whole = whole and all(end % 1 == 0 for end in ends if math.isfinite(end))
    stored = [packing.value(end) if math.isfinite(end) else end * packing.scale for end in ends]
    readings = [stored if packing.scale > 0 else stored[::-1], ends]
    if "unpacked_valid_range" in attrs or not (whole or packing.stored.kind == "f"):
        readings.reverse()
    found: list[ValidRange | None] = []
    for reading in readings:
        if reading[0] < reading[1]:
            held = [n if packing.undone else (n - packing.offset) / packing.scale for n in reading]
            found.append(ValidRange(reading[0], reading[1], (min(held), max(held))))
    if whole and da.dtype.kind == "f" and "dtype" not in da.encoding:
        found.append(None)
    return found

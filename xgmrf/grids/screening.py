"""Warn of values that a Gaussian field would misread."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.decoding import ValidRange, doubtful_fills, valid_ranges
from xgmrf.grids.grid import Grid
from xgmrf.grids.recognition import ANGLE_UNITS, text_attribute

_CLASS_NAMES = re.compile(r"land_?cover(_lccs)?$|land_?use$|_type$|_flag$|class(ification)?$")
_DIRECTION = re.compile(r"dir(ection)?(?![a-z])|bearing|heading|azimuth|aspect|phase|^m?wd$")
_MOST_CLASSES = 48
_MESSAGES = {
    "invalid": "has {count:,} values outside its declared valid range, {low:g} to {high:g}, and "
    "they are used as data. Mask them with da.where({test}), or delete the valid_* attributes if "
    "those no longer apply.",
    "invalid, clipped": "has {count:,} values outside its declared valid range, {low:g} to "
    "{high:g}. They are used as data, but fills are clipped to that range. If arithmetic has made "
    "it stale, delete the valid_* attributes or pass bounds=(None, None); if not, mask the values "
    "with da.where({test}).",
    "beyond bounds": "has {count:,} values outside the fit's bounds={bounds}. Fills are clipped to "
    "these, except in a field that lies mostly outside them. If the data are in other units, fit "
    "again; or pass bounds=(None, None).",
    "left range": "has {count:,} filled values outside its declared valid range, {low:g} to "
    "{high:g}, since the model is Gaussian. Keep them within it with bounds=({limits}).",
    "doubtful fill": "has {count:,} values of {fill:g}, which is netCDF's default for an unwritten "
    "cell, and they are used as data. If they are gaps, mask them with da.where(da != {fill:g}).",
    "classes": "seems to hold class codes, and the average of two codes is no class. Fill with the "
    "nearest class instead: mask the gaps, then da.interpolate_na({x!r}, method='nearest', "
    "fill_value='extrapolate', use_coordinate=False).",
    "direction": "is a direction, so 359 and 1 degrees would average to 180. Fill its sine and "
    "its cosine instead, and combine them with np.arctan2.",
    "halo differs": "has {count:,} values in halo columns that differ from the cells they repeat. "
    "They are kept, and not used as data. To have them replaced, set them to NaN.",
    "halo unseen": "repeats its first {width} columns at its end, as halo columns do, and no "
    "coordinates say so. Attach the 2-D latitude and longitude with ds.set_coords(), or use "
    "da.isel({x}=slice(-{width})) with periodic=True.",
}


@dataclass(frozen=True)
class Screen:
    """What a variable's attributes say to look for, slice by slice, in the caller's layout."""

    ranges: tuple[ValidRange | None, ...]
    fills: tuple[float, ...]
    classes: bool
    direction: bool
    bounds: tuple[float, float] | None  # to which fills are clipped, though data may lie beyond
    whole_rows: bool = True  # or else those of a tile, whose two ends show no halo

    @classmethod
    def of(cls, da: xr.DataArray, bounds: tuple[float, float] | None = None) -> "Screen":
        """Reads no values."""
        names = [str(da.name).lower(), text_attribute(da, "standard_name")]
        described = [*names, text_attribute(da, "long_name")]
        units = text_attribute(da, "units")
        return cls(
            tuple(valid_ranges(da)),
            tuple(doubtful_fills(da)),
            bool({"flag_values", "flag_masks", "flag_meanings"} & set(da.attrs))
            or any(map(_CLASS_NAMES.search, names)),
            any(map(_DIRECTION.search, described))
            if ANGLE_UNITS.fullmatch(units)
            else not units and any(re.search(r"direction$|w(ind_?)?dir$", name) for name in names),
            bounds,
        )

    def findings(self, grid: Grid, slices: Sequence[Array]) -> Iterator[tuple[str, str]]:
        """Each kind of trouble with its message."""
        counts: Counter[str] = Counter()
        words: dict[str, object] = {"x": grid.dims[1], "fill": next(iter(self.fills), 0)}
        words["bounds"] = self.bounds
        seeks_halo = self.whole_rows and grid.axes[1].size == len(grid.axes[1].index)
        for values in slices:
            known = values[np.isfinite(values)]
            counts["doubtful fill"] += int(np.isin(known, self.fills).sum())
            counts["classes"] += _is_classes(values, known, declared=self.classes)
            # A sine or a cosine keeps the attributes of its angle.
            counts["direction"] += self.direction and bool((np.abs(known) > 1).any())
            if grid.axes[1].copies is not None:
                merged = grid.from_lattice(grid.to_lattice(values))
                counts["halo differs"] += int((np.abs(merged - values) > 1e-6 * abs(values)).sum())
            elif seeks_halo and (width := _halo_width(values)):
                counts["halo unseen"], words["width"] = 1, width
            valid = self.likeliest_range(known) if len(known) else None
            if valid:
                clipped = self.bounds == (valid.low, valid.high)
                counts["invalid, clipped" if clipped else "invalid"] += valid.outside(known)
                words |= _range_words(valid)
            if self.bounds and not (valid and self.bounds == (valid.low, valid.high)):
                counts["beyond bounds"] += ValidRange(*self.bounds, self.bounds).outside(known)
        for kind, count in counts.items():
            if count:
                yield kind, _MESSAGES[kind].format(count=count, **words)

    def beyond_range(self, values: Array, filled: Array) -> str | None:
        """The message for fills outside a declared range that most of the values keep to."""
        if np.isnan(values).all() or not (valid := self.range_kept_to(values)):
            return None
        count = valid.outside(filled[np.broadcast_to(np.isnan(values), filled.shape)])
        return _MESSAGES["left range"].format(count=count, **_range_words(valid)) if count else None

    def range_kept_to(self, values: Array) -> ValidRange | None:
        """The declared range, unless most of the values show that it no longer applies."""
        known = values[np.isfinite(values)]
        valid = self.likeliest_range(known)
        return valid if valid and valid.outside(known) <= len(known) / 2 else None

    def likeliest_range(self, known: Array) -> ValidRange | None:
        """The first reading that holds most of the values, or else the first of all."""
        fitting = (r for r in self.ranges if r is None or r.outside(known) <= len(known) / 2)
        return next(fitting, next(iter(self.ranges), None))


def _range_words(valid: ValidRange) -> dict[str, object]:
    tests = zip((">=", "<="), valid.as_held, strict=True)
    return {
        "low": valid.low,
        "high": valid.high,
        "test": " & ".join(f"(da {sign} {n:.9g})" for sign, n in tests if math.isfinite(n)),
        "limits": ", ".join(
            f"{end:.9g}" if math.isfinite(end) else "None" for end in (valid.low, valid.high)
        ),
    }


def _is_classes(values: Array, known: Array, *, declared: bool) -> bool:
    """Whole numbers that are declared so, or lie in flat patches which meet in any order."""
    if (known[:: len(known) // 64 + 1] % 1).any() or (known % 1).any():
        return False
    codes, sizes = np.unique(known, return_counts=True)
    if len(codes) < 2 or len(codes) > (256 if declared else _MOST_CLASSES):
        return False
    if declared or len(known) < 100:
        return declared
    ranks = np.where(np.isfinite(values), np.searchsorted(codes, values), np.nan)
    first = np.concatenate([ranks[1:].ravel(), ranks[:, 1:].ravel()])
    jumps = np.abs(first - np.concatenate([ranks[:-1].ravel(), ranks[:, :-1].ravel()]))
    # Rain is flat too, but only at its commonest value.
    rarer = jumps[(first != sizes.argmax()) & ~np.isnan(jumps)]
    in_patches = np.count_nonzero(rarer == 0) > 0.6 * len(rarer)
    evenly_spaced = len(codes) > 2 and np.ptp(np.diff(codes)) == 0
    return bool(in_patches and (not evenly_spaced or (jumps > 1).sum() > 0.2 * (jumps > 0).sum()))


def _halo_width(values: Array) -> int:
    """How many columns at the end repeat those at the start, where that cannot be chance."""
    for width in range(1, min(values.shape[1] // 4, 6) + 1):
        start = values[:, :width]
        if np.array_equal(start, values[:, -width:], equal_nan=True):
            varied = len(np.unique(start[np.isfinite(start)])) >= 8
            beside = np.array_equal(start, values[:, 1 : width + 1], equal_nan=True)
            return width if varied and not beside else 0
    return 0

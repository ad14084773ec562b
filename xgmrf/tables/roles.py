"""Find the columns that say at which station each row was measured, and how deep."""

from collections.abc import Sequence

import xarray as xr

from xgmrf.grids.decoding import FILL_ATTRIBUTES, as_numbers, decoded
from xgmrf.grids.matching import is_level
from xgmrf.grids.recognition import text_attribute
from xgmrf.grids.spellings import is_called, is_label


def id_columns(columns: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """Return the columns that may name the stations, the likeliest first."""

    def merit(column: xr.DataArray) -> tuple[bool, ...]:
        declared = text_attribute(column, "cf_role") in ("timeseries_id", "trajectory_id")
        # Two stations may share a name, but not a number.
        return declared, is_called(column.name, "station"), "nam" not in str(column.name).lower()

    found = [own for own in columns if merit(own)[0] or is_label(own.name)]
    return sorted(found, key=merit, reverse=True)


def depth_columns(columns: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """Return the columns that may be the vertical coordinate, the likeliest first."""
    found = [own for own in columns if is_level(own)]
    # A lazy column is not read on the chance that it is one.
    found = [c for c in found if not c.chunks or declares_depth(c) or is_called(c.name, "depth")]
    found.sort(key=lambda own: (not declares_depth(own), not is_called(own.name, "depth")))
    return list(map(decoded_depth, found))


def decoded_depth(column: xr.DataArray) -> xr.DataArray:
    """Return a vertical coordinate in memory, unpacked and with its fill values as NaN."""
    found = column.copy(data=decoded(as_numbers(column, repr(column.name))).values)
    stored = (*FILL_ATTRIBUTES, "scale_factor", "add_offset")
    found.attrs = {key: value for key, value in column.attrs.items() if key not in stored}
    return found


def declares_depth(column: xr.DataArray) -> bool:
    """Whether CF attributes make a column the vertical coordinate."""
    return "positive" in column.attrs or text_attribute(column, "axis") == "z"

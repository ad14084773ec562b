"""The text on plain axes and colour bars."""

import textwrap
from collections.abc import Hashable
from datetime import timedelta
from typing import Any

import xarray as xr
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xgmrf.grids.reading import coordinate_values
from xgmrf.grids.recognition import axis_coordinate, is_date
from xgmrf.grids.series import ROW


def _units(values: xr.DataArray) -> str:
    return f" [{values.attrs['units']}]" if values.attrs.get("units") else ""


def color_label(da: xr.DataArray, quantity: str | None = None) -> str:
    """A colour bar's label, with the units of ``da``."""
    name = quantity or str(da.attrs.get("long_name", da.name or "value"))
    return textwrap.fill(textwrap.shorten(name, 70, placeholder="...") + _units(da), 44)


def label_axis(side: Any, da: xr.DataArray, dim: Hashable, axis: int) -> None:
    """Name one side of plain axes. Dates, which are drawn as days from the first, show as dates."""
    coordinate = axis_coordinate(da, dim, axis)
    if dim == ROW:
        side.set_visible(False)
    elif coordinate is None:
        side.set_label_text(str(dim))
    elif is_date(coordinate):
        first, span = coordinate.to_index()[0], abs(coordinate_values(coordinate)).max()
        pattern = "%Y-%m-%d" if span > 4 else "%Y-%m-%d\n%H:%M"
        side.set_major_locator(MaxNLocator(4, integer=bool(span > 4)))
        side.set_major_formatter(
            FuncFormatter(lambda days, _: (first + timedelta(float(days))).strftime(pattern))
        )
        side.set_label_text(str(dim))
    else:
        side.set_label_text(f"{coordinate.name}{_units(coordinate)}")

"""The text on plain axes and colour bars."""

import textwrap
from datetime import timedelta

import cftime
import numpy as np
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xgmrf.grids.grid import Grid
from xgmrf.grids.reading import axis_times
from xgmrf.grids.recognition import axis_coordinate, is_date
from xgmrf.grids.series import ROW


def _units(values: xr.DataArray) -> str:
    return f" [{values.attrs['units']}]" if values.attrs.get("units") else ""


def color_label(da: xr.DataArray, quantity: str | None = None) -> str:
    """A colour bar's label, with the units of ``da``."""
    name = quantity or str(da.attrs.get("long_name", da.name or "value"))
    return textwrap.fill(textwrap.shorten(name, 70, placeholder="...") + _units(da), 44)


def label_axis(side: Axis, da: xr.DataArray, grid: Grid, axis: int) -> None:
    """Name one side of plain axes. Dates, which are drawn as days from the first, show as dates."""
    dim = grid.dims[axis]
    coordinate, times = axis_coordinate(da, dim, axis), axis_times(da, dim, axis)
    side.set_label_text(
        str(dim) if coordinate is None else f"{coordinate.name}{_units(coordinate)}"
    )
    if dim == ROW:
        side.set_visible(False)
    elif grid.durations[axis]:
        side.set_label_text(f"{dim} [hours]")
    elif times and times.dated and not np.isnan(grid.axes[axis].start):
        span, first = abs(times.positions()).max(), times.coordinate.to_index()[0]
        if not is_date(times.coordinate):
            first = cftime.num2date(
                times.ticks[0] // 1000, "microseconds since 1970-1-1", times.kind
            )
        pattern = "%Y-%m-%d" if span > 4 else "%Y-%m-%d\n%H:%M"
        side.set_major_locator(MaxNLocator(4, integer=bool(span > 4)))
        side.set_major_formatter(
            FuncFormatter(lambda days, _: (first + timedelta(float(days))).strftime(pattern))
        )
        side.set_label_text(str(dim))

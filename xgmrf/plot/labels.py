"""The text on plain axes and colour bars."""

import textwrap
from collections.abc import Hashable, Mapping
from datetime import timedelta

import cftime
import numpy as np
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xgmrf.grids.grid import Grid
from xgmrf.grids.reading import axis_times
from xgmrf.grids.recognition import axis_coordinate, is_date, is_grid_mapping, is_time, is_vertical
from xgmrf.grids.series import ROW


def _units(values: xr.DataArray) -> str:
    return f" [{values.attrs['units']}]" if values.attrs.get("units") else ""


def color_label(da: xr.DataArray, quantity: str | None = None) -> str:
    """A colour bar's label, with the units of ``da``."""
    name = quantity or str(da.attrs.get("long_name", da.name or "value"))
    return textwrap.fill(textwrap.shorten(name, 70, placeholder="...") + _units(da), 44)


def slice_label(one: xr.DataArray, places: Mapping[Hashable, int]) -> str:
    """The date, depth and so on of a slice, which is at these places in its stack."""
    words = []
    for name, coordinate in one.coords.items():
        if coordinate.ndim or is_grid_mapping(coordinate) or coordinate.isnull():
            continue
        value = coordinate.expand_dims("_").to_index()[0]
        if is_date(coordinate):
            text = value.strftime("%Y-%m-%d %H:%M:%S").removesuffix(":00").removesuffix(" 00:00")
            words.append(text if name == "time" else f"{name} {text}")
        elif name in places or is_vertical(one, name) or is_time(one, name):
            text = f"{value:g}" if isinstance(value, float | np.floating) else str(value)
            words.append(f"{name} {text} {coordinate.attrs.get('units', '')}".strip())
    words += [f"{dim} {k}" for dim, k in places.items() if dim not in one.coords and dim != ROW]
    return ", ".join(words)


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

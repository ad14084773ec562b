"""Warn of what looks like missed clouds or a spoilt scene. `Auto` never leaves a value out."""

import math

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.inference.suspects.in_time import spoilt_scenes
from xgmrf.inference.suspects.verdict import crowding, gap_edges
from xgmrf.notices import label, warn
from xgmrf.steps.suspects import on_lattice, read_succession
from xgmrf.tasks.job import Job, as_slice

_READ, _FEWEST_READ, _MOST_READ = 20_000_000, 8, 200  # values, and slices
_SCENE_CELLS = 400  # by which scenes are compared
_SPOILT_SHARE = 0.15
_EDGE_SLICES, _EDGE_VALUES = 12, 30_000  # in which outliers are sought
_SEARCHED = 1_000_000  # values, among which those are chosen
_NAMED = 5  # scenes
_REMEDY = (
    "Pass robust=True to fill without such values and have them marked. Look at the marks: a fire "
    "or a flood looks the same."
)


def warn_of_outliers(da: xr.DataArray, job: Job) -> None:
    """It looks at the first band, and at the middle of a long record or a large grid."""
    grid, succession = job.grid, read_succession(da, job.grid)
    values, cells = on_lattice(job.maps.values, grid), math.prod(grid.shape)
    time, order = succession or ("_no_time", np.arange(1))
    values = values.isel({dim: 0 for dim in job.stack_dims if dim != time})
    values = values.set_dims([time, *grid.dims])
    order = order[_middle(len(order), np.clip(_READ // cells, _FEWEST_READ, _MOST_READ))]

    rows, columns = _shape_of(_SCENE_CELLS, grid.shape)
    strides = max(grid.shape[0] // rows, 1), max(grid.shape[1] // columns, 1)
    scenes = _loaded(values[:, :: strides[0], :: strides[1]][as_slice(order)])
    spoilt = spoilt_scenes(scenes, _SPOILT_SHARE)
    if spoilt.any():
        which = _scene_names(da[time], order[spoilt])
        warn(f"{label(da.name)} may have spoilt scenes: {which}. {_REMEDY}")

    usable = order[~spoilt & ~np.isnan(scenes).all(axis=(1, 2))]
    if len(usable := usable[_middle(len(usable), _EDGE_SLICES)]):
        box = map(_middle, grid.shape, _shape_of(_SEARCHED // len(usable), grid.shape))
        if sign := crowding(_with_most_edges(_loaded(values[:, *box][as_slice(usable)]))):
            warn(
                f"{label(da.name)} may have clouds that its mask missed: unusually "
                f"{'high' if sign > 0 else 'low'} values crowd along the edges of its gaps, and "
                f"the fill would spread them. {_REMEDY}"
            )


def _middle(size: int, most: int) -> slice:
    start = max((size - most) // 2, 0)
    return slice(start, start + most)


def _shape_of(cells: int, within: tuple[int, ...]) -> tuple[int, int]:
    """That of about so many cells, as square as it can be within another."""
    rows = min(within[0], max(math.isqrt(cells), cells // within[1]))
    return rows, min(within[1], cells // rows)


def _loaded(values: xr.Variable) -> Array:
    array = values.values.astype(float)
    return np.where(np.isfinite(array), array, np.nan)


def _with_most_edges(stack: Array) -> Array:
    """The part of a stack that has most to show."""
    edges = gap_edges(stack).sum(axis=0)
    rows, columns = _shape_of(_EDGE_VALUES // len(stack), edges.shape)
    parts = [
        (slice(row, row + rows), slice(column, column + columns))
        for row in range(0, edges.shape[0], rows)
        for column in range(0, edges.shape[1], columns)
    ]
    return stack[:, *max(parts, key=lambda part: edges[part].sum())]


def _scene_names(labels: xr.DataArray, places: Array) -> str:
    index = labels.to_index()
    names = [f"{labels.name}={index[place]} (position {place})" for place in places[:_NAMED]]
    if len(places) > _NAMED:
        names.append(f"and {len(places) - _NAMED} more")
    return ", ".join(names)

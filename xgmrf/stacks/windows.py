"""Cut a long record into overlapping runs of slices. The cuts follow from its shape alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Shape
from xgmrf.stacks.job import Job
from xgmrf.stacks.slices import map_slices
from xgmrf.stacks.worker import Block, Output

_RUN_CELLS, _SHORTEST_RUN, _LONGEST_RUN = 6_000_000, 10, 250
_FIT_CELLS, _FEWEST_FITTED, _MOST_FITTED = 10_000_000, 24, 128
_FRAME = 40  # cells that the ladders add to a side, roughly


class Window(NamedTuple):
    """Slices ``first:stop``, in order of time, of which ``core`` are kept."""

    first: int
    stop: int
    core: slice


def default_window(count: int, shape: Shape) -> int:
    """The slices that each is sure to see on either side; ``count`` if it sees them all."""
    cells = (shape[0] + _FRAME) * (shape[1] + _FRAME)
    run = int(np.clip(_RUN_CELLS // cells, _SHORTEST_RUN, _LONGEST_RUN))
    return count if count <= run else run // 5


def plan_windows(count: int, window: int) -> list[Window]:
    """Runs of up to five windows, whose cores cover the record."""
    plan, start = [], 0
    while start < count:
        first = max(start - window, 0)
        stop = min(first + 5 * window, count)
        end = count if stop == count else stop - window
        plan.append(Window(first, stop, slice(start - first, end - first)))
        start = end
    return plan


def slices_to_fit(count: int, shape: Shape) -> Array:
    """Short runs from all over the record, unevenly spaced so as not to share a season."""
    wanted = int(np.clip(_FIT_CELLS // (shape[0] * shape[1]), _FEWEST_FITTED, _MOST_FITTED))
    if count <= wanted:
        return np.arange(count)
    length = 16 if wanted >= 96 else 8
    edges = np.linspace(0, count, wanted // length + 1).astype(int)
    starts = edges[:-1] + (np.diff(edges) - length) * (0.618 * np.arange(1, len(edges)) % 1)
    return np.asarray(starts.astype(int)[:, None] + np.arange(length)).ravel()


def map_windows(
    job: Job,
    window: int,
    work_in: Callable[[Window], Callable[[Block], None]],
    outputs: dict[str, Output],
) -> dict[str, xr.Variable]:
    """Like `map_slices`, with the slices of each run together and in order of time."""
    assert job.timeline
    dim, order = job.timeline.dim, job.timeline.order
    plan, parts = plan_windows(len(order), window), []
    for run in plan:
        piece = job.piece({dim: order[run.first : run.stop]}, of_many=len(plan) > 1)
        results = map_slices(piece, work_in(run), outputs, [dim])
        parts.append({name: values.isel({dim: run.core}) for name, values in results.items()})
    restore = {dim: slice(None) if (np.diff(order) > 0).all() else np.argsort(order)}
    joined = {name: xr.Variable.concat([part[name] for part in parts], dim) for name in parts[0]}
    return {name: values.isel(restore) for name, values in joined.items()}

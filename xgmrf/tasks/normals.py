"""Learn the climatology of a job's maps in two passes over its record, at once or on dask."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.point_grid import PointGrid
from xgmrf.lattice.placement import Placement
from xgmrf.seasons import ridge
from xgmrf.seasons.pyramid import continued
from xgmrf.seasons.survey import Survey, survey, weights_of
from xgmrf.seasons.terms import Terms
from xgmrf.tasks.blocks import blockwise, chunks_of
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job
from xgmrf.tasks.probes import probed
from xgmrf.tasks.rereading import Reread, as_it_is, kept_for_later, read_again, rereading_after

COLUMN, _KNOT, TERM = "_column", "_knot", "_term"
_CELLS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Normals:
    """The usual value of each cell at each time: the level's cycle, and the cell's own terms."""

    dim: Hashable
    terms: Terms
    cycle: xr.Variable
    knots: xr.Variable
    offsets: xr.Variable  # from the whole record, and continued over the cells that it never sees
    waves: xr.Variable  # the same for the coefficients of the other terms
    seen: xr.Variable  # the cells that it does see
    segments_seen: xr.Variable  # how many of the terms' segments have values

    def mapped(self, function: Callable[[xr.Variable], xr.Variable]) -> "Normals":
        """With a function applied to each array."""
        arrays: dict[str, Any] = {
            name: function(array)
            for name, array in vars(self).items()
            if isinstance(array, xr.Variable)
        }
        return replace(self, **arrays)

    def column(self, number: int) -> "Normals":
        """Those of one of the maps."""
        return self.mapped(lambda array: array.isel({COLUMN: number}, missing_dims="ignore"))

    def added_to(self, values: xr.Variable, factor: float = 1) -> xr.Variable:
        """In one task for each chunk, or else dask would make the usual values ahead of time."""
        basis = xr.Variable([self.dim, TERM], self.terms.basis)
        blend = xr.Variable([self.dim, _KNOT], self.terms.blend)
        arrays = values, self.cycle, self.knots, basis, blend
        return blockwise(partial(_added, factor), *arrays, core=[_KNOT, TERM], last=[self.dim])


def _added(
    factor: float, values: Array, cycle: Array, knots: Array, basis: Array, blend: Array
) -> Array:
    basis, blend = (table.reshape(table.shape[-2:]) for table in (basis, blend))
    usual = ridge.evaluated(knots[..., 0, :, :], basis, blend) + cycle
    return np.asarray(values + factor * usual)


def learn_normals(job: Job, maps: Sequence[xr.Variable], dim: Hashable, terms: Terms) -> Normals:
    """Of several maps, by `COLUMN`. All get the linear map that suits the first."""
    plane = [name for name in job.grid.dims if name != dim]
    bands = [name for name in job.stack_dims if name != dim]
    error_sd = xr.Variable((), 0.0) if job.maps.error_sd is None else job.maps.error_sd
    chunks = chunks_of([*maps, error_sd])
    cells = [*bands, *plane]

    def laid_out(read: Reread) -> tuple[xr.Variable, xr.Variable]:
        values: xr.Variable = xr.apply_ufunc(
            _stacked,
            *(chunked(read(array), chunks) for array in maps),
            output_core_dims=[[COLUMN]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {COLUMN: len(maps)}},
            keep_attrs=False,
        )
        return values.transpose(*cells, COLUMN, dim), chunked(read(error_sd), chunks)

    def spread_out(array: xr.Variable, *last: Hashable) -> xr.Variable:
        """With an axis of length one for each dimension that it lacks."""
        return chunked(array, chunks).set_dims([*cells, *last])

    levels, cycle, penalties, spread = _surveyed(job, *laid_out(as_it_is), dim, terms)
    shared = spread_out(levels, COLUMN, dim), spread_out(spread), spread_out(penalties, TERM)
    # Whatever is small comes first, or dask would read the record and hold it until that is there.
    small = [spread_out(error_sd, dim)] if error_sd.chunks is None else []
    values, errors = laid_out(rereading_after([*shared, *small]))
    own = terms.of_cells
    kept = np.vstack([own.kept, np.ones(len(own.kept), bool)])  # The last knot keeps everything.
    fit = _fit_at_once if chunks is None else _fit_on_dask
    data = fit(values.data, spread_out(errors, dim).data, [v.data for v in shared], own, kept)
    raw = xr.Variable([*cells, COLUMN, _KNOT, TERM], data)

    knots = raw if dim in job.grid.dims else continued_on(job.grid, raw)
    whole = knots.isel({_KNOT: -1})
    # A knot is still empty if all the record's values lie next to it.
    knots = knots.isel({_KNOT: slice(-1)}).fillna(whole)
    seen = raw.isel({COLUMN: 0, _KNOT: -1, TERM: 0})
    segments = xr.Variable([dim, _KNOT], own.segments[:, None] == np.unique(own.segments))
    count = (levels.isel({COLUMN: 0}).notnull() & segments).any([dim]).sum(_KNOT)
    has_values = seen.notnull().any(plane)
    count = xr.where(has_values, np.maximum(count, 1), 0)  # The probes may miss a band's few cells.
    offsets, waves = whole.isel({TERM: 0}), whole.isel({TERM: slice(1, None)})
    normals = Normals(dim, own, cycle, knots, offsets, waves, seen.notnull(), count)
    return normals.mapped(lambda array: kept_for_later(chunked(array, chunks)))


def _stacked(*maps: Array) -> Array:
    return np.stack(np.broadcast_arrays(*maps), axis=-1, dtype=float)


def _surveyed(
    job: Job, values: xr.Variable, errors: xr.Variable, dim: Hashable, terms: Terms
) -> tuple[xr.Variable, ...]:
    """The fields of a `Survey`, for each band."""
    plane = [name for name in job.grid.dims if name != dim]
    if dim in job.grid.dims:  # A series is small, and has no cells to choose among.
        arrays = [read_again(array).astype(float) for array in (values, errors)]
    else:
        arrays = [probed(array, job, dim) for array in (values, errors)]
    results: tuple[xr.Variable, ...] = xr.apply_ufunc(
        partial(_survey_of_band, terms),
        arrays[0],
        arrays[1].set_dims(
            {name: size for name, size in arrays[0].sizes.items() if name != COLUMN}
        ),
        input_core_dims=[[*plane, COLUMN, dim], [*plane, dim]],
        output_core_dims=[[COLUMN, dim], [COLUMN, dim], [TERM], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(Survey._fields),
        dask_gufunc_kwargs={
            "output_sizes": {TERM: len(terms.of_cells.waves)},
            "allow_rechunk": True,
        },
        keep_attrs=False,
    )
    return results


def _survey_of_band(terms: Terms, values: Array, errors: Array) -> tuple[Array, ...]:
    cells = values.reshape(-1, *values.shape[-2:])
    return tuple(survey(cells, errors.reshape(len(cells), -1), terms))


def _summed(
    values: Array, errors: Array, levels: Array, spread: Array, basis: Array, segments: Array
) -> ridge.Sums:
    rest = values - levels
    return ridge.summed(rest, weights_of(rest, errors, spread[..., None]), basis, segments)


def _fit_at_once(
    values: Array, errors: Array, shared: Sequence[Array], terms: Terms, kept: Array
) -> Array:
    """A few columns of the grid at a time, since the sums are hundreds of maps."""
    levels, spread, penalties = shared
    count = min(math.ceil(math.prod(values.shape[:-2]) / _CELLS_AT_ONCE), values.shape[-3])
    errors, parts = np.broadcast_to(errors, values[..., 0, :].shape), []
    for some in zip(
        np.array_split(values, count, -3), np.array_split(errors, count, -2), strict=True
    ):
        sums = _summed(*some, levels, spread, terms.basis, terms.segments)
        parts.append(ridge.coefficients(sums, kept, penalties))
    return np.concatenate(parts, axis=-4)


def _fit_on_dask(values: Any, errors: Any, shared: Sequence[Any], terms: Terms, kept: Array) -> Any:
    """Each chunk gives the sums of its own segments, and a tree of tasks adds them up."""
    import dask.array

    levels, spread, penalties = shared
    cells, along = tuple(map(str, range(values.ndim - 2))), values.chunks[-1]
    basis = dask.array.from_array(terms.basis, (along, -1))
    segments = dask.array.from_array(terms.segments, (along,))
    sums = dask.array.blockwise(
        _summed,
        (*cells, "time"),
        *(values, (*cells, "column", "time"), errors, (*cells, "time")),
        *(levels, (*cells, "column", "time"), spread, cells),
        *(basis, ("time", "term"), segments, ("time",)),
        concatenate=True,
        meta=np.empty((0,) * errors.ndim),
    )
    total = dask.array.reduction(
        sums,
        _merged,
        _merged,
        -1,
        dtype=float,
        split_every=2,
        concatenate=False,
        meta=np.empty((0,) * len(cells)),
    )
    return dask.array.blockwise(
        ridge.coefficients,
        (*cells, "column", "knot", "term"),
        *(total, cells, kept, None, penalties, (*cells, "term")),
        new_axes={"column": values.shape[-2], "knot": len(kept)},
        meta=np.empty((0,) * (len(cells) + 3)),
    )


def _merged(parts: Any, **_: object) -> Any:
    return ridge.merged(parts) if isinstance(parts, list) else parts


def continued_on(grid: Grid, maps: xr.Variable) -> xr.Variable:
    """With their holes filled from the cells around, and repeated cells made to agree."""
    if maps.chunks is not None:
        apart = {_KNOT: 1} if _KNOT in maps.dims else {}
        maps = maps.chunk({**apart, **dict.fromkeys(grid.dims, -1)})
    function = partial(_continued_on_lattice, grid)
    if isinstance(grid, PointGrid):
        function = partial(_continued_among_points, grid.over_data)
    result: xr.Variable = xr.apply_ufunc(
        function,
        maps,
        input_core_dims=[grid.dims],
        output_core_dims=[grid.dims],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    return result


def _continued_among_points(places: Placement, maps: Array) -> Array:
    result = maps.astype(float)
    for index in np.ndindex(maps.shape[:-1]):
        if (holes := ~np.isfinite(result[index])).any() and not holes.all():
            whole = continued(places.binned(result[index]))
            result[index][holes] = places.interpolated(whole)[holes]
    return result


def _continued_on_lattice(grid: Grid, maps: Array) -> Array:
    rows, columns = (axis.index for axis in grid.axes)
    # Of a cell's copies, the one that the lattice prefers is written last.
    first, second = (
        np.arange(len(axis.index)) if axis.copies is None else np.argsort(-1 * axis.copies)
        for axis in grid.axes
    )
    result = np.empty(maps.shape)
    for index in np.ndindex(maps.shape[:-2]):
        own, lattice = maps[index][np.ix_(first, second)], np.full(grid.shape, np.nan)
        down, across = np.nonzero(np.isfinite(own))
        lattice[rows[first][down], columns[second][across]] = own[down, across]
        result[index] = continued(lattice)[np.ix_(rows, columns)]
    return result

"""Run some work over every slice of a job, at once or as one dask task for each chunk."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.tasks.chunks import chunked, common_chunks
from xgmrf.tasks.job import Job, arrays_in
from xgmrf.tasks.outputs import Output
from xgmrf.tasks.worker import Form, Work, Worker

Variables = dict[str, xr.Variable]


def map_slices(
    job: Job,
    work: Work,
    outputs: Mapping[str, Output],
    together: Sequence[Hashable] = (),
    arguments: Sequence[xr.Variable] = (),
) -> Variables:
    """The work's outputs and each slice's ``status``.

    Slices along the dimensions ``together`` stay in one chunk, where they follow each other.
    """
    worker, arrays, cores = lay_out(job, work, outputs, together, arguments)
    output_dims = []
    for output in outputs.values():
        extra = [output.extra[0]] if output.extra else []
        plane = job.grid.dims if output.on_grid else []
        output_dims.append([*together, *extra, *plane])
    results = xr.apply_ufunc(
        worker,
        *arrays,
        input_core_dims=cores,
        output_core_dims=[*output_dims, list(together)],
        dask="parallelized",
        output_dtypes=[*(output.dtype for output in outputs.values()), np.int8],
        dask_gufunc_kwargs={
            "output_sizes": dict(output.extra for output in outputs.values() if output.extra)
        },
        keep_attrs=False,
    )
    return dict(zip([*outputs, "status"], results, strict=True))


class Layout(NamedTuple):
    """The function for each chunk, its arrays in common chunks, and their core dimensions."""

    worker: Worker
    arrays: list[xr.Variable]
    cores: list[list[Hashable]]


def lay_out(
    job: Job,
    work: Work,
    outputs: Mapping[str, Output],
    together: Sequence[Hashable] = (),
    arguments: Sequence[xr.Variable] = (),
) -> Layout:
    """What `map_slices` hands to xarray."""
    copies = [output.extra[1] for output in outputs.values() if output.on_grid and output.extra]
    every = [*arrays_in(job.maps), *arrays_in(job.held), *arguments]
    chunks = common_chunks(every, [*together, *job.grid.dims], max(copies, default=1))
    arrays: list[xr.Variable] = []
    cores: list[list[Hashable]] = []
    forms: list[Form] = []

    def add(array: xr.Variable, along: Sequence[Hashable] = ()) -> int:
        # The worker spreads it over what it lacks. As tasks, that would make dask read ahead.
        own = [*along, *(dim for dim in array.dims if dim not in job.sizes)]
        every = [*together, *own]
        cores.append([dim for dim in every if dim in array.dims])
        lacking = tuple(k - len(every) for k, dim in enumerate(every) if dim not in array.dims)
        forms.append(Form(lacking, tuple({**job.sizes, **array.sizes}[dim] for dim in own)))
        small = array.chunks is None and set(array.dims) <= set(every)
        arrays.append(array if small else chunked(array, chunks))
        return len(arrays) - 1

    maps, held = job.maps.mapped(partial(add, along=job.grid.dims)), job.held.mapped(add)
    places = tuple(add(argument) for argument in arguments)

    reporting, threads = job.reporting, None
    if chunks:
        if reporting.of_many or max(map(len, chunks.values())) > 1:
            threads = 1  # dask supplies the parallelism.
        reporting = replace(reporting, of_many=True, progress=False)
    worker = Worker(
        work,
        outputs,
        job.grid,
        job.model,
        job.settings,
        reporting,
        maps,
        held,
        places,
        tuple(forms),
        counts_slices=not job.joined_dims,
        threads=threads,
    )
    return Layout(worker, arrays, cores)


def cellwise(function: Callable[..., object], *arrays: xr.Variable, outputs: int = 1) -> Any:
    """A function of NumPy arrays, applied lazily in the chunks of the first that is lazy."""
    chunks = next((array.chunksizes for array in arrays if array.chunks is not None), None)
    return xr.apply_ufunc(
        function,
        *(chunked(array, chunks) for array in arrays),
        output_core_dims=[[]] * outputs,
        dask="parallelized",
        output_dtypes=[float] * outputs,
        keep_attrs=False,
    )


def totals(values: xr.Variable, dims: Sequence[Hashable]) -> tuple[xr.Variable, xr.Variable]:
    """The sum and the number of those that are finite; in one sum, so that dask holds no chunk."""
    both: xr.Variable = xr.apply_ufunc(
        _value_and_count,
        values,
        output_core_dims=[["_part"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"_part": 2}},
    )
    sums = both.sum(dims, skipna=False)
    return sums.isel({"_part": 0}), sums.isel({"_part": 1})


def _value_and_count(values: Array) -> Array:
    seen = np.isfinite(values)
    return np.stack([np.where(seen, values, 0), seen], axis=-1)


def numbered(job: Job, dims: Sequence[Hashable]) -> xr.Variable:
    """A number for each slice along these dimensions, of which the last varies fastest."""
    shape = [job.sizes[dim] for dim in dims]
    return xr.Variable(dims, np.arange(np.prod(shape, dtype=int)).reshape(shape))

"""Run some work over every slice of a job, at once or as one dask task for each chunk."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf.tasks.chunks import chunked, common_chunks
from xgmrf.tasks.job import Job, arrays_in
from xgmrf.tasks.outputs import Output
from xgmrf.tasks.worker import Work, Worker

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

    def add(array: xr.Variable, along: Sequence[Hashable] = ()) -> int:
        spread = {dim: job.sizes[dim] for dim in (*together, *along)}
        cores.append([*spread, *(dim for dim in array.dims if dim not in job.sizes)])
        # Chunked first, so that the graph holds a small array and not its spread.
        arrays.append(chunked(array, chunks).set_dims({**array.sizes, **spread}))
        return len(arrays) - 1

    maps, held = job.maps.mapped(partial(add, along=job.grid.dims)), job.held.mapped(add)
    own_axes = tuple(len(core) - len(together) for core in cores)
    for argument in arguments:
        add(argument)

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
        own_axes,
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


def numbered(job: Job, dims: Sequence[Hashable]) -> xr.Variable:
    """A number for each slice along these dimensions, of which the last varies fastest."""
    shape = [job.sizes[dim] for dim in dims]
    return xr.Variable(dims, np.arange(np.prod(shape, dtype=int)).reshape(shape))


def larger(first: xr.Variable, second: xr.Variable) -> xr.Variable:
    """Element by element."""
    return first.where(first >= second, second)

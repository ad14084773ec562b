"""Run the work over every slice of a job, at once or as one dask task for each chunk."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import xarray as xr

from xgmrf.stacks.chunks import common_chunks
from xgmrf.stacks.job import Job
from xgmrf.stacks.worker import Block, Output, Worker

Results = dict[str, xr.Variable]


def map_slices(
    job: Job,
    work: Callable[[Block], None],
    outputs: dict[str, Output],
    pool: Sequence[Hashable] = (),
) -> Results:
    """The work's outputs and each slice's ``status``. The ``pool`` dimensions vary fastest."""
    worker, arrays, cores = lay_out(job, work, outputs, pool)
    results = xr.apply_ufunc(
        worker,
        *arrays,
        input_core_dims=cores,
        output_core_dims=[
            [*pool, *(output.extra or ())[:1], *(job.grid.dims if output.on_grid else ())]
            for output in (*outputs.values(), Output())
        ],
        dask="parallelized",
        output_dtypes=[*(output.dtype for output in outputs.values()), np.int8],
        dask_gufunc_kwargs={
            "output_sizes": dict(output.extra for output in outputs.values() if output.extra)
        },
        keep_attrs=False,
    )
    return dict(zip([*outputs, "status"], results, strict=True))


def lay_out(
    job: Job,
    work: Callable[[Block], None],
    outputs: dict[str, Output],
    pool: Sequence[Hashable] = (),
) -> tuple[Worker, list[xr.Variable], list[list[Hashable]]]:
    """The function for each chunk, its arguments in common chunks, and their core dimensions."""
    dims = list(job.grid.dims)
    arrays = {**job.maps, **job.scalars}
    cores = {name: [*pool, *(dims if name in job.maps else ())] for name in arrays}
    copies = max(
        (output.extra[1] for output in outputs.values() if output.on_grid and output.extra),
        default=1,
    )
    chunks = common_chunks(arrays, [*pool, *dims], copies)
    for name, array in arrays.items():
        if chunks is not None:  # first, so that the graph holds a small array and not its spread
            array = array.chunk({dim: chunks[dim] for dim in array.dims})
        arrays[name] = array.set_dims(
            {**array.sizes, **{dim: job.sizes[dim] for dim in cores[name]}}
        )

    worker = Worker(
        work,
        job.name,
        job.grid,
        job.screen,
        job.scale,
        job.model,
        job.settings,
        job.covariate_names,
        {name: 2 * (name in job.maps) for name in arrays},
        outputs,
        strict=job.alone,
        mean_held=job.mean_held,
        quiet=job.quiet,
        by_slice=job.timeline is None,
        shared_call=None if chunks is None and not job.of_many else job.call,
        progress=job.progress if chunks is None else False,
        # With several chunks dask supplies the parallelism.
        threads=1 if chunks and (job.of_many or max(map(len, chunks.values())) > 1) else None,
    )
    return worker, list(arrays.values()), list(cores.values())

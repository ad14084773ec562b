"""Run a task over every slice of a request, at once or as one dask task for each chunk."""

import math
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import CovariateError, DataError
from xgmrf.inference.estimation import Settings
from xgmrf.inference.samples import Field
from xgmrf.inference.stack import Stack, Status
from xgmrf.inference.tasks import Emit
from xgmrf.labeled.fits import held
from xgmrf.labeled.grid import Grid
from xgmrf.labeled.notices import Progress, label, naming, warn
from xgmrf.labeled.request import Request
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import limit_threads, serial_blas
from xgmrf.models import Model, parameters_of

_warned: set[str] = set()  # lazy calls that this process has already warned about


class Output(NamedTuple):
    """One result for each slice: over the grid or not, after any ``extra`` dimension."""

    on_grid: bool = False
    dtype: type = float
    extra: tuple[str, int] | None = None


class Block(NamedTuple):
    """What a task is given: some slices, and the request's other arrays by name and slice."""

    stack: Stack
    emit: Emit
    inputs: Mapping[str, Sequence[Array]]
    grid: Grid

    def mask(self, name: str, index: int) -> Array:
        """A boolean input on the lattice."""
        return _mask(self.grid, name, self.inputs[name][index])


def _mask(grid: Grid, name: str, values: Array) -> Array:
    if values.dtype != bool and not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        raise DataError(
            f"{name}= must be boolean, or hold only 0 and 1. Compare it with something, as in mask "
            "> 0."
        )
    return np.asarray(grid.to_lattice(np.where(values == 1, 1.0, np.nan)) == 1)


@dataclass(frozen=True)
class _Worker:
    """The function applied to each chunk. It holds no xarray object, so it pickles small."""

    task: Callable[[Block], None]
    name: Hashable
    grid: Grid
    model: Model
    settings: Settings
    covariate_names: tuple[str, ...]
    inputs: dict[str, int]  # with the number of axes that one slice of it has
    outputs: dict[str, Output]
    strict: bool
    lazy_call: str | None  # what the chunks of one call have in common
    progress: bool | None
    threads: int | None

    def __call__(self, *arrays: Array) -> tuple[Array, ...]:
        shape, layout = arrays[0].shape[:-2], arrays[0].shape[-2:]
        inputs = {}
        for (name, axes), array in zip(self.inputs.items(), arrays, strict=True):
            spread = np.broadcast_to(array, shape + layout[:axes])
            inputs[name] = [spread[index] for index in np.ndindex(shape)]
        count = math.prod(shape)

        with naming(self.name), closing(Progress(self.name, count, self.progress)) as progress:
            results = self._allocate(count, layout)

            def emit(index: int, **values: Any) -> None:
                for name in values.keys() & results.keys():
                    on_grid = self.outputs[name].on_grid
                    results[name][index] = (
                        self.grid.from_lattice(values[name]) if on_grid else values[name]
                    )

            fitted = inputs.keys() & parameters_of(self.model).keys()
            stack = Stack(
                [self._field(inputs, index) for index in range(count)],
                [
                    held(self.model, {name: inputs[name][index] for name in fitted})
                    for index in range(count)
                ],
                replace(self.settings, on_evaluation=progress.evaluated),
                strict=self.strict,
                on_done=progress.finished,
            )
            with limit_threads(self.threads), serial_blas():
                self.task(Block(stack, emit, inputs, self.grid))
            self._report(stack)
        return tuple(
            result.reshape(shape + result.shape[1:]) for result in (*results.values(), stack.status)
        )

    def _allocate(self, count: int, layout: tuple[int, ...]) -> dict[str, Array]:
        shapes = {
            name: (count, *(output.extra or ())[1:], *(layout if output.on_grid else ()))
            for name, output in self.outputs.items()
        }
        cells = count * math.prod(self.grid.shape)
        require_memory(
            8
            * (sum(map(math.prod, shapes.values())) + (3 + 2 * len(self.covariate_names)) * cells),
            f"Holding {count:,} slices and their results at once",
        )
        return {
            name: np.full(shapes[name], np.nan if output.dtype is float else 0, output.dtype)
            for name, output in self.outputs.items()
        }

    def _field(self, inputs: Mapping[str, Sequence[Array]], index: int) -> Field:
        grid, values = self.grid, inputs["values"][index]
        where = inputs["where"][index] if "where" in inputs else np.zeros(values.shape, bool)
        covariates = [
            grid.to_lattice(inputs[f"covariate {name}"][index]) for name in self.covariate_names
        ]
        return Field(
            grid.to_lattice(values),
            _mask(grid, "where", where),
            np.reshape(covariates, (len(covariates), *grid.shape)),
            self.covariate_names,
            grid.to_lattice(inputs["error_sd"][index]) if "error_sd" in inputs else None,
        )

    def _report(self, stack: Stack) -> None:
        counts = {status: int((stack.status == status).sum()) for status in list(Status)[1:]}
        if not any(counts.values()) or self.lazy_call in _warned:
            return
        if self.lazy_call is not None:
            _warned.add(self.lazy_call)
        elif (
            isinstance(stack.first_failure, CovariateError)
            and (stack.status > Status.NOT_CONVERGED).all()
        ):
            raise stack.first_failure
        tally = ", ".join(
            f"{count} {status.name.lower().replace('_', ' ')}"
            for status, count in counts.items()
            if count
        )
        message = f"{label(self.name)}: of {len(stack.status)} slices, {tally}."
        if self.lazy_call is not None:
            message += " That is in one chunk; the `status` of fit or predict covers them all."
        if counts[Status.NOT_CONVERGED]:
            message += (
                " A search that did not converge keeps its best point; try holding a parameter."
            )
        if stack.first_failure:
            message += f" Slices that failed are NaN. The first reason: {stack.first_failure}"
        warn(message)


def map_slices(
    request: Request,
    task: Callable[[Block], None],
    outputs: dict[str, Output],
    pool: Sequence[Hashable] = (),
) -> dict[str, xr.Variable]:
    """The task's outputs and each slice's ``status``. The ``pool`` dimensions vary fastest."""
    da, dims = request.da, list(request.grid.dims)
    arrays = {**request.maps, **request.scalars}
    cores = {name: [*pool, *(dims if name in request.maps else ())] for name in arrays}
    arrays = {
        name: array.set_dims({**array.sizes, **{dim: da.sizes[dim] for dim in cores[name]}})
        for name, array in arrays.items()
    }
    chunks = _common_chunks(arrays, [*pool, *dims])
    if chunks is not None:
        arrays = {
            name: array.chunk({dim: chunks[dim] for dim in array.dims})
            for name, array in arrays.items()
        }

    worker = _Worker(
        task,
        da.name,
        request.grid,
        request.model,
        request.settings,
        request.covariate_names,
        {name: 2 * (name in request.maps) for name in arrays},
        outputs,
        strict=request.alone,
        lazy_call=None if chunks is None else uuid.uuid4().hex,
        progress=request.progress if chunks is None else False,
        # With several chunks dask supplies the parallelism.
        threads=1 if chunks and any(len(sizes) > 1 for sizes in chunks.values()) else None,
    )
    results = xr.apply_ufunc(
        worker,
        *arrays.values(),
        input_core_dims=list(cores.values()),
        output_core_dims=[
            [*pool, *(output.extra or ())[:1], *(dims if output.on_grid else ())]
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


def _common_chunks(
    arrays: dict[str, xr.Variable], whole: list[Hashable]
) -> Mapping[Hashable, tuple[int, ...]] | None:
    """Chunks that keep the ``whole`` dimensions in one piece; None if nothing is lazy."""
    lazy = [array for array in arrays.values() if array.chunks is not None]
    if not lazy:
        return None
    first = lazy[0]
    # Joining a chunked grid makes its chunks larger, so the other dimensions may need cutting.
    joined = any(len(first.chunksizes.get(dim, ())) > 1 for dim in whole)
    wanted: dict[Hashable, Any] = {dim: -1 for dim in first.dims if dim in whole}
    if joined:
        wanted |= {
            dim: "auto"
            for dim, cuts in first.chunksizes.items()
            if dim not in whole and len(cuts) == 1
        }
    sizes = first.chunk(wanted).chunksizes
    return {dim: sizes.get(dim, (size,)) for dim, size in arrays["values"].sizes.items()}

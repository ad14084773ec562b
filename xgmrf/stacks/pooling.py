"""Run a pooled search with its slices spread over dask's tasks."""

import math
import pickle
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.inference.fitting import rounds
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.slices import allowing_constant
from xgmrf.stacks.job import Job
from xgmrf.stacks.slices import Results, lay_out, map_slices
from xgmrf.stacks.worker import BOXED, Block, Output, Worker

# Each round has a task for each share, so shares are few, unless that would make them too large.
_SHARES, _SHARE_CELLS = 16, 8_000_000


def is_spread(job: Job, pooled: Sequence[Hashable]) -> bool:
    """Whether the pooled slices lie in several chunks, and a search would have to gather them."""
    chunks = job.maps["values"].chunksizes
    free = set(job.model.free_parameters()) - set(job.scalars)
    return (
        bool(free)
        and job.settings.method.exact
        and any(len(chunks.get(dim, ())) > 1 for dim in pooled)
    )


@dataclass(frozen=True)
class _Parcel:
    """A search between rounds. All but its question is packed, so that idle rounds cost little."""

    question: rounds.Question
    packed: bytes

    def opened(self) -> rounds.Progress:
        progress: rounds.Progress = pickle.loads(self.packed)
        return progress


def _is_over(searches: Array) -> bool:
    return all(parcel.question is None for parcel in searches["object"].flat)


def _round(worker: Worker, *arrays: Array) -> Array:
    """The answers of a chunk. The last of its arrays has the searches."""
    return np.zeros(arrays[0].shape[:-2], BOXED) if _is_over(arrays[-1]) else worker(*arrays)[0]


def _introduce(block: Block) -> None:
    rounds.introduce(block.stack, block.emit)


def _answer(block: Block) -> None:
    rounds.answer(block.stack, block.emit, [s.question for s in block.objects("search")])


def _conclude(tiles: bool, for_filling: bool, block: Block) -> None:
    places, cell = list(map(int, block.inputs["place"])), block.grid.cells.size
    parcels = block.objects("search")
    opened = {key: parcel.opened() for key, parcel in {id(p): p for p in parcels}.items()}
    searches = [opened[id(parcel)] for parcel in parcels]
    with allowing_constant(for_filling):
        rounds.conclude(block.stack, block.emit, searches, places, cell, tiles=tiles)


def _advance(settings: Settings, axes: int, answers: Array, before: Any = None) -> Array:
    result = np.empty(answers.shape[:-axes], BOXED)
    for index in np.ndindex(result.shape):
        parcel = None if before is None else before["object"][index]
        if parcel is None or parcel.question is not None:
            progress = rounds.advance(
                settings, answers["object"][index], parcel and parcel.opened()
            )
            parcel = _Parcel(progress.question, pickle.dumps(progress))
        result["object"][index] = parcel
    return result


def _boxed(
    function: Callable[..., Array], arrays: list[xr.Variable], cores: list[list[Hashable]]
) -> xr.Variable:
    """Like dask="parallelized", at half as many tasks: idle rounds cost only their scheduling."""

    def by_chunk(*data: Any) -> Any:
        if all(array.chunks is None for array in arrays):
            return function(*map(np.asarray, data))
        import dask.array

        loops = [part.ndim - len(core) for part, core in zip(data, cores, strict=True)]
        outer, arguments = [f"loop {k}" for k in range(max(loops))], []
        for part, count, core in zip(data, loops, cores, strict=True):
            arguments += [
                dask.array.asarray(part),
                (*outer[len(outer) - count :], *(f"core {dim}" for dim in core)),
            ]
        meta = np.empty((0,) * len(outer), BOXED)
        return dask.array.blockwise(function, outer, *arguments, concatenate=True, meta=meta)

    result: xr.Variable = xr.apply_ufunc(by_chunk, *arrays, input_core_dims=cores, dask="allowed")
    return result


def map_pools(
    job: Job,
    outputs: dict[str, Output],
    pooled: Sequence[Hashable],
    *,
    tiles: bool = False,
    for_filling: bool = False,
) -> Results:
    """The outputs of a fit, for each slice."""
    job, sizes = job.piece({}), [job.sizes[dim] for dim in pooled]
    if (values := job.maps["values"]).chunks is not None:
        longest = pooled[int(np.argmax(sizes))]
        cells = math.prod(sizes) * math.prod(job.grid.shape)
        step = math.ceil(max(sizes) / max(_SHARES, cells // _SHARE_CELLS))
        cuts = dict.fromkeys([*pooled, *job.grid.dims], -1) | {longest: step}
        job.maps["values"] = values.chunk(cuts)
    quiet = job.piece({})
    quiet.quiet, quiet.alone, quiet.progress = True, False, False
    output = {"answer": Output(dtype=BOXED)}

    def advanced(answers: xr.Variable, *before: xr.Variable) -> xr.Variable:
        step = partial(_advance, job.settings, len(pooled))
        return _boxed(step, [answers, *before], [list(pooled), *[[] for _ in before]])

    search = quiet.scalars["search"] = advanced(map_slices(quiet, _introduce, output)["answer"])
    worker, arrays, cores = lay_out(quiet, _answer, output)
    for _ in range(rounds.ROUNDS):
        if search.chunks is None and _is_over(search.values):
            break
        search = advanced(_boxed(partial(_round, worker), [*arrays[:-1], search], cores), search)
    places = xr.Variable(pooled, np.arange(math.prod(sizes)).reshape(sizes))
    job.scalars |= {"search": search, "place": places}
    return map_slices(job, partial(_conclude, tiles, for_filling), outputs)

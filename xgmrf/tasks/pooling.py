"""Run a pooled search with its slices spread over dask's tasks."""

import math
import pickle
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.inference.fitting import rounds
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.slices import Emit, Slices
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job
from xgmrf.tasks.mapping import Variables, lay_out, map_slices, numbered
from xgmrf.tasks.outputs import BOXED, Output
from xgmrf.tasks.worker import Worker

# Each round has a task for each share, so shares are few, unless that would make them too large.
_SHARES, _SHARE_CELLS = 16, 8_000_000
_ANSWER = {"answer": Output(dtype=BOXED)}


def is_spread(job: Job, pooled: Sequence[Hashable]) -> bool:
    """Whether the pooled slices lie in several chunks, and a search would have to gather them."""
    chunks = job.maps.values.chunksizes
    several = any(len(chunks.get(dim, ())) > 1 for dim in pooled)
    return several and bool(job.free_parameters) and job.settings.method.exact


@dataclass(frozen=True)
class _Parcel:
    """A search between rounds. All but its question is packed, so that idle rounds cost little."""

    pool: int
    question: rounds.Question
    packed: bytes

    def opened(self) -> rounds.SearchState:
        state: rounds.SearchState = pickle.loads(self.packed)
        return state


def _parcel(boxed: Array) -> _Parcel:
    return cast(_Parcel, boxed["object"])


def _by_pool(searches: Sequence[Array]) -> Iterator[tuple[_Parcel, list[int]]]:
    """Each search of a chunk, and the slices that take part in it."""
    members = defaultdict(list)
    for index, search in enumerate(searches):
        members[_parcel(search).pool].append(index)
    return ((_parcel(searches[indices[0]]), indices) for indices in members.values())


def _is_over(searches: Array) -> bool:
    return all(parcel.question is None for parcel in searches["object"].flat)


def _round(worker: Worker, *arrays: Array) -> Array:
    """The answers of a chunk, whose searches are the worker's one argument."""
    if _is_over(arrays[worker.arguments[0]]):
        return np.zeros(arrays[worker.maps.values].shape[:-2], BOXED)
    return worker(*arrays)[0]


def _answer(slices: Slices, emit: Emit, searches: Sequence[Array]) -> None:
    for parcel, indices in _by_pool(searches):
        rounds.answer(slices, emit, indices, parcel.question)


def _conclude(
    cell: tuple[float, float],
    slices: Slices,
    emit: Emit,
    searches: Sequence[Array],
    places: Sequence[Array],
) -> None:
    for parcel, indices in _by_pool(searches):
        members = {index: int(places[index]) for index in indices}
        rounds.conclude(slices, emit, parcel.opened(), members, cell)


def _advance(settings: Settings, axes: int, answers: Array, before: Array) -> Array:
    """Each search, one round on. At first ``before`` has only the pools' numbers."""
    result = np.empty(answers.shape[:-axes], BOXED)
    for index in np.ndindex(result.shape):
        if before.dtype != BOXED:
            pool, state = int(before[index]), None
        elif (parcel := _parcel(before[index])).question is None:
            result["object"][index] = parcel
            continue
        else:
            pool, state = parcel.pool, parcel.opened()
        state = rounds.advance(settings, answers["object"][index], state)
        result["object"][index] = _Parcel(pool, state.question, pickle.dumps(state))
    return result


def _boxed(
    function: Callable[..., Array], arrays: list[xr.Variable], cores: list[list[Hashable]]
) -> xr.Variable:
    """Like dask="parallelized", at half as many tasks: idle rounds cost only their scheduling."""

    def by_chunk(*data: Array) -> object:
        if all(array.chunks is None for array in arrays):
            return function(*map(np.asarray, data))
        import dask.array

        loops = [part.ndim - len(core) for part, core in zip(data, cores, strict=True)]
        outer, arguments = [f"loop {k}" for k in range(max(loops))], []
        for part, count, core in zip(data, loops, cores, strict=True):
            indices = *outer[len(outer) - count :], *(f"core {dim}" for dim in core)
            arguments += [dask.array.asarray(part), indices]
        meta = np.empty((0,) * len(outer), BOXED)
        return dask.array.blockwise(function, outer, *arguments, concatenate=True, meta=meta)

    result: xr.Variable = xr.apply_ufunc(by_chunk, *arrays, input_core_dims=cores, dask="allowed")
    return result


def map_pools(job: Job, outputs: Mapping[str, Output], pooled: Sequence[Hashable]) -> Variables:
    """The outputs of a fit, for each slice."""
    if job.maps.values.chunks is not None:
        sizes = [job.sizes[dim] for dim in pooled]
        cells = math.prod(sizes) * math.prod(job.grid.shape)
        step = math.ceil(max(sizes) / max(_SHARES, cells // _SHARE_CELLS))
        cuts = dict.fromkeys([*pooled, *job.grid.dims], -1) | {
            pooled[sizes.index(max(sizes))]: step
        }
        job = job.with_maps(values=job.maps.values.chunk(cuts))
    quiet = job.silenced()
    quiet = replace(quiet, reporting=replace(quiet.reporting, progress=False))

    def advanced(answers: xr.Variable, before: xr.Variable) -> xr.Variable:
        step = partial(_advance, job.settings, len(pooled))
        return _boxed(step, [answers, before], [list(pooled), []])

    introductions = map_slices(quiet, rounds.introduce, _ANSWER)["answer"]
    pools = numbered(job, [dim for dim in job.stack_dims if dim not in pooled])
    searches = advanced(introductions, chunked(pools, introductions.chunksizes or None))
    worker, arrays, cores = lay_out(quiet, _answer, _ANSWER, arguments=[searches])
    for _ in range(rounds.ROUNDS):
        if searches.chunks is None and _is_over(searches.values):
            break
        arrays[worker.arguments[0]] = searches
        searches = advanced(_boxed(partial(_round, worker), arrays, cores), searches)
    work = partial(_conclude, job.grid.cells.size)
    return map_slices(job, work, outputs, arguments=[searches, numbered(job, pooled)])

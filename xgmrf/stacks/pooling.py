"""Run a pooled search with its slices spread over dask's tasks."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import ConstantFieldError
from xgmrf.inference import rounds
from xgmrf.inference.estimation import Settings
from xgmrf.stacks.job import Job
from xgmrf.stacks.slices import map_slices
from xgmrf.stacks.worker import BOXED, Block, Output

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


def _introduce(block: Block) -> None:
    rounds.introduce(block.stack, block.emit)


def _answer(block: Block) -> None:
    rounds.answer(block.stack, block.emit, block.objects("search"))


def _conclude(tiles: bool, for_filling: bool, block: Block) -> None:
    places, cell = list(map(int, block.inputs["place"])), block.grid.cells.size
    with suppress(*[ConstantFieldError] * for_filling):  # It is filled without a covariance.
        rounds.conclude(block.stack, block.emit, block.objects("search"), places, cell, tiles=tiles)


def _advance(settings: Settings, axes: int, answers: Array, before: Any = None) -> Array:
    result = np.empty(answers.shape[:-axes], BOXED)
    for index in np.ndindex(result.shape):
        earlier = None if before is None else before["object"][index]
        result["object"][index] = rounds.advance(settings, answers["object"][index], earlier)
    return result


def map_pools(
    job: Job,
    outputs: dict[str, Output],
    pooled: Sequence[Hashable],
    *,
    tiles: bool = False,
    for_filling: bool = False,
) -> dict[str, xr.Variable]:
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
    searches: list[Any] = []
    for work in [_introduce, *[_answer] * rounds.ROUNDS]:
        answers = map_slices(quiet, work, {"answer": Output(dtype=BOXED)})["answer"]
        if answers.chunks is not None:
            answers = answers.chunk(dict.fromkeys(pooled, -1))
        search = xr.apply_ufunc(
            partial(_advance, job.settings, len(pooled)),
            answers,
            *searches,
            input_core_dims=[pooled, *[[] for _ in searches]],
            dask="parallelized",
            output_dtypes=[BOXED],
        )
        searches, quiet.scalars["search"] = [search], search
        if search.chunks is None and all(s.question is None for s in search.values["object"].flat):
            break
    places = xr.Variable(pooled, np.arange(math.prod(sizes)).reshape(sizes))
    job.scalars |= {"search": search, "place": places}
    return map_slices(job, partial(_conclude, tiles, for_filling), outputs)

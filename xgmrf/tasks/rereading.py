"""Read a lazy array a second time, so that dask need not keep it from one pass to the next.

Two passes that share the tasks which read the data would have the whole of it in memory. So the
second gets a copy of those tasks, which wait for the results of the first. dask's own ``bind``
renames a task but not all the names inside it; here a task keeps its names, and is run by another.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

Reread = Callable[[xr.Variable], xr.Variable]
_KEPT = "xgmrf-kept"


def as_it_is(array: xr.Variable) -> xr.Variable:
    """The `Reread` of work that has one pass."""
    return array


def kept_for_later(result: xr.Variable) -> xr.Variable:
    """A small result of a pass, which later passes share and do not compute again."""
    if result.chunks is None:
        return result
    import dask.array
    from dask.core import flatten
    from dask.highlevelgraph import HighLevelGraph

    data = result.data
    # As a plain layer, since dask would fuse a blockwise one away before the copies refer to it.
    name = f"{_KEPT}-{dask.base.tokenize(data)}"
    keys = flatten(data.__dask_keys__())
    layer: dict[Any, object] = {(name, *key[1:]): (np.asarray, key) for key in keys}
    graph = HighLevelGraph.from_collections(name, layer, [data])
    return xr.Variable(result.dims, dask.array.Array(graph, name, data.chunks, meta=data))


def rereading_after(results: Iterable[xr.Variable]) -> Reread:
    """The function that gives any lazy array tasks of its own, to run once these are computed."""
    if not (lazy := [result.data for result in results if result.chunks is not None]):
        return as_it_is
    from dask.graph_manipulation import checkpoint

    return partial(read_again, gate=checkpoint(*lazy))


@dataclass(frozen=True, eq=False)
class _Original:
    """A task, and the keys under which it expects its inputs."""

    key: Any
    task: object
    needs: list[Any]

    def __call__(self, *inputs: object) -> object:
        from dask.core import get

        return get({self.key: self.task}, [self.key], dict(zip(self.needs, inputs, strict=False)))[
            0
        ]


def read_again(array: xr.Variable, gate: Any = None) -> xr.Variable:
    """With tasks of its own, which wait for the delayed ``gate`` if there is one."""
    if array.chunks is None:
        return array
    import dask.array
    from dask.core import flatten, get_dependencies, istask
    from dask.highlevelgraph import HighLevelGraph
    from dask.utils import ensure_dict

    data, gates = array.data, [] if gate is None else [gate]
    # dict() would search every layer for each key.
    graph, token = ensure_dict(data.__dask_graph__()), dask.base.tokenize("again", *gates)

    def renamed(key: Any) -> Any:
        return (renamed(key[0]), *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"

    def needs(key: Any) -> list[Hashable]:
        return sorted(get_dependencies(graph, key) - {key}, key=str)

    def is_computed(key: Any) -> bool:
        """Data that are in the graph, on a cluster or kept for later are shared as they are."""
        if isinstance(key, tuple) and str(key[0]).startswith(_KEPT):
            return False
        return key in graph and bool(istask(graph[key]) or needs(key))

    layer, pending = {}, list(flatten(data.__dask_keys__()))
    while pending:
        if renamed(key := pending.pop()) in layer:
            continue
        if not is_computed(key):
            layer[renamed(key)] = key
            continue
        inputs = needs(key)
        copied = [need for need in inputs if is_computed(need)]
        arguments = [renamed(need) if need in copied else need for need in inputs]
        if gates and not copied:
            # With a root of its own it is ordered as reads are, and not as soon as the gate opens.
            layer[ticket := renamed(renamed(key))] = None
            arguments += [gate.key, ticket]
        layer[renamed(key)] = (_Original(key, graph[key], inputs), *arguments)
        pending += copied
    whole = HighLevelGraph.from_collections(renamed(data.name), layer, [data, *gates])
    return xr.Variable(
        array.dims, dask.array.Array(whole, renamed(data.name), data.chunks, meta=data)
    )

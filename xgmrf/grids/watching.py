"""Warn of what an array holds: at once, or for a lazy array when it is computed."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

import xarray as xr

from xgmrf._types import Array
from xgmrf.notices import warn

Look = Callable[[Array], str | None]  # gives the warning for some values, if they deserve one
_warned: set[str] = set()  # the watchers that have spoken in this process


def watched(values: xr.Variable, look: Look) -> xr.Variable:
    """Return the same values. Of a lazy array, only the first chunk at fault gives a warning."""
    if values.chunks is None:
        if message := look(values.values):
            warn(message)
        return values
    data = values.data.map_blocks(_Watcher(look), meta=values.data._meta)
    return values.copy(deep=False, data=data)


@dataclass(frozen=True)
class _Watcher:
    look: Look
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> object:
        from dask.base import normalize_token

        return normalize_token(self.look)

    def __call__(self, chunk: Array) -> Array:
        if self.key not in _warned and (message := self.look(chunk)) and self.key not in _warned:
            _warned.add(self.key)
            warn(message)
        return chunk

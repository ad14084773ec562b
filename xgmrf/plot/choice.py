"""Narrow a call to the one slice of a stack that a figure shows."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.requests.narrowing import narrowed
from xgmrf.requests.options import Given, Options
from xgmrf.requests.request import Request, read_request

Indexers = Mapping[Hashable, Any] | None
Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset, xr.Variable)


class Choice(NamedTuple):
    """The call to make. It keeps the other times if they inform the slice that is ``pending``."""

    request: Request
    options: Options
    where: xr.DataArray | None
    pending: dict[Hashable, int]

    def shown(self, values: Labelled) -> Labelled:
        """The chosen slice of a result."""
        return values.isel(self.pending, missing_dims="ignore")

    def only_there(self, cells: xr.DataArray | None) -> xr.DataArray | None:
        """Those of these cells that are in the chosen slice, so that no others are worked on."""
        if not self.pending:
            return cells
        ((dim, place),) = self.pending.items()
        chosen = xr.Variable([dim], np.arange(self.request.job.sizes[dim]) == place)
        return xr.DataArray(chosen if cells is None else self.request.mask(cells, "where") & chosen)


def choose_slice(
    da: xr.DataArray,
    model: Given,
    options: Options,
    where: xr.DataArray | None,
    sel: Indexers,
    isel: Indexers,
) -> Choice:
    """``sel`` and ``isel`` must leave one slice."""
    request, places = read_request(da, model, options), {}
    if unknown := {*(sel or ()), *(isel or ())} - set(request.job.stack_dims):
        raise GridError(
            f"sel= and isel= choose among {request.job.stack_dims}, not {unknown.pop()!r}."
        )
    for dim in request.job.stack_dims:
        line = da[dim].copy(data=np.arange(da.sizes[dim]))
        try:
            line = line.isel(isel, missing_dims="ignore")
            line = line.sel({dim: sel[dim]} if sel and dim in sel else {})
        except (KeyError, IndexError) as error:
            raise GridError(
                f"there is no such slice along {dim!r}. Give sel= one of its labels, or isel= a "
                f"position below {da.sizes[dim]}."
            ) from error
        if line.size != 1:
            raise GridError(f"a figure shows one slice. Choose it, as in isel={{{dim!r}: 0}}.")
        places[dim] = int(line.item())
    pending = {dim: places.pop(dim) for dim in request.job.joined_dims}
    if not places:
        return Choice(request, options, where, pending)

    options, model, where = (narrowed(value, da, places) for value in (options, model, where))
    return Choice(read_request(da.isel(places), model, options), options, where, pending)

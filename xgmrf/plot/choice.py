"""Narrow a call to the one slice of a stack that a figure shows."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xgmrf.auto.choice import Terms
from xgmrf.containers.bands import band_dims, model_of
from xgmrf.errors import DataError, GridError
from xgmrf.grids.dimensions import find_dims
from xgmrf.plot.labels import slice_label
from xgmrf.requests.config import Config, Given
from xgmrf.requests.narrowing import narrowed
from xgmrf.requests.request import Request, read_request

Indexers = Mapping[Hashable, object] | None
Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset, xr.Variable)


class Choice(NamedTuple):
    """The call to make. It keeps the other times if they inform the slice that is ``pending``."""

    request: Request
    config: Config
    where: xr.DataArray | None
    pending: dict[Hashable, int]

    def shown(self, values: Labelled) -> Labelled:
        """The chosen slice of a result."""
        return values.isel(self.pending, missing_dims="ignore")

    @property
    def is_empty(self) -> bool:
        """Whether it has no value."""
        return not self.shown(self.request.job.maps.values).count()

    @property
    def cells_to_fill(self) -> xr.DataArray | None:
        """Those of ``where``, less the slices that cannot bear on the chosen one's results."""
        if not self.pending:
            return self.where
        request = self.request
        cells = xr.Variable((), True) if self.where is None else request.mask(self.where, "where")
        for dim, place in self.pending.items():
            if (near := request.solver.reach(request.job, dim, place)) is not None:
                cells = cells & near
        return xr.DataArray(cells)


def on_slice(
    draw: Callable[..., Figure],
    da: xr.DataArray,
    model: Given,
    config: Config,
    *,
    sel: Indexers,
    isel: Indexers,
    where: xr.DataArray | None = None,
    **arguments: object,
) -> Figure:
    """The figure that ``draw`` makes of a `Choice`, under a title that names the slice."""
    fitted = getattr(model, "attrs", {})
    dims = config.dims or [fitted.get("y_dim"), fitted.get("x_dim")]
    plane = find_dims(da, dims if config.dims or set(dims) <= set(da.dims) else None)
    places = chosen_places(da, [dim for dim in da.dims if dim not in plane], sel, isel)
    title = slice_label(da.isel(places), places)

    band = {dim: slice(places[dim], places[dim] + 1) for dim in band_dims(da, model, config)}
    model = model_of(da, band, model, config, Terms())
    request = read_request(da.isel(band), model, narrowed(config, da, band))
    joined = [dim for dim in places if request.solver.reach(request.job, dim, 0) is not None]
    pending = {dim: places.pop(dim) for dim in joined}
    if places:
        config, model, where = (narrowed(value, da, places) for value in (config, model, where))
        request = read_request(da.isel(places), model, config)
    choice = Choice(request, config, where, pending)
    if choice.is_empty and not pending:
        raise DataError(
            f"{f'the slice at {title}' if title else 'the field'} is empty: every value is NaN. "
            "Choose another with sel= or isel=, or fill it from other times with xgmrf.SpaceTime()."
        )
    figure = draw(choice, **arguments)
    if choice.is_empty:
        title = f"{title}: this slice is empty, and is filled from the others"
    if title:
        figure.suptitle(title)
    return figure


def chosen_places(
    da: xr.DataArray, dims: list[Hashable], sel: Indexers, isel: Indexers
) -> dict[Hashable, int]:
    """``sel`` and ``isel`` must leave one element along each of these."""
    if unknown := {*(sel or ()), *(isel or ())} - set(dims):
        raise GridError(f"sel= and isel= choose among {dims}, not {unknown.pop()!r}.")
    places = {}
    for dim in dims:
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
    return places

"""Maps of a prediction and of conditional draws."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xgmrf._types import ColormapOption, ProjectionOption
from xgmrf.errors import ModelError
from xgmrf.plot.canvas import Canvas
from xgmrf.plot.choice import Choice, Indexers, choose_slice
from xgmrf.plot.labels import color_label
from xgmrf.requests.options import Given, Options
from xgmrf.verbs import fill
from xgmrf.verbs.labels import like


def _canvas(choice: Choice, projection: ProjectionOption) -> Canvas:
    request, land = choice.request, None
    if choice.where is not None or request.job.maps.barrier is not None:
        maps = request.filling(choice.where).job.maps
        assert maps.wanted is not None
        left = maps.values.isnull() & ~maps.wanted
        land = choice.shown(like(request.da, left, {})).compute()
    return Canvas(choice.shown(request.da), request.job.grid.without_poles(), projection, land)


def _scale(vmin: float | None, vmax: float | None, *fields: xr.DataArray) -> dict[str, float]:
    """The colour limits that were given, or else ones that a few outliers cannot wash out."""
    if vmin is not None and vmax is not None and not vmin < vmax:
        raise ModelError(f"vmin ({vmin:g}) must be below vmax ({vmax:g}); swap them.")
    low, high = np.nanpercentile(
        np.concatenate([field.values.ravel() for field in fields]), [0.5, 99.5]
    )
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    return {
        "vmin": min(low, high) if vmin is None else low,
        "vmax": max(low, high) if vmax is None else high,
    }


def prediction(
    da: xr.DataArray,
    model: Given,
    options: Options,
    *,
    projection: ProjectionOption,
    cmap: ColormapOption,
    vmin: float | None,
    vmax: float | None,
    sel: Indexers,
    isel: Indexers,
    **arguments: Any,
) -> Figure:
    """See `DataArrayAccessor.plot`."""
    choice = choose_slice(da, model, options, arguments.pop("where"), sel, isel)
    request, canvas = choice.request, _canvas(choice, projection)
    data = choice.shown(like(request.da, request.job.maps.values)).compute()
    result = fill.predict(
        request.da,
        request.source,
        choice.options,
        where=choice.only_there(choice.where),
        **arguments,
    )
    kriged, error, *_ = choice.shown(result).compute().data_vars.values()

    stacked = canvas.shape < 0.55
    size = (8.5, 3 * (6.6 * canvas.shape + 0.55)) if stacked else (13, 4.2 * canvas.shape + 1.4)
    figure = plt.figure(figsize=size, layout="constrained")
    places = figure.add_gridspec(*((3, 1) if stacked else (1, 3)))
    titles = (
        "Data",
        "Kriged, without noise" if arguments["denoise"] else "Kriged",
        "Standard error" + ", calibrated" * ("xgmrf_calibrated" in error.attrs),
    )
    axes = [canvas.axes(figure, places[i], title) for i, title in enumerate(titles)]
    shared = {"cmap": cmap or "viridis", **_scale(vmin, vmax, data, kriged)}
    canvas.paint(axes[0], data, **shared)
    values = canvas.paint(axes[1], kriged, **shared)
    errors = canvas.paint(axes[2], error, cmap="magma_r", vmin=0, vmax=float(error.max()) or 1)
    side = "right" if stacked else "bottom"
    thinness = 36 * canvas.shape if stacked else 22
    figure.colorbar(
        values,
        ax=axes[:2],
        location=side,
        label=color_label(da),
        extend="both",
        shrink=0.85,
        aspect=2 * thinness,
    )
    figure.colorbar(
        errors,
        ax=axes[2],
        location=side,
        label=color_label(da, "standard error"),
        shrink=0.85,
        aspect=thinness,
    )
    return figure


def draws(
    da: xr.DataArray,
    model: Given,
    options: Options,
    *,
    projection: ProjectionOption,
    cmap: ColormapOption,
    vmin: float | None,
    vmax: float | None,
    sel: Indexers,
    isel: Indexers,
    **arguments: Any,
) -> Figure:
    """See `DataArrayAccessor.plot_draws`."""
    choice = choose_slice(da, model, options, arguments.pop("where"), sel, isel)
    request, canvas = choice.request, _canvas(choice, projection)
    result = fill.simulate(
        request.da,
        request.source,
        choice.options,
        conditional=True,
        where=choice.only_there(choice.where),
        **arguments,
    )
    fields = choice.shown(result).compute()
    columns = min(math.ceil(math.sqrt(len(fields) * canvas.shape)), len(fields))
    rows = math.ceil(len(fields) / columns)
    width = min(5.0, 12 / columns)
    figure = plt.figure(
        figsize=(width * columns + 1.2, rows * (0.92 * width * canvas.shape + 0.55)),
        layout="constrained",
    )
    places, shared = (
        figure.add_gridspec(rows, columns),
        {"cmap": cmap or "viridis", **_scale(vmin, vmax, fields)},
    )
    axes = [canvas.axes(figure, places[i], f"Draw {i + 1}") for i in range(len(fields))]
    images = [canvas.paint(ax, field, **shared) for ax, field in zip(axes, fields, strict=True)]
    figure.colorbar(images[0], ax=axes, label=color_label(da), extend="both", shrink=0.8, aspect=30)
    return figure

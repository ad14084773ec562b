"""Maps of a prediction and of conditional draws."""

import math
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from xgmrf._types import ColormapOption, ProjectionOption
from xgmrf.errors import DataError, ModelError
from xgmrf.plot.canvas import Canvas
from xgmrf.plot.choice import Choice
from xgmrf.plot.labels import color_label
from xgmrf.verbs import fill
from xgmrf.verbs.labels import like

SUSPECT_COLOR = "red"
_WIDE = 0.55  # height over width


def _canvas(choice: Choice, projection: ProjectionOption) -> Canvas:
    request, land = choice.request, None
    if choice.where is not None or request.job.maps.barrier is not None:
        maps = request.filling(choice.where).job.maps
        assert maps.wanted is not None
        left = maps.values.isnull() & ~maps.wanted
        land = choice.shown(like(request.da, left, {})).compute()
    return Canvas(choice.shown(request.da), request.job.grid.without_poles(), projection, land)


class Style(NamedTuple):
    """How the values are mapped and coloured."""

    projection: ProjectionOption
    cmap: ColormapOption
    vmin: float | None
    vmax: float | None

    def colors(self, *fields: xr.DataArray) -> dict[str, Any]:
        """With the limits that were given, or else ones that a few outliers cannot wash out."""
        vmin, vmax = self.vmin, self.vmax
        if vmin is not None and vmax is not None and not vmin < vmax:
            raise ModelError(f"vmin ({vmin:g}) must be below vmax ({vmax:g}); swap them.")
        values = np.concatenate([field.values.ravel() for field in fields])
        if np.isnan(values).all():
            raise DataError("this slice is empty, and nothing in it was filled. Check where=.")
        low, high = np.nanpercentile(values, [0.5, 99.5])
        if vmin is None:
            vmin = low if vmax is None else min(low, vmax)
        if vmax is None:
            vmax = max(vmin, high)
        return {"cmap": self.cmap or "viridis", "vmin": vmin, "vmax": vmax}


class Panels(NamedTuple):
    """What the three maps of a prediction show, and their titles."""

    data: xr.DataArray
    kriged: xr.DataArray
    error: xr.DataArray
    suspect: xr.DataArray | None
    titles: tuple[str, str, str]

    @classmethod
    def of(cls, choice: Choice, *, denoise: bool, calibrate: bool | None) -> "Panels":
        """For the chosen slice."""
        request = choice.request
        da, source, where = request.da, request.source, choice.cells_to_fill
        data = choice.shown(like(da, request.job.maps.values)).compute()
        result = fill.predict(
            da, source, choice.config, where=where, denoise=denoise, calibrate=calibrate
        )
        shown = choice.shown(result).compute()
        kriged, error, *_ = shown.data_vars.values()
        suspect = shown[f"{kriged.name}_suspect"] if "xgmrf_robust" in kriged.attrs else None
        titles = (
            "Data: none" if choice.is_empty else _data_title(suspect),
            "Kriged, without noise" if denoise else "Kriged",
            "Standard error, calibrated" if "xgmrf_calibrated" in error.attrs else "Standard error",
        )
        return cls(data, kriged, error, suspect, titles)

    @property
    def error_colors(self) -> dict[str, Any]:
        """From zero to the largest."""
        return {"cmap": "magma_r", "vmin": 0, "vmax": float(self.error.max()) or 1}

    def laid_out(self, canvas: Canvas) -> tuple[Figure, list[Axes]]:
        """Three empty maps: side by side, or one above another if they are wide."""
        stacked = canvas.shape < _WIDE
        size = (8.5, 3 * (6.6 * canvas.shape + 0.55)) if stacked else (13, 4.2 * canvas.shape + 1.4)
        figure = plt.figure(figsize=size, layout="constrained")
        places = figure.add_gridspec(*((3, 1) if stacked else (1, 3)))
        return figure, [canvas.axes(figure, places[i], text) for i, text in enumerate(self.titles)]

    def add_bars(
        self, canvas: Canvas, figure: Figure, values: ScalarMappable, errors: ScalarMappable
    ) -> None:
        """One colour bar for the first two maps, and one for the third."""
        stacked, axes, da = canvas.shape < _WIDE, figure.axes, self.data
        thinness = 36 * canvas.shape if stacked else 22
        bar = partial(figure.colorbar, location="right" if stacked else "bottom", shrink=0.85)
        bar(values, ax=axes[:2], label=color_label(da), extend="both", aspect=2 * thinness)
        bar(errors, ax=axes[2], label=color_label(da, "standard error"), aspect=thinness)


def _data_title(suspect: xr.DataArray | None) -> str:
    if suspect is None:
        return "Data"
    count = int(suspect.sum())
    return f"Data: {count:,} suspect, in {SUSPECT_COLOR}" if count else "Data: none suspect"


def prediction(choice: Choice, *, style: Style, denoise: bool, calibrate: bool | None) -> Figure:
    """See `DataArrayAccessor.plot`."""
    canvas = _canvas(choice, style.projection)
    panels = Panels.of(choice, denoise=denoise, calibrate=calibrate)
    figure, axes = panels.laid_out(canvas)
    shared = style.colors(panels.data, panels.kriged)
    canvas.paint(axes[0], panels.data, **shared)
    if panels.suspect is not None:
        canvas.mark(axes[0], panels.suspect, SUSPECT_COLOR)
    values = canvas.paint(axes[1], panels.kriged, **shared)
    errors = canvas.paint(axes[2], panels.error, **panels.error_colors)
    panels.add_bars(canvas, figure, values, errors)
    return figure


def draws(choice: Choice, *, style: Style, **arguments: Any) -> Figure:
    """See `DataArrayAccessor.plot_draws`."""
    canvas, fields = _canvas(choice, style.projection), simulated(choice, **arguments)
    (figure, axes), shared = laid_out_draws(canvas, len(fields)), style.colors(fields)
    images = [canvas.paint(ax, field, **shared) for ax, field in zip(axes, fields, strict=True)]
    add_bar_of_draws(figure, images[0], choice.request.da)
    return figure


def simulated(
    choice: Choice,
    *,
    size: int,
    rng: int | np.random.Generator | None,
    denoise: bool,
    calibrate: bool | None,
) -> xr.DataArray:
    """Conditional draws of the chosen slice."""
    request = choice.request
    simulate = partial(fill.simulate, request.da, request.source, choice.config, conditional=True)
    result = simulate(
        size=size,
        rng=fill.generator(rng),
        where=choice.cells_to_fill,
        denoise=denoise,
        calibrate=calibrate,
    )
    return choice.shown(result).compute()


def laid_out_draws(canvas: Canvas, count: int) -> tuple[Figure, list[Axes]]:
    """So many empty maps, in a block that is about square."""
    columns = min(math.ceil(math.sqrt(count * canvas.shape)), count)
    rows = math.ceil(count / columns)
    width = min(5.0, 12 / columns)
    figure = plt.figure(
        figsize=(width * columns + 1.2, rows * (0.92 * width * canvas.shape + 0.55)),
        layout="constrained",
    )
    places = figure.add_gridspec(rows, columns)
    return figure, [canvas.axes(figure, places[i], f"Draw {i + 1}") for i in range(count)]


def add_bar_of_draws(figure: Figure, image: ScalarMappable, da: xr.DataArray) -> None:
    """One colour bar for all the maps."""
    label = color_label(da)
    figure.colorbar(image, ax=figure.axes, label=label, extend="both", shrink=0.8, aspect=30)

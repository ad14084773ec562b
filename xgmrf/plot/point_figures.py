"""Maps of a prediction and of conditional draws, with the points drawn over them."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from xgmrf._types import ProjectionOption
from xgmrf.plot.choice import Choice
from xgmrf.plot.figures import (
    SUSPECT_COLOR,
    Panels,
    Style,
    add_bar_of_draws,
    laid_out_draws,
    simulated,
)
from xgmrf.plot.point_canvas import PointCanvas
from xgmrf.plot.scene import Scene
from xgmrf.verbs.labels import like


def prediction(
    scene: Scene, choice: Choice, *, style: Style, denoise: bool, calibrate: bool | None
) -> Figure:
    """See `DataArrayAccessor.plot`."""
    painter = _painter(scene, choice, style.projection)
    panels = Panels.of(choice, denoise=denoise, calibrate=calibrate)
    panels = panels._replace(titles=_titles(panels, painter))
    data, kriged, error, suspect, _ = panels
    figure, axes = panels.laid_out(painter.canvas)
    # Among a few points, one gross error would take up the whole scale.
    believed = [own if suspect is None else own.where(~suspect) for own in (data, kriged)]
    shared = style.colors(believed[0], painter.of_field(believed[1]))
    painter.values(axes[0], data, **shared)
    if suspect is not None:
        painter.rings(axes[0], suspect, data, SUSPECT_COLOR)
    values = painter.field(axes[1], kriged, **shared)
    painter.values_over(axes[1], believed[0], **shared)
    errors = painter.field(axes[2], error, **_error_colors(painter.of_field(error), panels))
    if painter.target is not None:
        painter.dots(axes[2], believed[0])
    panels.add_bars(painter.canvas, figure, values, errors)
    return figure


def draws(scene: Scene, choice: Choice, *, style: Style, **arguments: Any) -> Figure:
    """See `DataArrayAccessor.plot_draws`."""
    painter = _painter(scene, choice, style.projection)
    request, fields = choice.request, simulated(choice, **arguments)
    data = choice.shown(like(request.da, request.job.maps.values)).compute()
    figure, axes = laid_out_draws(painter.canvas, len(fields))
    shared = style.colors(painter.of_field(fields))
    for ax, field in zip(axes, fields, strict=True):
        image = painter.field(ax, field, **shared)
        painter.values_over(ax, data, **shared)
    add_bar_of_draws(figure, image, request.da)
    return figure


def _painter(scene: Scene, choice: Choice, projection: ProjectionOption) -> PointCanvas:
    """What ``where`` or a barrier leaves out is shaded as land."""
    if choice.where is None:
        return scene.canvas(projection)
    da, wanted = choice.request.da, choice.request.mask(choice.where, "where")
    left = choice.shown(like(da, ~wanted.set_dims(dict(da.sizes)), {}))
    return scene.canvas(projection, left.values.ravel())


def _error_colors(error: xr.DataArray, panels: Panels) -> dict[str, Any]:
    """No new place has less than the nugget, so a scale from zero could show one colour."""
    least, most = float(error.min()), float(error.max())
    if not most > 0:
        return panels.error_colors
    return panels.error_colors | {"vmin": min(least, 0.9 * most), "vmax": most}


def _titles(panels: Panels, painter: PointCanvas) -> tuple[str, str, str]:
    data, kriged, error = panels.titles
    if painter.target is None:
        kriged = f"{kriged}, at the points"
    elif not isinstance(painter.target, xr.DataArray):
        kriged = f"{kriged} (diamonds)"
    return data, kriged, error

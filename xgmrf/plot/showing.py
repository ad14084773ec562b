"""Take a figure to a grid or to points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from xgmrf.containers.arrays import as_stack
from xgmrf.containers.points import find_points, laid_out, read_points
from xgmrf.errors import CovariateError
from xgmrf.grids.quantities import plain
from xgmrf.notices import naming, one_call
from xgmrf.plot import diagnostics, figures, point_diagnostics, point_figures
from xgmrf.plot.choice import Indexers, chosen_places, on_slice
from xgmrf.plot.scene import Scene
from xgmrf.points.times import chosen_slices
from xgmrf.requests.config import Config


class Drawing(NamedTuple):
    """Each makes a figure of a `Choice`. The one for points takes their `Scene` first."""

    of_grid: Callable[..., Figure]
    of_points: Callable[..., Figure]
    fills: bool = True  # whether it shows predictions at the gaps


PREDICTION = Drawing(figures.prediction, point_figures.prediction)
DRAWS = Drawing(figures.draws, point_figures.draws)
DIAGNOSTICS = Drawing(diagnostics.diagnostics, point_diagnostics.diagnostics, fills=False)


def show(
    drawing: Drawing,
    data: xr.DataArray,
    model: object,
    config: Config,
    sel: Indexers,
    isel: Indexers,
    **arguments: Any,
) -> Figure:
    """The figure of the slice that ``sel`` and ``isel`` choose."""
    draw, da = drawing.of_grid, plain(data)
    with one_call(), naming(da.name):
        if points := find_points(da, model, config):
            layout, survey = laid_out(points, model, config.mapped(plain), filling=drawing.fills)
            scene = Scene(layout.table, survey)
            sel, isel = _among_the_data(scene, sel, isel)
            if drawing.fills and arguments["where"] is None and config.at is None:
                # A covariate that is not known on this grid leaves the field at the points.
                with suppress(CovariateError):
                    on_grid = replace(config, at=scene.steps)
                    read = read_points(points, model, on_grid.mapped(plain), {}, filling=True)
                    scene, config = Scene(read.layout.table, read.survey), on_grid
            draw = partial(drawing.of_points, scene)
        verb = partial(on_slice, draw)
        figure: Figure = as_stack(
            data, verb, model, config, arguments | {"sel": sel, "isel": isel}, filling=drawing.fills
        )
    return figure


def _among_the_data(scene: Scene, sel: Indexers, isel: Indexers) -> tuple[Indexers, Indexers]:
    """Where ``at`` has only some of the data's slices, the choice is among those."""
    if (target := scene.survey.target) is None:
        return sel, isel
    sel, isel = dict(sel or {}), dict(isel or {})
    for dim, (found, labels) in chosen_slices(scene.table, target).items():
        name = labels.name
        keys = [dim if dim in given else name for given in (sel, isel)]
        own = [
            {name: given.pop(key)} if key in given else {}
            for given, key in zip((sel, isel), keys, strict=True)
        ]
        isel[dim] = int(found[chosen_places(target.template, [name], *own)[name]])
    return sel, isel

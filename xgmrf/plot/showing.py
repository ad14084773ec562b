"""Take a figure to a grid or to points."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from xgmrf.containers.arrays import as_stack
from xgmrf.containers.points import read_points, sites_of_points
from xgmrf.errors import CovariateError
from xgmrf.grids.quantities import plain
from xgmrf.grids.sites import Sites
from xgmrf.notices import naming, one_call
from xgmrf.plot import diagnostics, figures, point_diagnostics, point_figures
from xgmrf.plot.choice import Indexers, chosen_places, on_slice
from xgmrf.plot.scene import Scene
from xgmrf.points.times import chosen_slices
from xgmrf.requests.options import Options


class Drawing(NamedTuple):
    """Each makes a figure of a `Choice`. The one for points takes their `Scene` first."""

    of_grid: Callable[..., Figure]
    of_points: Callable[..., Figure]


PREDICTION = Drawing(figures.prediction, point_figures.prediction)
DRAWS = Drawing(figures.draws, point_figures.draws)
DIAGNOSTICS = Drawing(diagnostics.diagnostics, point_diagnostics.diagnostics)


def show(
    drawing: Drawing,
    data: xr.DataArray,
    model: object,
    options: Options,
    sel: Indexers,
    isel: Indexers,
    **arguments: Any,
) -> Figure:
    """The figure of the slice that ``sel`` and ``isel`` choose."""
    draw, da = drawing.of_grid, plain(data)
    with one_call(), naming(da.name):
        if sites := sites_of_points(da, model, options):
            scene = _scene(da, sites, model, options, {})
            sel, isel = _among_the_data(scene, sel, isel)
            if "where" in arguments and arguments["where"] is None and options.get("at") is None:
                # A covariate that is not known on this grid leaves the field at the points.
                with suppress(CovariateError):
                    on_grid = options | Options(at=scene.steps)
                    scene, options = _scene(da, sites, model, on_grid, {"where": None}), on_grid
            draw = partial(drawing.of_points, scene)
        verb = partial(on_slice, draw)
        figure: Figure = as_stack(data, verb, model, options, sel=sel, isel=isel, **arguments)
    return figure


def _scene(
    da: xr.DataArray, sites: list[Sites], model: object, options: Options, arguments: dict[str, Any]
) -> Scene:
    return Scene(da, sites, read_points(da, sites, model, plain(options), arguments).survey)


def _among_the_data(scene: Scene, sel: Indexers, isel: Indexers) -> tuple[Indexers, Indexers]:
    """Where ``at`` has only some of the data's slices, the choice is among those."""
    if (target := scene.survey.target) is None:
        return sel, isel
    sel, isel = dict(sel or {}), dict(isel or {})
    for dim, found in chosen_slices(scene.da, scene.survey.frame.dims, target).items():
        own = [{dim: given.pop(dim)} if dim in given else {} for given in (sel, isel)]
        isel[dim] = int(found[chosen_places(target.template, [dim], *own)[dim]])
    return sel, isel

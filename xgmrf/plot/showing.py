"""Take a figure to a grid or to points."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from xgmrf.containers.arrays import as_stack
from xgmrf.containers.points import read_points, sites_of_points
from xgmrf.grids.quantities import plain
from xgmrf.grids.sites import Sites
from xgmrf.notices import naming, one_call
from xgmrf.plot import diagnostics, figures, point_diagnostics, point_figures
from xgmrf.plot.choice import Indexers, chosen_places, on_slice
from xgmrf.plot.scene import Scene
from xgmrf.points.times import chosen_slices
from xgmrf.requests.options import Options

_OF_PLACES = ("at", "resolution", "periodic", "sphere")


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
            scene = _scene(da, sites, model, plain(options))
            sel, isel = _among_the_data(scene, sel, isel)
            filling = "where" in arguments and arguments["where"] is None
            if filling and options.get("at") is None and _known_everywhere(scene, options):
                options = options | Options(at=scene.steps)
                scene = _scene(da, sites, model, plain(options))._replace(own_grid=True)
            draw = partial(drawing.of_points, scene)
        verb = partial(on_slice, draw)
        figure: Figure = as_stack(data, verb, model, options, sel=sel, isel=isel, **arguments)
    return figure


def _scene(
    da: xr.DataArray, sites: list[Sites], model: object, options: Mapping[str, Any]
) -> Scene:
    of_places: Any = {key: options[key] for key in _OF_PLACES if key in options}
    return Scene(da, sites, read_points(da, sites, model, of_places, {}).survey)


def _known_everywhere(scene: Scene, options: Options) -> bool:
    """Whether no covariate is known at the points alone."""
    given: Any = options.get("covariates")
    if isinstance(given, Mapping):
        given = list(given.values())
    for item in given if isinstance(given, list | tuple) else [given]:
        own = scene.da.coords.get(item) if isinstance(item, str) else item
        if set(getattr(own, "dims", ())) & set(scene.survey.frame.dims):
            return False
    return True


def _among_the_data(scene: Scene, sel: Indexers, isel: Indexers) -> tuple[Indexers, Indexers]:
    """Where ``at`` has only some of the data's slices, the choice is among those."""
    if (target := scene.survey.target) is None:
        return sel, isel
    sel, isel = dict(sel or {}), dict(isel or {})
    for dim, found in chosen_slices(scene.da, scene.survey.frame.dims, target).items():
        own = [{dim: given.pop(dim)} if dim in given else {} for given in (sel, isel)]
        isel[dim] = int(found[chosen_places(target.template, [dim], *own)[dim]])
    return sel, isel

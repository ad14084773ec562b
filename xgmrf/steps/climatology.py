"""``climatology=``."""

import xarray as xr

from xgmrf.grids.grid import Grid
from xgmrf.saved.source import Source
from xgmrf.solvers.base import Solver


def with_climatology(
    inner: Solver, asked: object, source: Source, da: xr.DataArray, grid: Grid, of_maps: Solver
) -> Solver:
    """The solver, inside the step if the keyword or the fit asks for it."""
    return inner

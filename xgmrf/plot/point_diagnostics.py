"""Where a model and some points disagree: variograms of their pairs, and their residuals."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from xgmrf._types import Array, ProjectionOption
from xgmrf.grids.cell_sizes import arc, unit_vectors
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.recognition import SPHERICAL, X, Y
from xgmrf.plot.choice import Choice
from xgmrf.plot.diagnostics import (
    Variogram,
    checked,
    detrended,
    fit_to_test,
    laid_out,
    semivariances,
)
from xgmrf.plot.scene import Scene
from xgmrf.tasks.job import Job

_FOLDS = 5
_ALL_PAIRS, _MOST_CENTERS, _NEAREST = 1000, 30_000, 10  # points
_BINS, _FEWEST_PAIRS = 20, 25


def diagnostics(
    scene: Scene, choice: Choice, *, projection: ProjectionOption, calibrate: bool | None
) -> Figure:
    """See `DataArrayAccessor.plot_diagnostics`."""
    painter, fit = scene.canvas_of_points(projection), fit_to_test(choice)
    if choice.request.job.timeline:  # Joined slices have no leave-one-out.
        check, test = _by_folds(choice, fit, calibrate), "Five folds"
    else:
        check, test = checked(choice, fit, "loo", calibrate), "Leave-one-out"
    variograms = _variograms(choice, choice.shown(fit))
    return laid_out(choice, variograms, check, test, painter.canvas, painter.values)


def _by_folds(choice: Choice, fit: xr.Dataset, calibrate: bool | None) -> xr.Dataset:
    """Each point of the chosen slice is hidden in its turn."""
    seen = choice.shown(choice.request.job.maps.values).notnull().values.ravel()
    folds = xr.DataArray(np.where(seen, (seen.cumsum() - 1) % _FOLDS, -1), dims=PLACE)
    numbers = range(min(_FOLDS, int(seen.sum())))
    checks = [checked(choice, fit, folds == number, calibrate) for number in numbers]
    residuals = checks[0].standardized_residual
    for check in checks[1:]:
        residuals = residuals.fillna(check.standardized_residual)
    counts, covered = np.array([[own.n_test.item(), own.coverage.item()] for own in checks]).T
    coverage = np.nansum(counts * covered) / counts.sum()
    return xr.Dataset({"standardized_residual": residuals, "coverage": coverage})


def _variograms(choice: Choice, fit: xr.Dataset) -> list[Variogram]:
    """The model's is averaged over the same pairs as the data's, so their directions agree."""
    job = choice.request.solver.prepared(choice.request.job)
    grid = job.grid
    assert isinstance(grid, PointGrid)
    residuals, noise = detrended(choice, job, fit)
    known = np.flatnonzero(np.isfinite(residuals))
    residuals, positions = residuals.ravel()[known], grid.placement.positions[:, known]
    sizes = np.array(grid.cells.size) * [1, job.settings.method.cell_aspect]
    pairs = _pairs(positions.T * sizes)

    # The model sees each point in its nearest cell.
    lags = _lags(job, np.floor(positions + 0.5), pairs)
    shape = np.array(grid.lattice.shape)
    longest = np.where(grid.lattice.periodic, shape // 3, shape // 2)
    within = (np.abs(lags) <= longest[:, None]).all(axis=0)
    pairs, lags = pairs[:, within], lags[:, within]
    table = semivariances(job, fit, (int(longest[Y]), int(longest[X])))
    fitted = noise + map_coordinates(table, lags + longest[:, None], order=1, mode="nearest")
    empirical = (residuals[pairs[0]] - residuals[pairs[1]]) ** 2 / 2

    offsets = np.abs(_lags(job, positions, pairs)) * sizes[:, None]
    distances, along_x = np.hypot(*offsets), offsets[X] > offsets[Y]
    results = []
    for axis, own in enumerate((~along_x, along_x)):
        own = own & (distances > 0) & (distances <= longest[axis] * sizes[axis])
        results.append(_binned(distances[own], empirical[own], fitted[own], sizes[axis]))
    return results


def _pairs(places: Array) -> Array:
    """Two rows of indices. Among many points: the near pairs of ever fewer, then all of those."""
    count, found = len(places), []
    chosen = np.random.default_rng(0).permutation(count)
    while len(chosen) > _ALL_PAIRS:
        centers = chosen[:_MOST_CENTERS]
        nearest = KDTree(places[chosen]).query(places[centers], _NEAREST + 1)[1]
        found.append(np.stack([np.repeat(centers, _NEAREST + 1), chosen[nearest.ravel()]]))
        chosen = chosen[: max(len(chosen) // 3, _ALL_PAIRS)]
    found.append(chosen[np.stack(np.triu_indices(len(chosen), 1))])
    first, second = np.sort(np.hstack(found), axis=0)
    return np.stack(np.divmod(np.unique((first * count + second)[first < second]), count))


def _lags(job: Job, positions: Array, pairs: Array) -> Array:
    """A row of y and a row of x, in cells. On the sphere those are of the typical width."""
    lattice = job.grid.lattice
    lags = positions[:, pairs[1]] - positions[:, pairs[0]]
    for axis in np.flatnonzero(lattice.periodic):
        lags[axis] -= lattice.shape[axis] * np.round(lags[axis] / lattice.shape[axis])
    if job.settings.method.metric and lattice.kind in SPHERICAL:
        y, x = lattice.axes
        points = unit_vectors(y.start + y.step * positions[Y], x.step * positions[X])
        apart = np.degrees(arc(points[:, pairs[0]], points[:, pairs[1]])) / y.step
        across = np.sqrt(np.maximum(apart**2 - lags[Y] ** 2, 0))
        lags[X] = np.sign(lags[X]) * across / job.settings.method.cell_aspect
    return lags


def _binned(distances: Array, empirical: Array, fitted: Array, cell: float) -> Variogram:
    """In bins that widen with the distance, each joined to the next until it has enough pairs."""
    if not len(distances):
        return Variogram(distances, empirical, fitted)
    order = np.argsort(distances)
    edges = np.geomspace(cell / 2, max(distances.max(), cell), _BINS)[:-1]
    starts = [0]
    for start in np.searchsorted(distances[order], edges):
        if min(start - starts[-1], len(order) - start) >= _FEWEST_PAIRS:
            starts.append(start)
    counts = np.diff(starts, append=len(order))
    return Variogram(
        *(np.add.reduceat(own[order], starts) / counts for own in (distances, empirical, fitted))
    )

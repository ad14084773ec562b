"""A figure that shows where a model and the data disagree."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from xgmrf._types import Array, ProjectionOption, Shape
from xgmrf.errors import DataError
from xgmrf.inference.variogram import squared_differences
from xgmrf.lattice.embedding import periods_of
from xgmrf.models import SpaceTime
from xgmrf.plot.canvas import Canvas, plane
from xgmrf.plot.choice import Choice
from xgmrf.tasks.job import Job
from xgmrf.verbs import estimate
from xgmrf.verbs.cross_validate import cross_validate
from xgmrf.verbs.structure import covariance

_FEW = 500  # residuals, up to which a histogram has wide bins


class Variogram(NamedTuple):
    """Along one axis: of the detrended data, and of the model."""

    distances: Array
    empirical: Array
    fitted: Array


def diagnostics(choice: Choice, *, projection: ProjectionOption, calibrate: bool | None) -> Figure:
    """See `DataArrayAccessor.plot_diagnostics`."""
    request, da = choice.request, choice.request.da
    canvas = Canvas(choice.shown(da), request.job.grid.without_poles(), projection)
    fit = fit_to_test(choice)
    holdout: str | xr.DataArray = "loo"
    test = "Leave-one-out"
    if choice.pending:  # Joined slices have none, so scattered cells of this one are hidden.
        rows, columns = (numbered(da, dim) for dim in request.job.grid.dims)
        holdout, test = (2 * rows + columns) % 5 == 0, "Hidden cells"
    check = checked(choice, fit, holdout, calibrate)
    variograms = _variograms(choice, choice.shown(fit))
    return laid_out(choice, variograms, check, test, canvas, canvas.paint)


def fit_to_test(choice: Choice) -> xr.Dataset:
    """Of all the slices that bear on the chosen one."""
    request = choice.request
    request.require_exact("plot_diagnostics")
    if choice.is_empty:
        raise DataError("this slice is empty, so it cannot test the model. Choose another.")
    return estimate.fit(request.da, request.source, choice.config).compute()


def numbered(da: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The positions along a dimension."""
    return xr.DataArray(np.arange(da.sizes[dim]), dims=[dim])


def checked(
    choice: Choice, fit: xr.Dataset, holdout: str | xr.DataArray, calibrate: bool | None
) -> xr.Dataset:
    """The cross-validation of the chosen slice. A mask hides nothing in the others."""
    da = choice.request.da
    if isinstance(holdout, xr.DataArray):
        for dim, place in choice.pending.items():
            holdout = holdout & (numbered(da, dim) == place)
    check = cross_validate(
        da, fit, choice.config, holdout=holdout, block_size=None, folds=0, calibrate=calibrate
    )
    return choice.shown(check).compute()


def laid_out(
    choice: Choice,
    variograms: Sequence[Variogram],
    check: xr.Dataset,
    test: str,
    canvas: Canvas,
    paint: Callable[..., ScalarMappable],
) -> Figure:
    """The variograms above, and below them a histogram and a map of the residuals."""
    figure = plt.figure(figsize=(11, 8), layout="constrained")
    places = figure.add_gridspec(2, 2)
    for axis, variogram in enumerate(variograms):
        _draw_variogram(figure.add_subplot(places[0, axis]), variogram, choice, axis)

    residuals, z = check.standardized_residual, np.linspace(-5, 5, 101)
    ax = figure.add_subplot(places[1, 0])
    known = residuals.values[np.isfinite(residuals.values)]
    bins = z[:: 2 if len(known) > _FEW else 5].tolist()
    ax.hist(np.clip(known, -5, 5), bins, density=True, color="0.65")
    ax.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color="tab:red", label="standard normal")
    ax.set(
        title=f"{test}: 95 % intervals cover {100 * check.coverage.item():.1f} %",
        xlabel="standardised residual",
        ylabel="density",
    )
    ax.legend(frameon=False)
    ax = canvas.axes(figure, places[1, 1], f"{test}: residuals")
    image = paint(ax, residuals, cmap="RdBu_r", vmin=-3, vmax=3)
    label = "standardised residual"
    figure.colorbar(
        image, ax=ax, location="bottom", label=label, extend="both", shrink=0.8, aspect=30
    )
    return figure


def _draw_variogram(ax: Axes, variogram: Variogram, choice: Choice, axis: int) -> None:
    distances, empirical, fitted = variogram
    lattice, units = choice.request.job.grid.lattice, choice.request.model_units.get("units")
    ax.plot(distances, fitted, color="tab:red", label="fitted")
    ax.plot(distances, empirical, "o", color="black", markersize=3.5, label="empirical")
    ax.set(
        title=f"Variogram along {lattice.dims[axis]}",
        xlabel=f"distance [{lattice.cells.units}]",
        ylabel=f"semivariance [({units})²]" if units else "semivariance",
    )
    if len(distances):
        ax.set(xscale="log", yscale="log")
        ax.tick_params("x", which="minor", labelbottom=False)
        if distances[-1] < 100 * distances[0]:  # Powers of ten alone could leave a single label.
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(frameon=False)


def _on_cells(model: Any, width: float) -> Any:
    """A model on the sphere, as the lattice model that it is where cells have this width."""
    kappas = {name: kappa * width**0.5 for name, kappa in model.factors}
    tau = model.tau / width ** ((len(model.factors) - 1) / 2)
    return model.holding(kappas | {"tau": tau, "aspect": model.aspect * width})


def detrended(choice: Choice, job: Job, fit: xr.Dataset) -> tuple[Array, float]:
    """The chosen slice of a prepared job less its covariates, and the variance of its noise."""
    grid = job.grid

    def on_lattice(values: xr.Variable) -> Array:
        return grid.to_lattice(
            plane(xr.DataArray(choice.shown(values.set_dims(dict(job.sizes)))), grid)
        )

    maps = job.maps.mapped(on_lattice)
    residuals, noise = maps.values, fit.sigma.item() ** 2
    for name, values in maps.covariates.items():
        residuals = residuals - fit.coefficient.sel(covariate=name).item() * values
    if maps.error_sd is not None:
        noise += np.mean(maps.error_sd[~np.isnan(residuals)] ** 2)
    if isinstance(job.model, SpaceTime) and job.model.pattern:
        noise += fit.static_sigma.item() ** 2
    return residuals, noise


def semivariances(job: Job, fit: xr.Dataset, longest: Shape) -> Array:
    """Of the field without its noise, by lags from ``-longest`` to ``longest``."""
    model = job.model.holding({name: fit[name].item() for name in job.model.parameters()})
    parts = [model]
    if isinstance(model, SpaceTime):
        parts = [model.space]
        if model.pattern:
            parts.append(model.pattern.holding({"aspect": model.space.aspect}))
    width = job.settings.method.cell_aspect
    parts = [_on_cells(part, width) for part in parts] if width != 1 else parts
    periods = periods_of(job.grid.lattice.shape, job.grid.lattice.periodic)
    table = np.sum(
        [covariance(part, longest, tolerance=1e-8, period=periods) for part in parts], axis=0
    )
    return np.asarray(table[longest] - table)


def _variograms(choice: Choice, fit: xr.Dataset) -> list[Variogram]:
    job = choice.request.solver.prepared(choice.request.job)
    grid, width = job.grid, job.settings.method.cell_aspect
    residuals, noise = detrended(choice, job, fit)
    longest = grid.shape[0] // 3, grid.shape[1] // 3
    table = semivariances(job, fit, longest)
    results = []
    for axis, along in enumerate(
        (table[longest[0] :, longest[1]], table[longest[0], longest[1] :])
    ):
        lags = np.unique(np.geomspace(1, max(longest[axis], 1), 24).round().astype(int))
        lags = lags[: longest[axis]]
        sums, pairs = squared_differences(residuals, lags)[:, axis]
        distances = lags * grid.cells.size[axis] * width**axis
        empirical = sums / np.where(pairs, 2 * pairs, np.nan)
        results.append(Variogram(distances, empirical, along[lags] + noise))
    return results

"""A figure that shows where a model and the data disagree."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xgmrf._types import Array, ProjectionOption
from xgmrf.errors import DataError
from xgmrf.inference.variogram import squared_differences
from xgmrf.lattice.embedding import periods_of
from xgmrf.models import SpaceTime
from xgmrf.plot.canvas import Canvas, plane
from xgmrf.plot.choice import Choice
from xgmrf.verbs import estimate
from xgmrf.verbs.cross_validate import cross_validate
from xgmrf.verbs.structure import covariance


def diagnostics(choice: Choice, *, projection: ProjectionOption, calibrate: bool | None) -> Figure:
    """See `DataArrayAccessor.plot_diagnostics`."""
    request, options, da = choice.request, choice.options, choice.request.da
    request.require_exact("plot_diagnostics")
    if choice.is_empty:
        raise DataError("this slice is empty, so it cannot test the model. Choose another.")
    canvas = Canvas(choice.shown(da), request.job.grid.without_poles(), projection)
    fit = estimate.fit(da, request.source, options).compute()
    holdout: str | xr.DataArray = "loo"
    test = "Leave-one-out"
    if choice.pending:  # Joined slices have none, so scattered cells of this one are hidden.
        index = {dim: xr.DataArray(np.arange(size), dims=[dim]) for dim, size in da.sizes.items()}
        rows, columns = (index[dim] for dim in request.job.grid.dims)
        holdout, test = (2 * rows + columns) % 5 == 0, "Hidden cells"
        for dim, place in choice.pending.items():
            holdout = holdout & (index[dim] == place)
    check = cross_validate(
        da, fit, options, holdout=holdout, block_size=None, folds=0, calibrate=calibrate
    )
    check = choice.shown(check).compute()
    units = request.model_units.get("units")

    figure = plt.figure(figsize=(11, 8), layout="constrained")
    places = figure.add_gridspec(2, 2)
    for axis, (distances, empirical, fitted) in enumerate(_variograms(choice, choice.shown(fit))):
        ax = figure.add_subplot(places[0, axis])
        ax.plot(distances, fitted, color="tab:red", label="fitted")
        ax.plot(distances, empirical, "o", color="black", markersize=3.5, label="empirical")
        ax.set(
            title=f"Variogram along {request.job.grid.dims[axis]}",
            xlabel=f"distance [{request.job.grid.cells.units}]",
            ylabel=f"semivariance [({units})²]" if units else "semivariance",
        )
        if len(distances):
            ax.set(xscale="log", yscale="log")
            ax.tick_params("x", which="minor", labelbottom=False)
        ax.legend(frameon=False)

    residuals, z = check.standardized_residual, np.linspace(-5, 5, 101)
    ax = figure.add_subplot(places[1, 0])
    known = residuals.values[np.isfinite(residuals.values)]
    ax.hist(np.clip(known, -5, 5), z[::2].tolist(), density=True, color="0.65")
    ax.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color="tab:red", label="standard normal")
    ax.set(
        title=f"{test}: 95 % intervals cover {100 * check.coverage.item():.1f} %",
        xlabel="standardised residual",
        ylabel="density",
    )
    ax.legend(frameon=False)
    ax = canvas.axes(figure, places[1, 1], f"{test}: residuals")
    image = canvas.paint(ax, residuals, cmap="RdBu_r", vmin=-3, vmax=3)
    label = "standardised residual"
    figure.colorbar(
        image, ax=ax, location="bottom", label=label, extend="both", shrink=0.8, aspect=30
    )
    return figure


def _on_cells(model: Any, width: float) -> Any:
    """A model on the sphere, as the lattice model that it is where cells have this width."""
    kappas = {name: kappa * width**0.5 for name, kappa in model.factors}
    tau = model.tau / width ** ((len(model.factors) - 1) / 2)
    return model.holding(kappas | {"tau": tau, "aspect": model.aspect * width})


def _variograms(choice: Choice, fit: xr.Dataset) -> list[tuple[Array, Array, Array]]:
    """For each axis: distances, and the variograms of the detrended data and of the model."""
    job = choice.request.solver.prepared(choice.request.job)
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

    longest = grid.shape[0] // 3, grid.shape[1] // 3
    model = job.model.holding({name: fit[name].item() for name in job.model.parameters()})
    parts = [model]
    if isinstance(model, SpaceTime):
        parts = [model.space]
        if model.pattern:
            parts.append(model.pattern.holding({"aspect": model.space.aspect}))
            noise += fit.static_sigma.item() ** 2
    width = job.settings.method.cell_aspect
    parts = [_on_cells(part, width) for part in parts] if width != 1 else parts
    periods = periods_of(grid.shape, grid.periodic)
    table = np.sum(
        [covariance(part, longest, tolerance=1e-8, period=periods) for part in parts], axis=0
    )
    results = []
    for axis, along in enumerate(
        (table[longest[0] :, longest[1]], table[longest[0], longest[1] :])
    ):
        lags = np.unique(np.geomspace(1, max(longest[axis], 1), 24).round().astype(int))
        lags = lags[: longest[axis]]
        sums, pairs = squared_differences(residuals, lags)[:, axis]
        distances = lags * grid.cells.size[axis] * width**axis
        results.append(
            (distances, sums / np.where(pairs, 2 * pairs, np.nan), along[0] - along[lags] + noise)
        )
    return results

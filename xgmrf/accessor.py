"""The ``.gmrf`` accessor on DataArrays, Datasets and DataTrees."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import numpy as np
import xarray as xr

from xgmrf._types import ColormapOption, ProjectionOption
from xgmrf.arguments import described
from xgmrf.containers.arrays import on_array
from xgmrf.containers.bands import Verb
from xgmrf.containers.datasets import on_dataset
from xgmrf.containers.distances import near_points
from xgmrf.containers.trees import on_tree
from xgmrf.grids.reading import PeriodicOption
from xgmrf.requests.config import At, Config, ModelOrFit, Options, Pool
from xgmrf.verbs import estimate, fill, structure, summary
from xgmrf.verbs.compare import Methods, Models, compare
from xgmrf.verbs.cross_validate import cross_validate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Data = TypeVar("Data", xr.DataArray, xr.Dataset, xr.DataTree)


class _Verbs(ABC, Generic[Data]):
    def __init__(self, data: Data) -> None:
        self._data: Data = data

    @abstractmethod
    def _run(self, verb: Verb, model: object, config: Config, **arguments: Any) -> Any: ...

    @described
    def fit(
        self,
        model: ModelOrFit = None,
        *,
        pool: Pool = None,
        reml: bool = False,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """Estimate the model's free parameters by exact maximum likelihood.

        Returns
        -------
        Dataset
            The parameters and their standard errors, ``loglik``, ``aic``, ``bic``, ``n_obs``,
            ``converged``, ``correlation_range``, ``marginal_sd`` and more. Any verb accepts it in
            place of a model, also after ``to_netcdf`` and ``open_dataset``.
        """
        return self._run(estimate.fit, model, Config.of(options), pool=pool, reml=reml)

    @described
    def loglik(self, model: ModelOrFit = None, **options: Unpack[Options]) -> Data:
        """The log-likelihood of each slice, at its maximum over whatever is left free.

        Examples
        --------
        >>> import xarray as xr, xgmrf
        >>> da = xr.DataArray([[0.3, None, 0.9], [0.2, 0.5, 0.7]], dims=("y", "x")).astype(float)
        >>> round(float(da.gmrf.loglik(xgmrf.Matern(kappa=0.5, tau=1, sigma=0, mu=0))), 4)
        -1.2211
        """
        return self._run(estimate.loglik, model, Config.of(options))

    @described
    def krige(
        self,
        model: ModelOrFit = None,
        *,
        where: xr.DataArray | None = None,
        denoise: bool = False,
        **options: Unpack[Options],
    ) -> Data:
        """Fill the gaps with their conditional mean, after estimating whatever is left free."""
        return self._run(fill.krige, model, Config.of(options), where=where, denoise=denoise)

    @described
    def predict(
        self,
        model: ModelOrFit = None,
        *,
        where: xr.DataArray | None = None,
        denoise: bool = False,
        calibrate: bool | None = None,
        interval: float | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """Like `krige`, with standard errors.

        They include the nugget, unless ``denoise`` is set, and the uncertainty of an estimated
        mean. They take the covariance parameters as known.

        Returns
        -------
        Dataset
            ``<name>`` and ``<name>_standard_error``, and ``<name>_status`` for a stack. An unnamed
            array is called ``field``.
        """
        return self._run(
            fill.predict,
            model,
            Config.of(options),
            where=where,
            denoise=denoise,
            calibrate=calibrate,
            interval=interval,
        )

    @described
    def simulate(
        self,
        model: ModelOrFit = None,
        *,
        size: int = 1,
        rng: int | np.random.Generator | None = None,
        conditional: bool = True,
        where: xr.DataArray | None = None,
        denoise: bool = False,
        calibrate: bool | None = None,
        **options: Unpack[Options],
    ) -> Data:
        """Draw fields with the mean and spread of `predict`, along a ``realization`` dimension."""
        arguments = {"size": size, "rng": fill.generator(rng), "conditional": conditional}
        return self._run(
            fill.simulate,
            model,
            Config.of(options),
            where=where,
            denoise=denoise,
            calibrate=calibrate,
            **arguments,
        )

    @described
    def cross_validate(
        self,
        model: ModelOrFit = None,
        *,
        holdout: str | xr.DataArray = "loo",
        block_size: int | None = None,
        folds: int = 5,
        calibrate: bool | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """Predict values from the others, and score the predictions.

        With blocks or a mask, free parameters are estimated without the hidden values.
        Leave-one-out estimates the covariance once, and the mean without each value.

        Returns
        -------
        Dataset
            The maps ``prediction``, ``standard_error`` and ``standardized_residual``; the scores
            ``rmse``, ``mae``, ``crps``, and ``interval_score`` and ``coverage`` of 95 % intervals;
            ``n_test`` and ``status``.
        """
        arguments = {"holdout": holdout, "block_size": block_size, "folds": folds}
        return self._run(
            cross_validate, model, Config.of(options), calibrate=calibrate, **arguments
        )

    @described
    def compare(
        self,
        models: Models = None,
        *,
        methods: Methods = None,
        pool: Pool = None,
        reml: bool = False,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """Fit each model by each method, and judge every fit by the exact likelihood.

        A candidate that does not apply is warned of, and its row is NaN.

        Returns
        -------
        Dataset
            Along ``candidate``: the estimates, ``loglik``, ``delta_loglik`` (0 for the best),
            ``aic``, ``seconds`` and ``converged``. ``.to_dataframe()`` makes it a table.
        """
        return self._run(compare, models, Config.of(options), methods=methods, pool=pool, reml=reml)


@xr.register_dataarray_accessor("gmrf")
class DataArrayAccessor(_Verbs[xr.DataArray]):
    """``da.gmrf``: Gaussian Markov random fields on a grid with gaps, or at points.

    The first argument of every verb is a model or a fit. A parameter that is a number is held, and
    one that is ``None`` is estimated. Verbs map over all other dimensions, keep dask arrays lazy,
    and never change their input.
    """

    def _run(self, verb: Verb, model: object, config: Config, **arguments: Any) -> Any:
        return on_array(self._data, verb, model, config, **arguments)

    @described
    def partially_neighbored(
        self,
        model: ModelOrFit = None,
        *,
        dims: Sequence[Hashable] | None = None,
        periodic: PeriodicOption = None,
    ) -> xr.DataArray:
        """True at observed cells with a neighbour, under the model's stencil, that is unobserved.

        The other observed cells are fully neighboured.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xgmrf
        >>> complete = xr.DataArray(np.zeros((1000, 1000)), dims=("y", "x"))
        >>> int(complete.gmrf.partially_neighbored(xgmrf.Matern(nu=0)).sum())
        3996
        """
        return self._run(
            structure.partially_neighbored, model, Config(dims=dims, periodic=periodic)
        )

    @described
    def gaps(
        self,
        max_distance: float | None = None,
        max_cells: int | None = None,
        enclosed: bool = False,
        *,
        dims: Sequence[Hashable] | None = None,
        periodic: PeriodicOption = None,
        at: At = None,
    ) -> xr.DataArray:
        """True at the missing cells that meet every condition given: a mask for ``where``.

        Cells of one hole share a side, across a seam too.

        For points it is the distance from each place of ``at`` to the nearest point with a value,
        in kilometres if the coordinates are angles and otherwise in their units. With
        ``max_distance`` it is again a mask, of the places within that distance.

        Examples
        --------
        >>> import xarray as xr, xgmrf
        >>> da = xr.DataArray([[1, 1, 1, None], [1, None, 1, None], [1, 1, 1, 1]]).astype(float)
        >>> int(da.gmrf.gaps().sum()), int(da.gmrf.gaps(enclosed=True).sum())
        (3, 1)
        """
        config = Config(dims=dims, periodic=periodic)
        limits = structure.GapLimits(max_distance, max_cells, enclosed)
        near = near_points(self._data, replace(config, at=at), limits)
        return self._run(structure.gaps, None, config, limits=limits) if near is None else near

    @described
    def plot(
        self,
        model: ModelOrFit = None,
        *,
        where: xr.DataArray | None = None,
        denoise: bool = False,
        projection: ProjectionOption = None,
        cmap: ColormapOption = None,
        vmin: float | None = None,
        vmax: float | None = None,
        sel: Mapping[Hashable, Any] | None = None,
        isel: Mapping[Hashable, Any] | None = None,
        calibrate: bool | None = None,
        **options: Unpack[Options],
    ) -> "Figure":
        """Map the data, the kriged field and its standard error, for one slice.

        Points are drawn over the field, which lies on ``at``. Without that it lies on a regular
        grid over them, unless a covariate or ``where`` is known only at the points.
        """
        from xgmrf.plot.figures import Style
        from xgmrf.plot.showing import PREDICTION, show

        arguments = {"where": where, "denoise": denoise, "calibrate": calibrate}
        style = Style(projection, cmap, vmin, vmax)
        return show(
            PREDICTION, self._data, model, Config.of(options), sel, isel, style=style, **arguments
        )

    @described
    def plot_draws(
        self,
        model: ModelOrFit = None,
        *,
        size: int = 4,
        rng: int | np.random.Generator | None = None,
        where: xr.DataArray | None = None,
        denoise: bool = False,
        projection: ProjectionOption = None,
        cmap: ColormapOption = None,
        vmin: float | None = None,
        vmax: float | None = None,
        sel: Mapping[Hashable, Any] | None = None,
        isel: Mapping[Hashable, Any] | None = None,
        calibrate: bool | None = None,
        **options: Unpack[Options],
    ) -> "Figure":
        """Map ``size`` conditional draws on one colour scale; see `simulate` and `plot`."""
        from xgmrf.plot.figures import Style
        from xgmrf.plot.showing import DRAWS, show

        arguments: dict[str, Any] = {"where": where, "denoise": denoise, "calibrate": calibrate}
        arguments |= {"size": size, "rng": rng, "style": Style(projection, cmap, vmin, vmax)}
        return show(DRAWS, self._data, model, Config.of(options), sel, isel, **arguments)

    @described
    def plot_diagnostics(
        self,
        model: ModelOrFit = None,
        *,
        projection: ProjectionOption = None,
        sel: Mapping[Hashable, Any] | None = None,
        isel: Mapping[Hashable, Any] | None = None,
        calibrate: bool | None = None,
        **options: Unpack[Options],
    ) -> "Figure":
        """Plot empirical against fitted variograms on both axes, and leave-one-out residuals.

        Among points, each variogram is of the pairs that lie within 45 degrees of its axis.
        """
        from xgmrf.plot.showing import DIAGNOSTICS, show

        arguments = {"projection": projection, "calibrate": calibrate}
        return show(DIAGNOSTICS, self._data, model, Config.of(options), sel, isel, **arguments)


@xr.register_dataset_accessor("gmrf")
class DatasetAccessor(_Verbs[xr.Dataset]):
    """``ds.gmrf``: the verbs of `DataArrayAccessor`, for each variable on its own.

    `krige`, `predict` and `simulate` keep the other variables, unless ``at=`` moves the results.
    `fit`, `cross_validate` and `compare` stack their results along a ``variable`` dimension.
    """

    def summary(self) -> "pd.DataFrame":
        """For a fit: its estimates, standard errors and units, and what any bound means.

        The fits of many slices are summed up by their medians.
        """
        return summary.summary(self._data)

    def _run(self, verb: Verb, model: object, config: Config, **arguments: Any) -> Any:
        return on_dataset(self._data, verb, model, config, **arguments)


@xr.register_datatree_accessor("gmrf")
class DataTreeAccessor(_Verbs[xr.DataTree]):
    """``tree.gmrf``: the verbs of `DatasetAccessor`, for each node that has a gridded variable.

    Every verb returns a tree. `krige`, `predict` and `simulate` keep the other nodes. A tree of
    fits is matched to the nodes by path.
    """

    def _run(self, verb: Verb, model: object, config: Config, **arguments: Any) -> Any:
        return on_tree(self._data, verb, model, config, **arguments)

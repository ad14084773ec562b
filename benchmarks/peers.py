"""Other tools for points, each as a user would first call it.

Each takes (count, 2) places in units of about equal length, values and covariates, and then the
places and covariates to predict at. It gives a mean and a standard error, which may be NaN.
"""

import warnings

import numpy as np

_DENSE = 3000  # points, beyond which a tool needs its route for large data


def _after_regression(krige):
    """For tools that take covariates badly or not at all: least squares, and then the rest."""

    def run(places, values, covariates, targets, at_targets):
        design, wanted = (np.column_stack([np.ones(len(c)), c]) for c in (covariates, at_targets))
        slopes = np.linalg.lstsq(design, values, rcond=None)[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mean, error = krige(places, values - design @ slopes, targets)
        return wanted @ slopes + np.asarray(mean), np.asarray(error)

    return run


@_after_regression
def pykrige(places, values, targets):
    """Ordinary kriging with an exponential variogram; for many points, from the nearest 30."""
    from pykrige.ok import OrdinaryKriging

    some = np.random.default_rng(0).permutation(len(values))[:_DENSE]
    model = OrdinaryKriging(*places[some].T, values[some], variogram_model="exponential")
    if len(values) <= _DENSE:
        mean, variance = model.execute("points", *targets.T)
        return mean, np.sqrt(np.abs(variance))
    # Its own moving window still builds the matrix of all pairs, so the windows are cut here.
    from scipy.spatial import KDTree

    sill, reach, nugget = model.variogram_model_parameters
    held = {"psill": sill, "range": reach, "nugget": nugget}
    found = []
    for target, near in zip(targets, KDTree(places).query(targets, 30)[1], strict=True):
        local = OrdinaryKriging(*places[near].T, values[near], "exponential", held, pseudo_inv=True)
        found.append(np.ravel(local.execute("points", *target[:, None])))
    mean, variance = np.transpose(found)
    return mean, np.sqrt(np.abs(variance))


@_after_regression
def gstools(places, values, targets):
    """Ordinary kriging with an exponential model, fitted to the empirical variogram."""
    import gstools

    if len(values) > _DENSE:
        return np.full((2, len(targets)), np.nan)
    model = gstools.Exponential(dim=2)
    model.fit_variogram(*gstools.vario_estimate(places.T, values), max_eval=10**5)
    mean, variance = gstools.krige.Ordinary(model, places.T, values, exact=True)(targets.T)
    return mean, np.sqrt(np.abs(variance))


@_after_regression
def verde(places, values, targets):
    """A spline whose damping is cross-validated; for many points, through the means of blocks."""
    import verde

    coordinates = tuple(places.T)
    if len(values) > _DENSE:
        spacing = np.sqrt(np.ptp(places, axis=0).prod() / _DENSE)
        coordinates, values = verde.BlockReduce(np.mean, spacing).filter(coordinates, values)
    spline = verde.SplineCV(dampings=(1e-8, 1e-6, 1e-4, 1e-2, 1)).fit(coordinates, values)
    return spline.predict(tuple(targets.T)), np.full(len(targets), np.nan)


def gpboost(places, values, covariates, targets, at_targets, threads=1):
    """An exponential covariance by maximum likelihood; for many points, with 20 neighbours."""
    import gpboost

    large = {"gp_approx": "vecchia", "num_neighbors": 20} if len(values) > _DENSE else {}
    model = gpboost.GPModel(
        gp_coords=places, cov_function="exponential", num_parallel_threads=threads, **large
    )
    design, wanted = (np.column_stack([np.ones(len(c)), c]) for c in (covariates, at_targets))
    model.fit(y=values, X=design)
    result = model.predict(
        gp_coords_pred=targets, X_pred=wanted, predict_var=True, predict_response=True
    )
    return result["mu"], np.sqrt(result["var"])


PEERS = {"PyKrige": pykrige, "GSTools": gstools, "verde": verde, "GPBoost": gpboost}

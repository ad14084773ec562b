"""`Auto` on every real field under synthetic clouds, beside the default and other tools."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.interpolate import griddata
from scipy.stats import gmean

import xgmrf
from benchmarks.common import report, timed, warm_up
from benchmarks.fields import FIELDS, clouds
from xgmrf.inference.filling.skill import score
from xgmrf.linalg.threads import limit_threads, thread_count

_MOST_FOR_GPBOOST, _MOST_FOR_PYKRIGE = 9000, 2500  # values; beyond these they take minutes


def _griddata(points, values, targets, _):
    linear = griddata(points, values, targets)
    return np.where(np.isnan(linear), griddata(points, values, targets, "nearest"), linear)


def _gdal(points, values, targets, shape):
    from rasterio.fill import fillnodata

    image, known = np.zeros(shape, "f4"), np.zeros(shape, "u1")
    image[*points.T], known[*points.T] = values, 1
    return fillnodata(image, known, max(shape))[*targets.T]


def _gpboost(points, values, targets, _):
    import gpboost

    model = gpboost.GPModel(
        gp_coords=1.0 * points, cov_function="matern", cov_fct_shape=1.5, gp_approx="vecchia",
        num_neighbors=20, num_parallel_threads=1,
    )  # fmt: skip
    model.fit(y=values, X=np.ones((len(values), 1)))
    return model.predict(gp_coords_pred=1.0 * targets, X_pred=np.ones((len(targets), 1)))["mu"]


def _pykrige(points, values, targets, _):
    from pykrige.ok import OrdinaryKriging

    kriging = OrdinaryKriging(*(1.0 * points.T), values, "exponential", nlags=40, weight=True)
    return kriging.execute("points", *(1.0 * targets.T))[0]


PEERS = {
    "griddata": (_griddata, np.inf),
    "GDAL": (_gdal, np.inf),
    "GPBoost": (_gpboost, _MOST_FOR_GPBOOST),
    "PyKrige": (_pykrige, _MOST_FOR_PYKRIGE),
}


def _one_field(name, seeds, peers):
    """Each tool's scores over all the seeds' hidden cells, its seconds, and what `Auto` chose."""
    warnings.simplefilter("ignore")
    field, columns, seconds, chosen = FIELDS[name]().rename("v"), {}, {}, set()
    for seed in seeds:
        hidden = clouds(field, seed) & field.notnull()
        train, cells = field.where(~hidden), hidden.values
        columns.setdefault("truth", []).append([field.values[cells]] * 2)
        for tool, model in (("default", None), ("Auto", xgmrf.Auto())):
            with limit_threads(1):
                took, result = timed(
                    lambda a=(train, model, hidden): a[0].gmrf.predict(a[1], where=a[2])
                )
            columns.setdefault(tool, []).append([v.values[cells] for v in result.values()])
            seconds[tool] = seconds.get(tool, 0) + took
        chosen.add(result.v.xgmrf_auto.removesuffix(", calibrate=True"))
        seen = train.notnull().values
        for tool, (fill, most) in PEERS.items() if peers else ():
            if 0.7 * field.count() <= most:
                mean = fill(
                    np.argwhere(seen), train.values[seen] * 1.0, np.argwhere(cells), seen.shape
                )
                columns.setdefault(tool, []).append([mean, np.ones(len(mean))])
    truth = np.hstack(columns.pop("truth"))[0]
    return (
        {tool: score(truth, *np.hstack(parts)) for tool, parts in columns.items()},
        seconds,
        chosen,
    )


def field_accuracy(quick, seeds=(0, 1, 2), peers=True):
    names, ratios, covered = list(FIELDS)[4:6] if quick else list(FIELDS), [], []
    with ProcessPoolExecutor(thread_count(), get_context("spawn"), warm_up) as pool:
        jobs = [pool.submit(_one_field, name, seeds, peers) for name in names]
        for name, job in zip(names, jobs, strict=True):
            scores, seconds, chosen = job.result()
            auto, default = scores["Auto"], scores["default"]
            ratios.append([auto[key] / default[key] for key in ("rmse", "crps", "interval_score")])
            ratios[-1].append(seconds["Auto"] / seconds["default"])
            covered.append(0.92 <= auto["coverage"] <= 0.97)
            errors = ", ".join(f"{tool} {row['rmse']:.4g}" for tool, row in scores.items())
            print(
                f"{name}: RMSE {errors}; Auto's RMSE, CRPS, interval score and time over the "
                f"default's {np.round(ratios[-1], 2)}; coverage {default['coverage']:.3f} to "
                f"{auto['coverage']:.3f}; {' or '.join(sorted(chosen))}",
                flush=True,
            )
    rmse, crps, interval, cost = np.transpose(ratios)
    report("Auto over the default, geometric mean of RMSE", gmean(rmse), at_most=0.97)
    report("  of CRPS", gmean(crps), at_most=0.9)
    report("  of the interval score", gmean(interval), at_most=0.75)
    report("  worst CRPS", crps.max(), at_most=1.03)
    report("  share of fields with 92 to 97 % coverage", np.mean(covered), at_least=0.8)
    report("  time on one thread", gmean(cost), at_most=5, detail=f"at worst {cost.max():.1f}")


def bounded_fields(quick):
    for name, bounds in (("IMERG rain", (0, None)), ("NSIDC sea ice", (0, 100))):
        field = FIELDS[name]()[:: 3 if quick else 1]
        hidden = clouds(field, 0) & field.notnull()
        train, low, high = field.where(~hidden), bounds[0], bounds[1] or np.inf
        fit = train.gmrf.fit()
        free, held = (
            field.gmrf.cross_validate(fit, holdout=hidden, bounds=given).crps.item()
            for given in (None, bounds)
        )
        report(f"{name}, CRPS with bounds over without", held / free, at_most=1)
        result = train.rename("v").gmrf.predict(fit, where=hidden, bounds=bounds, interval=0.95)
        draws = train.gmrf.simulate(fit, size=5, where=hidden, bounds=bounds, rng=0)
        maps = result.v, result.v_lower, result.v_upper, draws
        report(
            "  values out of bounds",
            sum(int(((m < low) | (m > high)).sum()) for m in maps),
            at_most=0,
        )

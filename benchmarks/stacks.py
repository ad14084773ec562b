"""`Auto` on real stacks, beside plain rules and other tools; and its windows and tiles."""

import contextlib
import io
import warnings
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import xgmrf
from benchmarks.common import report
from benchmarks.records import STACKS
from xgmrf.inference.filling.skill import score
from xgmrf.space_time.filling import predictor

_PERIODS = {  # in days
    **dict.fromkeys(("Brabant", "Seine", "Landsat", "Slovenia", "NDVI"), 365.25),
    **dict.fromkeys(("GOES", "ERA5"), 1.0),
}
_CUT = ("Brabant", "Seine", "GOES", "ERA5")


def _days(stack):
    times = stack[stack.dims[0]].values
    if times.dtype.kind != "M":
        return times.astype(float)
    return (times - times[0]) / np.timedelta64(1, "D")


def _cell_by_cell(train, fill):
    """``fill(seen, values)`` gives a whole series. A cell that is never seen stays empty."""
    cells = train.values.reshape(len(train), -1).T.astype(float)
    for series in cells:
        if (seen := np.isfinite(series)).any():
            series[:] = fill(seen, series[seen])
    return cells.T.reshape(train.shape)


def _linear(train):
    days = _days(train)
    return _cell_by_cell(train, lambda seen, values: np.interp(days, days[seen], values))


def _climatology(train, period):
    """Three harmonics for each cell, with a slight ridge; without a period, its mean."""
    angles = 2 * np.pi * np.outer(_days(train), [1, 2, 3] if period else []) / (period or 1)
    basis = np.column_stack([np.ones(len(train)), np.cos(angles), np.sin(angles)])
    ridge = np.diag([0.0] + [0.5] * (basis.shape[1] - 1))

    def fill(seen, values):
        return basis @ np.linalg.solve(basis[seen].T @ basis[seen] + ridge, values @ basis[seen])

    return _cell_by_cell(train, fill)


def _dineof(train):
    """With up to ten modes. It takes logs, so the data are moved well above zero."""
    from pydineof import run_2D

    train = train.rename(dict(zip(train.dims[1:], ("y", "x"), strict=True)))
    train = train.assign_coords({dim: np.arange(train.sizes[dim]) for dim in ("y", "x")})
    shift, useful = 10 * train.std() - train.min(), train.dropna("time", how="all")
    size = min(len(useful) - 1, 16)
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        threadpool_limits(1),  # Its matrices are small, and threads slow it down.
    ):
        filled = run_2D(useful + shift, train.notnull().any("time"), size - 6, size, seed=0)
    return (filled - shift).reindex_like(train).transpose(*train.dims).values


def _scores(name, stack, hidden, published):
    train, truth = stack.where(~hidden), stack.where(hidden).values
    fit = train.gmrf.fit(xgmrf.Auto(), progress=False)
    result, plain = (train.gmrf.predict(fit, calibrate=c, progress=False) for c in (True, False))
    mean, error = result[stack.name].values, result[f"{stack.name}_standard_error"].values
    peers = {"linear": _linear(train), "climatology": _climatology(train, _PERIODS.get(name))}
    peers |= published or {"pyDINEOF": _dineof(train)}

    row, is_empty = {}, train.isnull().all(train.dims[1:]).values[:, None, None]
    for part, cells in {"": truth, "missing slices: ": np.where(is_empty, truth, np.nan)}.items():
        if np.isnan(cells).all():
            continue
        own = score(cells, mean, error)
        before = score(cells, mean, plain[f"{stack.name}_standard_error"].values)
        row |= {part + key: own[key] for key in ("rmse", "mae", "coverage")}
        row[f"{part}interval score over uncalibrated"] = (
            own["interval_score"] / before["interval_score"]
        )
        for peer, values in peers.items():
            if np.isfinite(common := cells + 0 * values).any():
                key = "mae" if published else "rmse"
                row[f"{part}{peer} {key}"] = score(common, values, error)[key]
                if not part and np.isfinite(common).sum() < 0.99 * np.isfinite(cells).sum():
                    row[f"Auto where {peer} fills"] = score(common, mean, error)[key]
    return fit.xgmrf_auto, row


def stack_accuracy(quick, names=None):
    for name in names or (["Brabant"] if quick else STACKS):
        stack, masks, published = STACKS[name]()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = [
                _scores(
                    name,
                    stack,
                    hidden,
                    {peer: fills[k].values for peer, fills in published.items()},
                )
                for k, hidden in enumerate(masks)
            ]
        choices, rows = zip(*found, strict=True)
        means = "".join(f"; {key} {np.mean([row[key] for row in rows]):.4g}" for key in rows[0])
        print(f"{name}, for which Auto chooses {set(choices)}{means}", flush=True)


def stack_tolerance(quick):
    """Against the same fit solved closely, with many draws.

    What is learned comes from a draw, which other ladders would change, so it is held.
    """
    for name in ["Brabant"] if quick else ["Alboran 0", "Madrid", "Pacific", "GOES", "Brabant"]:
        stack, masks, _ = STACKS[name]()
        train, truth = stack.where(~masks[-1]), stack.where(masks[-1]).values
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = train.gmrf.fit(xgmrf.Auto(), progress=False)

        def solve(train=train, fit=fit):
            result = train.gmrf.predict(fit, calibrate=False, progress=False)
            return result[train.name].values, result[f"{train.name}_standard_error"].values

        mean, error = solve()
        closely = {"TOLERANCE": (3e-3, 3e-3), "_FEWEST_DRAWS": 64}
        if "learn" not in fit.attrs:
            closely["_LADDERS"] = 1e-8
        with patch.multiple(predictor, **closely):
            close_mean, close_error = solve()
        gaps, ours, close = (
            close_error > 0,
            score(truth, mean, error),
            score(truth, close_mean, close_error),
        )
        worst = np.abs((mean - close_mean)[gaps] / close_error[gaps]).max()
        spread = np.sqrt(np.mean((error[gaps] / close_error[gaps] - 1) ** 2))
        report(f"{name}, the worst value in standard errors", worst, at_most=0.1)
        report("  standard errors, root mean square of their error", spread, at_most=0.1)
        report("  RMSE over the close solve's", ours["rmse"] / close["rmse"], at_most=1.005)
        report("  interval score", ours["interval_score"] / close["interval_score"], at_most=1.02)


def stack_cuts(quick):
    for name in _CUT[: 1 if quick else None]:
        stack, (hidden,), _ = STACKS[name]()
        train = stack.where(~hidden)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = train.gmrf.fit(xgmrf.Auto(), progress=False)
        fills = (
            train.gmrf.krige(fit, progress=False),
            train.gmrf.krige(fit.assign_attrs(window=4), progress=False),
            train.gmrf.krige(fit, tile=max(stack.shape[1:]) // 3, progress=False),
        )
        whole, *cut = (float(((f - stack).where(hidden) ** 2).mean() ** 0.5) for f in fills)
        for kind, error in zip(("window=4", "tiles a third as wide"), cut, strict=True):
            report(f"{name}, RMSE with {kind} over the whole solve's", error / whole, at_most=1.05)

"""How time and memory grow, and what the first call costs."""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import (
    MODEL,
    best_time,
    cloudy,
    cluster,
    from_scratch,
    in_new_process,
    report,
    timed,
    warm_up,
)


def _loglik_time(side):
    warm_up()
    field = cloudy(side)
    return best_time(
        from_scratch(lambda: field.gmrf.loglik(MODEL, progress=False)), 2 if side > 700 else 5
    )


def _fit_and_predict(rows, columns, periodic):
    warm_up()
    field = cloudy(rows, columns, periodic=periodic)
    fit_time, fit = timed(lambda: field.gmrf.fit(periodic=periodic, progress=False))
    predict_time, _ = timed(lambda: field.gmrf.predict(fit, periodic=periodic, progress=False))
    count = fit.n_evaluations.item()
    return f"fit {fit_time:.1f} s in {count} factorisations, predict {predict_time:.1f} s"


def growth(quick):
    import matplotlib.pyplot as plt

    sides = np.array([100, 200] if quick else [100, 200, 300, 500, 700, 1000, 1400, 2000])
    idle = in_new_process(warm_up)[1]
    seconds, peaks = np.transpose([in_new_process(_loglik_time, side) for side in sides])
    cells, used = sides**2, peaks - idle
    for side, time, peak in zip(sides, seconds, peaks, strict=True):
        report(
            f"loglik at {side}^2, peak GB",
            peak,
            at_most=4 if side == 2000 else None,
            detail=f"{time:.3f} s",
        )
    slopes = np.diff(np.log(seconds)) / np.diff(np.log(cells))
    report(
        "steepest growth of time, as a power of n",
        slopes.max(),
        at_most=1.5,
        detail=f"{np.polyfit(np.log(cells), np.log(seconds), 1)[0]:.2f} overall",
    )
    per_cell = (used / (cells * np.log(cells)))[len(sides) // 2 - 1 :]
    report(
        "memory over n log n, largest grid against a middling one",
        per_cell[-1] / per_cell[0],
        at_most=1,
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    left.loglog(cells, seconds, "o-", label="da.gmrf.loglik")
    left.loglog(
        cells, seconds[-1] * (cells / cells[-1]) ** 1.5, ":", color="gray", label="$n^{1.5}$"
    )
    right.loglog(cells, used, "o-", label="above an idle process")
    right.loglog(
        cells, per_cell[-1] * cells * np.log(cells), ":", color="gray", label=r"$n \log n$"
    )
    for ax, name in ((left, "seconds"), (right, "peak memory [GB]")):
        ax.set(xlabel="cells, $n$", ylabel=name)
        ax.legend(frameon=False)
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/scaling.png", dpi=100)


def large_fits(quick):
    for rows, columns, periodic in (
        [(90, 180, True)] if quick else [(1000, 1000, False), (720, 1440, True)]
    ):
        detail, peak = in_new_process(_fit_and_predict, rows, columns, periodic)
        report(
            f"default fit and standard errors, {rows} x {columns}{', global' * periodic}, peak GB",
            peak,
            at_most=6,
            detail=detail,
        )


def gaps(quick):
    side, exact = 200 if quick else 1000, replace(MODEL, sigma=0)
    for clouds in (0, 0.03, 0.1, 0.3, 0.9):
        field = cloudy(side, clouds=clouds)
        seconds = best_time(from_scratch(lambda field=field: field.gmrf.loglik(exact)), 3)
        report(f"loglik without a nugget at {side}^2, {clouds:.0%} missing, seconds", seconds)
    patch = cloudy(100)
    sparse = patch.pad(y=side - 50, x=side - 50)
    alone, embedded = (best_time(from_scratch(field.gmrf.fit), 3) for field in (patch, sparse))
    report(
        f"fit of a 100^2 patch in an empty {2 * side}^2 grid, over the patch alone",
        embedded / alone,
        detail=f"{alone:.2f} s alone",
    )


def workers(quick):
    fields = xr.concat(
        [cloudy(100, seed=seed) for seed in range(8 if quick else 100)], "time"
    ).chunk(time=2)
    seconds = []
    for count in (1, 2):
        with cluster(count):
            seconds.append(best_time(fields.gmrf.predict().compute, 2))
    report(
        f"fit and predict {len(fields)} slices, two workers over one",
        seconds[0] / seconds[1],
        at_least=1.7,
        detail=f"{seconds[1]:.1f} s against {seconds[0]:.1f} s",
    )


_FIRST_CALL = """
import time, numpy as np
start = time.perf_counter()
import xarray as xr, xgmrf
imported = time.perf_counter()
field = xr.DataArray(np.random.default_rng(0).normal(size=(30, 40)).cumsum(0).cumsum(1))
field.where(field < 20).gmrf.predict(progress=False)
print(imported - start, time.perf_counter() - imported)
"""


def start_up(quick):
    with tempfile.TemporaryDirectory() as cache:
        for what, target in (
            ("first call after installing", 30),
            ("first call in a later process", 2),
        ):
            output = subprocess.check_output(
                [sys.executable, "-c", _FIRST_CALL], env=os.environ | {"NUMBA_CACHE_DIR": cache}
            )
            importing, calling = map(float, output.split())
            report(
                f"{what}, seconds",
                calling,
                at_most=target,
                detail=f"after {importing:.1f} s of imports",
            )

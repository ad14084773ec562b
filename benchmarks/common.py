"""Timing, test fields and the report's lines."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.ndimage
import xarray as xr
from threadpoolctl import threadpool_limits

import xgmrf
from xgmrf.lattice.ladder import framed_axis
from xgmrf.linalg.threads import thread_count
from xgmrf.linalg.tree import cached_analysis

MODEL = xgmrf.Matern(1, kappa=0.1, tau=1, sigma=0.1)


class UnavailableError(Exception):
    """A benchmark lacks its data, and is skipped."""


def real(name, **keywords):
    if not os.environ.get("XGMRF_DATA"):
        raise UnavailableError("XGMRF_DATA does not name the folder of real data files")
    return xr.load_dataset(Path(os.environ["XGMRF_DATA"], name), **keywords)


def cloudy(rows, columns=None, clouds=0.3, model=MODEL, seed=0, **options):
    """A field from the model, with a share of it under patches some 20 cells across."""
    shape = rows, columns or rows
    blank = xr.DataArray(np.zeros(shape), dims=("y", "x"))
    centered = xgmrf.Matern(model.nu, kappa=model.kappa, tau=model.tau, sigma=model.sigma, mu=0)
    field = blank.gmrf.simulate(centered, conditional=False, rng=seed, **options)[0]
    cover = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 6)
    return field.where(cover >= np.quantile(cover, clouds)).drop_vars("realization")


def timed(work):
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_time(work, repeats=5):
    return min(timed(work)[0] for _ in range(repeats))


def from_scratch(work):
    """``work``, made to repeat the ordering and analysis that xgmrf would otherwise remember."""

    def run():
        cached_analysis.cache_clear()
        framed_axis.cache_clear()
        return work()

    return run


def at_best_threads(work, repeats=2):
    """A peer's best time over the settings of its BLAS and OpenMP threads."""
    times = []
    for blas, openmp in {(1, 1), (thread_count(), 1), (thread_count(), thread_count())}:
        with threadpool_limits({"blas": blas, "openmp": openmp}):
            times.append(best_time(work, repeats))
    return min(times)


def _with_peak(function, arguments):
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss would include the parent's peak.
        return result, 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e9
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(function, *arguments):
    """A function's result, and the peak memory in GB of a process that ran nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def warm_up():
    cloudy(30).gmrf.predict(progress=False)


def report(what, value, *, at_least=None, at_most=None, detail=""):
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<62}{value:>9.4g}  {verdict:<24}{detail}", flush=True)


@contextmanager
def cluster(workers, memory="6GB"):
    """Worker processes of one thread each, with their kernels loaded."""
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "memory_limit": memory, "dashboard_address": None}
    before = dict(os.environ)
    with (
        LocalCluster(n_workers=workers, host="127.0.0.1", **settings) as local,
        Client(local) as client,
    ):
        client.run(warm_up)
        yield client
    os.environ.clear()  # A cluster leaves its workers' thread limits behind.
    os.environ.update(before)


def peak_gb():
    """The most memory that this process has held."""
    return _with_peak(int, ())[1]

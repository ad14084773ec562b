import gc
import importlib.util
import inspect
import multiprocessing.forkserver
import os
import re
import signal
from pathlib import Path

import dask
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings
from remembering import remember_fits

from xgmrf.linalg import blas
from xgmrf.linalg.threads import thread_count

os.environ["XGMRF_OFFLINE"] = "1"
os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Tests of threading, and those whose data are large enough for threads, by their path or name.
THREADED = re.compile(r"thread|cluster|worker|linalg/|real_data")
# Those that are about what surrounds a fit, and not about the search itself.
AROUND_FITS = re.compile(r"tests/(auto|containers|cuts|grids|plot|steps|verbs|tasks/test_mapping)")
NO_KERNELS = {"test_jit.py", "test_allocator.py"}
WORKERS = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported stays for good, so the garbage collector need never look at it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The second worker starts on slow tests that need no kernel, while the first compiles them.

    With ``--dist worksteal`` each worker begins with an equal run of consecutive tests.
    """
    if WORKERS > 1:
        start = len(items) // WORKERS
        free = [item for item in items if item.path.name in NO_KERNELS]
        items[:] = [item for item in items if item.path.name not in NO_KERNELS]
        items[start:start] = free


@pytest.fixture(autouse=True)
def share_of_the_cores(request):
    """Workers of pytest-xdist that each took every core would only wait for each other."""
    if WORKERS == 1 or THREADED.search(request.node.nodeid):
        yield
        return
    share = max(thread_count() // WORKERS, 1)
    before = {library: library.get() for library in blas.libraries()}
    for library, count in before.items():
        library.set(min(share, count))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XGMRF_NUM_THREADS", str(share))
        yield
    for library, count in before.items():
        library.set(count)


@pytest.fixture(autouse=True)
def each_fit_once(request):
    """Not where threads are tested, nor where a test may patch what a search does."""
    name = request.node.nodeid
    with pytest.MonkeyPatch.context() as patch:
        around = AROUND_FITS.match(name) and not THREADED.search(name)
        if around and "monkeypatch" not in inspect.signature(request.function).parameters:
            remember_fits(patch)
        yield


@pytest.fixture
def forked_workers():
    """A cluster's workers are forked from a process that has done their imports."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        yield
        return
    multiprocessing.forkserver.set_forkserver_preload(["distributed", "dask.array", "xgmrf"])
    multiprocessing.forkserver.ensure_running()
    # If its defaults were loaded within the block below, they would be deleted at its end.
    importlib.import_module("distributed")
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


@pytest.fixture
def ctrl_c():
    """SIGINT raises KeyboardInterrupt, though a shell starts a background job with it ignored.

    Python then installs no handler, and even ``_thread.interrupt_main`` does nothing.
    """
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(params=["builtin", "cholmod"])
def solver(request):
    missing = request.param == "cholmod" and importlib.util.find_spec("sksparse") is None
    if missing and not os.environ.get("XGMRF_REQUIRE_CHOLMOD"):
        pytest.skip("scikit-sparse is not installed")
    return request.param


@pytest.fixture(params=["absorbing", "partition"])
def method(request):
    return request.param


@pytest.fixture
def few_draws(monkeypatch):
    """For tests of stacks in which the precision of the standard errors is no matter."""
    monkeypatch.setattr("xgmrf.space_time.filling.predictor._MOST_DRAWS", 16)


@pytest.fixture
def many_draws(monkeypatch):
    """For tests of tiny stacks that bound the worst standard error, which chance would decide."""
    monkeypatch.setattr("xgmrf.space_time.filling.predictor._FEWEST_DRAWS", 3200)
    monkeypatch.setattr("xgmrf.space_time.filling.predictor._MOST_DRAWS", 3200)


@pytest.fixture
def real():
    """Opens a file from the folder that XGMRF_DATA names."""
    if not os.environ.get("XGMRF_DATA"):
        pytest.skip("XGMRF_DATA does not name the folder of real data files")
    return lambda name, **keywords: xr.load_dataset(
        Path(os.environ["XGMRF_DATA"], name), **keywords
    )

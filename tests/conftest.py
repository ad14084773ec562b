import importlib.util
import os
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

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
def real():
    """Opens a file from the folder that XGMRF_DATA names."""
    if not os.environ.get("XGMRF_DATA"):
        pytest.skip("XGMRF_DATA does not name the folder of real data files")
    return lambda name, **keywords: xr.load_dataset(
        Path(os.environ["XGMRF_DATA"], name), **keywords
    )

"""The shape of the package, and what importing it costs."""

import re
import subprocess
import sys
from pathlib import Path

from fields import draw

import xgmrf

ROOT = Path(xgmrf.__file__).parent
# From the bottom up. A layer imports only from itself and from those before it.
LAYERS = [
    "_types",
    "errors",
    "notices",
    "linalg",
    "lattice",
    "models",
    "engines",
    "inference",
    "grids",
    "stacks",
    "verbs",
    "labeled",
    "plot",
    "accessor",
    "__init__",
]


def test_imports_run_down_the_layers():
    for path in ROOT.rglob("*.py"):
        level, source = (
            LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py")),
            path.read_text(),
        )
        for name in re.findall(r"^\s*(?:from|import) xgmrf\.(\w+)", source, re.M):
            assert LAYERS.index(name) <= level, f"{path} imports {name}"
        if re.search(r"^\s*(from|import) xarray", source, re.M):
            assert level >= LAYERS.index("grids"), f"{path} imports xarray"


def test_a_later_process_compiles_nothing_and_loads_no_plotting():
    draw().gmrf.predict()
    script = """
import sys, numpy as np, xarray as xr, xgmrf
from xgmrf.linalg import fronts
assert not fronts.factor_fronts.signatures
assert not {"cartopy", "matplotlib"} & set(sys.modules)
xr.DataArray(np.random.default_rng(0).normal(size=(8, 9)).cumsum(1)).gmrf.predict(denoise=True)
assert fronts.factor_fronts.stats.cache_hits and not fronts.factor_fronts.stats.cache_misses
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
    assert "compiling" not in result.stderr

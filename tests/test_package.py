"""The shape of the package, and what importing it costs."""

import ast
import graphlib
import inspect
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
from fields import draw

import xgmrf
from xgmrf.grids.point_grid import PointGrid
from xgmrf.requests.config import Config, Options

ROOT = Path(xgmrf.__file__).parent
# From the bottom up. A layer imports only from itself and from those before it.
LAYERS = [
    "_types",
    "_caching",
    "errors",
    "notices",
    "linalg",
    "lattice",
    "models",
    "engines",
    "inference",
    "seasons",
    "space_time",
    "grids",
    "tables",
    "tasks",
    "points",
    "solvers",
    "cuts",
    "saved",
    "steps",
    "requests",
    "verbs",
    "auto",
    "containers",
    "labeled",
    "plot",
    "arguments",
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


def test_no_modules_import_each_other():
    """Imports within functions, and those for type checking, count too."""
    paths = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                inner = [f"{node.module}.{item.name}" for item in node.names]
                graph[name] |= {module if module in paths else node.module for module in inner}
            elif isinstance(node, ast.Import):
                graph[name] |= {item.name for item in node.names}
    assert "xgmrf.tasks.job" in graph["xgmrf.cuts.tiles"]
    graphlib.TopologicalSorter(graph).prepare()


def test_no_verb_asks_about_tiles_windows_or_time():
    for path in (ROOT / "verbs").glob("*.py"):
        asked = re.findall(
            r"timeline|tiling|\bwindow|SpaceTime|xgmrf\.cuts|.tile.[\])]", path.read_text()
        )
        assert not asked, f"{path} mentions {asked}"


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


@pytest.mark.parametrize("name", [n for n in dir(xgmrf.DataArrayAccessor) if n[0] != "_"])
def test_help_shows_every_argument(name):
    verb = getattr(draw().gmrf, name)
    parameters = inspect.signature(verb).parameters
    assert re.findall(r"^(\w+) : ", verb.__doc__, re.M) == list(parameters)
    assert "dims" in parameters


def test_the_defaults_that_help_shows_are_the_real_ones():
    field = draw()
    defaults = {
        name: p.default for name, p in inspect.signature(field.gmrf.krige).parameters.items()
    }
    assert field.gmrf.krige(**defaults).identical(field.gmrf.krige())


def test_pickles_of_the_first_release_still_load():
    """The file was written by that release, and must never be regenerated."""
    names, models = pickle.loads(
        (Path(__file__).parent / "saved_fits/v1_names.pickle").read_bytes()
    )
    assert all(value is getattr(xgmrf, name) for name, value in names.items())
    assert models == [xgmrf.Matern(2, kappa=0.1), xgmrf.TwoRange(tau=2), xgmrf.Stencil([[2.0]])]


def test_the_config_has_each_shared_keyword_with_its_type():
    assert Config.__annotations__ == Options.__annotations__ | {"geometry": PointGrid | None}

"""The snippets in the README and the manual run, each page from top to bottom."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from fields import stack
from scattered import gauges, terrain

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: snippets
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (snippets := re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))
}


@pytest.mark.filterwarnings("ignore:Cell size varies", "ignore:The map has no coastlines")
@pytest.mark.usefixtures("forked_workers")
@pytest.mark.parametrize("name", PAGES)
def test_snippets_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack(3).to_netcdf("sst.nc")  # the README reader's own files
    gauges().rename("temperature").rename(height="elevation").to_netcdf("stations.nc")
    terrain().rename("elevation").to_netcdf("dem.nc")
    namespace = {}
    for snippet in PAGES[name]:
        exec(compile(snippet, name, "exec"), namespace)
    plt.close("all")
    assert "xgmrf" in namespace

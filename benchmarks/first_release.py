"""The same calls on this code and on the first release, which git supplies."""

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import xarray as xr

from benchmarks.common import UnavailableError, cloudy, real, report

COMMIT = "23b42f7"
ROOT = Path(__file__).parents[1]
_SCRIPT = """
import sys, time, warnings, xarray as xr, xgmrf
warnings.simplefilter("ignore")
field = xr.load_dataarray(sys.argv[1])
rough = xr.DataArray([[(i * j * 7) % 11 + i for i in range(12)] for j in range(9)]).astype(float)
rough.where(rough > 2).gmrf.predict()
start = time.perf_counter()
result = {call}
print(time.perf_counter() - start)
result.drop_encoding().to_netcdf(sys.argv[2])
"""
_KRIGE = "field.gmrf.krige(progress=False)"
_SHEAR = "field.gmrf.fit(xgmrf.TwoRange(aspect=None, shear=None), progress=False).loglik"


def _check_out(folder):
    archive = Path(folder, "code.tar")
    try:
        subprocess.run(["git", "archive", "-o", archive, COMMIT, "xgmrf"], cwd=ROOT, check=True)
    except (OSError, subprocess.CalledProcessError):
        raise UnavailableError(f"git cannot supply commit {COMMIT}") from None
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")


def _run(code, call, folder):
    """The seconds and the result, in a process that imports xgmrf from ``code``."""
    given, result = Path(folder, "given.nc"), Path(folder, "result.nc")
    command = [sys.executable, "-c", _SCRIPT.format(call=call), given, result]
    output = subprocess.check_output(command, cwd=code, env=os.environ | {"PYTHONPATH": str(code)})
    return float(output), xr.load_dataarray(result)


def first_release(quick):
    some, corner = slice(2 if quick else None), slice(60 if quick else None)
    simulated = [cloudy(100, seed=seed) for seed in range(100)[some]]
    cases = {
        "default krige, Alboran": (real("alboran_avhrr_sst_clouds.nc").SST[some], _KRIGE, 2),
        "default krige, Madrid": (real("modis_lst_madrid.nc").lst[some], _KRIGE, 2),
        "default krige, 100 slices of 100^2": (xr.concat(simulated, "time"), _KRIGE, 2),
        "default krige, BCSD": (real("bcsd_obs_1999_land.nc").tas[some], _KRIGE, None),
        "fit with shear, Heaton": (real("heaton_satellite.nc").train[corner, corner], _SHEAR, 3),
    }
    with tempfile.TemporaryDirectory() as folder:
        _check_out(folder)
        for name, (field, call, target) in cases.items():
            field.drop_encoding().to_netcdf(Path(folder, "given.nc"))
            runs = [_run(code, call, folder) for code in (folder, ROOT) * (1 + (call == _KRIGE))]
            before, now = (min(seconds for seconds, _ in runs[k::2]) for k in (0, 1))
            change = float(((runs[0][1] - runs[1][1]) ** 2).mean()) ** 0.5
            detail = f"{now:.1f} s against {before:.1f} s; results differ by {change:.1e}"
            report(f"{name}, times faster", before / now, at_least=target, detail=detail)

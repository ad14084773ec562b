"""The same calls on this code and on an earlier commit, which git supplies, by turns."""

import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.common import UnavailableError, report
from benchmarks.workloads import LONG_RECORD, WORKLOADS, long_record_file

ROOT = Path(__file__).parents[1]
_SCRIPT = """
import sys, time, warnings, xarray as xr, xgmrf
warnings.simplefilter("ignore")
small = [[[(i * j * 7 + k * k) % 11 + i for i in range(12)] for j in range(9)] for k in range(3)]
small = xr.DataArray(small, dims=("time", "y", "x")).astype(float)
small.where(small > 2).gmrf.predict(xgmrf.SpaceTime(), calibrate=True)
small[0].where(small[0] > 2).gmrf.predict(xgmrf.Auto())
da = xr.load_dataarray(sys.argv[1])
start = time.perf_counter()
{call}
print(time.perf_counter() - start)
"""


@contextmanager
def checked_out(commit):
    """A folder with that commit's package."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "code.tar")
        try:
            subprocess.run(["git", "archive", "-o", archive, commit, "xgmrf"], cwd=ROOT, check=True)
        except (OSError, subprocess.CalledProcessError):
            raise UnavailableError(f"git cannot supply commit {commit}") from None
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        yield folder


def run_script(code, script, *arguments):
    """The numbers that it prints, in a process that imports xgmrf from ``code``."""
    command, settings = [sys.executable, "-c", script, *arguments], {"PYTHONPATH": str(code)}
    output = subprocess.check_output(command, cwd=code, env=os.environ | settings)
    return list(map(float, output.split()))


def seconds_for(workload, codes, turns):
    """For each code, the best of its turns."""
    with tempfile.TemporaryDirectory() as folder:
        workload.data().drop_encoding().to_netcdf(path := Path(folder, "given.nc"))
        script = _SCRIPT.format(call=workload.call)
        runs = [[run_script(code, script, path)[0] for code in codes] for _ in range(turns)]
    return np.min(runs, axis=0)


def workloads(quick, against=None):
    """Beside the earlier commit, if there is one."""
    chosen = [w for w in WORKLOADS if w.small or not quick]
    if against is None:
        for workload in chosen:
            report(f"{workload.name}, seconds", seconds_for(workload, [ROOT], 2)[0])
        return
    ratios = []
    with checked_out(against) as folder:
        for workload in chosen:
            before, now = seconds_for(workload, [folder, ROOT], 2 if workload.small else 1)
            detail = f"{now:.2f} s against {before:.2f} s"
            report(f"{workload.name}, times faster", before / now, detail=detail)
            if workload.headline:
                ratios.append(before / now)
    if ratios:
        report("predict(Auto()) on the real records, geometric mean", np.exp(np.log(ratios).mean()))


def long_record(quick, against=None):
    """From zarr to zarr on two workers. The earlier commit only kriges."""
    side, days = (60, 24) if quick else (500, 120)
    with tempfile.TemporaryDirectory() as folder:
        path = long_record_file(folder, side, days)

        def run(code, verb, count):
            return run_script(code, LONG_RECORD, path, verb, str(count))

        (half, half_peak), (whole, peak) = (run(ROOT, "predict", n) for n in (days // 2, days))
        name = f"predict(Auto()) on {days} days of {side}^2"
        report(f"{name}, peak GB of a worker", peak, at_most=6, detail=f"{whole:.0f} s")
        report(
            "  time over that of half the days", whole / half, at_most=2.6, detail=f"{half:.0f} s"
        )
        report("  memory over that of half the days", peak / half_peak, at_most=1.2)
        if against:
            with checked_out(against) as code:
                before, _ = run(code, "krige", days)
            report(f"  time over krige at {against}", whole / before, detail=f"{before:.0f} s")

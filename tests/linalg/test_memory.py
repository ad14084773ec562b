"""The limits that the memory guard sees, and the work that it counts."""

import math
import pickle
import sys
import tracemalloc
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client, LocalCluster
from fields import HELD, draw

import xgmrf
from xgmrf import errors
from xgmrf.linalg import cgroups, memory


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    return lay_out


def test_a_job_limits_the_groups_nested_in_it(groups):
    job = {"memory.max": 9000, "memory.current": 7000, "memory.stat": "anon 1\ninactive_file 500"}
    files = {f"job/{name}": text for name, text in (job | {"cpu.max": "150000 100000"}).items()}
    groups("0::/job/step", files | {"job/step/memory.max": "max", "job/step/cpu.max": "max 1000"})
    assert memory.available_bytes() == 2500
    assert cgroups.cpu_quota() == 1.5


def test_a_container_under_version_1_sees_only_its_own_group(groups):
    files = {"memory/memory.limit_in_bytes": 4000, "memory/memory.usage_in_bytes": 3900}
    files |= {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}
    groups("5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc", files)
    assert memory.available_bytes() == 100
    assert cgroups.cpu_quota() == 0.5


@pytest.mark.parametrize(
    ("stat", "spare"),
    [
        ({"active_file": 3000, "inactive_file": 200, "slab_reclaimable": 10}, 4210),
        ({"active_file": 3000}, 4000),
        ({"file": 7000, "shmem": 6000, "unevictable": 900, "inactive_file": 100}, 1100),
        ({"slab": 500, "slab_unreclaimable": 500, "inactive_anon": 4000}, 1000),
        ({"active_file": 8500}, 9000),
        ({"active_file": "many"}, 1000),
        ({}, 1000),
    ],
    ids=["all kinds", "missing keys", "tmpfs", "pinned", "stale", "garbled", "empty"],
)
def test_what_the_kernel_can_reclaim_is_spare(groups, stat, spare):
    lines = "\n".join(f"{name} {size}" for name, size in stat.items())
    groups("0::/", {"memory.max": 9000, "memory.current": 8000, "memory.stat": lines})
    assert memory.available_bytes() == spare


def test_version_1_reclaims_the_cache_of_nested_groups_too(groups):
    stat = "active_file 1\ninactive_file 2\ntotal_cache 7000\ntotal_shmem 3800\n"
    stat += "total_active_file 3000\ntotal_inactive_file 200"
    files = {"limit_in_bytes": 9000, "usage_in_bytes": 8000, "stat": stat}
    groups("5:memory:/", {f"memory/memory.{name}": text for name, text in files.items()})
    assert memory.available_bytes() == 4200


def test_a_system_without_groups_or_ulimit(groups, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=123))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32", modules={}))
    assert memory.available_bytes() == 123
    assert cgroups.cpu_quota() == math.inf


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit(monkeypatch):
    import resource

    limit = psutil.Process().memory_info().vms + 3e8
    limits = {resource.RLIMIT_AS: (limit, limit), resource.RLIMIT_DATA: (resource.RLIM_INFINITY,)}
    monkeypatch.setattr(resource, "getrlimit", limits.get)
    assert memory.available_bytes() == pytest.approx(3e8, rel=0.2)


def test_a_worker_refuses_what_would_get_it_killed():
    field = draw().pad(y=(0, 1500), x=(0, 1500)).chunk()
    with (
        LocalCluster(
            n_workers=1, memory_limit="1.2GB", host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
        pytest.raises(xgmrf.MemoryLimitError, match=r"and 0\.\d+ GB is available"),
    ):
        field.gmrf.krige(HELD).compute()


@pytest.mark.parametrize(
    "work",
    [
        lambda field: field.gmrf.cross_validate(xgmrf.Matern(2, kappa=0.2, tau=1, sigma=0)),
        lambda field: field.gmrf.cross_validate(HELD),
        lambda field: field.gmrf.predict(xgmrf.Matern(2, kappa=0.2, tau=1, sigma=0)),
        lambda field: field.gmrf.simulate(HELD, size=100),
        lambda field: field.gmrf.simulate(HELD, size=100, conditional=False),
    ],
    ids=["leave-one-out without a nugget", "leave-one-out", "errors", "draws", "free draws"],
)
def test_work_is_refused_with_under_half_of_the_memory_it_takes(work, monkeypatch):
    field = draw(shape=(130, 170), gaps=0.01)
    work(draw())
    tracemalloc.start()
    work(field)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    monkeypatch.setenv("XGMRF_MEMORY_GB", str(peak / 2.2))
    with pytest.raises(xgmrf.MemoryLimitError):
        work(field)
    monkeypatch.setenv("XGMRF_MEMORY_GB", str(2 * peak))
    work(field)


@pytest.mark.parametrize(
    "kind", [kind for kind in vars(errors).values() if "Error" in getattr(kind, "__name__", "")]
)
def test_errors_survive_pickling_once_dask_is_imported(kind):
    error = kind("the cause")
    error.add_note("a note")
    again = pickle.loads(pickle.dumps(error))
    assert (type(again), str(again), again.__notes__) == (kind, "the cause", ["a note"])

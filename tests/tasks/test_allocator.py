"""Freed memory is reused within a task on a dask worker, and only there."""

import os
import platform
import subprocess
import sys
from types import SimpleNamespace

import pytest
from fields import HELD, draw

from xgmrf.inference import by_slice
from xgmrf.tasks import allocator

SCRIPT = """
import os, resource, numpy as np
from xgmrf.tasks.allocator import reusing_memory

os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"

def new_pages():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        np.ones(200_000)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)

new_pages()
with reusing_memory():
    with reusing_memory():
        new_pages()
    new_pages()
new_pages()
"""


pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's setting")


def new_pages(**settings):
    others = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=others | settings)
    return map(int, output.split())


def test_pages_are_reused_until_the_last_holder_leaves():
    before, inner, outer, after = new_pages(MALLOC_TRIM_THRESHOLD_="65536")
    assert 10 * max(inner, outer) < min(before, after)


def test_the_parent_of_a_local_cluster_keeps_its_own_setting():
    assert max(new_pages()) < 2000  # of the 20,000 that the arrays cover


def test_a_worker_holds_the_setting_while_it_works(monkeypatch):
    held, calls = [], []
    monkeypatch.setattr(allocator, "_trim_threshold", lambda: 65536)
    libc = SimpleNamespace(mallopt=lambda *given: calls.append(given), malloc_trim=bool)
    monkeypatch.setattr(allocator, "ctypes", SimpleNamespace(CDLL=lambda name: libc))
    monkeypatch.setattr(by_slice, "loglik", lambda slices, emit: held.append(dict(calls)))
    draw().gmrf.loglik(HELD)
    trim = allocator._M_TRIM_THRESHOLD
    assert held[0][trim] > 1 << 24 and dict(calls)[trim] == 65536

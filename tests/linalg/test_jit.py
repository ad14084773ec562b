"""The cache of compiled kernels, tried on a small package that uses the same machinery."""

import os
import pickletools
import shutil
import subprocess
import sys

import numba
import pytest

from xgmrf.linalg import jit

ROUTINE = "from small.jit import routine\n@routine\ndef inner(x):\n    return {} * x\n"
KERNEL = (
    "from small.jit import kernel\nfrom small.routines import inner\n"
    "@kernel\ndef outer(x):\n    return inner(x)\n"
)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "small").mkdir()
    shutil.copy(jit.__file__, tmp_path / "small")
    (tmp_path / "small/kernels.py").write_text(KERNEL)

    def run(factor, first=""):
        """The kernel's result, and whether it was compiled."""
        (tmp_path / "small/routines.py").write_text(ROUTINE.format(factor))
        result = subprocess.run(
            [sys.executable, "-Bc", f"{first}\nfrom small.kernels import outer; print(outer(1))"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return int(result.stdout), "compiling" in result.stderr

    return run


def test_a_change_in_a_routine_recompiles_its_callers(run):
    assert [run(2), run(2), run(3)] == [(2, True), (2, False), (3, True)]


def _zeros_within(own, other):
    """In the object code, which is the first long string of bytes, so that it still unpickles."""
    parts = (part for _, part, _ in pickletools.genops(own[jit._CHECKSUM_BYTES :]))
    code = next(part for part in parts if isinstance(part, bytes) and len(part) > 1000)
    return own.replace(code, code[:64] + bytes(256) + code[320:])


def test_a_damaged_file_is_compiled_again_and_replaced(run, tmp_path):
    damages = [_zeros_within, lambda own, other: own[:-20], lambda own, other: other]
    kinds = "int8", "int16", "int32", "int64"
    calls = (
        "import numpy\nfrom small.kernels import outer\n"
        f"assert [outer(numpy.dtype(kind).type(-3)) for kind in {kinds}] == [-6] * 4\n"
        "assert len(outer.stats.cache_misses) == {}"
    )
    run(2, calls.format(4))
    *files, whole = sorted(tmp_path.rglob("*.nbc"))
    for path, damage in zip(files, damages, strict=True):
        path.write_bytes(damage(path.read_bytes(), whole.read_bytes()))
    assert [run(2, calls.format(3)), run(2, calls.format(0))] == [(2, True), (2, False)]


def test_another_release_of_numba_compiles_again(run):
    other = "import numba; numba.__version__ += '.1'"
    assert [run(2), run(2, other)] == [(2, True), (2, True)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_the_cache(run):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert [run(2), run(3, full), run(3)] == [(2, True), (3, True), (3, True)]


def test_other_peoples_generated_code_still_compiles():
    namespace = {}
    exec("def increment(x): return x + 1", namespace)
    assert numba.njit(namespace["increment"])(1) == 2

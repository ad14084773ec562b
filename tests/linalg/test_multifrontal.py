import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from fields import assert_close
from hypothesis import given, settings
from hypothesis import strategies as st

import xgmrf
from xgmrf.linalg import schedule
from xgmrf.linalg.bordered import BorderedFactor
from xgmrf.linalg.cholmod import CholmodFactor
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.multifrontal import MultifrontalFactor, memory_needed, sweep
from xgmrf.linalg.threads import limit_threads
from xgmrf.linalg.tree import analyze

SOLVERS = {"builtin": MultifrontalFactor, "cholmod": CholmodFactor}


def build(shape, periodic=(False, False), power=2, border=0, seed=0):
    """A lattice matrix, and the same matrix written out entry by entry."""
    rng = np.random.default_rng(seed)
    weights = np.ones((1, 1))
    for _ in range(power):
        weights = scipy.signal.convolve2d(weights, [[0, -1, 0], [-0.5, 3.2, -0.5], [0, -1, 0]])
    offsets, size = np.argwhere(weights) - power, shape[0] * shape[1]
    cells = rng.choice(size, min(border, size), replace=False)
    root, diagonal = rng.normal(size=(len(cells), 3)), 0.1 + rng.random(size)
    matrix = LatticeMatrix.uniform(shape, periodic, offsets, weights[weights != 0])
    matrix = replace(matrix, diagonal=diagonal, border=cells, border_block=root @ root.T)

    dense = np.diag(diagonal)
    dense[np.ix_(cells, cells)] += root @ root.T
    positions = np.indices(shape).reshape(2, -1).T
    for offset in offsets:
        i, j = np.where(periodic, (positions + offset) % shape, positions + offset).T
        inside = (i >= 0) & (i < shape[0]) & (j >= 0) & (j < shape[1])
        dense[inside, (i * shape[1] + j)[inside]] += weights[tuple(offset + power)]
    return matrix, dense


def inverted(dense, active):
    """The inverse among the active cells, with a row and a column to spare; and the log det."""
    cells, inverse = np.ix_(*[np.flatnonzero(active)] * 2), np.zeros((len(dense) + 1,) * 2)
    inverse[cells] = np.linalg.inv(dense[cells])
    return inverse, np.linalg.slogdet(dense[cells])[1]


def check(factor, matrix, dense, active, known=None):
    inverse, log_det = known or inverted(dense, active)
    assert_close(factor.log_det, log_det, 1e-8)
    for count in (1, 3, 20):
        vectors = np.random.default_rng(count).normal(size=(count, matrix.size))
        assert_close(factor.solve(vectors), vectors @ inverse[:-1, :-1], 1e-10)
    draws = factor.backward(np.eye(matrix.size))
    assert_close(draws.T @ draws, inverse[:-1, :-1], 1e-10)
    selected, every = factor.selected_inverse(), np.arange(matrix.size)
    assert_close(selected.entries, inverse[every[:, None], matrix.neighbors(every)], 1e-10)
    border = matrix.border[active[matrix.border]]
    assert_close(selected.border, inverse[np.ix_(border, border)], 1e-10)


@settings(max_examples=25)
@given(
    shape=st.tuples(st.integers(1, 17), st.integers(1, 23)),
    periodic=st.tuples(st.booleans(), st.booleans()),
    power=st.integers(1, 3),
    share=st.sampled_from([1, 0.7, 0.2, 0]),
    border=st.sampled_from([0, 7, 60]),
    bordered=st.booleans(),
)
def test_factor_equals_dense_algebra(solver, shape, periodic, power, share, border, bordered):
    matrix, dense = build(shape, periodic, power, border)
    active = np.random.default_rng(1).random(matrix.size) < share
    kind = SOLVERS[solver]
    factor = BorderedFactor(matrix, active, kind) if bordered else kind(matrix, active)
    check(factor, matrix, dense, active)
    assert_close(matrix.apply(np.eye(matrix.size)), dense, 1e-12)


@pytest.fixture(scope="module")
def large():
    matrix, dense = build((37, 48), (False, True), power=3, border=450)
    active = np.ones(matrix.size, bool)
    return matrix, dense, active, inverted(dense, active)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_threads_and_large_fronts(threads, large, monkeypatch):
    monkeypatch.setattr(schedule, "_SMALLEST_SHARE", 1e5)
    monkeypatch.setattr(schedule, "_THREADED_FRONT", 1e6)
    matrix, dense, active, known = large
    with limit_threads(threads):
        factor = MultifrontalFactor(matrix, active)
        assert (len(schedule.Schedule(factor.tree).shares) > 1) == (threads > 1)
        check(factor, matrix, dense, active, known)
        log_det, reduced = sweep(matrix, active, dense[:2])
    assert_close(log_det, factor.log_det, 1e-9)
    assert_close(reduced @ reduced.T, dense[:2, :2], 1e-9)


@pytest.mark.parametrize("exact", [True, False], ids=["exact", "reused"])
def test_kernels_keep_within_their_buffers_and_ignore_what_was_there(exact, monkeypatch):
    margins, empty = [], np.empty

    def poisoned(size, dtype=float):
        if dtype is not float or not np.isscalar(size):
            return empty(size, dtype)
        whole = np.full(size + 32, np.nan)
        margins.append(whole[size:])
        margins[-1][:] = -0.0  # Even adding zero would change it.
        return whole[:size]

    monkeypatch.setattr(schedule, "_SMALLEST_SHARE", 1e3)
    monkeypatch.setattr(np, "empty", poisoned)
    if exact:  # Headroom, or a larger buffer that was spare, would hide a small overrun.
        monkeypatch.setattr(schedule._Buffers, "take", lambda _, size: poisoned(size))
    for shape, share in ((1, 3), 1), ((19, 26), 1), ((23, 17), 0.6):
        matrix, dense = build(shape, border=5)
        active = np.random.default_rng(2).random(matrix.size) < share
        with limit_threads(3):
            factor = MultifrontalFactor(matrix, active)
            check(factor, matrix, dense, active)
            assert_close(sweep(matrix, active, dense[:1])[0], factor.log_det, 1e-9)
    assert len(margins) > 100 and all(
        np.signbit(margin).all() and not margin.any() for margin in margins
    )


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize(("threads", "least", "most"), [(1, 0.95, 1.05), (3, 0.8, 3)])
def test_the_estimate_counts_what_is_allocated(keep, threads, least, most):
    """On a strip the fronts are alike, so that every buffer counts."""
    stencil = build((1, 1), power=3)[0]
    matrix = LatticeMatrix.uniform((60, 900), (False, False), stencil.offsets, stencil.table)
    matrix, active = replace(matrix, diagonal=np.ones(matrix.size)), np.ones(matrix.size, bool)

    def work():
        if keep:
            MultifrontalFactor(matrix, active).selected_inverse()
        else:
            sweep(matrix, active, np.empty((0, matrix.size)))

    with limit_threads(threads):
        work()
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        needed = memory_needed(schedule.Schedule(analyze(matrix, active)), matrix.size, keep=keep)
    assert least < needed / peak < most


def test_a_share_that_fails_leaves_no_thread_waiting(monkeypatch):
    monkeypatch.setattr(schedule, "_SMALLEST_SHARE", 1e3)
    matrix, _ = build((30, 41))
    matrix.diagonal[0] = -30
    with limit_threads(4), pytest.raises(xgmrf.NumericalError):
        MultifrontalFactor(matrix, np.ones(matrix.size, bool))


def test_an_indefinite_matrix_is_refused(solver):
    matrix, _ = build((9, 12))
    with pytest.raises(xgmrf.NumericalError, match="ill-conditioned"):
        SOLVERS[solver](replace(matrix, diagonal=np.full(108, -3.0)), np.ones(108, bool))


def test_dissection_beats_straight_separators():
    """Straight cuts of width 2 cost about 2 * 10 * 2**3 * side**3 operations (George, 1973)."""
    matrix = LatticeMatrix.uniform(
        (200, 200), (False, False), build((1, 1))[0].offsets, np.ones(13)
    )
    assert analyze(matrix, np.ones(matrix.size, bool)).flops().sum() < 80 * 200**3

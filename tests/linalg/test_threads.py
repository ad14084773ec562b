"""BLAS is held and restored, and Ctrl-C leaves no kernel running."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from fields import HELD, draw, stack
from threadpoolctl import threadpool_limits

from xgmrf.engines.posterior import Posterior, Prior
from xgmrf.linalg import blas, cgroups, threads
from xgmrf.linalg.threads import limit_threads, parallel_blas, parallel_map, serial_blas


def counts():
    return [library.get() for library in blas.libraries()]


def in_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture
def two_threads():
    """The main thread sets a limit of its own, which threadpoolctl 3.8 lets no other change."""
    with threadpool_limits(2, "blas"):
        if max(counts(), default=1) < 2:
            pytest.skip("this BLAS has one thread")
        yield counts()


def test_blas_is_restored_even_after_an_error(two_threads):
    with pytest.raises(ZeroDivisionError), limit_threads(2), serial_blas():
        with parallel_blas():
            assert counts() == two_threads
        assert set(counts()) == {1}
        parallel_map(lambda item: 1 / item, [1, 0, 2])
    assert counts() == two_threads


def test_blas_is_held_in_dask_tasks_after_an_eager_call(two_threads, monkeypatch):
    seen, smooth = set(), Posterior.smooth
    draw().gmrf.krige(HELD)
    monkeypatch.setattr(Posterior, "smooth", lambda *given: seen.update(counts()) or smooth(*given))
    stack().chunk(time=1).gmrf.krige(HELD).compute(scheduler="threads")
    assert seen == {1} and counts() == two_threads


def test_blas_is_restored_by_whichever_thread_leaves_last(two_threads):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        early, late = serial_blas(), serial_blas()
        first.submit(early.__enter__).result()
        second.submit(late.__enter__).result()
        first.submit(early.__exit__, None, None, None).result()
        assert set(second.submit(counts).result()) == {1}
        second.submit(late.__exit__, None, None, None).result()
        assert counts() == first.submit(counts).result() == two_threads


def test_other_threads_can_still_limit_blas_afterwards():
    def limited():
        with threadpool_limits(1, "blas"):
            return set(counts())

    draw().gmrf.krige(HELD)
    assert in_thread(limited) <= {1}


def test_a_blas_with_a_setting_for_each_thread(monkeypatch):
    class Controller(threading.local):
        count = 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    monkeypatch.setattr(blas, "libraries", lambda found=[blas.Library(Controller())]: found)  # noqa: B008

    def visit():
        with serial_blas():
            inside = counts()
        return inside, counts()

    with limit_threads(2), serial_blas():
        assert in_thread(visit) == ([1], [4])
        assert parallel_map(lambda _: counts(), [0, 1]) == [[1], [1]]
    assert counts() == [4]


@pytest.mark.parametrize("presses", [1, 3])
def test_ctrl_c_waits_for_running_work_and_starts_no_more(presses, ctrl_c):
    started, finished, both = [], [], threading.Barrier(2)

    def work(item):
        started.append(item)
        if both.wait(30) == 0:
            if presses == 1:  # One that comes just before Python blocks is seen only when it wakes.
                time.sleep(0.1)
            for _ in range(presses):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                time.sleep(0.1)
        time.sleep(0.1 * presses + 0.2)
        finished.append(item)

    with pytest.raises(KeyboardInterrupt), limit_threads(2):
        parallel_map(work, range(6))
    assert sorted(finished) == sorted(started) == [0, 1]


def test_the_thread_count_keeps_to_a_cpu_quota(monkeypatch):
    monkeypatch.delenv("XGMRF_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "_OMP_THREADS", "")
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "_quota", threads._quota.__wrapped__)
    monkeypatch.setattr(cgroups, "cpu_quota", lambda: 2.5)
    assert threads.thread_count() == 3


def test_two_slices_can_be_factored_at_the_same_time(monkeypatch):
    both, factor = threading.Barrier(2), Prior.factor

    def together(*arguments):
        both.wait(20)
        return factor(*arguments)

    monkeypatch.setattr(Prior, "factor", together)
    field = draw()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: field.gmrf.loglik(HELD), range(2))
    assert first == second

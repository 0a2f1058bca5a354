import threading
from concurrent.futures import CancelledError

import numba
import pytest

from rlnumba.kernels.tools.launch import thread_count
from rlnumba.runtime.scope import running
from rlnumba.runtime.threads import parallel_map


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)


def test_inner_loops_take_the_idle_threads_and_keep_their_order():
    together = threading.Barrier(3, timeout=30)

    def inner(j):
        together.wait()
        return j, thread_count()

    results = parallel_map(lambda count: parallel_map(inner, range(count)), [6, 0])
    assert results == [[(j, 1) for j in range(6)], []]
    assert thread_count() == 3


@pytest.mark.parametrize("threads", [1, 2])
def test_no_more_tasks_run_at_once_than_there_are_threads(threads):
    places = threading.Semaphore(threads)

    def inner(j):
        assert places.acquire(blocking=False)
        threading.Event().wait(0.001)
        places.release()
        return j

    with running(threads):
        assert parallel_map(lambda i: sum(parallel_map(inner, range(i))), range(6)) == [
            0,
            0,
            1,
            3,
            6,
            10,
        ]


def test_the_earliest_error_is_raised_even_if_it_comes_last():
    later, begun = threading.Event(), []

    def fail(i):
        begun.append(i)
        if i == 0:
            later.wait(30)
        later.set()
        raise ValueError(i)

    with pytest.raises(ValueError, match="0"):
        parallel_map(fail, range(50))
    assert len(begun) <= 3


def test_an_interrupt_ends_the_other_threads_inner_loops():
    begun, ended = threading.Event(), []

    def task(i):
        if i == 0:
            begun.wait(30)
            raise KeyboardInterrupt
        begun.set()
        try:
            parallel_map(threading.Event().wait, [0.01] * 3000)
        except CancelledError:
            ended.append(i)

    with pytest.raises(KeyboardInterrupt):
        parallel_map(task, range(2))
    assert ended == [1]

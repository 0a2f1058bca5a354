import pytest

from rlnumba.kernels.tools.launch import THREADS
from rlnumba.runtime.pools import thread_pool
from rlnumba.runtime.scope import running


def test_threads_are_inherited_restored_and_kept_from_workers():
    with running(2):
        with running():
            assert THREADS.get() == 2
        with pytest.raises(KeyError), running(1):
            raise KeyError
        assert THREADS.get() == 2
        with thread_pool() as pool:
            assert pool.submit(THREADS.get).result() == 1
    assert THREADS.get() is None

import pytest

from rlnumba.kernels.tools.launch import THREADS
from rlnumba.runtime.scope import running
from rlnumba.runtime.threads import parallel_map


def test_threads_are_inherited_restored_and_kept_from_workers():
    with running(2):
        with running():
            assert THREADS.get() == 2
        with pytest.raises(KeyError), running(1):
            raise KeyError
        assert THREADS.get() == 2
        assert parallel_map(lambda _: THREADS.get(), range(2)) == [1, 1]
        assert parallel_map(lambda _: THREADS.get(), range(2), serial=True) == [2, 2]
    assert THREADS.get() is None

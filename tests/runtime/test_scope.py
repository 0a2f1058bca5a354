import pytest

import rlnumba
from rlnumba.kernels.tools.launch import THREADS
from rlnumba.runtime.pools import thread_pool
from rlnumba.runtime.scope import PROGRESS, running


def now():
    return THREADS.get(), PROGRESS.get()


def test_options_are_inherited_restored_and_kept_from_workers():
    with running(2, True):
        with running():
            assert now() == (2, True)
        with pytest.raises(KeyError), running(1):
            raise KeyError
        assert now() == (2, True)
        with thread_pool() as pool:
            assert pool.submit(now).result() == (1, False)
    assert now() == (None, False)


def test_bars_show_only_when_asked_for(capsys):
    rlnumba.simulate(agent="rational")
    assert not capsys.readouterr().err
    rlnumba.simulate(agent="rational", progress=True)
    assert "Households" in capsys.readouterr().err

import os

# Idle threads that spin would starve the other worker of `pytest -n 2`.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# Otherwise what a test finds on stderr would depend on how fast the machine is.
os.environ["RLNUMBA_PROGRESS"] = "0"

import numba
import pytest
from helpers import SMALL

import rlnumba
from rlnumba.kernels.tools.cache import builds_folder

# Tests get a private cache of networks, but every process shares the user's compiled kernels.
os.environ["NUMBA_CACHE_DIR"] = str(builds_folder().absolute())
numba.config.reload_config()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RLNUMBA_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def network():
    """Fitted to the paper's calibration, coarsely."""
    return rlnumba.pretrain(SMALL)


@pytest.fixture(scope="session")
def paper_network():
    return rlnumba.pretrain(seed=1)

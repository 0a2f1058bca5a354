import os
import shutil

import numba
import pytest
from helpers import ROOT, python

from rlnumba.kernels.tools import cache
from rlnumba.kernels.tools.jit import kernel

PROGRAM = """
import numpy as np
from rlnumba.kernels import evaluate
weights = np.zeros((23, 16))
weights[0], weights[1, 0], weights[2, 0], weights[6, 0], weights[7, 0] = 1, 5, 1, 1, 1
print(evaluate(weights, 3.0, 0.0), sum(evaluate.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_installs_of_one_source_share_a_cache_that_is_never_stale(tmp_path):
    for name in ("first", "second"):
        shutil.copytree(
            ROOT / "rlnumba",
            tmp_path / name / "rlnumba",
            ignore=lambda *_: ["__pycache__"],
            copy_function=shutil.copy,  # with new times
        )

    def run(name):
        folders = {"NUMBA_CACHE_DIR": "", "RLNUMBA_CACHE_DIR": tmp_path / "cache"}
        return python("-B", "-c", PROGRAM, cwd=tmp_path / name, **folders).split()

    assert run("first") == ["7.0", "0"]
    assert run("second") == ["7.0", "1"]
    callee = tmp_path / "second/rlnumba/kernels/network/layout.py"
    callee.write_text(callee.read_text("utf-8").replace("B3 = 1", "B3 = 0"), "utf-8")
    assert run("second") == ["3.0", "0"]
    assert len(list(tmp_path.glob("cache/kernels/*"))) == 2
    assert not list(tmp_path.rglob("__pycache__"))


def double(x):
    return 2 * x


def loaded(argument=3):
    """Whether a new process would find the kernel compiled."""
    compiled = kernel(double)
    assert compiled(argument) == 2 * argument
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def builds(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert not loaded() and loaded()
    return tmp_path


def test_each_signature_has_a_file_that_is_rebuilt_if_damaged(builds):
    (path,) = builds.glob("*/*")
    whole = path.read_bytes()
    assert not loaded(0.5)
    (other,) = set(builds.glob("*/*")) - {path}
    code = whole.index(b"double", len(whole) // 2)
    for damaged in (b"", whole[:40], whole[:code] + b"X" + whole[code + 1 :], other.read_bytes()):
        path.write_bytes(damaged)
        assert not loaded() and loaded()


@pytest.mark.parametrize(
    "owner, name, value", [(numba, "__version__", "9.0"), (numba.config, "BOUNDSCHECK", 1)]
)
def test_another_compiler_has_another_build(builds, monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    assert not loaded() and len(list(builds.iterdir())) == 2


def test_source_that_changes_under_a_process_is_neither_loaded_nor_stored(builds, monkeypatch):
    monkeypatch.setattr(cache, "_read_source", lambda: {"plain.py": b"upgraded"})
    assert not loaded() and not loaded(0.5) and len(list(builds.glob("*/*"))) == 1


def test_only_the_builds_used_last_are_kept(builds, monkeypatch):
    (current,) = builds.iterdir()
    old = [builds / f"rlnumba-{n:016x}" for n in range(cache.KEPT + 3)]
    foreign = builds / "rlnumba-notes"
    for seconds, folder in enumerate([foreign, current, *old]):
        folder.mkdir(exist_ok=True)
        os.utime(folder, (1e9 + seconds, 1e9 + seconds))
    assert loaded()
    monkeypatch.setattr(numba, "__version__", "9.0")
    assert not loaded()
    left = set(builds.iterdir())
    assert len(left) == cache.KEPT + 1 and {foreign, current, *old[5:]} < left


def test_with_nowhere_to_write_kernels_are_compiled_in_memory(builds, monkeypatch):
    (file,) = builds.glob("*/*")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(file))
    assert not loaded() and not loaded()

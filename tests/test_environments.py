"""Other people's installations and processes."""

import ast
import os
import shutil
import subprocess
import sys
import textwrap
import zipfile
from pathlib import Path

import pytest
from helpers import QUICK, ROOT, SMALL_FLAGS, python

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and file modes")
BUILT = shutil.ignore_patterns("build", "*.egg-info", "__pycache__")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """What a clone holds."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("rlnumba", "cli"):
        shutil.copytree(ROOT / name, folder / name, ignore=lambda *_: ["__pycache__"])
    for name in ("setup.py", "setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def install(requirement, target):
    python(
        "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", target, requirement
    )
    where = python(
        "-c", "import rlnumba_cli as c; print(c.__file__)", cwd=target.parent, PYTHONPATH=target
    )
    assert where.startswith(str(target))


REPLICATE = ["replicate", "--replications", "2", "--networks", "1", *SMALL_FLAGS, "--out", "out"]


@posix
@pytest.mark.slow
def test_a_read_only_wheel_with_no_home_replicates(source, tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    names = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {name for name in names if not name.endswith(".dist-info")} == {"rlnumba", "rlnumba_cli"}
    site, home = tmp_path / "site", tmp_path / "home"
    install(wheel, site)
    # File modes do not stop root, but a file where a folder should be stops anyone.
    for cache in list(site.rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    home.touch()
    before = set(site.rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    unset = dict.fromkeys(["RLNUMBA_CACHE_DIR", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"], "")
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"], home)
    try:
        python(site / "bin/rlnumba", *REPLICATE, cwd=tmp_path, PYTHONPATH=site, **unset, **nowhere)
    finally:
        subprocess.run(["chmod", "-R", "u+w", site], check=True)
    assert (tmp_path / "out/report.html").exists() and set(site.rglob("*")) == before


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_an_install_from_a_git_url_replicates(source, tmp_path):
    folder = shutil.copytree(source, tmp_path / "repository", ignore=BUILT)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for args in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Source"]):
        subprocess.run(["git", *args], cwd=folder, check=True)
    install(f"git+{folder.as_uri()}", tmp_path / "site")
    python("-m", "rlnumba", *REPLICATE, cwd=tmp_path, PYTHONPATH=tmp_path / "site")
    assert (tmp_path / "out/comparison.csv").exists()
    assert not list((tmp_path / "site").rglob("*.nb[ic]"))


def test_an_editable_install_comes_before_the_folder_that_an_old_release_left(source, tmp_path):
    clone = shutil.copytree(source, tmp_path / "clone é")
    site = tmp_path / "site"
    build = "import sys, setuptools.build_meta as b; b.build_editable(sys.argv[1])"
    python("-c", build, tmp_path, cwd=clone, PYTHONIOENCODING="ascii:replace")
    (wheel,) = tmp_path.glob("*.whl")
    shutil.unpack_archive(wheel, site, "zip")
    (site / "rlnumba/kernels/__pycache__").mkdir(parents=True)
    (site / "rlnumba/kernels/__pycache__/td.choose-40.py311.nbi").touch()

    def imported(cwd):
        start = "import site, sys; site.addsitedir(sys.argv[1]); import rlnumba"
        where = python(
            "-S", "-c", f"{start}; print(ascii(rlnumba.__file__))", site, cwd=cwd, PYTHONPATH=""
        )
        return Path(ast.literal_eval(where)).resolve()

    assert imported(tmp_path) == (clone / "rlnumba/__init__.py").resolve()
    assert imported(source) == (source / "rlnumba/__init__.py").resolve()  # A real package wins.


CONCURRENCY = f"""
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numba

@numba.njit(parallel=True)
def own_loop():
    total = 0
    for i in numba.prange(100):
        total += i
    return total

def work(_=None):
    import rlnumba
    config = rlnumba.Config().replace({QUICK})
    population = rlnumba.Population(rlnumba.pretrain(config), [1.0] * 50, 0, config)
    population.choose()
    return rlnumba.simulate(config, agents=400).savings.sum() + population.learn(1).sum()

def parallel(_):
    from rlnumba.kernels.loops.lives import live_all
    return work(), len(live_all.parallel.signatures)

def elsewhere(method, task=work):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.map_async(task, [0]).get(200)

if __name__ == "__main__":
    own_loop()
    results = elsewhere("fork")  # The child is the first to import rlnumba.
    results += [work(), *elsewhere("fork"), *elsewhere("spawn")]
    ((result, used_threads),) = elsewhere("forkserver", parallel)
    assert used_threads
    results.append(result)
    with ThreadPoolExecutor(2) as pool:
        results += pool.map(work, range(6))
    print(len(results), len(set(results)))
"""


@posix
@pytest.mark.slow
@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_forks_spawns_and_threads_give_one_answer(tmp_path, layer):
    (tmp_path / "program.py").write_text(CONCURRENCY)
    threads = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": max(os.cpu_count(), 2)}
    assert python(tmp_path / "program.py", **threads).split() == ["11", "1"]


@pytest.mark.slow
def test_importing_and_using_change_no_global_state(tmp_path):
    program = f"""
        import os, pickle, random, warnings
        import matplotlib, numba, numpy, pandas, scipy.stats, threadpoolctl
        matplotlib.use("svg")

        def state():
            pools = {{p["filepath"]: p["num_threads"] for p in threadpoolctl.threadpool_info()}}
            seeds = pickle.dumps((random.getstate(), numpy.random.get_state()))
            return dict(matplotlib.rcParams), seeds, numpy.geterr(), pools, numba.get_num_threads()

        state()
        before, filters, environment = state(), list(warnings.filters), dict(os.environ)
        import rlnumba
        from rlnumba import *
        from rlnumba.kernels import choose
        assert not choose.signatures, "compiled at import"
        assert warnings.filters == filters, [f for f in warnings.filters if f not in filters]
        assert dict(os.environ) == environment
        config = rlnumba.Config().replace({QUICK})
        results = rlnumba.replicate(config, replications=8, networks=4, exhibits=False, threads=2)
        rlnumba.write_report(results, "out")
        rlnumba.scarring_model(rlnumba.simulate(config, threads=2))
        print(state() == before, warnings.filters == filters)
    """
    assert python("-c", textwrap.dedent(program), cwd=tmp_path).split() == ["True", "True"]

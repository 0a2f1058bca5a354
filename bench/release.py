"""This tree against release 0.1.0, taking turns within one run. It needs the git history."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

import rlnumba

from .scale import command

RELEASE = "e2c3575"
ROOT = Path(__file__).parents[1]
NETWORKS, ROUNDS = 3, 19


@contextlib.contextmanager
def _trees() -> Iterator[tuple[Path, Path]]:
    """The release's source, unpacked, and this tree."""
    found = subprocess.run(
        ["git", "archive", "--format=zip", RELEASE], cwd=ROOT, capture_output=True
    )
    if found.returncode:
        raise SystemExit(f"this part needs a clone with commit {RELEASE}: {found.stderr.decode()}")
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(found.stdout)).extractall(folder)
        Path(folder, "cli").rename(Path(folder, "rlnumba_cli"))
        yield Path(folder), ROOT


def _worker(tree: Path, networks: list[Path]) -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, ROOT / "bench" / "worker.py", *networks],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(worker: subprocess.Popen, job: tuple) -> list[float]:
    print(json.dumps(job), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def _cases() -> Iterator[tuple[str, tuple, tuple]]:
    """A name, the release's job and ours."""
    most = numba.get_num_threads()
    for precision in ("float64", "float32"):
        for name, threads in (
            ("lives", 1),
            ("lives", most),
            ("mpcs", most),
            ("public kernels", 1),
            ("lock step", most),
        ):
            job = (name, precision, threads)
            yield f"{name}, {precision}, {threads} thread(s)", job, job
        yield f"anchored against fitted lock step, {precision}", job, (*job, "anchored")
    yield "pre-training, a point", ("pre-training",), ("pre-training",)


def kernels() -> None:
    print(
        f"\nMicroseconds per household-quarter: {RELEASE}, now, and the ratio (median, quartiles)"
    )
    with _trees() as trees:
        networks = [trees[0] / f"{seed}.npz" for seed in range(NETWORKS)]
        for seed, path in enumerate(networks):
            rlnumba.pretrain(seed=seed).save(path)
        with _worker(trees[0], networks) as old, _worker(trees[1], networks) as new:
            for name, theirs, ours in _cases():
                rounds = np.array([[_ask(old, theirs), _ask(new, ours)] for _ in range(ROUNDS + 1)])
                times, savings = 1e6 * rounds[1:, :, 0], rounds[0, :, 1]
                if theirs == ours and "float64" in ours and savings[0] != savings[1]:
                    raise RuntimeError(f"{name}: the two versions saved differently, {savings}")
                before, after = np.median(times, axis=0)
                low, middle, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
                print(
                    f"  {name:44}{before:6.2f}{after:6.2f}{middle:7.2f}x ({low:.2f}-{high:.2f})",
                    flush=True,
                )


def replicate() -> None:
    print(f"\nrlnumba replicate, seconds: {RELEASE}, now, and the share")
    with _trees() as trees, tempfile.TemporaryDirectory() as folder:

        def run(version: int, turn: int) -> float:
            home = f"{folder}/{version}{turn}"
            caches = {"NUMBA_CACHE_DIR": f"{home}/numba", "RLNUMBA_CACHE_DIR": f"{home}/networks"}
            return command(
                "replicate", "--out", f"{home}/out", PYTHONPATH=str(trees[version]), **caches
            )[0]

        for name in ("empty caches", "warm"):
            first, second, third, fourth = run(0, 0), run(1, 0), run(1, 1), run(0, 1)
            share = (second + third) / (first + fourth)
            times = f"{first:.0f} and {fourth:.0f}, {second:.0f} and {third:.0f}"
            print(f"  {name}: {times}, {share:.2f}", flush=True)

"""Kernels and commands against the last release."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np

import rlnumba

from .scale import command
from .trees import RELEASE, ROOT, trees

NETWORKS, ROUNDS = 3, 15
MODELS = ("rational", "learner", "anchored", "types", "present-biased", "splurge", "experienced")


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


def _turns(name: str, first: tuple, second: tuple) -> None:
    """Each is a worker and its job. In float64 they must save the same."""
    rounds = np.array([[_ask(*first), _ask(*second)] for _ in range(ROUNDS + 1)])
    times, savings = 1e6 * rounds[1:, :, 0], rounds[0, :, 1]
    if "float64" in name and not np.isclose(*savings, rtol=1e-12):
        raise RuntimeError(f"{name}: the two saved differently, {savings}")
    before, after = np.median(times, axis=0)
    low, middle, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
    print(f"  {name:44}{before:6.2f}{after:6.2f}{middle:7.2f}x ({low:.2f}-{high:.2f})", flush=True)


def kernels() -> None:
    most, precisions = numba.get_num_threads(), ("float64", "float32")
    with tempfile.TemporaryDirectory() as folder:
        networks = [Path(folder, f"{seed}.npz") for seed in range(NETWORKS)]
        for seed, path in enumerate(networks):
            rlnumba.pretrain(seed=seed).save(path)
        with _worker(trees()[0], networks) as old, _worker(ROOT, networks) as new:
            print(f"\nMicroseconds a household-quarter: {RELEASE}, now, ratio (median, quartiles)")
            jobs = [(n, p, most, "anchored") for n in ("lives", "lock step") for p in precisions]
            for job in (*jobs, ("lives", "float64", most, None)):
                _turns(f"{job[3] or 'fitted'} {job[0]}, {job[1]}", (old, job), (new, job))
            print("A user's own loop, our whole lives, and their ratio, on one thread")
            for loop, precision in (
                *(("own loop", p) for p in precisions),
                ("bare loop", "float64"),
            ):
                own, ours = ((name, precision, 1, None) for name in (loop, "lives"))
                _turns(f"{loop}, {precision}", (new, own), (new, ours))


def _against_release(arguments: list[str], compiled: bool, turns: list[str]) -> None:
    """A command with no networks in the cache, and then again. Two rounds, in opposite orders."""
    print(f"\nrlnumba {arguments[0]}, seconds: {RELEASE}, now, and the ratio")
    for order in ((1, 0), (0, 1)):
        with tempfile.TemporaryDirectory() as folder:
            for name in turns:
                seconds = {v: _run(arguments, compiled, v, f"{folder}/{v}") for v in order}
                ratio = seconds[0] / seconds[1]
                print(f"  {name}: {seconds[0]:.0f}, {seconds[1]:.0f}, {ratio:.2f}x", flush=True)


def _run(arguments: list[str], compiled: bool, version: int, home: str) -> float:
    caches = {"RLNUMBA_CACHE_DIR": f"{home}/networks", "PYTHONPATH": str(trees()[version])}
    caches |= {} if compiled else {"NUMBA_CACHE_DIR": f"{home}/numba"}
    return command(*arguments, "--out", f"{home}/out", **caches)[0]


def replicate() -> None:
    _against_release(["replicate"], False, ["nothing compiled or fitted"])


def evidence() -> None:
    """The release's seven models, on two networks. Ours also face the PSID's regression."""
    arguments = ["evidence", "--networks=2", *(f"--model={name}" for name in MODELS)]
    _against_release(arguments, True, ["fitting networks", "again"])

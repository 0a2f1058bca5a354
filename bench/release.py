"""Time kernels and commands against the last release, in turns."""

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


def _start_worker(tree: Path, networks: list[Path]) -> subprocess.Popen:
    """Start a process that imports rlnumba from the folder `tree` and times the jobs it is sent.

    It runs this tree's ``worker.py`` on the network files `networks`. It reads a job from each line
    of its stdin, and answers on its stdout.
    """
    return subprocess.Popen(
        [sys.executable, ROOT / "bench" / "worker.py", *networks],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _run_job(worker: subprocess.Popen, job: tuple) -> list[float]:
    """Have `worker` run `job` once. Return its seconds a household-quarter, and total savings."""
    print(json.dumps(job), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def _compare_jobs(name: str, first: tuple, second: tuple) -> None:
    """Time two jobs in turns, and print their median microseconds and the ratio of their times.

    `first` and `second` are each a worker process and its job. `rounds` has the shape (round, job,
    2), for seconds a household-quarter and total savings. Round 0 compiles, so it is not timed; in
    float64 its savings must agree, which shows that both did the same work. The ratio is the
    first's time over the second's within a round, given as a median and quartiles.
    """
    rounds = np.array([[_run_job(*first), _run_job(*second)] for _ in range(ROUNDS + 1)])
    times, savings = 1e6 * rounds[1:, :, 0], rounds[0, :, 1]
    if "float64" in name and not np.isclose(*savings, rtol=1e-12):
        raise RuntimeError(f"{name}: the two saved differently, {savings}")
    before, after = np.median(times, axis=0)
    low, middle, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
    print(f"  {name:44}{before:6.2f}{after:6.2f}{middle:7.2f}x ({low:.2f}-{high:.2f})", flush=True)


def kernels() -> None:
    """Print the time of a household-quarter in the last release and now, and in a user's own loop.

    A job is (the worker's name for it, precision, threads, preset), where a preset of None is the
    paper's fitted learner. The first table compares the two versions on all threads, for whole
    lives and for a population in lock step. The second compares, in this version and on one thread,
    a user's loop over the public kernels, with and without a workspace, against whole lives.
    """
    threads, precisions = numba.get_num_threads(), ("float64", "float32")
    with tempfile.TemporaryDirectory() as folder:
        networks = [Path(folder, f"{seed}.npz") for seed in range(NETWORKS)]
        for seed, path in enumerate(networks):
            rlnumba.pretrain(seed=seed).save(path)
        with _start_worker(trees()[0], networks) as old, _start_worker(ROOT, networks) as new:
            print(f"\nMicroseconds a household-quarter: {RELEASE}, now, ratio (median, quartiles)")
            jobs = [
                (name, precision, threads, "anchored")
                for name in ("lives", "lock step")
                for precision in precisions
            ]
            for job in (*jobs, ("lives", "float64", threads, None)):
                _compare_jobs(f"{job[3] or 'fitted'} {job[0]}, {job[1]}", (old, job), (new, job))
            print("A user's own loop, our whole lives, and their ratio, on one thread")
            for loop, precision in (
                *(("user loop", precision) for precision in precisions),
                ("bare loop", "float64"),
            ):
                user_loop, whole_lives = ((name, precision, 1, None) for name in (loop, "lives"))
                _compare_jobs(f"{loop}, {precision}", (new, user_loop), (new, whole_lives))


def _against_release(arguments: list[str], compiled: bool, run_labels: list[str]) -> None:
    """Time ``rlnumba <arguments>`` in the last release and now, and print the seconds and ratio.

    Each version starts with an empty cache of networks, and of kernels too unless `compiled`. It
    runs once for each of `run_labels`, keeping its caches between those runs. Version 0 is the
    release and 1 is this tree. All of that is done twice, in opposite orders, so that drift in the
    machine's speed favours neither.
    """
    print(f"\nrlnumba {arguments[0]}, seconds: {RELEASE}, now, and the ratio")
    for order in ((1, 0), (0, 1)):
        with tempfile.TemporaryDirectory() as folder:
            for name in run_labels:
                seconds = {
                    version: _time_command(arguments, compiled, version, f"{folder}/{version}")
                    for version in order
                }
                ratio = seconds[0] / seconds[1]
                print(f"  {name}: {seconds[0]:.0f}, {seconds[1]:.0f}, {ratio:.2f}x", flush=True)


def _time_command(arguments: list[str], compiled: bool, version: int, home: str) -> float:
    """Return the seconds that ``rlnumba <arguments>`` takes in the release (`version` 0) or now
    (1).

    Its output and its cache of networks are under the folder `home`, and so is its cache of kernels
    unless `compiled`.
    """
    caches = {"RLNUMBA_CACHE_DIR": f"{home}/networks", "PYTHONPATH": str(trees()[version])}
    caches |= {} if compiled else {"NUMBA_CACHE_DIR": f"{home}/numba"}
    return command(*arguments, "--out", f"{home}/out", **caches)[0]


def replicate() -> None:
    _against_release(["replicate"], False, ["nothing compiled or fitted"])


def evidence() -> None:
    """Time ``rlnumba evidence`` for seven models on two networks, before and after fitting them."""
    arguments = ["evidence", "--networks=2", *(f"--model={name}" for name in MODELS)]
    _against_release(arguments, True, ["fitting networks", "again"])

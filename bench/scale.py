"""Start-up and large runs, through the command line."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def _run(*args: str, **environment: str) -> tuple[float, float]:
    """Seconds and peak resident megabytes of one command."""
    # A child starts with its parent's peak memory, so a small process stands in between.
    wrapper = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", wrapper, sys.executable, "-m", "rlnumba_cli", *args]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def start_up() -> None:
    print("\nStart-up, seconds")
    print(f"  rlnumba --help: {min(_run('--help')[0] for _ in range(5)):.2f}")
    with tempfile.TemporaryDirectory() as folder:
        _run("pretrain", "--out", folder)  # Leaves only compilation to the cold run.
        args = ("simulate", "--out", folder)
        cold, warm = (_run(*args, NUMBA_CACHE_DIR=f"{folder}/numba")[0] for _ in range(2))
        print(f"  rlnumba simulate: {cold:.1f} with nothing compiled, {warm:.1f} warm")
        _run("replicate", "--out", folder)
        print(f"  rlnumba replicate: {_run('replicate', '--out', folder)[0]:.0f} warm")


def large_panels() -> None:
    print("\nrlnumba simulate --periods 50, with MPCs")
    for agents, kind in (
        (10_000, "parquet"),
        (100_000, "parquet"),
        (1_000_000, "parquet"),
        (100_000, "csv"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            peak = _run("simulate", "--agents", str(agents), "--format", kind, "--out", folder)[1]
            seconds = time.perf_counter() - start
            size = Path(folder, f"panel.{kind}").stat().st_size / 1e6
        print(
            f"  {agents:>9,} households, {kind:7}: {seconds:6.1f} s, "
            f"peak {peak:.0f} MB, file {size:,.0f} MB"
        )

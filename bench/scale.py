"""Start-up and large runs, through the command line."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_MILLION = """
import time, numpy, rlnumba
config = rlnumba.Config.preset("anchored").replace({"network.precision": "float32"})
rng, count, seconds = numpy.random.default_rng(0), 1_000_000, []
people = rlnumba.Population(rlnumba.pretrain(config), rng.exponential(size=count), 0, config)
for _ in range(10):
    states, start = (rng.random(count) < 0.1).astype(int), time.perf_counter()
    consumption, savings = people.choose()
    people.learn(states)
    seconds.append(time.perf_counter() - start)
people.mpc()
print(numpy.median(seconds))
"""


def measured(*args: str, **environment: str) -> tuple[float, float, str]:
    """Run Python with `args`, and return its seconds, its peak resident megabytes and its stdout.

    `environment` is added to ours. A failure ends the benchmark with the child's stderr. The
    wrapper prints the time and the peak as a last line, after the child's output; ``ru_maxrss`` is
    in bytes on macOS and in kibibytes elsewhere.
    """
    # A child starts with its parent's peak memory, so a small process stands in between.
    wrapper = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", wrapper, sys.executable, *args],
        cwd=tempfile.gettempdir(),  # Python would import from a clone before PYTHONPATH.
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, last.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output


def command(*args: str, **environment: str) -> tuple[float, float, str]:
    """Run ``rlnumba <args>``, and return its seconds, peak megabytes and stdout."""
    return measured("-m", "rlnumba_cli", *args, **environment)


def start_up() -> None:
    """Print the seconds of ``rlnumba --help``, and of a small ``simulate`` both cold and warm.

    The first is the best of five runs. The cold run has an empty cache of kernels, and the warm one
    reuses what it compiled. `command` returns a run's seconds first.
    """
    print("\nStart-up, seconds")
    print(f"  rlnumba --help: {min(command('--help')[0] for _ in range(5)):.2f}")
    with tempfile.TemporaryDirectory() as folder:
        command("pretrain", "--out", folder)  # Leaves only compilation to the cold run.
        args = ("simulate", "--out", folder)
        cold, warm = (command(*args, NUMBA_CACHE_DIR=f"{folder}/numba")[0] for _ in range(2))
        print(f"  rlnumba simulate: {cold:.1f} with nothing compiled, {warm:.1f} warm")


def large_panels() -> None:
    """Print the seconds, peak memory and file size of ``rlnumba simulate`` for large panels.

    Each run writes 50 quarters to a temporary folder. `command` returns the run's seconds, its peak
    megabytes and its output.
    """
    print("\nrlnumba simulate --periods 50, with MPCs")
    for agents, file_format in (
        (10_000, "parquet"),
        (100_000, "parquet"),
        (1_000_000, "parquet"),
        (100_000, "csv"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            options = ("--agents", str(agents), "--format", file_format, "--out", folder)
            _, peak, _ = command("simulate", *options)
            seconds = time.perf_counter() - start
            size = Path(folder, f"panel.{file_format}").stat().st_size / 1e6
        print(
            f"  {agents:>9,} households, {file_format:7}: {seconds:6.1f} s, "
            f"peak {peak:.0f} MB, file {size:,.0f} MB"
        )


def panel_memory() -> None:
    """Print the seconds and peak memory of ``rlnumba scarring --panel`` on 5 million CSV rows."""
    print("\nrlnumba scarring --panel, on 5 million CSV rows")
    with tempfile.TemporaryDirectory() as folder:
        command("simulate", "--agent=rational", "--agents=100000", "--format=csv", "--out", folder)
        seconds, peak, _ = command("scarring", f"--panel={folder}/panel.csv", f"--out={folder}/fit")
    print(f"  {seconds:.0f} s, peak {peak / 1e3:.2f} GB")


def million() -> None:
    """Print the median seconds a quarter, and the peak memory, of a million anchored households."""
    _, peak, seconds = measured("-c", _MILLION)
    print("\nA million anchored households in lock step, float32")
    print(f"  {float(seconds):.2f} s a quarter, peak {peak / 1e3:.2f} GB")
